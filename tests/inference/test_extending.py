"""From a fit to its PyMC model, and back."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import toys
import xarray as xr
from fits import fit_of
from scipy import special, stats

import tbcalib
from tbcalib.compat import ARVIZ_1, arviz, group, groups, inference_data
from tbcalib.fitted import Fit
from tbcalib.inference.bridge import straight
from tbcalib.inference.bridge.added import Terms
from tbcalib.inference.bridge.extension import Extension
from tbcalib.inference.given_draws import read_draws
from tbcalib.inference.shear.density import ShearedDensity
from tbcalib.inference.shear.transform import Shear
from tbcalib.inference.solver_choice import SolverChoice
from tbcalib.inference.task import task_of
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress
from tbcalib.solvers.task import Reading

pytestmark = pytest.mark.each_pymc


@pytest.fixture(scope="module")
def fit():
    """Its grid has room to spare, since further evidence moves the posterior from where the step was chosen."""
    problem = replace(toys.sis_problem(system=replace(toys.sis(), steps_per_year=3)), targets=toys.INDEPENDENT)
    return Fit.sample(problem, Settings(projection_draws=50), 1, Progress())


@pytest.fixture(scope="module")
def grid(fit):
    """The parameters at each point of a grid, and the log posterior there."""
    density, line = toys.density_of(fit.problem), np.linspace(-4.5, 4.5, 31)
    z = np.stack(np.meshgrid(line, line, line), axis=-1).reshape(-1, 3)
    return dict(zip(task_of(fit.problem).free, density.standard.natural(z).T, strict=True)), density.log_at(z, 1)


def assert_posterior(fit, values, heights):
    for name, x in values.items():
        weights, draws = special.softmax(heights), group(fit.idata, "posterior")[name].values
        sd = np.sqrt(weights @ (x - weights @ x) ** 2)
        assert draws.mean() == pytest.approx(weights @ x, abs=0.15 * sd)
        assert draws.std() == pytest.approx(sd, rel=0.12)


@pytest.fixture(scope="module")
def sampled(fit):
    with fit.model as model:
        pm.Normal("study", mu=model["beta"], sigma=0.1, observed=1.5)
        pm.Normal("bias", 0, 1)
        return pm.sample(700, tune=300, chains=4, cores=1, nuts_sampler="pymc", random_seed=1, progressbar=False)


def new_model(fit):
    return fit_of(fit._run.record).model


def with_survey(fit):
    """A survey of 2010 that may be biased, and a study of one parameter."""
    with new_model(fit) as model:
        bias = pm.LogNormal("bias", 0, 0.1)
        seen = pm.Deterministic("seen", bias * model["fitted_prevalence"], dims="year")
        pm.LogNormal("survey", pm.math.log(seen[model.coords["year"].index(2010)]), 0.05, observed=4e4)
        pm.Potential("study", pm.logp(pm.Normal.dist(model["beta"], 0.3), 1.5))
    return model


@pytest.fixture(scope="module")
def with_survey_on_grid(fit, grid):
    """The bias is integrated out."""
    values, heights = grid
    task = replace(task_of(fit.problem), readings=(Reading("prevalence", 2010, 2011),))
    prevalence = toys.GridSolver(task, 2).values_at(np.column_stack(list(values.values())))
    added = stats.norm(np.log(prevalence[:, 0]), np.hypot(0.1, 0.05)).logpdf(np.log(4e4))
    return values, heights + np.nan_to_num(added, nan=-np.inf) + stats.norm(values["beta"], 0.3).logpdf(1.5)


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_an_observation_of_an_output_gives_the_posterior_on_a_grid(fit, with_survey_on_grid, sampler, tmp_path):
    extended = tbcalib.sample(with_survey(fit), sampler=sampler, chains=4, cores=1, progress=False)
    assert extended.converged, extended.diagnostics.reasons
    assert_posterior(extended, *with_survey_on_grid)
    loaded = tbcalib.load(extended.save(tmp_path, report=False), progress=False)
    (note,) = (x for x in loaded.warnings if x.code == "sampled_by_user")
    assert all(x in note for x in ("bias ~ LogNormal(0, 0.1)", "on fitted_prevalence, observed as 40000", "study"))
    found = groups(loaded.idata)
    seen, terms = found["posterior"].seen.sel(year=2010), found["log_likelihood"].targets.sel(target="survey")
    assert terms.values == pytest.approx(stats.lognorm(0.05, scale=seen).logpdf(4e4))
    assert found["observed_data"].survey == found["observed_data"].targets.sel(target="survey") == 4e4
    assert np.log(found["posterior_predictive"].survey / seen).std() == pytest.approx(0.05, rel=0.1)
    assert np.log(found["prior"].bias).std() == pytest.approx(0.1, rel=0.1)
    parts = [*found["log_prior"].values(), *found["joint_log_likelihood"].values()]
    assert found["sample_stats"].lp.values == pytest.approx(sum(parts).values)


def test_the_compiled_density_of_an_extended_model_is_the_models(fit):
    model = with_survey(fit)
    terms = Terms(Extension(model))
    added = terms.added()
    assert {reading.output for reading in added.readings} == {"prevalence"}
    density = SolverChoice(fit.problem, "grid", Progress(), added).fast
    shear = Shear(np.zeros(4), 0.3 * np.eye(4), np.full(4, 0.2))
    straightened = straight.straightened(terms, density, shear)
    both = straightened.compile_fn([straightened.logp(), straightened.dlogp()], mode="FAST_COMPILE")
    sheared = ShearedDensity(density, shear)
    for e in np.random.default_rng(0).standard_normal((3, 4)):
        found = np.append(*sheared(e))
        assert found == pytest.approx(np.append(*both({straight.POINT: e})), rel=1e-6)
        assert found == pytest.approx(np.append(*sheared.in_numpy(e)), rel=1e-6)
        r, jacobian = density.linearise(z := shear.to_standard(e))
        assert -r @ jacobian - z == pytest.approx(density.log_and_gradient(z)[1], rel=1e-6)


def test_a_regression_on_an_output_that_begins_at_zero_is_fitted(fit):
    """Nobody is treated before 2005, and the slope starts at zero, where the output has no gradient."""
    with new_model(fit) as model:
        slope = pm.Normal("slope", 0, 2, initval=0.0)
        place = pm.Data("place", [14])
        pm.Normal("y", slope * model["fitted_notifications"][:15].sum() / 1e5, 0.01, observed=2.0)
        pm.LogNormal("w", pm.math.log(model["fitted_notifications"])[[11, 12]], 10, observed=[9e3, 9e3])
        pm.Normal("z", model["fitted_prevalence"][place], 1e6, observed=[4e4])
    extended = tbcalib.sample(model, quick=True, progress=False)
    total = group(extended.predictions, "predictions").notifications.sel(year=slice(2000, 2014)).sum("year").squeeze()
    drawn = group(extended.idata, "posterior").slope.sel(chain=total.posterior_chain, draw=total.posterior_draw)
    assert np.median(drawn.values * total.values / 1e5) == pytest.approx(2, abs=0.01)
    assert group(extended.idata, "constant_data").place.values == [14]


def test_a_parameter_that_is_set_with_pm_do_is_fixed_in_the_run(fit):
    fixed = tbcalib.sample(pm.do(new_model(fit), {"recovery": 0.45}), quick=True, progress=False)
    assert fixed.problem.fixed["recovery"] == 0.45
    assert "recovery" not in group(fixed.idata, "posterior")
    assert "sampled_by_user" not in [note.code for note in fixed.warnings]


def test_a_model_that_a_run_would_misstate_is_refused(fit):
    model = new_model(fit)
    figures = group(fit.idata, "observed_data").incidence.values
    with model.copy() as discrete:
        pm.Bernoulli("coin", 0.5)
    for changed, message in (
        (pm.observe(model, {"incidence": 2 * figures}), '"incidence" were changed'),
        (pm.do(model, {"incidence": figures}), '"incidence" were changed or removed'),
        (pm.do(model, {"recovery": 2 * model["treatment"]}), "recovery was replaced"),
        (pm.do(model, {"fitted_incidence": np.nan_to_num(figures)}), "no longer comes from the equations"),
        (pm.do(model, {"fitted": 0.7 * model["fitted"]}), "no longer comes from the equations"),
        (pm.do(model, {"parameters": np.array([1.2, 0.3, 0.5])}), "no longer comes from the equations"),
        (pm.do(model, {"treatment": pm.math.minimum(model["treatment"], 50)}), "stands between"),
        (discrete, "whole numbers"),
        (pm.Model(), "not a model of ours"),
    ):
        with pytest.raises(tbcalib.InputError, match=message):
            tbcalib.sample(changed, progress=False)


def test_a_fit_to_counts_is_the_posterior_on_a_grid(fit, grid):
    assert fit.converged
    assert_posterior(fit, *grid)


def test_an_extended_model_comes_back_as_a_run(fit, grid, sampled, tmp_path):
    extended, (values, heights) = fit.with_posterior(sampled), grid
    assert extended.converged, extended.diagnostics.reasons
    assert_posterior(extended, values, heights + stats.norm(values["beta"], 0.1).logpdf(1.5))
    (tmp_path / "s.toml").write_text(
        'start = "2021-01"\nhold = "6 months"\nrestore = "1 month"\n[[effect]]\nlever = "transmission"\nscale = 0.5'
    )
    assert extended.project(tmp_path / "s.toml").impact["median"].iloc[0] < 0
    loaded = tbcalib.load(extended.save(tmp_path / "run"))
    assert loaded.problem.targets == toys.INDEPENDENT
    assert np.array_equal(group(loaded.idata, "posterior").bias, group(sampled, "posterior").bias)
    assert group(loaded.idata, "log_likelihood").indicator.values[-1] == "study"
    assert "study ~ Normal(beta, 0.1) on beta, observed as 1.5" in (tmp_path / "run" / "report.html").read_text(
        encoding="utf-8"
    )


def test_the_users_own_variables_must_converge(fit, sampled):
    posterior = group(sampled, "posterior")
    apart = posterior.assign(bias=posterior.bias + xr.DataArray([0, 0, 0, 3], dims="chain"))
    verdict = fit.with_posterior(inference_data({"posterior": apart})).diagnostics
    assert (verdict.converged, verdict.slowest) == (False, "bias")


def test_draws_of_another_model_are_refused(fit, sampled):
    posterior = group(sampled, "posterior")
    with pytest.raises(tbcalib.InputError, match="lack beta"):
        fit.with_posterior(inference_data({"posterior": posterior.drop_vars("beta")}))
    with pytest.raises(tbcalib.InputError, match="another model"):
        fit.with_posterior(inference_data({"posterior": posterior.assign(beta=1.1 * posterior.beta)}))


@pytest.mark.parametrize("kept", [[], ["energy"]])
def test_draws_that_hide_their_divergences_do_not_pass(fit, sampled, kept):
    groups = {"posterior": group(sampled, "posterior"), "sample_stats": group(sampled, "sample_stats")[kept]}
    (reason,) = fit.with_posterior(inference_data(groups)).diagnostics.reasons
    assert "which of them diverged" in reason


def test_draws_are_set_against_the_model_that_they_observe(fit, sampled):
    with pytest.raises(tbcalib.InputError, match='observes "study"'):
        tbcalib.from_draws(sampled, new_model(fit), progress=False)
    elsewhere = fit_of(fit._run.record).with_posterior(sampled)
    assert "study, an observation of which nothing more is known" in elsewhere.warnings[-1]


@pytest.mark.parametrize("form", ["dict", "table", "extract", "subset"])
def test_bare_draws_are_projected_but_do_not_pass(fit, form):
    posterior = group(fit.idata, "posterior")[list(toys.SIS_VALUES)]
    draws = {
        "dict": lambda: {name: x.values.ravel() for name, x in posterior.items()},
        "table": lambda: posterior.to_dataframe(),
        "extract": lambda: arviz().extract(fit.idata),
        "subset": lambda: arviz().extract(fit.idata, var_names=list(toys.SIS_VALUES), num_samples=301),
    }[form]()
    own = tbcalib.from_draws(draws, new_model(fit), progress=False)
    assert "which of them diverged" in own.diagnostics.reasons[-1]
    if form != "subset":
        pd.testing.assert_frame_equal(own.estimates, fit.estimates)
    assert own.diagnostics.chains == (8 if form in ("table", "extract") else 1)


@pytest.mark.parametrize("name", ["incidence", "study"])
def test_draws_that_were_conditioned_on_other_figures_are_refused(fit, sampled, name):
    observed = group(sampled, "observed_data")
    changed = inference_data(groups(sampled) | {"observed_data": observed.assign({name: 1.4 * observed[name]})})
    with pytest.raises(tbcalib.InputError, match=f'other figures of "{name}"'):
        fit.with_posterior(changed)


def test_a_trend_is_read_from_the_tables_that_xarray_and_arviz_make(india):
    trend = next(parameter for parameter in india.system.parameters if parameter.elements)
    values = np.random.default_rng(0).random((2, 6, len(trend.elements)))
    variables = {
        trend.name: (("chain", "draw", trend.dimension), values),
        "public_share": (("chain", "draw"), values[..., 0]),
    }
    posterior = xr.Dataset(variables, {"chain": [0, 1], "draw": range(6), trend.dimension: trend.labels})
    wide = (
        arviz().dataset_to_dataframe(posterior) if ARVIZ_1 else inference_data({"posterior": posterior}).to_dataframe()
    )
    for table in (posterior.to_dataframe(), wide):
        found = read_draws(table, india).posterior
        assert np.array_equal(found[trend.name].values.reshape(values.shape), values)
        assert np.array_equal(found.public_share.values.ravel(), values[..., 0].ravel())


def test_a_table_of_resampled_draws_keeps_its_repeats(fit):
    table = group(fit.idata, "posterior")[list(toys.SIS_VALUES)].to_dataframe().iloc[[0, 0, 0, 1, 2]]
    assert read_draws(table, fit.problem).posterior.beta.values.ravel().tolist() == table.beta.tolist()


def test_a_table_with_a_row_for_each_target_has_each_draw_once(fit):
    posterior = group(fit.idata, "posterior").isel(draw=slice(20))
    for table in (posterior.to_dataframe(), posterior.to_dataframe().reset_index().rename(columns={"target": "site"})):
        assert np.array_equal(read_draws(table, fit.problem).posterior.beta.values, posterior.beta.values)


def test_the_users_variables_are_taken_by_their_labels_and_must_be_possible(fit):
    with new_model(fit) as model:
        model.add_coord("site", ["north", "east"])
        pm.Deterministic("twice", 2 * pm.Uniform("x", [0, 10], [1, 11], dims="site"), dims="site")
    posterior = group(fit.idata, "posterior").isel(draw=slice(20))
    x = np.random.default_rng(0).random((*posterior.beta.shape, 2)) + np.array([10, 0])
    draws = posterior.assign(x=xr.DataArray(x, {"site": ["east", "north"]}, ("chain", "draw", "site")))
    found = group(tbcalib.from_draws(draws, model, progress=False).idata, "posterior")
    assert found.twice.sel(site="east").values == pytest.approx(2 * x[..., 0])
    with pytest.raises(tbcalib.InputError, match="other labels of `site`"):
        tbcalib.from_draws(draws.assign_coords(site=["east", "west"]), model, progress=False)
    with pytest.raises(tbcalib.InputError, match="x are missing, or outside its prior"):
        tbcalib.from_draws(draws.assign(x=draws.x - 0.5), model, progress=False)


def test_draws_outside_the_priors_are_refused(fit):
    with pytest.raises(tbcalib.InputError, match="recovery are missing, or outside its prior"):
        fit_of(fit._run.record).with_posterior({"beta": [1.2] * 9, "recovery": [0.9] * 9, "treatment": [0.3] * 9})
