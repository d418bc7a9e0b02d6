"""The user's population, set against the published one."""

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from tbcalib.data.ages import packaged
from tbcalib.data.ages.tables import kind_of, tables_for
from tbcalib.data.headers import tables_in
from tbcalib.data.places import Place
from tbcalib.data.population import people_by_year, read_population
from tbcalib.data.selection import Wanted, tell
from tbcalib.data.titles import POPULATION, Meaning
from tbcalib.errors import InputError
from tbcalib.notes import caution

THOUSANDS_IN_PART, THOUSANDS_IN_COUNTRY = 250_000, 1_500_000
"""No province has so many thousands of people, and no country."""
OLD_AGE, VERY_OLD = 60, 85
"""The last group stands for all who are older: from the first, if groups have no stated ends; and from the second."""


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


def _sum_of_ages(path: Path, wanted: Wanted) -> tuple[tuple[int, float], ...]:
    """Of a file that holds nothing but people by age, as the UN's does. Otherwise it is empty."""
    if set(map(kind_of, found := tables_in([path]))) != {POPULATION}:
        return ()
    tables = tables_for(found, wanted)
    if not (by_age := tables.population):
        return ()
    bands = sorted(
        {figure.age for figure in tables.figures[POPULATION] if figure.age[0] >= 0}, key=lambda band: band[0]
    )
    is_open = bands[-1][1] is None and (bands[0][1] is not None or bands[-1][0] >= OLD_AGE)
    if not is_open and bands[-1][0] < VERY_OLD:
        raise InputError(
            f"{path} may be of only some ages. Write its last group as {bands[-1][0]}+ and the first as 0-4 or the "
            "like; or add a row for each year whose `age` is total."
        )
    tell(wanted, found[0], "its ages are added up.")
    rows = {figure.year: figure for figure in tables.figures[POPULATION]}
    totals = zip(sorted(rows), by_age.values.sum(axis=1).tolist(), strict=True)
    return people_by_year(replace(rows[year], value=total, meaning=Meaning(POPULATION)) for year, total in totals)


def with_own_population(given: float | str | Path, wanted: Wanted) -> Place:
    try:
        people, source = read_population(given, wanted)
    except InputError:
        path = Path(str(given))
        if not (os.path.isfile(path) and (people := _sum_of_ages(path, wanted))):  # noqa: PTH113  It never raises.
            raise
        source = path.name
    year, last = people[-1]
    check_thousands(last, year, wanted, "--population", f"Give {1000 * last:,.0f}, or a table that says `thousands`.")
    return replace(wanted.place, population=people, population_source=source)
