"""The initial state, for the solvers that run in CasADi. c/equilibrium.c has the same search in C."""

from typing import Any

import casadi as ca
import numpy as np

from tbcalib.solvers.base import NO_EQUILIBRIUM, FailedSolve
from tbcalib.solvers.lowering import Lowered
from tbcalib.solvers.task import Array

MAX_ITERATIONS = 60
QUIET = {"error_on_fail": False}


def flat(matrix: Any) -> Array:
    """A dense CasADi column as an array, several times sooner than by its own `full`."""
    return np.array(matrix.nonzeros() if matrix.is_dense() else matrix.full().ravel())


class Start:
    """`state(z, p, u)` is the initial state, given the equilibrium's pools `z` from `pools(p, u)`.

    `state` takes one more Newton step from `z`. That leaves the value as it is, and makes its derivative
    that of the equilibrium itself.
    """

    def __init__(self, low: Lowered) -> None:
        x, z, n = low.x, low.z, low.n
        self._start_time, self._settles = low.system.start, low.system.guess is not None
        self.size = int(z.numel()) if self._settles else 0

        def function(inputs: list[Any], outputs: list[Any]) -> Any:
            return ca.Function("part", [*inputs, low.p, low.u], outputs, {"cse": True})

        pools, p, u = ca.MX.sym("z", self.size), ca.MX.sym("p", low.p.numel()), ca.MX.sym("u", low.u.numel())
        settled = ca.MX.zeros(n)
        if self._settles:
            change = low.frozen[:n]
            linear = function([z], [-ca.jacobian(change, x), ca.substitute(change, x, ca.SX.zeros(n))])
            coupling = function([x, z], [low.pools, ca.jacobian(change, z), ca.jacobian(low.pools, x)])
            self._guess = function([], [ca.substitute(low.pools, x, low.guess)])
            outflow, inflow = linear(pools, p, u)
            settled = ca.solve(outflow, ca.densify(inflow), "qr", {"eps": 0.0})
            newton = reached = ca.MX(0, 1)
            if self.size:
                reached, push, pull = coupling(settled, pools, p, u)
                response = ca.solve(outflow, ca.densify(push), "qr", {"eps": 0.0})
                matrix = ca.densify(ca.MX.eye(self.size) - pull @ response)
                newton = ca.solve(matrix, reached - pools, "qr", {"eps": 0.0})
                settled = settled + response @ newton
            self._newton = ca.Function("newton", [pools, p, u], [newton, reached], QUIET)
        self.state = ca.Function("state", [pools, p, u], [function([x], [low.initial])(settled, p, u)], QUIET)

    def pools(self, p: Array, u: Array) -> Array:
        if not self.size:
            return np.zeros(0)
        z: Array = flat(self._guess(p, u))
        floor = 1e-13 * np.abs(z) + 1e-16 * np.abs(z).max()
        for _ in range(MAX_ITERATIONS):
            try:
                change, reached = map(flat, self._newton(z, p, u))
            except RuntimeError:
                break
            change[(z == 0) & (reached == 0)] = 0
            if (np.abs(change) <= 1e-8 * np.abs(z) + floor).all():
                return z
            guarded = np.minimum(z + change, 10 * np.maximum(z, reached))
            guarded = np.where(guarded < z / 10, np.where(reached > z, 3 * z, z / 10), guarded)
            z = np.where(z > 0, guarded, z + change)
        raise FailedSolve(NO_EQUILIBRIUM, self._start_time)
