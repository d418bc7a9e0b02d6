"""What is shown while a command works."""

import pytest

from tbcalib.progress import ConsoleProgress

pytestmark = pytest.mark.any_pymc


def test_a_log_names_each_stage_once(capsys):
    progress = ConsoleProgress()
    for stage in ("Projecting baseline", "Projecting severe", "Projecting baseline"):
        with progress.stage(stage, 10) as tick:
            tick(5)
    assert capsys.readouterr().err == "Projecting baseline...\nProjecting severe...\n"


def test_a_terminal_shows_the_time_that_is_left_of_a_stage_whose_length_is_known(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    for total in (10, None):
        with ConsoleProgress().stage("Sampling", total) as tick:
            tick(5, total and 20)
        assert ("left:" in capsys.readouterr().err) == bool(total)
