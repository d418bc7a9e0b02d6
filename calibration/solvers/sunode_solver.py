"""The same SymPy equations through sunode's CVODES and its adjoint. sunode is optional, and imported only here."""

import threading
from collections.abc import Collection
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import sympy as sp

from tbcalib.arrays import Array
from tbcalib.errors import InputError
from tbcalib.models import TIME, System
from tbcalib.solvers import engine
from tbcalib.solvers.base import FailedSolve
from tbcalib.solvers.cvodes import CvodesSolver
from tbcalib.solvers.engine import Engine, Segment
from tbcalib.solvers.lowering import equation_parameters
from tbcalib.solvers.task import Task

_CHECKPOINT = 2000


def has_sunode() -> bool:
    return find_spec("sunode") is not None


def require_sunode() -> None:
    if not has_sunode():
        raise InputError(
            "--solver sunode needs the package sunode, which pip cannot install. Use the project's environment.yml, "
            'run `conda install -c conda-forge sunode "sundials<6"`, or use --solver cvodes, which needs nothing more.'
        )


def _without_extremes(expression: sp.Expr) -> sp.Expr:
    """sunode's code generator has no Min or Max."""

    def extreme(sign: int, first: sp.Expr, *rest: sp.Expr) -> sp.Expr:
        second = extreme(sign, *rest) if rest else first
        return (first + second + sign * sp.Abs(first - second)) / 2

    return expression.replace(sp.Max, lambda *a: extreme(1, *a)).replace(sp.Min, lambda *a: extreme(-1, *a))


def _problem(system: System) -> Any:
    """Over one segment, in which the clock runs from 0 to 1. The tallies follow the states.

    It is `varied` by the parameters and by the inputs' cubics, and `given` the length and the other cubics.
    """
    from sunode import SympyProblem

    names = equation_parameters(system)

    def rhs(clock: Any, state: Any, parameters: Any) -> dict[str, Any]:
        length, *rest = parameters.given
        powers = np.reshape([*rest[:4], *parameters.varied[len(names) : -1], *rest[4:]], (-1, 4))
        time, *curves = (a + clock * (b + clock * (c + clock * d)) for a, b, c, d in powers)
        known = dict(zip(map(sp.Symbol, names), parameters.varied, strict=False)) | {TIME: time}
        known |= {sp.Symbol(item.name): curve for item, curve in zip(system.inputs, curves, strict=False)}
        known |= {item.symbol: x for item, x in zip(system.states, state.x, strict=False)}
        shifts = dict(zip((site.name for site in system.sites), curves[len(system.inputs) :], strict=True))
        for item in system.definitions:
            known[sp.Symbol(item.name)] = _without_extremes(item.expression).xreplace(known) + shifts.get(item.name, 0)
        changes = (*system.derivatives().values(), *system.tallies)
        return {"x": [length * _without_extremes(change).xreplace(known) for change in changes]}

    # The last that is varied is spare, since sunode cannot do with none.
    shapes = {"varied": (len(names) + 4 * len(system.inputs) + 1,), "given": (5 + 4 * len(system.sites),)}
    problem = SympyProblem(shapes, {"x": (len(system.states) + len(system.tallies),)}, rhs, [("varied",)])
    # Each thread has its own CVODES memory, and all share one compilation.
    for name in dir(problem):
        if name.startswith("make_sundials"):
            setattr(problem, name, cache(getattr(problem, name)))
    return problem


class SunodeEngine(Engine):
    """The equilibrium and its gradient are ours."""

    def __init__(
        self, system: System, tolerance: float = engine.RELATIVE_TOLERANCE, free: Collection[str] | None = None
    ) -> None:
        require_sunode()
        super().__init__(system, tolerance, free)
        self._problem = _problem(system)
        self._parameters = len(equation_parameters(system))
        self._inputs = slice(1, 1 + len(system.inputs))
        self._solvers: dict[int, Any] = {}
        self._lock = threading.Lock()
        self._solver()

    def _solver(self) -> Any:
        """This thread's."""
        from sunode.solver import AdjointSolver

        with self._lock:
            if threading.get_ident() not in self._solvers:
                self._solvers[threading.get_ident()] = AdjointSolver(self._problem, checkpoint_n=_CHECKPOINT)
            return self._solvers[threading.get_ident()]

    def _set_limits(self, solver: Any, segment: Segment, size: float) -> None:
        """sunode fixes the adjoint's tolerances at 1e-10; its manual changes them in this way."""
        from sunode.basic import ffi, lib

        memory, back, loose = solver._ode, solver._odeB, self.tolerance * engine.ADJOINT_LOOSENING
        lib.CVodeSStolerances(memory, self.tolerance, self.tolerance * engine.ABSOLUTE_SHARE * size)
        lib.CVodeSStolerancesB(memory, back, loose, loose / size)
        lib.CVodeQuadSStolerancesB(memory, back, loose, loose)
        longest, most = self._step_limits(segment)
        for each in (memory, lib.CVodeGetAdjCVodeBmem(memory, back)):
            lib.CVodeSetErrFile(each, ffi.NULL)
            lib.CVodeSetMaxStep(each, longest)
            lib.CVodeSetMaxNumSteps(each, most)

    def advance(self, segment: Segment, p: Array, powers: Array, state: Array, totals: Array) -> tuple[Array, Array]:
        from sunode.solver import SolverError

        solver = self._solver()
        self._set_limits(solver, segment, float(np.abs(state).sum()))
        varied = np.concatenate([p[: self._parameters], powers[self._inputs].ravel(), [0]])
        given = np.concatenate([[segment.length], powers[0], powers[self._inputs.stop :].ravel()])
        solver.set_params_dict({"varied": varied, "given": given})
        path = np.tile(np.append(state, totals), (len(segment.outputs) + 1, 1))
        try:
            solver.solve_forward(0.0, segment.outputs, path[0], path[1:], max_retries=1)
        except SolverError as error:
            raise FailedSolve(f"sunode stopped: {error}", segment.start) from None
        return path[-1, : len(state)], path[:, len(state) :]

    def advance_backward(
        self, segment: Segment, p: Array, powers: Array, state: Array, state_bar: Array, weights: Array
    ) -> tuple[Array, Array, Array]:
        from sunode.solver import SolverError

        # The adjoint needs the checkpoints of this segment. Tallies that began at zero would shorten the first steps.
        self.advance(segment, p, powers, state, np.full(weights.shape[1], 1e-3 * np.abs(state).sum()))
        seeds = np.hstack([np.zeros((len(weights), len(state))), -np.diff(weights, axis=0, append=0)])
        seeds[-1, : len(state)] = state_bar
        gradient, adjoint = np.zeros(self._problem.n_params), np.zeros(self._problem.n_states)
        try:
            self._solver().solve_backward(1.0, 0.0, segment.outputs, seeds, gradient, adjoint, max_retries=1)
        except SolverError as error:
            raise FailedSolve(f"sunode's adjoint stopped: {error}", segment.start) from None
        p_bar, powers_bar = np.zeros(len(p)), np.zeros(powers.shape)
        p_bar[: self._parameters] = gradient[: self._parameters]
        powers_bar[self._inputs] = gradient[self._parameters : -1].reshape(-1, 4)
        return -adjoint[: len(state)], p_bar, powers_bar


class SunodeSolver(CvodesSolver):
    name = "sunode"

    def __init__(self, task: Task) -> None:
        super().__init__(task, engine=SunodeEngine)

    def __reduce__(self) -> tuple[Any, ...]:
        return SunodeSolver, (self.task,)
