"""What it takes to run CVODES on one system: an initial state, and one segment between two breaks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from copy import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tbcalib.arrays import Array
from tbcalib.models import System
from tbcalib.solvers.base import NO_EQUILIBRIUM, FailedSolve
from tbcalib.solvers.compiled import CompiledModel, spread
from tbcalib.solvers.drivers.start import begin_backward
from tbcalib.solvers.pulses import longest_step

RELATIVE_TOLERANCE = 1e-6
ABSOLUTE_SHARE = 1e-6
"""The absolute tolerance is the relative one times this share of the population."""
ADJOINT_LOOSENING = 3.0
MAX_STEPS = 5000
"""Between two outputs. It caps the work that a hopeless proposal can cost."""

FLAGS = {-1: "CV_TOO_MUCH_WORK", -2: "CV_TOO_MUCH_ACC", -3: "CV_ERR_FAILURE", -4: "CV_CONV_FAILURE"}
_REASONS = {
    "CV_TOO_MUCH_WORK": f"CVODES needed more than {MAX_STEPS} steps",
    "CV_TOO_MUCH_ACC": "CVODES could not meet its tolerance",
    "CV_ERR_FAILURE": "CVODES could not meet its tolerance",
    "CV_CONV_FAILURE": "CVODES's iteration did not converge",
}


def explain(flag: str) -> str:
    return _REASONS.get(flag, f"CVODES stopped, probably on a rate that is not finite ({flag})")


@dataclass(frozen=True)
class Segment:
    """A stretch with no break inside. `outputs` are shares of its length, and end with 1."""

    start: float
    length: float
    outputs: Array


class Engine(ABC):
    """`powers` has a row of four cubic coefficients for the time, for each input and for each lever's shift.

    Every method may raise `FailedSolve`.
    """

    def __init__(self, system: System, tolerance: float, free: Collection[str] | None = None) -> None:
        """It has gradients, by the coefficients that are `free`, only if they are given."""
        self.tolerance, self._start, self.model = tolerance, system.start, CompiledModel(system, free)
        self._longest_step, model = longest_step(system), self.model
        self._constants_of = lru_cache(maxsize=64)(lambda numbers: model.constants(spread(np.frombuffer(numbers))))

    def at(self, tolerance: float) -> "Engine":
        """The same engine, with another tolerance."""
        found = copy(self)
        found.tolerance = tolerance
        return found

    def _step_limits(self, segment: Segment) -> tuple[float, int]:
        """The longest step as a share of the segment, or 0 for none; and the most steps between two outputs."""
        needed = math.ceil(segment.length / self._longest_step)
        return 1 / needed if needed else 0.0, MAX_STEPS + 10 * needed

    def _constants(self, p: Array) -> Array:
        """Each of a solve's segments needs the same."""
        return self._constants_of(p.tobytes())

    def _parameters_bar(self, p: Array, c_bar: Array) -> Array:
        """That of the shifts is not wanted."""
        found = self.model.constants_backward(spread(p), c_bar)[:, 0]
        return np.append(found, np.zeros(len(p) - len(found)))

    def initial(self, p: Array, u: Array) -> tuple[Array, Array]:
        """The initial state, and what `initial_backward` needs."""
        state, kept = self.model.begin(self._constants(p), spread(u, self.model.sizes.nv))
        if not kept[0, 0]:
            raise FailedSolve(NO_EQUILIBRIUM, self._start)
        return state[:, 0].copy(), kept

    def initial_backward(self, p: Array, u: Array, kept: Array, state_bar: Array) -> tuple[Array, Array]:
        """The gradients with respect to p and u."""
        n = self.model.sizes
        c_bar, v_bar = spread(np.zeros(n.nc)), spread(np.zeros(n.nv))
        self.model.run(begin_backward, self._constants(p), spread(u, n.nv), kept, spread(state_bar), c_bar, v_bar)
        return self._parameters_bar(p, c_bar), v_bar[: len(u), 0]

    @abstractmethod
    def advance(self, segment: Segment, p: Array, powers: Array, state: Array, totals: Array) -> tuple[Array, Array]:
        """The last state, and the running tallies (from `totals` on) at the start and at each output."""

    @abstractmethod
    def advance_backward(
        self, segment: Segment, p: Array, powers: Array, state: Array, state_bar: Array, weights: Array
    ) -> tuple[Array, Array, Array]:
        """The gradients with respect to the first state, p and `powers`.

        `weights` has a row for what each interval adds to the tallies. The whole weighted sum should be of order 1.
        """
