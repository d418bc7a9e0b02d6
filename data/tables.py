"""A table with named columns, found under any title rows, whose cells know their line."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from tbcalib.data.errors import DataError
from tbcalib.data.numbers import MISSING, decimal_marks, readings
from tbcalib.data.sheets import Cell, Sheet, read_sheets, trimmed

TITLE_ROWS = 50
_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xlsm", ".xls", ".csv.gz", ".rda")


def plain_name(cell: Cell) -> str:
    """A name in lower case, with underscores between its words."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", str(trimmed(cell))).rstrip(".").lower())


class Table:
    def __init__(self, path: Path, sheet: Sheet, header: list[Cell]) -> None:
        self.path, self._sheet = path, sheet
        self.name = f'{path}, sheet "{sheet.name}"' if sheet.name else str(path)
        self.is_text = bool(sheet.delimiter)
        self.names = [plain_name(cell) for cell in header]
        self.columns = {name: k for k, name in enumerate(self.names) if name}
        self._width = max(self.columns.values()) + 1
        self.rows = [Row(self, line, cells) for line, cells in sheet.rows if self._holds_data(cells, header)]
        for row in self.rows:
            if any(trimmed(cell) != "" for cell in row.cells[len(header) if sheet.delimiter else self._width :]):
                raise row.error(
                    "the row has more cells than the header. Put quotation marks around a cell that contains "
                    "the separator, and give every column a name."
                )

    @staticmethod
    def _holds_data(cells: list[Cell], header: list[Cell]) -> bool:
        first = next((cell for cell in map(trimmed, cells) if cell != ""), "#")
        return cells != header and not str(first).startswith("#")

    def __iter__(self) -> Iterator["Row"]:
        return iter(self.rows)

    def index(self, column: str) -> int | None:
        if column in self._repeated:
            raise DataError(f"{self.name} has two columns called `{column}`. Remove or rename one.")
        return self.columns.get(column)

    @cached_property
    def _repeated(self) -> set[str]:
        return {name for k, name in enumerate(self.names) if self.columns.get(name, k) != k}

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that the table's own numbers prove. Without proof, commas between cells imply a point."""
        marks = decimal_marks({cell.strip() for row in self.rows for cell in row.cells if isinstance(cell, str)})
        if not marks and self._sheet.delimiter == ",":
            return "."
        return marks.pop() if len(marks) == 1 else None

    def require(self, *columns: str | tuple[str, ...]) -> None:
        """Each is a column, or several of which one will do."""
        for wanted in columns:
            names = (wanted,) if isinstance(wanted, str) else wanted
            if not set(names) & set(self.columns):
                raise DataError(f"{self.name} lacks the column `{'` or `'.join(names)}`. Use the file as downloaded.")

    def require_full_rows(self) -> None:
        """For files that programs write, where a short row means that the file was cut off."""
        if self._sheet.delimiter and self.rows and len(self.rows[-1].cells) < self._width:
            full = sum(len(row.cells) >= self._width for row in self.rows)
            if full == len(self.rows) - 1 and len(self.rows[-1].cells) > 1:
                raise self.rows[-1].error("the file ends in the middle of a row. Download or copy it again.")


@dataclass(frozen=True)
class Row:
    table: Table
    line: int
    cells: list[Cell]

    @property
    def place(self) -> str:
        return f"{self.table.name}, line {self.line}"

    def error(self, message: str) -> DataError:
        return DataError(f"{self.place}: {message}")

    def cell(self, column: str) -> Cell:
        """The cell, which is empty where the table or the row lacks the column."""
        k = self.table.index(column)
        return trimmed(self.cells[k]) if k is not None and k < len(self.cells) else ""

    def text(self, column: str) -> str:
        cell = self.cell(column)
        return cell if isinstance(cell, str) else f"{cell:.15g}"

    def number(self, column: str, *, percent: bool = False) -> float | None:
        """The cell's number, or None if it is missing. With `percent`, "29%" is read as 0.29."""
        cell = self.cell(column)
        if not isinstance(cell, str):
            return cell
        if cell.lower() in MISSING:
            return None
        scale = 100 if percent and cell.endswith("%") else 1
        meanings = readings(cell[:-1].strip() if scale == 100 else cell)
        values = set(meanings.values())
        if not values or not all(map(math.isfinite, values)):
            raise self.error(f'`{column}` is "{cell[:40]}", which is not a number. Write digits only, such as 9.6.')
        if len(values) == 1:
            return values.pop() / scale
        if self.table.decimal_mark is None:
            raise self.error(
                f'`{column}` is "{cell}", which could be {min(values):g} or {max(values):g}. '
                "Write it without a thousands separator, or with one more decimal."
            )
        return meanings[self.table.decimal_mark] / scale

    def year(self, column: str = "year") -> int:
        text = self.text(column)
        meanings = readings(text).values()
        years = [int(value) for value in meanings if 1800 <= value <= 2200 and value == int(value)]
        if not years:
            raise self.error(f'`{column}` is "{text[:40]}". Write a calendar year with four digits, such as 2018.')
        return years[0]


def _unreadable(path: Path, error: OSError) -> DataError:
    return DataError(f"{path} cannot be read: {error.strerror}. Check the path given to --data.")


def files_in(given: Path) -> list[Path]:
    """A file itself, or those in a folder that could be tables. Subfolders are not searched."""
    try:
        if not given.is_dir():
            return [given]
        named = (path for path in sorted(given.iterdir()) if path.name.lower().endswith(_SUFFIXES))
        return [path for path in named if path.name[0] not in ".~" and path.is_file()]
    except OSError as error:
        raise _unreadable(given, error) from None


def stamp(path: Path) -> tuple[int, ...]:
    """Changes whenever the file does."""
    try:
        status = path.stat()
    except OSError as error:
        raise _unreadable(path, error) from None
    return status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size


def find_tables(path: Path, is_header: Callable[[set[str]], bool]) -> list[Table]:
    """The tables in a file whose header passes the test: at most one in a text file, one a sheet in a workbook."""
    tables = []
    for sheet in read_sheets(path):
        for _, cells in islice(sheet.rows, TITLE_ROWS):
            if is_header({plain_name(cell) for cell in cells}):
                tables.append(Table(path, sheet, cells))
                break
        if tables and sheet.delimiter:
            break
    return tables
