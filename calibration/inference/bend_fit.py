"""Sort directions by how tightly the data pin them, and fit a bend to points on one tier's ridge."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tbcalib.inference.shear import Bend, features
from tbcalib.solvers.task import Array

BOUNDED_PRECISION = 30.0
"""A bounded parameter is treated as pinned only if the data make it this much more precise than its prior."""
PROJECTIONS = 7
"""The features include all products of two of this many combinations of the drivers."""


@dataclass(frozen=True)
class Directions:
    """Orthonormal columns, each with its precision in units of the prior's. `single` marks those that are one
    bounded parameter, and stay drivers: the model is nearly linear in its quantile, not in its coordinate."""

    axes: Array
    strength: Array
    single: NDArray[np.bool_]

    def where(self, chosen: NDArray[np.bool_]) -> "Directions":
        return Directions(self.axes[:, chosen], self.strength[chosen], self.single[chosen])


def sort_directions(precision: Array, linear: NDArray[np.bool_]) -> Directions:
    identity, mixed = np.eye(len(precision)), linear.copy()
    while not mixed.all():
        across = precision[mixed]
        left = np.diag(precision - across.T @ np.linalg.solve(across[:, mixed], across)) * ~mixed
        if left.max() < BOUNDED_PRECISION:
            break
        mixed[left.argmax()] = True
    strength, turned = np.linalg.eigh(precision[np.ix_(mixed, mixed)])
    axes = np.hstack([identity[:, mixed] @ turned, identity[:, ~mixed]])
    return Directions(axes, np.append(strength, np.ones((~mixed).sum())), np.arange(len(axes)) >= mixed.sum())


def matrix_power(matrix: Array, power: float) -> Array:
    """Of a symmetric positive matrix."""
    values, axes = np.linalg.eigh(matrix)
    result: Array = (axes * np.maximum(values, 1e-14) ** power) @ axes.T
    return result


def _regress(design: Array, values: Array) -> Array:
    """Ridge regression, with the penalty that does best by generalised cross-validation."""
    spread = design.std(axis=0) + 1e-9
    scaled, centred = (design - design.mean(axis=0)) / spread, values - values.mean(axis=0)
    squares, axes = np.linalg.eigh(scaled.T @ scaled)
    projected = axes.T @ (scaled.T @ centred)
    penalties = len(design) * np.logspace(-5, 2, 15)[:, None]
    kept = squares / (squares + penalties)
    errors = (centred**2).sum(axis=0) - ((2 - kept) / (squares + penalties)) @ projected**2
    best = (errors / (len(design) - 1 - kept.sum(axis=1))[:, None] ** 2).argmin(axis=0)
    weights: Array = axes @ (projected / (squares + penalties[best]).T) / spread[:, None]
    return weights


def feature_count(drivers: int) -> int:
    return 4 * drivers + PROJECTIONS * (PROJECTIONS + 1) // 2


def fit_bend(drivers: Directions, pinned: Array, points: Array, width: Array) -> Bend:
    """The bend whose ridge passes through `points`, but for a constant. `width` is the covariance across it."""
    w, height = points @ drivers.axes, points @ pinned
    # A bounded parameter is squashed to its own quantile, and the rest gently.
    slope = np.where(drivers.single, 1, 0.5 / (w.std(axis=0) + 1e-12)) / np.sqrt(2)
    origin = np.where(drivers.single, 0, -slope * w.mean(axis=0))
    inner = w * slope + origin
    s = special.erf(inner)
    # Products are taken among the combinations of drivers in which what a sum of curves leaves is most curved.
    nothing = np.zeros((0, s.shape[1]))
    additive = features(inner, nothing, nothing)
    left_over = (height - additive @ _regress(additive, height)) @ matrix_power(width, -0.5)
    whitener = matrix_power(np.atleast_2d(np.cov(s.T)), -0.5)
    white = (s - s.mean(axis=0)) @ whitener
    curvatures = [(white.T * (r - r.mean())) @ white for r in left_over.T]
    axes = np.linalg.eigh(sum(c @ c for c in curvatures))[1][:, ::-1][:, :PROJECTIONS].T @ whitener
    left, right = (axes[index] for index in np.triu_indices(len(axes)))
    weights = _regress(features(inner, left, right), height)
    return Bend((drivers.axes * slope).T, origin, left, right, weights.T, pinned)
