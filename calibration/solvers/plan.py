"""A task laid out on a grid of times, with the model's numbers as sparse sums of the free coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import BSpline

from tbcalib.arrays import Array
from tbcalib.solvers.lowering import parameter_map
from tbcalib.solvers.scheme import RK4, ROS34PW2, Refinement, step_times
from tbcalib.solvers.task import NUDGE, Task

ROUNDING = 1e-12


@dataclass(frozen=True)
class Plan:
    """The model's numbers are `offset + matrix @ (theta, anchors @ theta)`: its parameters, its inputs just before
    the start, and for each step its inputs at the four stages and at the middle, where the Jacobian is taken.

    Each row of `readings` is a first step, a last step plus one, and a numerator's and a denominator's tally.
    """

    times: Array
    offset: Array
    anchors: Any
    matrix: Any
    readings: NDArray[np.int64]
    scales: Array


def _as_spline(basis: Array, moments: Array, breaks: Sequence[float]) -> tuple[Any, Array] | None:
    """Two factors of a curve's `basis`, if they have fewer terms. A random curve depends on all its earlier
    coefficients, but as a spline on only the two or three at its nearest knots."""
    first, last = moments.min(), moments.max()
    inner = [time for time in sorted(set(breaks)) if first < time < last]
    for degree in (degree for degree in (1, 2) if np.count_nonzero(basis) > (degree + 1) * len(moments)):
        design = BSpline.design_matrix(moments, [*[first] * (degree + 1), *inner, *[last] * (degree + 1)], degree)
        anchors = np.linalg.lstsq((design.T @ design).toarray(), design.T @ basis, rcond=None)[0]
        anchors[np.abs(anchors) < ROUNDING * np.abs(basis).max()] = 0
        if np.abs(design @ anchors - basis).max() <= 10 * ROUNDING * np.abs(basis).max():
            return design, anchors
    return None


def _inputs(task: Task, moments: Array) -> tuple[Array, Any, Any]:
    """The `offset`, `anchors` and `matrix` of (t, *inputs) at each of the moments."""
    inputs, column = task.system.inputs, {name: k for k, name in enumerate(task.free)}
    offset = np.column_stack([moments, np.zeros((len(moments), len(inputs)))])
    anchors, terms = np.zeros((0, len(task.free))), [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
    for k, item in enumerate(inputs, start=1):
        names, (level, basis) = item.curve.coefficients, item.curve.basis(moments)
        offset[:, k] = level + basis @ [0.0 if name in column else task.fixed[name] for name in names]
        weights = basis[:, [name in column for name in names]]
        columns = np.array([column[name] for name in names if name in column], dtype=int)
        if factors := _as_spline(weights, moments, item.curve.breaks):
            added = factors[1] @ np.eye(len(column))[columns]
            weights, columns = factors[0], len(column) + len(anchors) + np.arange(len(added))
            anchors = np.vstack([anchors, added])
        found = sparse.coo_array(weights)
        terms.append((found.data, found.row * offset.shape[1] + k, columns[found.col]))
    data, rows, columns = map(np.concatenate, zip(*terms, strict=True))
    matrix = sparse.coo_array((data, (rows, columns)), shape=(offset.size, len(task.free) + len(anchors)))
    return offset.ravel(), sparse.coo_array(anchors), matrix


def plan(task: Task, refinement: Refinement, correction: Sequence[float] | None = None) -> Plan:
    """Each reading is multiplied by its `correction`."""
    system = task.system
    times = step_times(task, refinement)
    nodes = np.append((ROS34PW2 if system.stiff else RK4).nodes, 0.5)
    start, end = times[:-1, None], times[1:, None]
    moments = np.clip(start + nodes * (end - start), start + NUDGE, end - NUDGE)
    offset, anchors, matrix = _inputs(task, np.append(system.start - NUDGE, moments))
    chosen = parameter_map(system)
    parameters = sparse.coo_array(np.pad(chosen[:, task.free_index], ((0, 0), (0, anchors.shape[0]))))
    rows = [(*np.searchsorted(times, [r.start, r.end]), *system.tallies_of[r.output]) for r in task.readings]
    return Plan(
        times=times,
        offset=np.append(chosen @ task.base, offset),
        anchors=anchors,
        matrix=sparse.vstack([parameters, matrix], format="coo"),
        readings=np.array(rows, dtype=np.int64),
        scales=np.array([system.output(reading.output).scale for reading in task.readings]) * (correction or 1.0),
    )
