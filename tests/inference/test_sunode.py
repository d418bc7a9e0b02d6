from importlib.util import find_spec

import fake_who
import numpy as np
import pytest
import toys
from fits import fit_of
from test_inference import assert_same_posterior, sample

import tbcalib
from tbcalib.catalogue.scenarios import read_scenarios
from tbcalib.inference.results import coefficient_draws
from tbcalib.inference.standard import scores
from tbcalib.inference.task import task_of
from tbcalib.models import Piecewise, Trend
from tbcalib.projection import run
from tbcalib.projection.project import project
from tbcalib.projection.stepping import Exact
from tbcalib.solvers import sunode_solver
from tbcalib.solvers.cvodes import CvodesSolver

pytestmark = pytest.mark.each_pymc

needs_sunode = pytest.mark.skipif(find_spec("sunode") is None, reason="sunode is not installed (it is on conda-forge)")


@needs_sunode
@pytest.mark.parametrize(
    ("curve", "values"),
    [
        (Piecewise([2002, 2005, 2007.5, 2007.5], [0.1, "middle", 1, 0.4]), {"middle": 0.3}),
        (Trend("g", [1995, 2004, 2010]), {"g[2004]": 0.1, "g[2010]": 0.05}),
    ],
)
def test_sunodes_values_and_gradients_are_ours(curve, values):
    readings = [("prevalence", 2000), ("incidence", 2007), ("notifications", 2012)]
    task, theta = toys.task_for(toys.sis(curve=curve), toys.SIS_VALUES | values, readings)
    for theirs, ours in zip(
        sunode_solver.SunodeSolver(task).jacobian(theta), CvodesSolver(task).jacobian(theta), strict=True
    ):
        assert theirs == pytest.approx(ours, rel=1e-3, abs=1)


@needs_sunode
def test_sunode_gives_the_same_posterior(toy_fit):
    fit = sample(toy_fit.problem, solver="sunode", sampler="pymc", chains=4, draws=300, rounds=1)
    assert fit.diagnostics.solver == "sunode"
    assert_same_posterior(fit, toy_fit)


@pytest.fixture(scope="module")
def on_whos_series(tmp_path_factory):
    """The default model, with HIV and an estimated disruption."""
    folder = fake_who.write_folder(tmp_path_factory.mktemp("who") / "who")
    return tbcalib.fit("CIV", data=folder, quick=True, progress=False)


@needs_sunode
def test_its_density_and_gradient_are_the_grids_at_posterior_draws(on_whos_series):
    problem = on_whos_series.problem
    task = task_of(problem)
    thetas = coefficient_draws(problem, on_whos_series.idata, 20)[:, task.free_index]
    z = np.column_stack([scores(problem, name, x) for name, x in zip(task.free, thetas.T, strict=True)])
    grid = toys.density_of(problem, lambda task: toys.GridSolver(task, 8))
    theirs = toys.density_of(problem, sunode_solver.SunodeSolver)
    (heights, slopes), (expected, expected_slopes) = (x.log_and_gradients_at(z, 2) for x in (theirs, grid))
    assert problem.disruption
    assert heights == pytest.approx(expected, abs=0.02)
    assert (np.linalg.norm(slopes - expected_slopes, axis=1) < 0.01 * np.linalg.norm(expected_slopes, axis=1)).all()


@needs_sunode
def test_its_projection_of_a_disruption_is_the_grids(on_whos_series, monkeypatch):
    (scenario,) = read_scenarios(["stock_out"], on_whos_series.problem)
    usual = project(on_whos_series._run.posterior, scenario, 2031)
    monkeypatch.setattr(run, "make_engine", sunode_solver.SunodeEngine)
    few = fit_of(on_whos_series._run.record)._run.posterior.take(10)
    theirs = project(few, scenario, 2031, stepping=Exact())
    for count in ("cases", "deaths"):
        expected = usual.excess(count, 2026, 2031)[few.rows]
        assert expected.min() > 0
        assert theirs.excess(count, 2026, 2031) == pytest.approx(expected, rel=0.01)


def test_without_sunode_the_flag_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setattr(sunode_solver, "find_spec", lambda name: None)
    status, _, err = cli("fit", "India", "--solver", "sunode")
    assert status == 2
    assert "conda install -c conda-forge sunode" in err
