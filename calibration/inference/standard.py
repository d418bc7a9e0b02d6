"""Each parameter as a rising function of a standard normal variable, which gives it exactly its prior.

In these standard coordinates every prior is the same, and bounds are gone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.interpolate import CubicSpline

from tbcalib.arrays import Array
from tbcalib.models.parts import RANGES
from tbcalib.priors import Prior
from tbcalib.problem import Problem

REACH, CELLS = 7.0, 700
"""Splines cover this many standard deviations either way, in this many pieces."""


@dataclass(frozen=True)
class StandardMap:
    """A value, or its logarithm, is `a + b z + c erf(z / sqrt 2)`.

    A prior with no such closed form adds a cubic spline, whose pieces are the rows of `table` from `first_cell`.
    """

    a: Array
    b: Array
    c: Array
    logarithmic: NDArray[np.bool_]
    table: Array
    first_cell: NDArray[np.int64]

    def natural(self, z: Array) -> Array:
        """The parameters at `z`, whose last axis runs over them."""
        value = self.a + self.b * z + self.c * special.erf(z / np.sqrt(2))
        if self.first_cell.any():
            cell, t = np.divmod(np.clip(np.nan_to_num(z), -REACH, REACH - 1e-9) + REACH, 2 * REACH / CELLS)
            c3, c2, c1, c0 = np.moveaxis(self.table[self.first_cell + cell.astype(int)], -1, 0)
            value += c0 + t * (c1 + t * (c2 + t * c3))
        return np.asarray(np.where(self.logarithmic, np.exp(np.minimum(value, 700)), value))

    def slope(self, z: Array) -> Array:
        """The derivative of each parameter by its own coordinate."""
        return (self.natural(z + 1e-5) - self.natural(z - 1e-5)) / 2e-5

    @property
    def linear(self) -> NDArray[np.bool_]:
        """Which coordinates are, up to scale, the parameter itself or its logarithm."""
        return np.asarray(self.b != 0)

    @property
    def bounded(self) -> NDArray[np.bool_]:
        """Which parameters come to their bounds within the bulk of their prior, as a uniform one does. The others
        follow their coordinate far into its tails, and so does a beta or gamma prior with a clear peak."""
        near, far = (np.subtract(*self.natural(np.outer([z, -z], np.ones(len(self.a))))) for z in (1, 3))
        return np.asarray(far < 2 * near)


def _closed_form(prior: Prior, lowest: float, highest: float) -> tuple[float, float, float, float] | None:
    first, second = prior.arguments.values()
    if prior.family == "uniform":
        return (first + second) / 2, 0, (second - first) / 2, 0
    if prior.family == "loguniform":
        return np.log(first * second) / 2, 0, np.log(second / first) / 2, 1
    if prior.family == "lognormal":
        return np.log(first), second, 0, 1
    if prior.family == "normal" and (lowest, highest) == RANGES["real"]:
        return first, second, 0, 0
    return None


def _tabulate(prior: Prior, lowest: float, highest: float) -> Array:
    z = np.linspace(-REACH, REACH, CELLS + 1)
    distribution = prior.distribution(lowest, highest)
    values = np.where(z < 0, distribution.ppf(special.ndtr(z)), distribution.isf(special.ndtr(-z)))
    pieces: Array = CubicSpline(z, np.log(np.maximum(values, 1e-300))).c.T
    return pieces


def standard_map(problem: Problem, names: Sequence[str]) -> StandardMap:
    forms, first_cell = [], np.zeros(len(names), dtype=np.int64)
    tables: list[Array] = [np.zeros((CELLS, 4))]
    for k, name in enumerate(names):
        parameter = problem.parameter_of[name]
        arguments = (problem.priors[parameter.name], *RANGES[parameter.domain])
        form = _closed_form(*arguments)
        if form is None:
            first_cell[k] = CELLS * len(tables)
            tables.append(_tabulate(*arguments))
        forms.append(form or (0, 0, 0, 1))
    a, b, c, logarithmic = np.array(forms, dtype=float).reshape(-1, 4).T
    return StandardMap(a, b, c, logarithmic > 0, np.vstack(tables), first_cell)


def scores(problem: Problem, name: str, values: Array) -> Array:
    """The standard coordinates of one coefficient's values."""
    parameter = problem.parameter_of[name]
    prior = problem.priors[parameter.name].distribution(*RANGES[parameter.domain])
    return np.asarray(special.ndtri(np.clip(prior.cdf(values), 1e-12, 1 - 1e-12)))
