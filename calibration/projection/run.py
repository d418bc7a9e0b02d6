"""`Run`: some draws through some times, which can be solved by CVODES or on a grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from tbcalib.arrays import Array, Rows, thinned
from tbcalib.errors import DrawError, SolverError
from tbcalib.models import System
from tbcalib.outcome import Paths
from tbcalib.progress import Tick
from tbcalib.projection.memory import Recent
from tbcalib.projection.shift_breaks import with_shift_breaks
from tbcalib.projection.shifts import Levers, breaks_of
from tbcalib.resources import in_parallel
from tbcalib.scenarios.change import Change
from tbcalib.solvers.base import FailedSolve, Failure
from tbcalib.solvers.integration import Integration, make_engine
from tbcalib.solvers.marching import Marching
from tbcalib.solvers.scheme import rough_spans
from tbcalib.solvers.signs import Signs

BATCH = 64
Solve = Callable[[Rows], tuple[Array, Array]]
"""Gives, for some draws, what each interval adds and the last state."""


class Compiled:
    """A system, ready to be solved on so many `cores`."""

    def __init__(self, system: System, cores: int) -> None:
        self.system = system
        self.cores = cores
        self.signs = Signs(system)
        self.engine = make_engine(self.signs.watched)
        self.levers = Levers(system)
        self.grids = Recent[Marching](16)


@dataclass(frozen=True)
class Run:
    """From some `states`, or from the model's start. `sample_states` are CVODES's own, for the checked draws."""

    model: Compiled
    name: str
    draws: Array
    times: Array
    states: Array | None = None
    sample_states: Array | None = None
    changes: Sequence[Change] = ()

    @property
    def everyone(self) -> Rows:
        return np.arange(len(self.draws))

    @cached_property
    def breaks(self) -> list[float]:
        system = self.model.system
        breaks = breaks_of(self.changes, system, self.times[-1])
        moved = {change.lever for change in self.changes}
        if not any(site.lever in moved and site.expression.free_symbols & system.timed for site in system.sites):
            return breaks
        return with_shift_breaks(system, breaks, self.times, partial(self._shifts, thinned(len(self.draws), BATCH)))

    @cached_property
    def integration(self) -> Integration:
        return Integration(self.model.signs.watched, self.model.engine, self.times, self.breaks)

    def grid(self, refinement: float, times: Array | None = None, *, even: bool = False) -> Marching:
        """Its steps are so many times shorter than the model's own, and shorter again where inputs are rough unless
        they are to be `even`. It may report other `times` in between."""
        integration = self.integration if times is None else self.integration.over(times)
        system = self.model.system
        # A long step leaves short-lived states a little off. No year's tally shows it, but the month after would.
        handed_on = [(self.times[-1] - 1, self.times[-1])] if self.states is None else []
        rough = [] if even else [*rough_spans(system), *handed_on]
        return Marching(integration, system.steps_per_year, refinement, self.breaks, rough)

    def _shifts(self, rows: Rows, moments: Array) -> Array:
        acting = [change.for_draws(rows) for change in self.changes]
        return self.model.levers.shifts(acting, self.draws[rows], moments, self.name)

    def _check_signs(self, depths: Array) -> None:
        """As `Signs.check`."""

        def shifts(k: int, moments: Array) -> Array:
            return np.asarray(self._shifts(np.array([k]), moments)[0])

        acting = shifts if self.changes else None
        self.model.signs.check(f'In "{self.name}"', depths, self.draws, self.times, self.states, self.breaks, acting)

    def without_negatives(self, paths: Paths) -> Paths:
        """Refuses negative paths, and gives the others with the model's own tallies."""
        column = self.model.signs.column
        self._check_signs(paths.added[..., column].sum(axis=1))
        return paths.without(column)

    def in_batches(self, solve: Solve, rows: Rows, size: int = BATCH, tick: Tick | None = None) -> Paths:
        sizes = self.model.engine.model.sizes
        added = np.empty((len(rows), len(self.times) - 1, sizes.nq))
        last = np.empty((len(rows), sizes.nx))

        def batch(first: int) -> int:
            part = slice(first, first + size)
            added[part], last[part] = solve(rows[part])
            return min(first + size, len(rows))

        for done in in_parallel(batch, range(0, len(rows), size), self.model.cores):
            if tick:
                tick(done)
        return Paths(self.times, added, last)

    def by_cvodes(self, rows: Rows, tolerance: float, tick: Tick | None = None, states: Array | None = None) -> Paths:
        """`states` take the place of those draws' own. A draw that fails stops the run: leaving it out would bias."""
        integration = self.integration.at(tolerance)
        starts = dict(zip(rows, states, strict=True)) if states is not None else {}

        def solve(batch: Rows) -> tuple[Array, Array]:
            solutions = []
            for k, shifts in zip(batch, self._shifts(batch, integration.moments), strict=True):
                try:
                    state = None if self.states is None else starts.get(k, self.states[k])
                    solutions.append(integration.solve(self.draws[k], state, shifts))
                except FailedSolve as failed:
                    raise self._explained(k, failed) from None
            return np.array([x.added for x in solutions]), np.array([x.states[-1] for x in solutions])

        return self.in_batches(solve, rows, min(BATCH, -(-len(rows) // 2)), tick)

    def _explained(self, draw: int, failed: FailedSolve) -> SolverError:
        self._check_signs(np.where(self.everyone == draw, np.nan, 0.0))
        what = f'"{self.name}" cannot be solved for draw {draw}: {Failure(failed.reason, failed.time, {})}.'
        if self.changes:
            return SolverError(f"{what} Look for a lever set to 0 that divides a rate.")
        return DrawError(f"{what} Try an earlier horizon.", int(draw))

    def march(self, rows: Rows, *grids: Marching) -> list[tuple[Array, Array]]:
        """As `Solve`, on each of some grids."""
        shifts = self._shifts(rows, grids[0].moments)
        states = None if self.states is None else self.states[rows]
        return [grid.solve(self.draws[rows], states, shifts) for grid in grids]
