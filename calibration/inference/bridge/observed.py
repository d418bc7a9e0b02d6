"""An observed variable for each indicator, made of PyMC's distributions.

Where two indicators share an error, the later is conditioned on the earlier, which is then its parent in the graph.
So their densities multiply to the joint likelihood, and their draws have the joint distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from scipy import linalg

from tbcalib.arrays import Array, Rows
from tbcalib.data.distributions import BINOMIAL, LOGNORMAL, NEGATIVE_BINOMIAL, NORMAL, POISSON
from tbcalib.data.targets import IndependentTarget, MeasuredTarget, Target
from tbcalib.inference.likelihood import Likelihood, covariance, in_series
from tbcalib.inference.series import MONTH, Series, series_of
from tbcalib.problem import Problem

_NAMES = {
    LOGNORMAL: "LogNormal",
    NORMAL: "Normal",
    BINOMIAL: "Binomial",
    POISSON: "Poisson",
    NEGATIVE_BINOMIAL: "NegativeBinomial",
}


def _alone(target: Target, expected: Any) -> Any:
    """The distribution of a figure that shares no error. That of a count is of what was counted."""
    if not isinstance(target, IndependentTarget):
        return pm.LogNormal.dist(pt.log(expected), target.sigma)
    if target.sd:
        return pm.Normal.dist(expected, target.sd)
    mean = expected * target.exposure
    if target.excess < 0:
        return pm.Binomial.dist(target.tested, -target.excess * mean)
    return pm.NegativeBinomial.dist(mu=mean, alpha=1 / target.excess) if target.excess else pm.Poisson.dist(mean)


def _exposure(target: Target) -> float:
    return target.exposure if isinstance(target, IndependentTarget) else 1.0


def _log_alone(target: Target, figure: Any, expected: Any) -> Any:
    distribution = _alone(target, expected)
    if target.is_limit:
        return pm.logcdf(distribution, figure)
    return pm.logp(distribution, figure if target.family == NORMAL else pt.round(figure * _exposure(target)))


@dataclass(frozen=True)
class _Figures:
    """The distribution of one series, given what is `expected` of each of its `targets`. The logarithms of those that
    err `together` have a covariance with the Cholesky factor `factor`."""

    series: Series
    targets: Sequence[Target]
    together: Rows
    factor: Array

    @property
    def name(self) -> str:
        names = dict.fromkeys(_NAMES[target.family] for target in self.targets)
        return "_".join(f"Mv{x}" if x == "LogNormal" and len(self.together) > 1 else x for x in names)

    @property
    def _apart(self) -> list[tuple[int, Target]]:
        return [(k, target) for k, target in enumerate(self.targets) if k not in self.together]

    def _logarithms(self, expected: Any) -> Any:
        return pm.MvNormal.dist(pt.log(expected[self.together]), chol=self.factor)

    def dist(self, expected: Any, size: Any) -> Any:
        """A value that no figure could come from, as where a solve failed, gives NaN."""
        highest = [t.tested / t.exposure if isinstance(t, IndependentTarget) else np.inf for t in self.targets]
        possible = (expected > 0) & (expected <= np.array(highest))
        expected = pt.where(possible, expected, 1e-9)
        drawn = pt.zeros(len(self.targets))
        if len(self.together):
            drawn = drawn[self.together].set(pt.exp(self._logarithms(expected)))
        for k, target in self._apart:
            drawn = drawn[k].set(_alone(target, expected[k]) / _exposure(target))
        return pt.full((self.series.length,), np.nan)[self.series.slots].set(pt.where(possible, drawn, np.nan))

    def logp(self, value: Any, expected: Any) -> Any:
        series = self.series
        refusal = (
            f"`{series.name}` takes a figure in each {series.dimension} that has a target, and NaN in the others, for "
            "which no range is known. Give further figures in a targets file, or with a likelihood of your own."
        )
        has_target = np.isin(np.arange(series.length), series.slots)
        figures = CheckAndRaise(ValueError, refusal)(value, pt.all(pt.neq(pt.isnan(value), has_target)))[series.slots]
        total = pt.add(0.0, *(_log_alone(target, figures[k], expected[k]) for k, target in self._apart))
        if len(self.together):
            logarithms = pt.log(figures[self.together])
            total += pm.logp(self._logarithms(expected), logarithms) - logarithms.sum()
        return pt.where(pt.isnan(total), -np.inf, total)


def add_observed(problem: Problem, likelihood: Likelihood, fitted: Any) -> None:
    """To the model in whose context it is called. `fitted` has the model's value of each target."""
    targets = problem.targets

    def is_derived(series: Series) -> tuple[bool, bool]:
        informs = any(isinstance(t := targets[k], MeasuredTarget) and t.informs for k in series.places)
        return series.dimension == MONTH, informs

    joint = covariance(targets, problem.errors)
    earlier: list[tuple[Rows, Any]] = []
    for series in sorted(series_of(problem), key=is_derived):
        members = [targets[k] for k in series.places]
        together = np.flatnonzero([in_series(target) for target in members])
        places = series.places[together]
        expected, spread = fitted[series.places], joint[np.ix_(places, places)]
        known = np.array([k for theirs, _ in earlier for k in theirs], dtype=np.int64)
        if (shared := joint[np.ix_(known, places)]).any():
            carried = np.zeros((len(targets), len(members)))
            carried[np.ix_(known, together)] = linalg.solve(joint[np.ix_(known, known)], shared, assume_a="pos")
            shifts = [error @ carried[theirs] for theirs, error in earlier if carried[theirs].any()]
            expected = expected * pt.exp(sum(shifts))
            spread = spread - shared.T @ carried[np.ix_(known, together)]
        figures = _Figures(series, members, together, np.linalg.cholesky(spread))
        variable = pm.CustomDist(
            series.name,
            expected,
            dist=figures.dist,
            logp=figures.logp,
            signature="(m)->(n)",
            class_name=figures.name,
            observed=pt.constant(series.of(likelihood.observed)),  # PyMC would impute the NaN of an array.
            dims=series.dimension,
        )
        earlier.append((places, pt.log(variable[series.slots[together]] / fitted[places])))
