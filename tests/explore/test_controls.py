"""The scenario that the page's controls make."""

from dataclasses import replace

import pytest
from fits import but

import tbcalib
from tbcalib.data.facts import Fact
from tbcalib.explore.controls import Controls

pytestmark = pytest.mark.any_pymc


@pytest.fixture(scope="module")
def fit(india_run):
    loaded = tbcalib.load(india_run, progress=False)
    return but(loaded, problem=replace(loaded.problem, context={"molecular_testing": Fact((0.6312,), "a test")}))


def values_with(controls, changed):
    return {key: control.default for key, control in controls.by_key.items()} | changed


def test_a_slider_starts_at_todays_coverage_and_less_is_a_cut(fit):
    controls = Controls(fit)
    usual, less, more = (
        controls.scenario(values_with(controls, changed))
        for changed in ({}, {"coverage molecular_testing": 0}, {"coverage molecular_testing": 80})
    )
    assert controls.by_key["coverage molecular_testing"].default == 63
    assert not usual.has_parts
    deaths = [fit.preview(x, quick=True).totals.set_index("quantity")["median"]["deaths"] for x in (more, less)]
    assert deaths[0] < 0 < deaths[1]


def test_only_a_disruption_may_start_in_a_fitted_year(fit):
    controls = Controls(fit)
    faults = controls.faults(values_with(controls, {"start vaccine": "2020", "start": "2020"}))
    assert faults == {"start vaccine": f"Give a date from {fit.problem.first_open_year} to {fit.horizon}."}
