"""From a funder's money to services, and today's coverage from WHO's files."""

from collections import Counter
from dataclasses import replace

import fake_who
import numpy as np
import pandas as pd
import pytest
import toy_tb
from hypothesis import given, settings
from hypothesis import strategies as st

from tbcalib import Effect, Funding, InputError, Scenario
from tbcalib.catalogue.prepare import prepare
from tbcalib.catalogue.scenarios import read_scenario
from tbcalib.data.facts import Fact
from tbcalib.data.funds import FUNDERS, funds_before
from tbcalib.evidence.context import read_context
from tbcalib.evidence.request import Request
from tbcalib.projection.project import project
from tbcalib.report.summary import funding_lines
from tbcalib.scenarios.checks import check_scenarios
from tbcalib.scenarios.funding import funding_for, funding_notes
from tbcalib.scenarios.plan import Planner

pytestmark = pytest.mark.any_pymc


def context_with(years, **amounts):
    """Each funder's money in those years."""
    given = {funder: amounts.get(funder, [0] * len(years)) for funder in FUNDERS}
    return toy_tb.CONTEXT | {f"{name}_by_year": Fact(tuple(x), "a test", years=years) for name, x in given.items()}


SHARES = context_with((2026,), usaid=[20], global_fund=[50], domestic=[30])


def deaths(*funding, effects=()):
    posterior = toy_tb.posterior(context=SHARES, first_ill=1e-3, diagnosis=1.0, death=0.3)
    return project(posterior, Scenario(name="s", start=2027, funding=funding, effects=effects), 2036).excess(
        "deaths", 2027, 2036
    )


def test_funders_shares_add_up_and_services_follow_in_proportion():
    both = deaths(Funding(funder="usaid", scale=0), Funding(funder="global_fund", scale=0.6))
    assert both == pytest.approx(deaths(effects=[Effect(lever="case_finding", scale=1 - 0.2 - 0.5 * 0.4)]), rel=1e-6)
    raised = deaths(Funding(funder="domestic", scale=3, share=0.25, response=0.5))
    assert raised == pytest.approx(deaths(effects=[Effect(lever="case_finding", scale=1.25)]), rel=1e-6)
    assert raised < 0 == deaths(Funding(funder="usaid", scale=1)) < both


@pytest.mark.parametrize(
    ("keys", "message"),
    [({}, "--data.*`share`"), ({"lever": "finding"}, "no lever"), ({"share": 20}, "Write 20% as 0.2")],
)
def test_funding_that_cannot_be_used_is_refused(keys, message):
    table = {"funder": "usaid", "scale": 0} | keys
    with pytest.raises(InputError, match=message):
        check_scenarios(toy_tb.problem(), [Scenario(name="s", start=2027, funding=[table])], 2035)


def level(*tables, times):
    """Of all the funds, as a change."""
    funded = funding_for(Scenario(name="s", start=2027, funding=tables), toy_tb.problem(context=SHARES))
    return sum(change.size[0] * change.force(np.array(times)) for part in funded for change in part.money)


def test_a_later_step_takes_the_place_of_the_earlier():
    halved, ended = Funding(funder="global_fund", scale=0.5, share=0.2), Funding(funder="global_fund", scale=0)
    later = ended.model_copy(update={"start": 2028})
    for tables in ((halved, later), (later, halved)):
        assert level(*tables, times=[2026.5, 2027.5, 2028.5]) == pytest.approx([0, -0.1, -0.2])
    assert 0 < deaths(halved, later) < deaths(ended.model_copy(update={"share": 0.2}))


def test_a_passing_cut_falls_from_the_level_before_it_and_goes_back_to_that():
    lasting = Funding(funder="global_fund", scale=0.8)
    passing = Funding(funder="global_fund", scale=0, start=2029, fall="1 year", hold="1 year", restore="1 year")
    times = [2028, 2029.5, 2030.5, 2031.5, 2033]
    assert level(lasting, passing, times=times) == pytest.approx([-0.1, -0.3, -0.5, -0.3, -0.1])


def test_money_that_two_levers_follow_is_counted_once():
    problem = prepare(Request("India", "bundled"))
    tables = [Funding(funder="usaid", scale=0, share=0.2, lever=lever) for lever in ("case_finding", "diagnosis")]
    funded = funding_for(Scenario(name="s", start=2027, funding=tables), problem)
    assert [change.size[0] for part in funded for change in part.money] == [-0.2]
    assert [change.lever for part in funded for change in part.services] == ["case_finding", "diagnosis"]
    restored = Funding(funder="usaid", scale=1, start=2029, lever="diagnosis")
    funded = funding_for(Scenario(name="s", start=2027, funding=[tables[0], restored]), problem)
    assert funded[0].services[0].force(np.array([2028.5, 2029.5])).tolist() == [1, 0]


def changes_in(*tables, year=2029.5, context=None):
    """By lever, in the cascade with resistance."""
    problem = prepare(Request("India", "bundled"))
    funded = funding_for(Scenario(name="s", start=2027, funding=tables), replace(problem, context=context or {}))
    found = Counter()
    for change in (change for part in funded for change in part.services):
        found[change.lever] += change.size[0] * float(change.force(np.array(year)))
    return dict(found)


def test_a_cut_is_shared_among_finding_tests_and_drugs_as_the_money_is():
    cut = Funding(funder="usaid", scale=0, share=0.2)
    found = changes_in(cut, context={"uses_of_funds": Fact((0.4, 0.1), "a test")})
    expected = {"diagnosis": -0.08, "treatment_initiation": -0.02, "drug_susceptibility_testing": -0.2}
    assert found == pytest.approx(expected | {"case_finding": -0.1})
    assert changes_in(cut.model_copy(update={"lever": "case_finding"})) == {"case_finding": -0.2}
    replaced = changes_in(cut, Funding(funder="domestic", scale=1.25, share=0.8))
    assert replaced == pytest.approx(dict.fromkeys(found, 0))


def test_a_lever_goes_on_following_a_funders_later_steps():
    halved = [Funding(funder="usaid", scale=0.5, share=0.2, lever=lever) for lever in ("case_finding", "diagnosis")]
    later = Funding(funder="usaid", scale=0.4, start=2029, lever="case_finding")
    assert changes_in(later, *halved) == pytest.approx({"case_finding": -0.12, "diagnosis": -0.12})


def test_the_usual_shares_do_not_come_on_top_of_a_lever_that_is_named():
    named = Funding(funder="usaid", scale=0.9, share=0.2, lever="case_finding")
    assert changes_in(named, Funding(funder="usaid", scale=0, start=2028)) == pytest.approx({"case_finding": -0.2})
    usual = Funding(funder="usaid", scale=0.5, share=0.2)
    for later in ({"start": 2031, "lever": "case_finding"}, {"lever": "drug_susceptibility_testing"}):
        assert changes_in(usual, usual.model_copy(update=later)) == pytest.approx(changes_in(usual))


def test_naming_a_lever_later_restores_no_test_for_resistance_and_a_later_response_counts():
    usual = Funding(funder="usaid", scale=0.5, share=0.2)
    deeper = Funding(funder="usaid", scale=0.4, start=2031, lever="case_finding")
    expected = {"case_finding": -0.12, "drug_susceptibility_testing": -0.12, "diagnosis": 0, "treatment_initiation": 0}
    assert changes_in(usual, deeper, year=2032) == pytest.approx(expected)
    mild = usual.model_copy(update={"lever": "case_finding", "response": 0.2})
    later = usual.model_copy(update={"start": 2031})
    assert changes_in(mild, later, year=2032) == pytest.approx({"case_finding": -0.1})


def test_the_order_of_a_funders_tables_does_not_matter():
    tables = Funding(funder="usaid", scale=0.5), Funding(funder="usaid", scale=0, response=0.2)
    assert deaths(*tables) == deaths(*tables[::-1]) == deaths(tables[0])


def test_a_funder_that_gave_in_one_year_of_three_has_its_mean_share():
    funds = funds_before(context_with((2021, 2022, 2023), usaid=[0, 0, 30], domestic=[100, 100, 70]))
    assert funds.shares["usaid"] == pytest.approx(10 / 110, abs=1e-4)


@settings(max_examples=15, derandomize=True, database=None, deadline=None)
@given(st.dictionaries(st.integers(2027, 2033), st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1))
def test_a_deeper_cut_in_every_year_never_costs_fewer_lives(quarters):
    def under(choose):
        steps = [Funding(funder="global_fund", scale=choose(pair) / 4, start=year) for year, pair in quarters.items()]
        return deaths(*steps), deaths(*steps, *steps)

    (deeper, deeper_twice), (milder, _) = under(min), under(max)
    assert deeper >= milder
    assert deeper_twice == pytest.approx(deeper)


def notes_on(start, context):
    cut = Scenario(name="s", start=start, funding=[Funding(funder="usaid", scale=0)])
    return [note.code for note in funding_notes(cut, funding_for(cut, toy_tb.problem(context=context)))]


def test_a_funders_share_is_of_the_years_before_the_change():
    context = context_with((2022, 2023, 2024, 2025), usaid=[20, 22, 18, 1], domestic=[80, 80, 80, 80])
    shares = [funds_before(context, start).shares["usaid"] for start in (2020, 2025, 2025.5, 2027)]
    assert shares == pytest.approx([0.2, 0.2, 0.2, 1 / 81], abs=1e-4)
    assert notes_on(2027, context) == []
    older = context_with((2024,), usaid=[20], domestic=[80])
    assert (notes_on(2025, older), notes_on(2027, older)) == ([], ["usaid_gone"])


@pytest.mark.parametrize("years", [(2022, 2023, 2024), (2023, 2024)])
def test_one_year_in_another_currency_does_not_decide_the_shares_and_is_said(years):
    context = context_with(years, global_fund=[10, 10, 6000][-len(years) :], domestic=[10] * len(years))
    funds = funds_before(context)
    assert (funds.shares["global_fund"], funds.total) == (0.5, 20)
    assert notes_on(2025, context) == ["leap_in_funds"]


@pytest.mark.parametrize("odd", [2022, 2023, 2024])
@pytest.mark.parametrize("factor", [175, 0.001])
def test_a_year_in_another_unit_counts_for_nothing_and_is_named(odd, factor):
    years = sorted({2022, 2023, 2024} - {odd})
    context = context_with((*years, odd), global_fund=[4e3, 14e3, 9e3 * factor], domestic=[8e3, 4e3, 1e3 * factor])
    funds = funds_before(context)
    assert (funds.shares["global_fund"], funds.total, list(funds.left_out)) == (0.6, 15_000, [odd])
    cut = Scenario(name="s", start=2027, funding=[Funding(funder="global_fund", scale=0.5)])
    (note,) = funding_notes(cut, funding_for(cut, toy_tb.problem(context=context)))
    assert f"leave out {odd} (US${1e4 * factor:,.0f})" in note.text


def test_the_fall_when_usaid_closed_is_not_taken_for_an_error():
    funds = funds_before(context_with((2023, 2024, 2025), usaid=[90, 90, 0], domestic=[10, 10, 10]))
    assert (funds.shares["usaid"], funds.total, funds.left_out) == (0, 10, {})


def write_programme(folder):
    key = {"country": "Namibia", "iso3": "NAM"}
    money = [(2019, 0, 900, 0), (2020, 50, 30, 20), (2021, 60, 30, 10), (2022, 70, 30, 0), (2023, None, 30, 9)]
    ends = ("year", "rcvd_tot_domestic", "rcvd_tot_gf", "rcvd_tot_usaid")
    tables = {
        "funds": [
            key | dict(zip(ends, row, strict=True)) | {"rcvd_tot_sources": sum(filter(None, row[1:]))} for row in money
        ],
        "households": [key | {"year": 2022, "e_hh_contacts": 20000, "newinc_con_prevtx": 5000}],
        "contacts": [key | {"year": 2022, "newinc_con": 9000, "newinc_con_screen": 8000}],
    }
    for name, rows in tables.items():
        pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
    notifications = fake_who.tables()["notifications"]
    notifications.assign(newinc_rdx=notifications.c_newinc // 2).to_csv(folder / "notifications.csv", index=False)


def test_a_fit_keeps_coverage_and_funding_and_only_the_increase_acts(who_folder):
    write_programme(who_folder)
    problem = prepare(Request("Namibia", who_folder))
    found = {name: fact.value for name, fact in problem.context.items()}
    funds = funds_before(problem.context)
    assert (funds.shares, funds.total) == ({"domestic": 0.6, "global_fund": 0.3, "usaid": 0.1, "other": 0}, 100)
    assert [found[name] for name in ("contacts", "contacts_assessed", "molecular_testing")] == pytest.approx(
        [0.25, 0.4, 0.5], abs=1e-3
    )
    plan = Planner(problem)(read_scenario("contacts")).slots[0]
    assert {change.lever: float(change.size[0]) for change in plan.changes} == pytest.approx(
        {"contacts.coverage": 0.55, "contacts.assessed": 0.4}
    )
    assert plan.numbers["contacts.contacts_per_case"] == found["contacts_per_case"]
    assert read_context([who_folder], problem.place)[0] == problem.context


def test_a_fault_in_those_files_stops_no_fit_but_is_said(who_folder):
    write_programme(who_folder)
    (who_folder / "funds.csv").write_text((who_folder / "funds.csv").read_text().replace("2022,70", "2022,seventy"))
    assert any("seventy" in note for note in prepare(Request("Namibia", who_folder)).notes)


def test_a_cut_in_the_fitted_months_replaces_the_estimated_change_and_is_set_beside_it(who_folder, tmp_path):
    write_programme(who_folder)
    months = [{"year": year, "month": month, "count": 900} for year in range(2019, 2026) for month in range(1, 13)]
    pd.DataFrame(months).to_csv(tmp_path / "months.csv", index=False)
    problem, cut = prepare(Request("Namibia", who_folder, monthly=tmp_path / "months.csv")), read_scenario("usaid_ends")
    assert (cut.reference(problem), cut.but(start=2027).reference(problem)) == ("observed_pandemic", "observed")
    for lower, verdict in ((-12, "they allow"), (-8, "DO NOT BEAR OUT")):
        today = pd.DataFrame([{"quantity": "diagnosis_change_since_2025", "median": 0, "lower": lower, "upper": 5}])
        assumed, seen = funding_lines(cut, problem, today)
        assert "USAID gives 10.0%" in assumed
        assert "the scenario has -10.0%" in seen
        assert verdict in seen


def test_whos_real_files_give_indias_figures(real_data):
    place = prepare(Request("India", "bundled")).place
    found, _ = read_context([real_data / "who", real_data / "who-programme"], place)
    assert found["contacts"].value == pytest.approx(0.294, abs=0.005)
    assert sum(funds_before(found).shares.values()) == pytest.approx(1, abs=1e-3)
    assert np.sum(found["cases"].values) == pytest.approx(2.8e6, rel=0.02)
