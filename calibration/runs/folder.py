"""Write a run's files all together or not at all, and never over another run by accident."""

import os
import shutil
import signal
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tbcalib.errors import InputError

MANIFEST = "manifest.json"
FILES = (
    *("posterior.nc", "model.json", "diagnostics.json"),
    *("fit.csv", "fit_monthly.csv", "estimates.csv", "impact.csv", "monthly.csv", "recovery.csv", "milestones.csv"),
    *("attributable.csv", "forecast.csv", "reality.csv", "today.csv", "report.html", MANIFEST),
)
ROOM = 20_000_000
"""Bytes that must be free before a fit begins."""

Content = bytes | Callable[[Path], Any]


def _cannot_write(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder} cannot be written: {error.strerror or error}. Free some space, or choose another folder with --out."
    )


def check_destination(folder: Path, *, force: bool, files: Iterable[str] = FILES, room: int = ROOM) -> None:
    """Refuse, before the long work, a folder that holds a run or that cannot take one."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, not a folder. Choose another folder with --out.")
        taken = [name for name in files if os.path.lexists(folder / name)]
        if taken and not force:
            what = "a run" if MANIFEST in taken else ", ".join(taken)
            raise InputError(f"{folder} already holds {what}. Choose another folder with --out, or add --force.")
        for name in taken:
            if (folder / name).is_dir():
                raise InputError(f"{folder / name} is a folder, where a file belongs. Move it away.")
        with tempfile.TemporaryFile(dir=nearest):
            if shutil.disk_usage(nearest).free < room:
                raise OSError(0, f"its disk has less than {room // 10**6} MB free")
    except OSError as error:
        raise _cannot_write(folder, error) from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the files are in place."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda caught, _: held.append(caught)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


def _write(path: Path, content: Content) -> None:
    path.write_bytes(content) if isinstance(content, bytes) else content(path)
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def write_files(folder: Path, contents: Mapping[str, Content], remove: Iterable[str] = ()) -> None:
    """Nothing in `folder` changes until every file is complete. The manifest goes last; other files stay."""
    fresh = not folder.exists()
    staging = (folder.absolute().parent if fresh else folder) / f".tbcalib-{uuid.uuid4().hex[:12]}"
    with _uninterrupted():
        try:
            staging.mkdir(parents=True)
            for name, content in contents.items():
                _write(staging / name, content)
            if fresh:
                staging.rename(folder)
                return
            for name in remove:
                (folder / name).unlink(missing_ok=True)
            for name in sorted(contents, key=lambda name: name == MANIFEST):
                (staging / name).replace(folder / name)
        except OSError as error:
            raise _cannot_write(folder, error) from None
        finally:
            shutil.rmtree(staging, ignore_errors=True)
