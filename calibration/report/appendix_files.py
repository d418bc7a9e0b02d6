"""Put an appendix's files in a folder, and never over the user's own."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tbcalib.hashes import hash_of_bytes, hash_of_file
from tbcalib.progress import Progress
from tbcalib.runs.folder import InTheWay, check_vacant, writing
from tbcalib.runs.holdings import Holdings
from tbcalib.text import listed

LIST = ".tbcalib-appendix.json"
"""It has the run's identity, and the hash of each file as it was written."""
_OURS = re.compile(r"appendix(-[a-z0-9-]+)?\.(tex|md|svg|png|csv)")


class _Earlier(NamedTuple):
    identity: str | None
    hashes: Mapping[str, str]


def _earlier(folder: Path) -> _Earlier:
    """The folder may have come from someone else, so only the names of an appendix's files count."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        found = json.loads((folder / LIST).read_bytes())
        return _Earlier(str(found["run"]), {name: x for name, x in found["files"].items() if _OURS.fullmatch(name)})
    return _Earlier(None, {})


def _has_hash(path: Path, digest: str | None) -> bool:
    return path.is_file() and hash_of_file(path) == digest


def _refuse_if_in_the_way(folder: Path, earlier: _Earlier, hashes: Mapping[str, str], identity: str) -> None:
    changing = [
        name for name in hashes if os.path.lexists(folder / name) and not _has_hash(folder / name, hashes[name])
    ]
    if theirs := [name for name in changing if not _has_hash(folder / name, earlier.hashes.get(name))]:
        raise InTheWay(
            f"{folder} holds {listed(theirs, quote='')}, which tbcalib did not write or which you have edited.",
            "Move what is yours away, choose another folder with --out",
        )
    # Inside a run's folder, another run's appendix is that of the fit which this one replaced.
    if changing and earlier.identity != identity and Holdings.of(folder.resolve().parent).identity != identity:
        raise InTheWay(f"{folder} holds the appendix of another run.")


def put_files(folder: Path, contents: Mapping[str, bytes], identity: str, progress: Progress, *, force: bool) -> None:
    """All or nothing. An earlier appendix's other files are removed, unless they were edited."""
    hashes = {name: hash_of_bytes(content) for name, content in contents.items()}
    check_vacant(folder, force=True, files=[*contents, LIST])
    with writing(folder, progress) as put:
        earlier = _earlier(folder)
        if not force:
            _refuse_if_in_the_way(folder, earlier, hashes, identity)
        stale = [name for name, x in earlier.hashes.items() if name not in contents and _has_hash(folder / name, x)]
        put({**contents, LIST: json.dumps({"run": identity, "files": hashes}, indent=1).encode()}, stale)
