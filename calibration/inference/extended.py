"""The density of a model to which a user has added evidence in PyMC, in the form that our sampler takes.

Its values are the targets', then every year of each output that the user's terms read, and then the parameters
themselves, ours and the user's. So all that was added is a function of the values, as the likelihood is.
"""

import ctypes
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tbcalib.arrays import Array
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.standard import StandardMap
from tbcalib.problem import Problem
from tbcalib.solvers.base import BACKWARD, FORWARD, Failure, Solver, view
from tbcalib.solvers.jit.compiler import address_of
from tbcalib.solvers.jit.processor import LANES
from tbcalib.solvers.task import Reading

WEIGH = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * 3)
"""(count, rows, totals, weights). It adds to each lane's total, and to its weights of the targets. Each row of values
becomes the gradient by them."""
STEP, FLATTEST = 1e-4, 1e-4
"""For the curvature of the added terms, in each value's own scale: the finite difference, and the least allowed."""


@dataclass(frozen=True)
class Added:
    """`weigh` gives the log density of the added terms and its gradient, for rows of values. `names` and `standard`
    are those of all the parameters. The user's `own` come last, and their priors are among the added terms."""

    readings: tuple[Reading, ...]
    names: tuple[str, ...]
    standard: StandardMap
    own: int
    weigh: Callable[[Array], Sequence[Array]]


class ExtendedLikelihood(Likelihood):
    def __init__(self, problem: Problem, added: Added) -> None:
        super().__init__(problem.targets, problem.errors)
        self._added = added
        self._lock = threading.Lock()  # A PyTensor function takes one caller at a time.
        self._targets = len(problem.targets)
        self._readings = self._targets + len(added.readings)
        self._size = self._readings + len(added.names)
        self._scales = added.standard.slope(np.zeros(len(added.names)))

    def _weigh(self, rows: Array) -> tuple[Array, Array]:
        """The density gives every coordinate a standard normal prior, which is taken back from the user's own."""
        added = self._added
        with self._lock, np.errstate(all="ignore"):
            heights, gradients = added.weigh(rows)
        # An output that is zero in a year has no slope there. PyTensor may give 0 / 0 for it, though it is not read.
        readings = slice(self._targets, self._readings)
        gradients[:, readings][np.isnan(gradients[:, readings]) & ~(np.abs(rows[:, readings]) > 0)] = 0
        if added.own:
            centre, scale = added.standard.a[-added.own :], added.standard.b[-added.own :]
            z = (rows[:, -added.own :] - centre) / scale
            heights = heights + (z**2).sum(axis=1) / 2
            gradients[:, -added.own :] += z / scale
        return heights, gradients

    def log_density(self, values: Array) -> Any:
        heights = self._weigh(values.reshape(-1, self._size))[0].reshape(values.shape[:-1])
        return super().log_density(values[..., : self._targets]) + heights

    def pull(self, values: Array) -> Array:
        found = -self._weigh(values[None])[1][0]
        found[: self._targets] += np.matmul(*super().residuals(values[: self._targets]))
        return np.asarray(found)

    def residuals(self, values: Array) -> tuple[Array, Array]:
        """Those of the added terms are made up, so as to give their gradient exactly and their curvature roughly."""
        r, slope = super().residuals(values[: self._targets])
        further, root = np.zeros(self._size), np.zeros((self._size, self._size))
        gradient = self._weigh(values[None])[1][0]
        if not np.isfinite(gradient).all():
            root += np.nan
        elif len(used := np.flatnonzero(gradient)):
            scales = np.append(np.abs(values[: self._readings]), self._scales)[used]
            scales[scales == 0] = 1
            moved = np.tile(values, (len(used), 1))
            moved[np.arange(len(used)), used] += STEP * scales
            curvature = np.nan_to_num((gradient - self._weigh(moved)[1])[:, used] * scales / STEP, posinf=0, neginf=0)
            strengths, axes = np.linalg.eigh((curvature + curvature.T) / 2)
            roots = np.sqrt(np.maximum(strengths, FLATTEST))
            root[np.ix_(used, used)] = (axes * roots) @ axes.T / scales
            further[used] = -(axes / roots) @ axes.T @ (gradient[used] * scales)
        return np.append(r, further), np.vstack([np.pad(slope, ((0, 0), (0, self._size - self._targets))), root])

    @cached_property
    def _callback(self) -> Any:
        # An exception cannot cross into C. The totals are NaN meanwhile, so that one reads as a failure.
        def weigh(count: int, rows: int, totals: int, weights: int) -> None:
            values, total = view(rows, count * self._size).reshape(count, -1), view(totals, count)
            before = total.copy()
            total[:] = np.nan
            heights, values[:] = self._weigh(values)
            view(weights, self._targets * LANES).reshape(-1, LANES)[:, :count] += values[:, : self._targets].T
            total[:] = before + heights

        return WEIGH(weigh)

    @property
    def address(self) -> int:
        return address_of(self._callback)


class WithParameters(Solver):
    """Gives the readings of the `inner` solver, and then all of so many parameters. The first are its task's."""

    def __init__(self, inner: Solver, parameters: int) -> None:
        self.inner = inner
        self.name, self.task = inner.name, inner.task
        self.tape_size, self.batch_size = inner.tape_size, inner.batch_size
        self._parameters, self._free = parameters, len(inner.task.free)

    @property
    def size(self) -> int:
        return self.inner.size + self._parameters

    @property
    def effort(self) -> int:
        return self.inner.effort

    @property
    def gradients(self) -> int:  # type: ignore[override]
        return self.inner.gradients

    @property
    def last_failure(self) -> Failure | None:
        return self.inner.last_failure

    def _joined(self, weights: Array, through_readings: Array) -> Array:
        gradients = weights[:, self.inner.size :].copy()
        gradients[:, : self._free] += through_readings
        return gradients

    def forward(self, theta: Array) -> tuple[Array, Array]:
        values, tape = self.inner.forward(theta[: self._free])
        return np.append(values, theta), tape

    def values_at(self, thetas: Array) -> Array:
        return np.hstack([self.inner.values_at(thetas[:, : self._free]), thetas])

    def backward(self, theta: Array, tape: Array, weights: Array) -> Array:
        return np.asarray(self.gradients_of(theta, tape, weights[None])[0])

    def gradients_of(self, theta: Array, tape: Array, weights: Array) -> Array:
        through = np.zeros((len(weights), self._free))
        if (solved := weights[:, : self.inner.size].any(axis=1)).any():
            through[solved] = self.inner.gradients_of(theta[: self._free], tape, weights[solved, : self.inner.size])
        return self._joined(weights, through)

    def jacobian(self, theta: Array) -> tuple[Array, Array]:
        """A share of nobody has no slope, so that it spoils no sum in which it has no weight."""
        values, slopes = super().jacobian(theta)
        slopes[
            np.flatnonzero([x.optional and np.isnan(y) for x, y in zip(self.task.readings, values, strict=False)])
        ] = 0
        return values, slopes

    def gradients_at(self, thetas: Array, weigh: Callable[[Array], Array]) -> tuple[Array, Array]:
        weights: list[Array] = []

        def weigh_readings(readings: Array) -> Array:
            weights.append(weigh(np.append(readings, thetas[len(weights)])))
            return weights[-1][: self.inner.size]

        values, through = self.inner.gradients_at(thetas[:, : self._free], weigh_readings)
        return np.hstack([values, thetas]), self._joined(np.array(weights), through)

    @cached_property
    def _callbacks(self) -> tuple[Any, Any]:
        inner_forward, inner_backward, context = self.inner.addresses
        solve, differentiate = FORWARD(inner_forward), BACKWARD(inner_backward)

        def rows(address: int, count: int, length: int) -> Array:
            return view(address, count * length).reshape(count, length)

        def forward(_: int, count: int, theta: int, values: int, tape: int) -> None:
            thetas = rows(theta, count, self._parameters)
            free, readings = thetas[:, : self._free].copy(), np.empty((count, self.inner.size))
            solve(context, count, free.ctypes.data, readings.ctypes.data, tape)
            rows(values, count, self.size)[:] = np.hstack([readings, thetas])

        def backward(_: int, count: int, theta: int, tape: int, weights: int, gradient: int) -> None:
            free, given = rows(theta, count, self._parameters)[:, : self._free].copy(), rows(weights, count, self.size)
            of_readings, through = given[:, : self.inner.size].copy(), np.empty_like(free)
            differentiate(context, count, free.ctypes.data, tape, of_readings.ctypes.data, through.ctypes.data)
            rows(gradient, count, self._parameters)[:] = self._joined(given, through)

        return FORWARD(forward), BACKWARD(backward)

    @property
    def addresses(self) -> tuple[int, int, int]:
        return address_of(self._callbacks[0]), address_of(self._callbacks[1]), 0
