"""A service has one coverage for each group and year, however its tables are written."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import toy_tb
import toys
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from toy_tb import START, scenario

from tbcalib import InputError, Intervention, Scenario
from tbcalib.catalogue.scenarios import read_scenario, usual_options
from tbcalib.data.context import Fact
from tbcalib.models.parts import POPULATION
from tbcalib.progress import Progress
from tbcalib.projection.project import project
from tbcalib.projection.stepping import Rough
from tbcalib.questions.decision.comparison import Comparison
from tbcalib.questions.decision.terms import Terms
from tbcalib.scenarios.interventions.kinds import kinds
from tbcalib.scenarios.plan import Planner

pytestmark = pytest.mark.any_pymc

SEEDED = settings(max_examples=15, derandomize=True, database=None, deadline=None)
TIMES = np.arange(START - 1, START + 14, 1 / 24) + 1 / 48
KINDS = st.sampled_from(list(kinds()))
BY_AGE = ("screening", "vaccine", "preventive_treatment")
SHARES = st.integers(0, 20).map(lambda steps: steps / 20)
TIMINGS = st.fixed_dictionaries(
    {"coverage": SHARES, "start": st.integers(START, START + 5)},
    optional={key: st.sampled_from(["6 months", "1 year", "3 years"]) for key in ("scale_up", "hold")},
)


@pytest.fixture(scope="module")
def posterior():
    rates = {"progression": 3e-3, "symptoms": 1.0, "death": 0.3, "resistant": 0.2}
    return toy_tb.posterior(4, first_ill=1e-3, first_silent=1e-3, diagnosis=np.linspace(0.5, 2, 4), **rates)


def together(*tables, **keys):
    return Scenario(name="s", start=START, interventions=[Intervention(**table) for table in tables], **keys)


def excess(posterior, *tables):
    """Of every count, in each draw."""
    course = project(posterior, together(*tables), 2036, stepping=Rough(), since=START, accounts=True)
    counts = [output.count for output in course.usual.problem.system.outputs if output.count]
    return {count.removeprefix("account_"): course.excess_by_year(count).sum(axis=1) for count in counts}


def assert_same(found, expected, tolerance=1e-6):
    for count, draws in expected.items():
        assert found[count] == pytest.approx(draws, rel=tolerance, abs=1e-3), count


def rise(*tables, lever="coverage", times=TIMES):
    """Over today's coverage, as a share of everybody."""
    total = np.zeros(len(times))
    for planned in Planner(toy_tb.problem())(together(*tables)).slots:
        for change in planned.changes:
            if change.lever == planned.slot.input(lever):
                total += (-1 if planned.slot.withdrawn else 1) * change.size[0] * change.force(times)
    return total


@SEEDED
@given(st.lists(st.tuples(KINDS, TIMINGS, st.sampled_from([0, 0.05])), min_size=1, max_size=3))
def test_people_are_conserved(posterior, tables):
    """The toy's dead stay in its population."""
    scenario = together(*({"kind": kind, "today": today} | timing for kind, timing, today in tables))
    paths = project(posterior, scenario, 2036, stepping=Rough(), since=START).changed.future
    assert paths.added[..., posterior.system.tallies.index(POPULATION)] == pytest.approx(1, abs=1e-9)


def molecular(coverage, **keys):
    return {"kind": "molecular_testing", "coverage": coverage} | keys


@settings(SEEDED, max_examples=100)
@given(kind=KINDS, today=SHARES, timings=st.lists(TIMINGS, min_size=1, max_size=5))
def test_coverage_stays_between_the_lowest_and_the_highest_that_is_named(kind, today, timings):
    everybody = {"ages": (0, 120)} if kind in BY_AGE else {}
    tables = [{"kind": kind, "today": today} | everybody | timing for timing in timings]
    named = [today, *(timing["coverage"] for timing in timings)]
    coverage = today + rise(*tables)
    assert min(named) - 1e-9 <= coverage.min() <= coverage.max() <= max(named) + 1e-9
    assert rise(*reversed(tables)) == pytest.approx(coverage - today, abs=1e-9)
    assert rise(*tables, *tables) == pytest.approx(coverage - today, abs=1e-9)


def test_steps_and_a_table_by_year_give_the_coverage_as_written():
    written = dict(zip(range(START, START + 5), (0.68, 0.74, 0.8, 0.85, 0.9), strict=True))
    steps = [molecular(coverage, start=year, today=0.63) for year, coverage in written.items()]
    times = np.arange(START - 1, START + 7) + 0.5
    for tables in (steps, [molecular(written, today=0.63)]):
        assert 0.63 + rise(*tables, times=times) == pytest.approx([0.63, *written.values(), 0.9, 0.9])
    assert rise(molecular({2027: 0.2, 2029: 0.4}, hold="2 years"), times=times) == pytest.approx(
        [0, 0.2, 0.2, 0.4, 0.4, 0, 0, 0]
    )


@pytest.mark.parametrize("first", [{}, {"hold": "2 years"}], ids=["for ever", "until the next"])
def test_a_later_step_rises_from_the_level_before_it(first):
    tables = molecular(0.4, **first), molecular(0.8, start=START + 2, scale_up="2 years")
    assert rise(*tables, times=START + np.array([1, 2.5, 3, 5])) == pytest.approx([0.4, 0.5, 0.6, 0.8])


def test_the_level_before_a_step_comes_back_when_that_ends():
    tables = molecular(0.6), molecular(0.1, start=START + 2, hold="1 year")
    assert rise(*tables, times=START + np.array([1, 2.5, 4])) == pytest.approx([0.6, 0.1, 0.6])


def test_of_two_that_begin_together_the_higher_counts_and_that_is_said():
    tables = molecular(0.8, scale_up="2 years", hold="1 year"), molecular(0.5)
    assert rise(*tables, times=START + np.array([1, 2.5, 4])) == pytest.approx([0.4, 0.8, 0.5])
    assert "named_twice" in [note.code for note in Planner(toy_tb.problem())(together(*tables)).notes]


def test_todays_coverage_is_given_once_for_all_the_steps():
    tables = molecular(0.5, today=0.2), molecular(0.7, start=START + 1), molecular(0.9, today=0.7, start=START + 2)
    assert rise(*tables, times=START + np.array([0.5, 1.5, 2.5])) == pytest.approx([0.3, 0.5, 0.7])
    (note,) = (note for note in Planner(toy_tb.problem())(together(*tables)).notes if note.code == "one_today")
    assert "intervention 3" in note


def test_steps_with_other_sizes_still_share_one_coverage():
    tables = molecular(0.8), molecular(0.9, start=START + 1, scale_up="2 years", sizes={"sensitivity": 0.99})
    assert rise(*tables, times=START + np.array([0.5, 2, 4])) == pytest.approx([0.8, 0.85, 0.9])


def test_campaigns_that_repeat_end_those_of_an_earlier_table():
    vaccine = {"kind": "vaccine", "ages": (0, 120)}
    tables = (
        vaccine | {"coverage": 0.8, "every": "2 years"},
        vaccine | {"coverage": 0.5, "every": "3 years", "start": 2030},
    )
    assert rise(*tables, times=np.arange(2027.5, 2035)) == pytest.approx([0.8, 0, 0.8, 0.5, 0, 0, 0.5, 0])


@pytest.mark.parametrize(("start", "expected"), [(2027, [0.8, 0, 0]), (2028, [0.7, 0.8, 0])])
def test_a_campaign_that_another_ends_does_not_resume(start, expected):
    long = {"kind": "vaccine", "ages": (0, 120), "coverage": 0.7, "scale_up": "3 years"}
    short = long | {"coverage": 0.8, "scale_up": "1 year", "start": start}
    assert rise(long, short, times=np.arange(2027.5, 2030)) == pytest.approx(expected)


def test_rounds_are_compared_by_the_people_that_they_reach_a_year(posterior):
    yearly = {"kind": "screening", "coverage": 0.1}
    assert_same(excess(posterior, yearly, yearly | {"coverage": 0.15, "every": "5 years"}), excess(posterior, yearly))
    halved = excess(posterior, yearly | {"today": 0.1}, yearly | {"start": START + 1, "every": "2 years"})
    fewer = excess(posterior, yearly | {"today": 0.1, "coverage": 0.05, "start": START + 1})
    assert_same(halved, fewer, tolerance=1e-3)
    assert (halved["screened"] < 0).all()


def test_a_cut_beside_a_rise_in_another_service_is_said():
    both = together(molecular(0.1, today=0.5), {"kind": "nutrition", "coverage": 0.5})
    (note,) = (note for note in Planner(toy_tb.problem())(both).notes if note.code == "cuts_and_raises")
    assert 'cuts "molecular_testing", but raises "nutrition"' in note


def test_one_vaccine_at_two_routine_ages_is_refused_unless_one_follows_the_other():
    first = {"kind": "vaccine", "coverage": 0, "routine": 0.8}
    second = first | {"routine_age": 17, "start": START + 3}
    read_scenario(together(first | {"hold": "2 years"}, second), toy_tb.problem())
    with pytest.raises(InputError, match="cannot tell who has had it"):
        read_scenario(together(first, second), toy_tb.problem())


def test_a_routine_and_a_campaign_of_two_tables_leave_each_other_alone():
    campaign = {"kind": "vaccine", "coverage": 0.7, "scale_up": "3 years"}
    routine = {"kind": "vaccine", "coverage": 0, "routine": 0.8, "start": START + 1}
    later = campaign | {"start": START + 6}
    assert rise(campaign, routine) == pytest.approx(rise(campaign))
    assert rise(routine, later, lever="routine") == pytest.approx(rise(routine, lever="routine"))


def test_two_routines_of_one_vaccine_do_not_pass_the_whole_cohort(posterior):
    routine = {"kind": "vaccine", "coverage": 0, "routine": 0.9}
    assert_same(excess(posterior, routine, routine | {"start": START + 1}), excess(posterior, routine))


@SEEDED
@given(kind=st.sampled_from(BY_AGE), timing=TIMINGS, edges=st.sets(st.integers(0, 99), min_size=3, max_size=5))
def test_splitting_a_table_by_ages_changes_nothing(posterior, kind, timing, edges):
    edges = sorted(edges)
    table = {"kind": kind} | timing | ({"routine": 0.5} if kind == "vaccine" else {})
    bands = [table | {"ages": (first, end - 1)} for first, end in pairwise(edges)]
    assert_same(excess(posterior, *bands), excess(posterior, table | {"ages": (edges[0], edges[-1] - 1)}))


@pytest.mark.parametrize("kind", BY_AGE)
def test_children_and_adults_together_are_everybody(posterior, kind):
    table = {"kind": kind, "coverage": (0.4, 0.9)}
    halves = excess(posterior, table | {"ages": (0, 14)}, table | {"ages": (15, 120)})
    assert_same(halves, excess(posterior, table | {"ages": (0, 120)}))


def test_bands_that_are_screened_a_little_differently_do_nearly_what_one_does(posterior):
    table = {"kind": "screening", "coverage": 0.9, "sizes": {"linked": 0.9}}
    bands = table | {"ages": (15, 39)}, table | {"ages": (40, 120), "sizes": {"linked": 0.8999}}
    assert_same(excess(posterior, *bands), excess(posterior, table), tolerance=1e-3)


@SEEDED
@given(kind=KINDS.filter(lambda kind: kind != "vaccine"), today=SHARES, coverage=SHARES, years=st.integers(1, 4))
def test_splitting_a_table_by_years_changes_nothing(posterior, kind, today, coverage, years):
    table = {"kind": kind, "today": today, "coverage": coverage}
    steps = [table | {"hold": f"{years} years"}, table | {"start": START + years}]
    by_year = [table | {"coverage": {START: coverage, START + years: coverage}}]
    for parts in (steps, by_year):
        assert rise(*parts) == pytest.approx(rise(table), abs=1e-12)
        # The solver stops at each break, so its steps are not the same.
        assert_same(excess(posterior, *parts), excess(posterior, table), tolerance=1e-4)


@SEEDED
@given(kind=KINDS, timing=TIMINGS)
def test_naming_a_service_twice_does_not_double_it(posterior, kind, timing):
    table = {"kind": kind} | timing
    assert_same(excess(posterior, table, table), excess(posterior, table))


@SEEDED
@given(kind=KINDS, timing=TIMINGS)
def test_todays_coverage_gives_exactly_zero(posterior, kind, timing):
    found = excess(posterior, {"kind": kind, "today": timing["coverage"]} | timing)
    assert not np.any(list(found.values()))


@pytest.mark.parametrize("kind", [name for name, kind in kinds().items() if kind.can_fall])
def test_a_small_cut_undoes_about_what_as_small_a_rise_does(posterior, kind):
    """A rise of preventive treatment is measured against today's mix, which has some already: so little of it here."""
    today = 0.02 if kind == "preventive_treatment" else 0.5
    cut, raised = (
        excess(posterior, {"kind": kind, "today": today, "coverage": today + change}) for change in (-0.02, 0.02)
    )
    assert (cut["deaths"] > 0).all()
    for account in kinds()[kind].accounts:
        assert cut[account] == pytest.approx(-raised[account], rel=0.03)
    if kind != "short_regimen":  # Its patients also end their treatment sooner, which a horizon cuts short.
        for count in ("cases", "deaths", "notified", "found"):
            assert cut[count] == pytest.approx(-raised[count], rel=0.1), count
        treated = [found["first_line"] + found["second_line"] for found in (cut, raised)]
        assert treated[0] == pytest.approx(-treated[1], rel=0.1)


def totals(posterior, table):
    course = project(posterior, together(table), START + 30, accounts=True)
    return {name: float(x.sum()) for name, x in course.changed.yearly.sel(year=slice(START, None)).items()}


def test_losing_molecular_tests_slows_diagnosis_by_their_gain_and_hides_resistance():
    sizes = {"sensitivity": 0.9, "usual_sensitivity": 0.6, "assessed_per_case": 10, "resistance_found": 1}
    posterior = toy_tb.posterior(first_ill=1e-3, diagnosis=1.0, death=0.5, resistant=0.3)
    found = totals(posterior, molecular(0.15, today=0.6, sizes=sizes))
    slower = (0.15 * 0.9 + 0.85 * 0.6) / (0.6 * 0.9 + 0.4 * 0.6)
    assert found["notified"] == pytest.approx(1e3 * slower / (slower + 0.5), rel=1e-4)
    assert found["account_second_line"] == pytest.approx(0.3 * 0.15 / 0.6 * found["notified"], rel=1e-4)
    assert found["account_molecular_assessment"] == pytest.approx(-10 * 0.45 * found["notified"] / slower, rel=1e-4)


@pytest.mark.parametrize("coverage", [0, 0.1, 0.6, 1])
def test_the_share_cured_is_that_of_the_mix_of_regimens(coverage):
    """Today 60% are cured, and 30% have the short regimen, with a quarter of the usual one's odds of a bad end."""

    def bad(usual, short_share):
        return short_share * 0.25 * usual / (1 - 0.75 * usual) + (1 - short_share) * usual

    usual = brentq(lambda chance: bad(chance, 0.3) - 0.4, 0, 1)
    table = {"kind": "short_regimen", "coverage": coverage, "today": 0.3, "sizes": {"odds_ratio": 0.25}}
    found = totals(toy_tb.posterior(first_ill=1e-3, diagnosis=8.0, resistant=1.0), table)
    assert found["cured_people"] == pytest.approx(1000 * (1 - bad(usual, coverage)), rel=1e-4)
    more = 1000 * (coverage - 0.3)
    assert [found["account_short_regimen"], found["account_second_line"]] == pytest.approx(
        [more, 1000 - more], rel=1e-4
    )


def test_contacts_who_lose_their_treatment_get_their_later_risk_back():
    sizes = {"contacts_per_case": 3, "later_risk": 0.02, "risk_years": 1, "completion": 0.8, "relative_risk": 0.4}
    table = {"kind": "contacts", "today": 0.5, "hold": "2 years", "sizes": sizes | {"already_ill": 0}}
    posterior = toy_tb.posterior(first_ill=1e-3, diagnosis=8.0, progression=1 / 300)
    cut, raised = (excess(posterior, table | {"coverage": coverage}) for coverage in (0.1, 0.9))
    assert cut["cases"] == pytest.approx(-raised["cases"], rel=0.03)


def test_a_cut_of_more_than_the_fit_has_is_refused():
    posterior = toy_tb.posterior(first_ill=1e-3, diagnosis=0.5, resistant=1.0)
    with pytest.raises(InputError, match=r"cuts more of screening than the fit can have had.*`today`"):
        excess(posterior, {"kind": "screening", "today": 0.9, "coverage": 0, "start": START + 1})


def test_a_bundled_option_is_no_cut_where_todays_coverage_is_higher_but_a_file_like_it_is(tmp_path):
    context = toy_tb.CONTEXT | {"molecular_testing": Fact((0.9,), "a test")}
    posterior = toy_tb.posterior(context=context, first_ill=1e-3, diagnosis=1.0, death=0.5)
    path = tmp_path / "less.toml"
    path.write_text('like = "molecular_testing"\n[[intervention]]\nkind = "molecular_testing"\ncoverage = 0.8')
    bundled, less = (
        project(posterior, read_scenario(source), 2036).excess("deaths", START, 2036)
        for source in ("molecular_testing", path)
    )
    assert bundled == 0 < less


def test_a_coverage_by_year_is_read_joined_and_written_back(tmp_path):
    path = tmp_path / "plan.toml"
    path.write_text(
        'like = "screening"\n[[intervention]]\nkind = "screening"\ncoverage = { 2029 = 0.05, "2028" = [0, 0.1] }'
    )
    joined = read_scenario(f"{path}+nutrition")
    assert joined.interventions[0].by_year == {2028: (0, 0.1), 2029: 0.05}
    path.write_text(joined.to_toml())
    assert read_scenario(path).is_same(joined)
    assert Scenario(name="s", interventions=joined.interventions[:1]).years == (2028, 2032)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (molecular({}), "each of some years once"),
        (molecular({"2027-03": 0.5}), "each of some years once"),
        (molecular({2207: 0.5}), "past 2100"),
        (molecular({2027: 50}), "Write 50% as 0.5"),
        (molecular({2027: 0.5}, scale_up="1 year"), "has its own dates"),
        ({"kind": "vaccine", "coverage": {2027: 0.5}, "every": "2 years"}, "Remove `every`"),
        ({"kind": "vaccine", "coverage": 0.2, "today": 0.5}, "cannot be taken back"),
        (molecular({2026: 0.5}), "before the scenario's `start`"),
        (molecular(0.5, start=2015), "rewrite years that were fitted. Begin it in 2016.*counterfactual = true"),
    ],
)
def test_a_coverage_that_cannot_be_meant_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        read_scenario(together(table), toy_tb.problem())


@pytest.mark.parametrize(
    ("lines", "takes_a_table"),
    [
        ('[[intervention]]\nkind = "screening"\ncoverage = {}', True),
        ('[[intervention]]\nkind = "vaccine"\ncoverage = 0.5\nroutine = {}', False),
        ('[[effect]]\nlever = "case_finding"\nscale = {}', True),
        ('[[funding]]\nfunder = "usaid"\nscale = {}', False),
        ('[[funding]]\nfunder = "usaid"\nscale = 0\nshare = {}', False),
    ],
)
def test_the_table_that_is_advised_for_a_list_is_one_that_the_key_takes(tmp_path, lines, takes_a_table):
    def read(value):
        (path := tmp_path / "plan.toml").write_text(f"start = 2026\n{lines.format(value)}")
        return read_scenario(path)

    with pytest.raises(InputError, match="is not a range") as refusal:
        read([0.2, 0.4, 0.6])
    advised = re.findall("{.*}", str(refusal.value))
    assert len([read(table) for table in advised]) == takes_a_table


def test_of_two_options_that_do_the_same_neither_dominates(posterior):
    bands = [{"kind": "screening", "coverage": 0.8, "ages": ages} for ages in ((15, 120), (15, 39), (40, 120))]
    options = [together(bands[0]).but(name="whole"), together(*bands[1:])]
    notes = Comparison(options, 2035, posterior, Terms(), Progress()).value().query("quantity == 'cost_per_daly'").note
    assert notes.tolist() == [f"It ties with {x.name}: they do the same, at the same cost." for x in options[::-1]]


def test_a_counterfactual_is_labelled_as_one(posterior):
    past = together(molecular(0.5, start=2015, today=0.1), counterfactual=True)
    comparison = Comparison([read_scenario(past, posterior.problem)], 2030, posterior, Terms(), Progress())
    assert "counterfactual" in comparison.basis().name.tolist()
    assert "counterfactual" in comparison.value().set_index("quantity").note["deaths_averted"]


def test_a_bundled_option_waits_for_the_end_of_the_fitted_years():
    problem = replace(toy_tb.problem(), targets=(toys.target("incidence", 2028, 150),))
    options = [*usual_options(problem)[0], read_scenario("vaccine", problem)]
    assert {option.years for option in options} == {(2029, 2035)}


def test_a_budget_gives_all_the_steps_of_a_service_one_effort(posterior):
    steps = together(molecular(0.4, today=0.2), molecular(0.8, start=START + 2))
    table = Comparison(
        [steps], 2035, toy_tb.posterior(16, first_ill=1e-3, diagnosis=1.0, death=0.5), Terms(), Progress()
    )
    chosen = table.budget([1e9]).query("aim == 'dalys' and quantity == 'coverage'")
    assert chosen[["intervention", "median"]].values.tolist() == [["molecular_testing", pytest.approx(0.8)]]
    nested = together(*({"kind": "screening", "coverage": 0.2, "ages": ages} for ages in ((15, 99), (15, 34))))
    for option, message in ((scenario("contacts", coverage=0.1, today=0.5), "cuts contacts"), (nested, "overlap")):
        with pytest.raises(InputError, match=message):
            Comparison([option], 2035, posterior, Terms(), Progress()).budget()
