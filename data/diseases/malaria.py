"""WHO's estimates of malaria, and the Malaria Atlas Project's of the use of nets."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from tbcalib.data.figure import Figure
from tbcalib.data.layout import Subject
from tbcalib.data.population import people_by_year
from tbcalib.data.reading import only_table, read_figures
from tbcalib.data.selection import Wanted
from tbcalib.data.tables import Table
from tbcalib.data.targets import NONE_SEEN, Target, as_target, check_leaps
from tbcalib.data.titles import COUNT, POPULATION, Meaning, Unit, known_as
from tbcalib.errors import InputError

USE = "itn_use"
FORMAT = "a table of WHO's malaria estimates with the columns year, population_at_risk, cases and deaths"
NETS_FORMAT = f"a table with the columns year and {USE}, the share who slept under a treated net"
OUTBREAK = 500
"""Where malaria is nearly gone, WHO's cases leap by up to 200 times in a year."""
_MEANINGS = {
    "at risk": Meaning(POPULATION),
    "(malaria )?cases": Meaning("incidence"),
    "(malaria )?deaths": Meaning("mortality"),
}
_ESTIMATES = Subject("WHO's malaria estimates", FORMAT, known_as(_MEANINGS), unit=Unit(COUNT), disease="malaria")
_NETS = Subject("the use of nets", NETS_FORMAT, known_as({"itn use": Meaning(USE)}), disease="malaria", ranged=False)


def find(paths: Iterable[Path]) -> Table | None:
    return only_table(paths, _ESTIMATES, POPULATION)


def find_nets(paths: Iterable[Path]) -> Table | None:
    return only_table(paths, _NETS, USE)


def _figures(table: Table, subject: Subject, wanted: Wanted, indicator: str) -> list[Figure]:
    if found := [figure for figure in read_figures(table, subject, wanted) if figure.meaning.indicator == indicator]:
        return sorted(found, key=lambda figure: figure.year)
    raise InputError(f"{table.name} has no figure for {indicator} in {wanted.place.name}. Give {subject.needs}.")


def population(table: Table, wanted: Wanted) -> tuple[tuple[int, float], ...]:
    return people_by_year(_figures(table, _ESTIMATES, wanted, POPULATION))


def series(table: Table, wanted: Wanted) -> list[Target]:
    """Numbers of people."""
    figures = (x for indicator in ("incidence", "mortality") for x in _figures(table, _ESTIMATES, wanted, indicator))
    targets = [as_target(x if x.value else replace(x, lower=0, upper=x.upper or NONE_SEEN), x.factor) for x in figures]
    check_leaps(targets, lambda target: target.value, OUTBREAK)
    return targets


def net_use(table: Table, wanted: Wanted) -> dict[int, float]:
    figures = _figures(table, _NETS, wanted, USE)
    for figure in (figure for figure in figures if not 0 <= figure.amount < 1):
        raise figure.row.error(
            f"`{USE}` is {figure.value:g}. Give a share below 1: write 55% as 0.55, or with its sign."
        )
    return {figure.year: figure.amount for figure in figures}
