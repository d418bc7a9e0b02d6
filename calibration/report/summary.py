"""A run's results in a few plain words, for the terminal and for the report."""

import math
from typing import Any

from tbcalib.inference.misfit import describe_misfit
from tbcalib.inference.verdict import Diagnostics


def rounded(value: float | None, digits: int = 3) -> str:
    """To a few significant digits, with thousands separated."""
    if value is None or not math.isfinite(value):
        return "beyond reach" if value == math.inf else "n/a"
    if abs(value) < 1e-6:
        return f"{value:.{digits}g}"
    places = digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{round(value, places):,.{max(places, 0)}f}"


def verdict_lines(diagnostics: Diagnostics) -> list[str]:
    d = diagnostics
    if d.converged:
        lines = [
            f"Converged: R-hat {d.rhat_max:.3f}, effective sample size {min(d.ess_bulk_min, d.ess_tail_min):,.0f}, "
            f"{d.divergences} of {d.draws:,} draws diverged."
        ]
    elif d.approximate:
        lines = [
            f"{d.label}: posterior means may be off by about {d.approximate['error']:.2f} standard deviations, and "
            "the ends of intervals by three times that. Fit again without --quick before quoting a figure."
        ]
    else:
        lines = [
            f"WARNING: the fit FAILED ITS CHECKS: {'; '.join(d.reasons)}. Do not quote its figures. "
            "Allow more --rounds or --draws, and look for targets and priors that contradict each other."
        ]
    return lines + [f"Misfit: {sentence}." for sentence in describe_misfit(d.misfit)]


def attributable_lines(table: Any, year: int) -> list[str]:
    """The first cause's."""
    return [
        f"{row.cause.capitalize()}: {row.percent_median:.1f}% of {row.indicator} in {year} "
        f"(95% interval {row.percent_lower:.1f}% to {row.percent_upper:.1f}%)"
        for row in table[table.year == year].drop_duplicates("indicator").itertuples()
    ]


def impact_lines(impact: Any) -> list[str]:
    return [
        f"{row.scenario}: excess {row.indicator} in {row.start}-{row.end}: {rounded(row.median)} "
        f"(95% interval {rounded(row.lower)} to {rounded(row.upper)}), {row.percent_median:+.1f}%"
        + (f" against {row.compared_with}" if "compared_with" in impact else "")
        for row in impact.itertuples()
        if row.indicator in ("cases", "deaths")
    ]
