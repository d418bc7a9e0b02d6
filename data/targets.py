"""Calibration targets, and the file in which users give their own."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from tbcalib.data.dates import Period, months
from tbcalib.data.errors import DataError
from tbcalib.data.tables import Row, Table, find_tables, plain_name

COLUMNS = ("indicator", "year", "value", "lower", "upper")
DEFAULT_MARGIN = 0.2
"""The range of a figure that comes without one (Cilloni et al. 2020, Table S1)."""
NONE_SEEN = 3.0
"""A count of zero puts the expected count below this, at 95%."""
SERIES_LENGTH = 3
"""With this many years, an indicator's figures are a series."""

PARTS = {"mortality": ("mortality_hiv", "mortality_hiv_negative")}
"""An indicator that may be published, and fitted, as others that add up to it."""
PLACE_COLUMNS = ("iso3", "iso2", "country")
_OPTIONAL = {"source", "note", "notes", "comment", "unit", *PLACE_COLUMNS}
_UNITS = {"", "share", "proportion", "per100000", "per100k", "per100000population", "per100000peryear"}


@dataclass(frozen=True)
class Target:
    """A published figure with its 95% range. A value of zero says only that the truth is below `upper`.

    In a `disrupted` year the model has terms of its own for a jump, so that a jump is no sign of noise.
    A `modelled` figure is partly the output of its publisher's own model, which adds to its error.
    """

    indicator: str
    year: int
    value: float
    lower: float
    upper: float
    source: str = ""
    origin: str = field(default="", compare=False)
    disrupted: bool = False
    modelled: bool = False

    @property
    def period(self) -> Period:
        return Period(self.year, self.year + 1)

    @property
    def label(self) -> str:
        return f"{self.indicator} {self.year}"

    @property
    def is_limit(self) -> bool:
        return self.value == 0

    @property
    def sigma(self) -> float:
        """The standard deviation of the figure's logarithm."""
        if self.is_limit:
            return math.log((1 + DEFAULT_MARGIN) / (1 - DEFAULT_MARGIN)) / 3.92
        stated = math.log(self.upper / self.lower) / 3.92 if self.lower else math.log(self.upper / self.value) / 1.96
        # Figures are rounded to two or three digits, and no range is narrower than that.
        digits = 2 if float(f"{self.value:.2g}") == self.value else 3
        last_place = 10.0 ** (math.floor(math.log10(self.value)) - digits + 1)
        return max(stated, last_place / math.sqrt(12) / self.value)

    def to_dict(self) -> dict[str, Any]:
        """As a run stores it. What the first format lacked is written only where it is set."""
        unset = [name for name in ("modelled", "informs") if not getattr(self, name, True)]
        return {name: value for name, value in asdict(self).items() if name not in unset}


@dataclass(frozen=True, kw_only=True)
class MeasuredTarget(Target):
    """A count or a survey, whose errors are known apart from its range.

    As standard deviations of the logarithm, `level` is the error that it shares with its series, and `noise` its own.
    `informs` names an indicator whose published estimates were derived from it, and so have its noise in them.
    """

    level: float
    noise: float
    informs: str = ""

    @property
    def sigma(self) -> float:
        return self.level


@dataclass(frozen=True, kw_only=True)
class MonthlyTarget(MeasuredTarget):
    """A flow over `months` months from `month`, at its yearly rate, made from the count in `reported`.

    `coverage` is a further error, which the months of its year share.
    """

    month: int
    months: int
    reported: float
    coverage: float

    @property
    def period(self) -> Period:
        return months(self.year, self.month, self.months)

    @property
    def label(self) -> str:
        part = f"-{self.month:02}" if self.months == 1 else f" Q{self.month // 3 + 1}"
        return f"{self.indicator} {self.year}{part}"


def target_from(stored: Mapping[str, Any]) -> Target:
    return (MonthlyTarget if "month" in stored else MeasuredTarget if "noise" in stored else Target)(**stored)


def measured(target: Target, level: float, noise: float, highest: float = math.inf) -> MeasuredTarget:
    """The same figure with these errors, and the range that follows from them."""
    spread = math.exp(1.96 * math.hypot(level, noise))
    lower, upper = (float(f"{x:.4g}") for x in (target.value / spread, min(highest, target.value * spread)))
    errors: dict[str, Any] = {"lower": lower, "upper": upper, "level": level, "noise": noise}
    return MeasuredTarget(**vars(target) | errors)


def with_default_range(indicator: str, year: int, value: float, source: str = "", origin: str = "") -> Target:
    lower, upper = (float(f"{value * (1 + side * DEFAULT_MARGIN):.12g}") for side in (-1, 1))
    return Target(indicator, year, value, lower, upper, source, origin)


def check_target(target: Target) -> Target:
    what = f"{target.origin or 'A target'}: {target.indicator} in {target.year} is {target.value:g}"
    if not all(0 <= number < math.inf for number in (target.value, target.lower, target.upper)):
        raise DataError(f"{what} ({target.lower:g} to {target.upper:g}). Rates and shares cannot be negative.")
    for bound, side, wrong in (
        ("lower", "below", target.value < target.lower),
        ("upper", "above", target.value > target.upper),
    ):
        if wrong:
            raise DataError(
                f"{what}, {side} its {bound} bound {getattr(target, bound):g}. Check the columns `value` and `{bound}`."
            )
    if target.upper == 0:
        raise DataError(f"{what}, which is read as an upper limit. Give that limit in `upper`.")
    if target.lower == 0 and target.upper == target.value:
        raise DataError(f"{what}, with a range from 0 to the value itself. Give an `upper` above the value.")
    return target


def _target(row: Row) -> Target:
    indicator = plain_name(row.text("indicator"))
    if not indicator:
        raise row.error("`indicator` is empty. Name one in every row, such as incidence.")
    year = row.year()
    value, lower, upper = (row.number(column, percent=True) for column in COLUMNS[2:])
    if value is None:
        raise row.error(f"{indicator} in {year} has no `value`. Give one, or remove the row.")
    if "".join(filter(str.isalnum, row.text("unit").lower().replace("%", "percent"))) not in _UNITS:
        raise row.error(f'the unit is "{row.text("unit")}". Give rates per 100,000, and shares from 0 to 1.')
    if not any(word in indicator for word in ("share", "coverage", "diabetes_prev", "hiv_prev")) and any(
        "%" in row.text(c) for c in COLUMNS[2:]
    ):
        raise row.error(f"{indicator} is given as a percentage. Give a rate per 100,000, or a share from 0 to 1.")
    source = row.text("source") or row.table.path.name
    if lower is None and upper is None:
        return check_target(with_default_range(indicator, year, value, source, row.place))
    if upper is None or (lower is None and value != 0):
        raise row.error(f"{indicator} in {year} has one bound only. Give both `lower` and `upper`, or neither.")
    return check_target(Target(indicator, year, value, lower or 0.0, upper, source, row.place))


def without_repeats(targets: Iterable[Target]) -> tuple[Target, ...]:
    """Each figure once, in order of indicator and year. Repeats that disagree are refused."""
    seen: dict[tuple[str, int], Target] = {}
    for target in targets:
        first = seen.setdefault((target.indicator, target.year), target)
        if (first.value, first.lower, first.upper) != (target.value, target.lower, target.upper):
            raise DataError(
                f"{target.origin}: {target.indicator} in {target.year} is {target.value:g} "
                f"({target.lower:g} to {target.upper:g}), but {first.origin} has {first.value:g} "
                f"({first.lower:g} to {first.upper:g}). Keep one of them."
            )
    return tuple(seen[key] for key in sorted(seen))


def _targets_table(path: Path) -> Table:
    tables = find_tables(path, lambda names: len(names & set(COLUMNS)) >= 2)
    if len(tables) > 1:
        raise DataError(f"{path} has targets on {len(tables)} sheets. Keep one, so that it is clear which to fit.")
    if not tables:
        raise DataError(f"{path} has no header row. It needs the columns {', '.join(COLUMNS)}.")
    table = tables[0]
    missing = [column for column in COLUMNS if column not in table.columns]
    # Bounds may be left out, but not beside a column that could be them under another name.
    if missing and (missing != ["lower", "upper"] or set(table.names) - {*COLUMNS, *_OPTIONAL}):
        raise DataError(
            f"{table.name} lacks the column {' and '.join(f'`{name}`' for name in missing)}. "
            f"It has {', '.join(table.columns)}, and needs {', '.join(COLUMNS)}."
        )
    return table


def rows_of_place(table: Table, is_here: Callable[[str], bool] | None, *, required: bool = True) -> list[Row]:
    """If the table has a column of countries, `is_here` picks the rows."""
    rows = table.rows
    column = next((name for name in PLACE_COLUMNS if name in table.columns), None)
    if column and is_here and rows:
        for row in rows:
            if not row.text(column):
                raise row.error(f"`{column}` is empty. Fill it in every row, or remove the column.")
        here = set(filter(is_here, {row.text(column) for row in rows}))
        rows = [row for row in rows if row.text(column) in here]
        if required and not rows:
            raise DataError(f"{table.name} has no rows for the place being fitted. Check its column `{column}`.")
    return rows


def read_targets(path: str | Path, is_here: Callable[[str], bool] | None = None) -> tuple[Target, ...]:
    """The targets in a CSV file or workbook."""
    table = _targets_table(Path(path))
    rows = rows_of_place(table, is_here)
    if not rows:
        raise DataError(f"{table.name} has a header but no targets. Add a row such as: incidence,2018,199,136,273")
    return without_repeats(map(_target, rows))
