"""How the fitted values stand to the targets. This is apart from convergence: a converged fit can miss."""

from collections.abc import Mapping, Sequence
from itertools import combinations, compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tbcalib.arrays import QUANTILES, Array
from tbcalib.data.distributions import LOGNORMAL
from tbcalib.data.error_model import ErrorModel
from tbcalib.data.targets import COLUMNS, MeasuredTarget, MonthlyTarget, Target, yearly
from tbcalib.inference.likelihood import discrepancy, in_series
from tbcalib.problem import Problem

MONTHLY_COLUMNS = (*COLUMNS[:2], "month", "months", "reported", *COLUMNS[2:])
SCATTERS = 3.0
"""Standard deviations by which a stretch of years may stray by chance. There are many stretches, so two are too few."""
FEWEST_YEARS = 12
"""To measure a scatter on. With fewer, one odd year would raise it enough to excuse itself."""


def targets_table(targets: Sequence[Target], columns: Sequence[str] = COLUMNS) -> pd.DataFrame:
    table = pd.DataFrame([[getattr(target, column) for column in columns] for target in targets], columns=columns)
    distributions = [target.family for target in targets]
    return table.assign(distribution=distributions) if set(distributions) - {LOGNORMAL} else table


def fit_tables(targets: Sequence[Target], fitted: Array) -> dict[str, pd.DataFrame]:
    """The yearly targets beside their fitted values, and the monthly ones if there are any."""
    monthly, tables = np.array([isinstance(target, MonthlyTarget) for target in targets]), {}
    for name, chosen, columns in (("fit", ~monthly, COLUMNS), ("fit_monthly", monthly, MONTHLY_COLUMNS)):
        if chosen.any():
            median, lower, upper = np.nanquantile(fitted[:, chosen], QUANTILES, axis=0)
            table = targets_table(list(compress(targets, chosen)), columns)
            tables[name] = table.assign(fitted_median=median, fitted_lower=lower, fitted_upper=upper)
    return tables


def _is_estimate(target: Target) -> bool:
    """Not a limit, nor a count or a survey, whose range already has its chance in it."""
    return in_series(target) and not isinstance(target, MeasuredTarget)


def _usual_scatter(series: Sequence[Target]) -> float:
    """How far a series of estimates jumps from year to year, or 0 if it is too short to tell.

    Disrupted and modelled years have no part in it: a jump there may be just what the model has missed.
    """
    usual = [target for target in series if _is_estimate(target) and not (target.disrupted or target.modelled)]
    years = {target.year for target in usual}
    if sum(year - 1 in years and year + 1 in years for year in years) < FEWEST_YEARS:
        return 0.0
    return discrepancy(usual, ErrorModel(discrepancy=0))


def poisson_chance(problem: Problem) -> dict[str, float]:
    """By label, for each rate of events: by what share that year's count varies by chance."""
    return {
        target.label: (target.value * float(problem.place.people(np.array(target.year + 0.5))) / 1e5) ** -0.5
        for target in yearly(problem.targets)
        if problem.system.output(target.indicator).count and target.value
    }


def _within_scatter(series: Sequence[Target], medians: Array, scatters: Array) -> bool:
    """Whether the ranges and the scatter together cover the fit, in each year and in each stretch of years.

    A register's range is of what happened in one year, chance included, whereas the model gives the expected rate.
    Chance averages out over a stretch and a range does not, so a fit that stays on one side is still a miss.
    """
    figures = []
    for target, median, scatter in sorted(zip(series, medians, scatters, strict=True), key=lambda row: row[0].year):
        if _is_estimate(target):
            figures.append((target.value, target.lower, target.upper, median, scatter))
        elif not target.lower <= median <= target.upper:
            return False
    with np.errstate(divide="ignore"):  # A range may begin at zero.
        (value, lower, upper, fitted), scatters = np.log(np.array(figures)[:, :4]).T, np.array(figures)[:, 4]
    for start, end in combinations(range(len(value) + 1), 2):
        gap, below, above = ((ends - value)[start:end].mean() for ends in (fitted, lower, upper))
        by_chance = SCATTERS * np.linalg.norm(scatters[start:end]) / (end - start)
        if not abs(gap) <= np.hypot(above if gap > 0 else below, by_chance):
            return False
    return True


def misfit(
    tables: Mapping[str, pd.DataFrame], targets: Sequence[Target], chance: Mapping[str, float]
) -> list[dict[str, Any]]:
    """For each indicator: how many fitted medians lie inside their target's range, and the worst that does not.

    `worst_percent` is its distance from the nearer end of the range, negative below it. An indicator whose
    own scatter explains all its misses has that as `within_scatter_percent`. No more scatter counts than `chance`
    gives that year, since typing errors and changes of method make a series jagged too.
    """
    found = []
    groups = ((name, group) for name, table in tables.items() for group in table.groupby("indicator", sort=False))
    for name, (indicator, rows) in groups:
        beyond = rows.fitted_median / rows.fitted_median.clip(rows.lower, rows.upper) - 1
        entry = {"indicator": indicator, "targets": len(rows), "inside": int((beyond == 0).sum())}
        entry |= {"periods": "months or quarters"} if name == "fit_monthly" else {}
        if beyond.any():
            worst = beyond.fillna(0).abs().idxmax()
            entry |= {"worst_year": int(rows.year[worst]), "worst_percent": float(100 * beyond[worst])}
            series = [target for target in yearly(targets) if name == "fit" and target.indicator == indicator]
            scatters = np.minimum(_usual_scatter(series), [chance.get(target.label, 0) for target in series])
            if scatters.any() and _within_scatter(series, rows.fitted_median.to_numpy(), scatters):
                entry["within_scatter_percent"] = 100 * float(np.median(scatters))
        found.append(entry)
    return found


def _beyond_chance(entry: Mapping[str, Any]) -> bool:
    """A month's range is that of its own noise, so one in twenty lies outside a perfect fit."""
    if "within_scatter_percent" in entry:
        return False
    expected = stats.binom.ppf(0.95, entry["targets"], 0.05) if "periods" in entry else 0
    return bool(entry["targets"] - entry["inside"] > expected)


def _size(percent: float) -> str:
    return "under 0.1%" if abs(percent) < 0.05 else f"{abs(percent):,.1f}%"


def describe_misfit(entries: Sequence[dict[str, Any]]) -> list[str]:
    return [
        f"{entry['indicator']} is outside its range in {entry['targets'] - entry['inside']} of {entry['targets']} "
        f"{entry.get('periods', 'years')}, at worst {_size(entry['worst_percent'])} "
        f"{'above' if entry['worst_percent'] > 0 else 'below'} it in {entry['worst_year']}"
        for entry in entries
        if "worst_year" in entry and _beyond_chance(entry)
    ]
