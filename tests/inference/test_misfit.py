from dataclasses import replace

import numpy as np
import pytest
import toys

from tbcalib.data.targets import Target, measured
from tbcalib.inference.misfit import describe_misfit, fit_tables, misfit, poisson_chance

pytestmark = pytest.mark.any_pymc

YEARS = np.arange(2000, 2025)
EXPECTED = 200 * 0.97 ** (YEARS - 2000)
"""Deaths a year, whose chance variation is 7% to 10%."""


def register(deaths):
    """As WHO gives them: the year's count, within 2%."""
    return [
        Target("mortality", int(year), count, 0.98 * count, 1.02 * count, modelled=bool(year > 2019))
        for year, count in zip(YEARS, map(float, deaths), strict=False)
    ]


def judged(targets, fitted, size=1):
    chances = {target.label: (size * target.value) ** -0.5 for target in targets if target.value}
    return misfit(fit_tables(targets, np.array([fitted[: len(targets)]])), targets, chances)


def share_reported(fitted):
    counts = np.random.default_rng(1).poisson(EXPECTED, (100, len(YEARS)))
    return np.mean([bool(describe_misfit(judged(register(deaths), fitted))) for deaths in counts])


def zigzag(size=0.05):
    return EXPECTED * np.exp(size * (-1) ** YEARS)


def test_the_true_rate_is_mostly_not_called_a_misfit_to_its_own_poisson_counts():
    """By the ranges alone it always would be. The rule leans to warning: it does so about two times in five."""
    assert share_reported(EXPECTED) < 0.5


@pytest.mark.parametrize(
    "error",
    [1.1, 0.9, np.where(YEARS >= 2020, 1.3, 1), np.exp(0.02 * (YEARS - 2012))],
    ids=["high", "low", "late", "slope"],
)
def test_a_fit_that_stays_on_one_side_is_a_misfit_however_the_counts_scatter(error):
    assert share_reported(EXPECTED * error) > 0.9


def test_misses_within_the_scatter_are_still_counted():
    (entry,) = judged(register(zigzag()), EXPECTED)
    assert (entry["targets"], entry["inside"]) == (25, 0)
    assert entry["within_scatter_percent"] == pytest.approx(4 * 5 / np.sqrt(6))
    assert describe_misfit([entry]) == []


@pytest.mark.parametrize("length", [3, 8, 13, 14, 25])
def test_one_odd_year_does_not_excuse_itself(length):
    deaths = np.where(np.arange(len(YEARS)) == length // 2, 0.7, 1) * EXPECTED
    assert describe_misfit(judged(register(deaths[:length]), EXPECTED))


def test_slipped_decimals_do_not_excuse_each_other():
    assert describe_misfit(judged(register(np.where(np.isin(YEARS, [2005, 2013]), 0.1, 1) * EXPECTED), EXPECTED))


def test_a_jagged_series_of_large_counts_excuses_nothing():
    problem = replace(toys.sis_problem(), targets=tuple(replace(t, indicator="incidence") for t in register(zigzag())))
    assert list(poisson_chance(problem).values()) == pytest.approx((10 * zigzag()) ** -0.5)
    assert describe_misfit(judged(register(zigzag(0.1)), EXPECTED, size=10))


def test_the_large_early_counts_of_a_falling_series_get_only_their_own_chance():
    deaths = np.random.default_rng(1).poisson(1000 * 0.88 ** (YEARS - 2000))
    assert describe_misfit(judged(register(deaths), np.where(YEARS == 2000, 1.18, 1) * deaths))


def test_jumps_in_the_modelled_years_are_judged_by_the_scatter_of_the_others():
    deaths = np.where(YEARS > 2019, zigzag(0.3), zigzag(0.03))
    assert describe_misfit(judged(register(deaths), EXPECTED))


def test_a_count_whose_range_has_its_chance_in_it_gets_no_more():
    assert describe_misfit(judged([measured(target, 0.01, 0.01) for target in register(zigzag())], EXPECTED))


def test_scatter_excuses_a_range_from_zero_but_not_a_broken_limit():
    targets = register(zigzag())
    targets[3] = replace(targets[3], lower=0)
    for limit, reported in ((1.01, False), (0.99, True)):
        targets[-1] = Target("mortality", 2024, 0, 0, limit * EXPECTED[-1])
        assert bool(describe_misfit(judged(targets, EXPECTED))) is reported


def test_a_slight_miss_is_not_worded_as_none():
    (sentence,) = describe_misfit(judged([Target("incidence", 2019, 100, 90, 110)], [110.01]))
    assert sentence == "incidence is outside its range in 1 of 1 years, at worst under 0.1% above it in 2019"
