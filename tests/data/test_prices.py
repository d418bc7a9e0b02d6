"""A place's own prices and threshold, from made-up tables in the publishers' layouts."""

import numpy as np
import pytest
import toy_tb
from fake_who import world_bank_zip

from tbcalib import InputError
from tbcalib.data.costs import ITEMS
from tbcalib.data.facts import Fact
from tbcalib.data.places import Place
from tbcalib.data.prices import Prices
from tbcalib.evidence.context import read_context
from tbcalib.questions.decision.basis import costs_table
from tbcalib.questions.decision.terms import Terms, cost_draws

pytestmark = pytest.mark.any_pymc

FINANCE = (
    "iso3,year,rcvd_tot_sources,exp_cpp_dstb,exp_cpp_mdr,hcfvisit_dstb,hcfvisit_mdr,hospd_dstb_prct,hospd_dstb_dur\n"
    "NAM,2023,1,40,1000,10,100,20,5\nNAM,2024,1,400000,1000,10,100,20,5\n"
)
INCOMES = {
    "wide.csv": "Country Name,Country Code,Indicator Code,2023,2024,2025\nNamibia,NAM,NY.GDP.PCAP.CD,1900,2000,\n",
    "databank.csv": "Series Code;Country Code;2024 [YR2024];2025 [YR2025]\nSP.POP.TOTL;NAM;3;4\n"
    "NY.GDP.PCAP.CD;NAM;2000,0;..\n\nData from database: World Development Indicators\n",
    "long.csv": "iso3,year,gdp_per_person_usd\nNAM,2024,2000\nNAM,2023,1900\nNAM,2025,\n",
    "download.zip": world_bank_zip({"NAM": 2000}),
}


def read(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    context, notes = read_context([folder / name for name in files], Place("Namibia", "NAM", ()))
    return Prices(context, "NAM"), notes


def costs_of(prices):
    return {cost.item: cost for cost in prices.unit_costs}


@pytest.mark.parametrize("name", INCOMES)
def test_income_is_read_from_each_layout_and_gives_every_price(name, tmp_path):
    prices, _ = read(tmp_path, {name: INCOMES[name]})
    assert (prices.threshold.cost, prices.threshold.year, prices.threshold.basis) == (687, 2024, "scaled")
    assert list(costs_of(prices)) == list(ITEMS)


def test_without_an_income_nothing_is_borrowed():
    prices = Prices({}, "NAM")
    assert (list(costs_of(prices)), prices.threshold) == (["molecular_assessment", "vaccination"], None)
    assert (costs_of(Prices({}, "ZAF"))["contact"].cost, Prices({}, "IND").threshold.cost) == (37, 491)
    assert "patient_food" not in costs_of(Prices({}, "ZAF"))


def test_only_labour_and_buildings_follow_income():
    poor, rich = (costs_of(Prices({"income": Fact((x,), "a test", years=(2024,))}, "NAM")) for x in (500, 8000))
    ratio = 16**0.85
    assert rich["contact"].cost / poor["contact"].cost == pytest.approx(ratio, rel=0.01)
    assert (rich["molecular_test"].cost - 7.97) / (poor["molecular_test"].cost - 7.97) == pytest.approx(
        16**0.27, rel=0.02
    )
    assert rich["vaccination"] == poor["vaccination"]
    assert poor["contact"].upper / poor["contact"].lower > 6  # The unscaled one's range is threefold.


def test_a_country_that_reports_nothing_gets_the_regression_with_its_whole_error(tmp_path):
    costs = costs_of(read(tmp_path, {"long.csv": INCOMES["long.csv"]})[0])
    first = costs["first_line"]
    mean = 0.35 * 634 * np.exp(0.95**2 / 2)
    assert (first.cost, np.log(first.upper / first.lower) / 3.92) == pytest.approx((mean, 0.95), rel=0.01)
    draws = cost_draws(first, 20_000, 1)
    assert np.quantile(draws, [0.025, 0.975]) == pytest.approx([first.lower, first.upper], rel=0.01)


def test_treatment_is_the_drugs_and_the_visits_that_a_country_reports(tmp_path):
    prices, notes = read(tmp_path, {"long.csv": INCOMES["long.csv"], "finance.csv": FINANCE})
    found = [costs_of(prices)[item].cost for item in ("first_line", "second_line", "short_regimen")]
    visit, day = 3.38 * np.exp(0.41**2 / 2), 19.6 * np.exp(0.42**2 / 2)
    assert found == pytest.approx([40 + 10 * visit + day, 1000 + 100 * visit, 363 + 50 * visit], rel=0.005)
    assert costs_of(prices)["first_line"].basis == "scaled"
    assert any("`exp_cpp_dstb` of 2024 is not used" in note for note in notes)


def test_the_short_regimens_drugs_near_those_that_a_country_reports_as_more_have_it():
    def cost(today, **more):
        facts = {"income": 2000, "second_line_visits": 10, "short_regimen": today} | more
        return costs_of(Prices({name: Fact((x,), "a test", years=(2024,)) for name, x in facts.items()}, "NAM"))

    unused = cost(0)["short_regimen"].cost
    assert cost(1)["short_regimen"].cost == unused
    assert cost(0.5, second_line_drugs=563)["short_regimen"].cost == pytest.approx(unused + 100, abs=1)


def test_tables_of_the_users_take_precedence(tmp_path):
    tables = {
        "download.zip": world_bank_zip({"NAM": 9000}),
        "long.csv": INCOMES["long.csv"],
        "finance.csv": FINANCE,
        "shares.csv": "iso3,pichon_riviere,pichon_riviere_lo,ochalek_lo,ochalek_hi\nNAM,0.3,0.1,0.4,0.6\n",
        "visits.csv": "iso3,year,gdp_per_person_usd,visit_usd,patients_ds,general_services_ds_usd\n"
        "NAM,2024,5000,7.38,100,9000\n",
        "tests.csv": "iso3,unit_cost,cost.m,cost.sd\nNAM,c_cxr_exam,4,1\nNAM,c_hiv_test,5,1\n",
    }
    prices, notes = read(tmp_path, tables)
    assert (prices.threshold.cost, prices.threshold.lower, prices.threshold.upper) == (1000, 200, 1200)
    assert [costs_of(prices)[item].cost for item in ("first_line", "contact", "xray")] == [130, 34.5, 4]
    assert any("Of tests.csv only" in note for note in notes)


def test_a_table_that_lacks_the_country_is_said_to(tmp_path):
    _, notes = read(tmp_path, {"long.csv": INCOMES["long.csv"], "shares.csv": "iso3,ochalek_lo\nKEN,0.3\n"})
    assert "shares.csv is not used: it has no row for NAM." in notes


def test_a_price_in_a_dead_currency_and_a_share_in_percent_are_not_used(tmp_path):
    prices, notes = read(tmp_path, {"visits.csv": "iso3,year,gdp_per_person_usd,visit_usd\nNAM,2024,2000,0.01\n"})
    assert costs_of(prices)["contact"].cost == pytest.approx(12.8 * np.exp(0.65**2 / 2), rel=0.01)
    assert any("no visit costs under" in note for note in notes)
    with pytest.raises(InputError, match=r"Write 32% as 0\.32"):
        read(tmp_path, {"shares.csv": "iso3,ochalek_lo\nNAM,32\n"})


HEADER = "item,cost,lower,upper,currency,year\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "x ray,3,,,USD,2025", 'line 2.*Did you mean "xray"'),
        (HEADER + "xray,3,4,5,USD,2025", "needs a `lower` above zero and an `upper` around it"),
        (HEADER + "xray,-3,,,USD,2025", "negative"),
        (HEADER + "xray,3,,,USD,2025\nxray,4,,,USD,2025", "line 3: line 2 has another figure for xray"),
        (HEADER + "xray,3,,,USD,2024\nxray,4,,,USD,2025", "has a row already"),
        (HEADER + "xray,3,,,USD,2025\ncontact,4,,,INR,2025", "Convert them to one"),
        ("item,cost,year\nxray,3,2025", "lacks the column `currency`"),
        ("thing,price\nxray,3", "`thing`, `price`"),
    ],
)
def test_a_bad_table_of_costs_is_refused(tmp_path, text, message):
    (tmp_path / "costs.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        Terms().but(tmp_path / "costs.csv", Place("Kenya", "KEN", ()))


@pytest.mark.parametrize("context", [toy_tb.CONTEXT, {}], ids=["with an income", "without"])
def test_the_printed_costs_can_be_given_back_with_one_changed(context, tmp_path):
    problem = toy_tb.problem(context=context)
    table = costs_table(Terms(), problem).set_index("item")
    table.loc["xray", ["cost", "lower", "upper", "year"]] = 3, None, None, 2025
    table.to_csv(tmp_path / "costs.csv")
    usual = Terms().unit_costs(problem)
    found = Terms().but(tmp_path / "costs.csv", problem.place)[0].unit_costs(problem)
    assert (found["xray"].basis, found["xray"].upper) == ("yours", 4.5)
    assert found == usual | {"xray": found["xray"]}
