import json

import numpy as np
import pytest
import toys
from fits import projection

import tbcalib
from tbcalib import Effect, InputError, Scenario
from tbcalib.catalogue.scenario_files import bundled_names
from tbcalib.catalogue.scenarios import read_scenario
from tbcalib.data.dates import to_time
from tbcalib.inference.results import coefficient_draws
from tbcalib.inference.task import task_of
from tbcalib.models import Piecewise
from tbcalib.priors import parse_priors
from tbcalib.problem import Problem
from tbcalib.projection.project import posterior_of, project
from tbcalib.projection.shifts import Levers
from tbcalib.scenarios.levers import changes_for
from tbcalib.scenarios.plan import Planner

pytestmark = pytest.mark.any_pymc


@pytest.fixture(scope="module")
def decaying():
    """Project 1e6 people who leave at 5% a year, for which every scenario has a closed form."""
    return lambda *scenarios: projection(posterior(Piecewise([2000], [1])), scenarios, 2030)


def excess(exposure):
    """Cases in 2020-2024, less the baseline's, when those years hold `exposure` extra years of risk."""
    return 1e6 * np.exp(-0.05 * 25) * (1 - np.exp(-0.05 * exposure))


def test_a_two_week_disruption_is_not_stepped_over(decaying):
    blip = Scenario(name="blip", start="2020-07-09", hold="2 weeks", effects=[Effect(lever="pace", scale=0)])
    assert decaying(blip).impact["median"].item() == pytest.approx(excess(-14 / 365.25), rel=5e-3)


@pytest.mark.parametrize(
    ("effects", "exposure"),
    [
        ([{"scale": 3}], 2 * (3 + 10 / 2) / 12),
        ([{"scale": 3, "restore": "0 months"}], 2 * 3 / 12),
        ([{"set": 0.1, "lag": "1 month"}], (2 + 10 / 2) / 12),
        ([{"at_most": 0.025}], -0.5 * (3 + 10 / 2) / 12),
        ([{"scale": 2}, {"scale": 2}], (3 * 3 + 10 * 4 / 3) / 12),
        ([{"scale": 3, "shape": "step"}], 2 * 3 / 12),
        ([{"scale": 3, "fall": "4 months"}], 2 * (4 / 2 + 3 + 10 / 2) / 12),
        ([{"scale": 2, "repeat": 3, "every": "18 months"}], 3 * (3 + 10 / 2) / 12),
        ([{"scale": {"2020-05": 3, "Q3 2020": 0.5, 2022: 2}}], (2 - 0.5 * 3 + 12) / 12),
        ([{"set": {"May 2020": 0.1}, "repeat": 2, "every": "1 year"}], 2 / 12),
        # The square of a smooth step has the mean 13/35, where that of a straight one has 1/3.
        ([{"scale": 2, "shape": "dip", "fall": "4 months"}] * 2, (3 * 3 + 14 * (1 + 13 / 35)) / 12),
    ],
)
def test_hold_restoration_lag_and_combination_have_their_closed_form(decaying, effects, exposure):
    effects = [Effect(lever="pace", **effect) for effect in effects]
    scenario = Scenario(name="s", start="2020-03-25", hold="3 months", restore="10 months", effects=effects)
    row = decaying(scenario).impact.iloc[0]
    assert (row.start, row.end) == (2020, 2024)
    assert row["median"] == pytest.approx(excess(exposure), rel=1e-3)
    assert row.percent_median == pytest.approx(100 * excess(exposure) / (1e6 * (np.exp(-1) - np.exp(-1.25))), rel=1e-3)


def posterior(curve, draws=1):
    priors = parse_priors({"rate": 0.05, "share": 1.0}, "test")
    problem = Problem(toys.PLACE, toys.decay(curve), priors, (toys.target("leaving", 2010, 1),))
    return posterior_of(problem, np.tile([0.05, 1.0], (draws, 1)))


def test_a_delayed_lever_stands_still_and_then_follows_its_old_course():
    late = Scenario(name="late", start="2020-07", effects=[Effect(lever="pace", delay="9 months")])
    delayed = project(posterior(Piecewise([2020, 2022], [0, 2])), late, 2026).changed
    same = project(posterior(Piecewise([2020, 2020.5, 2021.25, 2022.75], [0, 0.5, 0.5, 2])), None, 2026).changed
    assert delayed.monthly("cases") == pytest.approx(same.monthly("cases"), rel=1e-4, abs=0.1)


def test_each_draw_takes_its_own_size_from_a_range():
    def sizes(name, *others):
        ranged = Scenario(name=name, start=2020, hold="1 year", effects=[*others, Effect(lever="pace", scale=[1, 3])])
        extra = project(posterior(Piecewise([2000], [1]), 60), ranged, 2025).excess("cases", 2020, 2025)
        return 1 - np.log(1 - extra / (1e6 * np.exp(-0.05 * 25))) / 0.05

    found = sizes("a")
    assert np.sort(found) == pytest.approx(1 + 2 * (np.arange(60) + 0.5) / 60, abs=2e-3)
    assert abs(np.corrcoef(found, np.arange(60))[0, 1]) < 0.4
    assert np.array_equal(found, sizes("b", Effect(lever="absent", scale=[0, 1], optional=True)))


@pytest.mark.parametrize("name", bundled_names())
def test_a_bundled_scenario_fits_india_and_survives_being_saved(name, india):
    scenario = read_scenario(name)
    assert changes_for(scenario, india.system, "IND") or Planner(india)(scenario).offers or scenario.funding
    assert Scenario(**json.loads(json.dumps(scenario.to_dict()))) == scenario


def test_a_scenario_like_another_replaces_only_what_it_names(tmp_path):
    (tmp_path / "again.toml").write_text('like = "severe"\nstart = 2027')
    assert (read_scenario(tmp_path / "again.toml").years, read_scenario(tmp_path / "again.toml").base) == (
        (2027, 2031),
        None,
    )
    usual, slow = (read_scenario(name) for name in ("moderate", "moderate_25_slow"))
    assert (slow.hold, slow.restore, slow.effects[1:]) == ("2 months", "2 months", usual.effects[1:])
    assert (slow.effects[0].scale, slow.effects[0].restore) == (0.75, "4 months")


def test_a_null_scenario_gives_exactly_zero(india_run):
    fit = tbcalib.load(india_run, progress=False)
    nothing = [Effect(lever="diagnosis", scale=1), Effect(lever="first_line_completion", at_most=1)]
    scenarios = [
        Scenario(name="empty"),
        Scenario(name="ones", start="2020-03-25", hold="2 months", restore="7 weeks", effects=nothing),
        Scenario(name="early", start="2011-05-05", effects=nothing),
    ]
    result = projection(
        posterior_of(fit.problem, coefficient_draws(fit.problem, fit.idata, 50), cores=2), scenarios, 2030
    )
    assert len(result.impact) == 12
    assert (result.impact.drop(columns="future").iloc[:, 4:] == 0).all(axis=None)
    assert result.draws.sel(scenario="ones", drop=True).equals(result.draws.sel(scenario="baseline", drop=True))


def test_the_excess_is_taken_draw_by_draw(toy_fit):
    result = toy_fit.project(Scenario(name="s", start=2020, hold="1 year", effects=[Effect(lever="cure", scale=0.9)]))
    cases = result.draws.cases.sel(year=slice(2020, 2024)).sum("year")
    differences = cases.sel(scenario="s") - cases.sel(scenario="baseline")
    row = result.impact.iloc[0]
    assert [row["median"], row.lower, row.upper] == pytest.approx(np.quantile(differences, [0.5, 0.025, 0.975]))
    assert differences.std() < cases.sel(scenario="baseline").std() / 10


def test_the_lockdown_acts_as_its_file_says(india):
    system, start = india.system, to_time("2020-03-25")
    coefficients = task_of(india).complete(np.full(len(task_of(india).free), 0.8))[None]
    months = np.array([-0.1, 0.5, 1.5, 3.1, 8, 13.1])
    changes = changes_for(read_scenario("severe"), system, "IND")
    shifts = dict(
        zip(
            [s.name for s in system.sites],
            Levers(system).shifts(changes, coefficients, start + months / 12, "")[0].T,
            strict=True,
        )
    )
    assert shifts["contact"] == pytest.approx([0, -0.1, -0.1, 0, 0, 0])
    assert shifts["diagnosed[public]"] == pytest.approx(-0.7 * 0.8 * np.array([0, 1, 1, 0.99, 0.5, 0]))
    assert shifts["started[private]"] == pytest.approx(-0.55 * np.array([0, 0, 1, 0.99, 0.5, 0]))
    assert not shifts["tested[private,new]"].any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('start = 2020\n[[effect]]\nlever = "cur"\nscale = 1', 'Did you mean "cure".*transmission, cure'),
        ('start = 2020\n[[effect]]\nlever = "cure"\nscale = 1.5', "cannot pass 1"),
        ('start = 2020\n[[effect]]\nlever = "cure"\nscal = 1', "`effect` 1 `scal` is not a key"),
        ('start = 2020\n[[effect]]\nlever = "cure"\nscale = 1\nset = 1', "exactly one"),
        ('start = 2020\n[[effect]]\nlever = "cure"\nscale = -1', "greater than or equal to 0"),
        ('start = "03/04/2020"\n[[effect]]\nlever = "cure"\nscale = 1', "3 Apr 2020.*year-month-day"),
        ('start = 2020\nhold = 2\n[[effect]]\nlever = "cure"\nscale = 1', "a number and a unit"),
        ('[[effect]]\nlever = "cure"\nscale = 1', "no `start`"),
        ('start = 1950\n[[effect]]\nlever = "cure"\nscale = 1', "before"),
        ('start = 2020\n[[effect]]\nlever = "cure"\nset = 70', "Write 70% as 0.7"),
        ('start = 2020\n[[effect]]\nlever = "cure"\nscale = [0.9, 1.4]', "cannot pass 1"),
        ('start = 2020\n[[effect]]\nlever = "cure"\nscale = [0.9, 0.5]', "not a range"),
        ('start = 2020\n[[effect]]\nlever = "cure"\nscale = "70%"', "not a size"),
        ('[[effect]]\nlever = "cure"\nscale = { "2021-03" = 1, "2021 Q1" = 1 }', "overlap"),
        ('[[effect]]\nlever = "cure"\nscale = { "2021-03" = 1 }\nhold = "1 year"', "has its own dates"),
        ('start = 2020\nshape = "dip"\n[[effect]]\nlever = "cure"\nscale = 1', "needs a `fall`"),
        (
            'start = 2020\nhold = "1 day"\nrepeat = 2\n[[effect]]\nlever = "cure"\nscale = 1',
            "both `repeat` and `every`",
        ),
        ('start = 2026\nwindow = [2020, 2024]\n[[effect]]\nlever = "cure"\nscale = 1', "`window` ends before"),
        ('like = "sever"', 'Did you mean "severe"'),
        ('name = "observed"', "another `name`"),
        ('name = "baseline"', "another `name`"),
        ("start = = 1", "not valid TOML.*line 1"),
    ],
)
def test_a_faulty_scenario_is_explained(toy_fit, tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        toy_fit.project(tmp_path / "s.toml")
    assert toy_fit.scenarios == ()
