"""Which row of a sheet is its header, and what each heading says of the figures under it."""

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate, zip_longest
from pathlib import Path
from typing import NamedTuple

from tbcalib.data import vocabulary as known
from tbcalib.data.dates import is_period, split_part
from tbcalib.data.numbers import is_figure, readings
from tbcalib.data.recent import holding_tables
from tbcalib.data.sheets import Cell
from tbcalib.data.tables import Table, as_text, files_in, find_tables, stamp, words
from tbcalib.data.vocabulary import AGE, MONTH, PLACE, TIMES, TITLE, VALUE, part_named, role_of


class Heading(NamedTuple):
    """What a heading says of the figures under it. `when` is a part of a year, and `rest` all that is left."""

    rest: str
    year: str = ""
    when: str = ""
    part: str = ""
    age: str = ""


@lru_cache(maxsize=8192)
def parse_heading(text: str) -> Heading:
    """A star marks a year that a footnote qualifies, so such a year is not understood."""
    if role_of(text) not in ("", known.CODE) or "*" in text:
        return Heading(text)
    if is_period(text):
        return Heading("", when=text)
    year = re.search(r"\b(?:x|yr ?)?((?:19|20|21)\d\d)(?: 0| yr\d{4})?\b", words(text))
    when, rest = split_part(words(text).replace(year[0], "") if year else text)
    when, rest = (when, rest) if year or (when and not rest) else ("", text)
    is_part = part_named(rest) and not re.fullmatch(r"(wo)?men|.", words(rest))
    parts = (
        [words(rest)]
        if is_part
        else re.findall(
            r"\b((?:fe)?males?|public|private|urban|rural|(?<=[sd] )(?<!and )(?<!plus )(?:new|relapse)$)\b", words(rest)
        )
    )
    if len(parts) == 1:
        rest = re.sub(rf"\b{parts[0]}( sector)?\b", "", words(rest)).strip()
    return Heading(rest, year[1] if year else "", when, part_named(parts[0]) if len(parts) == 1 else "")


def _score(cells: list[Cell]) -> int:
    """How much a row looks like a header. A row of figures never does: its only numbers may be years, or ages or
    months in order. Without a word such as `year` or `country`, all but its corner must be headings of one form."""
    texts = [text for text in map(as_text, cells) if text]
    numbers = [min(found.values()) for text in texts if (found := readings(text)) and parse_heading(text).rest]
    in_order = len(numbers) > 2 and numbers[0] in (0, 1) and numbers == sorted(set(numbers))
    if len(texts) < 2 or (numbers and not in_order):
        return 0
    roles, headings = [*map(role_of, texts)], [*map(parse_heading, texts)]
    forms = [tuple(map(bool, heading[1:])) for heading in headings]
    is_labelled, corner = bool({*roles} & {*TIMES, AGE, TITLE, PLACE}), bool(as_text(cells[0]))
    spread = {form for form, role in zip(forms[corner:], roles[corner:], strict=True) if role != VALUE}
    is_title = len(texts) == 2 and roles[0] in TIMES and (headings[1].when or (headings[1].year and roles[0] != MONTH))
    if is_title or not ({*roles} & {*TIMES, AGE} or any(map(any, forms))):
        return 0
    if not is_labelled and (len(spread) != 1 or (corner and any(forms[0]))):
        return 0
    return len(texts) + 2 * is_labelled + sum(bool(role) or any(form) for role, form in zip(roles, forms, strict=True))


def _joined(upper: list[Cell], lower: list[Cell]) -> list[list[Cell]]:
    """Two rows are one header if the lower leaves the first heading to span both, and has no figures. A merged cell
    has its text in its first column. Over years, months or ages it is a title, and else a part of each heading."""
    pairs = [(as_text(a), as_text(b)) for a, b in zip_longest(upper, lower, fillvalue="")]
    below = [b for _, b in pairs if b and role_of(b) != VALUE]
    if next((b for a, b in pairs if a), "") or not any(b for _, b in pairs):
        return []
    if below and all(any(parse_heading(b)[1:3]) or (known.age_band(b) and not readings(b)) for b in below):
        return [upper, [b or a for a, b in pairs]]
    spanning = list(accumulate((a for a, _ in pairs), lambda before, text: text or before, initial=""))[1:]
    headings: list[Cell] = [f"{over} {b}".strip() if b else a for over, (a, b) in zip(spanning, pairs, strict=True)]
    return [] if any(map(is_figure, below)) else [headings]


def place_in(heading: str) -> str:
    """What is left of it that could be the name of a place. Two letters are too many other things, such as SD."""
    name = re.sub(r"(?i)(\b|_)(tb|cases|notifications|notified)(\b|_)", "", parse_heading(heading).rest).strip()
    return name if len(name) > 2 and not role_of(name) else ""


@holding_tables(64)
def _open(path: Path, _stamp: object) -> list[Table]:
    return find_tables(path, _score, joined=_joined)


def tables_in(paths: Iterable[Path]) -> list[Table]:
    """Those of some files and folders."""
    files = dict.fromkeys(path for given in paths for path in files_in(given))
    return [table for path in files for table in _open(path, stamp(path))]
