"""A population given by the user: one number, or a table by year."""

import math
from pathlib import Path

from tbcalib.data.errors import DataError
from tbcalib.data.numbers import readings
from tbcalib.data.tables import find_tables

SMALLEST = 500
"""A smaller figure is probably in thousands or millions."""


def checked_population(people: float, place: str) -> float:
    if not SMALLEST <= people < math.inf:
        raise DataError(f"{place}: the population is {people:g}. Give the number of people, not thousands or millions.")
    return people


def read_population(given: float | str | Path) -> tuple[tuple[tuple[int, float], ...], str]:
    """Years with their people, and the source. A single number holds for every year."""
    numbers = [float(given)] if not isinstance(given, str | Path) else list(readings(str(given).strip()).values())
    if numbers:
        # Of the two readings of "250,000", only one is a whole number of people.
        return ((2020, checked_population(max(numbers), "--population")),), "given by the user"
    tables = find_tables(Path(str(given)), lambda names: {"year", "population"} <= names)
    if len(tables) != 1 or not tables[0].rows:
        raise DataError(f"{given} needs one table with the columns year and population, and at least one row.")
    found: dict[int, float] = {}
    for row in tables[0]:
        people = row.number("population")
        if people is None:
            raise row.error("`population` is empty. Give it, or remove the row.")
        if found.setdefault(row.year(), checked_population(people, row.place)) != people:
            raise row.error(f"{row.year()} has two different populations. Keep one of the rows.")
    return tuple(sorted(found.items())), Path(str(given)).name
