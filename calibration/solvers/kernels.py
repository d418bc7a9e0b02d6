"""The small functions of one model that the grid solver's driver calls."""

from dataclasses import dataclass
from typing import Any

import casadi as ca

from tbcalib.solvers.lowering import Lowered, column
from tbcalib.solvers.scheme import STAGES
from tbcalib.solvers.sparse_lu import factorise


@dataclass(frozen=True)
class Kernels:
    """CasADi functions by name; the outputs of those named `*_vjp` are added to what is there.

    `push` and `pull` are the rows and columns of the nonzeros of d(derivatives)/d(pools) and d(pools)/d(states).
    """

    functions: dict[str, Any]
    lu_size: int
    push: tuple[list[int], list[int]]
    pull: tuple[list[int], list[int]]


def _reverse(value: Any, variables: list[Any]) -> list[Any]:
    gradient = ca.densify(ca.gradient(value, ca.vertcat(*variables)))
    offsets = [sum(variable.numel() for variable in variables[:k]) for k in range(len(variables) + 1)]
    return list(ca.vertsplit(gradient, offsets))


def build_kernels(low: Lowered) -> Kernels:
    x, z, p, u, n = low.x, low.z, low.p, low.u, low.n
    size = low.frozen.numel()
    weights, start_weights = ca.SX.sym("w", size), ca.SX.sym("w", n)
    parts = {
        "rhs": ([x, p, u], [low.rhs]),
        "rhs_vjp": ([x, p, u, weights], _reverse(ca.dot(weights, low.rhs), [x, p, u])),
        "pools": ([x, p, u], [low.pools]),
        "start": ([x, p, u], [low.initial]),
        "start_vjp": ([x, p, u, start_weights], _reverse(ca.dot(start_weights, low.initial), [x, p, u])),
    }
    lu_size = 0
    push, pull = ca.SX(0, 0), ca.SX(0, 0)
    if low.system.stiff or low.system.guess is not None:
        # Infection stays in the matrix. Without it the factors are a quarter smaller, but long steps blow up
        # where the force of infection is high.
        flow_matrix = ca.jacobian(low.frozen, x)
        rows, columns = flow_matrix.sparsity().get_triplet()
        rates = ca.cse(column(flow_matrix.nonzeros()))
        diagonal = ca.SX.sym("s", 2)
        matrix = {(k, k): diagonal[int(k >= n)] for k in range(size)}
        for i, j, rate in zip(rows, columns, ca.vertsplit(rates), strict=True):
            matrix[i, j] = matrix.get((i, j), 0) - rate
        factors = factorise(matrix, size)
        lu_size = len(factors.entries)
        lu = ca.SX.sym("lu", lu_size)
        parts["factor"] = ([x, z, p, u, diagonal], [column(list(factors.entries.values()))])
        for name in ("solve", "solve_transposed"):
            solution = factors.solve(ca.vertsplit(weights), ca.vertsplit(lu), transposed=name != "solve")
            parts[name] = ([lu, weights], [column(solution)])
    if low.system.stiff:
        stages, adjoints = ca.SX.sym("k", size, STAGES), ca.SX.sym("r", size, STAGES)
        products = ca.sum2(adjoints[rows, :] * stages[columns, :])
        paired = ca.dot(products, ca.cse(ca.substitute(rates, z, low.pools)))
        parts["matrix_vjp"] = ([x, p, u, stages, adjoints], _reverse(paired, [x, p, u]))
    if low.system.guess is not None:
        push, pull = ca.jacobian(low.frozen[:n], z), ca.jacobian(low.pools, x)
        parts["guess"] = ([p, u], [low.guess])
        parts["inflow"] = ([z, p, u], [ca.densify(ca.substitute(low.frozen[:n], x, ca.SX.zeros(n)))])
        parts["coupling"] = ([x, z, p, u], [column(push.nonzeros()), column(pull.nonzeros())])
    functions = {name: ca.Function(name, *signature, {"cse": True}) for name, signature in parts.items()}
    return Kernels(functions, lu_size, push.sparsity().get_triplet(), pull.sparsity().get_triplet())
