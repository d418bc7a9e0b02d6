from dataclasses import replace

import numpy as np
import pytest
import toys
from fits import but
from scipy import stats

import tbcalib
from tbcalib import InputError
from tbcalib.compat import arviz, group, pareto_k, smoothed_weights
from tbcalib.fitted import Fit
from tbcalib.inference.check import SolverCheck, compare
from tbcalib.inference.quick import reliability
from tbcalib.inference.rounds import Sampler
from tbcalib.inference.shear.transform import Shear
from tbcalib.inference.standard import standard_map
from tbcalib.inference.task import task_of
from tbcalib.inference.uncompiled_check import UncompiledCheck
from tbcalib.inference.verdict import Mixing, measure_mixing
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress
from tbcalib.solvers import integration, native
from tbcalib.solvers.cvodes import CvodesSolver

pytestmark = pytest.mark.each_pymc


class Messages(Progress):
    def __init__(self):
        self.text = ""

    def say(self, message):
        self.text += message + "\n"


def sample(problem, cores=None, progress=None, **settings):
    return Fit.sample(problem, Settings(**{"projection_draws": 100, **settings}), cores, progress or Progress())


def assert_same_posterior(first, second):
    a, b = (group(fit.idata, "posterior") for fit in (first, second))
    for name in task_of(first.problem).free:
        error = np.hypot(*(arviz().mcse(draws[[name]])[name] for draws in (a, b)))
        assert abs(a[name].mean() - b[name].mean()) < 4 * error
        assert float(a[name].std()) == pytest.approx(float(b[name].std()), rel=0.2)


def test_known_parameters_of_the_india_model_are_recovered(india):
    task = task_of(india)
    truth = standard_map(india, task.free).natural(np.zeros(len(task.free)))
    chosen = {"transmission_rate": 24, "transmission_rate_dr": 4.0, "care_seeking_rate": 2.6, "public_share": 0.7}
    truth[[task.free.index(name) for name in chosen]] = list(chosen.values())
    names = ["incidence", "incidence_dr", "mortality", "notifications", "undetected"]
    layout = replace(india, targets=tuple(toys.target(name, 2018, 1) for name in names))
    values = CvodesSolver(task_of(layout)).values(truth)
    fit = sample(
        replace(india, targets=tuple(toys.target(n, 2018, v, 1.1) for n, v in zip(names, values, strict=True)))
    )
    assert fit.converged
    posterior, prior = group(fit.idata, "posterior"), group(fit.idata, "prior")
    for name, value in chosen.items():
        lower, upper = np.quantile(posterior[name], [0.025, 0.975])
        assert lower < value < upper
        assert np.log(posterior[name]).std() < 0.5 * np.log(prior[name]).std()


def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores(toy_fit):
    draws = [group(sample(toy_fit.problem, cores=1, seed=seed).idata, "posterior").beta for seed in (1, 2)]
    assert np.array_equal(draws[0], group(toy_fit.idata, "posterior").beta)
    assert not np.array_equal(*draws)


def test_cvodes_gives_the_same_posterior_as_the_grid(toy_fit):
    fit = sample(toy_fit.problem, solver="cvodes", chains=4, draws=300, tune=60, rounds=1)
    assert (fit.diagnostics.solver, toy_fit.diagnostics.solver) == ("cvodes", "grid")
    assert_same_posterior(fit, toy_fit)


@pytest.mark.parametrize(
    ("solver", "asked", "rehearsed"), [("cvodes", None, [0.85, 0.92]), ("cvodes", 0.85, [0.85]), ("grid", None, [])]
)
def test_a_slow_round_is_rehearsed_on_the_grid_until_few_draws_diverge(toy_fit, monkeypatch, solver, asked, rehearsed):
    """The first rehearsal is told of 0.3% divergences, which a fit may have, but with no room to spare."""
    run, rehearsals = Sampler._run, []

    def spy(self, description, plan, density, *rest):
        chains = run(self, description, replace(plan, draws=min(plan.draws, 80)), density, *rest)
        diverging = np.zeros((4, 1000), dtype=bool)
        if description.startswith("Rehearsing"):
            assert density.solver.name == "grid"
            diverging[:, :3] = not rehearsals
            rehearsals.append(plan.target_accept)
        if description.startswith("Sampling"):
            return chains
        return replace(chains, statistics=chains.statistics | {"diverging": diverging})

    monkeypatch.setattr(Sampler, "_run", spy)
    fit = sample(toy_fit.problem, solver=solver, target_accept=asked, chains=4, draws=20, tune=20, rounds=1)
    assert rehearsals == rehearsed
    assert group(fit.idata, "sample_stats").attrs["target_accept"] == max(rehearsed, default=0.85)


def test_where_cvodes_is_not_exposed_the_fit_runs_with_a_notice(toy_fit, monkeypatch):
    usual = but(toy_fit).estimates
    for module in (integration, native):
        monkeypatch.setattr(module, "cvodes_functions", lambda: None)
    messages = Messages()
    fit = sample(toy_fit.problem, progress=messages, projection_draws=100)
    assert "through CasADi's own interface" in messages.text
    assert_same_posterior(fit, toy_fit)
    assert toy_fit.estimates["median"].values == pytest.approx(usual["median"].values, rel=1e-3)


def test_sampling_goes_on_until_the_checks_pass_or_the_budget_ends(toy_fit):
    stopped = sample(toy_fit.problem, draws=20, rounds=1)
    assert not stopped.converged
    assert "effective sample size" in " ".join(stopped.diagnostics.reasons)
    assert "Do not quote" in group(stopped.idata, "posterior").attrs["warning"]
    carried_on = sample(toy_fit.problem, draws=20, rounds=12).diagnostics
    assert carried_on.converged
    assert carried_on.rounds > 1
    assert carried_on.draws >= 400


def test_a_grid_that_is_too_coarse_is_caught_and_halved():
    truth = {"beta": 2.4, "recovery": 0.5, "treatment": 2.0}
    priors = toys.SIS_PRIORS | {
        name: {"lognormal": {"median": truth[name], "sigma": 0.1}} for name in ("beta", "treatment")
    }
    problem = toys.sis_problem(truth, priors, 1.02, replace(toys.sis(), steps_per_year=0.1))
    fit = sample(problem)
    assert fit.converged
    assert fit.diagnostics.solver_check["refinement"] >= 2
    z = np.random.default_rng(0).normal(0, 0.1, (60, 3))
    identity = Shear(np.zeros(3), np.eye(3), np.zeros(3))
    assert compare(toys.density_of(problem), toys.density_of(problem, CvodesSolver), identity, z, 1).objections()


@pytest.mark.parametrize(
    "change",
    [
        {"rhat_max": 1.0101},
        {"rhat_max": np.nan},
        {"ess_bulk_min": 399.9},
        {"ess_tail_min": 399.9},
        {"divergences": 21},
        {"chains": 3},
    ],
)
def test_each_limit_of_the_verdict_is_exact(change):
    passing = Mixing(1.01, 400, 400, divergences=20, draws=4000, chains=4, slowest="")
    assert not passing.objections()
    assert len(replace(passing, **change).objections()) == 1


@pytest.mark.parametrize(
    "change",
    [
        {"failed_solves": 1},
        {"value_error": 0.011},
        {"gradient_error": np.nan},
        {"log_ratio_sd": 0.06},
        {"log_ratio_max": 0.3},
    ],
)
def test_each_limit_of_the_solver_check_can_fail(change):
    passing = SolverCheck(1000, 0, 0.001, 0.001, 0.01, 0.05, pareto_k=0.9)
    assert not passing.objections()
    assert len(replace(passing, **change).objections()) == 1


def test_chains_that_disagree_are_seen():
    values = np.random.default_rng(0).standard_normal((4, 1000, 2))
    assert not measure_mixing(values, "ab", np.zeros((4, 1000))).objections()
    values[0, :, 1] += 0.6
    assert "R-hat" in measure_mixing(values, "ab", np.zeros((4, 1000))).objections()[0]


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_k_is_the_shape_of_the_upper_tail(shape):
    ratios = stats.genpareto(shape).rvs(40_000, random_state=1)
    assert pareto_k(np.log(ratios)) == pytest.approx(shape, abs=0.15)


def test_smoothed_weights_favour_the_larger_ratios():
    """ArviZ's versions differ in the sign that they take."""
    x = np.random.default_rng(0).standard_normal(20_000)
    weights = np.exp(smoothed_weights(0.5 * x)[0])
    assert (weights.sum(), weights @ x) == pytest.approx((1, 0.5), abs=0.03)


def test_a_quick_fit_is_close_and_labelled_everywhere(india_run, cli, tmp_path):
    status, _, err = cli("run", "India", "--quick", "--out", tmp_path)
    assert status == 0
    assert "APPROXIMATE" in err.splitlines()[-1]
    for name in ("fit.csv", "estimates.csv", "impact.csv", "monthly.csv", "report.html"):
        assert "APPROXIMATE" in (tmp_path / name).read_text()
    quick, full = (tbcalib.load(path) for path in (tmp_path, india_run))
    assert not quick.converged
    assert "approximate" in group(quick.idata, "posterior").attrs["warning"]
    a, b = (group(fit.idata, "posterior") for fit in (quick, full))
    scalars = [name for name in task_of(full.problem).free if name in b]
    worst = max(abs(a[name].mean() - b[name].mean()) / b[name].std() for name in scalars)
    assert worst < 4 * quick.diagnostics.approximate["error"] < 1


@pytest.mark.parametrize(
    ("change", "grade"),
    [
        ({}, "good"),
        ({"ess_bulk_min": 20}, "rough"),
        ({"rhat_max": 1.5}, "poor"),
        ({"rhat_max": np.nan}, "poor"),
        ({"divergences": 200}, "poor"),
    ],
)
def test_a_quick_fit_can_be_graded_poor(change, grade):
    mixing = replace(Mixing(1.02, 300, 300, 0, 1000, 4, ""), **change)
    assert reliability(mixing, None, UncompiledCheck(3, 0, 0, ""))["grade"] == grade


def test_priors_under_which_nothing_can_be_solved_are_explained(toy_fit):
    problem = replace(toy_fit.problem, targets=(toys.target("notifications", 2001, 100),))
    with pytest.raises(InputError, match=r"zero or negative.*model time 2001.*beta = "):
        sample(problem)
