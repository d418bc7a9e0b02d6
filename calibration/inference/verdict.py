"""Whether a fit has converged, from unrounded figures."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from tbcalib.arrays import Array
from tbcalib.compat import arviz, without_jit
from tbcalib.inference.check import SolverCheck
from tbcalib.inference.uncompiled_check import UncompiledCheck

LEAST_CHAINS = 4
HIGHEST_RHAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.005


@dataclass(frozen=True)
class Mixing:
    rhat_max: float
    ess_bulk_min: float
    ess_tail_min: float
    divergences: int
    draws: int
    chains: int
    slowest: str

    @property
    def too_divergent(self) -> bool:
        return self.divergences > MOST_DIVERGENT * self.draws

    def objections(self) -> list[str]:
        """Written so that a figure that is not a number fails."""
        found = []
        if self.chains < LEAST_CHAINS:
            found.append(f"{self.chains} chains are too few to tell (at least {LEAST_CHAINS} are needed)")
        if not self.rhat_max <= HIGHEST_RHAT:
            found.append(f"the chains disagree: R-hat is {self.rhat_max:.4f} (limit {HIGHEST_RHAT})")
        for kind, ess in (("bulk", self.ess_bulk_min), ("tail", self.ess_tail_min)):
            if not ess >= LEAST_ESS:
                found.append(f"the smallest {kind} effective sample size is {ess:.1f} (at least {LEAST_ESS} is needed)")
        if self.too_divergent:
            found.append(f"{self.divergences} of {self.draws} draws diverged (limit {MOST_DIVERGENT:.1%})")
        return found


def measure_mixing(values: Array, names: Sequence[str], diverging: Any) -> Mixing:
    """`values` runs over chains, draws and the quantities in `names`."""
    draws = xr.Dataset({"x": (("chain", "draw", "quantity"), values)})
    az = arviz()
    with warnings.catch_warnings(), np.errstate(all="ignore"), without_jit():
        warnings.simplefilter("ignore")
        rhat = az.rhat(draws)["x"].values if len(values) > 1 else np.array([np.nan])
        bulk = az.ess(draws, method="bulk")["x"].values
        tail = az.ess(draws, method="tail", prob=(0.05, 0.95))["x"].values
    figures = float(rhat.max()), float(bulk.min()), float(tail.min())
    return Mixing(*figures, int(diverging.sum()), diverging.size, len(values), names[int(bulk.argmin())])


@dataclass(frozen=True)
class Diagnostics:
    """The contents of diagnostics.json. `misfit` is about the targets, and has no part in `converged`."""

    converged: bool
    reasons: list[str]
    rhat_max: float
    ess_bulk_min: float
    ess_tail_min: float
    divergences: int
    draws: int
    gradient_evaluations: int
    solver_failures: int
    pareto_k: float | None
    seconds: float
    chains: int
    rounds: int
    slowest: str
    solver: str
    last_solver_failure: str | None
    solver_check: dict[str, Any] | None
    misfit: list[dict[str, Any]] = field(default_factory=list)
    approximate: dict[str, Any] | None = None
    """For a quick fit, its `grade` and its `error` in posterior standard deviations."""
    uncompiled_check: dict[str, Any] | None = None
    """None in a run from a release that did not make this check."""

    @classmethod
    def of(
        cls,
        reasons: list[str],
        mixing: Mixing,
        check: SolverCheck | None,
        grid: dict[str, Any] | None,
        uncompiled: UncompiledCheck,
        **sampling: Any,
    ) -> "Diagnostics":
        """From the checks' findings. `sampling` has the other fields, which say how the draws were made."""
        return cls(
            converged=not reasons,
            reasons=reasons,
            **asdict(mixing),
            pareto_k=check.pareto_k if check else None,
            solver_check=asdict(check) | (grid or {}) if check else None,
            uncompiled_check=asdict(uncompiled),
            **sampling,
        )

    @property
    def of_users_draws(self) -> bool:
        """Our own sampler counts its gradients, also where it samples a model that the user extended."""
        return not self.gradient_evaluations

    @property
    def unconfirmed(self) -> list[str]:
        """Those of the `reasons` that come from the check against uncompiled equations. No more sampling mends them."""
        if self.uncompiled_check is None:
            return []
        found = self.uncompiled_check
        missing: dict[str, Any] = {key: math.nan for key in ("value_error", "unexplained_error") if found[key] is None}
        return UncompiledCheck(**found | missing).reasons

    @property
    def usable(self) -> bool:
        """Whether the fit is what it was asked to be: converged, or a quick one that is not poor."""
        return self.converged or (self.approximate is not None and self.approximate["grade"] != "poor")

    @property
    def label(self) -> str:
        """What every output of the fit is marked with."""
        if self.approximate and not self.unconfirmed:
            return f"APPROXIMATE (--quick; reliability {self.approximate['grade']})"
        return "" if self.converged else "FAILED ITS CHECKS"

    @property
    def warning(self) -> str:
        """For a table's last column."""
        return self.label and f"{self.label}: do not quote"

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON has no NaN: a figure that could not be computed is null."""

        def strict(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: strict(item) for key, item in value.items()}
            return None if isinstance(value, float) and not math.isfinite(value) else value

        return {key: strict(value) for key, value in asdict(self).items()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Diagnostics":
        missing: dict[str, Any] = {
            key: math.nan for key in ("rhat_max", "ess_bulk_min", "ess_tail_min") if data[key] is None
        }
        return cls(**data | missing)
