"""Write a run's files all together or not at all, and never over another run by accident."""

import errno
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from tbcalib.errors import InputError
from tbcalib.files import locked, write_through, write_whole
from tbcalib.hashes import hash_of_file
from tbcalib.progress import SILENT, Progress
from tbcalib.runs import swap

MANIFEST, POSTERIOR, MODEL, DIAGNOSTICS = "manifest.json", "posterior.nc", "model.json", "diagnostics.json"
REPORT = "report.html"
TABLES = (
    *("fit", "fit_monthly", "reality", "today"),
    *(
        "estimates",
        "predictions",
        "impact",
        "monthly",
        "monthly_excess",
        "recovery",
        "milestones",
        "attributable",
        "forecast",
    ),
    *(f"options_{name}" for name in ("value", "resources", "information", "basis", "draws", "budget", "budget_today")),
)
TABLE_FILES = {name: f"{name}.csv" for name in TABLES} | {"predictions": "predictions.nc"}
FIT_FILES = (POSTERIOR, MODEL, DIAGNOSTICS, *TABLE_FILES.values(), REPORT, MANIFEST)
"""All that a new run may write."""
BRIEF_FILES = ("brief.html", "brief.xlsx")
FILES = (*FIT_FILES, *BRIEF_FILES)
LOCK = ".tbcalib.lock"
ROOM = 50_000_000
"""Bytes that must be free before a fit begins: about what a run on WHO's files takes."""

Swap = Callable[[Mapping[str, bytes], Iterable[str]], None]


class CannotWrite(InputError):
    """The disk or the system refuses a folder's files."""


class InTheWay(InputError):
    """A save would replace something, which it does only with `force`. `cause` is the message less its remedies."""

    def __init__(self, cause: str, otherwise: str = "Choose another folder with --out") -> None:
        super().__init__(cause, otherwise)
        self.cause = cause
        self.otherwise = otherwise

    def __str__(self) -> str:
        return f"{self.cause} {self.otherwise}, or add --force."


class Occupied(InTheWay):
    """Files have the names that a run needs."""


def _cannot_write(folder: Path, error: OSError) -> CannotWrite:
    paths = [Path(name) for name in (error.filename, error.filename2) if isinstance(name, str | Path)]
    held = next((path for path in paths if path.parent == folder and path.is_file()), None)
    if held and error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY):
        return CannotWrite(
            f"{held} cannot be replaced: {error.strerror}. If it is open in another program, such as Excel, close it; "
            "or choose another folder with --out."
        )
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space, or choose" if full else "Choose"
    return CannotWrite(f"{folder} cannot be written: {error.strerror or error}. {remedy} another folder with --out.")


def _undo(folder: Path) -> bool:
    try:
        return swap.undo(folder)
    except (OSError, ValueError, TypeError, IndexError) as error:
        raise _cannot_undo(folder, error) from None


def _cannot_undo(folder: Path, error: Exception) -> CannotWrite:
    return CannotWrite(
        f"A save to {folder} was cut short, and cannot be undone: {error}. The earlier files are there and in "
        f"{folder / swap.JOURNAL / 'old'}. Close any that are open, or copy the whole folder, and try again."
    )


def restore(folder: Path, progress: Progress = SILENT) -> bool:
    """Undo a save that was killed part way, and say whether there was one. One that is under way is waited for."""
    if not os.path.lexists(folder / swap.JOURNAL):
        return False
    try:
        with locked(folder / LOCK, progress):
            return _undo(folder)
    except OSError as error:
        raise _cannot_undo(folder, error) from None


def _nearest(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))


def check_vacant(folder: Path, *, force: bool, files: Iterable[str] = FIT_FILES) -> list[str]:
    """Refuse a folder that holds any of the `files`, without `force`. Gives those that it holds."""
    if not os.path.isdir(nearest := _nearest(folder)):  # noqa: PTH112  It raises nothing.
        raise InputError(f"{nearest} is a file, not a folder. Choose another folder with --out.")
    taken = [name for name in files if os.path.lexists(folder / name)]
    if taken and not force:
        what = "a run" if MANIFEST in taken else ", ".join(taken)
        raise Occupied(f"{folder} already holds {what}.")
    for name in taken:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file belongs. Move it away.")
    return taken


def check_not_inputs(folder: Path, files: Iterable[str], inputs: Collection[str]) -> None:
    """`inputs` are the hashes of the files that were read. No --force replaces one of those."""
    for path in (folder / name for name in files if inputs):
        if os.path.isfile(path) and hash_of_file(path) in inputs:  # noqa: PTH113  It raises nothing.
            raise InputError(
                f"{path} is one of the inputs, and a result has the same name. An input is never replaced: rename "
                "it, or choose another folder with --out."
            )


def check_destination(
    folder: Path, *, force: bool, files: Collection[str] = FIT_FILES, inputs: Collection[str] = (), room: int = ROOM
) -> None:
    """Refuse, before the long work, a folder that holds a run or that cannot take one."""
    try:
        restore(folder)
        check_not_inputs(folder, files, inputs)
        for name in check_vacant(folder, force=force, files=files):
            (folder / name).replace(folder / name)  # Windows refuses this for a file that is open.
        with tempfile.TemporaryFile(dir=_nearest(folder)):
            if shutil.disk_usage(_nearest(folder)).free < room:
                raise OSError(errno.ENOSPC, f"its disk has less than {room // 10**6} MB free")
    except OSError as error:
        raise _cannot_write(folder, error) from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C, and the closing of a terminal, back until the files are in place."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = [signal.signal(number, lambda caught, _: held.append(caught)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


def _swap(folder: Path, contents: Mapping[str, bytes], remove: Iterable[str] = ()) -> None:
    staging = swap.scratch_in(folder)
    try:
        (staging / "new").mkdir(parents=True)
        for name, content in contents.items():
            write_through(staging / "new" / name, content)
        swap.swap(folder, staging, sorted(contents, key=lambda name: name == MANIFEST), list(remove))
    except OSError:
        _undo(folder)
        raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    """If the work fails, a folder that was made for it goes again."""
    fresh = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        if fresh:
            with suppress(OSError):
                folder.rmdir()  # Only if it is empty.


@contextmanager
def writing(folder: Path, progress: Progress) -> Iterator[Swap]:
    """Holds the folder's lock. What a killed command left half done is cleared first.

    The function that it gives writes some files and removes others: either all of that is done, or nothing has changed.
    """
    try:
        with _made(folder), ExitStack() as held:
            lock = held.enter_context(ExitStack())
            lock.enter_context(locked(folder / LOCK, progress))  # Ctrl-C ends the wait for it.
            held.enter_context(_uninterrupted())
            held.callback(lock.close)
            _undo(folder)
            for leftover in folder.glob(f"{swap.SCRATCH}*"):
                shutil.rmtree(leftover, ignore_errors=True)
            yield partial(_swap, folder)
    except OSError as error:
        raise CannotWrite(f"{_cannot_write(folder, error)} Nothing there has changed.") from None


def write_files(
    folder: Path, contents: Mapping[str, bytes], remove: Iterable[str] = (), progress: Progress = SILENT
) -> None:
    """All or nothing. Other files stay."""
    with writing(folder, progress) as put:
        put(contents, remove)


def write_file(path: Path, content: bytes) -> None:
    """All or nothing."""
    try:
        with _uninterrupted():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, content)
    except OSError as error:
        raise CannotWrite(f"{path} cannot be written: {error.strerror}. Any earlier file is as it was.") from None
