"""A fit is refused if its equations make no sense in the fitted years, or if the solvers could not follow them."""

import numpy as np

from tbcalib.arrays import Array, thinned
from tbcalib.inference.standard import standard_map
from tbcalib.inference.task import task_of
from tbcalib.problem import Problem
from tbcalib.solvers.integration import Integration, make_engine
from tbcalib.solvers.marching import Marching
from tbcalib.solvers.pulses import Pulses
from tbcalib.solvers.signs import Signs

PRIOR_DRAWS, POSTERIOR_DRAWS, BATCH = 40, 1000, 64


class Soundness:
    """Its methods take draws in standard coordinates, and raise a `SolverError` that names the flow."""

    def __init__(self, problem: Problem) -> None:
        self._task = task_of(problem)
        self._standard = standard_map(problem, self._task.free)
        self.prior = np.random.default_rng(0).standard_normal((PRIOR_DRAWS, len(self._task.free)))

    def _coefficients(self, z: Array) -> Array:
        thetas = self._standard.natural(z[thinned(len(z), POSTERIOR_DRAWS), : len(self._task.free)])
        return np.array([self._task.complete(theta) for theta in thetas])

    def check_pulses(self, z: Array) -> None:
        Pulses(self._task.system).check(self._coefficients(z), self._task.end)

    def check_signs(self, z: Array, whose: str) -> None:
        system, draws = self._task.system, self._coefficients(z)
        signs, span = Signs(system), np.array([system.start, self._task.end])
        integration = Integration(signs.watched, make_engine(signs.watched), span)
        grid = Marching(integration, system.steps_per_year, 2, ())
        depths = []
        for batch in np.split(draws, range(BATCH, len(draws), BATCH)):
            no_shifts = np.zeros((len(batch), len(grid.moments), len(system.sites)))
            depths.append(grid.solve(batch, None, no_shifts)[0][:, 0, signs.column])
        signs.check(whose, np.concatenate(depths), draws, span)

    def check_posterior(self, z: Array) -> None:
        self.check_pulses(z)
        self.check_signs(z, "In the fitted years")
