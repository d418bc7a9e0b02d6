"""Notifications by month or quarter: from WHO's provisional file, or from a user's own table."""

import calendar
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from tbcalib.data import dates
from tbcalib.data.errors import DataError
from tbcalib.data.numbers import readings
from tbcalib.data.tables import Row, Table, find_tables
from tbcalib.data.targets import rows_of_place

_TIMES = ("month", "quarter", "date", "period")
_COUNTS = ("notifications", "notified", "total", "count", "cases", "value")
_SOME_UNITS = 35
"""WHO's code in `report_coverage`."""


@dataclass(frozen=True, order=True)
class Report:
    """The people notified in `months` months from `month`. A `partial` report covers only some reporting units."""

    year: int
    month: int
    months: int
    count: float
    partial: bool = False
    origin: str = field(default="", compare=False)

    @property
    def first(self) -> int:
        """Its first month, counted from January of the year 0."""
        return 12 * self.year + self.month - 1

    @property
    def name(self) -> str:
        return (
            f"{calendar.month_name[self.month]} {self.year}"
            if self.months == 1
            else f"{self.year} Q{self.month // 3 + 1}"
        )


def _count(row: Row, column: str) -> float | None:
    count = row.number(column)
    if count is not None and (count < 0 or count != round(count)):
        raise row.error(
            f"`{column}` is {count:g}, which is not a number of people. Give counts, not rates, without a "
            "thousands separator, and leave the cell empty if the figure is missing."
        )
    return count


def _each_month_once(reports: Iterable[Report]) -> list[Report]:
    covered: dict[tuple[int, int], Report] = {}
    for report in reports:
        for month in range(report.month, report.month + report.months):
            first = covered.setdefault((report.year, month), report)
            if first != report:
                raise DataError(
                    f"{report.origin}: month {month} of {report.year} already has another figure, at {first.origin}. "
                    "Give one row for each month or quarter, with the total of all regions and sectors."
                )
    return sorted(set(covered.values()))


def provisional_reports(rows: Iterable[Row]) -> list[Report]:
    """One country's rows of WHO's file. A quarter is used where its three months are not all given."""
    reports = []
    for row in rows:
        shared = (row.number("report_coverage") == _SOME_UNITS, row.place)
        for first in (1, 4, 7, 10):
            counts = {month: _count(row, f"m_{month:02}") for month in range(first, first + 3)}
            given = [Report(row.year(), month, 1, n, *shared) for month, n in counts.items() if n is not None]
            quarter = _count(row, f"q_{first // 3 + 1}")
            reports += given if len(given) == 3 or quarter is None else [Report(row.year(), first, 3, quarter, *shared)]
    return _each_month_once(reports)


def _period(row: Row) -> dates.Period:
    column = next((name for name in _TIMES if row.text(name)), None)
    if column is None:
        raise row.error("the row has a count but no month. Give one, or remove the row if it is a total.")
    text = row.text(column)
    if not re.search(r"\d{4}", text) and "year" in row.table.columns:
        number = readings(text).get(".")
        text = f"{row.year()} {text}" if number is None else f"{row.year()} {'q' * (column == 'quarter')}{number:g}"
        if number is not None and number % 1:
            raise row.error(f"`{column}` is {number:g}. Give a whole number.")
    try:
        start, end = dates.read_period(text)
    except DataError as error:
        raise row.error(f"`{column}`: {error}; or give the columns `year` and `month`.") from None
    if round(12 * (end - start)) > 3 or end == start:
        raise row.error(f'`{column}` is "{text}". Give a month or a quarter, as 2020-03 or 2020 Q1.')
    return dates.Period(start, end)


def _report(row: Row, count: float) -> Report:
    start, end = _period(row)
    year, month = divmod(int(12 * start + 1e-6), 12)
    # A day stands for its month, as when a spreadsheet has turned "Mar 2020" into a date.
    return Report(year, month + 1, max(1, round(12 * (end - start))), count, origin=row.place)


def _monthly_table(path: Path) -> tuple[Table, str]:
    tables = find_tables(path, lambda names: bool(names & set(_TIMES)) and bool(names & set(_COUNTS)))
    if len(tables) != 1:
        raise DataError(
            f"{path} needs one table with a row for each month, and the columns year, month and notifications "
            f"(the last may be called {', '.join(_COUNTS[1:])})."
        )
    columns = [name for name in _COUNTS if name in tables[0].columns]
    if len(columns) > 1:
        raise DataError(f"{tables[0].name} has the columns {' and '.join(columns)}. Keep the one to be fitted.")
    return tables[0], columns[0]


def read_monthly(path: str | Path, is_here: Callable[[str], bool] | None = None) -> list[Report]:
    """A user's table. An empty count is a missing month."""
    table, column = _monthly_table(Path(path))
    counted = [(row, _count(row, column)) for row in rows_of_place(table, is_here)]
    reports = _each_month_once(_report(row, count) for row, count in counted if count is not None)
    if not reports:
        raise DataError(f"{table.name} has a header but no counts. Add a row such as: 2020,4,75515")
    return reports
