"""A figure's numbers, and their unit: by its title, its heading, a column of units, or the title above the table."""

import re
from functools import lru_cache

from tbcalib.data import titles
from tbcalib.data.layout import Layout, Slot
from tbcalib.data.numbers import with_range
from tbcalib.data.place_rows import sample_of
from tbcalib.data.tables import Row, words
from tbcalib.data.titles import COUNT, PERCENT, Meaning, Unit
from tbcalib.data.vocabulary import FLAG, SIZE, TITLE, UNIT, VALUE, role_of

_IN_TITLE = re.compile(rf"\b(per (10{{3,}}|{SIZE})|{SIZE}s|in {SIZE}|000s?|numbers? of|counts)\b")


@lru_cache(maxsize=1024)
def _unit_in(text: str, heading: str = "", *, monthly: bool = False) -> Unit | None:
    per = "per " * (words(heading) in ("per", "denominator"))
    return titles.unit_in(per + re.sub(r"(?i)(?<=\w) per (month|quarter|week)" if monthly else "^", "", text))


class Units:
    def __init__(self, layout: Layout) -> None:
        self.table, self.selection, self.subject = layout.table, layout.selection, layout.subject
        self.columns = self.selection.take(UNIT) + list(filter(self._holds_units, self.selection.unused))
        self.selection.used |= set(self.columns)
        self.flags = self.selection.take(FLAG)
        self.above = " ".join(match[0] for match in _IN_TITLE.finditer(words(self.table.title)))

    def _holds_units(self, k: int) -> bool:
        if role_of(self.table.headings[k]) not in ("", TITLE):
            return False
        texts = sample_of(self.table, k)
        try:
            stated = [_unit_in(text) for text in texts if not re.fullmatch(r"[\d\W]+", text)]
        except ValueError:
            return False
        return len(stated) == len(texts) and any(stated)

    def read(self, row: Row, slot: Slot, meaning: Meaning) -> tuple[Meaning, list[float | None]]:
        """With its unit; and the value and its bounds. One that is only a lower limit, as >95 is, has no value."""
        unit, columns = self._unit(row, slot, meaning), [slot.column, *slot.bounds]
        cells = ["" if k is None else row.cell(k) for k in columns]
        if ranged := with_range(str(cells[0])):
            cells, columns = list(ranged), columns[:1] * 3
        flags = [cell[0] if isinstance(cell, str) and cell.startswith(("<", ">")) else "" for cell in cells]
        for k, name in ((k, self.table.names[k]) for k in self.flags if row.text(k)):
            if row.text(k) not in ("<", ">"):
                raise row.error(f'`{self.table.heading(k)}` is "{row.text(k)[:20]}". Write < or >, or leave it empty.')
            flags[1 if "lo" in name else 2 if re.search("hi|up", name) else 0] = row.text(k)
        if flags[0] and not self.subject.ranged:
            raise row.error(f"{meaning.indicator} is given only as a limit. Give the figure, or leave it empty.")
        in_percent, numbers = any("%" in str(cell) for cell in cells), []
        for column, cell, flag, end in zip(columns, cells, flags, (meaning.bound, "lower", "upper"), strict=True):
            text = cell.lstrip("<> ") if isinstance(cell, str) else cell
            number = row.parsed(text, column or 0, percent=True, whole=unit == Unit(COUNT))
            number = number and number * (100 if in_percent and ("%" in str(cell) or unit != PERCENT) else 1)
            is_full = (end, flag) == ("upper", ">") and (in_percent or unit == PERCENT)
            numbers.append(0 if (end, flag) == ("lower", "<") else 100 if is_full else number)
        if flags[0] and not meaning.bound:
            numbers = [0, 0, max(numbers[0], numbers[2] or 0)] if numbers[0] and flags[0] == "<" else [None] * 3
        return meaning._replace(unit=PERCENT if in_percent else unit), numbers

    def _unit(self, row: Row, slot: Slot, meaning: Meaning) -> Unit | None:
        """A plain "rate" or "number" gives way to a unit that says how large."""
        heading, stated = slot.heading.rest if role_of(slot.heading.rest) == VALUE else "", {}
        for k in (k for k in self.columns if row.text(k)):
            said = f'`{self.table.heading(k)}` is "{row.text(k)[:60]}"'
            try:
                stated[said] = _unit_in(row.text(k), self.table.headings[k], monthly=self.subject.monthly)
            except ValueError:
                raise row.error(
                    f"{said}, which is no unit that is known. Write per 100,000, per 1,000, count, share or percent; "
                    "or remove the column."
                ) from None
        in_heading = Unit(COUNT) if words(heading) == "cases" else titles.split_unit(heading)[0]
        units = set(filter(None, [meaning.unit, self.subject.unit, in_heading, *stated.values()]))
        if len({unit.kind for unit in units}) > 1 or len({unit.factor for unit in units} - {1}) > 1:
            what = " and ".join(stated) or f"its heading is `{heading or slot.title}`"
            raise row.error(f"{what}, which is not the unit of this {meaning.indicator} by its title. Make them agree.")
        unit = max(units, key=lambda unit: unit.factor != 1, default=None)
        may_be_multiple = (
            unit == Unit(COUNT)
            and not stated
            and titles.split_unit(self.above)[0] not in (None, unit)
            and "per" not in self.above
        )
        return (self._from_above(row, meaning) if self.above and (unit is None or may_be_multiple) else None) or unit

    def _from_above(self, row: Row, meaning: Meaning) -> Unit | None:
        """Above anything but a population, a title's thousands may count other things."""
        unit = titles.split_unit(self.above)[0]
        if unit and unit.kind == COUNT and meaning.indicator != titles.POPULATION:
            raise row.error(
                f'the title above the table says "{self.above}". Add a column `unit`, with per 100,000, count or '
                "thousands."
            )
        if unit and unit.factor != 1:
            self.selection.say(f'the title\'s "{self.above}" is taken as the unit.')
        return unit if unit and unit.factor != 1 else None
