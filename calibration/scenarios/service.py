"""One service's coverage, for each group of people and each time, from all the tables that name it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tbcalib.data.dates import to_years
from tbcalib.models.interventions.slot import OLDEST, ROUTINE, Levels, age_groups
from tbcalib.problem import Problem
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.interventions.kind import Draft
from tbcalib.scenarios.offer import Offer
from tbcalib.scenarios.steps import in_turn


@dataclass(frozen=True, eq=False)
class Cell:
    """People who get the same `offers`: of rounds or care, or else `routine` ones. `ages` has their years of age in
    each combination of the model's levels."""

    offers: tuple[Offer, ...]
    routine: bool
    ages: dict[Levels, list[int]] = field(default_factory=lambda: defaultdict(list))

    @cached_property
    def every_age(self) -> frozenset[int]:
        return frozenset(age for ages in self.ages.values() for age in ages)

    @cached_property
    def naming(self) -> list[Offer]:
        """The offers that say anything of them."""
        return [offer for offer in self.offers if offer.names(routine=self.routine)]

    @property
    def start(self) -> float:
        return min(offer.start for offer in self.naming or self.offers)


class Step(NamedTuple):
    """How one table moves one lever in a cell, from today's level: up or down, and for as long as no other does."""

    cell: Cell
    offer: Offer
    draft: Draft
    change: Change


class Service:
    def __init__(self, offers: Sequence[Offer], problem: Problem) -> None:
        # The order in which the tables are written must not matter.
        self.offers = sorted(offers, key=lambda offer: (offer.start, offer.table.model_dump_json(exclude={"start"})))
        self.kind = offers[0].kind
        self.reported = problem.context.get(self.kind.name) if self.kind.reported else None
        self._problem = problem
        self._draft = cache(self._new_draft)
        self._age_groups = age_groups(problem.system) if "ages" in self.kind.keys else {}
        self.lacks_ages = "ages" in self.kind.keys and not self._age_groups

    @cached_property
    def strata(self) -> tuple[str, ...]:
        """Those of the model in which its coverage may differ."""
        named = {stratum for offer in self.offers for stratum, _ in offer.who}
        return tuple(sorted(named | {"age"} if self._age_groups else named))

    @cached_property
    def _people(self) -> dict[Levels, range]:
        """The combinations of levels that the eligible have, each with its years of age."""
        system = self._problem.system
        eligible = {name for role in self.kind.eligible for name in getattr(system.roles, role)}
        states = [state for state in system.states if state.compartment in eligible or not self.kind.eligible]
        return {
            tuple(map(state.get, self.strata)): range(*self._age_groups.get(state.get("age"), (0, OLDEST)))
            for state in states
        }

    def _cells(self, *, routine: bool) -> list[Cell]:
        found: dict[tuple[Offer, ...], Cell] = {}
        for levels, ages in self._people.items():
            level_of = dict(zip(self.strata, levels, strict=True))
            bands = {
                offer: range(*offer.ages(routine=routine))
                for offer in self.offers
                if all(level_of[stratum] in wanted for stratum, wanted in offer.who)
            }
            edges = {edge for band in bands.values() for edge in (band.start, band.stop) if edge in ages}
            for first, end in pairwise(sorted({ages.start, *edges, ages.stop})):
                if offers := tuple(offer for offer, band in bands.items() if first in band):
                    found.setdefault(offers, Cell(offers, routine)).ages[levels] += range(first, end)
        return list(found.values())

    @cached_property
    def cells(self) -> list[Cell]:
        return self._cells(routine=False) + (self._cells(routine=True) if ROUTINE in self.kind.keys else [])

    def cells_of(self, offer: Offer) -> list[Cell]:
        """But for those of its routine."""
        return [cell for cell in self.cells if offer in cell.offers and not cell.routine]

    def share_of(self, levels: Levels, cell: Cell) -> float:
        """Of the years of age of those with these levels, the share in a cell. A routine takes all who enter."""
        years = len(cell.ages.get(levels, ()))
        return float(bool(years)) if cell.routine else years / len(self._people[levels])

    def _breadth(self, offer: Offer) -> int:
        return sum(len(ages) for cell in self.cells_of(offer) for ages in cell.ages.values())

    def stating_today(self, cell: Cell) -> Offer | None:
        """The table whose `today` counts. Of the tables for one group only the first can say, and the narrowest
        group's is the best guide."""
        starts: dict[object, float] = {}
        stating = [
            offer
            for offer in cell.offers
            if offer.start == starts.setdefault((offer.who, offer.table.band), offer.start)
            and offer.table.today is not None
        ]
        return min(stating, key=self._breadth, default=None)

    def today(self, cell: Cell, offer: Offer) -> float:
        """In one of that offer's rounds. Were they half as frequent, each would have to reach twice as many."""
        if (stating := self.stating_today(cell)) is not None:
            return (stating.table.today or 0.0) * (offer.round_years / stating.round_years)
        return self.reported.value if self.reported else 0.0

    def todays(self, offer: Offer) -> set[float]:
        """Today's coverages among the people to whom a table is addressed."""
        return {self.today(cell, offer) for cell in self.cells_of(offer)}

    def _new_draft(self, offer: Offer, start: float, today: float, stating: Offer | None) -> Draft:
        coverage = offer.coverage[start]
        if offer.table.at_least or not self.kind.can_fall:
            coverage = np.maximum(coverage, today)
        rounds = offer
        if stating and coverage.mean() < today:
            # A cut is taken from the rounds that there are today.
            rounds = stating
            coverage = coverage * (stating.round_years / offer.round_years)
            today = stating.table.today or 0.0
        draft = Draft(
            keys=offer.table.with_defaults(),
            system=self._problem.system,
            context=self._problem.context,
            coverage=coverage,
            routine=offer.routine,
            today=today,
            today_given=stating is not None,
            numbers={**offer.sizes, "round": to_years(rounds.table.given("every") or "1 year")},
            levers={"coverage": coverage - today},
        )
        self.kind.complete(draft)
        return draft

    def _written(self, cell: Cell) -> Iterator[tuple[tuple[float, float], Step]]:
        """Each with its rank: a later one counts for more, and of two that start together the higher a year."""
        stating = self.stating_today(cell)
        for offer in cell.offers:
            today = self.today(cell, offer)
            for course, coverage in offer.courses():
                draft = self._draft(offer, course.begins, today, stating)
                for change in self.kind.changes(draft, course):
                    if (change.lever == ROUTINE) == cell.routine:
                        level = draft.routine if cell.routine else coverage / offer.round_years
                        start = course.begins if offer.names(routine=cell.routine) else -math.inf
                        yield (start, float(level.mean())), Step(cell, offer, draft, change)

    @cached_property
    def steps(self) -> list[Step]:
        found = []
        for cell in self.cells:
            by_lever = defaultdict(list)
            for _, step in sorted(self._written(cell), key=lambda ranked: ranked[0]):
                by_lever[step.change.lever].append(step)
            for steps in by_lever.values():
                acting = zip(steps, in_turn([step.change for step in steps]), strict=True)
                found += [step._replace(change=change) for step, change in acting if change]
        return found

    def steps_of(self, offer: Offer) -> list[Step]:
        return [step for step in self.steps if step.offer is offer]

    def falls(self, offer: Offer) -> bool:
        return any(step.draft.falls for step in self.steps_of(offer))

    def repeats_routine(self, offer: Offer) -> bool:
        """Whether, during its routine, one at another age takes people whom the model cannot tell from its own."""
        steps = [step for step in self.steps if step.cell.routine and np.any(step.change.size)]
        return any(
            ours.cell is not other.cell
            and not ours.cell.ages.keys().isdisjoint(other.cell.ages)
            and max(ours.change.begins, other.change.begins) < min(ours.change.restored, other.change.restored)
            for ours in steps
            if ours.offer is offer
            for other in steps
        )

    @cached_property
    def ages_reached(self) -> frozenset[int]:
        """By any of its rounds."""
        cells = {step.cell for step in self.steps if not step.cell.routine and np.any(step.change.size)}
        return frozenset(age for cell in cells for age in cell.every_age)
