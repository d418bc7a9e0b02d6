"""Notifications by week, month or quarter: from WHO's provisional file, or from a user's own table."""

import calendar
import datetime
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise, product
from pathlib import Path

from tbcalib.data import titles
from tbcalib.data.dates import PeriodError, Span, every_third, read_spans, week_start
from tbcalib.data.figure import Figure
from tbcalib.data.layout import Subject, indicators_in
from tbcalib.data.place_rows import is_opaque, sample_of
from tbcalib.data.reading import read_figures, tables_of
from tbcalib.data.selection import Selection, Wanted, counted, tell
from tbcalib.data.tables import Row, Table, words
from tbcalib.data.targets import FEW, LEAP
from tbcalib.data.times import ONE_MONTH
from tbcalib.data.titles import Meaning
from tbcalib.data.vocabulary import MONTH, OTHER_THINGS, QUARTER, REMARK, TITLE, may_be_cases, role_of
from tbcalib.errors import InputError

NOTIFIED = "notifications"
MISSING_DAYS = 3
_CUMULATIVE = re.compile(r"\b(ytd|year to date|cumulative|cum|a?cumulad[oa]s?|cumul\w*|running total)\b")
_MONTHLY_ADVICE = "Give each month's own count: its total less that of the month before."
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


def _check_count(count: float, row: Row, heading: str) -> float:
    if count < 0 or count != round(count):
        raise row.error(
            f"`{heading}` is {count:g}, which is not a number of people. Give counts, not rates, without a thousands "
            "separator, and leave the cell empty if the figure is missing."
        )
    return count


def _each_month_once(found: Sequence[Report]) -> list[Report]:
    covered: dict[int, Report] = {}
    for report in found:
        for month in range(report.months):
            if (first := covered.setdefault(report.first + month, report)) != report:
                raise InputError(
                    f"{report.origin}: month {report.month + month} of {report.year} already has another figure, at "
                    f"{first.origin}. Give one row for each month or quarter."
                )
    return sorted(set(covered.values()))


def _refuse_leap(reports: Sequence[Report]) -> None:
    """As when a year's total stands in its last month."""
    *others, top = sorted(reports, key=lambda report: report.count / report.months)
    if len(others) > 1 and top.count / top.months > max(FEW, LEAP * (usual := others[-1].count / others[-1].months)):
        raise InputError(
            f"{top.origin}: {top.name} has {top.count:,.0f} people, and no other month over {usual:,.0f}. Give that "
            "month's own count, or leave its cell empty."
        )


def _months_or_quarters(reports: Sequence[Report]) -> list[Report]:
    """Of one row's. A quarter is used where its three months are not all given."""
    single = {report.first for report in reports if report.months == 1}
    quarters = [r for r in reports if r.months == 3 and not single.issuperset(range(r.first, r.first + 3))]
    inside = {report.first + k for report in quarters for k in range(3)}
    return [*quarters, *(report for report in reports if report.months == 1 and report.first not in inside)]


def _is_partial(row: Row) -> bool:
    return row.number("report_coverage") == _SOME_UNITS


def provisional_reports(rows: Iterable[Row]) -> list[Report]:
    """One country's rows of WHO's file."""
    columns = {f"m_{k:02}": (k, 1) for k in range(1, 13)} | {f"q_{k + 1}": (3 * k + 1, 3) for k in range(4)}
    found = []
    for row in rows:
        given = {column: count for column in columns if (count := row.number(column, whole=True)) is not None}
        counts = {columns[column]: _check_count(count, row, column) for column, count in given.items()}
        in_row = [Report(row.year(), *span, count, _is_partial(row), row.place) for span, count in counts.items()]
        found += _months_or_quarters(in_row)
    return _each_month_once(found)


def year_to_date(reports: Sequence[Report]) -> list[int]:
    """The years whose counts rise at every step, and about as a running total would."""
    years: dict[int, list[Report]] = defaultdict(list)
    for report in reports:
        years[report.year].append(report)

    def runs_up(of_year: list[Report]) -> bool:
        first, last = of_year[0], of_year[-1]
        expected = (last.month + last.months - 1) / (first.month + first.months - 1)
        enough = len(of_year) >= (3 if first.month == 1 else 6) and last.count >= 50 and first.count > 0
        rising = all(a.count < b.count for a, b in pairwise(of_year))
        return enough and rising and max(0.65 * expected, 1.5) <= last.count / first.count <= 1.6 * expected

    return [year for year, of_year in years.items() if runs_up(of_year)]


def _spans(figures: Sequence[Figure], wanted: Wanted | None) -> list[Span]:
    found = {}
    for kind in {figure.when.kind for figure in figures}:
        of_kind = {figure.when.text: figure.row for figure in figures if figure.when.kind == kind}
        try:
            spans = read_spans(list(of_kind), quarters=kind == QUARTER)
        except PeriodError as error:
            figure = next(figure for figure in figures if figure.when.text == error.text)
            raise figure.row.error(f"`{figure.row.table.heading(figure.when.column)}` {error}") from None
        named = kind == MONTH or not any(re.search(r"\d\D+\d+\D+\d|^\d{5}$|^\d{8}$", text) for text in of_kind)
        if third := set() if kind == ONE_MONTH else every_third(list(spans.values()), 3 if named else 2):
            row = next(of_kind[text] for text, span in spans.items() if span in third)
            if kind == MONTH:
                raise row.error(
                    "only every third month has a count. If these are quarters, write them as 2020 Q1, or call the "
                    "column `quarter`; if they are months, add a column `months` with 1 in it."
                )
            tell(wanted, row.table, f"{counted(len(third), 'date')} three months apart are read as quarters.")
        for text, span in spans.items():
            found[kind, text] = Span(span.first - span.first % 3, 3) if span in third else span
    return [found[figure.when.kind, figure.when.text] for figure in figures]


def _from_weeks(weeks: Sequence[tuple[Figure, datetime.date]], wanted: Wanted | None) -> list[Report]:
    """Each day has a seventh of its week's count. A month that lacks a few days is scaled up to all of them."""
    days: dict[datetime.date, tuple[float, Row]] = {}
    for (figure, first), k in product(weeks, range(7)):
        if days.setdefault(first + datetime.timedelta(k), (figure.amount / 7, figure.row))[0] != figure.amount / 7:
            raise figure.row.error("these days already have another count. Give one row for each week.")
    reports = []
    for (year, month), group in groupby(sorted(days), lambda day: (day.year, day.month)):
        counts, rows = zip(*(days[day] for day in group), strict=True)
        if len(counts) >= (length := calendar.monthrange(year, month)[1]) - MISSING_DAYS:
            origin = f"{rows[0].place} (weeks added up to months)"
            reports.append(Report(year, month, 1, round(sum(counts) * length / len(counts)), origin=origin))
    table = weeks[0][0].row.table
    if not reports:
        raise InputError(f"{table.name} has weeks, which cover no whole month. Give more of them, or months.")
    lacking = len({(day.year, day.month) for day in days}) - len(reports)
    rest = f" {counted(lacking, 'month')} left out: over {MISSING_DAYS} days are missing." * bool(lacking)
    tell(wanted, table, f"{counted(len(weeks), 'week')} added up to months, by their days.{rest}")
    return reports


def _refuse_fiscal_years(reports: Sequence[Report]) -> None:
    """Where years stand apart from months. In the file's order, such a year runs on from December to January."""
    for year in {report.year for report in reports}:
        of_year = [report for report in reports if report.year == year]
        steps = [b.month - a.month - a.months for a, b in pairwise(of_year)]
        if len(steps) > 2 and set(steps) == {0, -12}:
            raise InputError(
                f"{of_year[0].origin}: {year} begins with {of_year[0].name} and runs on past December, as a fiscal "
                "year does. Give each month its calendar year."
            )


def _reports(figures: Sequence[Figure], wanted: Wanted | None) -> list[Report]:
    for figure in figures:
        _check_count(figure.amount, figure.row, figure.heading)
        if not figure.when.text:
            raise figure.row.error("the row has a count but no month. Give one, or write total if it is a total.")
    starts = {figure.when.text: week_start(figure.when.text) for figure in figures}
    weeks = [(figure, first) for figure in figures if (first := starts[figure.when.text])]
    others, by_row = [figure for figure in figures if not starts[figure.when.text]], defaultdict(list)
    for figure, span in zip(others, _spans(others, wanted), strict=True):
        row, (year, month) = figure.row, divmod(span.first, 12)
        by_row[row].append(Report(year, month + 1, span.months, figure.amount, _is_partial(row), row.place))
    found = [report for of_row in by_row.values() for report in _months_or_quarters(of_row)]
    if any(x.when.text not in (x.row.text(x.when.column), *x.row.table.headings) for x in others[:1]):
        _refuse_fiscal_years([report for of_row in by_row.values() for report in of_row])
    if twice := len(others) - len(found):
        tell(
            wanted, others[0].row.table, f"{counted(twice, 'count')} left out: a row has both months and their quarter."
        )
    return _each_month_once([*found, *(_from_weeks(weeks, wanted) if weeks else ())])


def _notifications(title: str) -> Meaning | None:
    meaning = titles.meaning_of(title) or titles.meaning_of(f"notified {title}")
    return meaning if meaning and meaning.indicator == NOTIFIED and not OTHER_THINGS.search(words(title)) else None


_MONTHS = Subject(
    "months",
    f"the columns year, month and {NOTIFIED}; or a row for each year and a column for each month",
    _notifications,
    usual=NOTIFIED,
    unit=titles.Unit(titles.COUNT),
    further=("report_coverage",),
    monthly=True,
    ranged=False,
)


def _subject_of(table: Table) -> Subject:
    """A lone title is taken at the user's word if it names TB and no part of it, or is an identifier of DHIS2's."""
    if {"reported", "months"} <= table.columns.keys():  # As `tbcalib targets` prints them.
        return replace(_MONTHS, further=("indicator", "value", "lower", "upper", "fitted"))
    columns = Selection(table, None).take(TITLE, most=1)
    if columns and len(texts := sample_of(table, columns[0])) == 1 and (is_opaque(texts[0]) or may_be_cases(texts[0])):
        return replace(_MONTHS, named=lambda title: Meaning(NOTIFIED) if title == texts[0] else None)
    return _MONTHS


def read_monthly(path: str | Path, wanted: Wanted | None = None) -> list[Report]:
    """A table of the user's own, or a ministry's. An empty count is a missing month."""
    table = tables_of(Path(path), _MONTHS, wanted)[0]
    said = [table.title, *(() if indicators_in(table, _MONTHS) else table.headings)]
    said += (x for k, name in enumerate(table.headings) if role_of(name) != REMARK for x in sample_of(table, k)[:1])
    if any(_CUMULATIVE.search(words(text)) for text in said):
        raise InputError(f"{table.name} has year-to-date (cumulative) counts: it says so. {_MONTHLY_ADVICE}")
    if not (reports := _reports(read_figures(table, _subject_of(table), wanted), wanted)):
        raise InputError(f"{table.name} has a header but no counts. Add a row such as: 2020,4,75515")
    if running := year_to_date(reports):
        sign = f"those of {running[0]} rise at every step, as a running total does"
        raise InputError(f"{table.name} has year-to-date (cumulative) counts: {sign}. {_MONTHLY_ADVICE}")
    _refuse_leap(reports)
    lengths = [report.months for report in reports]
    what = " and ".join(counted(lengths.count(n), name) for n, name in ((1, "month"), (3, "quarter")) if n in lengths)
    gaps = reports[-1].first + reports[-1].months - reports[0].first - sum(lengths)
    missing = f", with {counted(gaps, 'month')} between them missing" if gaps else ""
    tell(wanted, table, f"{what} read, from {reports[0].name} to {reports[-1].name}{missing}.")
    return reports
