"""What a solver is asked to compute."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tbcalib.arrays import Array
from tbcalib.models import System

NUDGE = 1e-9
"""How far to one side of a break, in years, an input is read."""


@dataclass(frozen=True)
class Reading:
    """An output over a period. An `optional` one may be zero, or NaN as a share of nobody."""

    output: str
    start: float
    end: float
    optional: bool = False


def input_map(system: System, times: Array) -> tuple[Array, Array]:
    """`offset, matrix`: at each time, (t, *inputs) is `offset + matrix @ coefficients`."""
    column = {name: k for k, name in enumerate(system.coefficients)}
    offset = np.zeros((len(times), 1 + len(system.inputs)))
    matrix = np.zeros((*offset.shape, len(column)))
    offset[:, 0] = times
    for k, item in enumerate(system.inputs, start=1):
        offset[:, k], basis = item.curve.basis(times)
        matrix[:, k, [column[name] for name in item.curve.coefficients]] = basis
    return offset, matrix


@dataclass(frozen=True)
class Task:
    """Readings of a system, as a function of the coefficients in `free`. The others take `fixed` values.

    A solve fails where a reading is not positive, unless that is `optional`.
    """

    system: System
    free: tuple[str, ...]
    fixed: Mapping[str, float]
    readings: tuple[Reading, ...]

    @cached_property
    def free_index(self) -> NDArray[np.int64]:
        return np.array([self.system.coefficients.index(name) for name in self.free], dtype=np.int64)

    @cached_property
    def base(self) -> Array:
        """All of the system's coefficients, with zeros for the free ones."""
        return np.array([0.0 if name in self.free else self.fixed[name] for name in self.system.coefficients])

    @cached_property
    def lean(self) -> "Task":
        """The same task with less to compute: on a system with no levers, and no outputs but those that are read."""
        system, read = self.system, {reading.output for reading in self.readings}
        outputs = tuple(output for output in system.outputs if output.name in read)
        definitions = tuple(replace(item, lever=None) for item in system.definitions)
        return replace(self, system=replace(system, outputs=outputs, definitions=definitions, levers=()))

    @property
    def end(self) -> float:
        return max(reading.end for reading in self.readings)

    @cached_property
    def edges(self) -> list[float]:
        """The model's start, and every time at which a reading begins or ends."""
        return sorted({self.system.start, *(t for reading in self.readings for t in (reading.start, reading.end))})

    def complete(self, theta: Array) -> Array:
        """All of the system's coefficients, given the free ones."""
        full = self.base.copy()
        full[self.free_index] = theta
        return full
