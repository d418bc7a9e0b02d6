"""The grid solver's scheme in CasADi's interpreter, for machines without a C compiler."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from tbcalib.solvers.base import PythonSolver
from tbcalib.solvers.equilibrium import Start
from tbcalib.solvers.kernels import build_kernels
from tbcalib.solvers.lowering import Lowered, lower
from tbcalib.solvers.scheme import RK4, ROS34PW2, STAGES, plan
from tbcalib.solvers.task import Array, Task


def _step(low: Lowered) -> Any:
    kernel, n, x, p = build_kernels(low).functions, low.n, low.x, low.p
    stiff = low.system.stiff
    scheme = ROS34PW2 if stiff else RK4
    h, u = ca.SX.sym("h"), ca.SX.sym("u", low.u.numel(), STAGES + 1)
    if stiff:
        middle = u[:, STAGES]
        lu = kernel["factor"](x, kernel["pools"](x, p, middle), p, middle, ca.repmat(1 / (scheme.gamma * h), 2))
    stages: list[Any] = []
    for i in range(STAGES):
        point = x + sum(scheme.a[i, j] * k[:n] for j, k in enumerate(stages))
        right = kernel["rhs"](point, p, u[:, i]) + sum(scheme.c[i, j] / h * k for j, k in enumerate(stages))
        stages.append(kernel["solve"](lu, right) if stiff else h * right)
    change: Any = sum(weight * k for weight, k in zip(scheme.m, stages, strict=True))
    return ca.Function("step", [x, h, p, ca.vec(u)], [x + change[:n], change[n:]], {"cse": True})


def _ratios(added: Any, readings: Any, scales: Array) -> Any:
    """The readings, from a matrix of what each interval adds to each tally."""
    return ca.vertcat(
        *(
            scale * ca.sum2(added[above, first:last]) / ca.sum2(added[below, first:last])
            for (first, last, above, below), scale in zip(readings.tolist(), scales, strict=True)
        )
    )


class InterpretedGridSolver(PythonSolver):
    name = "grid"

    def __init__(self, task: Task, refinement: int = 1, correction: Sequence[float] | None = None) -> None:
        low, layout = lower(task.system), plan(task, refinement, correction)
        self._settings, self._start = (refinement, correction), Start(low)
        super().__init__(task, self._start.size)
        self._layout, self._cuts = layout, (low.p.numel(), low.p.numel() + low.u.numel())
        numbers, pools = ca.MX.sym("numbers", len(layout.offset)), ca.MX.sym("z", self._start.size)
        p, first, inputs = ca.vertsplit(numbers, [0, *self._cuts, len(layout.offset)])
        lengths = np.diff(layout.times)[None, :]
        march = _step(low).mapaccum(lengths.size)
        _, added = march(self._start.state(pools, p, first), lengths, p, ca.reshape(inputs, -1, lengths.size))
        values, weights = _ratios(added, layout.readings, layout.scales), ca.MX.sym("w", len(task.readings))
        self._values = ca.Function("values", [numbers, pools], [values])
        self._gradient = ca.Function("vjp", [numbers, pools, weights], [ca.jtimes(values, numbers, weights, True)])

    def __reduce__(self) -> tuple[Any, ...]:
        return InterpretedGridSolver, (self.task, *self._settings)

    def _solve(self, theta: Array) -> tuple[Array, Array]:
        numbers = self._layout.offset + self._layout.matrix @ theta
        pools = self._start.pools(*np.split(numbers, self._cuts)[:2])
        return self._values(numbers, pools).full().ravel(), pools

    def _differentiate(self, theta: Array, kept: Array, weights: Array) -> Array:
        numbers = self._layout.offset + self._layout.matrix @ theta
        gradient: Array = self._gradient(numbers, kept, weights).full().ravel() @ self._layout.matrix
        return gradient
