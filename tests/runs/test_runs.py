import json
import shutil

import pandas as pd
import pytest
import toys

import tbcalib
from tbcalib import Effect, Fit, InputError, Scenario
from tbcalib.compat import arviz, group
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress
from tbcalib.projection.branch import Branch
from tbcalib.runs import folder, results

GROUPS = [
    "posterior",
    "sample_stats",
    "prior",
    "prior_predictive",
    "posterior_predictive",
    "log_likelihood",
    "observed_data",
]


def outage(name="outage", scale=0.5):
    return Scenario(name=name, start="2021-02", hold="5 months", effects=[Effect(lever="cure", scale=scale)])


def contents(path):
    return {item.name: item.read_bytes() for item in path.iterdir()}


def test_the_india_run_has_every_file_and_meets_its_targets(india_run):
    assert sorted(contents(india_run)) == sorted(
        {name for name in folder.FIT_FILES if not name.startswith("options_")} - {"fit_monthly.csv", "attributable.csv"}
    )
    d = json.loads((india_run / "diagnostics.json").read_text())
    assert (d["converged"], d["reasons"], d["solver"]) == (True, [], "grid")
    assert {"divergences", "draws", "gradient_evaluations", "solver_failures", "pareto_k", "seconds"} < set(d)
    idata = arviz().from_netcdf(india_run / "posterior.nc")
    assert all(group(idata, name).data_vars for name in GROUPS)
    assert (
        float(arviz().rhat(group(idata, "posterior")[["transmission_rate"]])["transmission_rate"])
        <= d["rhat_max"]
        <= 1.01
    )
    assert min(d["ess_bulk_min"], d["ess_tail_min"]) >= 400
    headers = {name: (india_run / f"{name}.csv").read_text().split("\n")[0] for name in ("fit", "estimates", "impact")}
    assert headers == {
        "fit": "indicator,year,value,lower,upper,fitted_median,fitted_lower,fitted_upper",
        "estimates": "scenario,indicator,year,median,lower,upper,unit,future",
        "impact": "scenario,indicator,start,end,median,lower,upper,percent_median,percent_lower,percent_upper,future",
    }
    fit = pd.read_csv(india_run / "fit.csv")
    assert fit.value.tolist() == [237, 187, 8.8, 28, 21, 126, 156, 172, 312]
    assert ((fit.fitted_lower < fit.upper) & (fit.fitted_upper > fit.lower)).all()
    outside = fit[~fit.fitted_median.between(fit.lower, fit.upper)]
    assert set(outside.indicator) == {row["indicator"] for row in d["misfit"] if "worst_year" in row} <= {"incidence"}


def test_the_india_projections_hang_together(india_run):
    impact = pd.read_csv(india_run / "impact.csv").set_index(["indicator", "scenario"])
    for indicator in ("cases", "deaths"):
        moderate, severe = (impact.loc[indicator, name] for name in ("moderate", "severe"))
        assert 0 < moderate.lower < moderate.upper < severe["median"] < severe.upper
    estimates = (
        pd.read_csv(india_run / "estimates.csv").query("scenario == 'baseline'").set_index(["indicator", "year"])
    )
    assert estimates["median"]["cases", 2020] == pytest.approx(estimates["median"]["incidence", 2020] * 14026, rel=1e-6)
    assert estimates["median"]["mortality", 2015] == pytest.approx(
        pd.read_csv(india_run / "fit.csv").fitted_median[3], rel=1e-4
    )
    width = (estimates.upper / estimates.lower)["incidence"]
    assert width[2024] < width[2028] < width[2035]


def test_a_saved_fit_reloads_and_projects_identically(toy_fit, tmp_path):
    before = toy_fit.project(outage())
    toy_fit.save(tmp_path / "a", report=False)
    shutil.move(tmp_path / "a", tmp_path / "b")
    loaded = tbcalib.load(tmp_path / "b", progress=False)
    assert (loaded.scenarios, loaded.diagnostics, loaded.problem.priors) == (
        toy_fit.scenarios,
        toy_fit.diagnostics,
        toy_fit.problem.priors,
    )
    for name in GROUPS:
        assert group(loaded.idata, name).identical(group(toy_fit.idata, name))
    assert loaded.project(outage()).draws.identical(before.draws)


def test_india_projects_again_to_the_same_bytes(india_run, tmp_path, cli):
    copy = shutil.copytree(india_run, tmp_path / "copy", ignore=shutil.ignore_patterns("report.html"))
    assert cli("project", copy, "--scenario", "moderate")[0] == 0
    for name in ("impact.csv", "estimates.csv", "monthly.csv"):
        assert (copy / name).read_bytes() == (india_run / name).read_bytes()
    again, first = (json.loads((run / "manifest.json").read_text()) for run in (copy, india_run))
    del first["hashes"]["files"]["report.html"]
    assert again == first


def test_scenarios_are_added_and_never_silently_replaced(toy_fit, tmp_path):
    toy_fit.project(outage("first"))
    toy_fit.save(tmp_path, report=False)
    loaded = tbcalib.load(tmp_path, progress=False)
    loaded.project(outage("second"))
    loaded.save(tmp_path, report=False)
    assert pd.read_csv(tmp_path / "impact.csv").scenario.tolist() == ["first", "second"]
    loaded.project(outage("first", 0.1))
    with pytest.raises(InputError, match="first, which would be lost"):
        loaded.save(tmp_path, report=False)


def test_another_run_needs_force_and_the_users_files_stay(toy_fit, tmp_path):
    toy_fit.save(tmp_path, report=False)
    (tmp_path / "notes.txt").write_text("mine")
    before, other = contents(tmp_path), toy_fit.with_future("drift")
    with pytest.raises(InputError, match=r"already holds a run.*--force"):
        other.save(tmp_path, report=False)
    assert contents(tmp_path) == before
    other.save(tmp_path, force=True, report=False)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("posterior.nc", lambda data: data[:1000], "posterior.nc cannot be read"),
        ("manifest.json", lambda data: data[:-50], "not valid JSON"),
        ("manifest.json", lambda data: b"{}", "not a complete manifest"),
        ("manifest.json", lambda data: data.replace(b'"format_version": ', b'"format_version": 9'), "Upgrade"),
        ("manifest.json", lambda data: data.replace(b'"id": "', b'"id": "x'), "does not belong"),
        ("model.json", lambda data: data.replace(b"0.02", b"0.03"), "was changed"),
        ("diagnostics.json", lambda data: data.replace(b"true", b"false"), "was changed"),
    ],
)
def test_a_damaged_run_is_refused(toy_fit, tmp_path, name, damage, message):
    toy_fit.save(tmp_path, report=False)
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        tbcalib.load(tmp_path)


def test_a_projection_that_cannot_be_solved_does_not_lose_the_posterior(toy_fit, tmp_path, monkeypatch):
    def fail(*_):
        raise tbcalib.SolverError("No solution.")

    with monkeypatch.context() as patch:
        patch.setattr(results.Course, "compute", fail)
        with pytest.raises(tbcalib.SolverError, match="The fit itself is saved"):
            toy_fit.save(tmp_path)
    assert len(tbcalib.load(tmp_path, progress=False).estimates)


def test_a_failure_within_the_fitted_years_does_not_lose_it_either(tmp_path, monkeypatch):
    def fail(*_):
        raise tbcalib.SolverError("No solution.")

    with monkeypatch.context() as patch:
        patch.setattr(Branch, "history", fail)
        fit = Fit.sample(toys.sis_problem(), Settings(quick=True, projection_draws=50), 1, Progress())
        with pytest.raises(tbcalib.SolverError, match="The fit itself is saved"):
            fit.save(tmp_path)
    assert len(tbcalib.load(tmp_path, progress=False).table) == len(fit.diagnostics.misfit) == 3


def test_an_edited_table_is_not_trusted(toy_fit, tmp_path):
    toy_fit.project(outage())
    toy_fit.save(tmp_path, report=False)
    (tmp_path / "impact.csv").write_text("scenario\nwrong\n")
    (tmp_path / "fit.csv").unlink()
    loaded = tbcalib.load(tmp_path, progress=False)
    pd.testing.assert_frame_equal(loaded.impact, toy_fit.impact)
    pd.testing.assert_frame_equal(loaded.table, toy_fit.table)


@pytest.mark.parametrize(("name", "written"), [("=1+1", "'=1+1"), ("NA", "NA"), ("Côte, 2", "Côte, 2")])
def test_a_scenarios_name_stays_text_in_a_spreadsheet(toy_fit, tmp_path, name, written):
    toy_fit.project(outage(name))
    toy_fit.save(tmp_path, report=False)
    assert pd.read_csv(tmp_path / "impact.csv", keep_default_na=False).scenario[0] == written
    assert tbcalib.load(tmp_path).impact.scenario[0] == name
