import os
import subprocess
import sys
from pathlib import Path

import fake_who
import fits
import pytest
import small_batch
import toys

from tbcalib.catalogue.prepare import prepare
from tbcalib.evidence.request import Request
from tbcalib.fitted import Fit
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache, and find this environment's programs first."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TBCALIB_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        patch.setenv("MPLBACKEND", "Agg")
        yield


@pytest.fixture(scope="session")
def shell():
    """Run the installed program in a process of its own."""

    def run(*arguments, cwd=None):
        command = ["tbcalib", *map(str, arguments)]
        return subprocess.run(command, cwd=cwd, capture_output=True, encoding="utf-8", check=False)

    return run


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the program in this process, which saves its imports: gives status, stdout and stderr."""
    from tbcalib.cli import main

    monkeypatch.setattr(main, "_handle_signals", lambda: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tbcalib", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main.main()
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def real_data():
    """WHO's real files, which are not part of the project."""
    folder = Path(os.environ.get("TBCALIB_REAL_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("WHO's real files are not in TBCALIB_REAL_DATA, or in ../shared/data")
    return folder


@pytest.fixture
def who_folder(tmp_path):
    return fake_who.write_folder(tmp_path / "who")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return small_batch.write(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(scope="session")
def india():
    """The paper's model and figures: small, and quick to fit."""
    return prepare(Request("India", model="cilloni"))


@pytest.fixture(scope="session")
def india_run(shell, tmp_path_factory):
    """The README's first command, at full size."""
    home = tmp_path_factory.mktemp("home")
    done = shell("run", "India", "--out", "runs/india", cwd=home)
    assert done.returncode == 0, done.stderr
    assert done.stdout == ""
    assert done.stderr.splitlines()[0].startswith("India: bundled targets")
    return home / "runs" / "india"


@pytest.fixture(scope="session")
def _toy_record():
    return Fit.sample(toys.sis_problem(), Settings(projection_draws=100), None, Progress())._run.record


@pytest.fixture
def toy_fit(_toy_record):
    return fits.fit_of(_toy_record)


@pytest.fixture(scope="session")
def tb_record():
    return fits.small_tb_record()


@pytest.fixture
def tb_fit(tb_record):
    """Of a small model of TB, which takes interventions."""
    return fits.fit_of(tb_record)
