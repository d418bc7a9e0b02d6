"""The user's population, set against the published one."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from tbcalib.data.ages import packaged
from tbcalib.data.ages.tables import age_tables, tables_for
from tbcalib.data.places import Place
from tbcalib.data.population import read_population
from tbcalib.data.selection import Wanted
from tbcalib.data.vocabulary import ALL
from tbcalib.errors import InputError
from tbcalib.notes import caution, remark

THOUSANDS_IN_PART, THOUSANDS_IN_COUNTRY = 250_000, 1_500_000
"""No province has so many thousands of people, and no country."""


def check_thousands(people: float, year: int, wanted: Wanted, given: str, remedy: str) -> None:
    """A population in thousands is refused where the published one shows it up, and else brings a caution."""
    place = wanted.place
    if not place.population:
        place = Place(place.name, place.iso3, packaged.totals(wanted.country or ""), packaged.UN)
    published = float(place.people(np.array(year + 0.5))) if place.population else math.inf
    if 700 * people < published < 1400 * people:
        raise InputError(
            f"By {given}, {place.name} has {people:,.0f} people in {year}, but by {place.population_source} it has "
            f"{published:,.0f}. So that is in thousands. {remedy}"
        )
    if people < (THOUSANDS_IN_COUNTRY if wanted.country else THOUSANDS_IN_PART) and published > 2 * people:
        text = (
            f"the population of {place.name} is {people:,.0f} people. If that is in thousands, give "
            f"{1000 * people:,.0f}. Counts of cases and deaths, and the errors of notifications, rest on it."
        )
        wanted.say(caution("small_population", place.name, text))


def _sum_of_ages(path: Path, wanted: Wanted) -> tuple[tuple[tuple[int, float], ...], str] | None:
    """Of a table by age that has no totals, as the UN's has none."""
    tables = tables_for(age_tables([path] if path.is_file() else []), reading := Wanted(wanted.place))
    if any(figure.age[0] == ALL for figure in tables.figures.get("population", ())) or not tables.population:
        return None
    for note in (*reading.notes, remark("reading", path.name, f"{path.name}: its ages are added up.")):
        wanted.say(note)
    years, totals = tables.population.times.astype(int).tolist(), tables.population.values.sum(axis=1).tolist()
    return tuple(zip(years, totals, strict=True)), path.name


def with_own_population(given: float | str | Path, wanted: Wanted) -> Place:
    people, source = _sum_of_ages(Path(str(given)), wanted) or read_population(given, wanted)
    year, last = people[-1]
    check_thousands(last, year, wanted, "--population", f"Give {1000 * last:,.0f}, or a table that says `thousands`.")
    return replace(wanted.place, population=people, population_source=source)
