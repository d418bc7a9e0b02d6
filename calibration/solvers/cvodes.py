"""The reference solver: readings from CVODES, and gradients from its adjoint sensitivities."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tbcalib.arrays import Array
from tbcalib.solvers.base import PythonSolver
from tbcalib.solvers.engine import RELATIVE_TOLERANCE, Engine
from tbcalib.solvers.integration import Integration, Solution, make_engine
from tbcalib.solvers.task import Task


class CvodesSolver(PythonSolver):
    name = "cvodes"

    def __init__(
        self, task: Task, tolerance: float = RELATIVE_TOLERANCE, engine: Callable[..., Engine] = make_engine
    ) -> None:
        system, times = task.lean.system, np.array(task.edges)
        self._integration = Integration(system, engine(system, tolerance, task.free), times)
        self._shapes = (
            (len(self._integration.segments) + 1, len(system.states)),
            (len(times) - 1, len(system.tallies)),
        )
        super().__init__(task, sum(rows * columns for rows, columns in self._shapes))
        self._periods = np.array([(times[:-1] >= r.start) & (times[1:] <= r.end) for r in task.readings], dtype=float)
        self._above, self._below = np.array([system.tallies_of[reading.output] for reading in task.readings]).T
        self._scales = np.array([system.output(reading.output).scale for reading in task.readings])

    def __reduce__(self) -> tuple[Any, ...]:
        return CvodesSolver, (self.task,)

    def _integrals(self, solution: Solution) -> tuple[Array, Array]:
        sums, each = self._periods @ solution.added, np.arange(len(self._scales))
        return sums[each, self._above], sums[each, self._below]

    def _solve(self, theta: Array) -> tuple[Array, Array]:
        solution = self._integration.solve(self.task.complete(theta))
        above, below = self._integrals(solution)
        with np.errstate(all="ignore"):
            return self._scales * above / below, np.concatenate([*solution.states, solution.added.ravel()])

    def _differentiate(self, theta: Array, kept: Array, weights: Array) -> Array:
        states, added = np.split(kept, [np.prod(self._shapes[0])])
        solution = Solution(list(states.reshape(self._shapes[0])), added.reshape(self._shapes[1]))
        (above, below), each = self._integrals(solution), np.arange(len(weights))
        below = np.where(weights == 0, 1, below)  # A share of nobody does no harm while it has no weight.
        sums_bar = np.zeros((len(weights), solution.added.shape[1]))
        sums_bar[each, self._above] += weights * self._scales / below
        sums_bar[each, self._below] -= weights * self._scales * above / below**2
        gradient = self._integration.gradient(self.task.complete(theta), solution, self._periods.T @ sums_bar)
        return gradient[self.task.free_index]
