"""A run as the bytes of its files."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

from tbcalib.hashes import hash_of_bytes, hash_of_data
from tbcalib.models import serial
from tbcalib.runs.csv_files import to_csv
from tbcalib.runs.draws import check_unchanged, to_netcdf
from tbcalib.runs.folder import DIAGNOSTICS, MANIFEST, MODEL, POSTERIOR, TABLE_FILES
from tbcalib.runs.manifest import asked_in, to_manifest
from tbcalib.runs.migrations import Json
from tbcalib.runs.predictions import PREDICTIONS, to_file
from tbcalib.runs.record import Asked
from tbcalib.runs.results import Tables, calculation, joined
from tbcalib.runs.run import Run

Contents = dict[str, bytes]
"""By the file's name."""


def _json(data: Any, indent: int | None = 1) -> bytes:
    return json.dumps(data, indent=indent, allow_nan=False).encode() + b"\n"


def _at_hand(run: Run) -> dict[str, Tables]:
    """By key, the results that are computed. A file is written only with all its parts."""
    stored = run.results.stored
    groups = [[run.results.key(result) for result in group] for group in run.groups]
    return {key: stored[key] for keys in groups if all(key in stored for key in keys) for key in keys}


def _places(results: Mapping[str, Tables]) -> list[Json]:
    """For each result, the first of its rows in each table, and the first beyond."""
    rows = Counter[str]()
    parts = []
    for key, tables in results.items():
        parts.append({"key": key, "rows": {name: [rows[name], rows[name] + len(x)] for name, x in tables.items()}})
        rows.update({name: len(table) for name, table in tables.items()})
    return parts


def posterior_file(run: Run) -> bytes:
    check_unchanged(run.record)
    return to_netcdf(run.record.samples.held)


def run_in(contents: Contents) -> tuple[str, Asked]:
    """Its identity, and what was asked of it."""
    manifest = json.loads(contents[MANIFEST])
    return manifest["id"], asked_in(manifest)


def contents_of(run: Run, posterior: bytes, pages: Contents) -> Contents:
    """With the results that are at hand: it computes none."""
    record = run.record
    results = _at_hand(run)
    model = serial.to_dict(record.problem.system)
    diagnostics = record.diagnostics.to_dict()
    tables = {
        TABLE_FILES[name]: to_file(x, record) if name == PREDICTIONS else to_csv(x, record.diagnostics.warning)
        for name, x in joined(results.values()).items()
    }
    contents = {POSTERIOR: posterior, MODEL: _json(model, None), DIAGNOSTICS: _json(diagnostics), **tables, **pages}
    hashes = {
        "model": hash_of_data(model),
        "diagnostics": hash_of_data(diagnostics),
        "files": {name: hash_of_bytes(content) for name, content in sorted(contents.items())},
    }
    manifest = to_manifest(record, hashes, {"calculation": calculation(), "parts": _places(results)})
    return contents | {MANIFEST: _json(manifest)}
