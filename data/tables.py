"""A table with named columns, found under any title rows, whose cells know their line."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path

from tbcalib.data.numbers import MISSING, decimal_marks, readings
from tbcalib.data.sheets import Cell, Sheet, read_sheets, trimmed
from tbcalib.errors import InputError
from tbcalib.limits import TABLE_BYTES
from tbcalib.text import listed

TITLE_ROWS, SURE, MOST_OF_A_PLACE = 50, 4, 200_000
_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xlsm", ".xls", ".csv.gz", ".rda")

Column = str | int
"""A name; or a position, where names are repeated or missing."""


@lru_cache(maxsize=8192, typed=True)
def plain_name(cell: Cell) -> str:
    """A name in lower case, with underscores between its words."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", str(trimmed(cell))).rstrip(".").lower())


def plain_names(cells: list[Cell]) -> list[str]:
    return list(map(plain_name, cells))


def as_text(cell: Cell) -> str:
    return str(trimmed(cell)) if isinstance(cell, str) else f"{cell:.15g}"


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """In lower case, without accents or punctuation, and with "100 000" as one word."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()
    plain = re.sub(r"(?<=\d)[ ,.'_](?=000(?!\d)|00,000)", "", plain).replace("%", " percent ").replace("+", " plus ")
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"/(?= ?1)", " per ", plain)))


class Table:
    """`headings` are as written, `names` as `plain_name` or the reader gives them. `above` are the title rows."""

    def __init__(self, path: Path, sheet: Sheet, top: Sequence[tuple[int, list[Cell]]], names: list[str]) -> None:
        """`top` are the rows down to the header."""
        self.path, self._sheet, self.names, (self._line, self._header) = path, sheet, names, top[-1]
        *above, self.headings = ([*map(as_text, cells)] for _, cells in top)
        self.above, self.sheet, self._top = list(filter(any, above)), sheet.name, top
        self.name = f'{path}, sheet "{sheet.name}"' if sheet.name else str(path)
        self.is_text = bool(sheet.delimiter)
        self.columns = {name: k for k, name in enumerate(self.names) if name}
        self._width = max(self.columns.values()) + 1
        self._texts: dict[int, set[str]] = {}

    @cached_property
    def rows(self) -> list["Row"]:
        TABLE_BYTES.check(self._sheet.size, self.name, "Keep only the rows that you need.")
        below = ((line, cells) for line, cells in self._sheet.rows if line > self._line)
        rows = [Row(self, line, cells) for line, cells in below if self._holds_data(cells, self._header)]
        for row in rows:
            if any(map(as_text, row.cells[len(self._header) if self._sheet.delimiter else self._width :])):
                raise row.error(
                    "the row has more cells than the header. Put quotation marks around a cell that contains "
                    "the separator, and give every column a name."
                )
        return rows

    def narrowed(self, names: set[str | None]) -> "Table":
        """A table of the whole world that is too large to read, with only the rows that have one of these cells."""
        if self._sheet.size <= TABLE_BYTES.most:
            return self
        rows = list(islice((row for row in self._sheet.rows if not names.isdisjoint(row[1])), MOST_OF_A_PLACE))
        if not 0 < len(rows) < MOST_OF_A_PLACE:
            return self
        return Table(self.path, replace(self._sheet, rows=rows, size=0), self._top, self.names)

    def texts(self, column: int) -> set[str]:
        """A column's distinct cells. No row is kept, so the table may be of any size."""
        if column not in self._texts:
            below = (cells for line, cells in self._sheet.rows if line > self._line)
            self._texts[column] = set(map(as_text, {cells[column] for cells in below if cells[column:]}))
        return self._texts[column]

    @staticmethod
    def _holds_data(cells: list[Cell], header: list[Cell]) -> bool:
        first = next((cell for cell in map(trimmed, cells) if cell != ""), "#")
        return cells != header and not str(first).startswith("#")

    def __iter__(self) -> Iterator["Row"]:
        return iter(self.rows)

    def heading(self, column: Column) -> str:
        k = column if isinstance(column, int) else self.columns.get(column)
        return str(column) if k is None else self.headings[k] or f"column {k + 1}"

    @property
    def listed_headings(self) -> str:
        return listed(filter(None, self.headings), "`", 20)

    @property
    def title(self) -> str:
        return " ".join(cell for row in self.above for cell in row if cell)

    def index(self, column: Column) -> int | None:
        if isinstance(column, int):
            return column
        if column in self._repeated:
            raise InputError(f"{self.name} has two columns called `{column}`. Remove or rename one.")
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
                raise InputError(
                    f"{self.name} lacks the column `{'` or `'.join(names)}`. Add it, or get the whole file from its "
                    f"publisher. It has {self.listed_headings}."
                )

    def require_full_rows(self) -> None:
        """For files that programs write, where a short row means that the file was cut off."""
        if self._sheet.delimiter and self.rows and len(self.rows[-1].cells) < self._width:
            full = sum(len(row.cells) >= self._width for row in self.rows)
            if full == len(self.rows) - 1 and len(self.rows[-1].cells) > 1:
                raise self.rows[-1].error("the file ends in the middle of a row. Download or copy it again.")


@dataclass(frozen=True, eq=False)
class Row:
    table: Table
    line: int
    cells: list[Cell]

    @property
    def place(self) -> str:
        return f"{self.table.name}, line {self.line}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def cell(self, column: Column) -> Cell:
        """The cell, which is empty where the table or the row lacks the column."""
        k = self.table.index(column)
        return trimmed(self.cells[k]) if k is not None and k < len(self.cells) else ""

    def text(self, column: Column) -> str:
        cell = self.cell(column)
        return cell if isinstance(cell, str) else as_text(cell)

    def number(self, column: Column, *, percent: bool = False, whole: bool = False) -> float | None:
        """The cell's number, or None if it is missing. With `percent`, "29%" is read as 0.29. Where nothing shows the
        decimal mark, only one reading of "7.478" is `whole`, as a number of people is."""
        return self.parsed(self.cell(column), column, percent=percent, whole=whole)

    def parsed(self, cell: Cell, column: Column, *, percent: bool = False, whole: bool = False) -> float | None:
        """The same, of a part of the column's cell."""
        if not isinstance(cell, str):
            return cell
        if cell.lower() in MISSING:
            return None
        name = column if isinstance(column, str) else self.table.heading(column)
        scale = 100 if percent and cell.endswith("%") else 1
        meanings = readings(cell[:-1].strip() if scale == 100 else cell)
        values = set(meanings.values())
        if not values or not all(map(math.isfinite, values)):
            raise self.error(f'`{name}` is "{cell[:40]}", which is not a number. Write digits only, such as 9.6.')
        if len(values) == 1:
            return values.pop() / scale
        if self.table.decimal_mark is None:
            if whole and any(x % 1 for row in self.table for x in readings(row.text(column)).values()):
                return max(values)
            raise self.error(
                f'`{name}` is "{cell}", which could be {min(values):g} or {max(values):g}. '
                "Write it without a thousands separator, or with one more decimal."
            )
        return meanings[self.table.decimal_mark] / scale

    def year(self, column: Column = "year") -> int:
        text = self.text(column)
        meanings = readings(text).values()
        years = [int(value) for value in meanings if 1800 <= value <= 2200 and value == int(value)]
        if not years:
            name = column if isinstance(column, str) else self.table.heading(column)
            raise self.error(
                f'`{name}` is "{text[:40]}". Write a whole calendar year with four digits, and remove any other.'
            )
        return years[0]


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be read: {error.strerror}. Check the path given to --data.")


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


def find_tables(
    path: Path,
    score: Callable[[list[Cell]], int],
    named: Callable[[list[Cell]], list[str]] = plain_names,
    joined: Callable[[list[Cell], list[Cell]], list[list[Cell]]] = lambda upper, lower: [],
) -> list[Table]:
    """The table in a text file, or those in a workbook's sheets. A header is the row with the best `score` above the
    figures. One that scores under `SURE` may be a title, so that figures below it do not end the search.

    Two rows may be `joined` to a header, which may keep a title above it.
    """
    found: dict[str, tuple[int, Table]] = {}
    for sheet in read_sheets(path):
        top, best = list(islice(sheet.rows, TITLE_ROWS)), 0
        for k, (line, cells) in enumerate(top):
            if best >= SURE and any(readings(as_text(cell)) for cell in cells):
                break
            best = max(best, points := score(cells))
            if points > found.get(sheet.name, [0])[0]:
                found[sheet.name] = points, Table(path, sheet, top[: k + 1], named(cells))
            both = joined(top[k - 1][1], cells) if k and score(top[k - 1][1]) else []
            if both and (points := score(both[-1])) >= found[sheet.name][0]:
                rows = [*top[: k - 1], *((line, row) for row in both)]
                found[sheet.name] = points, Table(path, sheet, rows, named(both[-1]))
    return [table for _, table in found.values()]


def columns_found(path: Path) -> str:
    """A sentence on a table that is not known. Its header is taken to be the first of its widest rows."""
    rows = (cells for sheet in read_sheets(path) for _, cells in islice(sheet.rows, TITLE_ROWS))
    widest = max((list(filter(None, map(as_text, cells))) for cells in rows), key=len, default=[])
    return f"Its columns seem to be {listed(widest, '`', 20)}." if widest else "It has no cells."
