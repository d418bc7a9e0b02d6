"""Fit a shear: first to points placed on the ridge by Newton's method, later to the sampler's own draws."""

import numpy as np

from tbcalib.inference.bend_fit import feature_count, fit_bend, matrix_power, sort_directions
from tbcalib.inference.density import Density
from tbcalib.inference.modes import LONGEST_STEP, Mode
from tbcalib.inference.shear import Bend, Shear
from tbcalib.inference.skew_fit import with_skew
from tbcalib.resources import in_parallel
from tbcalib.solvers.task import Array

TIERS = (1000.0, 60.0, 4.0)
"""Each tier has the directions that the data make this many times more precise than their prior."""
FIRST_TIER = 30.0
NEWTON_STEPS = 4
MOST_DRAWS = 2000


def _unskewed(centre: Array, covariance: Array, bends: tuple[Bend, ...] = ()) -> Shear:
    return Shear(centre, matrix_power(covariance, 0.5), np.zeros(len(centre)), bends)


def first_shear(density: Density, mode: Mode, rng: np.random.Generator, cores: int) -> Shear:
    """Draw drivers from the Laplace approximation, and find the ridge at each."""
    covariance = np.linalg.inv(mode.precision)
    laplace, directions = (
        _unskewed(mode.z, covariance),
        sort_directions(mode.precision, density.standard.linear),
    )
    thin = directions.strength > FIRST_TIER
    if thin.all() or not thin.any():
        return laplace
    pinned, drivers = directions.axes[:, thin], directions.where(~thin)
    width = np.linalg.inv(pinned.T @ mode.precision @ pinned)
    newton = pinned @ width @ pinned.T

    def onto_ridge(z: Array) -> tuple[float, Array]:
        height, gradient = density.log_and_gradient(z)
        stride = 1.0
        for _ in range(NEWTON_STEPS if np.isfinite(height) else 0):
            step = stride * newton @ gradient
            if step @ gradient < 0.05:
                break
            step *= LONGEST_STEP / max(LONGEST_STEP, np.abs(step).max())
            reached, slope = density.log_and_gradient(z + step)
            if reached > height:
                z, height, gradient = z + step, reached, slope
            else:
                stride /= 3
        return height, z

    count = 2 * feature_count(len(drivers.strength)) + 100
    points = laplace.to_standard(rng.standard_normal((count, density.size)))
    points += (mode.z - points) @ mode.precision @ newton
    distances = ((points - mode.z) @ mode.precision * (points - mode.z)).sum(axis=1)
    found = list(in_parallel(onto_ridge, list(points), cores))
    # Points that the posterior would never visit would only distort the fit.
    shortfall = mode.log_density - distances / 2 - np.array([height for height, _ in found])
    good = np.isfinite(shortfall) & (shortfall <= max(5.0, np.sort(shortfall)[count // 2]))
    if good.sum() < count / 3:
        return laplace
    points = np.array([z for _, z in found])[good]
    bend = fit_bend(drivers, pinned, points, width)
    along, across = drivers.axes @ drivers.axes.T, pinned @ pinned.T
    centre = along @ mode.z + across @ (points - bend.shift(points)).mean(axis=0)
    return _unskewed(centre, along @ covariance @ along + newton, (bend,))


def _covariance(sample: Array) -> Array:
    return np.atleast_2d(np.cov(sample.T))


def refit_shear(density: Density, draws: Array, rng: np.random.Generator, cores: int) -> Shear:
    """Fit to posterior draws, a tier at a time from the thinnest.

    A Newton step from each draw lands near the ridge, and without bias: the gradient has mean zero.
    """
    draws = draws[rng.permutation(len(draws))[:MOST_DRAWS]]
    jacobians = [jacobian for _, jacobian in in_parallel(density.linearise, list(draws[:8]), cores)]
    precision = np.eye(density.size) + np.mean([np.nan_to_num(j.T @ j) for j in jacobians], axis=0)
    gradients = np.nan_to_num([gradient for _, gradient in in_parallel(density.log_and_gradient, list(draws), cores)])
    directions, points, pulls = sort_directions(precision, density.standard.linear), draws, gradients
    bends: tuple[Bend, ...] = ()
    for least in TIERS:
        thin = directions.strength > least
        if thin.all() or not thin.any():
            continue
        pinned, directions = directions.axes[:, thin], directions.where(~thin)
        width = matrix_power(_covariance(pulls @ pinned), -1)
        bend = fit_bend(directions, pinned, points + pulls @ pinned @ width @ pinned.T, width)
        points, pulls, bends = points - bend.shift(points), bend.pull_back(points, pulls), (bend, *bends)
    # The covariance that best makes the gradient minus the point: the geometric mean of the draws' own and
    # the inverse of the gradients'. Their sampling errors cancel.
    spread = matrix_power(_covariance(points), 0.5)
    covariance = spread @ matrix_power(spread @ _covariance(pulls) @ spread, -0.5) @ spread
    return with_skew(_unskewed(points.mean(axis=0), covariance, bends), draws, gradients)
