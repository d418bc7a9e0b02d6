"""What differs on Windows and Macs, tried on any system."""

import ctypes
import io
import sys

import platformdirs
import pytest
from platformdirs.windows import Windows

from tbcalib.cli import main
from tbcalib.resources import cache_folder
from tbcalib.solvers.native import cvodes_functions

pytestmark = pytest.mark.any_pymc


def test_no_library_of_cvodes_is_loaded_where_a_long_is_that_of_windows(monkeypatch):
    monkeypatch.setattr(ctypes, "c_long", ctypes.c_int32)
    monkeypatch.setattr(ctypes, "CDLL", lambda path: pytest.fail(f"{path} was loaded"))
    assert cvodes_functions.__wrapped__() is None


def test_the_cache_on_windows_has_our_name_once(monkeypatch, tmp_path):
    monkeypatch.delenv("TBCALIB_CACHE")
    monkeypatch.setattr(platformdirs, "PlatformDirs", Windows)
    monkeypatch.setattr(platformdirs.windows, "get_win_folder", lambda _: str(tmp_path))
    assert cache_folder() == tmp_path / "tbcalib" / "Cache"


@pytest.mark.parametrize(("name", "shown"), [("Việt Nam", "Việt Nam"), ("not\udce9text", r"not\udce9text")])
def test_messages_sent_to_a_file_are_in_utf8_under_any_code_page(monkeypatch, tmp_path, name, shown):
    stream = io.TextIOWrapper(written := io.BytesIO(), "cp1252", "backslashreplace", write_through=True)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(sys, "argv", ["tbcalib", "project", str(tmp_path / name), "--scenario", "severe"])
    monkeypatch.setattr(main, "_handle_signals", lambda: None)
    with pytest.raises(SystemExit):
        main.main()
    assert shown in written.getvalue().decode()
