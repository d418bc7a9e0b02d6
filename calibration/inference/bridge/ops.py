"""PyTensor operations around C entry points. Under numba they run without Python's lock.

What they call enters the graph as a value, its handle. Cached code therefore holds no equations and no
addresses: one copy serves every model, and cannot go stale when a model is edited.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from llvmlite import ir
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import basic

from tbcalib.solvers.base import BACKWARD, FORWARD, Solver

# Without a compiler PyTensor 2 falls back on Python, which cannot add up a model of over 32 terms.
if not pytensor.config.cxx and pytensor.config.mode == "Mode":
    pytensor.config.mode = "NUMBA"
    warnings.filterwarnings("ignore", "Loop fusion failed")


def handle_of(solver: Solver) -> Any:
    """The solver's entry points, context and sizes. Valid for as long as the solver lives."""
    return np.array([*solver.addresses, len(solver.task.readings), solver.tape_size], dtype=np.int64)


class Handle(Op):  # type: ignore[misc]
    """The handle of the solver that is an `attribute` of the `holder`. It is made anew in each process, so that a model
    can be pickled; and only when it is needed, so that building a model compiles nothing."""

    def __init__(self, holder: object, attribute: str) -> None:
        self.holder = holder
        self.attribute = attribute

    @property
    def solver(self) -> Solver:
        solver: Solver = getattr(self.holder, self.attribute)
        return solver

    def make_node(self) -> Any:
        return Apply(self, [], [pt.lvector()])

    def do_constant_folding(self, fgraph: Any, node: Any) -> bool:
        return False

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        outputs[0][0] = handle_of(self.solver)


class Solve(Op):  # type: ignore[misc]
    """(handle, parameters) to readings. The second output is the tape, which saves the gradient a solve."""

    __props__ = ()

    def make_node(self, handle: Any, theta: Any) -> Any:
        return Apply(self, [handle, pt.as_tensor(theta).astype("float64")], [pt.dvector(), pt.dvector()])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        (forward, _, context, size, tape_size), theta = inputs[0].tolist(), np.ascontiguousarray(inputs[1])
        values, tape = np.empty(size), np.empty(tape_size)
        FORWARD(forward)(context, 1, theta.ctypes.data, values.ctypes.data, tape.ctypes.data)
        outputs[0][0], outputs[1][0] = values, tape

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[False, False], [True, False]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [disconnected_type(), SolveGradient()(*inputs, outputs[1], cotangents[0])]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


class SolveGradient(Op):  # type: ignore[misc]
    __props__ = ()

    def make_node(self, handle: Any, theta: Any, tape: Any, weights: Any) -> Any:
        return Apply(self, [handle, theta, tape, pt.as_tensor(weights).astype("float64")], [theta.type()])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        _, backward, context = inputs[0].tolist()[:3]
        arrays = [*map(np.ascontiguousarray, inputs[1:]), np.empty(len(inputs[1]))]
        BACKWARD(backward)(context, 1, *(array.ctypes.data for array in arrays))
        outputs[0][0] = arrays[-1]


def _call(typing_context: Any, function: Any, words: Any, arrays: Any) -> Any:
    """Call the C function at an address with some integers and the data of some contiguous arrays."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        passed = [builder.inttoptr(builder.extract_value(arguments[1], k), pointer) for k in range(len(words))]
        for k, kind in enumerate(arrays):
            array = context.make_array(kind)(context, builder, builder.extract_value(arguments[2], k))
            passed.append(builder.bitcast(array.data, pointer))
        prototype = ir.FunctionType(ir.VoidType(), [pointer] * len(passed))
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), passed)

    return numba.void(function, words, arrays), generate


call = numba.extending.intrinsic(_call)

_CACHE_VERSION = 2
"""Raise it when a function below changes: PyTensor's cache does not look at their code."""


def _compiled_handle(op: Handle, **_: Any) -> Any:
    numbers = tuple(handle_of(op.solver).tolist())
    return basic.numba_njit(lambda: np.array(numbers))


def _compiled_solve(op: Solve, **_: Any) -> Any:
    def solve(handle: Any, theta: Any) -> Any:
        values, tape = np.empty(handle[3]), np.empty(handle[4])
        call(handle[0], (handle[2], 1), (np.ascontiguousarray(theta), values, tape))
        return values, tape

    return basic.numba_njit(solve), _CACHE_VERSION


def _compiled_gradient(op: SolveGradient, **_: Any) -> Any:
    def solve_gradient(handle: Any, theta: Any, tape: Any, weights: Any) -> Any:
        gradient = np.empty(len(theta))
        call(handle[1], (handle[2], 1), (np.ascontiguousarray(theta), tape, np.ascontiguousarray(weights), gradient))
        return gradient

    return basic.numba_njit(solve_gradient), _CACHE_VERSION


# The first has no cache key: it holds this process's addresses.
basic.numba_funcify.register(Handle, _compiled_handle)
basic.register_funcify_default_op_cache_key(Solve)(_compiled_solve)
basic.register_funcify_default_op_cache_key(SolveGradient)(_compiled_gradient)
