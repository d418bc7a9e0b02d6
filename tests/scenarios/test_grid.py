"""Projections on a grid, held to CVODES."""

import numpy as np
import pytest
import toys
from fits import Heard, cut, jab, projection

import tbcalib
from tbcalib import Effect, Scenario
from tbcalib.arrays import summary, thinned
from tbcalib.catalogue.scenarios import read_scenario
from tbcalib.inference.results import coefficient_draws
from tbcalib.models import Piecewise, ramp
from tbcalib.projection.grid_check import SAMPLE
from tbcalib.projection.project import posterior_of, project
from tbcalib.projection.simulator import Simulator
from tbcalib.projection.stepping import Checked, Exact, Rough
from tbcalib.solvers.marching import Marching

pytestmark = pytest.mark.any_pymc

YEARS = np.arange(2000, 2006.0)


def test_every_draw_of_india_agrees_with_cvodes_and_not_only_the_sample(india_run):
    fit = tbcalib.load(india_run)
    draws = coefficient_draws(fit.problem, fit.idata, 120)
    scenarios = [read_scenario("moderate", fit.problem)]
    ours, right = (projection(posterior_of(fit.problem, draws, exact=x), scenarios, 2035).draws for x in (False, True))
    assert not ours.equals(right)
    for name in ("incidence", "mortality", "notifications"):
        assert ours[name].values == pytest.approx(right[name].values, rel=1e-3)
    for name in ("cases", "deaths"):
        found, wanted = (
            course[name].diff("scenario").sel(year=slice(2020, 2024)).sum("year") for course in (ours, right)
        )
        assert found.values == pytest.approx(wanted.values, rel=0.01)


def leaving(draws):
    paths = Simulator(toys.decay(Piecewise([2000], [1])), 1).run("test", draws, YEARS)
    right = -np.diff(np.exp(-draws[:, :1] * (YEARS - 2000)))
    assert paths.added[..., 0] == pytest.approx(right, rel=1e-3, abs=1e-6)
    return paths


def test_a_draw_that_the_grid_cannot_follow_is_found_outside_the_sample():
    draws = np.tile([0.05, 1.0], (100, 1))
    usual = leaving(draws).refinement
    assert 51 not in thinned(100, SAMPLE)
    draws[51, 0] = 8
    assert leaving(draws).refinement == usual > 0
    draws[:, 0] = 8
    assert leaving(draws).refinement > usual


def test_a_past_hands_on_its_short_lived_states_accurately():
    """Only the last step decides where they are, and no yearly tally shows it."""
    simulator, draws = Simulator(toys.sis(curve=ramp(2000, 2005)), 1), np.tile([40.0, 8.0, 20.0], (40, 1))
    ours, right = (simulator.run("test", draws, YEARS, stepping=x).last for x in (Checked(), Exact()))
    assert ours == pytest.approx(right, rel=1e-4)


def test_cvodes_takes_over_from_a_grid_that_is_wrong(toy_fit, monkeypatch):
    solve = Marching.solve
    monkeypatch.setattr(Marching, "solve", lambda *given: tuple(1.002 * part for part in solve(*given)))
    assert leaving(np.tile([0.05, 1.0], (100, 1))).refinement == 0
    project(toy_fit._run.posterior.take(40), None, 2022, progress=(heard := Heard()))
    assert [(note.code, note.subject) for note in heard.lines] == [("no_grid", "baseline")]


@pytest.mark.parametrize("shape", [(1,), (7,), (200, 3), (40, 2, 5)])
def test_a_summary_has_numpys_quantiles(shape):
    draws = np.random.default_rng(0).normal(size=shape)
    assert np.array([*summary(draws).values()]) == pytest.approx(np.quantile(draws, [0.5, 0.025, 0.975], axis=0))


def test_an_excess_that_is_wrong_is_caught_though_each_path_passes(toy_fit, monkeypatch):
    slight = Scenario(name="s", start="2020", hold="1 year", effects=[Effect(lever="cure", scale=0.99)])
    draws = coefficient_draws(toy_fit.problem, toy_fit.idata, 40)

    def excess(**options):
        posterior = posterior_of(toy_fit.problem, draws, **options)
        return projection(posterior, [slight], 2025).impact["median"].to_numpy()

    right, solve = excess(exact=True), Marching.solve

    def biased(self, draws, states, shifts):
        added, last = solve(self, draws, states, shifts)
        return added * (1.0002 if np.any(shifts) else 1), last

    monkeypatch.setattr(Marching, "solve", biased)
    assert excess() == pytest.approx(right, rel=0.002)


EARLY = cut("early", start=2006, window=(2010, 2014))


@pytest.mark.parametrize("scenario", [cut(scale=(0.4, 0.9)), jab(), EARLY], ids=["range", "vaccine", "early"])
def test_the_three_steppings_agree_on_some_of_the_draws(tb_fit, scenario):
    """Each draw keeps its own sizes in a part of the posterior."""
    whole = posterior_of(tb_fit.problem, tb_fit._run.posterior.draws, first_year=2010)
    part = whole.take(7)
    exact = project(whole, scenario, 2033, stepping=Exact()).excess_by_year("deaths").sum(axis=1)
    checked = project(whole, scenario, 2033, stepping=Checked()).excess_by_year("deaths").sum(axis=1)
    rough = project(part, scenario, 2033, stepping=Rough()).excess_by_year("deaths").sum(axis=1)
    assert checked == pytest.approx(exact, rel=2e-3)
    assert rough == pytest.approx(exact[part.rows], rel=0.01)
    assert not np.array_equal(checked, exact)


def test_a_quick_preview_may_begin_before_the_tables(india_run):
    fit = tbcalib.load(india_run, progress=False)
    early = cut(start=1995, window=(2000, 2004))
    quick, full = (fit.preview(early, quick=quick).totals.set_index("quantity")["median"] for quick in (True, False))
    assert quick["deaths"] == pytest.approx(full["deaths"], rel=0.15)
