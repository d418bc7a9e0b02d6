"""When a table's figures are from, by their rows and their headings."""

import calendar
import re
from typing import NamedTuple

from tbcalib.data.dates import split_part
from tbcalib.data.layout import Layout, Slot
from tbcalib.data.numbers import readings
from tbcalib.data.tables import Row, words
from tbcalib.data.vocabulary import DATE, END, LENGTH, MONTH, QUARTER, WEEK, YEAR
from tbcalib.errors import InputError
from tbcalib.text import listed

ONE_MONTH = "one month"
_WHOLE = re.compile(r"(\d{4}|all|total|covered|reported|01 01|12 31|31 12|00|t00| )*")
"""What is left of a cell that is of a whole year, or that gives its first or last day."""
_TOTAL = re.compile(r"(\d{4} )?((grand |sub ?)?total|all( months)?|sum|average|em branco.*|ign\w*.*|unknown)( \d{4})?")


class When(NamedTuple):
    """`column` is that whose cell or heading says so. `kind` is its role; or ONE_MONTH, where that is beyond doubt."""

    text: str
    column: int
    kind: str = YEAR


class Years:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.selection, self.table = layout, layout.selection, layout.table
        columns = [k for role in (YEAR, DATE) for k in layout.times if layout.times[k] == role]
        self.year = None if any(slot.heading.year for slot in layout.slots) else next(iter(columns), None)
        self.others = [k for k, role in layout.times.items() if k != self.year and role != YEAR]
        self.selection.used -= layout.times.keys() - {self.year, *self.others}

    def _part(self, row: Row) -> str:
        """The cell by which a row is of a part of its year, if any is. A date in another year says when it was made."""
        for k in (k for k in (self.year, *self.others) if k is not None and row.text(k)):
            text, year = row.text(k), re.search(r"\d{4}", row.text(k))
            is_number = k != self.year and len(text) < 4 and text.isdecimal()
            part, rest = split_part(f"{text} {self.table.headings[k]}" if is_number else text)
            if k != self.year and year and self.year is not None and year[0] not in row.text(self.year):
                continue
            if part or not (k == self.year or _WHOLE.fullmatch(rest)):
                return f'`{self.table.heading(k)}` is "{text[:40]}"'
        return ""

    def keep_rows(self) -> None:
        """And the columns. Our World in Data's populations go back to 10,000 BC."""
        selection, layout, year = self.selection, self.layout, self.year
        if year is not None:
            selection.keep(lambda row: not _TOTAL.fullmatch(words(row.text(year))), "totals")
            old = re.compile(r"-\d+|\d{1,3}|1[0-7]\d\d")
            selection.keep(lambda row: "entity" not in self.table.columns or not old.fullmatch(row.text(year)), "old")
        parts = [*filter(None, map(self._part, selection.rows))]
        columns = [f"`{self.table.heading(slot.column or 0)}`" for slot in layout.slots if slot.heading.when]
        selection.keep(lambda row: not self._part(row), f"{listed(parts, '', 3)}, which is only a part of a year")
        layout.slots = [slot for slot in layout.slots if not slot.heading.when]
        if (parts and not selection.rows) or not layout.slots:
            raise InputError(
                f"{self.table.name} has no whole year: {listed(parts or columns, '', 3)}. Give whole calendar years. "
                "Notifications by month or quarter go with --monthly."
            )
        if columns:
            selection.say(f"{listed(columns, '')} left out: only a part of a year.")

    def of(self, row: Row, slot: Slot) -> When:
        if self.year is None:
            return When(slot.heading.year, slot.column or 0)
        text = row.text(self.year)
        text = split_part(text)[1] if re.search(r"[a-zA-Z]", text) else text
        years = [f"{x:.0f}" for x in readings(text).values() if 1800 <= x <= 2200 and x % 1 == 0]
        return When(years[0] if years else f"{text}?", self.year)


class Months:
    """Beside months or dates, a column of quarters is a label; unless each quarter has one row."""

    def __init__(self, layout: Layout) -> None:
        self.selection, self.table, self.times = layout.selection, layout.table, dict(layout.times)
        headings = [slot.heading for slot in layout.slots]
        if {*self.times.values()} <= {LENGTH} and not any(
            x.when and re.search(r"\d{4}", x.year + x.when) for x in headings
        ):
            # The column that says the rest has a heading that is not known, or none.
            role = MONTH if headings[0].year else YEAR
            self.times |= dict.fromkeys(self.selection.others[:1] or [0], role)
            self.selection.used |= set(self.times)
        self.year, self.end, self.quarter = (self._first(role) for role in (YEAR, END, QUARTER))
        self.order = [k for k, role in self.times.items() if role in (MONTH, WEEK, DATE, QUARTER)]
        self.lengths = [k for k, role in self.times.items() if role == LENGTH]
        labels = {(row.text(self.order[0]), row.text(self.quarter)) for row in self.table if self.quarter is not None}
        self.by_quarter = len(labels) > 1 and len(labels) == len({(*re.findall(r"\d{4}", a), b) for a, b in labels})

    def _first(self, role: str) -> int | None:
        return next((k for k, other in self.times.items() if other == role), None)

    def keep_rows(self) -> None:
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
