"""Binomial, Poisson, negative binomial and normal targets, from the file to the saved run."""

from dataclasses import replace

import numpy as np
import pytest
import toys
from scipy import stats

import tbcalib
from tbcalib.data.target_file import read_targets
from tbcalib.errors import InputError
from tbcalib.inference.likelihood import Likelihood
from tbcalib.validation.replication import simulate

pytestmark = pytest.mark.any_pymc

HEADER = "indicator,year,value,lower,upper,positive,tested,distribution,dispersion,sd,population\n"
ROWS = {
    "prevalence,2019,,,,41,14200,,,,": lambda x: stats.binom(14200, x / 1e5).logpmf(41),
    "prevalence,2019,,,,0,300,Binomial,,,": lambda x: stats.binom(300, x / 1e5).logpmf(0),
    "prevalence,2019,,,,3,3,,,,": lambda x: stats.binom(3, x / 1e5).logpmf(3),
    "mortality,2019,12,,,,,poisson,,,5000": lambda x: stats.poisson(x / 20).logpmf(12),
    "mortality,2019,0,,,,,Poisson,,,500": lambda x: stats.poisson(x / 200).logpmf(0),
    "mortality,2019,12,,,,,negative binomial,4,,5000": lambda x: stats.nbinom(4, 4 / (4 + x / 20)).logpmf(12),
    "incidence,2019,240,,,,,normal,,30,": lambda x: stats.norm(x, 30).logpdf(240),
    "incidence,2019,0,,,,,normal,,200,": lambda x: stats.norm(x, 200).logpdf(0),
    "incidence,2019,240,142,338,,,normal,,,": lambda x: stats.norm(x, 50).logpdf(240),
}


def read(tmp_path, *rows, header=HEADER):
    (tmp_path / "t.csv").write_text(header + "\n".join(rows))
    return read_targets(tmp_path / "t.csv")


@pytest.mark.parametrize("row", ROWS)
def test_each_is_scipys_and_leaves_a_series_of_its_indicator_alone(tmp_path, row):
    (target,) = read(tmp_path, row)
    series = [toys.target(target.indicator, year, 250.0) for year in (2017, 2018)]
    likelihood, fitted = Likelihood([series[0], target, series[1]]), np.array([[260.0, x, 245] for x in (90, 240, 700)])
    expected, rest = ROWS[row](fitted[:, 1]), Likelihood(series).log_density(fitted[:, ::2])
    assert likelihood.log_density(fitted) == pytest.approx(expected + rest)
    assert likelihood.pointwise(fitted)[:, 1] == pytest.approx(expected)
    squares = [np.square(likelihood.residuals(values)[0]).sum() for values in fitted]
    assert np.ptp(squares + 2 * (expected + rest)) < 1e-6
    for values in fitted:
        r, slope = likelihood.residuals(values)
        assert -r @ slope == pytest.approx(toys.finite_differences(likelihood.log_density, values), rel=1e-5, abs=1e-8)
    assert target.lower <= target.value <= target.upper


def test_ranges_are_the_exact_intervals(tmp_path):
    """Where the mean is at an end, the count lies at the edge of a 2.5% tail."""
    (counted,) = read(tmp_path, "mortality,2019,12,,,,,poisson,,,5000")
    assert [stats.poisson(counted.lower / 20).sf(11), stats.poisson(counted.upper / 20).cdf(12)] == pytest.approx(
        [0.025] * 2
    )
    (spread,) = read(tmp_path, "mortality,2019,12,,,,,negative_binomial,4,,5000")
    low, high = (stats.nbinom(4, 4 / (4 + end / 20)) for end in (spread.lower, spread.upper))
    assert [low.sf(11), high.cdf(12)] == pytest.approx([0.025] * 2)


def test_draws_have_each_distributions_mean_and_variance():
    drawn = Likelihood(toys.INDEPENDENT).draw(np.full((40_000, 4), 3e4), np.random.default_rng(0))
    seen = drawn * [target.exposure for target in toys.INDEPENDENT]
    assert seen.mean(axis=0) == pytest.approx([6, 3, 30, 3e4], rel=0.01)
    assert seen.var(axis=0) == pytest.approx([4.2, 3, 210, 8e3**2], rel=0.04)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("prevalence,2019,,,,41,40,,,,", "only 40 were `tested`"),
        ("prevalence,2019,,,,41,,,,,", "needs `tested`"),
        ("prevalence,2019,,,,4.5,100,,,,", "whole number"),
        ("prevalence,2019,250,,,41,14200,,,,", "Leave `value` empty"),
        ("mortality,2019,12,9,15,,,poisson,,,5000", "Leave `lower`"),
        ("mortality,2019,12.5,,,,,poisson,,,5000", "whole number"),
        ("mortality,2019,12,,,,,poisson,,,", "needs a population"),
        ("mortality,2019,12,,,,,negative_binomial,,,5000", "needs `dispersion`"),
        ("among_miners,2019,12,,,,,poisson,,,", "among whom"),
        ("incidence,2019,240,,,,,normal,,,", "either `sd`"),
        ("incidence,2019,240,,,,,normal,,10%,", "one unit"),
        ("incidence,2019,240,,,,,,,30,", "Leave `sd` empty"),
        ("incidence,2019,240,,,,,gamma,,,", "Give one of"),
    ],
)
def test_a_faulty_row_is_refused_with_its_line(tmp_path, row, message):
    with pytest.raises(InputError, match=f"line 2.*{message}"):
        read(tmp_path, row)


def test_positives_come_in_the_unit_of_the_models_indicator(tmp_path):
    (tmp_path / "t.csv").write_text("indicator,year,positive,tested\nprevalence,2019,41,14200\nhiv_share,2018,6,200")
    table = tbcalib.targets("India", data="bundled", targets=tmp_path / "t.csv", strata="hiv").set_index("indicator")
    assert table.value[["prevalence", "hiv_share"]].tolist() == pytest.approx([41e5 / 14200, 0.03])
    assert set(table.distribution) == {"binomial", "lognormal"}


def test_simulated_figures_are_whole_counts():
    problem = replace(toys.sis_problem(), targets=toys.INDEPENDENT)
    simulated = [simulate(problem, 1, np.random.default_rng(seed))[2].targets for seed in range(5)]
    counts = np.array([[target.value * target.exposure for target in targets[:3]] for targets in simulated])
    assert counts == pytest.approx(counts.round())
    assert counts.std(axis=0).all()
