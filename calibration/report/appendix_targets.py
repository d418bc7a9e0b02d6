"""The appendix's section on the targets: each beside its fitted value, in tables and in pictures."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tbcalib.arrays import SUMMARY
from tbcalib.data.targets import SERIES_LENGTH, IndependentTarget, MonthlyTarget, Target
from tbcalib.drawing import tidy
from tbcalib.inference.likelihood import own_errors
from tbcalib.models.parts import Output
from tbcalib.report import document as d
from tbcalib.report.charts import draw_targets
from tbcalib.report.summary import rounded
from tbcalib.runs.run import Run

_COLUMNS, _PANELS = 3, 12
"""Of one picture."""


class Series(NamedTuple):
    """An indicator's yearly targets, or its monthly ones, with each one's own error and its row of the fit."""

    output: Output
    targets: list[Target]
    own_errors: list[float]
    fit: pd.DataFrame

    @property
    def is_monthly(self) -> bool:
        return isinstance(self.targets[0], MonthlyTarget)


def series_of(run: Run) -> list[Series]:
    """The fitted values are those of the run's own tables."""
    problem = run.record.problem
    errors = own_errors(problem.targets, problem.errors)
    found = []
    for name, monthly in (("fit", False), ("fit_monthly", True)):
        of_kind = [isinstance(target, MonthlyTarget) == monthly for target in problem.targets]
        table = run.table(name) if any(of_kind) else None
        for indicator, rows in () if table is None else table.groupby("indicator", sort=False):
            chosen = [ok and t.indicator == indicator for ok, t in zip(of_kind, problem.targets, strict=True)]
            targets = list(compress(problem.targets, chosen))
            found.append(Series(problem.system.output(indicator), targets, list(compress(errors, chosen)), rows))
    return found


def _with_range(centre: float, lower: float, upper: float, digits: int = 3) -> str:
    return f"{rounded(centre, digits)} ({rounded(lower, digits)} to {rounded(upper, digits)})"


def _as_given(value: float) -> str:
    return np.format_float_positional(value, precision=4, fractional=False, trim="-")


def _row(target: Target, own_error: float, fit: Any) -> list[d.Text]:
    given = f"{_as_given(target.value)} ({_as_given(target.lower)} to {_as_given(target.upper)})"
    errors = ["", ""] if isinstance(target, IndependentTarget) else [f"{target.sigma:.3f}", f"{own_error:.3f}"]
    row: list[d.Text] = [
        target.label.removeprefix(f"{target.indicator} ") + ", modelled" * target.modelled,
        f"below {_as_given(target.upper)}" if target.is_limit else given,
        _with_range(fit.fitted_median, fit.fitted_lower, fit.fitted_upper),
        *errors,
    ]
    return [*row, f"{target.coverage:.3f}", f"{target.reported:,.10g}"] if isinstance(target, MonthlyTarget) else row


def _table(series: Series) -> d.Table:
    """A source that all its rows share is given once."""
    output = series.output
    rows = [_row(*each) for each in zip(series.targets, series.own_errors, series.fit.itertuples(), strict=True)]
    columns = [
        d.Column("Period" if series.is_monthly else "Year", 14),
        d.Column("Target (95% range)", 25),
        d.Column("Fitted (95% interval)", 23),
        d.Column(d.Math(r"\sigma_i"), 7),
        d.Column(d.Math(r"\tau_i"), 7),
    ]
    caption = f": {output.description.rstrip('.')}" * bool(output.description) + f" ({output.unit})" * bool(output.unit)
    caption += "."
    if series.is_monthly:
        columns += [d.Column(d.Math("c_i"), 7), d.Column("Reported", 11)]
        caption += " Each target is the count reported, as a yearly rate and adjusted as the notes on the set-up say."
    sources = [target.source or "Not given" for target in series.targets]
    if len(set(sources)) == 1:
        caption += f" Source: {sources[0].rstrip('.')}."
    else:
        columns.append(d.Column("Source", 34))
        rows = [[*row, source] for row, source in zip(rows, sources, strict=True)]
    return d.Table((d.Name(output.name), caption), columns, rows)


def _draw(axis: Any, series: Series) -> None:
    middles = [(target.period.start + target.period.end) / 2 for target in series.targets]
    rows = series.fit.assign(year=middles) if series.is_monthly else series.fit
    model = rows.assign(**{part: rows[f"fitted_{part}"] for part in SUMMARY})
    draw_targets(tidy(axis), rows, rows.iloc[:0], model)
    for line in axis.lines if len(rows) >= SERIES_LENGTH else ():
        line.set_markersize(2)
    axis.locator_params(axis="x", nbins=5)
    axis.tick_params(labelsize=7)
    name = series.output.name.replace("_", " ") + ", by month" * series.is_monthly
    axis.set_title(f"{name[:36]}\n{series.output.unit[:36]}", fontsize=8, parse_math=False)


def _picture(shown: Sequence[Series], mark: str) -> bytes:
    columns = min(_COLUMNS, len(shown))
    rows = -(-len(shown) // columns)
    figure = Figure(figsize=(max(4, 2.25 * columns), 1.9 * rows + 0.3), layout="constrained")
    figure.suptitle(mark, fontsize=8)
    for k, series in enumerate(shown, start=1):
        _draw(figure.add_subplot(rows, columns, k), series)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=250, metadata={"Software": None})
    return buffer.getvalue()


def fit_pictures(all_series: Sequence[Series], mark: str) -> dict[str, bytes]:
    """By the names of their files."""
    pages = [all_series[first : first + _PANELS] for first in range(0, len(all_series), _PANELS)]
    return {f"appendix-fit-{number}.png": _picture(page, mark) for number, page in enumerate(pages, start=1)}


def targets_section(all_series: Sequence[Series], pictures: Mapping[str, bytes]) -> Iterator[d.Block]:
    yield d.Heading("Targets and fitted values")
    yield d.Paragraph(
        "A fitted value is the model's own output, without the targets' errors. A target's range is that which the "
        "likelihood was given."
    )
    caption = "The targets with their 95% ranges (black), and the fitted medians with their 95% intervals (blue)."
    yield from (d.Picture(caption, name, name) for name in pictures)
    yield from map(_table, all_series)
