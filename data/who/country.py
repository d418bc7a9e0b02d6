"""One country's figures in WHO's files."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass

from tbcalib.data.countries import country_name
from tbcalib.data.groups import account_for_others, keep_everyone, labels_of
from tbcalib.data.monthly import Report, provisional_reports, year_to_date
from tbcalib.data.place_rows import keep_place
from tbcalib.data.places import Place
from tbcalib.data.selection import Selection, Wanted
from tbcalib.data.tables import Row
from tbcalib.data.vocabulary import role_of
from tbcalib.data.who.collection import Collection
from tbcalib.data.who.files import SPLIT, WhoFile, holds_figures
from tbcalib.errors import InputError

USED = ("burden", "resistance", "notifications", "outcomes", "surveillance")
_BY_GROUP = ("ages", "surveys", "survey_cases")


@dataclass(frozen=True)
class Figure:
    value: float
    lower: float | None
    upper: float | None
    origin: str


def _figure(row: Row, column: str, *, ranged: bool) -> Figure | None:
    if (value := row.number(column)) is None:
        return None
    lower, upper = (row.number(f"{column}_{end}") if ranged else None for end in ("lo", "hi"))
    what = f"`{column}` in {row.year()} is {value:g}"
    if value < 0:
        raise row.error(f"{what}. Leave the cell empty if the figure is missing.")
    if lower is not None and value < lower:
        raise row.error(f"{what}, below its lower bound {lower:g}. Check the column `{column}_lo`.")
    if upper is not None and value > upper:
        raise row.error(f"{what}, above its upper bound {upper:g}. Check the column `{column}_hi`.")
    # WHO's symmetric ranges around the smallest rates can begin below zero.
    return Figure(value, lower and max(lower, 0.0), upper, row.place)


class CountryData:
    """A file, a column or a year that is absent gives no figures. A cell that is wrong gives an error if it is to be
    fitted, and else one of the `notes`."""

    def __init__(
        self, collection: Collection, iso3: str, kinds: Sequence[str] = USED, notes: list[str] | None = None
    ) -> None:
        chosen = {kind: collection.choose(kind, iso3) for kind in kinds}
        self.iso3, self.collection, self._rows = iso3, collection, dict[str, list[Row]]()
        self.files: dict[str, WhoFile] = {kind: file for kind, (file, _) in chosen.items() if file}
        self._wanted = Wanted(Place(country_name(iso3), iso3, ()), [] if notes is None else notes)
        self._wanted.notes.extend([*collection.notes, *(note for _, note in chosen.values() if note)])

    def rows(self, kind: str) -> list[Row]:
        """Someone may have added a column of provinces, or of sexes, to WHO's own."""
        if kind in self.files and kind not in self._rows:
            table, rows = self.files[kind].table, self.files[kind].countries[self.iso3]
            variables = [k for k, name in enumerate(table.headings) if "_" in name and not role_of(name)]
            # Hundreds of columns of numbers need not be searched for names.
            numeric = (k for k in variables if not any(re.search(r"[^\W\d]", row.text(k)) for row in rows))
            selection = Selection(table, self._wanted, ("country", "iso2", "year", *numeric), rows)
            if kind not in _BY_GROUP:
                keep_place(selection)
                keep_everyone(selection, labels_of(selection))
                account_for_others(selection, published=True)
            self._rows[kind] = selection.rows
        return self._rows.get(kind, [])

    def say(self, note: str) -> None:
        self._wanted.say(note)

    def _excuse(self, error: InputError, row: Row, fitted: Container[int]) -> None:
        if row.year() in fitted:
            raise error
        self.say(f"Passed over, since it is not fitted: {error}")

    def figures(self, kind: str, column: str, fitted: Container[int] = (), *, ranged: bool = True) -> dict[int, Figure]:
        """A column by year, with the bounds in its `_lo` and `_hi` columns. The years `fitted` must be sound."""
        found: dict[int, Figure] = {}
        for row in self.rows(kind):
            try:
                if figure := _figure(row, column, ranged=ranged):
                    first = found.setdefault(row.year(), figure)
                    if (first.value, first.lower, first.upper) != (figure.value, figure.lower, figure.upper):
                        raise row.error(
                            f"`{column}` in {row.year()} is {figure.value:g}, but {first.origin} has other figures for "
                            "that year. Keep one of the rows."
                        )
            except InputError as error:
                self._excuse(error, row, fitted)
        return dict(sorted(found.items()))

    def values(self, kind: str, column: str) -> dict[int, float]:
        """A column by year. One that WHO has split is the sum of its parts, in the years in which it is empty."""
        found = {year: figure.value for year, figure in self.figures(kind, column, ranged=False).items()}
        return dict(sorted((self.total(kind, SPLIT.get(column, ())) | found).items()))

    def total(self, kind: str, columns: Sequence[str]) -> dict[int, float]:
        """The sum of some columns, in the years that have any. As in WHO's own sums, an empty one counts as zero."""
        series = [self.values(kind, column) for column in columns]
        return {year: sum(part.get(year, 0) for part in series) for year in sorted(set[int]().union(*series))}

    def together(self, kind: str, columns: Sequence[str]) -> dict[int, list[float]]:
        """Several columns, in the years that have them all."""
        series = [self.values(kind, column) for column in columns]
        return {year: [s[year] for s in series] for year in series[0] if all(year in s for s in series)}

    def notified(self) -> dict[int, float]:
        """The new and relapse cases of each year."""
        rates = self.together("burden", ["c_newinc_100k", "e_pop_num"])
        counts = self.values("notifications", "c_newinc")
        return {year: rate * people / 1e5 for year, (rate, people) in rates.items()} | counts

    def cases_by_age(self) -> tuple[int, dict[str, list[Figure]]]:
        """The latest year, and for each age group that it has by sex, the incident cases of the two sexes."""
        rows = [row for row in self.rows("ages") if row.text("risk_factor") == "all" and row.text("sex") in ("m", "f")]
        year = max((row.year() for row in rows if holds_figures(row)), default=0)
        found = {}
        for row in (row for row in rows if row.year() == year):
            best, lower, upper = (row.number(column) for column in ("best", "lo", "hi"))
            if best is None or upper is None or not 0 <= best <= upper:
                raise row.error(
                    "`best` or `hi` is missing, or they are in the wrong order. Use the file as downloaded."
                )
            found[row.text("age_group"), row.text("sex")] = Figure(best, lower, upper, row.place)
        groups = [group for group, sex in found if sex == "m" and (group, "f") in found]
        return year, {group: [found[group, sex] for sex in "mf"] for group in groups}

    def provisional(self, fitted: Container[int] = ()) -> list[Report]:
        sound = []
        for row in self.rows("provisional"):
            try:
                sound += [row] if provisional_reports([row]) else []
            except InputError as error:
                self._excuse(error, row, fitted)
        reports = provisional_reports(sound)
        for year in (running := year_to_date(reports)):
            self.say(f"WHO's provisional counts of {year} are left out: they rise as year-to-date counts do.")
        return [report for report in reports if report.year not in running]

    def source(self, kind: str) -> str:
        return f"WHO, {self.files[kind].edition(kind)}"
