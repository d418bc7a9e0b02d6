"""All that comes before sampling: modes, a first shear, a fine enough grid, and dispersed starts."""

from collections.abc import Sequence

import numpy as np

from tbcalib.errors import SolverError
from tbcalib.inference.check import compare
from tbcalib.inference.density import Density
from tbcalib.inference.modes import Mode, find_modes
from tbcalib.inference.shear import Shear
from tbcalib.inference.shear_fit import first_shear
from tbcalib.inference.solver_choice import SolverChoice
from tbcalib.solvers.task import Array

DISPERSION = 2.0
"""Chains start this many times further apart than draws of the posterior lie."""
RIVAL_MODE = 10.0
"""A mode whose log density is within this of the best gets a chain, so that R-hat can show two answers."""
TRIAL_DRAWS = 24
TRIAL_MARGIN = 0.8


def find_shape(choice: SolverChoice, searches: int, rng: np.random.Generator, cores: int) -> tuple[list[Mode], Shear]:
    try:
        modes = find_modes(choice.fast, searches, rng, cores)
    except SolverError:
        modes = find_modes(choice.reference, searches, rng, cores)
        choice.give_up_grid("the grid solver fails for these priors")
    return modes, first_shear(choice.fast, modes[0], rng, cores)


def refine_grid(choice: SolverChoice, shear: Shear, draws: Array, rng: np.random.Generator, cores: int) -> None:
    """Halve the step until a few draws pass the check with room to spare, so that the full check seldom fails."""
    trial = draws[rng.permutation(len(draws))[:TRIAL_DRAWS]]
    while not choice.exact:
        objections = compare(choice.fast, choice.reference, shear, trial, cores)[0].objections(TRIAL_MARGIN)
        if not objections:
            return
        choice.halve(objections)


def dispersed_starts(
    density: Density, shear: Shear, modes: Sequence[Mode], chains: int, rng: np.random.Generator
) -> Array:
    rivals = [mode for mode in modes if mode.log_density > modes[0].log_density - RIVAL_MODE]
    starts = []
    for chain in range(chains):
        mode = rivals[chain * len(rivals) // chains]
        centre, start = shear.from_standard(mode.z), mode.z
        for attempt in range(40):
            candidate = shear.to_standard(centre + DISPERSION * 0.95**attempt * rng.standard_normal(density.size))
            if density.log_and_gradient(candidate)[0] > mode.log_density - 25 * density.size:
                start = candidate
                break
        starts.append(start)
    return np.array(starts)
