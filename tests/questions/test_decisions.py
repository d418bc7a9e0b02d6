"""DALYs and money against a worked example, the optimiser against a grid, and information against a closed form."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import toy_tb
from scipy import stats
from toy_tb import DEATH_RATE, START, scenario

from tbcalib.data.costs import Cost
from tbcalib.models.interventions.extension import ACCOUNT
from tbcalib.progress import Progress
from tbcalib.projection.project import posterior_of
from tbcalib.questions.decision import information, value
from tbcalib.questions.decision.budget import optimum
from tbcalib.questions.decision.comparison import Comparison
from tbcalib.questions.decision.gains import Valuer
from tbcalib.questions.decision.terms import Terms, cost_draws
from tbcalib.scenarios.interventions.kinds import accounts

pytestmark = pytest.mark.any_pymc


def fixed(**prices):
    return tuple(Cost(item, price, price, price, "USD", 2024, "a test") for item, price in prices.items())


def life(rate):
    """At the ages of the toy's TB, up to 120, when `rate` a year die or are discounted."""
    cases = toy_tb.posterior().planner.demography.cases
    return float(cases @ -np.expm1(-rate * (119.5 - np.arange(100))) / rate)


@pytest.mark.parametrize("after_tb", [False, True])
def test_dalys_and_costs_match_a_worked_example(after_tb):
    """In the first year and the third: 10 deaths, 50 cases and 30 years of illness are averted, by 100 vaccinations."""
    terms = Terms(fixed(vaccination=7), discount=5, after_tb=after_tb, discount_year=START)
    years = np.array([[1.0, 0, 1]])
    excess = {ACCOUNT + name: 0 * years for name in accounts()} | {"deaths": -10 * years, "cases": -50 * years}
    excess |= {f"{ACCOUNT}years_ill": -30 * years, f"{ACCOUNT}vaccination": 100 * years}
    contrast = SimpleNamespace(usual=SimpleNamespace(outputs=excess), excess_by_year=lambda name, _: excess[name])
    found = Valuer(toy_tb.posterior(), terms, START + 1)(scenario("vaccine", coverage=0.5), contrast).totals
    rate, both = np.log(1.05), 1 + 1 / 1.05**2
    survivor = life(DEATH_RATE + rate) - (1 - 0.036) * life(1.14 * DEATH_RATE + rate)
    assert found["dalys_averted"] == pytest.approx(
        both * (10 * life(DEATH_RATE + rate) + 30 * 0.333 + after_tb * 40 * survivor), rel=1e-4
    )
    assert (found["cost"], found["deaths_averted"], found["cases_averted"]) == pytest.approx((700 * both, 20, 100))
    assert (found["cost_by_horizon"], found["deaths_averted_by_horizon"]) == pytest.approx((700, 10))


def test_a_cost_has_its_mean_and_the_ratio_of_its_range():
    draws = cost_draws(Cost("xray", 10, 2.4, 41, "USD", 2024, ""), 20_000, 1)
    assert [draws.mean(), np.divide(*np.quantile(draws, [0.975, 0.025]))] == pytest.approx([10, 41 / 2.4], rel=0.01)


def test_the_ratio_is_of_means_and_dominance_is_named():
    means = {"saves": (10, -5), "dear": (100, 1000), "mixed": (50, 900), "worse": (40, 950), "harms": (-1, 1)}
    totals = {
        name: {"dalys_averted": health * np.array([0.5, 1.5]), "cost": np.full(2, float(money))}
        | dict.fromkeys(("cases_averted", "deaths_averted"), np.zeros(2))
        for name, (health, money) in means.items()
    }
    choice = value.Choice(totals, "baseline", 12, "USD")
    rows = [row for name, figures in totals.items() for row in choice.rows(name, figures, "", None)]
    table = pd.DataFrame([*rows, choice.row_of_nothing()]).set_index(["quantity", "scenario"])
    ratios = table.loc["cost_per_daly"]
    assert ratios["median"].tolist() == pytest.approx([np.nan, 10, 18, 23.75, np.nan], nan_ok=True)
    beginnings = [
        "Dominant",
        "Against saves, the next cheapest, each further DALY costs 11.",
        "Extendedly",
        "Dominated by mixed",
        "Dominated by baseline",
    ]
    assert [note[: len(words)] for note, words in zip(ratios.note, beginnings, strict=True)] == beginnings
    assert table.loc["probability_best"]["median"].to_dict() == {"saves": 0.5, "dear": 0.5} | dict.fromkeys(
        ("mixed", "worse", "harms", "baseline"), 0
    )


@pytest.mark.parametrize("order", list(itertools.permutations(["one", "twin", "other", "idle"]))[::5])
def test_equal_options_tie_in_any_order(order):
    gains = {"one": [9, 9, 9, -1], "twin": np.array([9, 9, 9, -1]) * (1 + 1e-13), "other": [1, 1, 10, -1], "idle": [0]}
    totals = {
        name: {"dalys_averted": np.ones(4) * gains[name], "cost": np.ones(4) * (name != "idle")} for name in order
    }
    choice = value.Choice(totals, "baseline", 12, "USD")
    rows = [row for name, figures in totals.items() for row in choice.rows(name, figures, "", None)]
    table = pd.DataFrame([*rows, choice.row_of_nothing()]).set_index(["quantity", "scenario"])
    chances = table.loc["probability_best"]
    assert chances["median"].to_dict() == {"one": 0.5, "twin": 0.5, "other": 0.25, "idle": 0, "baseline": 0.25}
    assert set(chances.index[chances.note.str.contains("ties with")]) == {"one", "twin"}
    for name, twin in (("one", "twin"), ("twin", "one")):
        assert table.note["cost_per_daly", name] == f"It ties with {twin}: they do the same, at the same cost."


def test_no_end_of_a_ratios_interval_is_negative():
    totals = {"dalys_averted": np.ones(100), "cost": np.linspace(-10, 90, 100)}
    rows = value.Choice({"a": totals}, "baseline", 12, "USD").rows("a", totals, "", None)
    (ratio,) = (row for row in rows if row["quantity"] == "cost_per_daly")
    assert ("lower" in ratio, ratio["median"], ratio["note"]) == (False, pytest.approx(40), "It may save money.")


def test_information_matches_the_closed_form_for_a_normal_benefit():
    rng = np.random.default_rng(0)
    first, second, idle = rng.standard_normal((3, 4000))
    benefits = np.column_stack([0 * first, 100 * (0.3 + first + 0.5 * second)])
    rows = information.information_rows({"idle": (idle, ""), "second": (second, ""), "first": (first, "")}, benefits, 1)

    def worth(sd):
        return 100 * (sd * stats.norm.pdf(0.3 / sd) - 0.3 * stats.norm.sf(0.3 / sd))

    assert [row["parameter"] for row in rows] == ["all", "first", "second", "idle"]
    for row, expected in zip(rows, [worth(1.25**0.5), worth(1), worth(0.5), 0], strict=True):
        assert row["lower"] <= expected <= row["upper"] < expected + 5
    assert [row["share"] for row in rows[1:]] == pytest.approx([0.8, 0.2, 0], abs=0.03)


@pytest.fixture(scope="module")
def two():
    """Screening and a vaccine, at prices at which the better of them changes with the budget."""
    rng = np.random.default_rng(1)
    posterior = toy_tb.posterior(64, first_ill=1e-3, progression=rng.uniform(3e-3, 6e-3, 64), diagnosis=0.3, death=0.4)
    options = [scenario("screening", coverage=0.9, ages=(0, 120)), scenario("vaccine", coverage=0.9, ages=(0, 120))]
    terms = Terms(fixed(xray=1, molecular_test=1, vaccination=8.5), threshold=500)
    return Comparison(options, 2035, posterior, terms, Progress())


@pytest.mark.parametrize("aim", ["dalys", "deaths"])
def test_the_optimiser_matches_a_grid_search(two, aim):
    search = two.search()
    grid = {shares: search.expected(np.array(shares)) for shares in itertools.product(np.linspace(0, 1, 21), repeat=2)}
    leaders = set()
    for budget in grid[1, 1]["cost"] * np.linspace(0.05, 1.1, 12):
        efforts = search.best(aim, budget)
        found, best = search.expected(efforts), max(x[f"{aim}_averted"] for x in grid.values() if x["cost"] <= budget)
        assert found["cost"] <= 1.001 * budget
        assert 0.999 * best <= found[f"{aim}_averted"] < best + 0.03 * grid[1, 1][f"{aim}_averted"]
        leaders.add(efforts.argmax())
    assert leaders == {0, 1}


def test_the_optimiser_finds_an_optimum_between_the_corners():
    found = optimum(lambda x: np.sqrt(x + 1e-9) @ [1, 2], lambda x: 0.5 - x.sum(), np.array([0.3, 0.1]))
    assert found == pytest.approx([0.1, 0.4], abs=0.01)


def test_a_budget_is_judged_on_other_draws_than_it_was_chosen_on(two):
    search = two.search()
    unseen = search.judging.posterior.rows
    assert not set(search._choosing.posterior.rows) & set(unseen)
    table = two.budget([5e6])
    chosen = table.query("aim == 'dalys' and quantity == 'coverage'")["median"].to_numpy()
    package = search.package(chosen / 0.9)
    deaths = Comparison([package], 2035, two.posterior, two.terms, Progress()).totals[package.name]["deaths_averted"]
    reported = table.query("aim == 'dalys' and quantity == 'deaths_averted'")["median"].item()
    assert reported == pytest.approx(np.median(deaths[unseen]), rel=1e-6)
    assert reported != pytest.approx(np.median(deaths), rel=1e-6)


def test_the_cheapest_way_to_the_target_is_found_where_there_is_one():
    system = toy_tb.model(start=2010)
    problem, values = toy_tb.problem(system), {"progression": 1e-4, "diagnosis": 3, "death": 3, "first_latent": 0.3}
    draws = np.tile([values.get(name, 0.0) for name in system.coefficients], (16, 1))
    posterior = posterior_of(problem, draws)
    perfect = scenario(
        "vaccine", coverage=0.999, ages=(0, 120), scale_up="1 month", sizes={"efficacy": 1, "years": 1e4}
    )
    table = (
        Comparison([perfect], 2035, posterior, Terms(), Progress())
        .budget([0])
        .query("aim == 'end_tb'")
        .set_index("quantity")
    )
    assert table["median"]["deaths_fall"] == pytest.approx(90, abs=0.2)
    assert 0.9 < table["median"]["coverage"] < 0.97
    assert "cheapest" in table.note["probability_met"]
