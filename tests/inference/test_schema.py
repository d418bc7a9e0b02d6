"""The saved draws follow ArviZ's schema, and ArviZ's own functions give right answers on them."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import toys
import xarray as xr
from fits import fit_of
from scipy import special, stats
from test_inference import sample

import tbcalib
from tbcalib import Effect, Scenario
from tbcalib.compat import ARVIZ_1, arviz, group, groups, inference_data
from tbcalib.inference.criticism import leave_one_out, prior_influence
from tbcalib.inference.likelihood import covariance
from tbcalib.inference.results import coefficient_draws
from tbcalib.inference.standard import scores
from tbcalib.inference.task import task_of

pytestmark = [pytest.mark.each_pymc, pytest.mark.filterwarnings("ignore")]

az = arviz()
INCIDENCE = {2003: 3.0e4, 2006: 2.85e4, 2009: 2.9e4, 2012: 2.6e4}


@pytest.fixture(scope="module")
def fit():
    """With a series, whose errors are correlated."""
    problem = toys.sis_problem(spread=1.3)
    series = [toys.target("incidence", year, value, 1.3) for year, value in INCIDENCE.items()]
    return sample(replace(problem, targets=(*series, *problem.targets[1:])))


def sensitivity(idata, name, component):
    if ARVIZ_1:
        return float(az.psense(idata, var_names=[name], group=component)[name])
    return az.psens(idata, var_names=[name], component=component).values.item()


def test_each_indicator_is_a_variable_by_year(fit, tmp_path):
    found = groups(az.from_netcdf(fit.save(tmp_path, report=False) / "posterior.nc"))
    assert found["observed_data"].incidence.dropna("year").to_series().to_dict() == INCIDENCE
    assert found["constant_data"].incidence_upper.sel(year=2006) == pytest.approx(1.3 * INCIDENCE[2006])
    for name in ("prior_predictive", "posterior_predictive"):
        assert found[name].incidence.dims == ("chain", "draw", "year")
        by_year, by_target = found[name].incidence.sel(year=2009), found[name].targets.sel(target="incidence 2009")
        assert np.array_equal(by_year, by_target, equal_nan=True)
    assert list(found["log_likelihood"]) == ["targets"]
    assert found["log_likelihood"].targets.sel(indicator="incidence").year.values.tolist() == list(INCIDENCE)


@pytest.mark.parametrize("place", [2, 3])
def test_loo_agrees_with_fitting_again_without_the_point(fit, place):
    problem = fit.problem
    targets, rest = problem.targets, np.delete(np.arange(len(problem.targets)), place)
    again = sample(replace(problem, targets=tuple(targets[k] for k in rest)), seed=2)
    task = task_of(problem)
    thetas = coefficient_draws(again.problem, again.idata, 4000)[:, task.free_index]
    errors = np.log([target.value for target in targets] / toys.GridSolver(task, 4).values_at(thetas))
    joint = covariance(targets)
    every, others = (stats.multivariate_normal(cov=x) for x in (joint, joint[np.ix_(rest, rest)]))
    given_rest = every.logpdf(errors) - others.logpdf(errors[:, rest]) - np.log(targets[place].value)
    expected = special.logsumexp(np.nan_to_num(given_rest, nan=-np.inf)) - np.log(len(errors))
    found = az.loo(fit.idata, pointwise=True)
    assert found.pareto_k[place] < 0.7
    assert float((found.elpd_i if ARVIZ_1 else found.loo_i)[place]) == pytest.approx(expected, abs=0.1)


def test_loo_pit_is_that_of_each_target_given_the_others(fit):
    def pit(idata):
        return az.loo_pit(idata, var_names="targets")["targets"].values if ARVIZ_1 else az.loo_pit(idata, y="targets")

    exact = special.ndtr([row["z"] for row in leave_one_out(fit.problem, fit.idata)])
    assert pit(fit.idata_left_out) == pytest.approx(exact, abs=0.04)
    assert np.abs(pit(fit.idata) - exact).max() > 0.1


def test_the_reports_sensitivity_is_arvizs_on_the_scale_where_priors_are_normal(fit):
    posterior = group(fit.idata, "posterior")[list(toys.SIS_VALUES)]
    z = xr.Dataset({name: x.copy(data=scores(fit.problem, name, x.values)) for name, x in posterior.items()})
    standard = inference_data(groups(fit.idata_joint) | {"posterior": z, "log_prior": -(z**2) / 2})
    for name, ours in prior_influence(fit.problem, fit.idata).items():
        for component in ("prior", "likelihood"):
            assert sensitivity(standard, name, component) == pytest.approx(ours[f"by_{component}"], abs=0.005)
    # A uniform prior raised to any power is the same.
    flat = inference_data(
        groups(fit.idata_joint) | {"log_prior": group(fit.idata, "log_prior")[["recovery"]] + 1e-9 * z}
    )
    assert sensitivity(flat, "recovery", "prior") < 0.01 < sensitivity(standard, "recovery", "prior")


def test_arviz_summarises_plots_and_compares(fit):
    idata, names = fit.idata.isel(draw=slice(100)), ["beta", "recovery"]
    assert az.summary(idata, var_names=names).r_hat.astype(float).max() < 1.05
    predictive = az.plot_ppc_dist if ARVIZ_1 else az.plot_ppc
    for draw in (
        lambda: az.plot_trace(idata, var_names=names),
        lambda: az.plot_rank(idata, var_names=names),
        lambda: az.plot_energy(idata),
        lambda: az.plot_pair(idata, var_names=names),
        lambda: predictive(idata, var_names=["incidence"]),
        lambda: predictive(idata, var_names=["incidence"], group="prior_predictive" if ARVIZ_1 else "prior"),
    ):
        draw()
        assert any(axis.has_data() for axis in plt.gcf().axes)
        plt.close("all")
    priors = toys.sis_problem(priors=toys.SIS_PRIORS | {"treatment": {"fixed": 0.1}}).priors
    ranking = az.compare({"little treatment": sample(replace(fit.problem, priors=priors)).idata, "free": fit.idata})
    assert ranking.index[0] == "free"


def test_predictions_have_each_scenarios_draws_and_outlast_the_process(fit, tmp_path):
    def cut(name, **more):
        return Scenario(
            name=name, start=2021, hold="6 months", effect=[Effect(lever="transmission", scale=0.5)], **more
        )

    first = fit_of(fit._run.record)
    drawn = first.project(cut("short")).draws
    posterior = (first.save(tmp_path, report=False) / "posterior.nc").read_bytes()
    later = tbcalib.load(tmp_path, progress=False)
    later.project(cut("long", window=[2021, 2040]))
    later.save(tmp_path, report=False)
    assert (tmp_path / "posterior.nc").read_bytes() == posterior
    saved = group(az.from_netcdf(tmp_path / "predictions.nc"), "predictions")
    assert saved.scenario.values.tolist() == ["baseline", "short", "long"]
    short = saved.cases.sel(scenario="short", chain=0)
    assert short.sel(year=drawn.year).values == pytest.approx(drawn.cases.sel(scenario="short").values, rel=1e-6)
    assert short.sel(year=2040).isnull().all()
    xr.testing.assert_equal(group(tbcalib.load(tmp_path, progress=False).predictions, "predictions"), saved)
    paired = group(fit.idata, "posterior").fitted.sel(chain=saved.posterior_chain, draw=saved.posterior_draw)
    projected = saved.incidence.sel(scenario="baseline", year=2009, chain=0)
    assert projected.values == pytest.approx(paired.sel(target="incidence 2009").values, rel=0.01)
