"""The rows of a table that are used, with an account of all the others."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

from tbcalib.data.countries import find_country, name_key
from tbcalib.data.numbers import MISSING, is_figure
from tbcalib.data.places import Place
from tbcalib.data.sheets import trimmed
from tbcalib.data.tables import Column, Row, Table, words
from tbcalib.data.vocabulary import ranked_role
from tbcalib.notes import remark
from tbcalib.text import listed

_NATIONAL = {"national", "nationwide", "moh", "ministry", "health", "of", "total", "all"}
_LOCAL = {"state", "province", "county", "district", "region", "division", "oblast", "city", "of", "total", "all"}
_LOCAL |= {"kota", "dki"}


@dataclass(frozen=True)
class Wanted:
    """The place whose figures are wanted. `notes` collects what the readers leave out, convert or assume."""

    place: Place
    notes: list[str] = field(default_factory=list)

    @cached_property
    def country(self) -> str | None:
        return self.place.iso3 or find_country(self.place.name)

    def is_part(self, name: str) -> bool:
        """As "Jakarta Barat" is of Jakarta, and any "Kota ..." or "... District" is of some place."""
        given = set(words(name).split())
        return given > set(words(self.place.name).split()) or bool(len(given) > 1 and given & _LOCAL - _NATIONAL)

    def is_here(self, name: str) -> bool:
        """Words that only say what kind of place it is do not count: "Nairobi County" is Nairobi."""
        spare = _NATIONAL if self.country else _LOCAL
        given, ours = (" ".join(w for w in words(text).split() if w not in spare) for text in (name, self.place.name))
        same = name_key(name) == name_key(self.place.name) or name_key(given) == name_key(ours) != ""
        return same or (self.country is not None and self.country in (find_country(name), find_country(given)))

    def say(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def tell(wanted: Wanted | None, table: Table, note: str) -> None:
    if wanted:
        wanted.say(remark("reading", table.path.name, f"{table.path.name}: {note}"))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


class Selection:
    """`rows` are those still in use, and `used` the positions of the columns that have been understood.

    Without a place that is `wanted`, every place's rows are used and nothing is noted.
    """

    def __init__(
        self, table: Table, wanted: Wanted | None, used: Iterable[Column] = (), rows: list[Row] | None = None
    ) -> None:
        self.table, self.wanted, self.lines = table, wanted, dict[int, str]()
        if rows is not None:
            self.rows = rows
        self.used = {k for k in map(table.index, used) if k is not None}

    @cached_property
    def rows(self) -> list[Row]:
        """A table is read only when its headings show it to be of use."""
        return self.table.rows

    @property
    def unused(self) -> dict[int, str]:
        """The columns that have not been understood, with their headings."""
        return {k: heading for k, heading in enumerate(self.table.headings) if k not in self.used}

    @property
    def others(self) -> list[int]:
        """Those of them that are not empty."""
        return [k for k in self.unused if any(row.text(k).lower() not in MISSING for row in self.rows)]

    def take(self, *roles: str, most: int | None = None) -> list[int]:
        """The columns with these roles, from the most preferred. They are then in use."""
        ranked = sorted((ranked_role(heading), k) for k, heading in self.unused.items())
        found = [k for (_, role), k in ranked if role in roles][:most]
        for k in found:
            self.table.index(self.table.names[k])  # Which refuses two of one name.
        self.used |= set(found)
        return found

    def say(self, note: str) -> None:
        tell(self.wanted, self.table, note)

    def keep(self, test: Callable[[Row], bool], why: str) -> None:
        kept = list(filter(test, self.rows))
        if len(kept) < len(self.rows):
            self.say(f"{counted(len(self.rows) - len(kept), 'row')} left out: {why}.")
        self.rows = kept

    def without_footnotes(self) -> None:
        """Publishers put lines of text below a table, which a separator may split. They are kept in `lines`."""

        def has_figures(row: Row) -> bool:
            cells = [cell for cell in row.cells if trimmed(cell) != ""]
            if any(not isinstance(cell, str) or is_figure(cell.strip()) for cell in cells):
                return True
            return len(cells) > 1 and (len(str(cells[0]).split()) < 5 or len(cells) >= len(self.table.names))

        self.lines = {row.line: " ".join(map(str, row.cells)).strip() for row in self.rows if not has_figures(row)}
        self.keep(lambda row: row.line not in self.lines, "text with no figures")

    def told_apart(self, row: Row, other: Row) -> str:
        """For a message on two rows with the same figure: the columns, not understood, in which they differ."""
        apart = [self.table.heading(k) for k in self.others if row.text(k) != other.text(k)]
        return f" They differ in {listed(apart, '`')}." if apart else ""
