"""CVODES over a stretch of time, restarted at every break of the inputs and of a scenario.

Between two breaks each input, and each shift that a scenario adds, reaches CVODES as a cubic polynomial.
"""

from collections.abc import Collection, Iterable
from copy import copy
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tbcalib.arrays import Array
from tbcalib.models import System
from tbcalib.solvers.base import NOT_FINITE, FailedSolve
from tbcalib.solvers.engine import RELATIVE_TOLERANCE, Engine, Segment
from tbcalib.solvers.lowering import parameter_map
from tbcalib.solvers.native import NativeEngine, cvodes_functions
from tbcalib.solvers.portable import PortableEngine
from tbcalib.solvers.task import NUDGE, input_map

NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
"""Where in a segment, from 0 to 1, a cubic is sampled. None is on a break."""
TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
_SAME_TIME = 1e-7


def make_engine(system: System, tolerance: float = RELATIVE_TOLERANCE, free: Collection[str] | None = None) -> Engine:
    return (NativeEngine if cvodes_functions() else PortableEngine)(system, tolerance, free)


def start_map(system: System) -> tuple[Array, Array, Array]:
    """`to_p, offset, to_u`: at the start, p is `to_p @ coefficients` and u is `offset + to_u @ coefficients`."""
    offset, to_u = input_map(system, np.array([system.start - NUDGE]))
    return parameter_map(system), offset[0], to_u[0]


@dataclass(frozen=True)
class Solution:
    """A solved trajectory: the state at each edge, and what each interval of `times` adds to each tally."""

    states: list[Array]
    added: Array


class Integration:
    """A solve over `times`. It begins at the system's start unless it is given a state.

    `shifts`, where given, has a row for each of `moments` and a column for each lever site.
    """

    def __init__(self, system: System, engine: Engine, times: Array, breaks: Iterable[float] = ()) -> None:
        self.engine, self.times = engine, times
        edges = [float(times[0])]
        for time in sorted({*system.breaks, *breaks}):
            nearest = float(times[np.abs(times - time).argmin()])
            time = nearest if abs(nearest - time) < _SAME_TIME else time
            if edges[-1] + _SAME_TIME < time < times[-1]:
                edges.append(time)
        self._edges = [*edges, float(times[-1])]
        self._cut()
        self.moments = np.concatenate([s.start + NODES * s.length for s in self.segments])
        self.inputs = input_map(system, self.moments)
        self._parameters, *self._first = start_map(system)
        self._no_shifts = np.zeros((len(self.moments), len(system.sites)))
        self._tallies = len(system.tallies)

    def _cut(self) -> None:
        self.segments, self.intervals = [], []
        for start, end in pairwise(self._edges):
            stops = np.append(self.times[(self.times > start) & (self.times < end)], end)
            self.segments.append(Segment(start, end - start, (stops - start) / (end - start)))
            self.intervals.append(np.searchsorted(self.times, stops) - 1)

    def over(self, times: Array) -> "Integration":
        """The same segments, with other times between the first and the last."""
        found = copy(self)
        found.times = times
        found._cut()
        return found

    def at(self, tolerance: float) -> "Integration":
        found = copy(self)
        found.engine = self.engine.at(tolerance)
        return found

    def powers(self, coefficients: Array, shifts: Array | None) -> Array:
        """By segment, input and power. Here and in `start` there may be a row of coefficients for each draw."""
        (offset, matrix), each = self.inputs, coefficients.shape[:-1]
        inputs = offset + (coefficients @ matrix.reshape(offset.size, -1).T).reshape(*each, *offset.shape)
        sampled = np.concatenate([inputs, self._no_shifts if shifts is None else shifts], axis=-1)
        return np.ascontiguousarray((TO_POWERS @ sampled.reshape(*each, len(self.segments), 4, -1)).swapaxes(-1, -2))

    def start(self, coefficients: Array) -> tuple[Array, Array]:
        """The parameters, and the inputs just before the system's start."""
        return coefficients @ self._parameters.T, self._first[0] + coefficients @ self._first[1].T

    def solve(self, coefficients: Array, state: Array | None = None, shifts: Array | None = None) -> Solution:
        p, first = self.start(coefficients)
        states = [self.engine.initial(p, first)[0] if state is None else state]
        added, totals = np.zeros((len(self.times) - 1, self._tallies)), np.zeros(self._tallies)
        for segment, powers, intervals in zip(
            self.segments, self.powers(coefficients, shifts), self.intervals, strict=True
        ):
            if not np.isfinite(states[-1]).all():
                raise FailedSolve(NOT_FINITE, segment.start)
            last, running = self.engine.advance(segment, p, powers, states[-1], totals)
            added[intervals] += running[1:] - running[:-1]
            totals = running[-1]
            states.append(last)
        return Solution(states, added)

    def gradient(self, coefficients: Array, solution: Solution, weights: Array) -> Array:
        """The gradient of `(weights * solution.added).sum()`, for a solution from the system's start."""
        size = float(np.abs(weights * solution.added).sum()) or 1.0
        (p, first), powers = self.start(coefficients), self.powers(coefficients, None)
        state_bar: Array = np.zeros(len(solution.states[0]))
        p_bar, powers_bar = np.zeros(len(p)), np.zeros(powers.shape)
        for k, segment in reversed(list(enumerate(self.segments))):
            state_bar, added, powers_bar[k] = self.engine.advance_backward(
                segment, p, powers[k], solution.states[k], state_bar, weights[self.intervals[k]] / size
            )
            p_bar += added
        added, first_bar = self.engine.initial_backward(p, first, self.engine.initial(p, first)[1], state_bar)
        sampled_bar = (TO_POWERS.T @ powers_bar.transpose(0, 2, 1)).reshape(len(self.moments), -1)[:, : len(first)]
        through_inputs = np.tensordot(sampled_bar, self.inputs[1], 2) + first_bar @ self._first[1]
        gradient: Array = size * ((p_bar + added) @ self._parameters + through_inputs)
        return gradient
