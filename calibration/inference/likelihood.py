"""The targets' likelihood: log-normal, with errors correlated along each indicator's series, unless they say so."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, special

from tbcalib.arrays import Array
from tbcalib.data.error_model import USUAL_ERRORS, ErrorModel
from tbcalib.data.targets import IndependentTarget, MeasuredTarget, MonthlyTarget, Target
from tbcalib.inference.independent import Independent

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def in_series(target: Target) -> bool:
    """An upper limit, and a figure with a distribution of its own, are independent of everything else."""
    return not (target.is_limit or isinstance(target, IndependentTarget))


def _scatter(logs: Mapping[int, float], years: Iterable[int]) -> float:
    """Of some years, each around the line through its neighbours."""
    bends = [logs[y - 1] - 2 * logs[y] + logs[y + 1] for y in years if y - 1 in logs and y + 1 in logs]
    return float(np.sqrt(np.mean(np.square(bends)) / 6)) if bends else 0.0


def discrepancy(series: Sequence[Target], errors: ErrorModel = USUAL_ERRORS, *, modelled: bool = False) -> float:
    """A jagged series gets more. Its `modelled` years may be more jagged than the rest, as where the method changed."""
    series = [target for target in series if not isinstance(target, MeasuredTarget)]
    if len(series) <= 1:
        return 0.0
    logs = {target.year: np.log(target.value) for target in series if not target.disrupted}
    late = {target.year for target in series if target.modelled} & logs.keys()
    early = {year: value for year, value in logs.items() if year not in late}
    return max(errors.discrepancy, _scatter(early, early), _scatter(logs, sorted(late)) if modelled else 0)


def own_errors(targets: Sequence[Target], errors: ErrorModel = USUAL_ERRORS) -> list[float]:
    """The standard deviation of the error that each figure's logarithm shares with no other."""

    @cache
    def scatter(indicator: str, modelled: bool) -> float:
        series = [target for target in targets if target.indicator == indicator and in_series(target)]
        return discrepancy(series, errors, modelled=modelled)

    return [
        t.noise if isinstance(t, MeasuredTarget) else scatter(t.indicator, t.modelled) if in_series(t) else 0.0
        for t in targets
    ]


def _derived(targets: Sequence[Target], shared: float) -> Array:
    """The covariance between a survey and the estimates that were derived from it.

    The survey's sampling error is part of the error that those estimates share, so the two together say no more of
    the epidemic's size than the survey does.
    """
    matrix = np.zeros((len(targets), len(targets)))
    for k, survey in enumerate(targets):
        if isinstance(survey, MeasuredTarget) and survey.informs:
            series = [j for j, t in enumerate(targets) if t.indicator == survey.informs and in_series(t)]
            if series and shared:
                loadings = np.sqrt(shared) * np.array([targets[j].sigma for j in series])
                then = loadings[np.abs([targets[j].year - survey.year for j in series]).argmin()]
                matrix[k, series] = loadings * min(survey.noise**2 / then, then)
    return np.asarray(matrix + matrix.T)


def covariance(targets: Sequence[Target], errors: ErrorModel = USUAL_ERRORS) -> Array:
    """The covariance of the targets' logarithms."""
    sigma, year, modelled = np.array([(target.sigma, target.year, target.modelled) for target in targets]).T
    series = np.array([target.indicator if in_series(target) else target.label for target in targets])
    together = series[:, None] == series
    persisting = errors.persistence ** np.abs(year[:, None] - year)
    correlation = errors.shared + (1 - errors.shared + errors.modelled**2 * np.outer(modelled, modelled)) * persisting
    coverage = [target.coverage if isinstance(target, MonthlyTarget) else 0 for target in targets]
    matrix = correlation * np.outer(sigma, sigma) + (year[:, None] == year) * np.outer(coverage, coverage)
    unshared = np.diag(np.square(own_errors(targets, errors)))
    return np.asarray(together * matrix + unshared + _derived(targets, errors.shared))


def predict(
    known: Sequence[Target],
    others: Sequence[Target],
    values: Array,
    rng: np.random.Generator,
    errors: ErrorModel = USUAL_ERRORS,
) -> Array:
    """Draws of the `others`' figures, given the model's `values` for the `known` figures and then for those.

    A series errs as a block, so the known years' errors say much of the others'.
    """
    n = len(known)
    joint = covariance([*known, *(replace(target, disrupted=True) for target in others)], errors)
    carried = np.linalg.solve(joint[:n, :n], joint[:n, n:])
    rest = np.linalg.cholesky(joint[n:, n:] - joint[n:, :n] @ carried)
    expected = np.log([target.value for target in known] / values[:, :n]) @ carried
    drawn, apart = values[:, n:] * np.exp(expected + rng.standard_normal(expected.shape) @ rest.T), Independent(others)
    drawn[:, apart.places] = apart.draw(values[:, n:], rng)
    return np.asarray(drawn)


class Likelihood:
    """Each method takes the model's values, with the targets along the last axis.

    A target of zero is an upper limit: its likelihood is the probability that the figure falls below it.
    """

    def __init__(self, targets: Sequence[Target], errors: ErrorModel = USUAL_ERRORS) -> None:
        self.labels, self.independent = [target.label for target in targets], Independent(targets)
        self.is_limit = np.array([target.is_limit for target in targets])
        self.is_logged = np.array([not isinstance(target, IndependentTarget) for target in targets])
        self.observed = np.array([target.upper if target.is_limit else target.value for target in targets])
        self.factor: Array = np.linalg.cholesky(covariance(targets, errors))
        self.whitener: Array = linalg.solve_triangular(self.factor, np.eye(len(targets)), lower=True) * self.is_logged
        series = self.is_logged & ~self.is_limit
        self.scale = float(np.log(np.diag(self.factor))[series].sum() + series.sum() * _LOG_ROOT_2PI)
        self._log_observed = np.log(np.where(self.is_logged, self.observed, 1))

    @property
    def constant(self) -> float:
        """The part of the log density that does not depend on the model's values."""
        return float(-self.scale - self._log_observed[~self.is_limit].sum() + self.independent.constants.sum())

    def _logged(self, values: Array) -> Array:
        ratios = np.divide(self.observed, values, out=np.ones(values.shape), where=self.is_logged)
        return np.asarray(np.log(ratios) @ self.whitener.T)

    def whitened(self, values: Array) -> Array:
        r = self._logged(values)
        if self.independent.targets:
            r[..., self.independent.places] = self.independent.residuals(values)[0]
        return r

    def residuals(self, values: Array) -> tuple[Array, Array]:
        """Terms whose squares add up to minus twice the log likelihood, but for a constant; and their Jacobian."""
        r = self._logged(values)
        slope = np.ones(len(r))
        if self.is_limit.any():
            gap = r[self.is_limit]
            tail = special.log_ndtr(gap)
            r[self.is_limit] = root = np.sqrt(-2 * tail + 1e-300)
            slope[self.is_limit] = -np.exp(-0.5 * gap**2 - _LOG_ROOT_2PI - tail) / root
        jacobian = -slope[:, None] * self.whitener / np.where(self.is_logged, values, 1)
        if len(places := self.independent.places):
            r[places], jacobian[places, places] = self.independent.residuals(values)
        return r, jacobian

    def pull(self, values: Array) -> Array:
        """Minus the gradient of the log likelihood."""
        return np.asarray(np.matmul(*self.residuals(values)))

    def log_density(self, values: Array) -> Any:
        r = self._logged(values)
        terms = np.where(self.is_limit, special.log_ndtr(r), -0.5 * r**2 - self._log_observed)
        return self._with_independent(terms, values).sum(axis=-1) - self.scale

    def _with_independent(self, terms: Array, values: Array) -> Array:
        if self.independent.targets:
            terms[..., self.independent.places] = self.independent.log_densities(values)
        return terms

    @property
    def _precisions(self) -> Array:
        """Of each logarithm, given all the others."""
        return np.asarray((self.whitener**2).sum(axis=0) + ~self.is_logged)

    def pointwise(self, values: Array) -> Array:
        """Each target's log density given all the others, as leave-one-out needs (Buerkner et al. 2021)."""
        gaps = self.conditional_gaps(values)
        given_rest = -0.5 * gaps**2 + 0.5 * np.log(self._precisions) - _LOG_ROOT_2PI
        terms = np.where(self.is_limit, special.log_ndtr(gaps), given_rest - self._log_observed)
        return self._with_independent(terms, values)

    def conditional_gaps(self, values: Array) -> Array:
        """How many standard deviations each target lies above what is expected of it, given all the others."""
        r = self.whitened(values)
        given_rest = np.where(self.is_logged, r, 0) @ self.whitener / np.sqrt(self._precisions)
        return np.asarray(np.where(self.is_logged, given_rest, r))

    def draw_given_rest(self, values: Array, rng: np.random.Generator) -> Array:
        """Each figure as it could have been published, given all the others as they were. It goes with `pointwise`."""
        gaps = rng.standard_normal(values.shape) - np.where(self.is_logged, self.conditional_gaps(values), 0)
        drawn: Array = self.observed * np.exp(gaps / np.sqrt(self._precisions))
        drawn[..., self.independent.places] = self.independent.draw(values, rng)
        return drawn

    def draw(self, values: Array, rng: np.random.Generator) -> Array:
        """Figures that could have been published, were `values` the truth."""
        drawn: Array = values * np.exp(rng.standard_normal(values.shape) @ self.factor.T)
        drawn[..., self.independent.places] = self.independent.draw(values, rng)
        return drawn
