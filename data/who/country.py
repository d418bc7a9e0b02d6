"""One country's figures in WHO's files."""

from collections.abc import Sequence
from dataclasses import dataclass

from tbcalib.data.monthly import Report, provisional_reports
from tbcalib.data.tables import Row
from tbcalib.data.who.files import Collection, WhoFile

USED = ("burden", "resistance", "notifications", "outcomes", "surveillance")


@dataclass(frozen=True)
class Figure:
    value: float
    lower: float | None
    upper: float | None
    origin: str


class CountryData:
    """A file, a column or a year that is absent gives no figures; a cell that is wrong gives an error."""

    def __init__(self, collection: Collection, iso3: str, kinds: Sequence[str] = USED) -> None:
        chosen = {kind: collection.choose(kind, iso3) for kind in kinds}
        self.iso3, self.collection = iso3, collection
        self.files: dict[str, WhoFile] = {kind: file for kind, (file, _) in chosen.items() if file}
        self.notes = [*collection.notes, *(note for _, note in chosen.values() if note)]

    def rows(self, kind: str) -> list[Row]:
        return self.files[kind].countries[self.iso3] if kind in self.files else []

    def figures(self, kind: str, column: str) -> dict[int, Figure]:
        """A column by year, with the bounds in its `_lo` and `_hi` columns."""
        found: dict[int, Figure] = {}
        for row in self.rows(kind):
            value = row.number(column)
            if value is None:
                continue
            year, lower, upper = row.year(), row.number(f"{column}_lo"), row.number(f"{column}_hi")
            what = f"`{column}` in {year} is {value:g}"
            if min(value, lower or 0) < 0:
                raise row.error(f"{what}, or has a negative bound. Leave the cell empty if the figure is missing.")
            if lower is not None and value < lower:
                raise row.error(f"{what}, below its lower bound {lower:g}. Check the column `{column}_lo`.")
            if upper is not None and value > upper:
                raise row.error(f"{what}, above its upper bound {upper:g}. Check the column `{column}_hi`.")
            first = found.setdefault(year, Figure(value, lower, upper, row.place))
            if (first.value, first.lower, first.upper) != (value, lower, upper):
                raise row.error(f"{what}, but {first.origin} has other figures for that year. Keep one of the rows.")
        return dict(sorted(found.items()))

    def values(self, kind: str, column: str) -> dict[int, float]:
        return {year: figure.value for year, figure in self.figures(kind, column).items()}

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
        year, found = max((row.year() for row in rows), default=0), {}
        for row in (row for row in rows if row.year() == year):
            best, lower, upper = (row.number(column) for column in ("best", "lo", "hi"))
            if best is None or upper is None or not 0 <= best <= upper:
                raise row.error(
                    "`best` or `hi` is missing, or they are in the wrong order. Use the file as downloaded."
                )
            found[row.text("age_group"), row.text("sex")] = Figure(best, lower, upper, row.place)
        groups = [group for group, sex in found if sex == "m" and (group, "f") in found]
        return year, {group: [found[group, sex] for sex in "mf"] for group in groups}

    def provisional(self) -> list[Report]:
        return provisional_reports(self.rows("provisional"))

    def source(self, kind: str) -> str:
        return f"WHO, {self.files[kind].edition(kind)}"
