"""Find the grid with the fewest steps that passes the check against CVODES with room to spare.

Errors arise unevenly, most of all where a disruption begins. So each period is refined apart, as far as it pays.
The grids are judged against a much finer one, which costs a tenth of what CVODES does and is checked against it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tbcalib.arrays import Array
from tbcalib.inference.check import DRAWS, RATIO_TOLERANCE, VALUE_TOLERANCE, compare, compare_values
from tbcalib.inference.density import Density
from tbcalib.inference.shear.transform import Shear
from tbcalib.inference.solver_choice import FINEST, SolverChoice

MARGIN, FINE_MARGIN = 0.7, 0.3
"""The shares of the check's limits that are allowed to the grid, and to the finer one. Errors have a long tail, so
other draws may find them a third larger."""
FINER, EXACT_DRAWS, TRIAL_DRAWS = 4, 12, 64
PERIODS = 12
ORDER = 3.0
"""Errors fall with this power of the step, at best."""
Parts = NDArray[np.int64]


def _candidates(choice: SolverChoice, z: Array, exact: Array, cores: int) -> Iterator[tuple[Parts, float]]:
    """Ever finer grids, each with the share of the limits that it is expected to take. Each halves, thirds and so on
    the steps of one more period: that which gains most for the steps that it adds."""
    first, likelihood = choice.parts, choice.fast.likelihood
    periods = np.unique(np.arange(len(first)) * PERIODS // len(first), return_inverse=True)[1]
    members = np.eye(periods.max() + 1, dtype=np.int64)[periods].T
    rough = choice.on_parts(first).values_at(z, cores)
    halved = np.array([choice.on_parts(first * (1 + inside)).values_at(z, cores) for inside in members])
    with np.errstate(all="ignore"):
        errors = np.nan_to_num(np.log(rough / halved), posinf=0, neginf=0) / (1 - 2**-ORDER)
    errors -= errors.mean(axis=1, keepdims=True)

    def share(times: Parts) -> float:
        check = compare_values(likelihood, exact, exact * np.exp(np.tensordot(times**-ORDER, errors, 1)))
        return float(np.hypot(check.log_ratio_sd / RATIO_TOLERANCE, check.value_error / VALUE_TOLERANCE / 2))

    times = np.ones(len(members), dtype=np.int64)
    expected = share(times)
    while times.max() < FINER:
        tried = times + np.eye(len(times), dtype=np.int64)
        shares = np.array(list(map(share, tried)))
        best = np.argmax((expected**2 - shares**2) / (members @ first))
        times, expected = tried[best], shares[best]
        yield np.minimum(first * times[periods], FINEST), expected


def _passes(choice: SolverChoice, fine: Density, shear: Shear, z: Array, exact: Array, cores: int) -> bool:
    choice.correct(exact, choice.fast.values_at(z, cores))
    return not compare(choice.fast, fine, shear, z, cores, exact).objections(MARGIN)


def choose_steps(choice: SolverChoice, shear: Shear, draws: Array, rng: np.random.Generator, cores: int) -> None:
    """For a posterior of which these are `draws`. The grid is never made coarser."""
    z = draws[rng.permutation(len(draws))[:DRAWS]]
    few = choice.reference.values_at(z[:EXACT_DRAWS], cores)
    while not choice.exact:
        first = choice.parts
        near = choice.on_parts(FINER * first).values_at(z[:EXACT_DRAWS], cores)
        fine = choice.on_parts(FINER * first, choice.factors(few, near))
        exact = fine.values_at(z, cores)
        objections = compare_values(fine.likelihood, few, exact[:EXACT_DRAWS]).objections(FINE_MARGIN)
        if not objections:
            if _passes(choice, fine, shear, z, exact, cores):
                return
            aim = MARGIN
            for parts, expected in _candidates(choice, z[:TRIAL_DRAWS], exact[:TRIAL_DRAWS], cores):
                if expected <= aim:
                    choice.use_parts(parts)
                    if _passes(choice, fine, shear, z, exact, cores):
                        return
                    aim = 0.85 * expected
        if (choice.parts == first).all():
            choice.refine(objections or ["no period's steps account for its errors"])
