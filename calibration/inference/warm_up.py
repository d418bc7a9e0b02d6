"""All that comes before sampling: modes, a first shear, and dispersed starts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tbcalib.arrays import Array
from tbcalib.errors import SolverError
from tbcalib.inference.density import Density
from tbcalib.inference.modes import Mode, find_modes
from tbcalib.inference.shear.fit import first_shear
from tbcalib.inference.shear.transform import Shear
from tbcalib.inference.solver_choice import SolverChoice

RIVAL_MODE = 0.025
"""A mode with this share of the best one's mass could move an interval. It gets a chain, for R-hat to judge."""
ROUGH_ERROR = 0.03
"""A grid that is further off at the mode is too coarse even for warming up."""


@dataclass(frozen=True)
class Effort:
    """`more_searches` are added if the first ones end at different modes. Chains start `dispersion` times
    further apart than draws of the posterior lie."""

    searches: int
    more_searches: int
    ridge_points: int
    dispersion: float


THOROUGH, BRIEF = Effort(4, 8, 200, 2.0), Effort(2, 2, 150, 1.0)


def find_shape(choice: SolverChoice, effort: Effort, rng: np.random.Generator, cores: int) -> tuple[list[Mode], Shear]:
    while True:
        try:
            modes = find_modes(choice.fast, effort.searches, rng, cores)
        except SolverError:
            modes = find_modes(choice.reference, effort.searches, rng, cores)
            choice.give_up_grid("the grid solver fails for these priors")
        if modes[0].log_mass - modes[-1].log_mass > 3:
            modes += find_modes(choice.fast, effort.more_searches, rng, cores)
            modes.sort(key=lambda mode: -mode.log_mass)
        rough, exact = (x.values(modes[0].z)[: len(x.likelihood.observed)] for x in (choice.fast, choice.reference))
        error = np.abs(rough / exact - 1).max()
        if choice.exact or error <= ROUGH_ERROR:
            break
        choice.refine([f"its values are off by {error:.3g} at the posterior's mode"])
    choice.stay_near(modes[0].z)
    return modes, first_shear(choice.fast, modes[0], rng, cores, effort.ridge_points)


def dispersed_starts(
    density: Density, shear: Shear, modes: Sequence[Mode], chains: int, dispersion: float, rng: np.random.Generator
) -> Array:
    rivals = [mode for mode in modes if mode.log_mass > modes[0].log_mass + np.log(RIVAL_MODE)]
    starts = []
    for chain in range(chains):
        mode = rivals[round(chain * (len(rivals) - 1) / max(1, chains - 1))]
        centre, start = shear.from_standard(mode.z), mode.z
        for attempt in range(40):
            candidate = shear.to_standard(centre + dispersion * 0.95**attempt * rng.standard_normal(density.size))
            if density.log_and_gradient(candidate)[0] > mode.log_density - 25 * density.size:
                start = candidate
                break
        starts.append(start)
    return np.array(starts)
