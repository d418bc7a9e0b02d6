"""A spare copy of a run, for as long as no folder of the user's holds it."""

import re
import shutil
import tempfile
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from tbcalib.errors import InputError
from tbcalib.hashes import hash_of_bytes
from tbcalib.resources import cache_folder
from tbcalib.runs.contents import Contents, run_in
from tbcalib.runs.draws import hashes_in
from tbcalib.runs.folder import FILES, POSTERIOR, CannotWrite, write_files
from tbcalib.runs.holdings import Holdings
from tbcalib.runs.merging import lost_besides, lost_scenarios
from tbcalib.scenarios.checks import HORIZON


def _first_places(identity: str) -> list[Path]:
    """Either may be on another disk than the run's. Further copies have a number after these names."""
    name = "".join(filter(str.isalnum, identity))[:12]
    return [cache_folder().absolute() / "unsaved" / name, Path(tempfile.gettempdir(), f"tbcalib-unsaved-{name}")]


def _held_in(place: Path) -> Holdings | None:
    """None for another account's copy, which cannot be read."""
    with suppress(InputError):
        return Holdings.of(place)
    return None


def copies(identity: str) -> list[Holdings]:
    places = [
        place
        for first in _first_places(identity)
        for place in first.parent.glob(f"{first.name}*")
        if re.fullmatch(r"(-\d+)?", place.name.removeprefix(first.name))
    ]
    return list(filter(None, map(_held_in, places)))


def _has_more_variables(copy: Holdings, identity: str, posterior: bytes) -> bool:
    if copy.listed.get(POSTERIOR) == hash_of_bytes(posterior):
        return False
    theirs = copy.posterior_of(identity)
    return bool(theirs and hashes_in(theirs).items() - hashes_in(posterior).items())


def _has_more(copy: Holdings, contents: Contents) -> bool:
    """Whether it has any work that is not in these files."""
    if copy.asked is None:
        return False
    identity, asked = run_in(contents)
    asked = replace(asked, horizon=max(asked.horizon, HORIZON))  # A new fit has that one unasked.
    return (
        bool(lost_scenarios(asked, copy.asked) or lost_besides(None, asked, copy.asked))
        or any(path.name not in FILES for path in copy.reader.folder.glob("[!.]*"))
        or _has_more_variables(copy, identity, contents[POSTERIOR])
    )


def keep(contents: Contents) -> Path | None:
    """Where the copy is; None if no place takes it. An earlier copy that cannot be replaced still counts."""
    identity, _ = run_in(contents)
    taken = {copy.reader.folder for copy in copies(identity) if _has_more(copy, contents)}
    for first in _first_places(identity):
        numbered = (first.with_name(f"{first.name}-{number}") if number > 1 else first for number in count(1))
        place = next(place for place in numbered if place not in taken)
        with suppress(CannotWrite):
            write_files(place, contents, remove=[name for name in FILES if name not in contents])
        if (place / POSTERIOR).exists():
            return place
    return None


def whereabouts(place: Path | None) -> str:
    if place is None:
        return "No spare copy of the fit could be written either. Free some space, or set TBCALIB_CACHE."
    return f'The fit is kept in {place}. To go on: tbcalib project "{place}" --out FOLDER'


def discard(saved: Contents, saved_in: Path) -> None:
    """The copies that have nothing more than the run which was saved."""
    identity, _ = run_in(saved)
    for copy in copies(identity):
        place = copy.reader.folder
        if not (_has_more(copy, saved) or saved_in.resolve().is_relative_to(place.resolve())):
            shutil.rmtree(place, ignore_errors=True)
