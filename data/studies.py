"""What is bundled from published studies: their countries' targets, and their results."""

import csv
import tomllib
from dataclasses import dataclass
from importlib.resources import as_file, files
from typing import Any

from tbcalib.data.places import Place
from tbcalib.data.target_file import read_targets
from tbcalib.data.targets import Target


@dataclass(frozen=True)
class Study:
    """One publication's targets for one place."""

    place: Place
    source: str
    targets: tuple[Target, ...]


@dataclass(frozen=True)
class Published:
    """A study's result. `key` is how the code that reproduces it names it."""

    key: str
    quantity: str
    value: float
    lower: float | None
    upper: float | None
    source: str


def _published_text(name: str) -> str:
    return files("tbcalib.data").joinpath(f"published/{name}").read_text(encoding="utf-8")


def published_results(study: str) -> list[Published]:
    _, *rows = csv.reader(_published_text(f"{study}.csv").splitlines())
    return [
        Published(key, quantity, float(value), float(lower) if lower else None, float(upper) if upper else None, source)
        for key, quantity, value, lower, upper, source in rows
    ]


def published_counts(study: str, iso3: str) -> tuple[Target, ...]:
    """The numbers of people, and the shares, to which a study fitted a country; none if it had no such country."""
    resource = files("tbcalib.data").joinpath(f"published/{study}_{iso3}.csv")
    if not resource.is_file():
        return ()
    with as_file(resource) as path:
        return read_targets(path)


def published_facts(name: str) -> dict[str, Any]:
    return tomllib.loads(_published_text(f"{name}.toml"))


def published_medians(study: str) -> dict[str, dict[str, float]]:
    """The parameter values that a study reports, by ISO3 code."""
    return published_facts(f"{study}_medians")


def bundled_countries() -> list[str]:
    names = (item.name for item in files("tbcalib.data").joinpath("bundled").iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def has_own_targets(study: str) -> bool:
    return bool(study) and files("tbcalib.data").joinpath("bundled", study).is_dir()


def bundled_study(iso3: str, study: str = "") -> Study:
    """A bundled country's latest figures, or those to which a `study` fitted it."""
    folder = files("tbcalib.data").joinpath("bundled")
    facts = tomllib.loads(folder.joinpath(f"{iso3}.toml").read_text(encoding="utf-8"))
    population = tuple((int(year), float(people)) for year, people in facts["population"].items())
    source = facts["source"]
    if has_own_targets(study):
        folder = folder.joinpath(study)
        source = folder.joinpath("source.txt").read_text(encoding="utf-8").strip()
    with as_file(folder.joinpath(f"{iso3}.csv")) as path:
        targets = read_targets(path)
    place = Place(facts["name"], iso3, population, facts["population_source"])
    return Study(place, source, targets)
