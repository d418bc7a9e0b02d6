"""From tallies to indicators, and from draws to medians and intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tbcalib.inference.misfit import QUANTILES
from tbcalib.problem import Problem
from tbcalib.scenarios.scenario import Scenario
from tbcalib.scenarios.simulate import Paths
from tbcalib.solvers.lowering import tally_index
from tbcalib.solvers.task import Array

SUMMARY = ("median", "lower", "upper")
IMPACT_COLUMNS = ("scenario", "indicator", "start", "end", *SUMMARY, *(f"percent_{name}" for name in SUMMARY))


def _ratio(above: Array, below: Array) -> Array:
    """A share of nobody is not a number."""
    return np.asarray(np.divide(above, below, out=np.full(above.shape, np.nan), where=below != 0))


@dataclass(frozen=True)
class Outcome:
    """One scenario's draws from `first_year` on: yearly in `past`, monthly in `future`."""

    problem: Problem
    first_year: int
    past: Paths | None
    future: Paths
    baseline: Paths

    def _by_year(self, future: Paths, tally: int) -> Array:
        later = future.added[..., tally].reshape(len(future.added), -1, 12).sum(axis=2)
        if self.past is None:
            return np.asarray(later)
        return np.hstack([self.past.added[:, self.past.times[:-1] >= self.first_year, tally], later])

    def yearly(self) -> xr.Dataset:
        """Counts are the model's events scaled by the real population over the baseline's modelled one.
        The scale is the same in every scenario, so that deaths caused do not shrink the denominator."""
        system = self.problem.system
        years = np.arange(self.first_year, round(self.future.times[-1]))
        people, variables = self.problem.place.people(years + 0.5), {}
        for output in system.outputs:
            above, below = tally_index(system, output.name)
            events = self._by_year(self.future, above)
            rate = output.scale * _ratio(events, self._by_year(self.future, below))
            variables[output.name] = ("draw", "year"), rate, {"unit": output.unit}
            if output.count:
                count = events / self._by_year(self.baseline, below) * people
                variables[output.count] = ("draw", "year"), count, {"unit": "people"}
        return xr.Dataset(variables, {"year": years})


def _summary(draws: Array) -> dict[str, Any]:
    return dict(zip(SUMMARY, np.quantile(draws, QUANTILES, axis=0), strict=True))


def estimates(name: str, yearly: xr.Dataset) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame({"scenario": name, "indicator": key, "year": yearly.year, **_summary(x.values), "unit": x.unit})
        for key, x in yearly.items()
    )


def monthly(name: str, outcome: Outcome) -> pd.DataFrame:
    """A month's value has the unit of a year's: a flow is given at its yearly rate."""
    system, added = outcome.problem.system, outcome.future.added
    year, month = np.divmod(np.round(outcome.future.times[:-1] * 12).astype(int), 12)
    frames = []
    for output in [output for output in system.outputs if output.plotted] or system.outputs[:4]:
        above, below = tally_index(system, output.name)
        summary = _summary(output.scale * _ratio(added[..., above], added[..., below]))
        labels = {"scenario": name, "indicator": output.name, "year": year, "month": month + 1}
        frames.append(pd.DataFrame({**labels, **summary, "unit": output.unit}))
    return pd.concat(frames)


def impact(scenario: Scenario, yearly: xr.Dataset, baseline: Outcome) -> list[tuple[Any, ...]]:
    first, last = scenario.years
    disrupted, usual = (data.sel(year=slice(first, last)).sum("year") for data in (yearly, baseline.yearly()))
    rows = []
    for count in (output.count for output in baseline.problem.system.outputs if output.count):
        excess = disrupted[count].values - usual[count].values
        percent = 100 * _ratio(excess, usual[count].values)
        rows.append((scenario.name, count, first, last, *_summary(excess).values(), *_summary(percent).values()))
    return rows
