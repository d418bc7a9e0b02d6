"""Projections under scenarios, as draws and as tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from tbcalib.errors import InputError
from tbcalib.problem import LAST_YEAR, Problem
from tbcalib.progress import Progress
from tbcalib.scenarios import tables
from tbcalib.scenarios.levers import changes_for
from tbcalib.scenarios.scenario import BASELINE, Change, Scenario
from tbcalib.scenarios.simulate import Paths, Simulator
from tbcalib.solvers.task import Array

FIRST_YEAR = 2000
MONTHLY_FROM = 2019
HORIZON = 2035


@dataclass(frozen=True)
class Projection:
    """`estimates`, `impact` and `monthly` are the run's CSV tables: medians with equal-tailed 95% intervals.

    `draws` has every indicator by scenario, draw and year, for questions of your own. Draws match across
    scenarios, so take differences before quantiles.
    """

    estimates: pd.DataFrame
    impact: pd.DataFrame
    monthly: pd.DataFrame
    draws: xr.Dataset

    def only(self, names: Sequence[str]) -> "Projection":
        """The baseline and the scenarios named."""
        kept = [BASELINE, *names]
        frames = (t[t.scenario.isin(kept)].reset_index(drop=True) for t in (self.estimates, self.impact, self.monthly))
        estimates, impact, monthly = frames
        return Projection(estimates, impact, monthly, self.draws.sel(scenario=kept))


def horizon_for(scenarios: Sequence[Scenario], horizon: int) -> int:
    """The last year to project: late enough for every scenario's window."""
    if not MONTHLY_FROM < horizon <= LAST_YEAR:
        raise InputError(f"The horizon is {horizon}. Give a year from {MONTHLY_FROM + 1} to {LAST_YEAR}.")
    for scenario in scenarios:
        if scenario.years[1] > LAST_YEAR:
            raise InputError(f'Scenario "{scenario.name}" runs past {LAST_YEAR}. Give an earlier `start` or `window`.')
    return max([horizon, *(scenario.years[1] for scenario in scenarios)])


def _first_year(problem: Problem) -> int:
    return max(math.ceil(problem.system.start), min([FIRST_YEAR, *(target.year for target in problem.targets)]))


def check_scenarios(problem: Problem, scenarios: Sequence[Scenario], horizon: int) -> dict[str, list[Change]]:
    """Each scenario's changes. Refuses all that can be refused without a posterior."""
    first, last = _first_year(problem), horizon_for(scenarios, horizon)
    if last < first:
        raise InputError(f"The horizon, {last}, is before the model's first year, {first}. Give a later --horizon.")
    plans = {scenario.name: changes_for(scenario, problem.system, problem.place.iso3) for scenario in scenarios}
    for scenario in scenarios:
        if min([scenario.years[0], *(change.begins for change in plans[scenario.name])]) < first:
            raise InputError(
                f'Scenario "{scenario.name}" reaches back before {first}. Give a later `start` or `window`.'
            )
    return plans


class Projector:
    """Projects one set of draws, and keeps the baseline so that each further scenario costs only itself.

    A scenario branches from the baseline's state on a 1 January, and is compared with a baseline that restarts
    there too. A scenario that moves nothing is therefore the baseline to the last digit.
    """

    def __init__(self, problem: Problem, draws: Array, cores: int, progress: Progress) -> None:
        self.problem, self._progress = problem, progress
        self._simulator, self._first = Simulator(problem.system, draws, cores), _first_year(problem)
        self._histories: dict[int, Paths] = {}
        self._baselines: dict[tuple[int, int], Paths] = {}

    def _history(self, branch: int) -> Paths | None:
        start = self.problem.system.start
        if branch > start and branch not in self._histories:
            with self._progress.stage(f"Solving the years to {branch}", len(self._simulator.draws)) as tick:
                times = np.unique([start, *range(self._first, branch + 1)])
                self._histories[branch] = self._simulator.run(BASELINE, times, tick=tick)
        return self._histories.get(branch)

    def _future(self, name: str, changes: Sequence[Change], branch: int, end: int) -> Paths:
        simulator, past = self._simulator, self._history(branch)
        acting = changes if simulator.levers.act(changes, simulator.draws, end, name) else []
        with self._progress.stage(f"Projecting {name}", len(simulator.draws)) as tick:
            months = np.arange(12 * branch, 12 * end + 1) / 12
            return simulator.run(name, months, past.last if past else None, acting, tick)

    def outcomes(self, name: str, changes: Sequence[Change], end: int) -> tuple[tables.Outcome, tables.Outcome]:
        """The draws up to the start of `end` with the changes, and without them."""
        branch = math.floor(min([max(MONTHLY_FROM, self._first), *(change.begins for change in changes)]))
        with threadpool_limits(1):
            if (branch, end) not in self._baselines:
                self._baselines[branch, end] = self._future(BASELINE, [], branch, end)
            usual = self._baselines[branch, end]
            changed = usual if name == BASELINE else self._future(name, changes, branch, end)
        shared = (self.problem, self._first, self._history(branch))
        return tables.Outcome(*shared, changed, usual), tables.Outcome(*shared, usual, usual)

    def fitted(self, horizon: int) -> Array:
        """The baseline's value of each target, a row for each draw."""
        targets = self.problem.targets
        yearly = self.outcomes(BASELINE, [], max(horizon, *(target.year for target in targets)) + 1)[0].yearly()
        return np.column_stack([yearly[target.indicator].values[:, target.year - self._first] for target in targets])

    def project(self, scenarios: Sequence[Scenario], horizon: int) -> Projection:
        plans, end = check_scenarios(self.problem, scenarios, horizon), horizon_for(scenarios, horizon) + 1
        yearly, monthly, impacts = {}, [], []
        for scenario in (None, *scenarios):
            name = scenario.name if scenario else BASELINE
            changed, usual = self.outcomes(name, plans.get(name, []), end)
            yearly[name] = changed.yearly()
            monthly.append(tables.monthly(name, changed))
            impacts += tables.impact(scenario, yearly[name], usual) if scenario else []
        return Projection(
            estimates=pd.concat([tables.estimates(name, data) for name, data in yearly.items()], ignore_index=True),
            impact=pd.DataFrame(impacts, columns=tables.IMPACT_COLUMNS),
            monthly=pd.concat(monthly, ignore_index=True),
            draws=xr.concat(list(yearly.values()), pd.Index(list(yearly), name="scenario", dtype=object)),
        )
