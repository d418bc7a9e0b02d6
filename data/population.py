"""A population given by the user: one number, or a table by year."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from tbcalib.data import titles
from tbcalib.data.figure import Figure
from tbcalib.data.layout import Subject
from tbcalib.data.numbers import readings
from tbcalib.data.reading import read_figures, tables_of
from tbcalib.data.selection import Wanted, tell
from tbcalib.data.vocabulary import SIZE
from tbcalib.errors import InputError

SMALLEST = 500
"""A smaller figure is probably in thousands or millions."""
LARGEST = 1e11
MOST_CHANGE = 3
"""In one year; the root of the years is its power. A larger factor is a slip, or a change of unit or of place."""
POPULATIONS = Subject(
    "populations",
    "the columns year and population",
    lambda title: found if (found := titles.meaning_of(title)) and found.indicator == titles.POPULATION else None,
    usual=titles.POPULATION,
    unit=titles.Unit(titles.COUNT),
    disease="",
    ranged=False,
)


def checked_population(people: float, place: str) -> float:
    if not SMALLEST <= people < LARGEST:
        raise InputError(
            f"{place}: the population is {people:g}. Give the number of people, not thousands or millions."
        )
    return people


def _number(given: float | str | Path) -> float | None:
    """Of "250,000" or "45.9 million"; None if it is the name of a file."""
    if not isinstance(given, str | Path):
        return float(given)
    match = re.fullmatch(rf"(?i)(.*?\d) *({SIZE}s?)?", str(given).strip())
    numbers = readings(match[1]) if match else {}
    if not (match and numbers):
        return None
    unit = titles.unit_in(match[2] or "")
    if unit and len(set(numbers.values())) > 1:
        raise InputError(f"--population {given} can be read in two ways. Give the number of people in digits.")
    # Of the two readings of "250,000", only one is a whole number of people.
    return round(max(numbers.values()) * unit.factor) if unit else max(numbers.values())


def people_by_year(figures: Iterable[Figure]) -> tuple[tuple[int, float], ...]:
    found: dict[int, Figure] = {}
    for figure in sorted(figures, key=lambda figure: figure.year):
        year, last = max(found.items(), default=(figure.year, figure), key=lambda item: item[0])
        people = checked_population(figure.amount, figure.row.place)
        if abs(math.log(people / last.amount)) > math.log(MOST_CHANGE) * (figure.year - year) ** 0.5 + 1e-3:
            raise figure.row.error(
                f"the population goes from {last.amount:,.0f} in {year} to {people:,.0f} in {figure.year}. Give every "
                "year in people, once, and for the same place."
            )
        found[figure.year] = figure
    return tuple((year, figure.amount) for year, figure in found.items())


def read_population(
    given: float | str | Path, wanted: Wanted | None = None
) -> tuple[tuple[tuple[int, float], ...], str]:
    """Years with their people, and the source. A single number holds for every year."""
    if (number := _number(given)) is not None:
        return ((2020, checked_population(float(number), "--population")),), "given by the user"
    tables = tables_of(path := Path(str(given)), POPULATIONS, wanted)
    if not (figures := [figure for table in tables for figure in read_figures(table, POPULATIONS, wanted)]):
        raise InputError(f"{path} has no population for the place being fitted. Give {POPULATIONS.needs}.")
    if figures[0].factor != 1:
        tell(wanted, tables[0], f"the figures are in units of {figures[0].factor:,.0f} people.")
    return people_by_year(figures), path.name
