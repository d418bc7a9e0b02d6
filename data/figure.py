"""A figure of a table, and how those that belong together are joined: repeats, bounds and parts."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

from tbcalib.data import vocabulary as known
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


def _names(figures: list[Figure]) -> str:
    return listed(sorted(part.rpartition(":")[2] for figure in figures for part in figure.parts), most=9)


def _complete_layers(parts: list[Figure]) -> list[list[Figure]]:
    """Each makes up the whole: as the two sexes do, or each sex in each sector. Only numbers of people add up, and
    rates among the same ones."""
    layers = defaultdict(list)
    for part in (part for part in parts if part.value is not None):
        layers[frozenset(map(known.set_of, part.parts))].append(part)
    return [
        layer
        for sets, layer in layers.items()
        if all(sets) and (layer[0].is_count or sets == {known.CAUSES})
        if {part.parts for part in layer} >= set(map(frozenset, product(*sets)))
    ]


def _sum(parts: list[Figure], selection: Selection) -> Figure | None:
    """Of all the parts of one figure, among which may be subtotals; None if one is lacking."""
    if not (layers := _complete_layers(parts)):
        return None
    amounts = [sum(part.amount for part in layer) for layer in layers]
    layer = layers[amounts.index(max(amounts))]  # The others may lack a few people of no known group.
    names = {name for part in layer for name in part.parts}
    sets = {frozenset[str](), *map(known.set_of, names)}
    outside = (name for part in parts if part.value for name in part.parts - names if known.set_of(name) in sets)
    if max(amounts) > min(amounts) * 1.01 or any(outside) or len({part.factor for part in layer}) > 1:
        raise layer[0].row.error(f"the parts {_names(parts)} give no one sum. Give their total, or each part once.")
    people = {part.row: part.cell("population") for part in layer}
    are_apart = len({*people.values()}) > 1 or (len(people) > 1 and sets & {known.SEXES, known.RESIDENCES})
    if own := "population" if are_apart and any(people.values()) else "sd" if layer[0].cell("sd") else "":
        raise layer[0].row.error(f"each part has its own `{own}`. Give their total, or remove that column.")
    ends = {name: [getattr(part, name) for part in layer] for name in ("value", "lower", "upper")}
    sums: dict[str, Any] = {name: None if None in numbers else sum(numbers) for name, numbers in ends.items()}
    selection.say(f"the parts {_names(layer)} are added up{', with their bounds' * bool(sums['upper'])}.")
    return replace(layer[0], parts=frozenset(), **sums)


def wholes(figures: list[Figure], selection: Selection, *, complete: bool) -> list[Figure]:
    """Where a total is lacking, its parts are added up. One that lacks a part is left out, unless the table must be
    `complete`. A total may be a little below its parts, since estimates are rounded."""
    totals, groups = [figure for figure in figures if not figure.parts], defaultdict(list)
    for figure in (figure for figure in figures if figure.parts):
        groups[figure.key, figure.is_count].append(figure)
    for total in totals:
        for layer in _complete_layers(groups.get((total.key, total.is_count), [])):
            if total.value is not None and sum(part.amount for part in layer) > 1.15 * total.amount:
                raise total.row.error(
                    f"this is read as the total, but the parts {_names(layer)} come to more. If it counts people of "
                    "no known group, label it unknown."
                )
    keys = {figure.key for figure in totals}
    if spare := sum(len(parts) for (key, _), parts in groups.items() if key in keys):
        selection.say(f"{counted(spare, 'figure')} left out: parts that have a total.")
    totals += filter(None, [_sum(parts, selection) for (key, _), parts in groups.items() if key not in keys])
    keys, indicators = {x.key for x in totals}, {x.meaning.indicator for x in totals}
    lone = [parts for (key, _), parts in groups.items() if key not in keys]
    if parts := next((x for x in lone if complete or x[0].meaning.indicator not in indicators), []):
        raise parts[0].row.error(
            f"`{parts[0].heading}` is given for {_names(parts)}, and not for everyone. Give the total; or every part "
            "as a number of people, with a column `unit` that says count if it could be a rate."
        )
    if lone:
        selection.say(f"left out, for lack of the other part: {listed(parts[0].when.text for parts in lone)}.")
    return totals
