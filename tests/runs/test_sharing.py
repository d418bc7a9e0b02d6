"""A run's folder is shared: with other commands, and with the user's own files and edits."""

import errno
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xarray as xr
from fits import Heard, but, cut, jab

import tbcalib
from tbcalib import InputError
from tbcalib.data.facts import Fact
from tbcalib.report import files
from tbcalib.runs import saving, spare, swap
from tbcalib.runs.contents import contents_of, posterior_file
from tbcalib.runs.draws import from_netcdf


def load(folder, progress=False):
    return tbcalib.load(folder, cores=1, progress=progress)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def in_impact(folder):
    return list(dict.fromkeys(pd.read_csv(folder / "impact.csv").scenario))


@pytest.fixture
def run(tb_fit, tmp_path):
    tb_fit.project(cut("first"))
    return tb_fit.save(tmp_path / "run", report=False)


@pytest.fixture
def meanwhile(monkeypatch):
    """Has something happen once, while the next save is drawing its pages."""

    def arrange(event):
        def pages(*given, real=files.pages, **named):
            monkeypatch.setattr(files, "pages", real)
            if event not in happened:
                happened.append(event)
                event()
            return real(*given, **named)

        monkeypatch.setattr(files, "pages", pages)

    happened = []
    return arrange


def test_two_commands_at_once_both_keep_their_scenario(run, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.toml").write_text(cut(name, 0.7).to_toml())
    commands = [["tbcalib", "project", run, "--scenario", tmp_path / f"{name}.toml", "--cores", "1"] for name in "ab"]
    processes = [subprocess.Popen(command, stderr=subprocess.PIPE, text=True) for command in commands]
    said = [process.communicate()[1] for process in processes]
    assert [process.returncode for process in processes] == [0, 0], said
    assert sorted(in_impact(run)) == ["a", "b", "first"]
    assert not list(run.glob(".*"))


@pytest.mark.parametrize("force", [False, True])
def test_a_brief_and_a_scenario_that_are_saved_meanwhile_are_kept(run, meanwhile, force):
    ours, theirs = load(run), load(run)
    ours.project(cut("ours", 0.7))
    theirs.brief(theirs.compare(jab(), threshold=700), budgets=0)
    meanwhile(lambda: theirs.save(run, report=False))
    ours.save(run, force=force, report=False)
    assert in_impact(run) == ["first", "jab", "ours"]
    assert load(run).compare().threshold == ours.compare().threshold == 700
    assert {"brief.html", "brief.xlsx"} <= set(contents(run))


def test_two_meanings_for_one_name_are_not_merged(run):
    ours, theirs = load(run), load(run)
    ours.project(cut("same", 0.7))
    theirs.project(cut("same", 0.2))
    before = contents(theirs.save(run, report=False))
    with pytest.raises(InputError, match="same, which would be lost"):
        ours.save(run, report=False)
    assert contents(run) == before


@pytest.mark.parametrize("force", [False, True])
def test_a_run_that_replaced_this_one_meanwhile_is_left_whole(run, tb_fit, meanwhile, force):
    ours, other = load(run), tb_fit.with_future("held")
    ours.project(cut("ours", 0.7))
    meanwhile(lambda: other.save(run, force=True, report=False))
    with pytest.raises(InputError, match=r'another run in .* meanwhile.*project "(.*)"') as refusal:
        ours.save(run, force=force, report=False)
    assert load(run).problem.future.name == "held"
    assert "ours" in in_impact(Path(str(refusal.value).split('"')[1]))


def test_a_posterior_that_was_cut_short_is_written_again(run):
    fit = load(run)
    os.truncate(run / "posterior.nc", 1000)
    fit.save(run, force=True, report=False)
    assert load(run).idata.posterior["contact_rate"].equals(fit.idata.posterior["contact_rate"])


def test_a_users_file_with_a_name_that_runs_use_stays(run, cli, tmp_path):
    (run / "forecast.csv").write_text("mine")
    (run / "options_value.csv").write_text("mine too")
    (tmp_path / "more.toml").write_text(cut("more", 0.7).to_toml())
    assert cli("project", run, "--scenario", tmp_path / "more.toml")[0] == 0
    status, _, err = cli("project", run, "--scenario", "vaccine")
    assert (status, "already holds options_value.csv" in err) == (2, True)
    assert cli("project", run, "--scenario", "vaccine", "--force")[0] == 0
    assert [(run / name).read_text() for name in ("forecast.csv", "options_value.kept.csv")] == ["mine", "mine too"]


def test_an_edited_file_is_kept_under_another_name_with_a_notice(run):
    fit = load(run)
    fit.brief(fit.compare(jab()), budgets=0)
    fit.save(run, report=False)
    for turn, mark in enumerate(("kept", "kept-2")):
        book = openpyxl.load_workbook(run / "brief.xlsx")
        book.create_sheet("Mine")
        book.save(run / "brief.xlsx")
        pd.read_csv(run / "impact.csv").assign(remark=mark).to_csv(run / "impact.csv", index=False)
        fit = load(run, heard := Heard())
        fit.project(cut(f"more {turn}", 0.7))
        fit.save(run, report=False)
        assert "Mine" in openpyxl.load_workbook(run / f"brief.{mark}.xlsx").sheetnames
        assert set(pd.read_csv(run / f"impact.{mark}.csv").remark) == {mark}
        assert f"more {turn}" in in_impact(run)
        assert sorted(note.subject for note in heard.lines if getattr(note, "code", "") == "kept") == [
            "brief.xlsx",
            "impact.csv",
        ]
    assert len(list(run.glob("*kept*"))) == 4


def test_a_report_that_is_added_to_a_run_is_the_runs_own(run, tb_fit, cli):
    assert cli("report", run)[0] == 0
    assert cli("project", run, "--scenario", "first")[0] == 0
    assert not list(run.glob("*kept*"))
    with pytest.raises(InputError, match="the report of another run"):
        tb_fit.with_future("held").report(run)


@pytest.mark.parametrize("command", ["fit", "simulate"])
@pytest.mark.parametrize("force", [[], ["--force"]])
def test_an_input_is_never_replaced(cli, tmp_path, monkeypatch, command, force):
    monkeypatch.chdir(tmp_path)
    targets = "indicator,year,value\nincidence,2019,210\nmortality,2019,30\nnotifications,2019,150\n"
    Path("estimates.csv").write_text(targets)
    status, _, err = cli(command, "North", "--targets", "estimates.csv", "--population", 3200000, "--out", ".", *force)
    assert (status, "An input is never replaced" in err, "--force" in err) == (2, True, False)
    assert contents(tmp_path) == {"estimates.csv": targets.encode()}


def test_nor_is_it_by_a_save_from_python(tb_fit, tmp_path):
    from dataclasses import replace

    from tbcalib.hashes import hash_of_file

    (tmp_path / "fit.csv").write_text("my targets")
    fit = but(tb_fit, problem=replace(tb_fit.problem, inputs={"fit.csv": hash_of_file(tmp_path / "fit.csv")}))
    with pytest.raises(InputError, match="An input is never replaced"):
        fit.save(tmp_path, force=True, report=False)
    assert contents(tmp_path) == {"fit.csv": b"my targets"}


def test_a_picture_is_written_whole_or_not_at_all(run, cli, tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (old := tmp_path / "pictures" / "old.png").parent.mkdir()
    old.write_bytes(b"the old picture")
    monkeypatch.setattr(os, "fsync", disk_full)
    status, _, err = cli("ask", "value", run, "--scenario", "vaccine", "--plot", old)
    assert (status, "No space left on device" in err) == (2, True)
    assert contents(old.parent) == {"old.png": b"the old picture"}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="This system has no device that is always full")
def test_an_answer_that_cannot_be_written_gives_one_line(run):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            ["tbcalib", "ask", "costs", run], stdout=full, stderr=subprocess.PIPE, text=True, check=False
        )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr


def test_a_tilde_is_the_home_folder(tb_fit, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    assert tb_fit.save("~/run", report=False) == tmp_path / "home" / "run"
    assert load("~/run").diagnostics == tb_fit.diagnostics
    assert [path.name for path in tmp_path.iterdir()] == ["home"]


def test_a_table_that_may_not_be_read_is_blamed_on_the_permission(run, monkeypatch):
    def read_bytes(path, real=Path.read_bytes):
        if path.name == "impact.csv":
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return real(path)

    monkeypatch.setattr(Path, "read_bytes", read_bytes)
    with pytest.raises(InputError, match=r"impact.csv cannot be read: Permission denied. Give yourself permission"):
        load(run)


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="Windows has no such signal")
def test_a_closed_terminal_waits_for_the_save_and_what_a_kill_left_is_cleared(run):
    (swap.scratch_in(run) / "new").mkdir(parents=True)
    program = (
        "import os, signal, sys; from pathlib import Path; from tbcalib.runs.folder import write_files\n"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"  # The tests may be run under nohup.
        "os.fsync = lambda _: os.kill(os.getpid(), signal.SIGHUP)\n"
        "write_files(Path(sys.argv[1]), {'a.txt': b'a', 'b.txt': b'b'})"
    )
    assert subprocess.run([sys.executable, "-c", program, run], check=False).returncode == -signal.SIGHUP
    assert {"a.txt", "b.txt"} <= set(contents(run))
    assert not list(run.glob(".*"))


def test_a_save_that_comes_in_the_middle_of_a_load_is_no_damage(run, tb_fit, monkeypatch):
    from tbcalib.runs.loading import Reader

    def record(reader, real=Reader.record):
        monkeypatch.setattr(Reader, "record", real)
        tb_fit.with_future("held").save(run, force=True, report=False)
        return real(reader)

    monkeypatch.setattr(Reader, "record", record)
    assert load(run).problem.future.name == "held"


@pytest.mark.parametrize("force", [False, True])
def test_a_run_that_another_command_saved_since_this_one_was_read_is_left_whole(run, shell, force):
    ours = load(run)
    assert shell("project", run, "--future", "held", "--force", "--cores", 1).returncode == 0
    theirs = contents(run)
    with pytest.raises(InputError, match=r"another run in .* meanwhile.*The fit is kept in"):
        ours.save(run, force=force, report=False)
    assert contents(run) == theirs


def test_one_program_may_replace_its_own_runs_in_turn(run, tb_fit):
    tb_fit.with_future("held").save(run, force=True, report=False)
    tb_fit.save(run, force=True, report=False)
    assert load(run).problem.future.name == tb_fit.problem.future.name != "held"


def test_a_programs_own_run_is_not_replaced_once_another_command_has_added_to_it(run, shell, tmp_path):
    ours = load(run)
    ours.with_future("held").save(run, force=True, report=False)
    (tmp_path / "theirs.toml").write_text(cut("theirs", 0.7).to_toml())
    assert shell("project", run, "--scenario", tmp_path / "theirs.toml", "--cores", 1).returncode == 0
    with pytest.raises(InputError, match=r"another run in .* meanwhile"):
        ours.save(run, force=True, report=False)
    assert in_impact(run) == ["first", "theirs"]


def test_each_refused_save_has_its_spare_until_its_scenarios_are_saved(run, shell, tmp_path):
    handles = {name: load(run) for name in ("mine", "other", "neither")}
    assert shell("project", run, "--future", "held", "--force", "--cores", 1).returncode == 0
    spares = {}
    for name in ("mine", "other"):
        handles[name].project(cut(name, 0.7))
        with pytest.raises(InputError) as refusal:
            handles[name].save(run, report=False)
        spares[name] = Path(re.search('project "(.+)"', str(refusal.value))[1])
    handles["neither"].save(tmp_path / "neither", report=False)
    assert [load(spare).scenarios[-1].name for spare in spares.values()] == ["mine", "other"]
    load(spares["mine"]).save(tmp_path / "mine", report=False)
    assert [spare.exists() for spare in spares.values()] == [False, True]


def test_variables_that_two_programs_add_are_both_kept(run):
    heard = Heard()
    for name, fit in {"doubled": load(run), "again": load(run, heard)}.items():
        fit.idata.posterior[name] = 2 * fit.idata.posterior["contact_rate"]
        fit.save(run, report=False)
    assert "again" in load(run).idata.posterior
    assert "doubled" in from_netcdf((run / "posterior.kept.nc").read_bytes()).posterior
    assert [note for note in heard.lines if "posterior.kept.nc" in note]


def test_text_and_attributes_that_are_added_are_saved_too(run):
    for step in range(3):
        fit = load(run)
        if step == 0:
            fit.idata.posterior["label"] = xr.DataArray(["a", "b"], dims="letter")
        else:
            (fit.idata.posterior, fit.idata)[step - 1].attrs["checked"] = "yes"
        fit.save(run, report=False)
    idata = load(run).idata
    assert idata.posterior["label"].values.tolist() == ["a", "b"]
    assert idata.posterior.attrs["checked"] == idata.attrs["checked"] == "yes"
    assert not (run / "posterior.kept.nc").exists()


def with_variable(fit, name, factor):
    fit.idata.posterior[name] = factor * fit.idata.posterior["contact_rate"]
    return fit


def factors(idata):
    posterior = idata.posterior
    return {
        name: round(float((posterior[name] / posterior["contact_rate"]).mean())) for name in "xz" if name in posterior
    }


def test_only_changes_to_its_own_variables_let_a_save_replace_the_folders(run):
    with_variable(load(run), "x", 2).save(run, report=False)
    stale = load(run)
    with_variable(with_variable(load(run), "x", 3), "z", 4).save(run, report=False)
    stale.save(run, report=False)
    assert factors(load(run).idata) == {"x": 3, "z": 4}
    fit = load(run)
    del fit.idata.posterior["z"]
    fit.save(run, report=False)
    assert factors(load(run).idata) == {"x": 3}
    assert not (run / "posterior.kept.nc").exists()
    with_variable(stale, "x", 5).save(run, report=False)
    assert factors(load(run).idata) == {"x": 5}
    assert factors(from_netcdf((run / "posterior.kept.nc").read_bytes())) == {"x": 3}


def test_a_variable_is_saved_again_to_a_folder_that_was_put_back(run, tmp_path):
    backup = shutil.copytree(run, tmp_path / "backup")
    fit = with_variable(load(run), "x", 2)
    fit.save(run, report=False)
    shutil.copytree(backup, run, dirs_exist_ok=True)
    assert factors(load(fit.save(run, report=False)).idata) == {"x": 2}


@pytest.mark.parametrize("work", ["variable", "horizon", "notes", "backup"])
def test_a_spare_copy_with_any_other_work_in_it_outlives_a_plain_save(run, tmp_path, work):
    fit = with_variable(load(run), "x", 2) if work == "variable" else load(run)
    fit.project("first", horizon=2040 if work == "horizon" else None)
    place = spare.keep(contents_of(fit._run, posterior_file(fit._run), {}))
    if work == "notes":
        (place / "notes.txt").write_text("mine")
    if work == "backup":
        place = place.rename(f"{place}-backup")
    assert factors(load(load(run).save(tmp_path / "plain", report=False)).idata) == {}
    assert place.exists()
    shutil.rmtree(place)


def test_another_future_keeps_a_scenario_that_was_saved_meanwhile(run):
    ours, theirs = load(run).with_future("held"), load(run)
    theirs.project(cut("theirs", 0.7))
    theirs.save(run, report=False)
    ours.save(run, force=True, report=False)
    assert in_impact(run) == ["first", "theirs"]
    assert load(run).problem.future.name == "held"


def test_of_two_briefs_at_once_the_later_is_refused(run):
    ours, theirs = load(run), load(run)
    for fit, threshold in ((ours, 300), (theirs, 700)):
        fit.brief(fit.compare(jab(), threshold=threshold), budgets=0)
    theirs.save(run, report=False)
    with pytest.raises(InputError, match="another brief, which would be lost"):
        ours.save(run, report=False)
    with pytest.raises(InputError, match=r"would be lost\. Give the report another file"):
        ours.report(run)
    theirs.brief(theirs.compare(threshold=900), budgets=0)
    assert load(theirs.save(run, report=False)).compare().threshold == 900


def test_a_copy_with_other_data_is_not_replaced(run, tmp_path):
    theirs = load(run)._run
    asked = replace(theirs.record.asked, context={"contacts": Fact((0.4,), "A survey")})
    saving.save(theirs.with_record(theirs.record.as_asked(asked)), tmp_path / "copy", lambda _: {}, force=False)
    with pytest.raises(InputError, match="figures from other --data, which would be lost"):
        load(run).save(tmp_path / "copy", report=False)


def test_a_copy_that_goes_further_is_not_cut_back(run, tmp_path):
    further = load(run)
    further.project("first", horizon=2040)
    copy = further.save(tmp_path / "copy", report=False)
    with pytest.raises(InputError, match="results up to 2040, which would be lost"):
        load(run).save(copy, report=False)


def test_an_options_window_moves_no_horizon_and_a_briefs_is_kept(tb_fit, tmp_path):
    tb_fit.brief(tb_fit.compare(jab(window=(2027, 2044))), budgets=0)
    assert (tb_fit.horizon, tb_fit.compare().horizon) == (2035, 2035)
    for horizon, of_run in ((2033, 2035), (2046, 2046)):
        tb_fit.brief(tb_fit.compare(horizon=horizon), budgets=0)
        fit = load(tb_fit.save(tmp_path / str(horizon), report=False))
        assert (fit.horizon, fit.compare(jab("other")).horizon) == (of_run, horizon)


def test_draws_that_were_changed_are_not_saved_and_added_ones_are(run):
    fit = load(run)
    fit.idata.posterior["doubled"] = 2 * fit.idata.posterior["contact_rate"]
    assert "doubled" in load(fit.save(run, report=False)).idata.posterior
    fit = load(run)
    fit.idata.posterior["contact_rate"].values[:] *= 2
    with pytest.raises(InputError, match="was changed after the fit"):
        fit.save(run, report=False)


@pytest.mark.parametrize("damage", [lambda path: path.write_text("{"), Path.unlink], ids=["cut short", "lost"])
def test_no_file_of_a_damaged_run_passes_for_the_next_ones(run, tb_fit, damage):
    old = load(run)
    old.brief(old.compare(jab()), budgets=0)
    old.save(run, report=False)
    damage(run / "manifest.json")
    with pytest.raises(InputError, match="already holds"):
        tb_fit.save(run, report=False)
    tb_fit.save(run, force=True, report=False)
    left = [name for name in contents(run) if name.startswith(("brief", "options"))]
    assert left
    assert all(".kept." in name for name in left)


def test_a_page_of_the_users_is_not_taken_for_the_report(run, cli):
    (run / "report.html").write_text("mine")
    assert cli("project", run, "--scenario", "first")[0] == 0
    status, _, err = cli("report", run)
    assert (status, "Move any file of yours away" in err, "--out" in err) == (2, True, False)
    assert (run / "report.html").read_text() == "mine"
