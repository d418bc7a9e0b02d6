"""What is known of a place before a model is chosen, and where it comes from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tbcalib.data import countries
from tbcalib.data.places import Place
from tbcalib.data.population import checked_population, read_population
from tbcalib.data.studies import Study, bundled_countries, bundled_study
from tbcalib.data.who import download
from tbcalib.data.who.country import USED, CountryData
from tbcalib.data.who.files import KINDS, Collection, collect
from tbcalib.errors import InputError
from tbcalib.resources import who_folder
from tbcalib.setup.request import DEFAULT_UNTIL, Request


@dataclass(frozen=True)
class Evidence:
    """A place has WHO's figures, or a bundled study's, or only the user's own."""

    place: Place
    source: str
    who: CountryData | None = None
    study: Study | None = None


def _from_who(collection: Collection, request: Request, how: str) -> Evidence:
    name = request.country
    if not collection.files["burden"]:
        raise InputError(
            f"WHO's burden estimates (the file with the column e_inc_100k) are not among the files {how}. "
            "Add that file with --data, or get it with `tbcalib data fetch`."
        )
    iso3 = next(filter(None, (countries.find_country(name, file.names) for file in collection.files["burden"])), None)
    if iso3 is None:
        raise countries.no_such_country(name, collection.names)
    provisional = request.monthly is None and (request.last_year or DEFAULT_UNTIL) > DEFAULT_UNTIL
    who = CountryData(collection, iso3, (*USED, "provisional") if provisional else USED)
    title = countries.country_name(iso3, collection.names.get(iso3, ""))
    if "burden" not in who.files:
        raise InputError(
            f"{title} ({iso3}) has no rows in {collection.files['burden'][0].table.name}. "
            "Give another file with --data, or your own figures with --targets and --population."
        )
    who.files["burden"].table.require("e_pop_num", "e_inc_100k", "e_inc_100k_lo", "e_inc_100k_hi")
    figures = who.figures("burden", "e_pop_num")
    people = tuple((year, checked_population(figure.value, figure.origin)) for year, figure in figures.items())
    if not people:
        raise InputError(f"{who.files['burden'].table.name} has no population for {title}. Fill in `e_pop_num`.")
    used = ", ".join(f"{KINDS[kind].title} ({file.edition(kind)})" for kind, file in who.files.items()).replace(
        " ()", ""
    )
    return Evidence(Place(title, iso3, people, who.source("burden")), f"WHO's {used}, {how}", who=who)


def _from_study(name: str) -> Evidence:
    iso3 = countries.find_country(name)
    if iso3 is None:
        raise countries.no_such_country(name)
    if iso3 not in bundled_countries():
        raise InputError(
            f"No targets are bundled for {countries.country_name(iso3)}, only for "
            f"{', '.join(map(countries.country_name, bundled_countries()))}. Get WHO's files with "
            "`tbcalib data fetch`, give them with --data, or give your own --targets and --population."
        )
    study = bundled_study(iso3)
    return Evidence(study.place, f"bundled targets ({study.source})", study=study)


def _with_own_population(request: Request, place: Place) -> Place:
    people, source = read_population(request.population)
    return replace(place, population=people, population_source=source)


def who_files(sources: Sequence[str | Path]) -> tuple[Collection | None, str]:
    """The files named, else the fetched ones, else none; and where they came from."""
    if "bundled" in sources and len(sources) > 1:
        raise InputError("--data bundled cannot be combined with WHO's files: their editions differ. Choose one.")
    if sources and "bundled" not in sources:
        paths = [Path(source).expanduser() for source in sources]
        return collect(paths), "read from " + ", ".join(f'"{path.name or path}"' for path in paths)
    if sources or not (fetched := download.stored(who_folder())):
        return None, ""
    for kind in (kind for kind, record in fetched.items() if record is None):
        path = download.stored_path(who_folder(), kind)
        raise InputError(f"{path} is not as it was downloaded. Run `tbcalib data fetch`, or name it with --data.")
    return collect([who_folder()]), f"fetched {max(record.date for record in fetched.values() if record)}"


def gather(request: Request) -> Evidence:
    """With a population and no data named, the place is the user's own, even if a country has its name."""
    sources = request.sources
    if request.population is not None and not sources:
        if request.targets is None:
            raise InputError("--population needs --targets, or --data to say whose figures to fit.")
        return Evidence(_with_own_population(request, Place(request.country, "", ())), "your own targets")
    collection, how = who_files(sources)
    evidence = _from_who(collection, request, how) if collection else _from_study(request.country)
    if request.population is None:
        return evidence
    return replace(evidence, place=_with_own_population(request, evidence.place))
