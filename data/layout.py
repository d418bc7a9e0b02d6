"""Where a table keeps its figures: in a row each, or in a column for each indicator, year, month, age, sex or place."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from tbcalib.data import vocabulary as known
from tbcalib.data.dates import is_period, split_part
from tbcalib.data.numbers import readings
from tbcalib.data.selection import Selection
from tbcalib.data.sheets import Cell
from tbcalib.data.tables import Row, Table, as_text, files_in, find_tables, stamp, words
from tbcalib.data.titles import Meaning, Unit
from tbcalib.data.vocabulary import AGE, LOWER, MONTH, PLACE, TIMES, TITLE, UPPER, VALUE, YEAR, part_named, role_of


@dataclass(frozen=True)
class Subject:
    """What a reader looks for. `name`, and the columns that its own layout `needs`, are for messages."""

    name: str
    needs: str
    meaning: Callable[[str], Meaning | None]
    """Of a title; None if it has no use for that."""
    named: Callable[[str], Meaning | None] | None = None
    """In place of `meaning`, for a cell in a column of titles."""
    usual: str = ""
    """The title of figures that have none, in a file that was given as a table of these."""
    unit: Unit | None = None
    disease: str = known.TB
    further: tuple[str, ...] = ()
    """Columns that the reader attends to itself."""
    monthly: bool = False
    by_age: bool = False
    dated: bool = True
    ranged: bool = True
    """Whether it has a use for bounds, and for limits such as <100."""
    keeps_parts: bool = False
    keeps_empty: bool = False
    of_people: bool = True
    """Whether its figures count people, so that they may be of only some, or of only a part of a year."""

    def is_flow(self, indicator: str) -> bool:
        return self.of_people and not re.search("population|prevalence|coverage|itn_use", indicator)


class Heading(NamedTuple):
    """What a heading says of the figures under it. `when` is a part of a year, and `rest` all that is left."""

    rest: str
    year: str = ""
    when: str = ""
    part: str = ""
    age: str = ""


@dataclass(frozen=True)
class Slot:
    """Where a row has one figure. Its title stands in a column, or holds for the whole of this one."""

    column: int | None
    heading: Heading
    title: int | str
    bounds: tuple[int | None, ...] = (None, None)

    def title_in(self, row: Row) -> str:
        return self.title if isinstance(self.title, str) else row.text(self.title)


@lru_cache(maxsize=8192)
def _parsed(text: str) -> Heading:
    """A star marks a year that a footnote qualifies, so such a year is not understood."""
    if role_of(text) not in ("", known.CODE) or "*" in text:
        return Heading(text)
    if is_period(text):
        return Heading("", when=text)
    year = re.search(r"\b(?:x|yr ?)?((?:19|20|21)\d\d)(?: 0| yr\d{4})?\b", words(text))
    when, rest = split_part(words(text).replace(year[0], "") if year else text)
    when, rest = (when, rest) if year or (when and not rest) else ("", text)
    is_part = part_named(rest) and not re.fullmatch(r"(wo)?men|.", words(rest))
    parts = [words(rest)] if is_part else re.findall(r"\b((?:fe)?males?|public|private)\b", words(rest))
    if len(parts) == 1:
        rest = re.sub(rf"\b{parts[0]}( sector)?\b", "", words(rest)).strip()
    return Heading(rest, year[1] if year else "", when, part_named(parts[0]) if len(parts) == 1 else "")


def _score(cells: list[Cell]) -> int:
    """How much a row looks like a header. A row of figures never does: its only numbers may be years, or ages or
    months in order. Without a word such as `year` or `country`, all but its corner must be headings of one form."""
    texts = [text for text in map(as_text, cells) if text]
    numbers = [min(found.values()) for text in texts if (found := readings(text)) and _parsed(text).rest]
    in_order = len(numbers) > 2 and numbers[0] in (0, 1) and numbers == sorted(set(numbers))
    if len(texts) < 2 or (numbers and not in_order):
        return 0
    roles, headings = [*map(role_of, texts)], [*map(_parsed, texts)]
    forms = [tuple(map(bool, heading[1:])) for heading in headings]
    is_labelled, corner = bool({*roles} & {*TIMES, AGE, TITLE, PLACE}), bool(as_text(cells[0]))
    spread = {form for form, role in zip(forms[corner:], roles[corner:], strict=True) if role != VALUE}
    is_title = len(texts) == 2 and roles[0] in TIMES and (headings[1].when or (headings[1].year and roles[0] != MONTH))
    if is_title or not ({*roles} & {*TIMES, AGE} or any(map(any, forms))):
        return 0
    if not is_labelled and (len(spread) != 1 or (corner and any(forms[0]))):
        return 0
    return len(texts) + 2 * is_labelled + sum(bool(role) or any(form) for role, form in zip(roles, forms, strict=True))


@lru_cache(maxsize=64)
def _open(path: Path, _stamp: object) -> list[Table]:
    return find_tables(path, _score)


def tables_in(paths: Iterable[Path]) -> list[Table]:
    """Those of some files and folders."""
    files = dict.fromkeys(path for given in paths for path in files_in(given))
    return [table for path in files for table in _open(path, stamp(path))]


class Layout:
    """The columns of a table that a reader takes, which are then in use. `times` has the role of each of its own."""

    def __init__(self, selection: Selection, subject: Subject) -> None:
        table = selection.table
        self.selection, self.table, self.subject = selection, table, subject
        self.further = {name: k for name in subject.further if (k := table.index(name)) is not None}
        selection.used |= set(self.further.values())
        self.times = {k: role_of(table.headings[k]) for k in selection.take(*TIMES)}
        self.ages = selection.take(AGE) if subject.by_age else []
        self.headings = {k: self._heading(k) for k in selection.unused}
        self._take_own_column()
        self.borrowed: list[str] = []
        slots = self._under_titles() or self._under_headings() or self._unnamed()
        selection.used |= {slot.column for slot in slots if slot.column is not None}
        # Beside columns for each year or month, any other is their total.
        slots = [slot for slot in slots if slot.heading.year or (slot.heading.when and subject.monthly)] or slots
        self.slots = [replace(slot, bounds=self._bounds(slot, slots)) for slot in slots]

    def _above(self, k: int) -> str:
        """A merged cell has its text in its first column."""
        return next(filter(None, reversed(self.table.above[-1][: k + 1] if self.table.above else [])), "")

    def _heading(self, k: int) -> Heading:
        text, subject, has_years = self.table.headings[k], self.subject, YEAR in self.times.values()
        found, above = _parsed(text), _parsed(self._above(k))
        if subject.by_age and not self.ages and re.search(r"\d", text) and known.age_band(text):
            return Heading("", age=text)
        if subject.monthly and has_years and re.fullmatch(r"\d\d?", text) and "5" in self.table.headings:
            return Heading("", when=text)  # Four would be quarters as likely as months.
        is_figure = not found.rest or role_of(found.rest) in (VALUE, LOWER, UPPER) or subject.meaning(found.rest)
        if text and is_figure and above.year and not (above.rest or found.year or has_years):
            return found._replace(year=above.year, when=found.when or above.when)
        is_part = found.year and above.when and not (above.rest or above.year or re.search(r"\d{4}", above.when))
        return found._replace(when=found.when or above.when) if is_part else found

    def _take_own_column(self) -> None:
        """If the place has one, all the other numbers are of other places."""
        wanted, unknown = self.selection.wanted, [k for k, x in self.headings.items() if not role_of(x.rest) and x.rest]
        if own := [k for k in unknown if wanted and wanted.is_here(self.headings[k].rest)]:
            self.selection.used |= {
                k for k in self.headings if role_of(self.table.headings[k]) in ("", VALUE) and self._is_numeric(k)
            }
            self.selection.say(f"the column `{self.table.heading(own[0])}` is read, and no other place's.")
            self.headings = {k: self.headings[k]._replace(rest=VALUE) for k in own}

    def _is_numeric(self, k: int) -> bool:
        return any(readings(self.table.rows[n].text(k)) for n in range(min(99, len(self.table.rows))))

    @property
    def captions(self) -> list[str]:
        """Its sheet's name and its titles. Of the row above the header, only what stands over the figures."""
        *titles, last = [row for row in self.table.above if not "".join(row).startswith("#")] or [[""]]
        over = [self._above(slot.column or 0) for slot in self.slots if not slot.heading.when and last]
        texts = (self.table.sheet, *self.borrowed, *(text for row in titles for text in row), *last[:1], *over)
        return [text for text in dict.fromkeys(texts) if text and text[0] != "#" and not self.subject.meaning(text)]

    def _untitled(self) -> dict[int, Heading]:
        """The columns of figures whose headings name no quantity. Of `value` and `count`, the first is read."""
        ranks = {k: known.ranked_role(heading.rest) for k, heading in self.headings.items()}
        best = min((rank for rank in ranks.values() if rank[1] == VALUE), default=None)
        return {k: x for k, x in self.headings.items() if ranks[k] == best or (any(x) and not x.rest)}

    def _under_titles(self) -> list[Slot]:
        """A binomial figure has its own two columns, in place of a value."""
        columns: list[int | None] = [*self._untitled()] or [None] * ("positive" in self.further)
        titles = self.selection.take(TITLE, most=1) if columns else []
        return [Slot(k, Heading("") if k is None else self.headings[k], title) for title in titles for k in columns]

    def _title_of(self, k: int) -> str:
        """The heading above it, where one spans it. Or else the usual one; or the table's title, its sheet's name or
        its file's, where AIDSinfo puts it after its menu's."""
        above, subject = self._above(k), self.subject
        if above and above != self.table.above[-1][0] and not any(_parsed(above)[1:3]):
            is_other = subject.meaning(above) or known.OTHER_THINGS.search(words(above))
            return above if is_other else subject.usual or above
        name = re.sub(r"( ?\(\d+\))?\.\w+(\.gz)?$", "", self.table.path.name)
        menu, _, last = name.partition("_")
        titles = (above, subject.usual, self.table.sheet, name, last if " " in menu else "")
        title = next((title for title in titles if title and subject.meaning(title)), "")
        if title and title not in (above, subject.usual):
            self.selection.say(f'its figures are taken to be "{title}", by its name.')
            self.borrowed = [menu] if title == last else []
        return title

    def _under_headings(self) -> list[Slot]:
        """A plain `total` is the figure only if no heading names one, or if those that do are of its parts."""
        texts = {k: x.rest for k, x in self.headings.items() if x.rest and role_of(x.rest) in ("", VALUE, LOWER, UPPER)}
        titles = {k: text for k, text in texts.items() if self.subject.meaning(text)}
        of_parts = next((text for k, text in titles.items() if self.headings[k].part), "")
        untitled = [k for k, x in self._untitled().items() if any(x[1:]) or of_parts or not titles]
        titles = {k: of_parts or self._title_of(k) for k in untitled} | titles
        return [Slot(k, self.headings[k], titles[k]) for k in sorted(titles) if titles[k]]

    def _unnamed(self) -> list[Slot]:
        """The only column of numbers in a table of months, if its heading may mean cases of TB."""
        unknown = [k for k, heading in self.selection.unused.items() if self.subject.monthly and not role_of(heading)]
        numeric = list(filter(self._is_numeric, unknown))
        if len(numeric) != 1 or not known.may_be_cases(self.headings[k := numeric[0]].rest):
            return []
        self.selection.say(f"the column `{self.table.heading(k)}` is read as {self.subject.usual}.")
        return [Slot(k, self.headings[k], self.subject.usual)]

    def _bounds(self, slot: Slot, slots: list[Slot]) -> tuple[int | None, ...]:
        """Those headed `lower` and `upper` alone. Among several figures, each belongs to the one on its left."""
        alike = {k: x.rest for k, x in self.headings.items() if x[1:] == slot.heading[1:]}
        if slot.column is not None and len(figures := alike.keys() & {x.column for x in slots}) > 1:
            end = min((k for k in figures if k > slot.column), default=len(self.table.headings))
            alike = {k: text for k, text in alike.items() if slot.column < k < end and slot.column - 1 not in figures}
        taken = {x.column for x in slots}
        found = [[k for k in alike.keys() - taken if role_of(alike[k]) == role] for role in (LOWER, UPPER)]
        self.selection.used |= {columns[0] for columns in found if len(columns) == 1}
        return tuple(columns[0] if len(columns) == 1 else None for columns in found)

    def meaning(self, slot: Slot, title: str) -> Meaning | None:
        subject = self.subject
        return (subject.named if subject.named and isinstance(slot.title, int) else subject.meaning)(title)

    @property
    def lacks(self) -> str:
        """What it needs to be a table of the subject."""
        roles, headings = {*self.times.values()} - {known.LENGTH, known.END}, [slot.heading for slot in self.slots]
        if not headings:
            return "a column of figures whose heading says what they are"
        if self.subject.dated and not (roles or any(heading.year or heading.when for heading in headings)):
            return "the column `year`"
        if self.subject.by_age and not (self.ages or any(heading.age for heading in headings)):
            return "the column `age`"
        return ""


@lru_cache(maxsize=1024)
def indicators_in(table: Table, subject: Subject) -> set[str]:
    """Those that it has, for any place."""
    layout = Layout(Selection(table, None), subject)
    slots = {} if layout.lacks else {slot.title: slot for slot in layout.slots}
    titled = ((slot, x) for key, slot in slots.items() for x in ([key] if isinstance(key, str) else table.texts(key)))
    return {found.indicator for slot, title in titled if (found := layout.meaning(slot, title))}
