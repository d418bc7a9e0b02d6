"""A user's contact matrix, read by its labels, and how any matrix is made reciprocal."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from statistics import mode

import numpy as np

from tbcalib.arrays import Array
from tbcalib.data.captions import check_place
from tbcalib.data.groups import account_for_others, keep_everyone, labels_of
from tbcalib.data.numbers import readings
from tbcalib.data.place_rows import keep_place, sheets_for
from tbcalib.data.selection import Selection, Wanted
from tbcalib.data.sheets import Cell, Sheet, read_sheets
from tbcalib.data.tables import SURE, Table, as_text, find_tables, words
from tbcalib.data.vocabulary import ALL, REMARK, VALUE, age_band, role_of
from tbcalib.errors import InputError
from tbcalib.text import listed

WIDTH, UNLABELLED, MOST = 5, range(12, 22), 200
FORMAT = "Give a square table with a row and a column for each age group, labelled as 0-4, 5-9 and so on."
_LARGEST_FILE = 100_000
_OWN, _MET = r"participant|contactor|respondent|individual|ego|part", r"con?tact(ee|ed)?|alter|cnt"
Line = tuple[int, list[str]]


@dataclass(frozen=True)
class Contacts:
    """Between groups that begin at `ages`, or else five-year ones. The last is open. An entry is the contacts that
    one person of the row's age has with people of the column's; or, if it is `per_pair`, with one such person."""

    matrix: Array
    source: str
    per_pair: bool = False
    ages: tuple[int, ...] = ()

    def pair_rates(self, people: Array, groups: int) -> Array:
        """How often a given pair of people meet, relative to the average pair, between so many five-year groups.

        `people` are by five-year group, and even within each; the last reaches as far as any other groups do. What
        two of the matrix's groups report of each other is averaged, and holds for every pair of their members.
        """
        ages = self.ages or range(0, WIDTH * len(self.matrix), WIDTH)
        years = np.arange(WIDTH * max(len(people), groups, ages[-1] // WIDTH + 1))
        of_year = np.minimum(years // WIDTH, len(people) - 1)
        yearly = (people / np.bincount(of_year))[of_year]
        theirs = np.eye(len(ages))[np.searchsorted(ages, years, side="right") - 1] * yearly[:, None]
        shared = np.eye(groups)[np.minimum(years // WIDTH, groups - 1)].T @ theirs
        sizes, weights = shared.sum(axis=0), shared / shared.sum(axis=1, keepdims=True)
        rates = self.matrix if self.per_pair else self.matrix / sizes
        return np.asarray(weights @ (rates + rates.T) @ weights.T * sizes.sum() ** 2 / (2 * sizes @ rates @ sizes))


def _number(text: str) -> float | None:
    """No entry is in the thousands, so a comma inside a cell is a decimal one."""
    return readings(text).get("," if "," in text else ".")


def _whose(text: str) -> str:
    """Whose age a heading names, before any slash: "own" for the participant's, or "met". "Contacts" alone are the
    entries."""
    given = words(re.split(r"[/\\(]", text)[0]).split()
    name = " ".join(word for word in given if word not in ("age", "group", "groups", "of", "the", "s", "people"))
    name = name.removesuffix("s") if "age" in given or name != "contacts" else name
    return "own" if re.fullmatch(_OWN, name) else "met" if re.fullmatch(_MET, name) else ""


def _ordered(labels: Sequence[str], place: str) -> list[tuple[int, int]]:
    """Each group's first age and position, from the youngest. Totals are left out."""
    bands = {k: age_band(label) for k, label in enumerate(labels)}
    if unknown := [labels[k] for k, band in bands.items() if band is None or band[0] < ALL]:
        raise InputError(
            f"{place}: {listed(unknown)} is no age group. A spreadsheet may have made a date of it. {FORMAT}"
        )
    order = sorted((band[0], band[1] or 0, k) for k, band in bands.items() if band and band[0] != ALL)
    joined = (a[0] < b[0] and a[1] in (0, b[0], b[0] + 1) for a, b in pairwise(order))
    if len(order) < 2 or order[0][0] or not all(joined):
        raise InputError(f"{place}: the groups {listed(labels, most=22)} overlap or leave a gap, from 0 on. {FORMAT}")
    return [(first, k) for first, _, k in order]


def _by_labels(matrix: Array, rows: Sequence[str], columns: Sequence[str], place: str) -> tuple[Array, tuple[int, ...]]:
    down, across = (_ordered(labels or rows or columns, place) for labels in (rows, columns))
    ages, positions = tuple(age for age, _ in down), [k for _, k in down]
    one_sided = not (rows and columns) and (matrix.shape[0] != matrix.shape[1] or positions != sorted(positions))
    if one_sided or ages != tuple(age for age, _ in across):
        raise InputError(f"{place} does not have the same age groups in its rows and its columns. {FORMAT}")
    return matrix[np.ix_(positions, [k for _, k in across])], ages


def _are_labels(texts: Sequence[str]) -> bool:
    """Words; or first ages, or the numbers that a program gives to rows."""
    numbers = [x for text in texts if (x := _number(text)) is not None]
    return 2 * len(numbers) <= len(texts) or (len({*numbers} & {*range(120)}) == len(numbers) and min(numbers) < 2)


def _unless_placeholders(labels: Sequence[str]) -> Sequence[str]:
    numbers = [re.sub(r"(?i)^([a-z]|col(umn)?|var) ?|\.0$", "", label) for label in labels]
    return () if any(numbers == [str(k + first) for k in range(len(labels))] for first in (0, 1)) else labels


def _lines(sheet: Sheet) -> list[Line]:
    """With the rows' labels first, and no margins or remarks. A line with no tabs is split at its spaces."""
    lines = [(line, [*map(as_text, cells)]) for line, cells in sheet.rows if any(map(as_text, cells))]
    lines = [
        (line, cells[0].split() if sheet.delimiter == "\t" and len(cells) == 1 else cells) for line, cells in lines
    ]
    cells = [cell for _, row in lines if sum(map(bool, row)) > 2 for cell in enumerate(row) if cell[1]]
    columns = {k for k, _ in cells} - {k for k, text in cells if role_of(text) == REMARK} or {0}
    labels = Counter(k for k, text in cells if _number(text) is None and age_band(text))
    order = sorted(range(min(columns), max(columns) + 1), key=lambda k: labels[k] < 3)
    remarks = {k for k, _ in cells} - columns
    return [(line, [row[k] for k in order if k < len(row) and k not in remarks]) for line, row in lines]


def _body(lines: list[Line]) -> list[Line]:
    """Those that are mostly numbers."""
    return [(k, x) for k, x in lines if 2 * sum(_number(cell) is not None for cell in x) > max(2, sum(map(bool, x)))]


def _is_turned(corner: Sequence[str], above: Sequence[list[str]]) -> bool:
    """Whether its corner, the row above its header or its title says that the rows are of the people met."""
    titles = " ; ".join(text.lower() for cells in above for text in cells)
    clauses = [
        x.partition(axis) for x in re.split(r"[;,./|)]| (?:by|and|x|vs|versus) ", titles) for axis in ("row", "column")
    ]
    said = {(axis, _whose(re.sub(r"\b(in|are|is)\b|\W", " ", f"age {a} {b}"))) for a, axis, b in clauses}
    said |= {("row", _whose(text)) for text in corner} | {("column", _whose(x)) for row in above[-1:] for x in row[1:]}
    return bool(said & {("row", "met"), ("column", "own")})


def _square(lines: list[Line], place: str, wanted: Wanted | None) -> tuple[Array, tuple[int, ...]]:
    body = _body(lines)
    is_header = _are_labels([*filter(None, first := body[0][1])]) and (_number(first[0]) == 0 or not age_band(first[0]))
    body = body[1:] if is_header else body
    width, above = mode(len(cells) for _, cells in body), [cells for line, cells in lines if line < body[0][0]]
    start = int(_are_labels([cells[0] for _, cells in body[:width]]))
    header, size = above.pop() if above and sum(map(bool, above[-1])) >= width - start else [], width - start
    for (line, cells), k in product(body, range(start, max(len(cells) for _, cells in body))):
        cell = "".join(cells[k : k + 1])
        if cell if k >= width else _number(cell) is None:
            column = f"`{header[k - width]}`" if header and k < width else k + 1
            raise InputError(f'{place}, line {line}: column {column} is "{cell[:20]}". Give {size} numbers a row.')
    matrix = np.array([[_number(cell) for cell in cells[start:width]] for _, cells in body], dtype=float)
    if (
        len(matrix) == 3 * size
        and (matrix[size:-size] <= matrix[:size]).all()
        and (matrix[:size] <= matrix[-size:]).all()
    ):
        matrix = matrix[:size]  # The other two are the ends of each entry's range.
    rows, columns = map(_unless_placeholders, ([cells[0] for _, cells in body[: start * len(matrix)]], header[-size:]))
    ages: tuple[int, ...] = ()
    if rows or columns:
        matrix, ages = _by_labels(matrix, rows, columns, place)
    elif len(matrix) != size or size not in UNLABELLED:
        raise InputError(f"{place} has {len(matrix)} rows and {size} columns, and no ages as labels. {FORMAT}")
    elif np.allclose(matrix[:-1, -1], matrix[:-1, :-1].sum(axis=1), rtol=0.01):
        raise InputError(f"{place}: the last column is the total of the others. Label it `total`, or remove it.")
    check_place(place, (text for cells in above for text in cells), wanted)
    if (is_turned := _is_turned(header[:-size], above)) and wanted:
        wanted.say(f"{Path(place).name}: by its headings, the participants are in its columns.")
    return matrix.T if is_turned else matrix, ages


def _long(table: Table, wanted: Wanted | None) -> tuple[Array, tuple[int, ...]]:
    """A row for each pair of ages."""
    pair = [k for k, heading in enumerate(table.headings) if "age" in words(heading).split()]
    whose = [_whose(table.headings[k]) for k in pair]
    pair = pair[::-1] if whose[0] == "met" or whose[1] == "own" else pair
    selection = Selection(table, wanted, pair)
    named = [k for k, x in selection.unused.items() if re.fullmatch(r"(\w+ )*contacts( .*)?|contact rate", words(x))]
    values = named or selection.take(VALUE, most=1)
    if whose[0] == whose[1] or len(values) != 1:
        needs = "the columns `participant_age`, `contact_age` and `contacts`"
        raise InputError(f"{table.name} has {table.listed_headings}. For a row for each pair of ages, give {needs}.")
    selection.used |= set(values)
    selection.without_footnotes()
    keep_place(selection)
    keep_everyone(selection, labels_of(selection, ""))
    account_for_others(selection)
    cells: dict[tuple[str, ...], float | None] = {}
    for row in selection.rows:
        if cells.setdefault(tuple(map(row.text, pair)), value := row.number(values[0])) != value:
            raise row.error("these two ages already have another figure. Keep one of the rows.")
    rows, columns = (list(dict.fromkeys(key[k] for key in cells)) for k in (0, 1))
    for key in (key for key in product(rows, columns) if cells.get(key) is None):
        raise InputError(f"{table.name} has no figure for ages {key[0]} meeting {key[1]}. Give every pair.")
    return _by_labels(np.array([[cells[a, b] for b in columns] for a in rows]), rows, columns, table.name)


def long_tables(path: Path) -> list[Table]:
    def score(cells: list[Cell]) -> int:
        names = [words(as_text(cell)).split() for cell in cells]
        return SURE * (sum("age" in name for name in names) == 2 < sum(map(bool, names)) < 16)

    return find_tables(path, score)


def read_contacts(path: str | Path, wanted: Wanted | None = None) -> Contacts:
    """A symmetric matrix is taken to be per pair of people: one per person is never quite symmetric."""
    path = Path(path)
    found: dict[str, list[Line] | Table] = {table.sheet: table for table in long_tables(path)}
    grids = [] if found else [(sheet.name, _lines(sheet)) for sheet in read_sheets(path)]
    found |= {name: lines for name, lines in sorted(grids, key=lambda x: len(_body(x[1]))) if len(_body(lines)) > 1}
    if not found:
        raise InputError(f"{path} holds no contact matrix. {FORMAT}")
    name = next(iter(found)) if len(found) == 1 else sheets_for(path, list(found), "contacts", wanted)[0]
    sheet = f', sheet "{name}"' * bool(name)
    table = found[name]
    check_place(str(path), [name], wanted)
    matrix, ages = _long(table, wanted) if isinstance(table, Table) else _square(table, f"{path}{sheet}", wanted)
    if not (np.isfinite(matrix).all() and (matrix >= 0).all() and (matrix + matrix.T).any(axis=0).all()):
        raise InputError(f"{path} has a negative entry, or an age group with no contacts. Give contacts of 0 or more.")
    if matrix.max() > MOST:
        raise InputError(f"{path} has an entry of {matrix.max():,.0f}. Give the contacts of one person, not of all.")
    return Contacts(matrix, path.name + sheet, bool(np.allclose(matrix, matrix.T, rtol=1e-3)), ages)


def matrices_among(paths: Iterable[Path]) -> list[Path]:
    def is_matrix(path: Path) -> bool:
        try:
            return path.stat().st_size < _LARGEST_FILE and bool(read_contacts(path))
        except InputError:
            return False

    return list(filter(is_matrix, paths))
