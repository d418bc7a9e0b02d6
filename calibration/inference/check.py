"""The grid solver against CVODES, at draws from the posterior (after Timonen et al. 2023)."""

from dataclasses import dataclass, replace

import numpy as np

from tbcalib.arrays import Array
from tbcalib.compat import pareto_k
from tbcalib.inference.density import Density
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.shear.transform import Shear
from tbcalib.resources import in_parallel

VALUE_TOLERANCE = 0.01
RATIO_TOLERANCE = 0.05
"""The standard deviation of the log importance ratios. It bounds the error of any posterior mean, in posterior
standard deviations, and 0.05 is the Monte Carlo error of 400 effective draws."""
GRADIENT_TOLERANCE = 0.05
PARETO_LIMIT = 0.7
NEGLIGIBLE_RATIO = 0.25
"""Pareto k ignores scale, so no step size would lower it for errors that are tiny but skewed. It counts only
when some log ratio is this far above the mean."""
DRAWS, GRADIENTS = 300, 4
UNCOMPILED_TOLERANCE = 0.002
"""For the fitted values against those from uncompiled equations."""


@dataclass(frozen=True)
class SolverCheck:
    """Errors are relative. That of the values is the 99th percentile, over draws, of the worst target's."""

    draws: int
    failed_solves: int
    value_error: float
    gradient_error: float
    log_ratio_sd: float
    log_ratio_max: float
    pareto_k: float | None

    @property
    def reasons(self) -> list[str]:
        """The objections, as a fit's verdict gives them."""
        return [f"the grid solver fails its check against CVODES: {why}" for why in self.objections()]

    def objections(self, margin: float = 1.0) -> list[str]:
        found = [f"a solver failed at {self.failed_solves} of {self.draws} draws"] if self.failed_solves else []
        limits = {
            "its values are off by": (self.value_error, VALUE_TOLERANCE),
            "its gradients are off by": (self.gradient_error, GRADIENT_TOLERANCE),
            "the log importance ratios have a spread of": (self.log_ratio_sd, RATIO_TOLERANCE),
        }
        found += [f"{what} {x:.3g} (limit {limit:g})" for what, (x, limit) in limits.items() if not x <= margin * limit]
        if self.log_ratio_max > NEGLIGIBLE_RATIO and self.pareto_k is not None and not self.pareto_k <= PARETO_LIMIT:
            found.append(f"Pareto k is {self.pareto_k:.2f} (limit {PARETO_LIMIT})")
        return found


def compare_values(likelihood: Likelihood, exact: Array, rough: Array) -> SolverCheck:
    """The check of rows of values, without that of the gradients and without Pareto k."""
    targets = slice(len(likelihood.observed))  # What was added in PyMC is judged by its log ratios.
    solved = np.isfinite(exact + rough)[:, targets].all(axis=1)
    if solved.sum() < 2:
        return SolverCheck(len(exact), int((~solved).sum()), np.inf, np.inf, np.inf, np.inf, None)
    ratios = likelihood.log_density(exact[solved]) - likelihood.log_density(rough[solved])
    return SolverCheck(
        draws=len(exact),
        failed_solves=int((~solved).sum()),
        value_error=float(np.quantile(np.abs(rough[solved, targets] / exact[solved, targets] - 1).max(axis=1), 0.99)),
        gradient_error=0.0,
        log_ratio_sd=float(ratios.std()),
        log_ratio_max=float(ratios.max() - ratios.mean()),
        pareto_k=None,
    )


def compare(
    fast: Density, reference: Density, shear: Shear, z: Array, cores: int, exact: Array | None = None
) -> SolverCheck:
    """The check at the points `z`. The reference's values there may be known already, as `exact`."""
    exact, rough = reference.values_at(z, cores) if exact is None else exact, fast.values_at(z, cores)
    check = compare_values(fast.likelihood, exact, rough)
    solved = np.isfinite(exact + rough)[:, : len(fast.likelihood.observed)].all(axis=1)
    if solved.sum() < 2:
        return check
    ratios = fast.likelihood.log_density(exact[solved]) - fast.likelihood.log_density(rough[solved])

    def gradient_error(point: Array) -> float:
        true, ours = (shear.pull_back(point, density.log_and_gradient(point)[1])[1] for density in (reference, fast))
        # In the sampler's coordinates a typical gradient has the length sqrt(dimension).
        return float(np.linalg.norm(ours - true) / max(np.linalg.norm(true), np.sqrt(len(point))))

    errors = list(in_parallel(gradient_error, list(z[solved][:GRADIENTS]), cores))
    return replace(
        check, gradient_error=float(np.median(errors)), pareto_k=pareto_k(ratios) if len(ratios) >= 50 else None
    )
