"""The PyMC model: it is the density that we sample, and PyMC's own functions work on it."""

import pickle
from dataclasses import replace
from shutil import which

import cloudpickle
import numpy as np
import pymc as pm
import pytest
import toys
from test_inference import assert_same_posterior, sample
from test_shear import FAMILIES, arbitrary_shear
from toys import density_of, finite_differences

import tbcalib
from tbcalib.compat import group
from tbcalib.data.targets import MeasuredTarget, MonthlyTarget, Target
from tbcalib.inference.bridge import straight
from tbcalib.inference.bridge.added import Terms
from tbcalib.inference.bridge.extension import Extension
from tbcalib.inference.bridge.model import natural_model
from tbcalib.inference.likelihood import covariance
from tbcalib.inference.origin import Origin
from tbcalib.inference.shear.density import ShearedDensity
from tbcalib.inference.task import task_of
from tbcalib.models import Model
from tbcalib.options.sampling import Settings
from tbcalib.priors import parse_priors
from tbcalib.problem import Problem
from tbcalib.solvers.cvodes import CvodesSolver

pytestmark = pytest.mark.each_pymc

PLAIN = {"mode": "FAST_COMPILE"}
GRID = {"refinement": 1, "correction": None}
SHARING = (
    MonthlyTarget(
        "notifications", 2012, 1.2e4, 1e4, 1.4e4, level=0.05, noise=0.1, month=3, months=1, reported=1, coverage=0.02
    ),
    MeasuredTarget("prevalence", 2009, 4e4, 3e4, 5e4, level=0.02, noise=0.1, informs="incidence"),
    toys.target("incidence", 2003, 3e4, 1.3),
    toys.target("incidence", 2009, 2.5e4, 1.3),
    toys.target("notifications", 2012, 1.1e4),
)
"""The month shares an error with its year, and the survey one with incidence."""


def every_kind(prior=toys.SIS_PRIORS["recovery"]):
    targets = (*toys.INDEPENDENT[:2], *SHARING, Target("prevalence", 2011, 0, 0, 3e4), *toys.INDEPENDENT[2:])
    return replace(toys.sis_problem(priors=toys.SIS_PRIORS | {"recovery": prior}), targets=targets)


def model_of(problem, grid=GRID):
    return natural_model(Origin(problem, Settings(), grid, 4))


@pytest.mark.parametrize("prior", [prior for prior, _ in FAMILIES], ids=lambda prior: next(iter(prior)))
def test_the_compiled_density_and_its_gradient_are_the_pymc_models(prior):
    problem, rng = every_kind(prior), np.random.default_rng(1)
    density, shear = density_of(problem), arbitrary_shear(rng, size=0.4)
    sheared = ShearedDensity(density, shear)
    model = pickle.loads(cloudpickle.dumps(model_of(problem)))
    model = pm.model.transform.conditioning.remove_value_transforms(model)
    free = task_of(problem).free
    both = model.compile_fn([model.logp(), model.dlogp([model[name] for name in free])], **PLAIN)

    def natural(e):
        return density.standard.natural(shear.to_standard(e))

    def log_volume(e):
        return np.log(density.standard.slope(shear.to_standard(e))).sum() + shear.log_jacobian(e)

    gaps = []
    for e in rng.standard_normal((3, 3)):
        value, gradient = sheared(e)
        assert (value, *gradient) == pytest.approx(np.append(*sheared.in_numpy(e)), rel=1e-6)
        theirs, slope = both(dict(zip(free, natural(e), strict=True)))
        expected = slope @ finite_differences(natural, e) + finite_differences(log_volume, e, 1e-3)
        assert gradient == pytest.approx(expected, rel=1e-4, abs=1e-4)
        gaps.append(theirs + log_volume(e) - value)
    assert np.ptp(gaps) < 1e-5


def test_the_straightened_model_is_the_compiled_density():
    problem, rng = every_kind(), np.random.default_rng(2)
    density, shear = density_of(problem), arbitrary_shear(rng, size=0.4)
    model = straight.straightened(Terms(Extension(model_of(problem))), density, shear)
    both, sheared = model.compile_fn([model.logp(), model.dlogp()], **PLAIN), ShearedDensity(density, shear)
    for e in rng.standard_normal((3, 3)):
        assert np.append(*both({straight.POINT: e})) == pytest.approx(np.append(*sheared(e)), rel=1e-6)


@pytest.mark.parametrize(("grid", "mode"), [(GRID, "FAST_COMPILE"), (None, "FAST_COMPILE"), (GRID, "NUMBA")])
def test_pymcs_gradient_comes_from_the_solver(grid, mode):
    origin = Origin(toys.sis_problem(), Settings(), grid)
    model = natural_model(origin)
    point, logp = model.initial_point(), model.compile_logp(**PLAIN)
    expected = finite_differences(lambda x: logp(dict(zip(point, x, strict=True))), np.array([*point.values()]), 1e-2)
    assert model.compile_dlogp(mode=mode)(point) == pytest.approx(expected, rel=5e-3)
    assert (origin.solver.name, origin.solver.gradients) == ("grid" if grid else "cvodes", 1)


def test_predictive_draws_have_the_errors_that_indicators_share():
    problem = replace(toys.sis_problem(), targets=SHARING)
    model = pm.do(model_of(problem), toys.SIS_VALUES)
    drawn = group(
        pm.sample_prior_predictive(3000, model, random_seed=1, compile_kwargs=dict(PLAIN)), "prior_predictive"
    )
    by_year = [drawn[target.indicator].sel(year=target.year) for target in SHARING[1:]]
    logs = np.log([drawn.notifications_monthly.sel(month="2012-03"), *by_year])[:, 0]
    expected, truth = (
        covariance(SHARING),
        density_of(problem).solver.values(np.array([toys.SIS_VALUES[x] for x in task_of(problem).free])),
    )
    scale = np.sqrt(np.diag(expected))
    assert expected[0, 4] * expected[1, 2] > 0
    assert np.cov(logs) / np.outer(scale, scale) == pytest.approx(expected / np.outer(scale, scale), abs=0.08)
    assert np.exp(logs.mean(axis=1)) == pytest.approx(truth, rel=0.01)
    assert drawn.incidence.sel(year=2004).isnull().all()


def test_counts_are_drawn_in_the_models_units():
    problem = replace(toys.sis_problem(), targets=toys.INDEPENDENT)
    model = pm.do(model_of(problem), {"fitted": np.full(4, 3e4)})
    drawn = group(
        pm.sample_prior_predictive(2000, model, random_seed=1, compile_kwargs=dict(PLAIN)), "prior_predictive"
    )
    seen = np.array([drawn[t.indicator].sel(year=t.year).values[0] * t.exposure for t in toys.INDEPENDENT])
    assert seen.mean(axis=1) == pytest.approx([6, 3, 30, 3e4], rel=0.05)
    assert seen.var(axis=1) == pytest.approx([4.2, 3, 210, 8e3**2], rel=0.15)


def test_pymc_reproduces_what_a_fit_stores(toy_fit):
    draws = toy_fit.idata.isel(draw=slice(5))
    asked = {"model": toy_fit.model, "extend_inferencedata": False, "progressbar": False, "compile_kwargs": dict(PLAIN)}
    likelihood, prior = pm.compute_log_likelihood(draws, **asked), pm.stats.compute_log_prior(draws, **asked)
    assert set(likelihood) == {"incidence", "prevalence", "notifications"}
    assert sum(likelihood.values()).values == pytest.approx(group(draws, "joint_log_likelihood").targets.values)
    for name, ours in group(draws, "log_prior").items():
        assert prior[name].values == pytest.approx(ours.values)
    assert sum([*likelihood.values(), *prior.values()]).values == pytest.approx(group(draws, "sample_stats").lp.values)
    again = pm.sample_posterior_predictive(draws, toy_fit.model, progressbar=False, compile_kwargs=dict(PLAIN))
    assert group(again, "observed_data").incidence.equals(group(draws, "observed_data").incidence)
    assert group(again, "posterior_predictive").incidence.sel(year=2003).std() > 0


def test_outputs_are_those_that_are_projected(toy_fit):
    first = {name: group(toy_fit.idata, "posterior")[name].values[0, 0] for name in toys.SIS_VALUES}
    model = pm.do(toy_fit.model, first)
    projected = group(toy_fit.predictions, "predictions").sel(scenario="baseline", year=list(model.coords["year"]))
    for name in ("incidence", "prevalence", "notifications"):
        assert model[f"fitted_{name}"].eval(**PLAIN) == pytest.approx(projected[name].values[0, 0], rel=2e-3, abs=1)


@pytest.mark.parametrize("refinement", [4, None])
def test_a_share_of_nobody_spoils_no_other_output(refinement):
    m = Model("late", start=2000, stiff=False, steps_per_year=2)
    for name in ("waiting", "gone", "nobody"):
        m.compartment(name)
    m.flow("leaving", "waiting", "gone", rate=m.parameter("rate"), counts="left")
    m.flow("never", "nobody", "gone", rate=1)
    m.output("leaving", m.counted("left"))
    m.output("undefined", m.total("nobody"), per=m.total("nobody"))
    m.start_from({"waiting": 1})
    priors = parse_priors({"rate": {"uniform": [0.1, 0.3]}}, "test")
    problem = Problem(toys.PLACE, m.build(), priors, (toys.target("leaving", 2003, 1e4),))
    model = natural_model(Origin(problem, Settings(), GRID, refinement))
    first_year, rate = model["fitted_leaving"][0], model["rate"]
    found = pm.compile([rate], [first_year, pm.pytensorf.gradient(first_year, [rate])], **PLAIN)(0.2)
    assert np.append(*found) == pytest.approx([1e5 * (1 - np.exp(-0.2)), 1e5 * np.exp(-0.2)], rel=1e-3)
    assert np.isnan(model["fitted_undefined"].eval({rate: 0.2}, **PLAIN)).all()


def test_other_figures_can_be_observed_but_only_where_there_is_a_range():
    problem = toys.sis_problem()
    model = model_of(problem)
    figures = np.where(np.array(model.coords["year"]) == 2003, 2e4, np.nan)
    changed = replace(problem, targets=(toys.target("incidence", 2003, 2e4), *problem.targets[1:]))
    point = model.initial_point()
    expected = model_of(changed).compile_logp(**PLAIN)(point)
    assert pm.observe(model, {"incidence": figures}).compile_logp(**PLAIN)(point) == pytest.approx(expected)
    with pytest.raises(ValueError, match="no range is known"):
        pm.observe(model, {"incidence": np.nan_to_num(figures, nan=2e4)}).compile_logp(**PLAIN)(point)


def test_the_model_comes_before_any_fit_and_takes_its_options(india):
    model = tbcalib.model("India", model="cilloni", withhold="mortality", progress=False)
    assert {x.name for x in model.observed_RVs} == {"incidence", "incidence_dr", "notifications"}
    assert {model.named_vars_to_dims[name] for name in ("incidence", "fitted_mortality")} == {("year",)}
    exact = CvodesSolver(task_of(india)).values
    theta, outputs = pm.draw([model["parameters"], model["fitted_mortality"]], random_seed=3, **PLAIN)
    assert outputs[-1] == pytest.approx(exact(theta)[[t.label for t in india.targets].index("mortality 2018")], 5e-3)
    graph = pm.model_to_graphviz(model)
    assert "fitted -> incidence" in graph.source
    assert "MvLogNormal" in (graph.pipe(format="svg").decode() if which("dot") else graph.source)


def test_pm_sample_gives_the_same_posterior(toy_fit):
    fit = sample(toy_fit.problem, cores=2, sampler="pymc", solver="cvodes", chains=4, draws=300, tune=60, rounds=1)
    assert (group(fit.idata, "posterior").inference_library, fit.diagnostics.solver) == ("pymc", "cvodes")
    assert set(group(fit.idata, "sample_stats")) == set(group(toy_fit.idata, "sample_stats"))
    assert fit.diagnostics.gradient_evaluations >= group(fit.idata, "sample_stats").n_steps.sum()
    assert_same_posterior(fit, toy_fit)


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_a_higher_target_accept_shortens_the_steps(toy_fit, sampler):
    fits = [sample(toy_fit.problem, 1, sampler=sampler, target_accept=x, chains=2, draws=100) for x in (0.6, 0.99)]
    low, high = (group(fit.idata, "sample_stats") for fit in fits)
    assert (low.target_accept, high.target_accept) == (0.6, 0.99)
    assert low.acceptance_rate.mean() < 0.9 < 0.97 < high.acceptance_rate.mean()
    assert high.step_size.mean() < 0.6 * low.step_size.mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--sampler", "stan"), "nutpie or pymc"),
        (("--target-accept", "95"), "between 0 and 1"),
        (("--sampler", "pymc", "--quick"), "Leave one of them out"),
    ],
)
def test_a_wrong_choice_of_sampler_is_refused(cli, options, message):
    status, _, err = cli("fit", "India", *options)
    assert (status, message in err) == (2, True)
