"""Projections under scenarios, as draws and as tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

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


def project(
    problem: Problem,
    draws: Array,
    scenarios: Sequence[Scenario],
    horizon: int,
    cores: int,
    progress: Progress,
) -> Projection:
    """Each scenario branches from the baseline's state on a 1 January, and is compared with a baseline that
    restarts there too. A scenario that moves nothing is therefore the baseline to the last digit."""
    system, end = problem.system, horizon_for(scenarios, horizon) + 1
    plans, first = check_scenarios(problem, scenarios, horizon), _first_year(problem)
    usual = max(MONTHLY_FROM, first)
    simulator = Simulator(system, draws, cores)

    @cache
    def history(branch: int) -> Paths | None:
        if branch <= system.start:
            return None
        with progress.stage(f"Solving the years to {branch}", len(draws)) as tick:
            return simulator.run(BASELINE, np.unique([system.start, *range(first, branch + 1)]), tick=tick)

    @cache
    def future(name: str, branch: int) -> Paths:
        past, changes = history(branch), plans.get(name, [])
        acting = changes if simulator.levers.act(changes, draws, end, name) else []
        with progress.stage(f"Projecting {name}", len(draws)) as tick:
            return simulator.run(
                name, np.arange(12 * branch, 12 * end + 1) / 12, past.last if past else None, acting, tick
            )

    def outcome(name: str, branch: int) -> tables.Outcome:
        return tables.Outcome(problem, first, history(branch), future(name, branch), future(BASELINE, branch))

    with threadpool_limits(1):
        branches = {name: math.floor(min([usual, *(c.begins for c in changes)])) for name, changes in plans.items()}
        outcomes = {name: outcome(name, branch) for name, branch in {BASELINE: usual, **branches}.items()}
        yearly = {name: result.yearly() for name, result in outcomes.items()}
        impacts = [tables.impact(s, yearly[s.name], outcome(BASELINE, branches[s.name])) for s in scenarios]
        return Projection(
            estimates=pd.concat(
                [tables.estimates(name, dataset) for name, dataset in yearly.items()], ignore_index=True
            ),
            impact=pd.DataFrame([row for rows in impacts for row in rows], columns=tables.IMPACT_COLUMNS),
            monthly=pd.concat([tables.monthly(name, result) for name, result in outcomes.items()], ignore_index=True),
            draws=xr.concat(list(yearly.values()), pd.Index(list(yearly), name="scenario", dtype=object)),
        )
