"""The one path from a table to its figures, whatever they are of: the place's rows, those for everyone, whole years,
units, bounds, parts that add up, and an account of every other column."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from tbcalib.data import vocabulary as known
from tbcalib.data.groups import account_for_others, keep_everyone, labels_of, not_whole, take_parts
from tbcalib.data.layout import Layout, Slot, Subject, indicators_in, tables_in
from tbcalib.data.place_rows import keep_place, tables_for_place
from tbcalib.data.places import Place
from tbcalib.data.selection import Selection, Wanted, counted, tell
from tbcalib.data.tables import Row, Table, columns_found, words
from tbcalib.data.times import Months, When, Years
from tbcalib.data.titles import COUNT, Meaning
from tbcalib.data.units import Units
from tbcalib.errors import InputError
from tbcalib.text import listed


@dataclass(frozen=True)
class Figure:
    """In the unit of its `meaning`. A limit, such as <100, has the value zero. `age` is a group's first, with the
    first beyond it if that is given; `parts` are such as "female"; and `columns` are the subject's further ones."""

    row: Row
    slot: Slot
    meaning: Meaning
    when: When
    age: tuple[int, int | None]
    parts: frozenset[str]
    value: float | None
    lower: float | None
    upper: float | None
    columns: Mapping[str, int]

    @property
    def year(self) -> int:
        return int(self.when.text) if self.when.text.isdecimal() else self.row.year(self.when.column)

    @property
    def factor(self) -> float:
        return self.meaning.unit.factor if self.meaning.unit else 1

    @property
    def is_count(self) -> bool:
        return self.meaning.unit is not None and self.meaning.unit.kind == COUNT

    @property
    def amount(self) -> float:
        """As a number of people, a rate per 100,000 or a share."""
        return float(f"{(self.value or 0) * self.factor:.15g}")

    @property
    def heading(self) -> str:
        return "value" if self.slot.column is None else self.row.table.heading(self.slot.column)

    @property
    def key(self) -> tuple[Hashable, ...]:
        """What it is a figure of, but for its unit and its `parts`."""
        return self.meaning.indicator, self.when.text, self.age, self.cell("edition"), self.cell("survey")

    def cell(self, column: str) -> str:
        """The text in one of the further `columns`; empty if the table lacks it."""
        return self.row.text(self.columns[column]) if column in self.columns else ""


class _Reader:
    def __init__(self, table: Table, wanted: Wanted | None, subject: Subject) -> None:
        if not table.rows:
            raise InputError(f"{table.name} has a header but no rows. Fill it in, or leave it out.")
        self.table, self.subject, self.selection = table, subject, Selection(table, wanted)
        self.selection.without_footnotes()
        self.layout = Layout(self.selection, subject)
        if what := self.layout.lacks:
            raise InputError(f"{table.name} lacks {what}. It has {table.listed_headings}, and needs {subject.needs}.")
        other = re.search(rf"\b(?!covid)({known.DISEASES})\b", title := words(table.title))
        if other and not re.search(rf"\b({subject.disease})\b", title):
            raise InputError(
                f'{table.name} has the title "{table.title[:90]}". If it is not of {other[0]}, remove that.'
            )
        self.clock, self.units = (Months if subject.monthly else Years)(self.layout), Units(self.layout)
        self.meanings: dict[Row, list[Meaning | None]] = {}
        self.parts: dict[Row, set[str]] = {}

    def keep_known(self, *, required: bool) -> None:
        selection, slots, unknown = self.selection, self.layout.slots, []
        for row in selection.rows:
            if not all(names := [slot.title_in(row) for slot in slots]):
                raise row.error(f"`{self.table.heading(slots[0].title)}` is empty. Fill it in every row.")
            self.meanings[row] = list(map(self.layout.meaning, slots, names))
            unknown += [name for name, meaning in zip(names, self.meanings[row], strict=True) if meaning is None]
        why = f"no use is known for {listed(unknown)}"
        selection.keep(lambda row: any(self.meanings[row]), why)
        if required and unknown and not selection.rows:
            where = f" in `{self.table.heading(slots[0].title)}`" * isinstance(slots[0].title, int)
            raise InputError(f"{self.table.name}: {why}{where}, and it has nothing else. Give {self.subject.needs}.")

    def keep_everyone(self) -> None:
        """A label may go with the title, as "lower estimate" or "among people with HIV" does; or name a part."""
        labels = labels_of(self.selection, self.subject.disease)
        for row, k, text in [(row, *cell) for row, cells in labels.items() for cell in cells.items()]:
            joined = [self.subject.meaning(f"{slot.title_in(row)} {text}") for slot in self.layout.slots]
            if all(meaning and meaning.bound in words(text) for meaning in joined):
                pairs = zip(self.meanings[row], filter(None, joined), strict=True)
                self.meanings[row] = [a and a._replace(indicator=b.indicator, bound=b.bound) for a, b in pairs]
                del labels[row][k]
        self.parts = take_parts(labels)
        keep_everyone(self.selection, labels, lambda row: tuple(x and x.indicator for x in self.meanings[row]))

    def is_bound(self, heading: str) -> bool:
        """Whether a column might hold the range that a figure lacks."""
        rest = known.LIKE_BOUNDS.sub("", heading).replace("percent", "").strip()
        ours = not rest or known.role_of(rest) == known.VALUE or self.subject.meaning(rest)
        ranged = all(None not in slot.bounds for slot in self.layout.slots) or not self.subject.ranged
        return bool(known.LIKE_BOUNDS.search(heading) and ours and not ranged)

    def age(self, row: Row, slot: Slot) -> tuple[int, int | None]:
        text = row.text(self.layout.ages[0]) if self.layout.ages else slot.heading.age or "all"
        if (band := known.age_band(text)) is None:
            raise row.error(
                f'`{self.table.heading(self.layout.ages[0])}` is "{text[:40]}". Write an age group as 15-19, or as '
                "its first age, 15. Spreadsheets turn 5-9 and 10-14 into dates: first ages are safe from that."
            )
        return band

    def figures(self) -> Iterator[Figure]:
        for row in self.selection.rows:
            for slot, meaning in zip(self.layout.slots, self.meanings[row], strict=True):
                title = slot.title_in(row)
                if meaning is None:
                    self.selection.say(f'the columns under "{title}" are left out: no use is known for them.')
                    continue
                if " " in title and not meaning.bound:
                    self.selection.say(f'"{title}" is read as {meaning.indicator}.')
                meaning, (value, lower, upper) = self.units.read(row, slot, meaning)
                when, parts = self.clock.of(row, slot), frozenset({*self.parts[row], slot.heading.part} - {""})
                yield Figure(
                    row, slot, meaning, when, self.age(row, slot), parts, value, lower, upper, self.layout.further
                )


def _each_once(figures: list[Figure], selection: Selection) -> list[Figure]:
    seen: dict[Hashable, tuple[Figure, object]] = {}
    for figure in figures:
        stated = figure.value, figure.lower, figure.upper, [figure.cell(x) for x in figure.columns if x != "source"]
        first, before = seen.setdefault((figure.key, figure.parts, figure.meaning), (figure, stated))
        if stated != before:
            other = (
                f"beside `{figure.heading}`, `{first.heading}`" if first.row is figure.row else f"line {first.row.line}"
            )
            what, apart = f"{figure.meaning.indicator} {figure.when.text}", selection.told_apart(figure.row, first.row)
            raise figure.row.error(f"{other} has another figure for {what.strip()}. Keep one of them.{apart}")
    if len(seen) < len(figures):
        selection.say(f"{counted(len(figures) - len(seen), 'figure')} left out: exact repeats.")
    return [figure for figure, _ in seen.values()]


def _with_bounds(figures: list[Figure]) -> list[Figure]:
    """Bounds that have a title or a row of their own join their figure. They may leave out its unit."""
    found = {(x.key, x.parts, x.meaning.unit): x for x in figures if not x.meaning.bound}
    units = {key[:2]: key[2] for key in reversed(found)}
    for bound in (x for x in figures if x.meaning.bound and x.value is not None and (x.key, x.parts) in units):
        if (key := (bound.key, bound.parts, bound.meaning.unit or units[bound.key, bound.parts])) not in found:
            raise bound.row.error(f"`{bound.heading}` is a bound in another unit than its figure. Give both in one.")
        changed: dict[str, Any] = {bound.meaning.bound: bound.value}
        found[key] = replace(found[key], **changed)
    return list(found.values())


def _wholes(figures: list[Figure], selection: Selection) -> list[Figure]:
    """Where a total is lacking, its parts are added up if they are numbers of people, or rates among the same ones."""
    given, totals = [figure for figure in figures if figure.parts], {x.key for x in figures if not x.parts}
    for family in known.PARTS if given else ():
        have, groups = {(x.key, x.parts, x.meaning) for x in figures}, defaultdict(list)
        for x in (x for x in figures if x.parts & family and x.value is not None and x.key not in totals):
            groups[x.key, x.parts - family, x.meaning].append(x)
        for key, parts in groups.items():
            if len(parts) == len(family) and key not in have and (parts[0].is_count or family == known.CAUSES):
                ends = {name: [getattr(x, name) for x in parts] for name in ("value", "lower", "upper")}
                sums: dict[str, Any] = {name: None if None in x else sum(x) for name, x in ends.items()}
                figures.append(replace(parts[0], parts=key[1], **sums))
                selection.say(
                    f"the parts {listed(sorted(family))} are added up{', with their bounds' * bool(sums['upper'])}."
                )
    wholes = [figure for figure in figures if not figure.parts]
    keys, indicators = {x.key for x in wholes}, {x.meaning.indicator for x in wholes}
    for figure in (figure for figure in given if figure.meaning.indicator not in indicators):
        raise not_whole(figure.row, f"`{figure.heading}` is only {' and '.join(sorted(figure.parts))}")
    if spare := sum(figure.key in totals or figure.key not in keys for figure in given):
        selection.say(f"{counted(spare, 'figure')} left out: parts that have a total, or that lack the other part.")
    return wholes


@lru_cache(maxsize=32)
def _read(table: Table, subject: Subject, place: Place | None, *, required: bool) -> tuple[list[Figure], list[str]]:
    """Tables of all countries by age are long, and are asked for one place's figures many times."""
    wanted = Wanted(place) if place else None
    reader = _Reader(table.narrowed({wanted.place.name, wanted.country}) if wanted else table, wanted, subject)
    keep_place(selection := reader.selection, required=required)
    reader.clock.keep_rows()
    reader.keep_known(required=required)
    reader.keep_everyone()
    account_for_others(selection, reader.is_bound)
    every = list(reader.figures())
    figures = [figure for figure in every if figure.value is not None or subject.keeps_empty]
    if empty := len(every) - len(figures):
        selection.say(f"{counted(empty, 'cell')} left out: empty, or only a lower limit.")
    figures = _with_bounds(_each_once(figures, selection))
    if not subject.ranged and any(figure.upper is not None for figure in figures):
        selection.say(f"the bounds are not used: {subject.name} have no range.")
    return figures if subject.keeps_parts else _wholes(figures, selection), wanted.notes if wanted else []


def read_figures(table: Table, subject: Subject, wanted: Wanted | None, *, required: bool = True) -> list[Figure]:
    """The place's figures for which the reader has a use. Unless they are `required`, it may lack the place."""
    figures, notes = _read(table, subject, wanted.place if wanted else None, required=required)
    if wanted:
        wanted.notes.extend(note for note in notes if note not in wanted.notes)
    return figures


def tables_of(path: Path, subject: Subject, wanted: Wanted | None) -> Sequence[Table]:
    """In a file that was given as a table of this subject."""
    if path.is_dir() or not (tables := tables_in([path])):
        found = columns_found(path)
        raise InputError(f"{path} is no table of {subject.name} that is known. {found} Give {subject.needs}.")
    taken = tables_for_place([x for x in tables if indicators_in(x, subject)] or tables, subject.name, wanted)
    if others := listed(table.sheet for table in tables if table not in taken):
        tell(wanted, taken[0], f"of its sheets, {listed(table.sheet for table in taken)} is read, and not {others}.")
    return taken


def only_table(paths: Iterable[Path], subject: Subject, indicator: str) -> Table | None:
    """Among some files and folders, that which has this. Editions are never spliced, so two are refused."""
    found = [table for table in tables_in(paths) if indicator in indicators_in(table, subject)]
    if len(found) > 1:
        raise InputError(f"{found[0].name} and {found[1].name} both hold {subject.name}. Give one of them with --data.")
    return next(iter(found), None)
