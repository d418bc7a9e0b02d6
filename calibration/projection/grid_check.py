"""A grid's paths, held to those of CVODES."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tbcalib.arrays import Array, Rows, thinned
from tbcalib.outcome import Paths
from tbcalib.progress import Tick
from tbcalib.projection.run import Run
from tbcalib.solvers.marching import Marching

SAMPLE, WORST, MOST_REPLACED = 8, 4, 0.03
"""So many draws at even spaces are checked against CVODES. So are those that a coarser grid changes most, so many at a
time until they agree. Those that do not take CVODES's paths; if more than this share need to, the grid is refined."""
TOLERANCE = 5e-4
"""For each tally in each interval. An indicator is the ratio of two, and so is within 0.1%."""
NEGLIGIBLE = 1e-3
"""An error is measured against at least this share of the tally's highest rate, or this squared of the population."""
CHECK_TOLERANCE = 1e-8
"""That of CVODES in the check. At its usual one a single month is no surer than the grid must be."""
EXCESS_TOLERANCE, NO_EXCESS = 1e-3, 1e-4
"""The running excess of each count must be within the first share of its largest, for the draws that CVODES solves
too. That is 1% even where nine tenths of it are made up later. The largest is taken to be at least the second share
of the count itself."""
REFINEMENTS = (1, 2, 4, 8, 16, 32, 64)


def _errors(run: Run, found: Array, right: Array, last: Array, times: Array) -> Array:
    """The worst of each draw. A failure is infinitely wrong."""
    lengths = np.diff(times)[:, None]
    people = last @ np.array(run.model.system.people)
    with np.errstate(all="ignore"):
        floor = NEGLIGIBLE * np.maximum((np.abs(right) / lengths).max(axis=1), NEGLIGIBLE * people[:, None])
        errors = np.abs(found - right) / np.maximum(np.abs(right), floor[:, None] * lengths)
    errors[..., run.model.signs.column] = 0  # It is no result.
    return np.asarray(np.nan_to_num(errors.max(axis=(1, 2)), nan=np.inf))


def _against(run: Run, found: Array, exact: Paths) -> Array:
    return _errors(run, found, exact.added, exact.last, run.times)


def _everyone(run: Run, grid: Marching, refinement: int, tick: Tick | None) -> Paths | None:
    """None if too many draws are wrong on this grid."""
    pairs = np.arange(0, len(run.times) - 1, 2)
    coarser_times = np.append(run.times[pairs], run.times[-1])
    coarser = run.grid(refinement / 2, coarser_times)
    changed = np.zeros(len(run.draws))

    def solve(rows: Rows) -> tuple[Array, Array]:
        (added, last), (rough, _) = run.march(rows, grid, coarser)
        with np.errstate(all="ignore"):
            changed[rows] = _errors(run, rough, np.add.reduceat(added, pairs, axis=1), last, coarser_times)
        return added, last

    found = run.in_batches(solve, run.everyone, tick=tick)
    suspects = np.argsort(-changed, kind="stable")[: (changed > TOLERANCE).sum()]
    for first in range(0, len(suspects), WORST):
        if first > MOST_REPLACED * len(run.draws) + WORST:
            return None
        rows = suspects[first : first + WORST]
        exact = run.by_cvodes(rows, CHECK_TOLERANCE)
        wrong = _against(run, found.added[rows], exact) > TOLERANCE
        found.added[rows[wrong]] = exact.added[wrong]
        found.last[rows[wrong]] = exact.last[wrong]
        if not wrong.any() and np.isfinite(changed[rows[-1]]):
            break
    return found


def on_checked_grid(run: Run, least: int, tick: Tick | None) -> Paths | None:
    """On the coarsest grid, of at `least` a refinement, that agrees with CVODES. None if there is no such grid.

    The sample goes on from CVODES's own states, so that errors cannot add up unseen.
    """
    sample = thinned(len(run.draws), SAMPLE)
    exact = run.by_cvodes(sample, CHECK_TOLERANCE, states=run.sample_states)
    for refinement in (refinement for refinement in REFINEMENTS if refinement >= least):
        grid = run.grid(refinement)
        errors = _against(run, run.march(sample, grid)[0][0], exact)
        # Other draws are worse than the sample's, so all of it but one must have room to spare.
        found = _everyone(run, grid, refinement, tick) if np.sort(errors)[-2] <= TOLERANCE / 2 else None
        if found and _against(run, found.added[sample], exact).max() <= TOLERANCE:
            return replace(found, refinement=refinement, sample=exact)
    return None


def excess_agrees(changed: Paths, usual: Paths, counts: Sequence[int]) -> bool:
    """With CVODES's, in the tallies of these counts."""
    if not (changed.sample and usual.sample):
        return changed.sample is usual.sample
    rows = thinned(len(changed.added), SAMPLE)
    ours = (changed.added[rows] - usual.added[rows])[..., counts].cumsum(axis=1)
    right = (changed.sample.added - usual.sample.added)[..., counts].cumsum(axis=1)
    size = np.maximum(np.abs(right).max(axis=1), NO_EXCESS * np.abs(usual.sample.added[..., counts]).sum(axis=1))
    return bool((np.abs(ours - right).max(axis=1) <= EXCESS_TOLERANCE * size).all())
