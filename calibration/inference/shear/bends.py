"""Sort directions by how tightly the data pin them, and fit a bend to points on one tier's ridge."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tbcalib.arrays import Array
from tbcalib.inference.shear.transform import Bend
from tbcalib.inference.standard import StandardMap
from tbcalib.resources import in_parallel

BOUNDED_PRECISION = 30.0
"""A `single` parameter is treated as pinned only if the data make it this much more precise than its prior."""
PROJECTIONS = (24, 9, 5, 3)
"""How many combinations of the drivers enter the monomials of degree 2, 3, 4 and 5."""
GENTLENESS = 0.3
PENALTY = 1e-2


@dataclass(frozen=True)
class Directions:
    """Orthonormal columns, each with its precision in units of the prior's. `single` marks those that are one
    parameter which is a curve in its coordinate, and stay drivers. Where it is `bounded`, the model is nearly linear
    in its quantile."""

    axes: Array
    strength: Array
    single: NDArray[np.bool_]
    bounded: NDArray[np.bool_]

    def where(self, chosen: NDArray[np.bool_]) -> "Directions":
        return Directions(self.axes[:, chosen], self.strength[chosen], self.single[chosen], self.bounded[chosen])


def sort_directions(precision: Array, standard: StandardMap) -> Directions:
    identity, mixed = np.eye(len(precision)), standard.linear
    while not mixed.all():
        across = precision[mixed]
        left = np.diag(precision - across.T @ np.linalg.solve(across[:, mixed], across)) * ~mixed
        if left.max() < BOUNDED_PRECISION:
            break
        mixed[left.argmax()] = True
    strength, turned = np.linalg.eigh(precision[np.ix_(mixed, mixed)])
    axes = np.hstack([identity[:, mixed] @ turned, identity[:, ~mixed]])
    single = np.arange(len(axes)) >= mixed.sum()
    bounded = np.append(single[~single], standard.bounded[~mixed])
    return Directions(axes, np.append(strength, np.ones(single.sum())), single, bounded)


def matrix_power(matrix: Array, power: float) -> Array:
    """Of a symmetric positive matrix."""
    values, axes = np.linalg.eigh(matrix)
    result: Array = (axes * np.maximum(values, 1e-14) ** power) @ axes.T
    return result


def _factors(projections: int) -> NDArray[np.int64]:
    """Each monomial of degree two or more, as the places of the two earlier ones whose product it is."""
    places: dict[tuple[int, ...], int] = {(k,): k for k in range(projections)}
    pairs = []
    for degree, count in enumerate(PROJECTIONS, start=2):
        for powers in combinations_with_replacement(range(min(count, projections)), degree):
            pairs.append((places[powers[:-1]], powers[-1]))
            places[powers] = len(places)
    return np.array(pairs, dtype=np.int64).T.copy()


def _most_curved(slopes: Array, steepness: Array, spread: Array) -> Array:
    """Rows that project the drivers onto the directions in which the ridge's slope varies most, beyond what
    a curve in each driver alone explains."""
    basis = np.stack([np.ones_like(steepness), steepness], axis=-1).transpose(1, 0, 2)
    by_driver = slopes.transpose(2, 0, 1)
    left = (by_driver - basis @ (np.linalg.pinv(basis) @ by_driver)).reshape(len(spread), -1)
    axes = np.linalg.eigh(spread @ left @ left.T @ spread)[1][:, ::-1][:, : PROJECTIONS[0]]
    return np.asarray(np.linalg.solve(spread, axes).T)


def fit_bend(drivers: Directions, tier: Directions, points: Array, heights: Array, slopes: Array, cores: int) -> Bend:
    """The bend that follows a ridge, but for a constant, from its height and its slopes at some points.

    `slopes` runs over points, pinned directions and drivers. Each point so gives one equation for every driver,
    which is why a few hundred points can fix a few hundred weights.
    """
    w, pinned, strength = points @ drivers.axes, tier.axes, tier.strength
    # A bounded parameter is squashed to its own quantile, and the rest gently.
    gain = np.where(drivers.bounded, 1, GENTLENESS / (w.std(axis=0) + 1e-12)) / np.sqrt(2)
    origin = np.where(drivers.bounded, 0, -gain * w.mean(axis=0))
    inner, slopes = w * gain + origin, slopes / gain
    s, spread = special.erf(inner), matrix_power(np.atleast_2d(np.cov(inner.T)), 0.5)
    projections = _most_curved(slopes * np.sqrt(strength)[:, None], np.exp(-(inner**2)), spread)
    projections *= inner.std(axis=0) / s.std(axis=0)
    projections /= (s @ projections.T).std(axis=0)[:, None]
    bend = Bend((drivers.axes * gain).T, origin, projections, _factors(len(projections)), np.zeros(0), pinned)

    features, n = bend.features(points), len(origin)
    used = np.ones(features.shape[1], dtype=bool)
    used[n : 3 * n] = np.tile(drivers.single, 2)
    centred = (features - features.mean(axis=0))[:, used]
    normal, right = centred.T @ centred, centred.T @ heights

    metric, of_driver = spread @ spread, np.tile(np.arange(n), 3)[used[: 3 * n]]

    def slope_equations(batch: NDArray[np.int64]) -> tuple[Array, Array]:
        """The normal equations. The first features each depend on one driver, and the rest on the few projections."""
        steepness, of_squares, of_monomials = bend.feature_slopes(points[batch])
        basis_of_bend = np.hstack([np.ones_like(steepness), steepness, of_squares])[:, used[: 3 * n]]
        through, stacked = projections * steepness[:, None], of_monomials.reshape(-1, of_monomials.shape[-1])
        weighed, wanted = through @ metric, metric @ slopes[batch].transpose(0, 2, 1)
        mixed = (weighed[..., of_driver] * basis_of_bend[:, None]).reshape(len(stacked), -1).T @ stacked
        root = (np.linalg.qr(spread @ through.transpose(0, 2, 1), mode="r") @ of_monomials).reshape(stacked.shape)
        left = np.block(
            [[basis_of_bend.T @ basis_of_bend * metric[np.ix_(of_driver, of_driver)], mixed], [mixed.T, root.T @ root]]
        )
        sides = (
            (basis_of_bend[..., None] * wanted[:, of_driver]).sum(axis=0),
            stacked.T @ (through @ wanted).reshape(len(stacked), -1),
        )
        return left, np.vstack(sides)

    batches = np.array_split(np.arange(len(points)), max(1, len(points) // 40))
    for left_part, right_part in in_parallel(slope_equations, batches, cores):
        normal += left_part
        right += right_part
    penalty = PENALTY * len(points) * np.where(np.arange(used.sum()) < n, 1e-6, 1) * centred.var(axis=0)
    weights = np.zeros((len(pinned.T), len(used)))
    weights[:, used] = np.linalg.solve(normal + np.diag(penalty + 1e-12), right).T
    return replace(bend, weights=weights)
