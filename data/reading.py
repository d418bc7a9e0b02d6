"""The one path from a table to its figures, whatever they are of: the place's rows, those for everyone, whole years,
units, bounds, parts that add up, and an account of every other column."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from tbcalib.data import vocabulary as known
from tbcalib.data.captions import check_captions
from tbcalib.data.figure import Figure, each_once, wholes, with_bounds
from tbcalib.data.groups import account_for_others, keep_everyone, labels_of, take_parts
from tbcalib.data.headers import tables_in
from tbcalib.data.layout import Layout, Slot, Subject, indicators_in
from tbcalib.data.place_rows import keep_place, tables_for_place
from tbcalib.data.places import Place
from tbcalib.data.recent import holding_tables
from tbcalib.data.selection import Selection, Wanted, counted, tell
from tbcalib.data.tables import Row, Table, columns_found, files_in, words
from tbcalib.data.times import Months, Years
from tbcalib.data.titles import Meaning
from tbcalib.data.units import Units
from tbcalib.errors import InputError
from tbcalib.text import listed


class _Reader:
    def __init__(self, table: Table, wanted: Wanted | None, subject: Subject) -> None:
        if not table.rows:
            raise InputError(f"{table.name} has a header but no rows. Fill it in, or leave it out.")
        self.table, self.subject, self.selection = table, subject, Selection(table, wanted)
        self.selection.without_footnotes()
        self.layout = Layout(self.selection, subject)
        if what := self.layout.lacks:
            raise InputError(f"{table.name} lacks {what}. It has {table.listed_headings}, and needs {subject.needs}.")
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

    def is_in_doubt(self, heading: str) -> bool:
        """Whether a column might hold the range that a figure lacks, or a further part of a sum."""
        rest, slots = known.LIKE_BOUNDS.sub("", heading).replace("percent", "").strip(), self.layout.slots
        ours = not known.QUANTITIES.search(rest) or known.role_of(rest) == known.VALUE or self.subject.meaning(rest)
        is_bound = known.LIKE_BOUNDS.search(heading) and ours and any(None in slot.bounds for slot in slots)
        is_part = known.is_some(heading) or (
            known.QUANTITIES.search(heading) and not known.OTHER_THINGS.search(heading)
        )
        return bool((is_bound and self.subject.ranged) or (is_part and all(slot.heading.part for slot in slots)))

    def age(self, row: Row, slot: Slot) -> tuple[int, int | None]:
        text = row.text(self.layout.ages[0]) if self.layout.ages else slot.heading.age or "all"
        if (band := known.age_band(text)) is None:
            raise row.error(
                f'`{self.table.heading(self.layout.ages[0])}` is "{text[:40]}". Write an age group as 15-19, or as '
                "its first age, 15. Spreadsheets turn 5-9 and 10-14 into dates: first ages are safe from that."
            )
        return band

    def figures(self) -> Iterator[Figure]:
        in_headings = known.tagged({slot.heading.part for slot in self.layout.slots})
        for row in self.selection.rows:
            for slot, meaning in zip(self.layout.slots, self.meanings[row], strict=True):
                title = slot.title_in(row)
                if meaning is None:
                    self.selection.say(f'the columns under "{title}" are left out: no use is known for them.')
                    continue
                if not (meaning.bound or self.subject.by_age or "_" in title or words(title) == meaning.indicator):
                    self.selection.say(f'"{title}" is read as {meaning.indicator}.')
                meaning, (value, lower, upper) = self.units.read(row, slot, meaning)
                when, parts = (
                    self.clock.of(row, slot),
                    frozenset({*self.parts[row], in_headings[slot.heading.part]} - {""}),
                )
                yield Figure(
                    row, slot, meaning, when, self.age(row, slot), parts, value, lower, upper, self.layout.further
                )


@holding_tables(32)
def _read(table: Table, subject: Subject, place: Place | None, *, required: bool) -> tuple[list[Figure], list[str]]:
    """Tables of all countries by age are long, and are asked for one place's figures many times."""
    wanted = Wanted(place) if place else None
    reader = _Reader(table.narrowed({wanted.place.name, wanted.country}) if wanted else table, wanted, subject)
    keep_place(selection := reader.selection, required=required)
    reader.clock.drop_totals()
    reader.keep_known(required=required)
    reader.keep_everyone()
    account_for_others(selection, reader.is_in_doubt)
    every = reader.clock.whole(list(reader.figures()))
    check_captions(reader.layout, every)
    figures = [figure for figure in every if figure.value is not None or subject.keeps_empty]
    if empty := len(every) - len(figures):
        selection.say(f"{counted(empty, 'cell')} left out: empty, or only a lower limit.")
    figures = with_bounds(each_once(figures, selection))
    if not subject.ranged and any(figure.upper is not None for figure in figures):
        selection.say(f"the bounds are not used: {subject.name} have no range.")
    figures = figures if subject.keeps_parts else wholes(figures, selection, complete=subject.keeps_empty)
    return figures, wanted.notes if wanted else []


def read_figures(table: Table, subject: Subject, wanted: Wanted | None, *, required: bool = True) -> list[Figure]:
    """The place's figures for which the reader has a use. Unless they are `required`, it may lack the place."""
    figures, notes = _read(table, subject, wanted.place if wanted else None, required=required)
    if wanted:
        wanted.notes.extend(note for note in notes if note not in wanted.notes)
    return figures


def tables_of(path: Path, subject: Subject, wanted: Wanted | None) -> Sequence[Table]:
    """In a file that was given as a table of this subject."""
    if files_in(path) != [path] or not (tables := tables_in([path])):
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
