"""CVODES through CasADi's own interface, for machines without a C compiler."""

import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import casadi as ca
import numpy as np

from tbcalib.models import System
from tbcalib.solvers import engine
from tbcalib.solvers.base import FailedSolve
from tbcalib.solvers.engine import Engine, Segment
from tbcalib.solvers.equilibrium import QUIET, Start
from tbcalib.solvers.lowering import lower
from tbcalib.solvers.task import Array


class _Muffled:
    """Standard error, less what threads write from inside a solve: on failure CasADi prints every input."""

    lock = threading.Lock()

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.solving: set[int] = set()

    def write(self, text: str) -> Any:
        return len(text) if threading.get_ident() in self.solving else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def _quietly(time: float) -> Iterator[None]:
    with _Muffled.lock:
        stream: Any = sys.stderr
        sys.stderr = muffled = stream if isinstance(stream, _Muffled) else _Muffled(stream)
        muffled.solving.add(threading.get_ident())
    try:
        yield
    except RuntimeError as error:
        flag = re.search(r"CV_[A-Z_]+", str(error))
        raise FailedSolve(engine.explain(flag[0] if flag else "no flag"), time) from None
    finally:
        with _Muffled.lock:
            muffled.solving.remove(threading.get_ident())
            if not muffled.solving and sys.stderr is muffled:
                sys.stderr = muffled.stream


class PortableEngine(Engine):
    def __init__(self, system: System, tolerance: float) -> None:
        self.tolerance, low = tolerance, lower(system)
        self._start = Start(low)
        self._start_backward = self._start.state.reverse(1)
        n, fixed = low.n, low.p.numel() - len(system.sites)
        # Time runs from 0 to 1, and states are shares of `size`, so that one set of tolerances fits all.
        clock, length, size = ca.SX.sym("clock"), ca.SX.sym("length"), ca.SX.sym("size")
        varying = ca.vertcat(low.u, *ca.vertsplit(low.p)[fixed:])
        powers, share, p = (
            ca.SX.sym("powers", 4, varying.numel()),
            ca.SX.sym("share", n),
            ca.SX.sym("p", low.p.numel()),
        )
        cubic = powers.T @ ca.vertcat(1, clock, clock**2, clock**3)
        rhs = ca.Function("rhs", [low.x, ca.vertcat(*ca.vertsplit(low.p)[:fixed], varying)], [low.rhs])
        change = rhs(share * size, ca.vertcat(*ca.vertsplit(p)[:fixed], cubic)) * (length / size)
        constants = ca.vertcat(length, size, p, ca.vec(powers))
        self._problem = {"t": clock, "x": share, "p": constants, "ode": change[:n], "quad": change[n:]}
        self._options = {
            "reltol": tolerance,
            "abstol": tolerance * engine.ABSOLUTE_SHARE,
            "quad_err_con": True,
            "max_num_steps": engine.MAX_STEPS,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
            "linear_solver": "csparse",
            **QUIET,
        }
        if not system.stiff:
            self._options |= {"linear_multistep_method": "adams", "nonlinear_solver_iteration": "functional"}
        self._made: dict[tuple[tuple[float, ...], bool], Any] = {}
        self._lock = threading.Lock()

    def _function(self, segment: Segment, *, adjoint: bool) -> Any:
        outputs = tuple(np.round(segment.outputs, 12).tolist())
        with self._lock:
            if (outputs, adjoint) not in self._made:
                cvodes = ca.integrator("cvodes", "cvodes", self._problem, 0.0, list(outputs), self._options)
                inputs, results = ["x0", "p"], ["xf", "qf"]
                if adjoint:
                    inputs, results = [*inputs, "adj:xf", "adj:qf"], ["adj:x0", "adj:p"]
                self._made[outputs, adjoint] = cvodes.factory("segment", inputs, results)
            return self._made[outputs, adjoint]

    def initial(self, p: Array, u: Array) -> tuple[Array, Array]:
        pools = self._start.pools(p, u)
        return self._start.state(pools, p, u).full().ravel(), pools

    def initial_backward(self, p: Array, u: Array, kept: Array, state_bar: Array) -> tuple[Array, Array]:
        _, p_bar, u_bar = self._start_backward(kept, p, u, self._start.state(kept, p, u), state_bar)
        return p_bar.full().ravel(), u_bar.full().ravel()

    def advance(self, segment: Segment, p: Array, powers: Array, state: Array, totals: Array) -> tuple[Array, Array]:
        size, function = np.abs(state).sum(), self._function(segment, adjoint=False)
        with _quietly(segment.start):
            shares, added = function(state / size, np.concatenate([[segment.length, size], p, powers.ravel()]))
        return size * shares.full()[:, -1], np.vstack([totals, totals + size * added.full().T])

    def advance_backward(
        self, segment: Segment, p: Array, powers: Array, state: Array, state_bar: Array, weights: Array
    ) -> tuple[Array, Array, Array]:
        size, function = np.abs(state).sum(), self._function(segment, adjoint=True)
        seeds = np.zeros((len(state), len(weights)))
        seeds[:, -1] = state_bar
        running = -np.diff(weights, axis=0, append=0).T
        # The adjoint shares the states' absolute tolerance, and stalls unless it is made as small as they are.
        shrink = engine.ABSOLUTE_SHARE
        constants = np.concatenate([[segment.length, size], p, powers.ravel()])
        with _quietly(segment.start):
            results = function(state / size, constants, shrink * size * seeds, shrink * size * running)
        share_bar, bar = (result.full().ravel() / shrink for result in results)
        return share_bar / size, bar[2 : 2 + len(p)], bar[2 + len(p) :].reshape(powers.shape)
