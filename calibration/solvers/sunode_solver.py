"""The same SymPy equations through sunode's CVODES adjoint. sunode is optional, and imported only here."""

import threading
from functools import cache
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from tbcalib.arrays import Array
from tbcalib.errors import InputError
from tbcalib.models import TIME, Curve, System
from tbcalib.solvers import engine
from tbcalib.solvers.base import FailedSolve, PythonSolver
from tbcalib.solvers.integration import NODES, TO_POWERS, make_engine, start_map
from tbcalib.solvers.pulses import longest_step
from tbcalib.solvers.task import NUDGE, Task

_CHECKPOINT = 2000


def has_sunode() -> bool:
    return find_spec("sunode") is not None


def require_sunode() -> None:
    if not has_sunode():
        raise InputError(
            "--solver sunode needs the package sunode, which pip cannot install. In a conda environment run "
            '`conda install -c conda-forge sunode "sundials<6"`, or use --solver cvodes, which needs nothing more.'
        )


def _curve(curve: Curve, values: dict[str, Any], clock: sp.Symbol, task: Task) -> sp.Expr:
    """A curve over the task's years, as a sum of what it gains in each of its cubic pieces."""
    start, weights = task.system.start, [1, *(values[name] for name in curve.coefficients)]

    def combined(row: Array) -> sp.Expr:
        return sp.Add(*(float(x) * weight for x, weight in zip(row, weights, strict=True) if abs(x) > 1e-11))

    total, reached = sp.Integer(0), np.zeros(len(weights))
    for first, last in pairwise([start, *sorted({t for t in curve.breaks if start < t < task.end}), task.end]):
        powers = TO_POWERS @ np.column_stack(curve.basis(first + NODES * (last - first)))
        since = (clock - (first - start)) / (last - first)
        inside = (sp.Abs(since) - sp.Abs(since - 1) + 1) / 2
        total += combined(powers[0] - reached) * (1 if first == start else (1 + sp.sign(since)) / 2)
        total += sp.Add(*(combined(powers[k]) * inside**k for k in (1, 2, 3)))
        reached = powers.sum(axis=0)
    return total


def _without_extremes(expression: sp.Expr) -> sp.Expr:
    """sunode's code generator has no Min or Max."""

    def extreme(sign: int, first: sp.Expr, *rest: sp.Expr) -> sp.Expr:
        second = extreme(sign, *rest) if rest else first
        return (first + second + sign * sp.Abs(first - second)) / 2

    return expression.replace(sp.Max, lambda *a: extreme(1, *a)).replace(sp.Min, lambda *a: extreme(-1, *a))


def _problem(task: Task, parts: list[sp.Expr]) -> Any:
    from sunode import SympyProblem

    system: System = task.system

    def rhs(clock: Any, state: Any, parameters: Any) -> dict[str, Any]:
        values = {name: sp.Float(x) for name, x in task.fixed.items()} | dict(
            zip(task.free, parameters.theta, strict=False)
        )
        known = {sp.Symbol(name): values[name] for name in system.scalars} | {TIME: clock + system.start}
        known |= {sp.Symbol(item.name): _curve(item.curve, values, clock, task) for item in system.inputs}
        known |= {s.symbol: state.x[k] for k, s in enumerate(system.states)}
        for definition in system.definitions:
            known[sp.Symbol(definition.name)] = _without_extremes(definition.expression).xreplace(known)
        return {"x": [_without_extremes(e).xreplace(known) for e in (*system.derivatives().values(), *parts)]}

    shapes = {"theta": (max(1, len(task.free)),), "unused": ()}, {"x": (len(system.states) + len(parts),)}
    problem = SympyProblem(*shapes, rhs, [("theta",)])
    # Each thread has its own CVODES memory, and all share one compilation.
    for name in dir(problem):
        if name.startswith("make_sundials"):
            setattr(problem, name, cache(getattr(problem, name)))
    return problem


class SunodeSolver(PythonSolver):
    """The equilibrium and its gradient are ours. sunode does not restart at breaks, so its step is held below
    the shortest gap between two of them."""

    name = "sunode"

    def __init__(self, task: Task) -> None:
        require_sunode()
        super().__init__(task, 0)
        system, times = task.system, np.array(task.edges)
        pairs = np.array([system.tallies_of[reading.output] for reading in task.readings])
        used, places = np.unique(pairs, return_inverse=True)
        self._above, self._below = len(system.states) + places.reshape(pairs.shape).T
        self._problem = _problem(task, [system.tallies[k] for k in used])
        self._engine, self._start, self._times = (
            make_engine(system, free=task.free),
            start_map(system),
            times[1:] - system.start,
        )
        self._first, self._last = np.searchsorted(times, [(r.start, r.end) for r in task.readings]).T
        self._scales = np.array([system.output(reading.output).scale for reading in task.readings])
        gaps = np.diff(np.unique([system.start, *(t for t in system.breaks if system.start < t < task.end), task.end]))
        self._longest_step = min(float(gaps[gaps > NUDGE].min()) / 2, longest_step(system))
        self._threads: dict[int, dict[str, Any]] = {}
        self._own()

    def __reduce__(self) -> tuple[Any, ...]:
        return SunodeSolver, (self.task,)

    def _own(self) -> dict[str, Any]:
        """This thread's solver, and the forward solve that it holds."""
        from sunode.solver import AdjointSolver

        with self._lock:
            if threading.get_ident() not in self._threads:
                self._threads[threading.get_ident()] = {
                    "solver": AdjointSolver(self._problem, checkpoint_n=_CHECKPOINT)
                }
            return self._threads[threading.get_ident()]

    def _march(self, theta: Array) -> dict[str, Any]:
        from sunode.basic import ffi, lib
        from sunode.solver import SolverError

        worker, coefficients = self._own(), self.task.complete(theta)
        solver, worker["theta"] = worker["solver"], None
        p, u = self._start[0] @ coefficients, self._start[1] + self._start[2] @ coefficients
        state, kept = self._engine.initial(p, u)
        size, tolerance = np.abs(state).sum(), engine.RELATIVE_TOLERANCE
        # sunode fixes the adjoint's tolerances at 1e-10; its manual changes them in this way.
        memory, back, loose = solver._ode, solver._odeB, tolerance * engine.ADJOINT_LOOSENING
        lib.CVodeSStolerances(memory, tolerance, tolerance * engine.ABSOLUTE_SHARE * size)
        lib.CVodeSStolerancesB(memory, back, loose, loose / size)
        lib.CVodeQuadSStolerancesB(memory, back, loose, 100 * loose)
        lib.CVodeSetMaxStep(memory, self._longest_step)
        for each in (memory, lib.CVodeGetAdjCVodeBmem(memory, back)):
            lib.CVodeSetErrFile(each, ffi.NULL)
            lib.CVodeSetMaxNumSteps(each, engine.MAX_STEPS)
        solver.set_params_dict({"theta": np.resize(theta, max(1, len(theta))), "unused": 0.0})
        path = np.zeros((len(self._times) + 1, self._problem.n_states))
        path[0, : len(state)] = state
        try:
            solver.solve_forward(0.0, self._times, path[0], path[1:], max_retries=1)
        except SolverError as error:
            raise FailedSolve(f"sunode stopped: {error}", self.task.system.start) from None
        above, below = (path[self._last, k] - path[self._first, k] for k in (self._above, self._below))
        worker |= {"theta": theta.copy(), "above": above, "below": below, "start": (p, u, kept)}
        return worker

    def _solve(self, theta: Array) -> tuple[Array, Array]:
        marched = self._march(theta)
        with np.errstate(all="ignore"):
            return self._scales * marched["above"] / marched["below"], np.zeros(0)

    def _differentiate(self, theta: Array, kept: Array, weights: Array) -> Array:
        from sunode.solver import SolverError

        worker = self._own()
        worker = worker if np.array_equal(worker.get("theta"), theta) else self._march(theta)  # type: ignore[arg-type]
        ratio = weights * self._scales / worker["below"]
        size = float(np.abs(ratio * worker["above"]).sum()) or 1.0
        seeds = np.zeros((len(self._times) + 1, self._problem.n_states))
        for columns, seed in ((self._above, ratio), (self._below, -ratio * worker["above"] / worker["below"])):
            np.add.at(seeds, (self._last, columns), seed / size)
            np.add.at(seeds, (self._first, columns), -seed / size)
        gradient, adjoint = np.zeros(self._problem.n_params), np.zeros(self._problem.n_states)
        try:
            worker["solver"].solve_backward(
                self._times[-1], 0.0, self._times, seeds[1:], gradient, adjoint, max_retries=1
            )
        except SolverError as error:
            raise FailedSolve(f"sunode's adjoint stopped: {error}", self.task.end) from None
        finally:
            worker["theta"] = None
        p, u, equilibrium = worker["start"]
        p_bar, u_bar = self._engine.initial_backward(p, u, equilibrium, -adjoint[: len(self.task.system.states)])
        through_start = (p_bar @ self._start[0] + u_bar @ self._start[2])[self.task.free_index]
        return np.asarray(size * (gradient[: len(theta)] + through_start))
