"""What will be published in the coming years. Users' tables and the hindcasts both come from here."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tbcalib.data.targets import PARTS, SERIES_LENGTH, MonthlyTarget, Target
from tbcalib.models.future import RECENT_YEARS, Future, Gap, faded
from tbcalib.problem import Problem
from tbcalib.solvers.task import Array

QUANTILES = {"lower": 0.025, "lower_50": 0.25, "median": 0.5, "upper_50": 0.75, "upper": 0.975}
COLUMNS = (
    *("scenario", "indicator", "year", "years_ahead", "median", "lower", "upper", "lower_50", "upper_50"),
    *("people_median", "people_lower", "people_upper"),
)
SCATTER_YEARS = 10
LEAST_DRAWS = 2000
"""The model's draws are reused with new errors until there are so many."""

Series = Mapping[int, float]


def series_of(targets: Sequence[Target], indicator: str) -> dict[int, float]:
    """An indicator's yearly figures above zero."""

    def figures(name: str) -> dict[int, float]:
        return {t.year: t.value for t in targets if t.indicator == name and not isinstance(t, MonthlyTarget)}

    found, parts = figures(indicator), [figures(name) for name in PARTS.get(indicator, ())]
    if parts and not found:
        found = {year: sum(part[year] for part in parts) for year in parts[0] if all(year in p for p in parts)}
    return {year: value for year, value in sorted(found.items()) if value > 0}


def forecast_series(problem: Problem) -> dict[str, Series]:
    """The fitted figures of each indicator that can be forecast."""
    outputs = {output.name for output in problem.system.outputs}
    found = {name: series_of(problem.targets, name) for name in problem.future.gaps if name in outputs}
    return {name: known for name, known in found.items() if len(known) >= SERIES_LENGTH}


def usual_surprise(known: Series) -> float:
    """How far a recent year's logarithm typically lies from the middle of its neighbours'."""
    bends = np.diff(np.log(list(known.values())[-SCATTER_YEARS - 2 :]), 2)
    return float(np.mean(np.abs(bends)) / 2)


def expected_gap(known: Series, model: Array, ahead: Array, gap: Gap, memory: float) -> Array:
    """For each draw and year `ahead`, the logarithm of the published figure over the model's.

    `model` has the model's values in the `known` years.
    """
    recent = slice(-RECENT_YEARS - 1, None)
    years, gaps = np.array(list(known))[recent], np.log(list(known.values()) / model)[:, recent]
    slope, level = np.polyfit(years - years[-1], gaps.T, 1)
    last = level + gap.keep * (gaps[:, -1] - level)
    return np.asarray(last[:, None] + gap.carry * np.outer(slope, faded(ahead, memory)))


def error_size(known: Series, gap: Gap) -> float:
    return float(np.hypot(gap.noise, gap.scatter * usual_surprise(known)))


def published(known: Series, model: xr.DataArray, future: Future, rng: np.random.Generator) -> xr.DataArray:
    """Draws of an indicator's figures in each of the `model`'s years after the `known` ones."""
    gap, later = future.gaps[str(model.name)], model.sel(year=slice(max(known) + 1, None))
    ahead = later.year.values - max(known)
    expected = later.values * np.exp(expected_gap(known, model.sel(year=list(known)).values, ahead, gap, future.memory))
    expected = np.tile(expected, (-(-LEAST_DRAWS // len(expected)), 1))
    drawn = expected * np.exp(error_size(known, gap) * future.shocks(expected.shape, rng))
    return xr.DataArray(drawn, {"year": later.year}, ("draw", "year"))


def forecast_table(problem: Problem, yearly: xr.Dataset, rng: np.random.Generator) -> pd.DataFrame:
    """forecast.csv. `yearly` is the projection that the targets are fitted to."""
    rows: list[dict[str, Any]] = []
    for name, known in forecast_series(problem).items():
        drawn = published(known, yearly[name], problem.future, rng)
        years = drawn.year.values
        rates = dict(zip(QUANTILES, np.quantile(drawn.values, list(QUANTILES.values()), axis=0), strict=True))
        people = {f"people_{key}": rate * problem.place.people(years + 0.5) / 1e5 for key, rate in rates.items()}
        labels = {"scenario": problem.fitted_scenario, "indicator": name, "year": years}
        rows += pd.DataFrame(labels | {"years_ahead": years - max(known)} | rates | people).to_dict("records")
    return pd.DataFrame(rows, columns=COLUMNS)
