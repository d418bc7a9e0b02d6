"""The countries whose targets are bundled, from the tables of published studies."""

import tomllib
from dataclasses import dataclass
from importlib.resources import as_file, files

from tbcalib.data.places import Place
from tbcalib.data.targets import Target, read_targets


@dataclass(frozen=True)
class Study:
    """A study's targets for one country, and the strata and prior files of the model that it fitted."""

    place: Place
    source: str
    targets: tuple[Target, ...]
    strata: tuple[str, ...]
    priors: tuple[str, ...]


def bundled_countries() -> list[str]:
    names = (item.name for item in files("tbcalib.data").joinpath("bundled").iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def bundled_study(iso3: str) -> Study:
    folder = files("tbcalib.data").joinpath("bundled")
    facts = tomllib.loads(folder.joinpath(f"{iso3}.toml").read_text(encoding="utf-8"))
    population = tuple((int(year), float(people)) for year, people in facts["population"].items())
    with as_file(folder.joinpath(f"{iso3}.csv")) as path:
        targets = read_targets(path)
    place = Place(facts["name"], iso3, population, facts["population_source"])
    return Study(place, facts["source"], targets, tuple(facts["strata"]), tuple(facts["priors"]))
