"""A folder that one resumable command writes to at a time."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from tbcalib.errors import InputError
from tbcalib.runs.folder import check_destination


@contextmanager
def sole_writer(out: Path, files: Sequence[str]) -> Iterator[None]:
    """The lock's file stays, to show that `files` are the command's own and may be written again.

    What a killed command left half written is removed.
    """
    path = out / f".{Path(files[0]).stem}.lock"
    if not path.exists() and (taken := [name for name in files if (out / name).exists()]):
        raise InputError(f"{out} already holds {', '.join(taken)}. Move it away, or choose another folder with --out.")
    check_destination(out, force=True, files=files)
    lock = FileLock(path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another command is writing to {out}. Wait for it, or give another --out.") from None
    try:
        for leftover in (*out.glob(".tbcalib-*"), *out.glob("*/.tbcalib-*")):
            shutil.rmtree(leftover, ignore_errors=True)
        yield
    finally:
        lock.release()
        path.touch()
