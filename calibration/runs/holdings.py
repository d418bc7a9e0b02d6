"""What a folder holds of a run, and which of its files a save may touch."""

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

from tbcalib.errors import InputError
from tbcalib.hashes import hash_of_file
from tbcalib.notes import Note, notice
from tbcalib.runs.contents import Contents
from tbcalib.runs.folder import FILES, MANIFEST, MODEL, POSTERIOR, REPORT, check_not_inputs, check_vacant
from tbcalib.runs.loading import Reader
from tbcalib.runs.manifest import asked_in
from tbcalib.runs.migrations import UNKNOWN
from tbcalib.runs.record import Asked

FULLER = "fuller"
"""In place of a hash, for a posterior's file with variables that the run which is being saved lacks."""
_WHY_KEPT = {
    None: "was not this run's",
    UNKNOWN: "is from an earlier release or a damaged run, and may have been edited",
    FULLER: "has variables that this fit's `idata` lacks, or has with other values",
}


@dataclass(frozen=True)
class Holdings:
    """`listed` has the hash of each file that the run wrote. A manifest that is lost or damaged gives no `identity`,
    and then any file with a run's name beside its posterior may be the run's."""

    reader: Reader
    identity: str | None = None
    asked: Asked | None = None
    listed: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, folder: Path) -> "Holdings":
        reader = Reader(folder)
        with suppress(InputError), reader.blaming_manifest():
            manifest = reader.manifest
            # The folder may have come from someone else, so only the names of a run's files count.
            listed = {name: digest for name, digest in manifest["hashes"]["files"].items() if name in FILES}
            return cls(reader, str(manifest["id"]), asked_in(manifest), listed)
        found = {name for name in (POSTERIOR, MANIFEST, MODEL) if os.path.lexists(folder / name)}
        is_damaged_run = POSTERIOR in found and len(found) > 1
        names = [name for name in FILES if name != MANIFEST] if is_damaged_run else []
        return cls(reader, listed=dict.fromkeys(names, UNKNOWN))

    def posterior_of(self, identity: str) -> bytes | None:
        """The file, if it is that run's and as it was saved."""
        with suppress(OSError):
            if self.identity == identity and self.is_intact(POSTERIOR):
                return (self.reader.folder / POSTERIOR).read_bytes()
        return None

    def claiming(self, names: Collection[str]) -> "Holdings":
        """With these files among the run's own, as they are now."""
        paths = (self.reader.folder / name for name in names)
        return replace(
            self, listed={**self.listed, **{path.name: hash_of_file(path) for path in paths if path.is_file()}}
        )

    @property
    def has_report(self) -> bool:
        return REPORT in self.listed and (self.reader.folder / REPORT).exists()

    def is_intact(self, name: str) -> bool:
        """Whether the run wrote that file, and it is unchanged since."""
        path = self.reader.folder / name
        return path.is_file() and hash_of_file(path) == self.listed.get(name)


@dataclass(frozen=True)
class Changes:
    """What a save does to a folder, and what the user is told of it."""

    write: Contents
    remove: list[str]
    notes: list[Note]


def _free_name(path: Path) -> str:
    marks = ("kept" if number == 1 else f"kept-{number}" for number in count(1))
    names = (f"{path.stem}.{mark}{path.suffix}" for mark in marks)
    return next(name for name in names if not os.path.lexists(path.with_name(name)))


def _on_keeping(path: Path, kept: str, digest: str | None) -> Note:
    why = _WHY_KEPT.get(digest, "was changed after it was saved")
    return notice("kept", path.name, f"{path} {why}. It is kept as {kept}.")


def changes_for(held: Holdings, contents: Contents, inputs: Collection[str], *, force: bool) -> Changes:
    """A file is replaced or removed only if the run wrote it, and it is unchanged. One that was changed is kept under
    another name. So is one of the user's that is in the way, with `force`, unless its hash is among the `inputs`."""
    folder = held.reader.folder
    present = [name for name in dict.fromkeys([*contents, *held.listed]) if os.path.lexists(folder / name)]
    check_vacant(folder, force=True, files=present)
    same = [
        name for name in present if (folder / name).is_file() and (folder / name).read_bytes() == contents.get(name)
    ]
    touched = [name for name in present if name not in same]
    strangers = [name for name in touched if name not in held.listed and not (name == MANIFEST and held.identity)]
    check_not_inputs(folder, touched, inputs)
    check_vacant(folder, force=force, files=strangers)
    write = {name: content for name, content in contents.items() if name not in same or name == MANIFEST}
    notes = []
    for name in touched:
        path = folder / name
        if path.is_file() and not held.is_intact(name) and (name != MANIFEST or name in strangers):
            kept = _free_name(path)
            write[kept] = path.read_bytes()
            notes.append(_on_keeping(path, kept, held.listed.get(name)))
    return Changes(write, [name for name in touched if name not in contents], notes)
