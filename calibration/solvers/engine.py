"""What it takes to run CVODES on one system: an initial state, and one segment between two breaks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from tbcalib.solvers.task import Array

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

    tolerance: float

    @abstractmethod
    def initial(self, p: Array, u: Array) -> tuple[Array, Array]:
        """The initial state, and what `initial_backward` needs."""

    @abstractmethod
    def initial_backward(self, p: Array, u: Array, kept: Array, state_bar: Array) -> tuple[Array, Array]:
        """The gradients with respect to p and u."""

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
