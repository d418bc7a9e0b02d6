"""What every solver offers."""

import ctypes
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tbcalib.arrays import Array
from tbcalib.solvers.jit.compiler import address_of
from tbcalib.solvers.task import Task

FORWARD = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, *[ctypes.c_void_p] * 3)
"""(context, count, theta, values, tape), for `count` solves at once: up to the solver's `batch_size`."""
BACKWARD = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, *[ctypes.c_void_p] * 4)
"""(context, count, theta, tape, weights, gradient)"""

NO_EQUILIBRIUM = "no equilibrium was found"
NOT_FINITE = "the solution is not finite"
NOT_POSITIVE = "a fitted output is zero or negative (the epidemic may have died out)"


@dataclass(frozen=True)
class Failure:
    """Why, when and for which values a solve failed."""

    reason: str
    time: float
    values: Mapping[str, float]

    def __str__(self) -> str:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in self.values.items() if "[" not in name)
        return f"{self.reason}, at model time {self.time:.2f}" + (f", with {values}" if values else "")


class FailedSolve(Exception):
    """Raised inside a solver; `Solver.forward` turns it into NaN and counts it."""

    def __init__(self, reason: str, time: float) -> None:
        super().__init__(reason, time)
        self.reason, self.time = reason, time


class Solver(ABC):
    """The readings of a task and their gradients. Safe to call from several threads, and to pickle.

    A failed solve gives NaN, which rejects a sampler's proposal, and is counted.
    """

    name: str
    task: Task
    tape_size: int
    gradients: int
    failures: int
    batch_size = 1
    """How many solves cost no more than one."""

    @property
    def size(self) -> int:
        """How many values a solve gives."""
        return len(self.task.readings)

    @property
    def effort(self) -> int:
        """Grows as the work of one gradient does."""
        return self.tape_size

    @abstractmethod
    def forward(self, theta: Array) -> tuple[Array, Array]:
        """The readings, and a tape of what `backward` needs."""

    @abstractmethod
    def backward(self, theta: Array, tape: Array, weights: Array) -> Array:
        """The gradient of `weights @ readings`."""

    @property
    @abstractmethod
    def last_failure(self) -> Failure | None: ...

    @property
    @abstractmethod
    def addresses(self) -> tuple[int, int, int]:
        """The addresses of C entry points (`FORWARD`, `BACKWARD`) and of their context, for compiled callers."""

    def values(self, theta: Array) -> Array:
        return self.forward(theta)[0]

    def values_at(self, thetas: Array) -> Array:
        """A row of readings for each row of parameters."""
        return np.array([self.values(theta) for theta in thetas])

    def gradients_of(self, theta: Array, tape: Array, weights: Array) -> Array:
        """`backward` for each row of weights."""
        return np.array([self.backward(theta, tape, row) for row in weights])

    def gradients_at(self, thetas: Array, weigh: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The readings and a gradient for each of at most `batch_size` rows. `weigh` gives its weights from them."""
        values, tape = self.forward(thetas[0])
        return values[None], self.backward(thetas[0], tape, weigh(values))[None]

    def jacobian(self, theta: Array) -> tuple[Array, Array]:
        values, tape = self.forward(theta)
        return values, self.gradients_of(theta, tape, np.eye(len(values)))


def view(address: int, size: int) -> Array:
    return np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))


class PythonSolver(Solver):
    """A solver written in Python. Its tape is a flag for success, then what `_solve` wants to keep."""

    def __init__(self, task: Task, kept: int) -> None:
        self.task, self.tape_size = task, 1 + kept
        self.gradients = self.failures = 0
        self._last_failure: Failure | None = None
        self._lock = threading.Lock()

    @abstractmethod
    def _solve(self, theta: Array) -> tuple[Array, Array]:
        """The readings and what to keep. May raise `FailedSolve`."""

    @abstractmethod
    def _differentiate(self, theta: Array, kept: Array, weights: Array) -> Array: ...

    @property
    def last_failure(self) -> Failure | None:
        return self._last_failure

    def _count(self, failed: FailedSolve, theta: Array) -> None:
        with self._lock:
            self.failures += 1
            values = dict(zip(self.task.free, map(float, theta), strict=True))
            self._last_failure = Failure(failed.reason, failed.time, values)

    def forward(self, theta: Array) -> tuple[Array, Array]:
        try:
            values, kept = self._solve(theta)
            for value, reading in zip(values, self.task.readings, strict=True):
                if not (reading.optional or 0 < value < np.inf):
                    raise FailedSolve(NOT_POSITIVE if value <= 0 else NOT_FINITE, reading.start)
        except FailedSolve as failed:
            self._count(failed, theta)
            return np.full(len(self.task.readings), np.nan), np.zeros(self.tape_size)
        return values, np.concatenate([[1.0], kept])

    def backward(self, theta: Array, tape: Array, weights: Array) -> Array:
        with self._lock:
            self.gradients += 1
        try:
            if tape[0] and np.isfinite(weights).all():
                return self._differentiate(theta, tape[1:], weights)
        except FailedSolve as failed:
            self._count(failed, theta)
        return np.full(len(theta), np.nan)

    @cached_property
    def _callbacks(self) -> tuple[Any, Any]:
        n, m = len(self.task.free), len(self.task.readings)

        # An exception cannot cross into C. The outputs start as NaN, so that one reads as a failure.
        def forward(_: int, count: int, theta: int, values: int, tape: int) -> None:
            view(values, m)[:], view(tape, self.tape_size)[:] = np.nan, 0.0
            view(values, m)[:], view(tape, self.tape_size)[:] = self.forward(view(theta, n))

        def backward(_: int, count: int, theta: int, tape: int, weights: int, gradient: int) -> None:
            view(gradient, n)[:] = np.nan
            view(gradient, n)[:] = self.backward(view(theta, n), view(tape, self.tape_size), view(weights, m))

        return FORWARD(forward), BACKWARD(backward)

    @property
    def addresses(self) -> tuple[int, int, int]:
        return address_of(self._callbacks[0]), address_of(self._callbacks[1]), 0
