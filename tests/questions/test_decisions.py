"""DALYs and money against a worked example, the optimiser against a grid, and information against a closed form."""

import io
import itertools
import shutil
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import toy_tb
from fits import but
from scipy import stats
from toy_tb import DEATH_RATE, START, scenario

import tbcalib
from tbcalib import Effect, InputError, Scenario
from tbcalib.data.costs import Cost, bundled_costs
from tbcalib.models.interventions.extension import ACCOUNT
from tbcalib.progress import Progress
from tbcalib.projection.project import posterior_of
from tbcalib.questions.decision import information, value
from tbcalib.questions.decision.budget import optimum
from tbcalib.questions.decision.comparison import Comparison
from tbcalib.questions.decision.gains import Valuer
from tbcalib.questions.decision.terms import Terms, cost_draws
from tbcalib.runs.record import Brief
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
    terms, years = Terms(fixed(vaccination=7), discount=5, after_tb=after_tb), np.array([[1.0, 0, 1]])
    excess = {ACCOUNT + name: 0 * years for name in accounts()} | {"deaths": -10 * years, "cases": -50 * years}
    excess |= {f"{ACCOUNT}years_ill": -30 * years, f"{ACCOUNT}vaccination": 100 * years}
    contrast = SimpleNamespace(usual=SimpleNamespace(outputs=excess), excess_by_year=lambda name, _: excess[name])
    found = Valuer(toy_tb.posterior(), terms, START)(scenario("vaccine", coverage=0.5), contrast).totals
    rate, both = np.log(1.05), 1 + 1 / 1.05**2
    survivor = life(DEATH_RATE + rate) - (1 - 0.036) * life(1.14 * DEATH_RATE + rate)
    assert found["dalys_averted"] == pytest.approx(
        both * (10 * life(DEATH_RATE + rate) + 30 * 0.333 + after_tb * 40 * survivor), rel=1e-4
    )
    assert (found["cost"], found["deaths_averted"], found["cases_averted"]) == pytest.approx((700 * both, 20, 100))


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
    table = pd.DataFrame(value.value_rows(totals, totals, "baseline", 12, "USD")).set_index(["quantity", "scenario"])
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
    assert not set(search._choosing.posterior.rows) & set(search._unseen)
    table = two.budget([5e6])
    chosen = table.query("aim == 'dalys' and quantity == 'coverage'")["median"].to_numpy()
    package = search.package(chosen / 0.9)
    deaths = Comparison([package], 2035, two.posterior, two.terms, Progress()).totals[package.name]["deaths_averted"]
    reported = table.query("aim == 'dalys' and quantity == 'deaths_averted'")["median"].item()
    assert reported == pytest.approx(np.median(deaths[search._unseen]), rel=1e-6)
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


def test_a_runaway_draw_is_left_out_of_means_and_that_is_said():
    posterior = toy_tb.posterior(20, progression=[1e-3] * 19 + [0.1], death=0.3)
    comparison = Comparison([scenario("vaccine", coverage=0.5)], 2035, posterior, Terms(), Progress())
    assert comparison.usable.tolist() == list(range(19))
    assert comparison.basis().description.str.startswith("Left out of means: 1 of").any()


def test_an_effect_costs_what_it_says_or_is_marked_as_free():
    posterior = toy_tb.posterior(first_ill=1e-3, diagnosis=1.0, death=0.3)
    options = [
        Scenario(name=name, start=START, hold="18 months", effects=[Effect(lever="case_finding", scale=2, cost=cost)])
        for name, cost in (("paid", 1000), ("free", None))
    ]
    costs = Comparison(options, 2035, posterior, Terms(discount=10), Progress()).value().query("quantity == 'cost'")
    assert -costs["median"].diff().iloc[1] == pytest.approx(1000 + 500 / 1.1)
    assert ["No cost is counted" in note for note in costs.note] == [False, True]


HEADER = "item,cost,lower,upper,currency,year\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "x ray,3,,,USD,2025", 'line 2.*Did you mean "xray"'),
        (HEADER + "xray,3,4,5,USD,2025", "needs a `lower` above zero and an `upper` around it"),
        (HEADER + "xray,-3,,,USD,2025", "negative"),
        (HEADER + "xray,3,,,USD,2025\nxray,4,,,USD,2025", "has a row already"),
        (HEADER + "xray,3,,,USD,2025\ncontact,4,,,INR,2025", "Convert them to one"),
        ("item,cost\nxray,3", "lacks the column `currency`"),
        ("thing,price\nxray,3", "`thing`, `price`"),
    ],
)
def test_a_bad_table_of_costs_is_refused(tmp_path, text, message):
    (tmp_path / "costs.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        Terms().but(tmp_path / "costs.csv")


def test_another_currency_needs_its_own_threshold_and_every_cost_that_is_used(tmp_path):
    (tmp_path / "costs.csv").write_text(HEADER + "vaccination,900,,,INR,2025")
    posterior, options = toy_tb.posterior(progression=1e-3, diagnosis=1.0), [scenario("vaccine", coverage=0.5)]
    with pytest.raises(InputError, match=r"in INR.*--threshold"):
        Comparison(options, 2035, posterior, Terms(threshold=500).but(tmp_path / "costs.csv")[0], Progress())
    with pytest.raises(InputError, match="needs the cost of assessment, first_line in INR"):
        Comparison(options, 2035, posterior, Terms().but(tmp_path / "costs.csv", threshold=4e4)[0], Progress()).value()


def test_a_cost_from_another_country_stays_marked_as_borrowed(tmp_path):
    assert [bundled_costs(iso3)["contact"].basis for iso3 in ("ZAF", "KEN")] == ["published", "borrowed"]
    (tmp_path / "costs.csv").write_text(HEADER + "contact,32,16,48,USD,2024\nxray,3,,,US$,2024")
    costs = Terms().but(tmp_path / "costs.csv")[0].unit_costs("KEN")
    assert (costs["contact"].basis, costs["xray"].basis, costs["xray"].upper) == ("borrowed", "yours", 4.5)


def test_the_commands_from_a_saved_run_to_a_brief(india_run, cli, tmp_path):
    folder, hostile = shutil.copytree(india_run, tmp_path / "run"), "=1+1<script>$x$"
    (tmp_path / "food.toml").write_text(f'like = "nutrition"\nname = "{hostile}"\n')
    status, out, _ = cli("ask", "costs", folder)
    (tmp_path / "costs.csv").write_text(out.replace("vaccination,10.5,5.25,15.75", "vaccination,1,,"))
    terms = (
        "--scenario",
        "vaccine",
        "--scenario",
        tmp_path / "food.toml",
        "--costs",
        tmp_path / "costs.csv",
        "--threshold",
        900,
    )
    status, out, err = cli("ask", "value", folder, *terms, "--plot", tmp_path / "plane.png")
    assert status == 0, err
    asked = pd.read_csv(io.StringIO(out))
    assert list(asked.columns[:5]) == ["scenario", "quantity", "median", "lower", "upper"]
    assert asked.quantity[:7].tolist() == [
        *(
            "cases_averted",
            "deaths_averted",
            "dalys_averted",
            "cost",
            "cost_per_daly",
            "net_benefit",
            "probability_best",
        )
    ]
    assert asked.query("quantity == 'probability_best'")["median"].sum() == pytest.approx(1)
    assert (tmp_path / "plane.png").read_bytes().startswith(b"\x89PNG")
    (folder / "brief.xlsx").write_text("my own")
    assert cli("project", folder, "--scenario", "moderate")[0] == 0
    fit = tbcalib.load(folder, progress=False)
    with pytest.raises(InputError, match=r"already holds brief\.xlsx"):
        but(fit, brief=Brief((), Terms(), 2035, "", ())).save(folder)
    assert (folder / "brief.xlsx").read_text() == "my own"
    status, _, err = cli("brief", folder, *terms, "--budget", 2e8, "--force")
    assert status == 0, err
    pd.testing.assert_frame_equal(pd.read_csv(folder / "options_value.csv"), asked)
    fit = tbcalib.load(folder, progress=False)
    projected = fit.impact.query("scenario == 'vaccine' and indicator == 'deaths'")["median"].item()
    assert -projected == pytest.approx(asked["median"][1], rel=5e-3)
    assert (fit.compare().threshold, fit.costs.set_index("item").cost["vaccination"]) == (900, 1)
    for page in ((folder / name).read_text() for name in ("brief.html", "report.html")):
        assert "<script>" not in page
        assert "=1+1&lt;script&gt;" in page
        assert "200 million" in page
    book = openpyxl.load_workbook(folder / "brief.xlsx")
    assert {"Value", "Budgets", "Information", "Assumptions"} <= set(book.sheetnames)
    assert (book["Value"]["A9"].value, book["Value"]["A9"].data_type) == (hostile, "s")
    assert book["Value"]["C3"].value == pytest.approx(asked["median"][1])
    first = (folder / "brief.html").read_text()
    (folder / "options_budget.csv").unlink()
    assert cli("project", folder, "--scenario", "stock_out")[0] == 0
    assert (folder / "brief.html").read_text() == first


def test_a_brief_says_plainly_that_a_cut_costs_lives(tb_fit, tmp_path):
    tb_fit.brief(tb_fit.compare(scenario("screening", "stop", coverage=0, today=0.05), threshold=0))
    page = (tb_fit.save(tmp_path, report=False) / "brief.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Stop would cost lives", "saved for each one lost"))
    assert "avert -" not in page
