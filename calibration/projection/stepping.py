"""How a projection goes through time: roughly, on a grid that is checked, or exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from tbcalib.errors import SolverError
from tbcalib.outcome import Paths
from tbcalib.progress import Tick
from tbcalib.projection.grid_check import REFINEMENTS, SAMPLE, WORST, excess_agrees, on_checked_grid
from tbcalib.projection.run import Run
from tbcalib.solvers.engine import RELATIVE_TOLERANCE


@dataclass(frozen=True)
class Stepping:
    intervals: int = field(default=12, kw_only=True)
    """Of its results, in a year."""
    needs_twin: ClassVar[bool] = False
    """Whether a scenario must be set against an idle twin on the very same grid, for their difference to be sound."""

    def solve(self, run: Run, tick: Tick | None = None) -> Paths:
        raise NotImplementedError

    def across_histories(self) -> "Stepping":
        """For the difference of two histories, of which one turns each month. Neither can be the other's twin."""
        return self

    def finer(self, changed: Paths, usual: Paths, counts: Sequence[int]) -> "Stepping | None":
        """With which to solve both again, if the difference in the tallies of these counts is not sure enough."""
        return None

    def fell_short(self, paths: Paths) -> bool:
        """Whether these had to be solved in a slower way than was meant."""
        return False


@dataclass(frozen=True)
class Exact(Stepping):
    """CVODES solves every draw."""

    def solve(self, run: Run, tick: Tick | None = None) -> Paths:
        with threadpool_limits(1):
            return run.by_cvodes(run.everyone, RELATIVE_TOLERANCE, tick)


@dataclass(frozen=True)
class Checked(Stepping):
    """On a grid of at `least` a refinement that agrees with CVODES. CVODES itself solves a few draws, or any for which
    there is no such grid."""

    least: int = 1

    def _tries_grid(self, draws: int) -> bool:
        return draws > 2 * (SAMPLE + WORST)

    def solve(self, run: Run, tick: Tick | None = None) -> Paths:
        if self._tries_grid(len(run.draws)) and self.least <= REFINEMENTS[-1]:
            with threadpool_limits(1):
                if found := on_checked_grid(run, self.least, tick):
                    return found
        return Exact().solve(run, tick)

    def finer(self, changed: Paths, usual: Paths, counts: Sequence[int]) -> Stepping | None:
        if self.least > REFINEMENTS[-1] or excess_agrees(changed, usual, counts):
            return None
        factor = 2 if self.intervals == 1 else 4  # Months make short steps anyway, and doubling may not shorten them.
        return replace(self, least=factor * max(paths.refinement or REFINEMENTS[-1] for paths in (changed, usual)))

    def fell_short(self, paths: Paths) -> bool:
        return self._tries_grid(len(paths.added)) and not paths.refinement


@dataclass(frozen=True)
class Rough(Stepping):
    """By year, on a grid of at least so many `steps` a year that is not checked. For a few dozen draws it takes
    hundredths of a second. It serves a search, or a first answer on a screen: what is reported is checked."""

    steps: float = 3
    intervals: int = field(default=1, kw_only=True)
    needs_twin = True

    def across_histories(self) -> Stepping:
        return Rough(max(self.steps, 12))

    def solve(self, run: Run, tick: Tick | None = None) -> Paths:
        for refinement in REFINEMENTS[1:]:
            if refinement * run.model.system.steps_per_year < self.steps and refinement < REFINEMENTS[-1]:
                continue
            key = run.times.tobytes(), tuple(run.breaks), refinement
            grid = run.model.grids.get(key, partial(run.grid, refinement, even=True))
            found = run.in_batches(lambda rows, grid=grid: run.march(rows, grid)[0], run.everyone)  # type: ignore[misc]
            if np.isfinite(found.added).all():
                return found
        raise SolverError(f'"{run.name}" cannot be solved. Look for a lever set to 0 that divides a rate.')


CHECKED = Checked()
