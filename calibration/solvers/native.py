"""CVODES called directly, on the model's compiled kernels: about ten times faster than through CasADi."""

import ctypes
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from tbcalib.arrays import Array
from tbcalib.models import System
from tbcalib.progress import Progress
from tbcalib.solvers import engine
from tbcalib.solvers.base import FailedSolve
from tbcalib.solvers.compiled import spread
from tbcalib.solvers.drivers import cvodes
from tbcalib.solvers.engine import Engine, Segment
from tbcalib.solvers.jit.compiler import Packed, address_of, library_of, vectors
from tbcalib.solvers.jit.language import Routine


@cache
def cvodes_functions() -> Packed | None:
    """The addresses of the functions that the driver calls; or None, if CasADi's wheel does not expose them.

    One of them, CVSpgmr, is gone from SUNDIALS 3 on. A CasADi with a newer SUNDIALS is therefore passed over here,
    and not called with the wrong arguments. So is one for Windows, where a `long` is not the driver's. That is
    settled first: its wheel has a static archive of the same name, and loading that can raise a dialog box.
    """
    if ctypes.sizeof(ctypes.c_long) != 8:
        return None
    for path in sorted(Path(casadi.__file__).parent.glob("libcasadi_integrator_cvodes.*")):
        try:
            library = ctypes.CDLL(str(path))
            found = {name: address_of(getattr(library, name)) for name in cvodes.API.fields}
        except (OSError, AttributeError):
            continue
        return Packed(cvodes.API, **found)
    return None


def say_if_slow(progress: Progress) -> None:
    if not cvodes_functions():
        progress.say(
            "Notice: CVODES runs through CasADi's own interface here, 4 to 18 times slower than elsewhere. That "
            "slows the checks against it, and --solver cvodes."
        )


class NativeEngine(Engine):
    """It needs `cvodes_functions`."""

    def __init__(self, system: System, tolerance: float, free: Collection[str] | None = None) -> None:
        super().__init__(system, tolerance, free)
        self._library = library_of(cvodes.segment, cvodes.segment_backward)

    def _run(self, routine: Routine, segment: Segment, p: Array, powers: Array, state: Array, *more: Any) -> int:
        size, tolerance, loose = np.abs(state).sum(), self.tolerance, self.tolerance * engine.ADJOINT_LOOSENING
        absolute = tolerance * engine.ABSOLUTE_SHARE * size
        longest, most = self._step_limits(segment)
        settings = np.array([segment.length, longest, tolerance, absolute, most, loose, loose / size, 100 * loose])
        given = (settings, self._constants(p), powers, state, vectors(self.model.spare_size), len(segment.outputs))
        return int(self._library.run(routine, cvodes_functions(), self.model.record, *given, segment.outputs, *more))

    def advance(self, segment: Segment, p: Array, powers: Array, state: Array, totals: Array) -> tuple[Array, Array]:
        last, running, clock = state.copy(), totals[None].repeat(len(segment.outputs) + 1, axis=0), np.zeros(1)
        if (flag := self._run(cvodes.segment, segment, p, powers, last, running, clock)) < 0:
            raise FailedSolve(_explain(flag), segment.start + clock[0] * segment.length)
        return last, running

    def advance_backward(
        self, segment: Segment, p: Array, powers: Array, state: Array, state_bar: Array, weights: Array
    ) -> tuple[Array, Array, Array]:
        first_bar, bar = state_bar.copy(), np.zeros((constants := self.model.sizes.nc) + powers.size)
        if (flag := self._run(cvodes.segment_backward, segment, p, powers, state, weights, first_bar, bar)) < 0:
            raise FailedSolve(f"{_explain(flag)} in the adjoint pass", segment.start)
        return first_bar, self._parameters_bar(p, spread(bar[:constants])), bar[constants:].reshape(powers.shape)


def _explain(flag: int) -> str:
    return engine.explain(engine.FLAGS.get(flag, f"flag {flag}"))
