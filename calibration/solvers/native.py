"""CVODES called from C on the model's compiled kernels: about ten times faster than through CasADi."""

import ctypes
import re
from functools import cache
from pathlib import Path

import casadi
import numpy as np

from tbcalib.models import System
from tbcalib.solvers import engine
from tbcalib.solvers.base import NO_EQUILIBRIUM, FailedSolve, address_of
from tbcalib.solvers.compiler import CannotCompile
from tbcalib.solvers.engine import Engine, Segment
from tbcalib.solvers.library import load_library, own_source
from tbcalib.solvers.task import Array

_POINTER, _COUNT, _NUMBER = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double


@cache
def _cvodes_functions() -> dict[str, int]:
    """The addresses of the functions that c/cvodes.c declares.

    One of them, CVSpgmr, is gone from SUNDIALS 3 on. A CasADi with a newer SUNDIALS is therefore refused here,
    and not called with the wrong arguments.
    """
    names = re.findall(r"^API\([^,]+, (\w+)", own_source("c/cvodes.c"), re.M)
    for path in sorted(Path(casadi.__file__).parent.glob("libcasadi_integrator_cvodes.*")):
        try:
            library = ctypes.CDLL(str(path))
            return {name: address_of(getattr(library, name)) for name in names}
        except (OSError, AttributeError):
            continue
    raise CannotCompile("this build of CasADi does not expose its CVODES")


class NativeEngine(Engine):
    """Raises `CannotCompile` where it cannot be used."""

    def __init__(self, system: System, tolerance: float) -> None:
        self.tolerance, self._start, self._n = tolerance, system.start, len(system.states)
        functions, library = _cvodes_functions(), load_library(system, "cvodes")
        for name, address in functions.items():
            _POINTER.in_dll(library, f"api_{name}").value = address
        self._pools = ctypes.c_int.in_dll(library, "tb_pool_count").value
        common = (*[_POINTER] * 3, _COUNT)
        self._initial = ctypes.CFUNCTYPE(ctypes.c_int, *[_POINTER] * 4)(("tb_initial", library))
        self._initial_backward = ctypes.CFUNCTYPE(ctypes.c_int, *[_POINTER] * 6)(("tb_initial_backward", library))
        self._segment = ctypes.CFUNCTYPE(ctypes.c_int, *common, *[_POINTER] * 4)(("tb_segment", library))
        backward = ctypes.CFUNCTYPE(ctypes.c_int, *common, *[_POINTER] * 5, *[_NUMBER] * 3)
        self._segment_backward = backward(("tb_segment_backward", library))

    def initial(self, p: Array, u: Array) -> tuple[Array, Array]:
        state, kept = np.empty(self._n), np.empty(self._pools + self._n)
        if not self._initial(*_pointers(p, u, kept, state)):
            raise FailedSolve(NO_EQUILIBRIUM, self._start)
        return state, kept

    def initial_backward(self, p: Array, u: Array, kept: Array, state_bar: Array) -> tuple[Array, Array]:
        p_bar, u_bar = np.zeros(len(p)), np.zeros(len(u))
        if not self._initial_backward(*_pointers(p, u, kept, state_bar, p_bar, u_bar)):
            raise MemoryError
        return p_bar, u_bar

    def _settings(self, segment: Segment, state: Array) -> Array:
        absolute = self.tolerance * engine.ABSOLUTE_SHARE * np.abs(state).sum()
        return np.array([segment.length, self.tolerance, absolute, engine.MAX_STEPS])

    def advance(self, segment: Segment, p: Array, powers: Array, state: Array, totals: Array) -> tuple[Array, Array]:
        n, settings = len(segment.outputs), self._settings(segment, state)
        last, running, clock = state.copy(), np.tile(totals, (n + 1, 1)), np.zeros(1)
        flag = self._segment(*_pointers(settings, p, powers), n, *_pointers(segment.outputs, last, running, clock))
        if flag < 0:
            raise FailedSolve(_explain(flag), segment.start + clock[0] * segment.length)
        return last, running

    def advance_backward(
        self, segment: Segment, p: Array, powers: Array, state: Array, state_bar: Array, weights: Array
    ) -> tuple[Array, Array, Array]:
        settings, first_bar, bar = (self._settings(segment, state), state_bar.copy(), np.empty(len(p) + powers.size))
        tolerance = self.tolerance * engine.ADJOINT_LOOSENING
        flag = self._segment_backward(
            *_pointers(settings, p, powers),
            len(segment.outputs),
            *_pointers(segment.outputs, state, weights, first_bar, bar),
            *(tolerance, tolerance / np.abs(state).sum(), tolerance * 100),
        )
        if flag < 0:
            raise FailedSolve(f"{_explain(flag)} in the adjoint pass", segment.start)
        return first_bar, bar[: len(p)], bar[len(p) :].reshape(powers.shape)


def _explain(flag: int) -> str:
    return engine.explain(engine.FLAGS.get(flag, f"flag {flag}"))


def _pointers(*arrays: Array) -> list[int]:
    if not all(array.flags.c_contiguous and array.dtype == np.float64 for array in arrays):
        raise ValueError("C takes contiguous arrays of float64.")
    return [array.ctypes.data for array in arrays]
