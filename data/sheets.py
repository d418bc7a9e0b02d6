"""Rows of cells from a text file, a workbook, R data or a zip of text files, however it was saved."""

import bz2
import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tbcalib.errors import InputError
from tbcalib.limits import CELLS, UNPACKED_BYTES
from tbcalib.text import decoded

_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}

Cell = str | float
"""Text, or a number that a workbook stores as one."""


@dataclass(frozen=True)
class Sheet:
    """One way to read a file: a worksheet, or a text split at one delimiter. Rows come with their line."""

    name: str
    delimiter: str
    rows: Iterable[tuple[int, list[Cell]]]
    size: int = 0
    """Of a text."""


def _read(path: Path) -> bytes:
    """Unpacked, if it is packed alone."""
    remedy = "Check that it is the right file, or keep only the rows that you need."
    try:
        UNPACKED_BYTES.check(path.stat().st_size, str(path), remedy)
        with path.open("rb") as file:
            opener = next((opener for mark, opener in _PACKINGS.items() if file.peek().startswith(mark)), None)
            raw = bytes((opener(file) if opener else file).read(UNPACKED_BYTES.most + 1))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"{path} cannot be read: {cause}. Check the path.") from None
        raise InputError(f"{path} cannot be unpacked ({error}). Download or copy it again.") from None
    if len(raw) > UNPACKED_BYTES.most:
        raise InputError(f"{path} unpacks to over {UNPACKED_BYTES.most // 10**6} MB. {remedy}")
    return raw


def trimmed(cell: Cell) -> Cell:
    return cell.strip().strip("\ufeff\u200b\x1a\0").strip() if isinstance(cell, str) else cell


@dataclass(frozen=True)
class _TextRows:
    text: str
    delimiter: str
    path: Path

    def __iter__(self) -> Iterator[tuple[int, list[Cell]]]:
        lines = (match[0] for match in re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", self.text))
        reader, line = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True), 1
        try:
            for row in reader:
                yield line, list(row)
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.path}, line {line}: {error}. Look for an unclosed quotation mark.") from None


def _workbook_cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)


def _rows_in_use(sheet: Any, path: Path) -> list[tuple[int, list[Cell]]]:
    """openpyxl's own rows reach to the last cell that has a format, which may be the 16,384th."""
    from openpyxl.worksheet._reader import WorkSheetParser

    book, rows, size = sheet.parent, [], 0
    options = {"data_only": True, "epoch": book.epoch, "date_formats": book._date_formats}
    with sheet._get_source() as source:
        for line, cells in WorkSheetParser(source, sheet._shared_strings, **options).parse():
            used = {cell["column"]: value for cell in cells if trimmed(value := _workbook_cell(cell["value"])) != ""}
            if (size := size + max(used, default=0)) > CELLS.most:
                raise InputError(f"{path} has over {CELLS.most:,} cells. Delete any stray ones far to the right.")
            if used:
                rows.append((line, [used.get(k, "") for k in range(1, max(used) + 1)]))
    return rows


def _worksheets(raw: bytes, path: Path) -> list[Sheet]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        return [Sheet(sheet.title, "", _rows_in_use(sheet, path)) for sheet in book.worksheets]


def _texts(text: str, path: Path, name: str = "") -> list[Sheet]:
    return [Sheet(name, delimiter, _TextRows(text, delimiter, path), len(text)) for delimiter in ",;\t|"]


def _archived(raw: bytes, path: Path) -> list[Sheet]:
    """A workbook's sheets, or the CSV files in a download."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        UNPACKED_BYTES.check(sum(item.file_size for item in archive.infolist()), str(path), "Keep fewer rows.")
        names = [name for name in archive.namelist() if name.lower().endswith(".csv") and "__MACOSX" not in name]
        texts = [sheet for name in names for sheet in _texts(decoded(archive.read(name), path), path, name)]
        return texts or _worksheets(raw, path)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged or foreign archive.
        raise InputError(
            f"{path} cannot be read as an .xlsx workbook ({error}). Save it again as CSV or .xlsx."
        ) from None


def _data_frames(raw: bytes, path: Path) -> list[Sheet]:
    """The tables that R saved. The file is parsed as data, and nothing in it is run."""
    import pandas as pd
    import rdata

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            objects = rdata.conversion.convert(rdata.parser.parse_data(raw, extension=".rda"))
        frames = {str(name): frame for name, frame in objects.items() if isinstance(frame, pd.DataFrame)}
    except Exception as error:  # rdata raises many kinds on a damaged file.
        raise InputError(f"{path} cannot be read as R data ({error}). Download it again, or save it as CSV.") from None
    sheets = []
    for name, frame in frames.items():
        rows = [frame.columns, *frame.astype(object).where(frame.notna(), None).itertuples(index=False)]
        sheets.append(Sheet(name, "", list(enumerate(([*map(_workbook_cell, row)] for row in rows), start=1))))
    return sheets


def read_sheets(path: Path) -> list[Sheet]:
    raw = _read(path)
    if raw.startswith(b"PK\x03\x04"):
        return _archived(raw, path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls workbook, or has a password. Save it as .xlsx or CSV.")
    if re.match(rb"RD[XAB][23]\n", raw):
        return _data_frames(raw, path)
    text = decoded(raw, path)
    if text.isspace() or not text:
        raise InputError(f"{path} is empty. Check that it was saved or downloaded in full.")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise InputError(f"{path} is a web page, not a table. Download the CSV file again.")
    return _texts(text, path)
