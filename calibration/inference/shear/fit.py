"""Fit a shear: first to points placed on the ridge by Newton's method, later to the sampler's own draws."""

from functools import partial
from typing import Any

import numpy as np

from tbcalib.arrays import Array
from tbcalib.inference.density import Density
from tbcalib.inference.modes import LONGEST_STEP, Mode
from tbcalib.inference.shear.bends import fit_bend, matrix_power, sort_directions
from tbcalib.inference.shear.skews import with_skew
from tbcalib.inference.shear.transform import Bend, Shear
from tbcalib.resources import in_parallel

TIERS = (5000.0, 400.0, 40.0, 4.0)
"""Each tier has the directions that the data make this many times more precise than their prior."""
RIDGE_POINTS, MOST_DRAWS = 500, 1500
BATCH = 50
NEWTON_STEPS = 5
WIDENING, JITTER = 1.3, 0.7


def _unskewed(centre: Array, covariance: Array, bends: tuple[Bend, ...] = ()) -> Shear:
    return Shear(centre, matrix_power(covariance, 0.5), np.zeros(len(centre)), bends)


def _ridge(pinned: Array, drivers: Array, roots: Any) -> tuple[Array, Array]:
    """At each point, the ridge's covariance across the `pinned` directions, and its slopes along the `drivers`."""
    across = roots @ pinned.astype(roots.dtype)
    coupling = (across.transpose(0, 2, 1) @ roots).astype(float)
    width = np.linalg.inv(coupling @ pinned)
    return width, -width @ coupling @ drivers


def _unbend(bend: Bend, batch: tuple[Any, Array]) -> None:
    """Change the roots at some points into those before the bend."""
    (roots, points), axes = batch, bend.pinned.T
    rise = bend.pull_back(points[:, None], np.broadcast_to(axes, (len(points), *axes.shape))) - axes
    roots += (roots @ axes.T.astype(roots.dtype)) @ rise.astype(roots.dtype)


def _fit_bends(density: Density, points: Array, cores: int) -> tuple[tuple[Bend, ...], Array]:
    """A bend for each tier, from the thinnest; and the mean precision that is left once they are undone."""
    jacobian = np.mean([np.nan_to_num(j) for _, j in in_parallel(density.linearise, list(points[:4]), cores)], axis=0)
    directions = sort_directions(np.eye(density.size) + jacobian.T @ jacobian, density.standard)
    # Only a few combinations of the targets say much, and each costs a gradient at every point.
    combinations, strengths, _ = np.linalg.svd(jacobian, full_matrices=False)
    telling = combinations[:, strengths**2 > min(TIERS) / 2].T
    found = list(in_parallel(lambda z: density.gradient_and_slopes(z, telling), list(points), cores))
    gradients = np.nan_to_num([gradient for gradient, _ in found])
    identity = np.eye(density.size, dtype=np.float32)
    # A root of each point's precision: the prior's rows, then the targets'. They are large, and need few digits.
    batches = np.array_split(np.arange(len(points)), -(-len(points) // BATCH))
    roots = [
        np.array([np.vstack([identity, np.nan_to_num(found[k][1])], dtype=np.float32) for k in x]) for x in batches
    ]
    bends: tuple[Bend, ...] = ()
    for least in TIERS:
        thin = directions.strength > least
        if thin.all() or not thin.any():
            continue
        tier, directions = directions.where(thin), directions.where(~thin)
        parts = in_parallel(partial(_ridge, tier.axes, directions.axes), roots, cores)
        width, slopes = map(np.concatenate, zip(*parts, strict=True))
        heights = points @ tier.axes + (width @ (gradients @ tier.axes)[..., None])[..., 0]
        bend = fit_bend(directions, tier, points, heights, slopes, cores)
        list(in_parallel(partial(_unbend, bend), [(x, points[k]) for x, k in zip(roots, batches, strict=True)], cores))
        points, gradients, bends = points - bend.shift(points), bend.pull_back(points, gradients), (bend, *bends)
    stacks = (root.reshape(-1, density.size).astype(float) for root in roots)
    return bends, np.sum([stack.T @ stack for stack in stacks], axis=0) / len(points)


def _onto_ridge(density: Density, z: Array, newton: Array, near: float, cores: int) -> tuple[Array, Array]:
    """Move each row uphill until a step would gain less than `near`. It gives their log densities, and the rows."""
    (heights, gradients), strides = density.log_and_gradients_at(z, cores), np.ones(len(z))
    for _ in range(NEWTON_STEPS):
        steps = strides[:, None] * np.nan_to_num(gradients) @ newton
        if not len(rows := np.flatnonzero(np.isfinite(heights) & ((steps * gradients).sum(axis=1) >= near))):
            break
        longest = np.maximum(LONGEST_STEP, np.abs(steps[rows]).max(axis=1, keepdims=True))
        reached, slopes = density.log_and_gradients_at(tried := z[rows] + steps[rows] * LONGEST_STEP / longest, cores)
        moved = rows[better := reached > heights[rows]]
        z[moved], heights[moved], gradients[moved] = tried[better], reached[better], slopes[better]
        strides[rows[~better]] /= 3
    return heights, z


def first_shear(density: Density, mode: Mode, rng: np.random.Generator, cores: int, count: int = 300) -> Shear:
    """Draw from the Laplace approximation, and move each draw across to the ridge."""
    covariance = np.linalg.inv(mode.precision)
    laplace, directions = _unskewed(mode.z, covariance), sort_directions(mode.precision, density.standard)
    pinned = directions.axes[:, directions.strength > 10 * min(TIERS)]
    if pinned.shape[1] in (0, density.size):
        return laplace
    newton = pinned @ np.linalg.solve(pinned.T @ mode.precision @ pinned, pinned.T)

    e = rng.standard_normal((count, density.size))
    heights, points = _onto_ridge(density, laplace.to_standard(e), newton, len(pinned.T), cores)
    # Points that the posterior would never visit would only distort the fit.
    shortfall = mode.log_density - (e**2).sum(axis=1) / 2 - heights
    good = np.isfinite(shortfall) & (shortfall <= max(10.0, np.sort(shortfall)[2 * count // 3]))
    if good.sum() < count / 3:
        return laplace
    bends, precision = _fit_bends(density, points[good], cores)
    straight = _unskewed(np.zeros(density.size), np.eye(density.size), bends)
    return _unskewed(straight.from_standard(mode.z), np.linalg.inv(precision), bends)


def _covariance(sample: Array) -> Array:
    return np.atleast_2d(np.cov(sample.T))


def _widened(density: Density, shear: Shear, draws: Array, rng: np.random.Generator, cores: int) -> Array:
    """Half the draws, and the other half pushed outward: divergences begin in the tails, where draws are few."""
    kept, moved = np.array_split(draws, 2)
    e = shear.from_standard(moved)
    e += (WIDENING - 1) * (e - e.mean(axis=0)) + JITTER * rng.standard_normal(e.shape)
    moved = shear.to_standard(e)
    heights = density.log_at(moved, cores)
    return np.vstack([kept, moved[heights > np.sort(heights)[len(heights) // 10]]])


def refit_shear(density: Density, shear: Shear, draws: Array, rng: np.random.Generator, cores: int) -> Shear:
    draws = draws[rng.permutation(len(draws))[:MOST_DRAWS]]
    bends, _ = _fit_bends(density, _widened(density, shear, draws[:RIDGE_POINTS], rng, cores), cores)
    return fit_scale(density, bends, draws, cores)


def fit_scale(density: Density, bends: tuple[Bend, ...], draws: Array, cores: int) -> Shear:
    """The rest of a shear, given its bends. It costs one gradient a draw."""
    gradients = np.nan_to_num(density.log_and_gradients_at(draws, cores)[1])
    points, pulls = _unskewed(np.zeros(density.size), np.eye(density.size), bends).pull_back(draws, gradients)
    # The covariance that best makes the gradient minus the point: the geometric mean of the draws' own and
    # the inverse of the gradients'. Their sampling errors cancel.
    spread = matrix_power(_covariance(points), 0.5)
    covariance = spread @ matrix_power(spread @ _covariance(pulls) @ spread, -0.5) @ spread
    return with_skew(_unskewed(points.mean(axis=0), covariance, bends), draws, gradients)
