"""Two runs' headline figures side by side."""

import math
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd

from tbcalib.arrays import SUMMARY
from tbcalib.report.summary import in_words
from tbcalib.runs.record import Record

TABLES = ("estimates", "today", "impact", "options_value")
BURDEN = ("incidence", "mortality", "notifications", "prevalence", "cases", "deaths")
EXCESS = ("cases", "deaths")
VALUE = ("dalys_averted", "cost", "cost_per_daly", "net_benefit", "probability_best")
SIDES = ("before", "after")
KEYS = ("kind", "scenario", "quantity")
COLUMNS = (
    *KEYS,
    "unit",
    *(f"{side}_{name}" for side in SIDES for name in ("years", *SUMMARY)),
    "change",
    "percent_change",
)
_TITLES = {"burden": "Burden", "today": "Today's figures", "excess": "Excess", "value": "Value of options"}
_SHARES = ("percent", "probability", "share")
"""Units in which a change is not given as a percentage of the figure."""


class Side(NamedTuple):
    """A run, with those of `TABLES` that it has."""

    record: Record
    tables: Mapping[str, pd.DataFrame]

    def rows(self, name: str) -> Iterator[Any]:
        return self.tables[name].itertuples() if name in self.tables else iter(())


Figure = tuple[tuple[str, str, str], dict[str, Any]]
"""Its `KEYS`, with its unit, years and summary."""


def _figure(key: tuple[str, str, str], unit: str, row: Any, start: float, end: float) -> Figure:
    years = "" if math.isnan(start) else f"{start:.0f}" + f"-{end:.0f}" * (end > start)
    return key, {"unit": unit, "years": years} | {name: getattr(row, name) for name in SUMMARY}


def _figures(side: Side, year: int) -> Iterator[Figure]:
    problem = side.record.problem
    outputs = {output.name for output in problem.system.outputs}
    fitted = {
        row.indicator: row
        for row in side.rows("estimates")
        if (row.scenario, row.year) == (problem.fitted_scenario, year)
    }
    wanted = BURDEN if outputs & set(BURDEN) else dict.fromkeys(target.indicator for target in problem.targets)
    for row in (fitted[name] for name in wanted if name in fitted):
        yield _figure(("burden", "", row.indicator), row.unit, row, year, year)
    for row in side.rows("today"):
        yield _figure(("today", "", row.quantity), row.unit, row, row.start, row.end)
    for row in (row for row in side.rows("impact") if row.indicator in EXCESS):
        yield _figure(("excess", row.scenario, row.indicator), "people", row, row.start, row.end)
    for row in (row for row in side.rows("options_value") if row.quantity in VALUE and math.isfinite(row.median)):
        yield _figure(("value", row.scenario, row.quantity), row.unit, row, row.start, row.end)


def _row(key: tuple[str, str, str], sides: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    row: dict[str, Any] = dict(zip(KEYS, key, strict=True)) | {f"{side}_years": "" for side in SIDES}
    for side, figure in sides.items():
        row |= {"unit": figure["unit"]} | {f"{side}_{name}": figure[name] for name in ("years", *SUMMARY)}
    if len(sides) == len(SIDES):
        before, after = (sides[side]["median"] for side in SIDES)
        row["change"] = after - before
        if before * after > 0 and row["unit"] not in _SHARES:
            row["percent_change"] = 100 * (after - before) / abs(before)
    return row


def changes(before: Side, after: Side) -> pd.DataFrame:
    """The burden is that of the last year that both fitted whole. A figure that only one has is given too."""
    sides = dict(zip(SIDES, (before, after), strict=True))
    year = min(side.record.problem.first_open_year for side in sides.values()) - 1
    found: dict[tuple[str, str, str], dict[str, Mapping[str, Any]]] = {}
    for name, side in sides.items():
        for key, figure in _figures(side, year):
            found.setdefault(key, {})[name] = figure
    keys = sorted(found, key=lambda key: list(_TITLES).index(key[0]))
    table = pd.DataFrame([_row(key, found[key]) for key in keys], columns=COLUMNS)
    warnings = {f"{name}_warning": side.record.diagnostics.warning for name, side in sides.items()}
    return table.assign(**{column: text for column, text in warnings.items() if text})


def _number(value: float) -> str:
    return in_words(value, 3).replace(" million", "m").replace(" billion", "bn")


def _with_interval(row: Any, side: str) -> str:
    median, lower, upper = (getattr(row, f"{side}_{name}") for name in SUMMARY)
    if math.isnan(median):
        return "none"
    if math.isnan(lower) and math.isnan(upper):
        return _number(median)
    return f"{_number(median)} ({_number(lower)} to {_number(upper)})"


def _cells(row: Any) -> list[str]:
    name = f"{row.scenario}: " * bool(row.scenario) + row.quantity.replace("_", " ").removesuffix(f" {row.unit}")
    unit = "" if row.unit in ("people", "DALYs", "probability") else f", {row.unit.replace('percent', '%')}"
    change = "" if math.isnan(row.change) else "+" * (row.change > 0) + _number(row.change)
    change += "" if math.isnan(row.percent_change) else f" ({row.percent_change:+.1f}%)"
    return [f"  {name}{unit}", *(_with_interval(row, side) for side in SIDES), change]


def _heading(row: Any) -> str:
    before, after = row.before_years, row.after_years
    years = f"{before} before and in {after} after" if before and after and before != after else before or after
    return _TITLES[row.kind] + f" in {years}" * bool(years)


def in_text(table: pd.DataFrame, before: Record, after: Record) -> str:
    """For a terminal."""
    marks = {side: record.diagnostics.warning for side, record in zip(SIDES, (before, after), strict=True)}
    header = ["", *(side.capitalize() + "*" * bool(marks[side]) for side in SIDES), "Change"]
    sections: dict[str, list[list[str]]] = {}
    for row in table.itertuples():
        sections.setdefault(_heading(row), []).append(_cells(row))
    widths = [max(map(len, column)) for column in zip(header, *chain(*sections.values()), strict=True)]

    def aligned(cells: list[str]) -> str:
        return "  ".join(map(str.ljust, cells, widths)).rstrip()

    lines = [
        f"{after.problem.place.name}: how the headline figures moved. Medians, with 95% intervals.",
        aligned(header),
    ]
    for heading, rows in sections.items():
        lines += [heading, *map(aligned, rows)]
    lines += [f"* {side.capitalize()}: {mark}." for side, mark in marks.items() if mark]
    return "\n".join(lines) + "\n"
