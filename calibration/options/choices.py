"""What a fit was asked for, as its run keeps it: all that is needed to fit the same to another edition."""

import base64
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

from tbcalib.hashes import hash_of_bytes, hash_of_file

FileOption = Literal["targets", "priors", "monthly", "contacts", "population"]
FILE_OPTIONS: tuple[FileOption, ...] = get_args(FileOption)
KEPT_BYTES = 1_000_000
"""Of a larger file, only the name and the hash are kept."""


@dataclass(frozen=True)
class OwnFile:
    """One of the user's. `content` is in Base64, and empty if it is not kept. `name` is for show: the folder may have
    come from someone else."""

    name: str
    digest: str = ""
    content: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        if self.content and hash_of_bytes(self.as_bytes()) != self.digest:
            raise ValueError(f"its copy of {self.name} was changed")

    @classmethod
    def read(cls, path: Path, may_keep: Callable[[Path], bool]) -> "OwnFile":
        if not path.is_file():  # A pipe can be read only once.
            return cls(path.name)
        if path.stat().st_size > KEPT_BYTES or not may_keep(path):
            return cls(path.name, hash_of_file(path))
        content = path.read_bytes()
        return cls(path.name, hash_of_bytes(content), base64.b64encode(content).decode())

    def as_bytes(self) -> bytes:
        return base64.b64decode(self.content, validate=True)


@dataclass(frozen=True)
class DataFile:
    """One that was read from --data, or fetched. Its `kind` is empty if that is not known."""

    name: str
    kind: str


@dataclass(frozen=True)
class Choices:
    """The options that a problem does not hold itself, as it does the model's name and the future.

    `strata` and `until` are None where they were left to the data. `people` is a population given as a number.
    `own_place` says that nothing published was read for it. `who` are the kinds of WHO's files that were read, and
    `tables` the other tables in --data. `outcome` is a hash of the targets, priors and population that came of all
    this, which shows whether a program changed them afterwards.
    """

    country: str
    strata: str | None = None
    until: str | None = None
    withhold: tuple[str, ...] = ()
    disruption: str = "estimate"
    by_age: bool = False
    people: float | None = None
    files: Mapping[FileOption, OwnFile] = field(default_factory=dict)
    own_place: bool = False
    who: tuple[str, ...] = ()
    tables: tuple[DataFile, ...] = ()
    outcome: str = ""
