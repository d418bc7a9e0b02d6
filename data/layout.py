"""Where a table keeps its figures: in a row each, or in a column for each indicator, year, month, age, sex or place."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from tbcalib.data import vocabulary as known
from tbcalib.data.headers import Heading, parse_heading, place_in
from tbcalib.data.numbers import MISSING, is_figure
from tbcalib.data.recent import holding_tables
from tbcalib.data.selection import Selection
from tbcalib.data.tables import Row, Table, words
from tbcalib.data.titles import Meaning, Unit
from tbcalib.data.vocabulary import AGE, LOWER, TIMES, TITLE, UPPER, VALUE, YEAR, role_of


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


@dataclass(frozen=True)
class Slot:
    """Where a row has one figure. Its title stands in a column, or holds for the whole of this one."""

    column: int | None
    heading: Heading
    title: int | str
    bounds: tuple[int | None, ...] = (None, None)

    def title_in(self, row: Row) -> str:
        return self.title if isinstance(self.title, str) else row.text(self.title)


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
        found, above = parse_heading(text), parse_heading(self._above(k))
        if subject.by_age and not self.ages and re.search(r"\d", text) and known.age_band(text):
            return Heading("", age=text)
        if subject.monthly and has_years and re.fullmatch(r"\d\d?", text) and "5" in self.table.headings:
            return Heading("", when=text)  # Four would be quarters as likely as months.
        has_figures = not found.rest or role_of(found.rest) in (VALUE, LOWER, UPPER) or subject.meaning(found.rest)
        if text and has_figures and above.year and not (above.rest or found.year or has_years):
            return found._replace(year=above.year, when=found.when or above.when)
        is_part = found.year and above.when and not (above.rest or above.year or re.search(r"\d{4}", above.when))
        return found._replace(when=found.when or above.when) if is_part else found

    def _take_own_column(self) -> None:
        """If the place has one, though it be empty, all the other numbers are of other places."""
        wanted, headings = self.selection.wanted, self.table.headings
        own = [k for k in self.headings if wanted and wanted.is_here(place_in(headings[k])) and self._is_numeric(k)]
        others = [k for k in self.headings if own and role_of(headings[k]) in ("", VALUE) and self._is_numeric(k)]
        self.selection.used |= {k for k in others if not known.DOUBTFUL.search(words(headings[k]))}
        if own:
            self.selection.say(f"the column `{self.table.heading(own[0])}` is read, and no other place's.")
            bounds = {k: x for k, x in self.headings.items() if others == own and role_of(x.rest) in (LOWER, UPPER)}
            self.headings = bounds | {k: self.headings[k]._replace(rest=VALUE) for k in own}

    def _is_numeric(self, k: int) -> bool:
        texts = [text for row in self.table.rows[:100] if (text := row.text(k)).lower() not in MISSING]
        return not texts or any(map(is_figure, texts))

    @property
    def captions(self) -> list[str]:
        """Its sheet's name and its titles. Of the row above the header, only what stands over the figures."""
        *titles, last = [row for row in self.table.above if not "".join(row).startswith("#")] or [[""]]
        labels = ((self._above(slot.column or 0), slot.heading.when) for slot in self.slots)
        over = [text for text, when in labels if not (when and any(parse_heading(text)[1:3]))]
        over += last if sum(map(bool, last)) == 1 and not any(parse_heading("".join(last))[1:3]) else []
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
        if above and above != self.table.above[-1][0] and not any(parse_heading(above)[1:3]):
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
        unknown = [
            k for k in (self.selection.others if self.subject.monthly else ()) if not role_of(self.table.headings[k])
        ]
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


@holding_tables(1024)
def indicators_in(table: Table, subject: Subject) -> set[str]:
    """Those that it has, for any place."""
    layout = Layout(Selection(table, None), subject)
    slots = {} if layout.lacks else {slot.title: slot for slot in layout.slots}
    titled = ((slot, x) for key, slot in slots.items() for x in ([key] if isinstance(key, str) else table.texts(key)))
    return {found.indicator for slot, title in titled if (found := layout.meaning(slot, title))}
