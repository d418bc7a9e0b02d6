"""The posterior in standard coordinates, in NumPy: for finding starts and the shear, and for checks."""

from dataclasses import dataclass

import numpy as np

from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.standard import StandardMap
from tbcalib.solvers.base import Solver
from tbcalib.solvers.task import Array


@dataclass(frozen=True)
class Density:
    """Log densities are up to a constant, and minus infinity where the solve fails."""

    standard: StandardMap
    likelihood: Likelihood
    solver: Solver

    @property
    def size(self) -> int:
        return len(self.solver.task.free)

    def values(self, z: Array) -> Array:
        return self.solver.values(self.standard.natural(z))

    def log(self, z: Array) -> float:
        value = float(self.likelihood.log_density(self.values(z)) - z @ z / 2)
        return value if np.isfinite(value) else -np.inf

    def log_and_gradient(self, z: Array) -> tuple[float, Array]:
        theta = self.standard.natural(z)
        values, tape = self.solver.forward(theta)
        r, slope = self.likelihood.residuals(values)
        gradient = -self.solver.backward(theta, tape, r @ slope) * self.standard.slope(z) - z
        value = float(self.likelihood.log_density(values) - z @ z / 2)
        return (value if np.isfinite(gradient).all() else -np.inf), gradient

    def linearise(self, z: Array) -> tuple[Array, Array]:
        """The likelihood's residuals and their Jacobian."""
        values, jacobian = self.solver.jacobian(self.standard.natural(z))
        r, slope = self.likelihood.residuals(values)
        return r, slope @ jacobian * self.standard.slope(z)

    def gradient_and_slopes(self, z: Array, combinations: Array) -> tuple[Array, Array]:
        """The log density's gradient, and the Jacobian of some combinations of the residuals."""
        theta = self.standard.natural(z)
        values, tape = self.solver.forward(theta)
        r, slope = self.likelihood.residuals(values)
        rows = [self.solver.backward(theta, tape, weights) for weights in np.vstack([r, combinations]) @ slope]
        jacobian = np.array(rows) * self.standard.slope(z)
        return -jacobian[0] - z, jacobian[1:]
