"""A fit's values against those from equations that we did not compile.

The grid and CVODES run the same machine code, so a fault in it would pass the check of one against the other.
"""

from dataclasses import dataclass, replace

import numpy as np

from tbcalib.arrays import Array, thinned
from tbcalib.inference.check import UNCOMPILED_TOLERANCE
from tbcalib.inference.density import Density
from tbcalib.solvers.base import FailedSolve, Failure
from tbcalib.solvers.cvodes import CvodesSolver
from tbcalib.solvers.uncompiled import UncompiledSolver

DRAWS = 3


@dataclass(frozen=True)
class UncompiledCheck:
    """Errors are relative, and those of the worst target in any draw.

    `unexplained_error` leaves out the error that the grid's steps have in that target and draw. CVODES measures that,
    and the check against CVODES judges it.
    """

    draws: int
    value_error: float
    unexplained_error: float
    worst: str
    failure: str | None = None

    @property
    def reasons(self) -> list[str]:
        """The objections, as a fit's verdict gives them."""
        if self.failure:
            return [f"the fitted values could not be confirmed by SciPy on the uncompiled equations: {self.failure}"]
        if self.unexplained_error <= UNCOMPILED_TOLERANCE:
            return []
        return [
            "the fitted values disagree with SciPy's from the uncompiled equations: "
            f"{self.worst} is off by {self.unexplained_error:.3g} (limit {UNCOMPILED_TOLERANCE:g})"
        ]


def compare_uncompiled(density: Density, z: Array) -> UncompiledCheck:
    """At a few of the draws `z`, which were sampled on this density."""
    task = replace(density.solver.task, readings=density.solver.task.readings[: len(density.likelihood.observed)])
    z = z[thinned(len(z), DRAWS)]
    thetas, solver = density.standard.natural(z)[:, : len(task.free)], UncompiledSolver(task)
    try:
        right = np.array([solver.values(theta) for theta in thetas])
    except FailedSolve as failed:
        return UncompiledCheck(len(z), np.nan, np.nan, "", str(Failure(failed.reason, failed.time, {})))
    fitted = density.values_at(z, 1)[:, : len(task.readings)]
    stepless = CvodesSolver(task).values_at(thetas) if density.solver.name == "grid" else fitted
    with np.errstate(all="ignore"):
        errors = np.abs(fitted / right - 1)
        unexplained = np.maximum(errors - np.nan_to_num(np.abs((fitted - stepless) / right)), 0).max(axis=0)
    worst = density.likelihood.labels[int(unexplained.argmax())]
    return UncompiledCheck(len(z), float(errors.max()), float(unexplained.max()), worst)
