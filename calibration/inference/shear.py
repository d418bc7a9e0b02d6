"""A change of coordinates that straightens the posterior's ridge and leaves the posterior as it is.

The data pin a few directions to a thin, curved ridge. The sampler moves in e, and

    y = centre + scale @ (e + skew (sqrt(1 + e^2) - 1))

then passes through some bends. Each moves a tier of pinned directions by a function of the looser ones, its
drivers, so it has an exact inverse and a unit Jacobian. `skew` shortens the sampler's steps toward a cliff.
A poor shear makes sampling slow, never wrong. sheared.c is the same map in C.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tbcalib.solvers.task import Array


def warp(e: Array, skew: Array | float) -> tuple[Array, Array, Array]:
    """The warped coordinates, their slope, and the derivative of that slope's logarithm."""
    root = np.sqrt(1 + e**2)
    slope = 1 + skew * e / root
    return e + skew * (root - 1), slope, skew / (root**3 * slope)


def unwarp(warped: Array, skew: Array | float) -> Array:
    shifted, room = warped + skew, 1 - skew**2
    e: Array = (shifted - skew * np.sqrt(shifted**2 + room)) / room
    return e


def features(inner: Array, left: Array, right: Array) -> Array:
    """Bounded but for the linear terms, so that a bend stays tame far from the draws it was fitted to."""
    s = special.erf(inner)
    return np.concatenate([inner, s, s**2, s**3, (s @ left.T) * (s @ right.T)], axis=-1)


@dataclass(frozen=True)
class Bend:
    """y + pinned @ weights @ features(squash @ y + origin), where squash @ pinned is zero."""

    squash: Array
    origin: Array
    left: Array
    right: Array
    weights: Array
    pinned: Array

    def shift(self, y: Array) -> Array:
        """The same before and after the bend."""
        return features(y @ self.squash.T + self.origin, self.left, self.right) @ self.weights.T @ self.pinned.T

    def pull_back(self, y: Array, gradient: Array) -> Array:
        inner = y @ self.squash.T + self.origin
        s, cuts = special.erf(inner), len(self.origin) * np.arange(1, 5)
        linear, first, second, third, products = np.split(gradient @ self.pinned @ self.weights, cuts, axis=-1)
        s_bar = first + 2 * s * second + 3 * s**2 * third
        s_bar += (products * (s @ self.right.T)) @ self.left + (products * (s @ self.left.T)) @ self.right
        pulled: Array = gradient + (linear + s_bar * 2 / np.sqrt(np.pi) * np.exp(-(inner**2))) @ self.squash
        return pulled


@dataclass(frozen=True)
class Shear:
    """Points run along the last axis. `bends` go from the loosest tier to the thinnest."""

    centre: Array
    scale: Array
    skew: Array
    bends: tuple[Bend, ...] = ()

    def to_standard(self, e: Array) -> Array:
        y: Array = self.centre + warp(e, self.skew)[0] @ self.scale.T
        for bend in self.bends:
            y = y + bend.shift(y)
        return y

    def from_standard(self, z: Array) -> Array:
        return self.pull_back(z, np.zeros_like(z))[0]

    def log_jacobian(self, e: Array) -> Array:
        """Up to a constant."""
        return np.asarray(np.log(warp(e, self.skew)[1]).sum(axis=-1))

    def pull_back(self, z: Array, gradient: Array) -> tuple[Array, Array]:
        """A point and a log density's gradient there, as those of the same distribution in e."""
        for bend in reversed(self.bends):
            z, gradient = z - bend.shift(z), bend.pull_back(z, gradient)
        e = unwarp((z - self.centre) @ np.linalg.inv(self.scale).T, self.skew)
        _, slope, curvature = warp(e, self.skew)
        return e, gradient @ self.scale * slope + curvature
