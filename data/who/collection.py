"""WHO's files among those that were given, and the choice between editions."""

from collections import defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from tbcalib.data.selection import counted
from tbcalib.data.tables import columns_found, files_in
from tbcalib.data.who.files import KINDS, OTHER, WhoFile, open_who_file
from tbcalib.errors import InputError
from tbcalib.text import listed


@dataclass
class Collection:
    """The files found, by kind, and a note on each one that was passed over."""

    files: dict[str, list[WhoFile]] = field(default_factory=lambda: defaultdict(list))
    named: set[Path] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> dict[str, str]:
        return {code: name for file in self.files["burden"] for code, name in file.names.items()}

    def choose(self, kind: str, iso3: str) -> tuple[WhoFile | None, str]:
        """One file of a kind for a country, and a note if there was a choice. Editions are never spliced.

        A file that was named beats one found in a folder, and a file beats an extract of itself. Then the latest
        edition wins, of which a file's last year and any year in its name are the only signs.
        """
        found = [file for file in self.files[kind] if iso3 in file.countries]
        if len(found) < 2:
            return next(iter(found), None), ""
        cells = {
            file: {
                (row.text("year"), name, row.text(name)) for row in file.countries[iso3] for name in file.table.columns
            }
            for file in found
        }

        def rank(file: WhoFile) -> tuple[bool, bool, int, int]:
            extract = any(cells[file] < cells[other] for other in found)
            edition = max(file.report_year(kind) or 0, file.year_in_name if file.edition(kind).startswith("up") else 0)
            return file.path in self.named, not extract, edition, file.last_year or 0

        best, *others = sorted(found, key=rank, reverse=True)
        for other in others:
            if rank(other) == rank(best) and cells[other] != cells[best]:
                raise InputError(
                    f"{best.table.name} and {other.table.name} both hold {KINDS[kind].title} up to {best.last_year}, "
                    "and differ. Name the one to use with --data FILE."
                )
        note = f"Of several files of {KINDS[kind].title}, {best.path.name} is used, not "
        note += ", ".join(other.path.name for other in others)
        if best.path not in self.named and best.edition(kind).startswith("up"):
            note += ". By its name and its years it seems the latest edition; if it is not, name another with --data"
        return best, f"{note}."

    def add(self, file: WhoFile) -> None:
        for kind in file.kinds:
            self.files[kind].append(file)
        if file.kinds == [OTHER] and file.path in self.named:
            self.notes.append(f"{file.path.name} is a table of WHO's that no fit uses.")
        elif not file.optional and file.unknown_places:
            rows, names = counted(len(file.unknown_places), "row"), listed(file.unknown_places)
            self.notes.append(f"{file.path.name}: {rows} left out: no country is known as {names}.")


def collect(paths: Iterable[Path], others: Container[Path] = ()) -> Collection:
    """WHO's files among some files and folders. `others` are files that have another use."""
    collection, seen = Collection(), set()
    for given in paths:
        inside = files_in(given)
        if inside == [given]:
            collection.named.add(given)
        tables = {path: open_who_file(path) for path in inside if path not in others}
        if not any(tables.values()) and len(tables) == len(inside):
            found = columns_found(given) if inside == [given] else "Subfolders are not searched."
            raise InputError(
                f"{given} holds none of WHO's tables, whose columns have names such as iso3, year and e_inc_100k. "
                f"{found} Give WHO's CSV exports (`tbcalib data fetch` gets them). Give your own figures, or another "
                "publisher's, with --targets or --monthly. A table by age needs a --model with ages, and the columns "
                "year, age, and population or count; by sex, head them as `male population`."
            )
        for path, files in tables.items():
            if not files:
                collection.notes.append(f"{path.name} is not one of WHO's tables, and is not used.")
            elif path not in seen:
                seen.add(path)
                for file in files:
                    collection.add(file)
    return collection
