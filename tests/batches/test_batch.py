"""Batches of a small model, on this machine and on a real scheduler with workers, all on loopback."""

import json
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import dask
import distributed
import numpy as np
import pandas as pd
import psutil
import pytest

import tbcalib
from tbcalib import InputError
from tbcalib.batches import cluster, remote
from tbcalib.batches.isolation import Failed, packed, run_isolated
from tbcalib.batches.members import Member
from tbcalib.batches.tables import totals_table
from tbcalib.progress import Progress
from tbcalib.runs import folder


def options(home):
    files = {"data": home / "burden.csv", "model": home / "small.py", "scenarios": [home / "worse.toml"]}
    return files | {"quick": True, "projection_draws": 50, "progress": False}


def command(home, out, *more):
    files = ("--data", home / "burden.csv", "--model", home / "small.py", "--scenario", home / "worse.toml")
    return list(map(str, ("batch", *more, *files, "--quick", "--projection-draws", 50, "--out", out)))


@pytest.fixture(scope="module")
def done(inputs):
    tbcalib.batch(["Namibia", "TUR", "KOR"], inputs / "out", cores=2, **options(inputs))
    return inputs / "out"


def identity(out, iso3):
    return json.loads((out / iso3 / "manifest.json").read_text())["id"]


def until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def test_each_country_has_a_result_or_a_reason(done):
    summary = pd.read_csv(done / "summary.csv").set_index("iso3")
    assert summary.status.to_dict() == {"KOR": "refused", "NAM": "approximate", "TUR": "approximate"}
    assert "no estimates of incidence" in summary.reason["KOR"]
    assert summary.scenario["TUR"] == "'=worse"
    fitted = pd.read_csv(done / "TUR" / "fit.csv").set_index(["indicator", "year"]).fitted_median
    assert summary.incidence["TUR"] == pytest.approx(fitted["incidence", 2019], rel=1e-4)
    assert summary.latest_year["TUR"] == 2019
    assert summary.excess_deaths["NAM"] == pytest.approx(tbcalib.load(done / "NAM").impact["median"][1])
    totals = pd.read_csv(done / "totals.csv").set_index(["region", "indicator"])
    assert totals["median"]["EUR", "excess_deaths"] == pytest.approx(summary.excess_deaths["TUR"], rel=1e-4)
    assert totals["median"]["Total", "excess_deaths"] == pytest.approx(summary.excess_deaths.sum(), rel=0.05)
    page = (done / "index.html").read_text()
    assert all(
        f'href="{iso3}/report.html"' in page and (done / iso3 / "report.html").exists() for iso3 in ("NAM", "TUR")
    )
    assert "The totals leave out" in page


def test_totals_have_the_width_of_independent_and_of_shared_errors():
    same = np.random.default_rng(0).normal(100, 10, 4000).tolist()
    entry = {"scenario": "baseline", "indicator": "cases", "start": 2019, "end": 2019, "draws": same}
    members = [Member(f"C{k}", "", "R") for k in range(5)]
    digests = {m.iso3: {"row": {"status": "converged", "future": "held"}, "totals": [entry]} for m in members}
    digests["C4"]["row"]["status"] = "failed_checks"
    total = totals_table(members, digests).iloc[0]
    assert (total.countries, total["median"]) == (4, pytest.approx(400, abs=2))
    assert total.upper - total.lower == pytest.approx(3.92 * 20, rel=0.06)
    assert total.correlated_upper - total.correlated_lower == pytest.approx(3.92 * 40, rel=0.06)


def test_a_finished_batch_does_nothing_and_changes_are_noticed(done, inputs, tmp_path, monkeypatch):
    out, names = shutil.copytree(done, tmp_path / "out"), ["KOR", "TUR", "NAM"]
    monkeypatch.setattr(cluster, "Isolated", None)
    tbcalib.batch(names, out, **options(inputs))
    assert (out / "summary.csv").read_bytes() == (done / "summary.csv").read_bytes()
    with pytest.raises(InputError, match=r"NAM \(settings\); TUR \(settings\).*--force"):
        tbcalib.batch(names, out, seed=2, **options(inputs))
    table = pd.read_csv(inputs / "burden.csv")
    table.loc[(table.iso3 == "TUR") & (table.year == 2010), "e_inc_100k"] += 1
    table.to_csv(tmp_path / "burden.csv", index=False)
    with pytest.raises(InputError, match=r"asked: TUR \(targets\)\. Add"):
        tbcalib.batch(names, out, **options(inputs) | {"data": tmp_path / "burden.csv"})
    (out / "NAM" / "posterior.nc").unlink()
    with pytest.raises(InputError, match=r"NAM \(incomplete"):
        tbcalib.batch(names, out, **options(inputs))


@pytest.fixture
def earlier(done, tmp_path):
    """The folder as a release left it whose fingerprints had no version."""
    out = shutil.copytree(done, tmp_path / "out")
    for path in out.glob("*/batch.json"):
        digest = json.loads(path.read_text())
        del digest["fingerprint"]["version"]
        path.write_text(json.dumps(digest))
    return out


def contents(out):
    return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}


@pytest.mark.parametrize("countries", [["NAM", "TUR"], ["KOR"]], ids=["the same", "another"])
def test_an_earlier_versions_batch_is_neither_up_to_date_nor_overwritten(earlier, inputs, countries):
    before = contents(earlier)
    with pytest.raises(InputError, match=r"another version of tbcalib, for NAM, TUR\..*--out.*--force"):
        tbcalib.batch(countries, earlier, **options(inputs))
    assert contents(earlier) == before


def test_force_fits_an_earlier_versions_countries_again_and_keeps_the_others_apart(earlier, inputs):
    kept = contents(earlier / "TUR")
    before = (earlier / "NAM" / "batch.json").read_bytes()
    for force in (True, False):
        summary = tbcalib.batch("NAM", earlier, force=force, cores=1, **options(inputs)).summary
        assert summary.iso3.tolist() == ["NAM"]
    assert (earlier / "NAM" / "batch.json").read_bytes() != before
    with pytest.raises(InputError, match=r"TUR \(version\)"):
        tbcalib.batch(["NAM", "TUR"], earlier, **options(inputs))
    assert contents(earlier / "TUR") == kept


def test_after_kill_9_nothing_runs_on_and_only_the_rest_is_done(done, inputs, tmp_path, cli):
    arguments = command(inputs, tmp_path, "TUR", "NAM", "--cores", 1)
    with subprocess.Popen(["tbcalib", *arguments], stderr=subprocess.DEVNULL) as process:
        try:
            (first,) = until(lambda: [path.parent.name for path in tmp_path.glob("???/manifest.json")])
            children = until(psutil.Process(process.pid).children)
            listening = [member.net_connections() for member in (psutil.Process(process.pid), *children)]
            assert "Another command is writing" in cli(*arguments)[2]
        finally:
            process.kill()
    assert not any(listening)
    until(lambda: not any(child.is_running() and child.status() != "zombie" for child in children), 20)
    before = identity(tmp_path, first)
    status, _, err = cli(*arguments)
    assert (status, "1 of 2 countries" in err, identity(tmp_path, first)) == (0, True, before)
    for iso3 in ("NAM", "TUR"):
        assert (tmp_path / iso3 / "impact.csv").read_bytes() == (done / iso3 / "impact.csv").read_bytes()


def test_a_real_cluster_survives_a_lost_worker_and_shares_no_disk(done, inputs, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, local = f"tcp://127.0.0.1:{port}", ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")
    home = shutil.copytree(inputs, tmp_path / "home", ignore=shutil.ignore_patterns("out"))
    monkeypatch.setenv("TBCALIB_CACHE", str(tmp_path / "cold"))

    def start(*words):
        return subprocess.Popen(words, stderr=subprocess.DEVNULL, cwd=tmp_path)

    processes = [start("dask", "scheduler", "--port", str(port), "--no-dashboard", *local)]
    worker = ("dask", "worker", address, "--nthreads", "1", "--no-nanny", "--no-dashboard", *local)
    processes += [start(*worker), start(*worker)]
    words = command(home, tmp_path / "out", "NAM", "TUR", "--scheduler", address, "--insecure")
    processes.append(start("tbcalib", *words))
    try:
        until(lambda: all(psutil.Process(process.pid).children() for process in processes[1:3]))
        shutil.rmtree(home)
        processes[1].kill()
        assert processes[3].wait(240) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    for iso3 in ("NAM", "TUR"):
        assert (tmp_path / "out" / iso3 / "impact.csv").read_bytes() == (done / iso3 / "impact.csv").read_bytes()


def test_a_time_out_is_reported_and_gives_status_3(inputs, tmp_path, cli):
    assert cli(*command(inputs, tmp_path, "NAM", "--timeout", 0.005))[0] == 3
    row = pd.read_csv(tmp_path / "summary.csv").iloc[0]
    assert (row.status, "Raise --timeout" in row.reason) == ("timeout", True)


@pytest.mark.parametrize(
    ("work", "expected"),
    [
        (partial(print, "noise"), None),
        (partial(divmod, 1, 0), Failed("error", "ZeroDivisionError")),
        (partial(signal.raise_signal, getattr(signal, "SIGKILL", signal.SIGTERM)), Failed("error", "ended early")),
        (partial(sys.exit, "gone"), Failed("error", "gone")),
        (partial(folder.check_destination, Path(__file__), force=False), Failed("refused", "is a file")),
    ],
)
def test_isolated_work_fails_alone(work, expected):
    result = pickle.loads(run_isolated(packed(work), 120))
    assert result is None if expected is None else result.status == expected.status and expected.reason in result.reason


def test_a_process_is_used_again_until_it_fails_or_stands_idle():
    def run(work=os.getpid):
        return pickle.loads(run_isolated(packed(work), 120))

    first, second, _, third = run(), run(), run(partial(divmod, 1, 0)), run()
    assert first == second != third
    until(lambda: not psutil.pid_exists(third), 30)
    assert run() != third


def test_a_cluster_with_keys_takes_only_those_who_have_them(monkeypatch):
    """Its worker is a daemon, as by default."""
    monkeypatch.setattr(remote, "CONNECT_SECONDS", 3)
    secured = {"host": "127.0.0.1", "protocol": "tls://", "security": True, "dashboard_address": "127.0.0.1:0"}
    jobs = [("sum", partial(divmod, 7, 2))]
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **secured) as own:
        assert list(cluster.Cluster(own, None, 2, Progress()).run(jobs)) == [("sum", (3, 1))]
        by_address = partial(cluster.Cluster, own.scheduler_address, None, 2, Progress())

        def keys(security):
            files = {"ca-file": security.tls_ca_file, "client.cert": security.tls_client_cert}
            files["client.key"] = security.tls_client_key
            return dask.config.set({f"distributed.comm.tls.{name}": text for name, text in files.items()})

        with keys(own.security):
            assert list(by_address().run(jobs)) == [("sum", (3, 1))]
        with keys(distributed.Security.temporary()), pytest.raises(InputError, match="Check its address and the keys"):
            list(by_address().run(jobs))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "Name some countries"),
        (("Namibai",), "Did you mean Namibia"),
        (("--group", "big"), "high-burden or all"),
        (("KOR",), "No country could be fitted.*no estimates"),
        (("NAM", "--until", "soon"), "Give a year"),
    ],
)
def test_a_faulty_batch_is_explained(inputs, tmp_path, cli, words, message):
    status, _, err = cli(*command(inputs, tmp_path, *words))
    assert status == 2
    assert pd.Series([err]).str.contains(message).item(), err


def test_one_places_targets_are_not_given_to_all(inputs, tmp_path):
    (tmp_path / "t.csv").write_text("indicator,year,value\nincidence,2018,100")
    with pytest.raises(InputError, match="does not say whose"):
        tbcalib.batch(["NAM", "TUR"], tmp_path / "out", targets=tmp_path / "t.csv", **options(inputs))


def test_a_disk_too_small_for_all_is_refused_first(inputs, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=2 * folder.ROOM))
    with pytest.raises(InputError, match="less than 200 MB free"):
        tbcalib.batch(out=tmp_path, group="all", **options(inputs) | {"quick": False})
