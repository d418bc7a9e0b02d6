"""Pick one place's rows, whatever the columns of places are called."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path, PurePath

from tbcalib.data.countries import find_country, name_key, subdivisions
from tbcalib.data.headers import place_in
from tbcalib.data.numbers import MISSING
from tbcalib.data.recent import holding_tables
from tbcalib.data.selection import Selection, Wanted
from tbcalib.data.tables import Table, plain_name, words
from tbcalib.data.vocabulary import ANY, COUNTRY, REMARK, TOTAL, level_of, role_of
from tbcalib.errors import InputError
from tbcalib.text import listed

_WHOLE = re.compile(rf"{TOTAL}|all .*|national( total)?|nationwide|whole country")
_WIDER = re.compile(
    r"world|global|(afr|amr|emr|eur|sear?|wpr)o?|.*\b(income|africa|african|americas?|asia|europe|european|pacific"
    r"|mediterranean|oceania|caribbean|middle east)\b.*"
)
_OPAQUE = re.compile(r"[\d.]+|(?=.+[A-Z])(?=.*[a-z])[A-Za-z][A-Za-z0-9]{10}")
"""A number, or one of DHIS2's identifiers."""
_HERE, _ELSEWHERE, _UNKNOWN, _TOTAL, _EMPTY = range(5)
SAMPLE = 2000


@holding_tables(1024)
def sample_of(table: Table, column: int) -> list[str]:
    """A column's distinct cells; in a long table, from rows spread over it. Namibia's code is not missing."""
    texts = dict.fromkeys(row.text(column) for row in table.rows[:: 1 + len(table.rows) // SAMPLE])
    return [text for text in texts if text.lower() not in MISSING or (text == "NA" and len(texts) == 1)]


def is_opaque(text: str) -> bool:
    return bool(_OPAQUE.fullmatch(text))


def _is_country(text: str) -> bool:
    """Short words are often codes by chance, but not in capitals."""
    return (len(text) > 3 or text.isupper()) and find_country(text) is not None


def names_place(text: str) -> bool:
    """A country, or one of any country's states, provinces and counties."""
    return _is_country(text) or (len(text) > 4 and name_key(text) in subdivisions())


def _mostly(texts: list[str], test: Iterable[bool]) -> bool:
    return 2 * sum(test) > len(texts)


@holding_tables(64)
def _levels(table: Table, used: frozenset[int]) -> dict[int, int]:
    """The columns of places, known by their headings or else by their cells."""
    found = {}
    for k, heading in enumerate(table.headings):
        level = COUNTRY if table.names[k] in ("iso3", "iso2", "country") else level_of(heading)
        if k in used or (level is None and role_of(heading) == REMARK):
            continue
        texts = [text for text in sample_of(table, k) if not _WHOLE.fullmatch(words(text))]
        names = [text for text in texts if len(text) > 2 and not is_opaque(text)]
        if level in (None, ANY) and _mostly(texts, map(_is_country, names if len(texts) == 1 else texts)):
            found[k] = COUNTRY
        elif level is not None:
            found[k] = level
        elif names and _mostly(texts, map(names_place, names)):
            found[k] = ANY
    return found


def names_countries(table: Table) -> bool:
    """In a column, in its headings, or as its sheet's name."""
    cells = (cell for k in _levels(table, frozenset()) for cell in sample_of(table, k))
    return any(map(_is_country, (table.sheet, *map(place_in, table.headings), *cells)))


def _place_columns(selection: Selection) -> dict[int, int]:
    """With each one's level. Identifiers tell nothing beside names, or if they are all the same and could be
    the place's own."""
    table, wanted = selection.table, selection.wanted
    found = dict(_levels(table, frozenset(selection.used)))
    for k in selection.others if wanted else ():
        if k not in found and role_of(table.headings[k]) != REMARK:
            names = (text for text in sample_of(table, k) if len(text) > 3 and not is_opaque(text))
            found |= {k: ANY} if wanted and any(map(wanted.is_here, names)) else {}
    selection.used |= set(found)
    named = {k: level for k, level in found.items() if not all(map(is_opaque, sample_of(table, k)))}
    codes = [k for k in named if named[k] != COUNTRY and re.search(r"(code|id)$", table.names[k])]
    named = {k: level for k, level in named.items() if k not in codes or len(codes) == len(named)}
    parts = [k for k, level in found.items() if wanted and wanted.country and 1 < level < ANY]
    return named or {k: level for k, level in found.items() if len(sample_of(table, k)) > 1 or k in parts}


def _verdict(cells: Mapping[int, str], levels: Mapping[int, int], wanted: Wanted) -> tuple[int, int]:
    """Where a row is, and the column that shows it."""
    national = {k: text for k, text in cells.items() if levels[k] == COUNTRY and text}
    national = {k: text for k, text in national.items() if text != "NA" or len(national) == 1}
    local = {k: text for k, text in cells.items() if levels[k] != COUNTRY and text}
    here = [k for k, text in (national | local).items() if wanted.is_here(text)]
    abroad = [k for k, text in national.items() if k not in here and find_country(text)]
    if abroad and (wanted.country or not here):
        return _ELSEWHERE, abroad[0]
    finest = max((levels[k] for k in here), default=COUNTRY)
    for k, text in (local if here else national | local).items():
        if k in here or levels[k] < finest or _WHOLE.fullmatch(words(text)):
            continue
        wider = _WIDER.fullmatch(words(text)) and not find_country(text)
        if not (wider and (here or k in local)):
            return _ELSEWHERE if wider or _is_country(text) else _UNKNOWN, k
    return (_HERE, here[0]) if here else (_TOTAL if national or local else _EMPTY, next(iter(cells)))


def keep_place(selection: Selection, *, required: bool = True) -> None:
    """Rows of totals are the wanted country's if no row names it, or any other country."""
    levels, table, wanted = _place_columns(selection), selection.table, selection.wanted
    if not (levels and wanted and selection.rows):
        return
    judge = cache(lambda texts: _verdict(dict(zip(levels, texts, strict=True)), levels, wanted))
    verdicts = {row: judge(tuple(map(row.text, levels))) for row in selection.rows}
    totals = (row for row, (kind, _) in verdicts.items() if kind == _EMPTY and "total" in map(plain_name, row.cells))
    verdicts |= {row: (_TOTAL, verdicts[row][1]) for row in totals}
    kinds = {kind for kind, _ in verdicts.values()}
    for row, (kind, k) in verdicts.items() if kinds - {_EMPTY, _TOTAL} or COUNTRY in levels.values() else ():
        if kind == _EMPTY and (COUNTRY in levels.values() or _HERE in kinds or _ELSEWHERE in kinds):
            raise row.error(f"`{table.heading(k)}` is empty. Fill it in every row, or remove the column.")
    alone = not kinds & {_HERE, _ELSEWHERE} and (wanted.country is not None or _UNKNOWN not in kinds)
    taken = {_TOTAL, _EMPTY} if alone else {_HERE}
    if required and not kinds & taken:
        row, (_, k) = next(iter(verdicts.items()))
        raise InputError(
            f"{table.name} has no rows for the place being fitted, {wanted.place.name}. Its column "
            f"`{table.heading(k)}` has {listed(row.text(k) for row in verdicts)}. Give the figures of "
            "the whole place, under that name."
        )
    unknown = [(row, k) for row, (kind, k) in verdicts.items() if kind == _UNKNOWN]
    selection.keep(lambda row: verdicts[row][0] in (*taken, _UNKNOWN), "of other places")
    if unknown:
        columns, names = listed((table.heading(k) for _, k in unknown), "`"), listed(r.text(k) for r, k in unknown)
        why = f"{columns} has {names}, not known as a name of {wanted.place.name}"
        selection.keep(lambda row: verdicts[row][0] in taken, why)


def sheets_for(path: Path, names: Sequence[str], what: str, wanted: Wanted | None) -> list[str]:
    """Of several sheets, the one that is named after the place; or the UN's estimates and their projection."""
    here = [name for name in names if wanted and wanted.is_here(PurePath(name).stem if ".csv" in name else name)]
    of_un = [name for name in names if words(name) in ("estimates", "medium variant")]
    if len(here) != 1 and len(of_un) != 2:
        place = wanted.place.name if wanted else "the place"
        raise InputError(
            f"{path} has {what} on the sheets {listed(names, most=12)}, and not on one named {place}. Give that name "
            "to the one to be used, or put them all in one table."
        )
    return here if len(here) == 1 else of_un


def tables_for_place(tables: Sequence[Table], what: str, wanted: Wanted | None) -> Sequence[Table]:
    """Among a workbook's sheets the place decides: by its rows, or else by their names."""

    def has_place(table: Table) -> bool:
        keep_place(selection := Selection(table, wanted and Wanted(wanted.place)), required=False)
        return bool(selection.rows)

    names = [table.sheet for table in tables]
    if len(holding := tables if len(tables) == 1 else list(filter(has_place, tables))) == 1:
        return holding
    return [tables[names.index(name)] for name in sheets_for(tables[0].path, names, what, wanted)]
