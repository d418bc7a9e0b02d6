"""WHO's files, recognised by their columns: names and layouts change from one edition to the next."""

import hashlib
from collections import defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path

from tbcalib.data.countries import find_country
from tbcalib.data.errors import DataError
from tbcalib.data.tables import Row, Table, files_in, find_tables, stamp


@dataclass(frozen=True)
class Kind:
    """A file is of this kind if it has one of the `marks`, and the column `beside` them. Its last year plus `lag` is
    that of WHO's report. A table that is not `by_country` only explains another."""

    dataset: str
    title: str
    marks: tuple[str, ...]
    lag: int | None = 1
    beside: str = ""
    by_country: bool = True

    def matches(self, columns: Container[str]) -> bool:
        return any(mark in columns for mark in self.marks) and (not self.beside or self.beside in columns)


KINDS = {
    "burden": Kind("estimates", "burden estimates", ("e_inc_100k", "e_mort_100k")),
    "resistance": Kind("mdr_rr_estimates", "RR-TB estimates", ("e_rr_pct_new", "e_inc_rr_num")),
    "notifications": Kind("notifications", "notifications", ("c_newinc",)),
    "outcomes": Kind("outcomes", "treatment outcomes", ("newrel_coh", "new_sp_coh"), 2),
    "surveillance": Kind("dr_surveillance", "resistance surveillance", ("r_rlt_new",)),
    "ages": Kind("estimates_age_sex", "incidence by age and sex", ("risk_factor",)),
    "provisional": Kind("provisional_notifications", "provisional notifications", ("m_01", "q_1"), None),
    "dictionary": Kind("dictionary", "data dictionary", ("variable_name",), None, by_country=False),
    "surveys": Kind("prevalence_surveys", "prevalence surveys", ("prev",), None, "case.type"),
    "survey_cases": Kind("prevalence_survey_cases", "surveys' cases by symptoms", ("screen.group",), None, "cases"),
    "survey_codes": Kind("", "surveys' codes", ("case.type", "screen.group"), None, "description", by_country=False),
}


class WhoFile:
    def __init__(self, table: Table) -> None:
        self.table, self.path = table, table.path
        self.kinds = [name for name, kind in KINDS.items() if kind.matches(table.columns)]
        if any(KINDS[name].by_country for name in self.kinds):
            table.require("year", ("iso3", "country"))
        if not table.rows:
            raise DataError(f"{table.name} has a header but no rows. Download or copy it again.")
        table.require_full_rows()

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.path.read_bytes()).hexdigest()

    @cached_property
    def countries(self) -> dict[str, list[Row]]:
        """Each country's rows, by ISO3 code. Names change, and Namibia's ISO2 code reads as "missing"."""
        found = defaultdict(list)
        for row in self.table.rows if "year" in self.table.columns else ():
            code = row.text("iso3").upper() or find_country(row.text("country"))
            if code:
                found[code].append(row)
            elif row.text("year") and "iso3" in self.table.columns:
                raise row.error("`iso3` is empty. Fill in the country's code, or remove the row.")
        return dict(found)

    @cached_property
    def names(self) -> dict[str, str]:
        return {code: rows[-1].text("country") or code for code, rows in self.countries.items()}

    @cached_property
    def last_year(self) -> int | None:
        distinct = {row.text("year"): row for rows in self.countries.values() for row in rows}
        return max((row.year() for row in distinct.values()), default=None)

    def edition(self, kind: str) -> str:
        lag = KINDS[kind].lag
        return "" if lag is None or self.last_year is None else f"{self.last_year + lag} report"


@lru_cache(maxsize=24)
def _open(path: Path, _stamp: object) -> tuple[WhoFile, ...]:
    tables = find_tables(path, lambda names: len(names) > 1 and any(kind.matches(names) for kind in KINDS.values()))
    return tuple(map(WhoFile, tables))


def open_who_file(path: Path) -> tuple[WhoFile, ...]:
    """WHO's tables in a file: none if it holds something else, several only in a workbook."""
    return _open(path, stamp(path))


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

        A file that was named beats one found in a folder, and then the latest edition wins.
        """
        found = [file for file in self.files[kind] if iso3 in file.countries]
        if len(found) < 2:
            return next(iter(found), None), ""

        def rank(file: WhoFile) -> tuple[bool, int]:
            return file.path in self.named, file.last_year or 0

        def contents(file: WhoFile) -> list[list[str]]:
            return [[row.text(column) for column in file.table.columns] for row in file.countries[iso3]]

        best, *others = sorted(found, key=rank, reverse=True)
        for other in others:
            if rank(other) == rank(best) and contents(other) != contents(best):
                raise DataError(
                    f"{best.table.name} and {other.table.name} both hold {KINDS[kind].title} up to {best.last_year}, "
                    "and differ. Name the one to use with --data FILE."
                )
        passed = ", ".join(other.path.name for other in others)
        return best, f"Of several files of {KINDS[kind].title}, {best.path.name} is used, not {passed}."


def collect(paths: Iterable[Path], others: Container[Path] = ()) -> Collection:
    """WHO's files among some files and folders. `others` are files that have another use."""
    collection, seen = Collection(), set()
    for given in paths:
        inside = files_in(given)
        if inside == [given]:
            collection.named.add(given)
        tables = {path: open_who_file(path) for path in inside if path not in others}
        if not any(tables.values()) and len(tables) == len(inside):
            raise DataError(
                f"{given} holds none of WHO's tables. Their columns have names such as iso3, year and e_inc_100k, "
                "and subfolders are not searched. Give WHO's CSV exports (`tbcalib data fetch` gets them), or your "
                "own figures with --targets or --monthly. A table by age needs a --model with ages, and the columns "
                "year, age, and population or count."
            )
        for path, files in tables.items():
            if not files:
                collection.notes.append(f"{path.name} is not one of WHO's tables, and is not used.")
            elif path not in seen:
                seen.add(path)
                for file in files:
                    for kind in file.kinds:
                        collection.files[kind].append(file)
    return collection
