"""The solver with which a fit samples: the coarsest grid that agrees with CVODES, or CVODES itself."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tbcalib.arrays import Array
from tbcalib.inference.density import Density
from tbcalib.inference.extended import Added, ExtendedLikelihood, WithParameters
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.standard import standard_map
from tbcalib.inference.task import task_of
from tbcalib.problem import Problem
from tbcalib.progress import Progress
from tbcalib.solvers.base import Solver
from tbcalib.solvers.cvodes import CvodesSolver
from tbcalib.solvers.grid import GridSolver
from tbcalib.solvers.native import say_if_slow
from tbcalib.solvers.scheme import even_parts
from tbcalib.solvers.sunode_solver import SunodeSolver

FINEST = 32
"""The most parts into which a step is cut."""
NOISE = 0.1
"""An optional reading that is further off than this is zero but for rounding, and is not corrected."""


class SolverChoice:
    """`fast` is the density on the present grid, and `reference` the one on CVODES. The grid cuts each of the model's
    own steps into its number of `parts`."""

    def __init__(self, problem: Problem, solver_name: str, progress: Progress, added: Added | None = None) -> None:
        self._added = added
        self._progress = progress
        self.correction: list[float] | None = None
        self._near: Array | None = None
        self._used: list[Solver] = []
        task = task_of(problem)
        self._task = replace(task, readings=(*task.readings, *added.readings)) if added else task
        self.names = added.names if added else task.free
        self._standard = added.standard if added else standard_map(problem, task.free)
        self._likelihood = ExtendedLikelihood(problem, added) if added else Likelihood(problem.targets, problem.errors)
        self.parts = np.ones(len(even_parts(self._task, 1)), dtype=np.int64)
        self.fast: Density
        self._use_grid(None)
        say_if_slow(progress)
        self.reference = self._density(CvodesSolver(self._task))
        self._asked = self.reference if solver_name == "cvodes" else None
        if solver_name == "sunode":
            self._asked = self._density(SunodeSolver(self._task))

    def _density(self, solver: Solver, *, counted: bool = True) -> Density:
        if counted:
            self._used.append(solver)
        return Density(
            self._standard, self._likelihood, WithParameters(solver, len(self.names)) if self._added else solver
        )

    @property
    def grid(self) -> dict[str, Any] | None:
        """The settings of the grid on which the draws are made, for the targets."""
        correction = self.correction and self.correction[: len(self._likelihood.observed)]
        settings = {"refinement": self.refinement, "parts": self.parts.tolist(), "correction": correction}
        return settings if self.on_grid else None

    @property
    def refinement(self) -> int:
        return int(self.parts.max())

    @property
    def sampled(self) -> Density:
        """The density on which the draws are made."""
        return self._asked or self.fast

    @property
    def on_grid(self) -> bool:
        return self.sampled.solver.name == "grid"

    @property
    def exact(self) -> bool:
        return self.fast is self.reference

    def give_up_grid(self, why: str) -> None:
        self._progress.say(f"Notice: sampling with CVODES, which is slower, because {why}.")
        self.fast = self.reference

    def refine(self, objections: list[str]) -> None:
        """Halve every step."""
        if self.parts.min() >= FINEST:
            self.give_up_grid(f"even the finest grid fails its check: {'; '.join(objections)}")
        else:
            self.use_parts(np.minimum(2 * self.parts, FINEST))

    def even_out(self) -> None:
        """For a fit that will not measure where the grid needs shorter steps."""
        self.use_parts(np.maximum(self.parts, even_parts(self._task, 1)))

    def use_parts(self, parts: NDArray[np.int64]) -> None:
        self.parts = parts
        self._use_grid(None)

    def on_parts(self, parts: NDArray[np.int64], correction: list[float] | None = None) -> Density:
        """The density on another grid, to compare with. Its solves are not counted."""
        solver = GridSolver(self._task, parts.tolist(), correction, self._near)
        return self._density(solver, counted=False)

    def factors(self, exact: Array, rough: Array) -> list[float] | None:
        """Those that take out of each reading the error that it has on average, given rows of values. Much of the
        grid's error is the same all over the posterior, so this often allows a longer step."""
        with np.errstate(all="ignore"):
            ratios = np.log(exact / rough)[:, : len(self._task.readings)]
        optional = np.array([reading.optional for reading in self._task.readings])
        ratios = ratios[np.isfinite(ratios[:, ~optional]).all(axis=1)]
        solved = np.where(optional & ~(np.abs(ratios) < NOISE).all(axis=0), 0, ratios)
        return list(np.exp(solved.mean(axis=0)).tolist()) if len(solved) else None

    def correct(self, exact: Array, rough: Array) -> None:
        """`rough` are the values on the present grid."""
        if factors := self.factors(exact, rough):
            self._use_grid(np.multiply(factors, self.correction or 1.0).tolist())

    def stay_near(self, z: Array) -> None:
        """From now on each search for an equilibrium begins at this point's."""
        if not self.exact:
            self._near = self._grid.pools(self._standard.natural(z)[: len(self._task.free)])
            self._use_grid(self.correction)

    def _use_grid(self, correction: list[float] | None) -> None:
        self.correction = correction
        self._grid = GridSolver(self._task, self.parts.tolist(), correction, self._near)
        self.fast = self._density(self._grid)

    @property
    def gradients(self) -> int:
        return sum(solver.gradients for solver in self._used)

    @property
    def failures(self) -> int:
        return sum(solver.failures for solver in self._used)

    @property
    def last_failure(self) -> str | None:
        return next((str(solver.last_failure) for solver in reversed(self._used) if solver.last_failure), None)
