"""The two promises: a program that follows a release's docs keeps working, and what a release stored opens whole."""

import html
import json
import shutil
import tarfile

import pandas as pd
import pytest
import xarray as xr
from released import promises
from released.inputs import program

import tbcalib
from tbcalib.compat import group, groups
from tbcalib.data.funds import funds_before
from tbcalib.questions.decision.value import BY_HORIZON
from tbcalib.runs.migrations import FORMAT_VERSION

pytestmark = pytest.mark.any_pymc

ARCHIVES = {path.name.partition(".")[0]: path for path in sorted(promises.INPUTS.parent.glob("version_*.tar.xz"))}
LATER_RUNS = {"version_1": ("decided", "hiv")}
"""Those that an archive is too old to have."""
LATER_COLUMNS = ("future", "ranked", "horizon", "discounted_to", "prices_of", *BY_HORIZON)
RUNS = [(version, name) for version in ARCHIVES for name in promises.RUNS if name not in LATER_RUNS.get(version, ())]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for version, path in ARCHIVES.items():
        with tarfile.open(path) as archive:
            archive.extractall(folder / version, filter="data")
    return folder


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return promises.users_files(tmp_path_factory.mktemp("user") / "inputs")


def test_every_earlier_format_has_its_archive(released):
    manifests = (json.loads(path.read_text()) for path in released.glob("*/*/manifest.json"))
    assert {manifest["format_version"] for manifest in manifests} >= set(range(1, FORMAT_VERSION))


@pytest.mark.parametrize(("version", "name"), RUNS)
def test_a_stored_run_gives_the_same_projections(released, files, version, name):
    found = promises.answers(released / version / name, promises.RUNS[name][1], files).reset_index(drop=True)
    expected = pd.read_csv(released / version / f"{name}.csv")
    future = tbcalib.load(released / version / name, progress=False).problem.future
    corrected = (found.year >= future.since) & (future.name == "forecast")  # Its shocks have another law now.
    pd.testing.assert_frame_equal(found[~corrected], expected[~corrected], rtol=1e-3, atol=1e-3, check_dtype=False)
    assert expected["median"][corrected].between(found.lower[corrected] - 1e-3, found.upper[corrected] + 1e-3).all()


@pytest.mark.parametrize(("version", "name"), RUNS)
def test_a_stored_run_opens_with_its_tables_as_saved_and_says_if_new_answers_differ(released, version, name, capsys):
    fit = tbcalib.load(released / version / name)
    assert ("corrected future" in capsys.readouterr().err) == (fit.problem.future.name == "forecast")
    for table in ("estimates", "impact"):
        saved = pd.read_csv(released / version / name / f"{table}.csv")
        assert getattr(fit, table)["median"].tolist() == pytest.approx(saved["median"].tolist(), rel=1e-12, nan_ok=True)
    if fit.problem.future.name == "forecast":
        unit = fit.problem.priors["transmission_trend_sd"].arguments["value"]
        assert fit.problem.future.rules["transmission_drift"].bound == pytest.approx(1 / unit)


@pytest.mark.parametrize(("version", "name"), RUNS)
def test_a_stored_run_is_reported_and_saved_again_with_nothing_lost(released, files, version, name, cli, tmp_path):
    original = released / version / name
    folder = shutil.copytree(original, tmp_path / name)
    scenario = promises.RUNS[name][1]
    source = files / scenario if scenario.endswith(".toml") else scenario
    for arguments in (("report", folder), ("project", folder, "--scenario", source, "--horizon", 2036)):
        status, _, err = cli(*arguments)
        assert status == 3, err  # These runs are too short to converge.
    before, after = (tbcalib.load(path, progress=False) for path in (original, folder))
    assert (after.problem, after.diagnostics) == (before.problem, before.diagnostics)
    assert after.problem.place.name in html.unescape((folder / "report.html").read_text(encoding="utf-8"))
    assert {path.name for path in original.iterdir()} <= {path.name for path in folder.iterdir()}
    for path in original.glob("*.csv"):
        stored, again = pd.read_csv(path), pd.read_csv(folder / path.name)
        assert [name for name in again if name not in LATER_COLUMNS or name in stored] == list(stored.columns)
        kept = folder / f"{path.stem}.kept.csv"
        assert len(again) >= len(stored) or kept.read_bytes() == path.read_bytes()
    before.project(*before.scenarios)  # Its own tables are as they were saved.
    kept = after.impact.merge(before.impact, on=["scenario", "indicator", "start", "end"])
    assert kept.median_x.tolist() == pytest.approx(before.impact["median"].tolist(), rel=1e-3)


@pytest.mark.each_pymc
@pytest.mark.parametrize("version", ARCHIVES)
def test_a_stored_run_gains_arvizs_other_groups_and_loses_nothing(released, version, tmp_path):
    folder = shutil.copytree(released / version / "bundled", tmp_path / "run")
    before = xr.load_datatree(folder / "posterior.nc")
    fit = tbcalib.load(folder, progress=False)
    target = fit.problem.targets[0]
    assert group(fit.idata, "observed_data")[target.indicator].sel(year=target.year) == target.value
    after = xr.load_datatree(fit.save(folder, report=False) / "posterior.nc")
    assert {"log_prior", "constant_data", "joint_log_likelihood"} <= set(after.children) - set(before.children)
    for name, dataset in groups(before).items():
        for key, variable in dataset.items():
            assert variable.variable.equals(after[name][key].variable)
    assert (folder / "predictions.nc").exists()
    assert not list(folder.glob("posterior.kept*"))
    assert tbcalib.load(folder, progress=False).diagnostics == fit.diagnostics


def test_a_run_from_before_there_were_interventions_takes_them(released):
    fit = tbcalib.load(released / "version_1" / "bundled", progress=False)
    value = fit.compare("screening+vaccine").value().set_index("quantity")
    assert value.lower["deaths_averted"] > 0


def test_a_stored_runs_funders_and_bundled_options_mean_what_they_did(released, tmp_path):
    """The archive's runs have no figures on funding or coverage, so these are added as format 2 wrote them."""
    folder = shutil.copytree(released / "version_2" / "bundled", tmp_path / "run")
    manifest = json.loads((folder / "manifest.json").read_text())
    figures = {"usaid": 0.1, "global_fund": 0.3, "domestic": 0.6, "other": 0, "funds": 5e8, "molecular_testing": 0.9}
    source = "WHO's funds received, 2022-2024"
    manifest["context"] = {name: {"values": [x], "source": source, "ages": []} for name, x in figures.items()}
    table = {"kind": "molecular_testing", "coverage": 0.8, "scale_up": "3 years"}
    manifest["scenarios"].append({"name": "tests", "start": 2027, "intervention": [table]})
    (folder / "manifest.json").write_text(json.dumps(manifest))
    fit = tbcalib.load(folder, progress=False)
    funds = funds_before(fit.problem.context, 2025)
    assert (funds.shares["usaid"], funds.total, funds.source) == (0.1, 5e8, source)
    assert not fit.preview("tests", quick=True).totals["median"].any()


@pytest.mark.each_pymc
@pytest.mark.parametrize("version", ARCHIVES)
def test_a_users_program_gives_the_same_answers_from_a_stored_run(released, version, tmp_path):
    found = program.main(released / version / "bundled", tmp_path / "out")
    expected = json.loads((released / version / "record.json").read_text())["program"]
    # In the middle of its figures, the program lists Kenya's bundled targets. Those may be corrected.
    first, last = 8, 12
    near = 1e-3 if version == "version_1" else 0.05  # Later ones have a forecast, whose shocks are drawn anew.
    assert found["figures"][:first] == pytest.approx(expected["figures"][:first], rel=near)
    assert found["figures"][-last:] == pytest.approx(expected["figures"][-last:], rel=near)
    assert {410, 52, 280} <= set(found["figures"][first:-last])
    assert set(expected["files"]) <= set(found["files"])
    for name, columns in expected["columns"].items():
        assert found["columns"][name][: len(columns)] == columns


def test_every_name_that_the_docs_showed_is_still_there():
    assert set(promises.DOCUMENTED.read_text().splitlines()) - set(promises.interface()) == set()


@pytest.mark.parametrize("name", promises.RUNS)
def test_the_files_that_a_user_kept_are_still_read(name, files, cli, monkeypatch):
    monkeypatch.chdir(files)
    status, _, err = cli("targets", *promises.RUNS[name][0])
    assert status == 0, err
