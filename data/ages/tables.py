"""A user's tables for models with ages, known by their columns: demography, counts of TB, and diabetes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from tbcalib.data.ages import diabetes
from tbcalib.data.ages.by_age import ByAge
from tbcalib.data.figure import Figure
from tbcalib.data.headers import tables_in
from tbcalib.data.layout import Subject, indicators_in
from tbcalib.data.place_rows import tables_for_place
from tbcalib.data.population import POPULATIONS
from tbcalib.data.reading import only_table, read_figures
from tbcalib.data.selection import Wanted
from tbcalib.data.tables import Table, words
from tbcalib.data.targets import Target
from tbcalib.data.titles import COUNT, POPULATION, RATE, Meaning, Unit, known_as
from tbcalib.data.vocabulary import ALL, TB, UNKNOWN
from tbcalib.errors import InputError

HIGHEST_BIRTHS, HIGHEST_DEATH_RATE = 80, 3
OLD = 65
"""A last group that reaches this age stands for all who are older."""
_PER_1000 = Unit(RATE, 100)
_PEOPLE = replace(
    POPULATIONS,
    name="a population by age",
    needs="the columns year and age, and that of its figures",
    meaning=lambda title: Meaning(POPULATION) if words(title) == "n" else POPULATIONS.meaning(title),
    usual="",
    by_age=True,
    ranged=True,
    keeps_empty=True,
)
_UNDATED = replace(_PEOPLE, dated=False)
_BIRTHS = {r"(crude birth rate )?(births|cbr) per 1000|cbr": Meaning("births", _PER_1000)}
_DEATHS = {r"(central )?death rate( m x n)?|mx": Meaning("deaths"), "death rate per 1000": Meaning("deaths", _PER_1000)}
_COUNTS = {"notifications|notified new": Meaning("notifications"), "deaths": Meaning("mortality")}
_BY_AGE = replace(_PEOPLE, unit=None, ranged=False)
KINDS = {
    **diabetes.KINDS,
    "population": (_PEOPLE, ()),
    "births": (Subject("births", "year and births_per_1000", known_as(_BIRTHS), disease="", ranged=False), ()),
    "deaths": (replace(_BY_AGE, name="deaths", meaning=known_as(_DEATHS)), ()),
    "counts": (replace(_BY_AGE, name="counts", meaning=known_as(_COUNTS), unit=Unit(COUNT), disease=TB), ("count",)),
}
"""Each with some columns of which it must have one."""


def kind_of(table: Table) -> str:
    marked = (kind for kind, (_, marks) in KINDS.items() if not marks or table.columns.keys() & marks)
    return next((kind for kind in marked if indicators_in(table, KINDS[kind][0])), "")


def _by_age(figures: Sequence[Figure], end: str = "value") -> ByAge:
    """A table in which every year has every age. Totals, where there are any, are checked."""
    table, cells = figures[0].row.table, dict[tuple[int, int], float]()
    for figure in figures:
        if (figure.value or 0) < 0 or figure.value is None:
            raise figure.row.error(f"`{figure.heading}` is empty or negative. Give a figure of 0 or more.")
        amount = getattr(figure, end) * figure.factor
        if cells.setdefault((figure.year if figure.when.text else 2020, figure.age[0]), amount) != amount:
            raise figure.row.error(
                "another group begins at the same age in that year. Keep groups that do not overlap."
            )
    years, ages = sorted({year for year, _ in cells}), sorted({age for _, age in cells if age >= 0})
    if not ages or ages[0]:
        raise InputError(f"{table.name} has no age group that begins at 0. Give every age.")
    for figure, (first, past) in ((figure, figure.age) for figure in figures):
        if past and [*ages, max(past, OLD)][ages.index(first) + 1] not in (past, past - 1):
            raise figure.row.error(f"no age group begins at {past}, where this one ends. Give each age once.")
    for year in years:
        if missing := [age for age in ages if (year, age) not in cells]:
            raise InputError(f"{table.name} has no row for age {missing[0]} in {year}. Give each year the same groups.")
    values = np.array([[cells[year, age] for age in ages] for year in years])
    for year, known in zip(years, values, strict=True) if figures[0].is_count else ():
        total = known.sum() + cells.get((year, UNKNOWN), 0)
        if end == "value" and abs(total - cells.get((year, ALL), total)) > 0.01 * total:
            raise InputError(
                f"{table.name}: the ages in {year} add up to {total:,.0f}, not to the {cells[year, ALL]:,.0f} of all "
                "ages. Look for groups that overlap or are missing."
            )
        known *= total / (known.sum() or 1)  # People of unknown age are shared out.
    return ByAge(
        np.array(years) + (2.5 if "period_start" in table.columns else 0.5), tuple(ages), values, table.path.name
    )


@dataclass
class AgeTables:
    """The tables of each kind that have rows for one place, and their figures."""

    wanted: Wanted
    tables: dict[str, Table] = field(default_factory=dict)
    figures: dict[str, list[Figure]] = field(default_factory=dict)

    @cached_property
    def population(self) -> ByAge | None:
        return _by_age(self.figures["population"]) if "population" in self.figures else None

    def population_errors(self) -> ByAge | None:
        """Standard deviations, if the table has 95% ranges."""
        figures = self.figures.get("population", [])
        if all(figure.lower is None and figure.upper is None for figure in figures):
            return None
        for figure in (x for x in figures if x.lower is None or x.upper is None or x.upper < x.lower):
            raise figure.row.error("a bound is missing, or the upper is below the lower. Check those two columns.")
        lower, upper = _by_age(figures, "lower"), _by_age(figures, "upper")
        return replace(upper, values=(upper.values - lower.values) / 3.92)

    def birth_rate(self) -> ByAge | None:
        """Per person."""
        if not (figures := self.figures.get("births")):
            return None
        found = _by_age([replace(figure, age=(0, None)) for figure in figures])
        if not 1 <= (highest := found.values.max() / 100) <= HIGHEST_BIRTHS:
            raise InputError(f"{found.source} has a birth rate of {highest:g}. Give births per 1,000 people.")
        return replace(found, values=found.values / 1e5)

    def death_rates(self) -> ByAge | None:
        if not (figures := self.figures.get("deaths")):
            return None
        found = _by_age(figures)
        found = found if figures[0].factor == 1 else replace(found, values=found.values / 1e5)
        if np.median(found.values) > HIGHEST_DEATH_RATE / 10:
            raise InputError(f"{found.source} has death rates up to {found.values.max():g}. Give deaths per person.")
        return found

    def diabetes(self) -> list[Target]:
        """From the best of the tables."""
        kinds = (kind for kind in diabetes.KINDS if kind != diabetes.BY_AGE and kind in self.figures)
        return diabetes.prevalence(next((self.figures[kind] for kind in kinds), []))

    def diabetes_by_age(self) -> list[tuple[tuple[int, int | None], Target]]:
        return diabetes.by_age(self.figures[diabetes.BY_AGE], self.wanted) if diabetes.BY_AGE in self.figures else []

    def counts(self) -> dict[str, ByAge]:
        """By indicator."""
        figures = self.figures.get("counts", [])
        names = dict.fromkeys(figure.meaning.indicator for figure in figures)
        return {name: _by_age([figure for figure in figures if figure.meaning.indicator == name]) for name in names}


def _undated(paths: Iterable[Path]) -> Table | None:
    return only_table((table.path for table in tables_in(paths) if not kind_of(table)), _UNDATED, POPULATION)


def undated_population(paths: Iterable[Path], wanted: Wanted) -> ByAge | None:
    """A table of ages and people with no column of years."""
    table = _undated(paths)
    return None if table is None else _by_age(read_figures(table, _UNDATED, wanted))


def age_tables(paths: Iterable[Path]) -> list[Table]:
    """The tables by age among some files and folders."""
    return list(filter(kind_of, tables_in(paths)))


def holds_ages(path: Path) -> bool:
    """Whether a file or folder has a table that `age_tables` or `undated_population` reads."""
    return bool(age_tables([path]) or _undated([path]))


def tables_for(tables: Sequence[Table], wanted: Wanted) -> AgeTables:
    """A table with a column of countries is passed over if it lacks the place. Of a workbook's sheets of one kind,
    the place's are taken."""
    found = AgeTables(wanted)
    for path, kind in dict.fromkeys((table.path, kind_of(table)) for table in tables):
        subject = KINDS[kind][0]
        sheets = tables_for_place(
            [table for table in tables if (table.path, kind_of(table)) == (path, kind)], subject.name, wanted
        )
        if figures := [x for table in sheets for x in read_figures(table, subject, wanted, required=False)]:
            if (first := found.tables.setdefault(kind, sheets[0])).path != path:
                raise InputError(f"{first.name} and {path} both hold {kind} for this place. Give one with --data.")
            found.figures[kind] = figures
    return found
