"""The grid solver: fixed steps and their exact gradient."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from tbcalib.arrays import Array
from tbcalib.solvers import base
from tbcalib.solvers.base import Failure, Solver
from tbcalib.solvers.compiled import CompiledModel, drivers, spread
from tbcalib.solvers.drivers import readings
from tbcalib.solvers.integration import start_map
from tbcalib.solvers.jit.compiler import Packed
from tbcalib.solvers.jit.processor import LANES
from tbcalib.solvers.plan import Plan, plan
from tbcalib.solvers.scheme import STAGES, Refinement
from tbcalib.solvers.task import Task

_REASONS = {
    readings.NO_EQUILIBRIUM: base.NO_EQUILIBRIUM,
    readings.NOT_FINITE: base.NOT_FINITE,
    readings.NOT_POSITIVE: base.NOT_POSITIVE,
}


def _checked(array: Array, *shape: int) -> Array:
    array = np.ascontiguousarray(array, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(f"The solver takes an array of shape {shape} here, not {array.shape}.")
    return array


def _blocks(layout: Plan, per_step: int) -> dict[str, Any]:
    """The anchors, the start's numbers and each step's, as the driver takes them. In a block, terms that share a row
    or a column are set apart, since each would wait for the sum before it."""
    count = layout.anchors.shape[0]
    terms = sparse.vstack(
        [sparse.hstack([layout.anchors, sparse.coo_array((count, count))]), layout.matrix], format="coo"
    )
    firsts = np.append([0, count], terms.shape[0] - per_step * np.arange(len(layout.times) - 1, -1, -1))
    blocks = np.searchsorted(firsts, terms.row, side="right") - 1
    order = np.lexsort((terms.row, terms.col - terms.row, blocks))
    return {
        "offset": np.append(np.zeros(count), layout.offset),
        "term_row": (terms.row - firsts[blocks])[order],
        "term_column": terms.col[order],
        "term_weight": terms.data[order],
        "first_row": firsts,
        "first_term": np.searchsorted(blocks[order], np.arange(len(firsts))),
    }


class GridSolver(Solver):
    """The arguments are those of `plan`, and the pools of an equilibrium that is `near`."""

    name = "grid"
    batch_size = LANES

    def __init__(
        self,
        task: Task,
        refinement: Refinement = 1,
        correction: Sequence[float] | None = None,
        near: Array | None = None,
    ) -> None:
        self.task, self._settings = task, (refinement, correction, near)
        self._model, layout = CompiledModel(task.lean.system, task.free, near), plan(task.lean, refinement, correction)
        self._failed_theta, self._steps = np.zeros(len(task.free)), len(layout.times) - 1
        sizes = {"n_free": len(task.free), "n_anchors": layout.anchors.shape[0], "n_steps": self._steps}
        arrays = {name: getattr(layout, name) for name in ("times", "scales", "readings")}
        arrays |= _blocks(layout, (STAGES + 1) * self._model.sizes.nv)
        arrays["optional"] = [reading.optional for reading in task.readings]
        counts = sizes | {"n_readings": len(task.readings)}
        self._context = Packed(
            readings.CONTEXT, model=self._model.record, failed_theta=self._failed_theta, **counts, **arrays
        )
        self._address = self._context.address
        self._forward = base.FORWARD(drivers().address(readings.forward.name))
        self._backward = base.BACKWARD(drivers().address(readings.backward.name))
        held = sum(readings.Tape.sizes(SimpleNamespace(**sizes), self._model.sizes))
        self.tape_size = 8 + LANES * (held + self._model.spare_size)

    def __reduce__(self) -> tuple[Any, ...]:
        return GridSolver, (self.task, *self._settings)

    @property
    def effort(self) -> int:
        n = self._model.sizes
        return int(self._steps * ((STAGES + 1) * (n.nx + n.nv + len(self.task.system.tallies)) + n.stiff * n.nlu))

    @property
    def gradients(self) -> int:  # type: ignore[override]
        return int(self._context.field("gradients")[0])

    @property
    def failures(self) -> int:  # type: ignore[override]
        return int(self._context.field("failures")[0])

    @property
    def last_failure(self) -> Failure | None:
        if not (reason := self._context.field("reason")[0]):
            return None
        values = dict(zip(self.task.free, self._failed_theta.tolist(), strict=True))
        return Failure(_REASONS[reason], float(self._context.field("time")[0]), values)

    @property
    def addresses(self) -> tuple[int, int, int]:
        return drivers().address(readings.forward.name), drivers().address(readings.backward.name), self._address

    def _solve(self, thetas: Array) -> tuple[Array, Array]:
        thetas = _checked(thetas, len(thetas), len(self.task.free))
        values, tape = np.empty((len(thetas), len(self.task.readings))), np.empty(self.tape_size)
        for first in range(0, len(thetas), self.batch_size):
            rows = thetas[first : first + self.batch_size]
            self._forward(self._address, len(rows), rows.ctypes.data, values[first:].ctypes.data, tape.ctypes.data)
        return values, tape

    def forward(self, theta: Array) -> tuple[Array, Array]:
        values, tape = self._solve(np.asarray(theta)[None])
        return values[0], tape

    def pools(self, theta: Array) -> Array | None:
        """Those of the equilibrium, if the model starts from one and it is found."""
        model, (to_p, offset, to_u), full = self._model, start_map(self.task.lean.system), self.task.complete(theta)
        kept = model.begin(model.constants(spread(to_p @ full)), spread(offset + to_u @ full))[1]
        return kept[1 : 1 + model.sizes.nz, 0].copy() if model.sizes.settles and kept[0, 0] else None

    def values_at(self, thetas: Array) -> Array:
        return self._solve(thetas)[0]

    def backward(self, theta: Array, tape: Array, weights: Array) -> Array:
        return np.asarray(self.gradients_of(theta, tape, np.asarray(weights)[None])[0])

    def gradients_at(self, thetas: Array, weigh: Callable[[Array], Array]) -> tuple[Array, Array]:
        values, tape = self._solve(thetas)
        return values, self.gradients_of(thetas, tape, np.array([weigh(row) for row in values]))

    def gradients_of(self, theta: Array, tape: Array, weights: Array) -> Array:
        tape, weights = _checked(tape, self.tape_size), _checked(weights, len(weights), len(self.task.readings))
        found = np.empty((len(weights), len(self.task.free)))
        for first in range(0, len(weights), self.batch_size):
            rows = weights[first : first + self.batch_size]
            self._backward(
                self._address, len(rows), None, tape.ctypes.data, rows.ctypes.data, found[first:].ctypes.data
            )
        return found
