"""Several tables of a vaccine in one scenario."""

from itertools import permutations

import numpy as np
import pytest
import toy_tb

from tbcalib import Intervention, Scenario
from tbcalib.projection.project import project
from tbcalib.scenarios.interventions.assembly import extended

pytestmark = pytest.mark.any_pymc


@pytest.fixture(scope="module")
def posterior():
    return toy_tb.posterior(progression=1e-3)


def vaccine(efficacy, ages, coverage=0.9, **keys):
    sizes = {"efficacy": efficacy, "years": 1e6}
    return Intervention(kind="vaccine", coverage=coverage, ages=ages, sizes=sizes, **keys)


def together(*tables):
    return Scenario(name="together", start=toy_tb.START, interventions=tables)


def left(posterior, *tables):
    """The share of the cases of 2035."""
    course = project(posterior, together(*tables), 2036)
    return (course.changed.yearly.cases / course.usual.yearly.cases).sel(year=2035).item()


@pytest.mark.parametrize(("step", "added"), [(0, 0), (0.05, 3)], ids=["one product", "a product for each"])
def test_each_further_band_of_ages_adds_the_same_number_of_states(posterior, step, added):
    tables = [vaccine(0.5 + step * k, (15 + 5 * k, 19 + 5 * k)) for k in range(5)]
    plans = [posterior.planner(together(*tables[:count])).slots for count in range(1, 6)]
    sizes = [len(extended(toy_tb.SYSTEM, [plan.slot for plan in some]).states) for some in plans]
    assert np.diff([len(toy_tb.SYSTEM.states), *sizes]).tolist() == [3, *[added] * 4]


def test_bands_of_ages_together_do_what_the_whole_span_does(posterior):
    whole, parts = (
        project(posterior, together(*(vaccine(0.5, ages, 0.5) for ages in bands)), 2036, accounts=True)
        for bands in ([(15, 74)], [(15, 34), (35, 54), (55, 74)])
    )
    for count in ("cases", "account_vaccination"):
        assert parts.excess_by_year(count, 2028).sum() == pytest.approx(
            whole.excess_by_year(count, 2028).sum(), rel=1e-3
        )
    assert parts.excess("account_vaccination", 2027, 2028) == pytest.approx(
        whole.excess("account_vaccination", 2027, 2028), rel=1e-5
    )


def test_different_products_for_different_ages_add_up(posterior):
    tables = [vaccine(0.8, (15, 34)), vaccine(0.6, (35, 74))]
    averted = sum(1 - left(posterior, table) for table in tables)
    assert 1 - left(posterior, *tables) == pytest.approx(averted, rel=0.01)


def test_a_weak_vaccine_keeps_nobody_from_a_good_one_that_comes_later(posterior):
    weak = vaccine(0.1, (0, 120))
    good = vaccine(0.8, (0, 120), start=toy_tb.START + 2)
    assert left(posterior, weak, good) == pytest.approx((1 - 0.9 * 0.1) * (1 - 0.9 * 0.8), rel=0.02)


def test_the_order_of_the_tables_changes_nothing(posterior):
    tables = [vaccine(0.1, (0, 14)), vaccine(0.5, (15, 120)), vaccine(0.5, (0, 120), start=toy_tb.START + 2)]
    found = [left(posterior, *order) for order in permutations(tables)]
    assert found == pytest.approx([found[0]] * 6, rel=1e-4)


def test_a_table_that_reaches_nobody_changes_nothing(posterior):
    tables = [vaccine(0.8, (15, 34)), vaccine(0.6, (35, 74))]
    idle = vaccine(0.8, (0, 120), coverage=0)
    assert left(posterior, idle, *tables) == pytest.approx(left(posterior, *tables), rel=1e-4)


@pytest.mark.parametrize("efficacy", [0.8, 0.79], ids=["the same product", "another"])
def test_a_later_campaign_meets_those_who_came_of_age_whatever_the_ages_of_no_campaign(posterior, efficacy):
    campaign = vaccine(efficacy, (10, 40), start=2034, scale_up="1 month")
    routines = [vaccine(0.8, ages, coverage=0, routine=0.9) for ages in ((30, 70), (60, 70))]
    routines.append(vaccine(0.8, (60, 70), coverage=1e-6, routine=0.9))
    first, *others = (left(posterior, routine, campaign) for routine in routines)
    assert others == pytest.approx([first] * 2, rel=1e-4)
    independent = left(posterior, routines[0]) * left(posterior, campaign)
    assert first > 0.99 * independent
