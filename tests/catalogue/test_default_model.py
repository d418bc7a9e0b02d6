"""The default model is one, wherever its figures come from; and the paper's is another."""

import fake_who
import numpy as np
import pandas as pd
import pytest

import tbcalib
from tbcalib.catalogue.prepare import prepare
from tbcalib.catalogue.scenarios import standard_scenarios
from tbcalib.evidence.request import Request
from tbcalib.inference.likelihood import covariance
from tbcalib.models import serial

pytestmark = pytest.mark.any_pymc

PROVINCE = (
    "indicator,year,value,lower,upper\nincidence,{0},410,300,540\nmortality,{0},52,38,70\nnotifications,{0},280,,"
)


def assert_same_problem(found, expected):
    assert serial.equations_hash(found.system) == serial.equations_hash(expected.system)
    assert found.priors == expected.priors
    assert found.future == expected.future
    assert found.disruption == expected.disruption
    ours, theirs = (sorted(problem.targets, key=lambda target: target.label) for problem in (found, expected))
    assert [target.label for target in ours] == [target.label for target in theirs]
    assert [target.value for target in ours] == pytest.approx([target.value for target in theirs])
    assert covariance(ours) == pytest.approx(covariance(theirs), abs=3e-5)
    times = np.arange(1969.5, 2100)
    for item, other in zip(found.system.inputs, expected.system.inputs, strict=True):
        for part, same in zip(item.curve.basis(times), other.curve.basis(times), strict=True):
            assert part == pytest.approx(same, abs=1e-3), item.name


def as_own_place(problem, folder, cli, *arguments):
    """What `tbcalib targets` prints, given back as the figures of a place of one's own."""
    status, printed, _ = cli("targets", *arguments)
    assert status == 0
    (folder / "targets.csv").write_text(printed, encoding="utf-8")
    pd.DataFrame(problem.place.population, columns=["year", "population"]).to_csv(folder / "people.csv", index=False)
    return prepare(Request("Elsewhere", targets=folder / "targets.csv", population=folder / "people.csv"))


def as_whos_files(problem, folder):
    """India's targets in WHO's layout. Its survey is not in these files."""
    columns = {"incidence": "e_inc_100k", "mortality": "e_mort_100k", "notifications": "c_newinc_100k"}
    years = np.arange(2000, 2025)
    people = dict(zip(years.tolist(), problem.place.people(years + 0.5).round(), strict=True))
    rows = {year: {"iso3": "IND", "country": "India", "year": year, "e_pop_num": n} for year, n in people.items()}
    for target in problem.targets:
        if target.indicator in columns:
            rows[target.year][columns[target.indicator]] = target.value
        elif target.indicator == "incidence_dr":
            rows[target.year]["e_inc_rr_num"] = target.value * people[target.year] / 1e5
    pd.DataFrame(rows.values()).to_csv(folder / "who.csv", index=False)
    return prepare(Request("India", folder / "who.csv"))


@pytest.mark.parametrize("country", ["India", "Kenya", "Ukraine"])
def test_bundled_targets_build_the_same_problem_as_ones_own(country, tmp_path, cli):
    bundled = prepare(Request(country))
    assert "asymptomatic" in {state.compartment for state in bundled.system.states}
    assert_same_problem(as_own_place(bundled, tmp_path, cli, country), bundled)


@pytest.mark.parametrize(
    ("country", "row", "stratum"),
    [("Kenya", "incidence,2025,210", "hiv"), ("India", "notifications,2025,180", "sector")],
)
def test_one_new_figure_costs_no_stratum(country, row, stratum, tmp_path):
    (tmp_path / "t.csv").write_text(f"indicator,year,value\n{row}")
    assert any(state.get(stratum) for state in prepare(Request(country, targets=tmp_path / "t.csv")).system.states)


def test_a_resistant_strain_that_is_asked_for_gets_its_bundled_figure():
    usual, asked = (set(tbcalib.targets("Kenya", strata=strata).indicator) for strata in (None, "hiv,resistance"))
    assert ("incidence_dr" in usual, "incidence_dr" in asked) == (False, True)


def test_bundled_targets_build_the_same_problem_as_whos(tmp_path):
    bundled = prepare(Request("India"))
    assert_same_problem(as_whos_files(bundled, tmp_path), bundled)


@pytest.mark.parametrize("country", fake_who.COUNTRIES)
def test_whos_targets_build_the_same_problem_as_ones_own(country, who_folder, tmp_path, cli):
    for programme in ("notifications", "outcomes", "dr_surveillance"):
        (who_folder / f"{programme}.csv").unlink()
    published = prepare(Request(country, fake_who.add_surveys(who_folder)))
    assert_same_problem(as_own_place(published, tmp_path, cli, country, "--data", who_folder), published)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("0.5,,", "range allows a whole error of 0.11"),
        (",incidence,", "`informs` needs a `shared_error`"),
        ("0,incidense,", '`informs` is "incidense"'),
        (",,perhaps", "Write yes or no"),
    ],
)
def test_a_figures_errors_must_make_sense(cells, message, tmp_path):
    path = tmp_path / "survey.csv"
    path.write_text(
        f"indicator,year,value,lower,upper,shared_error,informs,modelled\nprevalence,2019,250,200,310,{cells}"
    )
    with pytest.raises(tbcalib.InputError, match=f"line 2.*{message}"):
        tbcalib.targets("India", targets=path)


def test_the_stratum_asymptomatic_adds_its_stage_and_nothing_else(who_folder):
    usual, without = (prepare(Request("CIV", who_folder, strata=strata)) for strata in (None, "no-asymptomatic"))

    def lost(names):
        return set(names(usual)) ^ set(names(without))

    assert lost(lambda problem: (state.compartment for state in problem.system.states)) == {"asymptomatic"}
    assert lost(lambda problem: (item.name for item in problem.system.outputs)) == {
        "asymptomatic",
        "asymptomatic_share",
    }
    assert lost(lambda problem: problem.priors) == {
        "symptom_onset_rate",
        "hiv_symptom_ratio",
        "asymptomatic_recovery_rate",
        "asymptomatic_infectivity",
    }
    assert without.priors.items() <= usual.priors.items()
    assert (without.targets, without.system.inputs) == (usual.targets, usual.system.inputs)


def test_the_papers_model_has_the_papers_figures_and_the_default_has_the_surveys_for_all_forms():
    def prevalence(**options):
        table = tbcalib.targets("Kenya", **options)
        return table.value[table.indicator == "prevalence"].tolist()

    assert (prevalence(model="cilloni"), prevalence()) == ([558], [426])


@pytest.mark.parametrize(
    ("year", "lockdowns"), [(2019, ["moderate", "severe"]), (2021, []), (2024, ["moderate", "severe"])]
)
def test_no_lockdown_is_added_by_default_to_a_baseline_that_holds_the_real_one(year, lockdowns, tmp_path):
    (tmp_path / "province.csv").write_text(PROVINCE.format(year))
    problem = prepare(Request("North", targets=tmp_path / "province.csv", population=3_200_000))
    assert [scenario.name for scenario in standard_scenarios(problem)] == lockdowns


@pytest.mark.parametrize(("country", "indicator"), [("CIV", "incidence_hiv_negative"), ("NAM", "incidence")])
def test_incidence_without_hiv_is_fitted_as_such_where_hiv_is_common(country, indicator, who_folder, tmp_path):
    rate = fake_who.COUNTRIES[country][2] * 0.4
    (tmp_path / "ihme.csv").write_text(
        "measure_name,cause_name,metric_name,year,val,upper,lower\n"
        f"Incidence,Tuberculosis,Rate,2019,{rate},{1.15 * rate},{0.85 * rate}\n"
    )
    table = tbcalib.targets(country, data=who_folder, targets=tmp_path / "ihme.csv")
    assert table.indicator[table.indicator.str.startswith("incidence") & (table.value > 30)].tolist() == [indicator]
