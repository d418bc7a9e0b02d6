"""A run from its folder. Reading parses JSON, CSV and NetCDF, and runs nothing that the folder holds."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from tbcalib.compat import Samples, group, groups
from tbcalib.errors import InputError
from tbcalib.hashes import hash_of_bytes, hash_of_data
from tbcalib.inference.schema import JOINT, completed
from tbcalib.limits import RUN_JSON_BYTES
from tbcalib.models.future import FORECAST
from tbcalib.notes import Note, notice
from tbcalib.progress import Progress
from tbcalib.runs import draws, swap
from tbcalib.runs.csv_files import TEXTS, from_csv
from tbcalib.runs.folder import DIAGNOSTICS, MANIFEST, MODEL, POSTERIOR, TABLE_FILES, TABLES, restore
from tbcalib.runs.manifest import record_of
from tbcalib.runs.migrations import FORMAT_VERSION, Json, Stored, migrated
from tbcalib.runs.predictions import PREDICTIONS, from_file
from tbcalib.runs.record import Record
from tbcalib.runs.results import Tables, calculation
from tbcalib.runs.run import Run
from tbcalib.text import listed

_OPTIONS_TEXTS = (
    *TEXTS,
    "name",
    "description",
    "value",
    "basis",
    "note",
    "intervention",
    "parameter",
    "currency",
    "prices_of",
)
TRIES = 5
"""Of reading a folder that another command keeps saving to."""


def _damaged(path: Path, why: str) -> InputError:
    return InputError(f"{path} {why}. Restore the run's folder from a copy, or fit again.")


def _read(path: Path) -> bytes | None:
    """None if there is no such file."""
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
    except OSError as error:
        remedy = "Give yourself permission to read it" if isinstance(error, PermissionError) else "Check its drive"
        raise InputError(f"{path} cannot be read: {error.strerror}. {remedy}, or close what has it open.") from None


def _parsed(name: str, content: bytes) -> pd.DataFrame:
    if name == PREDICTIONS:
        return from_file(content)
    if name.startswith("options_"):
        return from_csv(content, _OPTIONS_TEXTS).fillna(dict.fromkeys(_OPTIONS_TEXTS, ""))
    return from_csv(content)


def _with_all_groups(record: Record) -> Record:
    """Those that earlier releases did not write follow from the others. The next save writes them."""
    before = record.samples.held
    idata = xr.DataTree.from_dict(completed(record.problem, groups(before)) | {"/": xr.Dataset(attrs=before.attrs)})
    known = {f"{name}/{key}" for name, dataset in groups(before).items() for key in dataset}
    return replace(record, samples=Samples(idata), draws={**record.draws, **draws.hashes_of(idata, but=known)})


class Reader:
    """Of one folder, as it is at one time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.written = self._json_file(MANIFEST)
        """The manifest's bytes; None if there is none."""

    def _json_file(self, name: str) -> bytes | None:
        with suppress(OSError):
            RUN_JSON_BYTES.check((self.folder / name).stat().st_size, str(self.folder / name), "No run writes that.")
        return _read(self.folder / name)

    def _json(self, name: str, content: bytes | None) -> Any:
        if content is None:
            raise _damaged(self.folder / name, "is missing")
        try:
            return json.loads(content)
        except (ValueError, RecursionError) as error:
            raise _damaged(self.folder / name, f"is not valid JSON ({error})") from None

    def _vouched_for(self, name: str, key: str) -> Any:
        """Its hash is of the contents, so that a change of line endings in transit does not count."""
        data = self._json(name, self._json_file(name))
        if hash_of_data(data) != self._as_written["hashes"][key]:
            raise _damaged(self.folder / name, "was changed after the fit, or belongs to another run")
        return data

    @contextmanager
    def blaming_manifest(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, IndexError, RecursionError) as error:
            cause = " ".join(str(error).split())[:200]
            raise _damaged(
                self.folder / MANIFEST, f"is not a complete manifest ({type(error).__name__}: {cause})"
            ) from None

    @cached_property
    def _as_written(self) -> Json:
        if self.written is None:
            raise InputError(
                f"{self.folder} is not a run: it has no {MANIFEST}. Give the folder that `tbcalib fit` wrote."
            )
        manifest: Json = self._json(MANIFEST, self.written)
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{self.folder} has format {manifest['format_version']}, and this tbcalib reads up to "
                f"{FORMAT_VERSION}. Upgrade tbcalib."
            )
        return manifest

    @cached_property
    def _idata(self) -> Any:
        draws.require_hdf5()
        path = self.folder / POSTERIOR
        if (content := _read(path)) is None:
            raise _damaged(path, "is missing")
        try:
            idata = draws.from_netcdf(content)
            identity = group(idata, "posterior").attrs.get("run_id")
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise _damaged(path, f"cannot be read ({error})") from None
        if identity != self._as_written["id"]:
            raise _damaged(path, "does not belong with this run's manifest")
        return idata

    @cached_property
    def variables(self) -> dict[str, str]:
        """The hashes of those in its posterior's file."""
        return draws.hashes_of_all(self._idata)

    @cached_property
    def _stored(self) -> Stored:
        stored = Stored(
            manifest=self._as_written,
            model=self._vouched_for(MODEL, "model"),
            hash_draws=lambda: draws.hashes_of(self._idata),
            hash_file=lambda name: hash_of_bytes(_read(self.folder / name) or b""),
        )
        return migrated(stored)

    @property
    def format_version(self) -> int:
        return int(self._as_written["format_version"])

    @property
    def manifest(self) -> Json:
        """In today's format. One that is so already needs no other file."""
        return self._as_written if self.format_version == FORMAT_VERSION else self._stored.manifest

    def record(self) -> Record:
        manifest = self.manifest
        diagnostics = self._vouched_for(DIAGNOSTICS, "diagnostics")
        record = record_of(manifest, self._stored.model, diagnostics, self._idata, str(self.folder / MANIFEST))
        sampled = {record.problem.parameter_of[name].name for name in record.problem.uncertain}
        if not sampled <= set(group(self._idata, "posterior")):
            raise _damaged(self.folder / POSTERIOR, "does not belong with this run's manifest")
        if changed := draws.changed_variables(self.variables, record.draws):
            raise _damaged(self.folder / POSTERIOR, f"was changed after the fit, in {listed(changed)}")
        return record if JOINT in self._idata else _with_all_groups(record)

    def tables(self, names: Iterable[str]) -> Tables:
        """Those that are as the run wrote them."""
        intact = {}
        for name in names:
            content = _read(self.folder / TABLE_FILES[name])
            if content is not None and hash_of_bytes(content) == self.manifest["hashes"]["files"].get(
                TABLE_FILES[name]
            ):
                intact[name] = _parsed(name, content)
        return intact

    def results(self) -> dict[str, Tables]:
        """By key. One with rows in a table that was edited or removed is left out, to be computed again."""
        parts = self.manifest["results"]["parts"]
        intact = self.tables(name for name in TABLES if any(name in part["rows"] for part in parts))
        return {
            part["key"]: {
                name: intact[name].iloc[first:end].reset_index(drop=True) for name, (first, end) in part["rows"].items()
            }
            for part in parts
            if part["rows"].keys() <= intact.keys()
        }

    def is_current(self) -> bool:
        """Whether no save has begun since the manifest was read."""
        return not (self.folder / swap.JOURNAL).exists() and self._json_file(MANIFEST) == self.written


def _on_other_version(reader: Reader, record: Record) -> Iterator[Note]:
    folder = str(reader.folder)
    text = f"another version of tbcalib made the tables in {folder}. A new answer, or a save, is computed by this one."
    yield notice("other_version", folder, text)
    if reader.format_version < 3 and record.problem.future.name == FORECAST:
        text = "new answers use the corrected future, whose shocks cannot run away. They differ from the saved tables."
        yield notice("corrected_future", folder, text)


def _run_in(reader: Reader, cores: int, progress: Progress) -> Run:
    with reader.blaming_manifest():
        record = reader.record()
        if reader.manifest["results"]["calculation"] == calculation():
            run = Run.of(record, cores, progress, reader.results())
        else:
            as_saved = reader.tables(name for name in TABLES if not name.startswith(("options_", PREDICTIONS)))
            run = replace(Run.of(record, cores, progress), as_saved=as_saved)
            progress.say_once(*_on_other_version(reader, record))
    folder = reader.folder.resolve()
    variables = {folder: reader.variables}
    return replace(run, seen={(folder, record.identity): record.asked}, variables_seen=variables)


def load(folder: Path, cores: int, progress: Progress) -> Run:
    """It takes no lock, so that a folder that cannot be written opens too. If a save comes between, it reads again."""
    for tries_left in reversed(range(TRIES)):
        if restore(folder, progress):
            progress.say(f"A save to {folder} was cut short. The folder is again as it was before.")
        reader = Reader(folder)
        try:
            return _run_in(reader, cores, progress)
        except InputError:
            if reader.is_current() or not tries_left:
                raise
    raise AssertionError
