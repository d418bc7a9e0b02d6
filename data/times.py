"""When a table's figures are from, by their rows and their headings."""

import calendar
import re

from tbcalib.data.dates import split_part
from tbcalib.data.figure import Figure, When
from tbcalib.data.layout import Layout, Slot
from tbcalib.data.numbers import readings
from tbcalib.data.selection import counted
from tbcalib.data.tables import Row, words
from tbcalib.data.vocabulary import DATE, END, LENGTH, MONTH, NOT_STATED, QUARTER, TOTAL, WEEK, YEAR
from tbcalib.errors import InputError
from tbcalib.text import listed

ONE_MONTH = "one month"
_WHOLE = re.compile(r"(\d{4}|all|total|covered|reported|01 01|12 31|31 12|00|t00| )*")
"""What is left of a cell that is of a whole year, or that gives its first or last day."""
_TOTAL = re.compile(rf"(\d{{4}} )?({TOTAL}|sub ?total|all months|average|({NOT_STATED}).*)( \d{{4}})?")


class Years:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.selection, self.table = layout, layout.selection, layout.table
        columns = [k for role in (YEAR, DATE) for k in layout.times if layout.times[k] == role]
        self.year = None if any(slot.heading.year for slot in layout.slots) else next(iter(columns), None)
        self.others = [k for k, role in layout.times.items() if k != self.year and role != YEAR]
        self.selection.used -= layout.times.keys() - {self.year, *self.others}

    def drop_totals(self) -> None:
        """Our World in Data's populations go back to 10,000 BC."""
        if (year := self.year) is not None:
            self.selection.keep(lambda row: not _TOTAL.fullmatch(words(row.text(year))), "totals")
            if "entity" in self.table.columns:
                self.selection.keep(lambda row: not re.fullmatch(r"-\d+|\d{1,3}|1[0-7]\d\d", row.text(year)), "old")

    def of(self, row: Row, slot: Slot) -> When:
        if self.year is None:
            return When(slot.heading.year, slot.column or 0)
        text = (
            split_part(row.text(self.year))[1] if re.search(r"[a-zA-Z]", row.text(self.year)) else row.text(self.year)
        )
        if END in self.layout.times.values() or self.layout.times[self.year] == YEAR:
            text = re.sub(r"-01-01( 00:00:00)?$", "", text)
        years = [f"{x:.0f}" for x in readings(text).values() if 1800 <= x <= 2200 and x % 1 == 0]
        return When(years[0] if years else f"{text}?", self.year)

    def _part(self, figure: Figure) -> str:
        """What says that it is of a part of its year, if anything does. A stock may be from any time in its year, and
        a date in another year is that of the figure's entry."""
        row, roles, is_flow = figure.row, self.layout.times, self.layout.subject.is_flow(figure.meaning.indicator)
        if is_flow and figure.slot.heading.when:
            return f"`{figure.heading}` is of {figure.slot.heading.when}"
        for k in (k for k in (self.year, *self.others) if k is not None and (is_flow or roles[k] == LENGTH)):
            text, heading, year = row.text(k), self.table.heading(k), re.search(r"\d{4}", row.text(k))
            part, rest = split_part(f"{text} {heading}" if k != self.year and re.fullmatch(r"\d{1,3}", text) else text)
            is_part = part if k == self.year else part or not _WHOLE.fullmatch(rest)
            if not is_part or (k != self.year and year and year[0] != figure.when.text):
                continue
            is_day = k != self.year and roles[k] == DATE and END not in roles.values() and re.search(r"\b\d\d?\b", text)
            if is_day or not is_flow:
                raise row.error(f'`{heading}` is "{text[:40]}". If the figure is of a whole year, head that `note`.')
            return f'`{heading}` is "{text[:40]}"'
        return ""

    def whole(self, figures: list[Figure]) -> list[Figure]:
        """Without those of a part of a year."""
        parts = list(map(self._part, figures))
        if figures and all(parts):
            raise InputError(
                f"{self.table.name} has no whole year: {listed(parts, '', 3)}. Give whole calendar years. "
                "Notifications by month or quarter go with --monthly."
            )
        if found := list(filter(None, parts)):
            self.selection.say(
                f"{counted(len(found), 'figure')} left out, as only of a part of a year: {listed(found, '', 3)}."
            )
        return [figure for figure, part in zip(figures, parts, strict=True) if not part]


class Months:
    """Beside months or dates, a column of quarters is a label; unless each quarter has one row."""

    def __init__(self, layout: Layout) -> None:
        self.selection, self.table, self.times = layout.selection, layout.table, dict(layout.times)
        headings = [slot.heading for slot in layout.slots]
        is_dated = any(heading.when and re.search(r"\d{4}", heading.year + heading.when) for heading in headings)
        if {*self.times.values()} <= {LENGTH} and not is_dated:
            # The column that says the rest has a heading that is not known, or none.
            role = MONTH if headings[0].year else YEAR
            self.times |= dict.fromkeys(self.selection.others[:1] or [0], role)
            self.selection.used |= set(self.times)
        if {MONTH, WEEK} <= {*self.times.values()}:
            raise InputError(
                f"{self.table.name} has both months and weeks. If the weeks are numbered through the year, remove the "
                "months. Otherwise add them up to one row a month."
            )
        self.year, self.end, self.quarter = (self._first(role) for role in (YEAR, END, QUARTER))
        self.order = [k for k, role in self.times.items() if role in (MONTH, WEEK, DATE, QUARTER)]
        self.lengths = [k for k, role in self.times.items() if role == LENGTH]
        labels = {(row.text(self.order[0]), row.text(self.quarter)) for row in self.table if self.quarter is not None}
        self.by_quarter = len(labels) > 1 and len(labels) == len({(*re.findall(r"\d{4}", a), b) for a, b in labels})

    def _first(self, role: str) -> int | None:
        return next((k for k, other in self.times.items() if other == role), None)

    def whole(self, figures: list[Figure]) -> list[Figure]:
        """Without the totals of years, if there is anything else."""
        kept = [figure for figure in figures if not re.fullmatch(r"\d{4}", figure.when.text)] or figures
        if len(kept) < len(figures):
            self.selection.say(f"{counted(len(figures) - len(kept), 'count')} left out: totals of a year.")
        return kept

    def drop_totals(self) -> None:
        dating = [k for k in self.times if k not in self.lengths]
        why = "totals, or of no known month"
        self.selection.keep(lambda row: not any(_TOTAL.fullmatch(words(row.text(k))) for k in dating), why)

    def _with_year(self, row: Row, slot: Slot, text: str) -> str:
        year = self.year if self.year is not None or not slot.heading.when else next(iter(self.order), None)
        if not text or re.search(r"\d{4}", text) or (year is None and not slot.heading.year):
            return text
        if (number := readings(text).get(".")) and number % 1:
            raise row.error(f"the month, quarter or week is {number:g}. Give a whole number.")
        return f"{slot.heading.year or row.year(year or 0)} {text if number is None else f'{number:g}'}"

    def of(self, row: Row, slot: Slot) -> When:
        if slot.heading.when or not self.order:
            when = self._with_year(row, slot, slot.heading.when) or slot.heading.year or row.text(self.year or 0)
            return When(when, slot.column or 0, ONE_MONTH)
        k = next((k for k in self.order if row.text(k)), self.order[0])
        kind = QUARTER if self.by_quarter and self.times[k] == DATE else self.times[k]
        when = self._with_year(row, slot, row.text(k))
        if self.end is not None and kind == DATE and "start" in self.table.names[k]:
            when = f"{when} to {row.text(self.end)}"
        stated = " ".join(f"{words(row.text(k))} {words(self.table.headings[k])}" for k in self.lengths if row.text(k))
        if re.match(r"3 (n\w* )?months|quarter", stated):
            named = re.sub(r"(?<= )([1-9]|1[0-2])$", lambda month: calendar.month_name[int(month[0])], when)
            return When(named if kind == MONTH else when, k, QUARTER)
        if not re.match(r"$|1 (n\w* )?months|month|week|yearly|(28|29|30|31) .*days|[45] .*weeks", stated):
            heading, text = self.table.heading(self.lengths[0]), row.text(self.lengths[0])
            raise row.error(f'`{heading}` is "{text[:40]}". Give whole months, quarters or weeks, or remove the row.')
        when = re.sub(r"^(\d{4})\W?(\d\d?)$", r"\1W\2", when) if kind == WEEK else when
        return When(when, k, ONE_MONTH if stated.startswith(("1 ", "month")) else kind)
