"""The checks of a fit against exact answers, for a model whose posterior is normal."""

from dataclasses import replace

import numpy as np
import pytest
import toys
import xarray as xr
from scipy import stats

from tbcalib.compat import inference_data
from tbcalib.inference import criticism
from tbcalib.inference.likelihood import covariance
from tbcalib.models import Piecewise
from tbcalib.priors import parse_priors
from tbcalib.problem import Problem

pytestmark = pytest.mark.each_pymc

YEARS = range(2005, 2015)


def exact(logs, median=1.0):
    """Every target is `rate`, which has a lognormal prior with a sigma of 0.1."""
    priors = parse_priors({"rate": {"lognormal": {"median": median, "sigma": 0.1}}, "share": 1.0}, "test")
    targets = tuple(toys.target("leaving", year, np.exp(x), 1.3) for year, x in zip(YEARS, logs, strict=True))
    problem = Problem(toys.PLACE, toys.decay(Piecewise([2000], [1])), priors, targets)
    weights = np.linalg.solve(covariance(targets), np.ones(len(logs)))
    precision = 100 + weights.sum()
    mean = (100 * np.log(median) + weights @ logs) / precision
    rate = np.exp(np.random.default_rng(0).normal(mean, precision**-0.5, (4, 2500)))
    variables = {
        "rate": (("chain", "draw"), rate),
        "fitted": (("chain", "draw", "target"), rate[..., None] * np.ones(10)),
    }
    return problem, inference_data({"posterior": xr.Dataset(variables)}), mean, precision


def test_leaving_one_out_gives_the_exact_conditional_prediction():
    logs = np.random.default_rng(1).normal(0.05, 0.03, 10)
    problem, idata, *_ = exact(logs)
    precision = np.linalg.inv(covariance(problem.targets) + 0.1**2)
    z = precision @ logs / np.sqrt(np.diag(precision))
    rows = criticism.leave_one_out(problem, idata)
    assert [row["z"] for row in rows] == pytest.approx(z, abs=0.02)
    elpd = stats.norm.logpdf(z) + np.log(np.diag(precision)) / 2 - logs
    assert [row["elpd"] for row in rows] == pytest.approx(elpd, abs=0.02)
    assert not any(row["surprising"] or row["influential"] for row in rows)


def test_a_stray_year_and_a_trend_that_the_model_lacks_are_flagged():
    problem, idata, *_ = exact(np.zeros(10))
    assert not criticism.predictive_checks(problem, idata)[0]["warning"]
    assert criticism.predictive_checks(*exact(np.linspace(-0.4, 0.4, 10))[:2])[0]["warning"]
    stray = replace(problem, targets=(*problem.targets[:-1], toys.target("leaving", 2018, 1.8, 1.3)))
    assert [row["target"] for row in criticism.leave_one_out(stray, idata) if row["surprising"]][-1] == "leaving 2018"


@pytest.mark.parametrize(("median", "conflict"), [(1.0, False), (0.55, True)])
def test_a_prior_at_odds_with_the_targets_is_flagged(median, conflict):
    problem, idata, mean, precision = exact(np.zeros(10), median)
    found = criticism.prior_influence(problem, idata)["rate"]
    assert (found["shift"], found["width"]) == pytest.approx(
        (10 * (mean - np.log(median)), 10 * precision**-0.5), abs=0.03
    )
    assert (found["far"], found["conflict"]) == (conflict, conflict)
