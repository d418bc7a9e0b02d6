"""A save is all or nothing, whichever of its steps fails or is the last."""

import errno
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from pathlib import Path

import pandas as pd
import pytest
from filelock import Timeout
from fits import Heard, fit_of

import tbcalib
from tbcalib import Effect, InputError, Scenario
from tbcalib.cli.output import print_table
from tbcalib.files import locked
from tbcalib.fitted import Fit
from tbcalib.hashes import hash_of_bytes
from tbcalib.progress import Progress
from tbcalib.runs import folder, swap
from tbcalib.runs.migrations import FORMAT_VERSION
from tbcalib.runs.saving import replace_run


def with_manifest(identity, files):
    """As much of a run as a save looks at."""
    asked = {"scenarios": [], "horizon": 2035, "brief": None, "context": {}}
    hashes = {"files": {name: hash_of_bytes(content) for name, content in files.items()}}
    manifest = {"format_version": FORMAT_VERSION, "id": identity, "hashes": hashes, **asked}
    return files | {"manifest.json": json.dumps(manifest).encode()}


OLD = with_manifest("old", {"posterior.nc": b"old draws", "impact.csv": b"old table", "forecast.csv": b"stale"})
NEW_FILES = {"posterior.nc": b"new draws", "impact.csv": b"new table", "today.csv": b"added"}
NEW = with_manifest("new", NEW_FILES)
STEPS = ("mkdir", "fsync", "rename", "replace")


def contents(path):
    return (
        {file.name: file.read_bytes() for file in path.iterdir() if file.is_file() and file.name != folder.LOCK}
        if path.exists()
        else {}
    )


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TBCALIB_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def fault_at(patch, step, fault):
    """The system's call with this number does `fault` instead. Gives a list that shows whether it came to that."""
    calls, reached = count(), []

    def wrapped(real):
        def call(*arguments, **named):
            if next(calls) == step:
                reached.append(step)
                fault()
            return real(*arguments, **named)

        return call

    for name in STEPS:
        patch.setattr(os, name, wrapped(getattr(os, name)))
    return reached


def disk_full():
    raise OSError(errno.ENOSPC, "No space left on device")


class Killed(BaseException):
    pass


def killed_at(step, work):
    """Whether the work got so far. From that step on nothing on the disk changes, as if the process had ended."""

    def dead(*_, **__):
        raise Killed

    def kill():
        for name in (*STEPS, "unlink", "rmdir"):
            patch.setattr(os, name, dead)
        dead()

    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        reached = fault_at(patch, step, kill)
        work()
    return bool(reached)


@pytest.mark.parametrize("before", [OLD | {"notes.txt": b"mine"}, {}])
def test_a_failure_at_any_step_leaves_the_old_run_and_keeps_the_new(tmp_path, before):
    failures = 0
    for step in count():
        run = tmp_path / str(step) / "run"
        new = with_manifest(f"{step:03}-{len(before)}", NEW_FILES)  # No earlier step's spare copy can pass for its own.
        if before:
            folder.write_files(run, before)
        with pytest.MonkeyPatch.context() as patch:
            reached, message = fault_at(patch, step, disk_full), ""
            try:
                replace_run(run, new, Progress())
            except InputError as error:
                message = str(error)
        if message:
            failures += 1
            assert "No space left on device. Free some space" in message
            assert contents(run) == before
            assert contents(Path(re.search(r'project "(.*)" --out', message)[1])) == new
        else:
            assert contents(run) == new | ({"notes.txt": b"mine"} if before else {})
        assert not [*run.glob(".*"), *run.parent.glob(".*")]
        if not reached:
            break
    assert failures > (12 if before else 4)


def test_a_kill_at_any_step_of_a_save_or_of_its_undoing_leaves_the_old_run(tmp_path):
    undone = 0
    for step in count():
        folder.write_files(run := tmp_path / str(step), OLD)
        if not killed_at(step, lambda run=run: replace_run(run, NEW, Progress())):
            break
        assert not (set(contents(run).items()) & set(OLD.items()) and set(contents(run).items()) & set(NEW.items()))
        for again in count():
            copy = shutil.copytree(run, tmp_path / f"{step}-{again}")
            cut_short = killed_at(again, lambda copy=copy: folder.restore(copy))
            undone += folder.restore(copy)
            assert contents(copy) == OLD
            if not cut_short:
                break
    assert contents(run) == NEW
    assert undone > 30


def test_ctrl_c_waits_until_the_files_are_in_place(tmp_path, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    fault_at(monkeypatch, 3, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        folder.write_files(tmp_path / "run", NEW)
    assert contents(tmp_path / "run") == NEW


@pytest.fixture
def held_by_excel(monkeypatch):
    """Windows lets a file that Excel has open be neither moved nor replaced."""
    real = os.replace

    def refusing(source, target):
        if any(Path(path).parts[-2:] == ("run", "impact.csv") for path in (source, target)):
            raise PermissionError(errno.EACCES, "Permission denied", str(source), None, str(target))
        real(source, target)

    return lambda: monkeypatch.setattr(os, "replace", refusing)


def test_a_table_open_in_excel_loses_neither_run(toy_fit, tmp_path, held_by_excel, cli):
    before = contents(toy_fit.save(tmp_path / "run", report=False))
    toy_fit.project(Scenario(name="worse", start=2021, effects=[Effect(lever="cure", scale=0.5)]))
    held_by_excel()
    with pytest.raises(InputError, match=r"impact.csv cannot be replaced.*Excel, close it") as caught:
        toy_fit.with_future("drift").save(tmp_path / "run", force=True, report=False)
    assert contents(tmp_path / "run") == before
    kept = Path(re.search(r'project "(.*)" --out', str(caught.value))[1])
    tbcalib.load(kept).save(tmp_path / "elsewhere", report=False)
    assert len(tbcalib.load(tmp_path / "elsewhere").estimates)
    assert not kept.exists()
    status, _, err = cli("run", "India", "--out", tmp_path / "run", "--force")
    assert (status, "Excel" in err, "Sampling" in err) == (2, True, False)


def test_loading_undoes_a_save_that_was_killed(toy_fit, tmp_path, capsys):
    before = contents(run := toy_fit.save(tmp_path / "run", report=False))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(swap, "_close", lambda journal: sys.exit())
        with pytest.raises(SystemExit):
            folder.write_files(run, NEW)
    assert contents(run)["manifest.json"] == NEW["manifest.json"]
    pd.testing.assert_frame_equal(tbcalib.load(run).table, toy_fit.table)
    assert contents(run) == before
    assert "cut short" in capsys.readouterr().err


def test_a_journal_from_elsewhere_moves_nothing_outside_its_folder(tmp_path):
    (outside := tmp_path / "outside.txt").write_text("mine")
    for name in ("old", "new"):
        (tmp_path / "run" / swap.JOURNAL / name).mkdir(parents=True)
    (tmp_path / "run" / swap.JOURNAL / "names.json").write_text(json.dumps(["../outside.txt"]))
    with pytest.raises(InputError, match="cannot be undone"):
        tbcalib.load(tmp_path / "run")
    assert outside.read_text() == "mine"


def test_a_fit_that_is_killed_before_its_save_is_kept(tmp_path, cache, monkeypatch, cli):
    monkeypatch.setattr(Fit, "project", lambda *_, **__: sys.exit(137))
    _, _, err = cli("run", "India", "--quick", "--out", tmp_path / "run")
    monkeypatch.undo()
    monkeypatch.setenv("TBCALIB_CACHE", str(cache))
    kept = Path(re.search("the fit is kept in (.*)", err)[1])
    tbcalib.load(kept).save(tmp_path / "run", report=False)
    assert len(tbcalib.load(tmp_path / "run").estimates)
    assert not list((cache / "unsaved").iterdir())


def test_a_quota_gives_one_message(toy_fit, tmp_path):
    resource = pytest.importorskip("resource")
    before = contents(run := toy_fit.save(tmp_path / "run", report=False))
    size = len(before["posterior.nc"]) // 2
    program = (
        "import sys, resource, tbcalib; fit = tbcalib.load(sys.argv[1], progress=False)\n"
        f"resource.setrlimit({resource.RLIMIT_FSIZE}, ({size}, {size}))\n"
        "try: fit.save(sys.argv[2], report=False)\n"
        "except tbcalib.InputError as error: sys.exit(str(error))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, run, tmp_path / "out"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 1
    assert re.fullmatch(r".*out cannot be written: File too large. Free some space.*No spare copy.*\n", done.stderr)
    assert (contents(run), (tmp_path / "out").exists()) == (before, False)


def test_a_broken_h5py_is_not_blamed_on_the_run(toy_fit, tmp_path, monkeypatch):
    toy_fit.save(tmp_path / "run", report=False)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"h5py does not load.*No file is at fault"):
        tbcalib.load(tmp_path / "run")


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_drive_without_locks_still_keeps_this_machines_processes_apart(tmp_path, monkeypatch, code):
    fcntl = pytest.importorskip("fcntl")

    def flock(descriptor, how, real=fcntl.flock):
        if any(os.path.samestat(os.fstat(descriptor), path.stat()) for path in tmp_path.iterdir()):
            raise OSError(code, os.strerror(code))
        real(descriptor, how)

    monkeypatch.setattr(fcntl, "flock", flock)
    heard = Heard()
    with locked(tmp_path / "a.lock", heard), pytest.raises(Timeout), locked(tmp_path / "a.lock", heard, timeout=0):
        pass
    assert heard.codes == ["no_locks"]
    assert "from another machine is not kept out" in heard.lines[0]


def test_where_no_lock_can_be_had_a_save_says_so(toy_fit, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    fit_of(toy_fit._run.record, heard := Heard()).save(tmp_path / "run", report=False)
    assert [line for line in heard.lines if "a second command at all is not kept out" in line]


def test_the_lock_keeps_threads_apart_though_its_file_comes_and_goes(tmp_path):
    def add_one(_):
        with locked(tmp_path / "a.lock", Progress()):
            number = int((tmp_path / "count").read_text())
            (tmp_path / "count").write_text(str(number + 1))

    (tmp_path / "count").write_text("0")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add_one, range(400)))
    assert contents(tmp_path) == {"count": b"400"}


@pytest.mark.parametrize(("encoding", "mark"), [("cp1252", "\ufeff"), ("utf-8", "")])
def test_an_answer_is_written_to_a_file_under_any_code_page(monkeypatch, encoding, mark):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), encoding, newline="\n"))
    print_table(pd.DataFrame({"scenario": ["Карантин"]}))
    assert written.getvalue().decode() == f"{mark}scenario\nКарантин\n"  # noqa: RUF001
