"""The posterior in standard coordinates, in NumPy: for finding starts and the shear, and for checks."""

from dataclasses import dataclass

import numpy as np

from tbcalib.arrays import Array
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.standard import StandardMap
from tbcalib.resources import in_parallel
from tbcalib.solvers.base import Solver

BATCH = 8


@dataclass(frozen=True)
class Density:
    """Log densities are up to a constant, and minus infinity where the solve fails."""

    standard: StandardMap
    likelihood: Likelihood
    solver: Solver

    @property
    def size(self) -> int:
        return len(self.standard.a)

    def values(self, z: Array) -> Array:
        return self.solver.values(self.standard.natural(z))

    def values_at(self, z: Array, cores: int) -> Array:
        """A row of values for each row of `z`."""
        batches = np.split(self.standard.natural(z), range(BATCH, len(z), BATCH))
        return np.concatenate(list(in_parallel(self.solver.values_at, batches, cores)))

    def log_at(self, z: Array, cores: int) -> Array:
        heights = self.likelihood.log_density(self.values_at(z, cores)) - (z**2).sum(axis=1) / 2
        return np.asarray(np.where(np.isfinite(heights), heights, -np.inf))

    def log(self, z: Array) -> float:
        value = float(self.likelihood.log_density(self.values(z)) - z @ z / 2)
        return value if np.isfinite(value) else -np.inf

    def log_and_gradient(self, z: Array) -> tuple[float, Array]:
        heights, gradients = self._log_and_gradients(z[None])
        return float(heights[0]), gradients[0]

    def _log_and_gradients(self, z: Array) -> tuple[Array, Array]:
        values, pulls = self.solver.gradients_at(self.standard.natural(z), self.likelihood.pull)
        gradients = -pulls * self.standard.slope(z) - z
        # Row by row, so that no sum depends on the size of the batch.
        heights = [self.likelihood.log_density(row) - point @ point / 2 for row, point in zip(values, z, strict=True)]
        return np.where(np.isfinite(gradients).all(axis=1), heights, -np.inf), gradients

    def log_and_gradients_at(self, z: Array, cores: int) -> tuple[Array, Array]:
        """For each row of `z`."""
        batches = np.split(z, range(self.solver.batch_size, len(z), self.solver.batch_size))
        heights, gradients = zip(*in_parallel(self._log_and_gradients, batches, cores), strict=True)
        return np.concatenate(heights), np.concatenate(gradients)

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
        jacobian = self.solver.gradients_of(theta, tape, np.vstack([r, combinations]) @ slope) * self.standard.slope(z)
        return -jacobian[0] - z, jacobian[1:]
