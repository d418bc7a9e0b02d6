import numpy as np
import pytest
from scipy import stats
from toys import finite_differences, target

from tbcalib.data.error_model import USUAL_ERRORS, ErrorModel
from tbcalib.data.targets import Target
from tbcalib.inference.likelihood import Likelihood, covariance, discrepancy

pytestmark = pytest.mark.any_pymc

SERIES = [target("incidence", year, 200 - year % 100, 1.2 + year % 7 / 20) for year in (2010, 2011, 2015, 2018)]
LIMIT = Target("mortality", 2018, 0, 0, 0.5)


@pytest.mark.parametrize(
    ("figure", "sigma"),
    [
        (Target("incidence", 2018, 199, 136, 273), np.log(273 / 136) / 3.92),
        (Target("incidence", 2018, 2.5, 0, 9), np.log(9 / 2.5) / 1.96),
        (Target("incidence", 2018, 33, 33, 33), 1 / np.sqrt(12) / 33),
        (Target("incidence", 2018, 0.123, 0.123, 0.123), 0.001 / np.sqrt(12) / 0.123),
    ],
)
def test_one_target_is_scipys_lognormal(figure, sigma):
    likelihood, fitted = Likelihood([figure]), np.array([figure.value * 1.01])
    expected = stats.lognorm(sigma, scale=fitted[0]).logpdf(figure.value)
    assert likelihood.log_density(fitted) == pytest.approx(expected)
    assert likelihood.pointwise(fitted) == pytest.approx([expected])


def test_a_zero_is_an_upper_limit():
    fitted = np.array([[0.01], [0.5], [0.9]])
    expected = stats.lognorm(LIMIT.sigma, scale=fitted).logcdf(0.5)
    assert Likelihood([LIMIT]).log_density(fitted) == pytest.approx(expected.ravel())


def test_a_series_is_scipys_multivariate_normal_in_logarithms():
    observed, fitted = np.array([t.value for t in SERIES]), np.array([180.0, 185, 190, 170])
    matrix = [
        [
            a.sigma
            * b.sigma
            * (USUAL_ERRORS.shared + (1 - USUAL_ERRORS.shared) * USUAL_ERRORS.persistence ** abs(a.year - b.year))
            for b in SERIES
        ]
        for a in SERIES
    ] + USUAL_ERRORS.discrepancy**2 * np.eye(4)

    def log_density(kept):
        normal = stats.multivariate_normal(np.log(fitted[kept]), matrix[np.ix_(kept, kept)])
        return normal.logpdf(np.log(observed[kept])) - np.log(observed[kept]).sum()

    whole, likelihood = log_density(np.ones(4, bool)), Likelihood(SERIES)
    assert likelihood.log_density(fitted) == pytest.approx(whole)
    assert likelihood.pointwise(fitted) == pytest.approx([whole - log_density(np.arange(4) != k) for k in range(4)])


def test_indicators_are_independent_and_residuals_give_the_density():
    likelihood, fitted = Likelihood([*SERIES, LIMIT]), np.array([180.0, 185, 190, 170, 0.55])
    parts = Likelihood(SERIES).log_density(fitted[:4]) + Likelihood([LIMIT]).log_density(fitted[4:])
    assert likelihood.log_density(fitted) == pytest.approx(parts)
    r, slope = likelihood.residuals(fitted)
    assert -r @ slope == pytest.approx(finite_differences(likelihood.log_density, fitted), rel=1e-5)


def level_sd(targets, **options):
    """The standard deviation with which a series fixes the logarithm of its own level."""
    return 1 / np.linalg.norm(Likelihood(targets, ErrorModel(**options)).whitener.sum(axis=1))


def test_twenty_correlated_years_do_not_narrow_the_level_as_twenty_independent_ones_would():
    years = [target("incidence", year, 200, 1.5) for year in range(2000, 2020)]
    independent = [target(f"series_{k}", 2019, 200, 1.5) for k in range(20)]
    one = level_sd(years[:1])
    assert level_sd(independent) == pytest.approx(one / np.sqrt(20))
    assert level_sd(years, shared=1.0) == pytest.approx(one, rel=1e-3)
    assert 0.9 * one < level_sd(years) < one


def test_a_jagged_series_gets_its_own_scatter_as_discrepancy():
    noise = np.random.default_rng(0).normal(0, 0.2, 150)
    series = [target("mortality", 1900 + k, 50 * np.exp(0.01 * k + e)) for k, e in enumerate(noise)]
    assert discrepancy(series) == pytest.approx(0.2, rel=0.15)
    assert discrepancy([target("mortality", 2000 + k, 50 * 0.9**k) for k in range(20)]) == USUAL_ERRORS.discrepancy


def test_predictive_draws_have_the_likelihoods_covariance():
    drawn = Likelihood(SERIES).draw(np.full((100_000, 4), 100.0), np.random.default_rng(0))
    assert np.cov(np.log(drawn).T) == pytest.approx(covariance(SERIES), rel=0.03)
    assert np.median(drawn, axis=0) == pytest.approx(100, rel=0.005)
