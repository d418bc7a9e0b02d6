"""What a PyMC model is made from: a problem, and solvers that are accurate where its posterior lies."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tbcalib.arrays import Array, thinned
from tbcalib.inference.task import outputs_task, task_of
from tbcalib.options.sampling import Settings
from tbcalib.problem import Problem
from tbcalib.solvers.base import Solver
from tbcalib.solvers.cvodes import CvodesSolver
from tbcalib.solvers.grid import GridSolver
from tbcalib.solvers.sunode_solver import SunodeSolver

REFINEMENTS = (1, 2, 4, 8, 16)
OUTPUT_TOLERANCE, OUTPUT_DRAWS = 0.001, 8
SMALL = 0.01
"""An error is judged against at least this share of the output's highest value."""


@dataclass(frozen=True, eq=False)
class Origin:
    """On the grid, the targets' solver has the `parts` and the `correction` in `grid`; a run that was saved without
    parts has a `refinement`. The outputs' solver has the `outputs_refinement`. Without them, CVODES solves."""

    problem: Problem
    settings: Settings
    grid: dict[str, Any] | None = None
    outputs_refinement: int | None = None

    @cached_property
    def solver(self) -> Solver:
        task = task_of(self.problem)
        if self.grid:
            return GridSolver(task, self.grid.get("parts") or self.grid["refinement"], self.grid["correction"])
        return SunodeSolver(task) if self.settings.solver == "sunode" else CvodesSolver(task)

    @cached_property
    def outputs(self) -> Solver:
        task = outputs_task(self.problem)
        return GridSolver(task, self.outputs_refinement) if self.outputs_refinement else CvodesSolver(task)

    def accurate_at(self, thetas: Array) -> "Origin":
        """With the coarsest grid for the outputs that agrees with CVODES at some of these draws."""
        if not self.grid:
            return self
        thetas = thetas[thinned(len(thetas), OUTPUT_DRAWS)]
        shape = (len(thetas), len(self.problem.system.outputs), -1)
        exact = CvodesSolver(outputs_task(self.problem)).values_at(thetas).reshape(shape)
        sizes = np.abs(np.nan_to_num(exact))
        allowed = OUTPUT_TOLERANCE * np.maximum(sizes, SMALL * sizes.max(axis=-1, keepdims=True))
        for refinement in REFINEMENTS:
            tried = replace(self, outputs_refinement=refinement)
            errors = np.abs(tried.outputs.values_at(thetas).reshape(shape) - exact)
            if ((errors <= allowed) | ~np.isfinite(exact)).all():
                return tried
        return self
