"""A figure of a table, and how those that belong together are joined: repeats, bounds and parts."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

from tbcalib.data import vocabulary as known
from tbcalib.data.groups import not_whole
from tbcalib.data.layout import Slot
from tbcalib.data.selection import Selection, counted
from tbcalib.data.tables import Row
from tbcalib.data.titles import COUNT, Meaning
from tbcalib.text import listed


class When(NamedTuple):
    """`column` is that whose cell or heading says so. `kind` is its role; or ONE_MONTH, where that is beyond doubt."""

    text: str
    column: int
    kind: str = known.YEAR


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


def each_once(figures: list[Figure], selection: Selection) -> list[Figure]:
    seen: dict[Hashable, tuple[Figure, object]] = {}
    for figure in figures:
        stated = figure.value, figure.lower, figure.upper, [figure.cell(x) for x in figure.columns if x != "source"]
        first, before = seen.setdefault((figure.key, figure.parts, figure.meaning), (figure, stated))
        if stated != before:
            other = (
                f"beside `{figure.heading}`, `{first.heading}`" if first.row is figure.row else f"line {first.row.line}"
            )
            what, apart = f"{figure.meaning.indicator} {figure.when.text}", selection.told_apart(figure.row, first.row)
            raise figure.row.error(
                f"{other} has another figure for {what.strip()}. Keep one, or give their total.{apart}"
            )
    if len(seen) < len(figures):
        selection.say(f"{counted(len(figures) - len(seen), 'figure')} left out: exact repeats.")
    return [figure for figure, _ in seen.values()]


def with_bounds(figures: list[Figure]) -> list[Figure]:
    """Bounds that have a title or a row of their own join their figure. They may leave out its unit."""
    found = {(x.key, x.parts, x.meaning.unit): x for x in figures if not x.meaning.bound}
    units = {key[:2]: key[2] for key in reversed(found)}
    for bound in (x for x in figures if x.meaning.bound and x.value is not None and (x.key, x.parts) in units):
        if (key := (bound.key, bound.parts, bound.meaning.unit or units[bound.key, bound.parts])) not in found:
            raise bound.row.error(f"`{bound.heading}` is a bound in another unit than its figure. Give both in one.")
        changed: dict[str, Any] = {bound.meaning.bound: bound.value}
        found[key] = replace(found[key], **changed)
    return list(found.values())


def _sum(parts: list[Figure], selection: Selection) -> Figure | None:
    """Of the parts of one figure, if they are numbers of people, or rates among the same ones. Where some are
    subtotals of others, the coarsest that are complete are added."""
    layers = defaultdict(list)
    for part in (part for part in parts if part.value is not None):
        layers[frozenset(map(known.set_of, part.parts))].append(part)
    for sets, layer in sorted(layers.items(), key=lambda item: len(item[0])):
        is_complete = {part.parts for part in layer} >= set(map(frozenset, product(*sets)))
        if (
            not is_complete
            or any(frozenset() in x for x in layers)
            or not (layer[0].is_count or sets == {known.CAUSES})
        ):
            continue
        people = {part.row: part.cell("population") for part in layer}
        if (
            len(people) > 1
            and any(people.values())
            and (len({*people.values()}) > 1 or sets & {known.SEXES, known.RESIDENCES})
        ):
            raise layer[0].row.error("each part has its own `population`. Give their total, or remove that column.")
        ends = {name: [getattr(part, name) for part in layer] for name in ("value", "lower", "upper")}
        sums: dict[str, Any] = {name: None if None in numbers else sum(numbers) for name, numbers in ends.items()}
        selection.say(f"the parts {_names(layer)} are added up{', with their bounds' * bool(sums['upper'])}.")
        return replace(layer[0], parts=frozenset(), **sums)
    return None


def _names(figures: list[Figure]) -> str:
    return listed(sorted(part.rpartition(":")[2] for figure in figures for part in figure.parts), most=9)


def wholes(figures: list[Figure], selection: Selection, *, complete: bool) -> list[Figure]:
    """Where a total is lacking, its parts are added up. One that lacks a part is left out, unless the table must be
    `complete`."""
    totals, groups = [figure for figure in figures if not figure.parts], defaultdict(list)
    keys = {figure.key for figure in totals}
    for figure in (figure for figure in figures if figure.key not in keys):
        groups[figure.key, figure.meaning].append(figure)
    if spare := len(figures) - len(totals) - sum(map(len, groups.values())):
        selection.say(f"{counted(spare, 'figure')} left out: parts that have a total.")
    totals += filter(None, [_sum(parts, selection) for parts in groups.values()])
    keys, indicators = {x.key for x in totals}, {x.meaning.indicator for x in totals}
    lone = [parts for (key, _), parts in groups.items() if key not in keys]
    if parts := next((x for x in lone if complete or x[0].meaning.indicator not in indicators), []):
        raise not_whole(parts[0].row, f"`{parts[0].heading}` has the parts {_names(parts)}, which cannot be added up")
    if lone:
        selection.say(f"left out, for lack of the other part: {listed(parts[0].when.text for parts in lone)}.")
    return totals
