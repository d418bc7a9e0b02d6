"""A problem under other readings of a paper, each fitted anew and given at its posterior's mode."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from tbcalib.arrays import Array
from tbcalib.inference.modes import climb, find_modes
from tbcalib.inference.solver_choice import SolverChoice
from tbcalib.priors import Prior
from tbcalib.problem import Problem
from tbcalib.progress import Progress

WORST_FIT = 4
"""The mean square of the standardised errors above which a mode does not fit."""


def fixing(problem: Problem, values: Mapping[str, float]) -> Problem:
    return replace(problem, priors={**problem.priors, **{k: Prior("fixed", {"value": x}) for k, x in values.items()}})


def modes(problems: Sequence[Problem], seed: int, cores: int) -> tuple[Array, xr.DataArray]:
    """All the coefficients at each problem's mode, and whether that fits the targets. Searches from the priors can
    stall, so two more begin at the first problem's mode and at the last one found."""
    rows, fitting, earlier = [], [], list[dict[str, float]]()
    for problem in problems:
        density = SolverChoice(problem, "grid", Progress()).fast
        task = density.solver.task
        starts = [np.array([z.get(name, 0.0) for name in task.free]) for z in (*earlier[:1], *earlier[1:][-1:])]
        found = find_modes(density, 2, np.random.default_rng(seed), cores)
        found += [climb(density, start) for start in starts if np.isfinite(density.log(start))]
        mode = max(found, key=lambda candidate: candidate.log_density)
        earlier.append(dict(zip(task.free, mode.z, strict=True)))
        rows.append(task.complete(density.standard.natural(mode.z)))
        fitting.append(np.mean(density.likelihood.whitened(density.values(mode.z)) ** 2) < WORST_FIT)
    return np.array(rows), xr.DataArray(fitting, dims="draw")
