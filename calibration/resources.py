"""The machine's cores and cache folder."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import platformdirs

from tbcalib.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def cache_folder() -> Path:
    """Where compiled models and downloads are kept. `TBCALIB_CACHE` moves it."""
    return Path(os.environ.get("TBCALIB_CACHE") or platformdirs.user_cache_dir("tbcalib", appauthor=False))


def user_path(path: str | os.PathLike[str]) -> Path:
    """With "~" for the home folder, as a shell would take it."""
    return Path(os.path.expanduser(path))  # noqa: PTH111  Unlike pathlib's, it raises nothing for an unknown "~name".


def who_folder() -> Path:
    return cache_folder() / "who"


_asked: int | None = None


def choose_cores(cores: int | None) -> int:
    global _asked
    if cores is not None and cores < 1:
        raise InputError(f"cores is {cores}. Give 1 or more, or leave it out to use them all.")
    _asked = cores
    return cores or available_cores()


def cores_in_use() -> int:
    """Those of the latest command."""
    return _asked or available_cores()


def available_cores() -> int:
    """The cores that this process may use, which on a cluster or in a container are fewer than the machine has."""
    from loky import cpu_count

    return int(cpu_count())


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item], cores: int) -> Iterator[Result]:
    """`work` on each item, in order, on threads. The solvers release Python's lock while they run."""
    if cores == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(cores)
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
