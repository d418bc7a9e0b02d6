"""What is known of a place before a model is chosen, and where it comes from."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from tbcalib.data import countries
from tbcalib.data.ages.tables import AgeTables, age_tables, tables_for
from tbcalib.data.diseases import unaids
from tbcalib.data.places import Place
from tbcalib.data.population import SMALLEST, checked_population
from tbcalib.data.selection import Wanted
from tbcalib.data.studies import Study, bundled_countries, bundled_study, has_own_targets, published_counts
from tbcalib.data.tables import Table, files_in
from tbcalib.data.who import download
from tbcalib.data.who.collection import Collection, collect
from tbcalib.data.who.country import USED, CountryData
from tbcalib.data.who.files import KINDS, open_who_file
from tbcalib.errors import InputError
from tbcalib.evidence.own_population import with_own_population
from tbcalib.evidence.own_targets import named_place
from tbcalib.evidence.pyramids import populated
from tbcalib.evidence.request import DEFAULT_UNTIL, Request
from tbcalib.evidence.who_targets import FIRST_YEAR, no_estimates
from tbcalib.resources import who_folder


@dataclass(frozen=True)
class Evidence:
    """A place has WHO's figures, or a bundled study's, or national counts (it is then `counted`), or only the
    user's own. `by_age` has the user's tables by age, `hiv` those of UNAIDS's figures, and `files` any others that
    were read besides WHO's on TB. `notes` grows as files are read, with what is left out or assumed."""

    place: Place
    source: str
    who: CountryData | None = None
    study: Study | None = None
    counted: bool = False
    by_age: AgeTables = field(default_factory=lambda: AgeTables(Wanted(Place("", "", ()))))
    files: Sequence[Path] = ()
    hiv: Sequence[Table] = ()
    notes: list[str] = field(default_factory=list)
    headline: bool = False
    """Whether its figures are the bundled ones. They are few, so every model is fitted to all their years."""

    @property
    def report_year(self) -> int:
        """That of the report which its published figures are from; 0 if it has none."""
        if self.who:
            return self.who.files["burden"].report_year("burden") or 0
        return max((target.year + 1 for target in self.study.targets), default=0) if self.study else 0

    @property
    def wanted(self) -> Wanted:
        return Wanted(self.place, self.notes)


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
    pandemic = request.published_until > DEFAULT_UNTIL or request.needs.months
    more = {"provisional": pandemic and request.monthly is None, "ages": request.by_age or request.needs.present}
    more |= {"surveys": True, "survey_cases": request.needs.present, "private": request.needs.present}
    usual = ("burden", "notifications", "outcomes") if request.needs.ages else USED
    notes: list[str] = []
    who = CountryData(collection, iso3, (*usual, *(kind for kind, wanted in more.items() if wanted)), notes)
    title = countries.country_name(iso3, collection.names.get(iso3, ""))
    if "burden" not in who.files:
        raise no_estimates(who, title)
    who.files["burden"].table.require("e_pop_num", "e_inc_100k")
    years = range(FIRST_YEAR, request.published_until + 1)
    figures = {y: x for y, x in who.figures("burden", "e_pop_num", years).items() if y in years or x.value >= SMALLEST}
    people = tuple((year, checked_population(figure.value, figure.origin)) for year, figure in figures.items())
    if not people and not who.values("burden", "e_inc_100k"):
        raise no_estimates(who, title)
    if not people:
        raise InputError(f"{who.files['burden'].table.name} has no population for {title}. Fill in `e_pop_num`.")
    used = ", ".join(f"{KINDS[kind].title} ({file.edition(kind)})" for kind, file in who.files.items()).replace(
        " ()", ""
    )
    return Evidence(Place(title, iso3, people, who.source("burden")), f"WHO's {used}, {how}", who=who, notes=notes)


def _from_study(name: str, paper: str) -> Evidence:
    iso3 = countries.find_country(name)
    if iso3 is None:
        raise countries.no_such_country(name)
    if iso3 not in bundled_countries():
        raise InputError(
            f"No targets are bundled for {countries.country_name(iso3)}, only for "
            f"{', '.join(map(countries.country_name, bundled_countries()))}. Get WHO's files with "
            "`tbcalib data fetch`, give them with --data, or give your own --targets and --population."
        )
    study = bundled_study(iso3, paper)
    return Evidence(study.place, f"bundled targets ({study.source})", study=study, headline=not has_own_targets(paper))


_MAY_PASS = {"resistance": 0, "ages": 0, "provisional": 2}
"""The kinds that belong with one edition of the burden estimates, and by how many years they pass its last."""


def add_fetched(collection: Collection) -> tuple[list[str], str]:
    """Add the fetched files of the kinds that it lacks. Gives those kinds, and when they were fetched."""
    dates = {}
    too_late = []
    named_until = max((file.last_year or 0 for file in collection.files["burden"]), default=0)
    for kind, record in download.stored(who_folder()).items():
        if collection.files[kind]:
            continue
        path = download.stored_path(who_folder(), kind)
        if record is None:
            raise InputError(f"{path} is not as it was downloaded. Run `tbcalib data fetch`, or name it with --data.")
        files = [file for file in open_who_file(path) if kind in file.kinds]
        if named_until and kind in _MAY_PASS and any((x.last_year or 0) > named_until + _MAY_PASS[kind] for x in files):
            too_late.append(KINDS[kind].title)
            continue
        collection.files[kind] += files
        dates[kind] = record.date
    if too_late:
        collection.notes.append(
            f"The burden file that you named ends in {named_until}, so these of a later edition are not taken from "
            f"those fetched: {', '.join(too_late)}. Name them with --data to use them."
        )
    return list(dates), f"fetched {max(dates.values())}" if dates else ""


def who_files(sources: Sequence[str | Path], others: Container[Path] = ()) -> tuple[Collection | None, str]:
    """The files named, and the fetched ones of other kinds; and where they came from. `others` have another use."""
    if "bundled" in sources and len(sources) > 1:
        raise InputError("--data bundled cannot be combined with WHO's files: their editions differ. Choose one.")
    if sources and "bundled" not in sources:
        paths = [Path(source).expanduser() for source in sources]
        collection = collect(paths, others)
        how = "read from " + ", ".join(f'"{path.name or path}"' for path in paths)
        kinds, when = add_fetched(collection)
        if kinds:
            titles = ", ".join(KINDS[kind].title for kind in kinds)
            collection.notes.append(f"Not among the files that you named, so taken from those {when}: {titles}.")
        return collection, f"{how} or {when}" if kinds else how
    if sources:
        return None, ""
    kinds, when = add_fetched(collection := Collection())
    return collection if kinds else None, when


def split_sources(request: Request) -> tuple[list[str | Path], list[Table]]:
    """The sources that hold more than tables by age or of HIV; and those tables, if the model has a use for them."""
    paths = {source: Path(source).expanduser() for source in request.sources if source != "bundled"}
    tables = age_tables(request.paths) if request.needs.ages else []
    tables += unaids.find(request.paths) if request.needs.present else []
    taken = {table.path for table in tables}

    def only_those(path: Path) -> bool:
        inside = files_in(path)
        return not taken.isdisjoint(inside) and not any(open_who_file(file) for file in inside if file not in taken)

    return [source for source in request.sources if source not in paths or not only_those(paths[source])], tables


def who_files_for(request: Request) -> tuple[Collection | None, str]:
    """None for a model of another disease."""
    if not request.needs.tb:
        return None, ""
    sources, tables = split_sources(request)
    return who_files(sources, {table.path for table in tables})


def _from_counts(request: Request, tables: Sequence[Table], *, bundled: bool) -> Evidence | None:
    """For a model that is fitted to national counts: the user's, or else the `bundled` ones."""
    place = named_place(request.country)
    found = tables_for(tables, Wanted(place))
    if "counts" in found.tables and request.needs.counts:
        source = f'counts by age, read from "{found.tables["counts"].path.name}"'
    elif bundled and published_counts(request.needs.study, place.iso3):
        source = "bundled national figures"
    else:
        return None
    return Evidence(populated(place, found), source, counted=True)


def _published(request: Request, sources: Sequence[str | Path], tables: Sequence[Table]) -> Evidence:
    collection, how = who_files(sources, {table.path for table in tables})
    counted = _from_counts(request, tables, bundled=not collection) if request.needs.ages else None
    place = named_place(request.country)
    if not (request.fitting or counted or collection) and place.iso3 and place.iso3 not in bundled_countries():
        return Evidence(populated(place, tables_for(tables, Wanted(place))), "no published targets")
    if counted:
        return counted
    return _from_who(collection, request, how) if collection else _from_study(request.country, request.needs.study)


def gather(request: Request) -> Evidence:
    """With a population and no data named, the place is the user's own, even if a country has its name."""
    sources, tables = split_sources(request)
    if request.population is not None and not sources:
        if request.targets is None and request.fitting:
            raise InputError("--population needs --targets, or --data to say whose figures to fit.")
        evidence = Evidence(
            Place(request.country, "", ()), "no targets" if request.targets is None else "your own targets"
        )
    else:
        evidence = _published(request, sources, tables)
    place = evidence.place if request.population is None else with_own_population(request.population, evidence.wanted)
    if request.needs.present:
        return replace(evidence, place=place, hiv=tables)
    return replace(evidence, place=place, by_age=tables_for(tables, Wanted(place, evidence.notes)))
