"""The appendix's section on the parameters: each prior, with its source, beside its posterior."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from tbcalib.inference.task import task_of
from tbcalib.models.latex import symbols_of
from tbcalib.report import document as d
from tbcalib.report.appendix_pymc import note_on_pymc
from tbcalib.report.parameters import are_years, parameter_table
from tbcalib.report.summary import rounded
from tbcalib.runs.record import Record

_MIXING = (d.Column(d.Math(r"\hat{R}"), 7), d.Column("ESS", 7.5))


def _what(name: str, row: Any, symbols: Mapping[str, str]) -> d.Text:
    """As the equations call it. The key to the symbols has its name."""
    symbol = symbols.get(name, r"\text{")
    unit = f" ({row.unit})" if row.unit not in ("", "none") else ""
    meaning = f"{row.description}{unit}".strip()
    lead = name.replace("_", " ") if symbol.startswith(r"\text{") else d.Math(symbol)
    return (lead, f": {meaning}") if meaning else lead


def _source(row: Any) -> str:
    return " ".join(filter(None, ["Assumed." * row.assumed, row.source]))


def _summary(row: Any, *figures: float) -> tuple[str, str]:
    """The median, and the interval."""
    is_year = are_years(row.prior_lower, row.prior_upper)
    median, lower, upper = (f"{x:.1f}" if is_year else rounded(x) for x in figures)
    return median, f"({lower} to {upper})"


def _mixing(row: Any) -> list[str]:
    return ["n/a" if math.isnan(row.r_hat) else f"{row.r_hat:.3f}", rounded(min(row.ess_bulk, row.ess_tail), 2)]


def _sampled(rows: Mapping[str, Any], symbols: Mapping[str, str]) -> d.Table:
    cells = []
    for name, row in rows.items():
        prior = " ".join(_summary(row, row.prior_median, row.prior_lower, row.prior_upper))
        median, interval = _summary(row, row.median, row.lower, row.upper)
        both = [(f"{row.prior};", d.Break(), prior), (median, d.Break(), interval)]
        cells.append([_what(name, row, symbols), *both, *_mixing(row), _source(row)])
    columns = [d.Column("Parameter", 28), d.Column("Prior", 21), d.Column("Posterior", 16), *_MIXING]
    return d.Table(
        "The parameters that were estimated.", [*columns, d.Column("Source of the prior", 27)], cells, is_spaced=True
    )


def _fixed(rows: Mapping[str, Any], symbols: Mapping[str, str]) -> d.Table:
    cells = [[_what(name, row, symbols), f"{row.median:.6g}", _source(row)] for name, row in rows.items()]
    columns = [d.Column("Parameter", 45), d.Column("Value", 12), d.Column("Source", 43)]
    return d.Table("The parameters that were fixed.", columns, cells, is_spaced=True)


def _vectors(record: Record, rows: Mapping[str, Any]) -> Iterator[d.Table]:
    """The elements of one vector share a prior, which is given once."""
    problem = record.problem
    vectors = {problem.parameter_of[name].name: row for name, row in rows.items()}
    columns = [d.Column("Vector", 45), d.Column("Prior of each element", 28), d.Column("Source", 27)]
    cells = [[_what(name, row, {}), row.prior, _source(row)] for name, row in vectors.items()]
    yield d.Table("The vector parameters, which shape the random curves.", columns, cells, is_spaced=True)
    # A term that was added in PyMC may bear on any of them.
    sampled = set(rows if note_on_pymc(problem) else task_of(problem).free)
    caption = "Their elements."
    if rows.keys() - sampled:
        caption += " Those marked † act only after the last target, so their posterior is their prior."
    elements: list[list[d.Text]] = [
        [
            (d.Name(name), " †" * (name not in sampled)),
            f"{row.median:z.2f} ({row.lower:z.2f} to {row.upper:z.2f})",
            *_mixing(row),
        ]
        for name, row in rows.items()
    ]
    yield d.Table(caption, [d.Column("Element", 36), d.Column("Posterior", 28), *_MIXING], elements)


def priors_section(record: Record) -> Iterator[d.Block]:
    problem = record.problem
    symbols = symbols_of(problem.system)
    rows = {row.Index: row for row in parameter_table(record).itertuples()}
    uncertain = {name: rows[name] for name in problem.uncertain}
    yield d.Heading("Priors and posteriors")
    yield d.Paragraph(
        d.with_math(
            "The priors are independent. Each prior and posterior is given as its median and 95% interval. A "
            r"log-normal's sigma is the standard deviation of its logarithm. $\hat{R}$ is rank-normalised, and ESS is "
            "the smaller of the bulk and the tail effective sample size."
        )
    )
    if scalars := {name: row for name, row in uncertain.items() if name in problem.system.scalars}:
        yield _sampled(scalars, symbols)
    if problem.fixed:
        yield _fixed({name: rows[name] for name in problem.fixed}, symbols)
    if elements := {name: row for name, row in uncertain.items() if name not in scalars}:
        yield from _vectors(record, elements)
