"""The parts of a service that each need a slot in the model, and what each slot's levers are set to."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbcalib.models.interventions.slot import OF_TB, OLDEST, Group, Levels, Slot
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.interventions.demography import Demography
from tbcalib.scenarios.interventions.kind import Numbers
from tbcalib.scenarios.planned import Planned
from tbcalib.scenarios.service import Cell, Service, Step

Weights = Mapping[str, float]
"""The share of a group that is in a cell, by the ending of the lever that it counts for."""


@dataclass(frozen=True, eq=False)
class Part:
    """Steps with the same numbers, whose sizes are all rises over today's coverage, or else all `withdrawn` from it."""

    service: Service
    withdrawn: bool
    steps: list[Step]

    @cached_property
    def acting(self) -> list[Step]:
        return [step for step in self.steps if np.any(step.change.size)]

    def _groups(self, *, routine: bool) -> tuple[Group, ...]:
        """Levels are in one group if each cell has the same share of them."""
        cells = dict.fromkeys(step.cell for step in self.steps if step.cell.routine == routine)
        found = defaultdict(list)
        for levels in sorted({levels for cell in cells for levels in cell.ages}):
            found[tuple(self.service.share_of(levels, cell) for cell in cells)].append(levels)
        return tuple(map(tuple, found.values()))

    def slot(self, label: str, layer: int) -> Slot:
        groups = self._groups(routine=False)
        cohorts = self._groups(routine=True)
        return Slot(self.service.kind.name, label, self.service.strata, groups, cohorts, layer, self.withdrawn)

    def _weights(self, levels: Levels, cell: Cell, demography: Demography) -> Weights:
        """Without ages, a band stands for its share of the people in what is counted, and of the TB in what is done."""
        service = self.service
        if not service.lacks_ages:
            return {"": service.share_of(levels, cell)}
        ages = cell.ages[levels]
        years = service.offers[0].protected_years
        among = () if cell.routine else service.ages_reached
        people = 1.0 if len(ages) == OLDEST else float(demography.people[ages].sum())
        return {"": people, OF_TB: demography.tb_share(ages, years, among)}

    def _changes(self, slot: Slot, demography: Demography) -> Iterator[Change]:
        weights: dict[tuple[Levels, Cell], Weights] = {}
        for cell, _, _, change in self.steps:
            for number, (levels, *_) in enumerate(slot.groups_of(change.lever)):
                if levels in cell.ages:
                    if (levels, cell) not in weights:
                        weights[levels, cell] = self._weights(levels, cell, demography)
                    for ending, weight in weights[levels, cell].items():
                        yield change.on(slot.lever(change.lever, number) + ending, change.size * weight)

    def planned(self, slot: Slot, more: Numbers, demography: Demography) -> Planned:
        numbers = {slot.input(name): value for name, value in {**self.steps[0].draft.numbers, **more}.items()}
        return Planned(slot, numbers, list(self._changes(slot, demography)))


def _by_direction(step: Step) -> Iterator[tuple[bool, Step]]:
    """A range of coverage may lie on both sides of today's."""
    size = np.asarray(step.change.size)
    falls = bool((size < 0).any())
    if (size > 0).any() or not falls:
        yield False, step._replace(change=step.change.sized(np.maximum(size, 0)))
    if falls:
        yield True, step._replace(change=step.change.sized(np.maximum(-size, 0)))


def parts_of(service: Service) -> Sequence[Part]:
    """A model without ages cannot tell whom an earlier round has reached, so ages that begin later are kept apart."""
    found = defaultdict(list)
    for written in service.steps:
        start = written.cell.start if service.lacks_ages else 0
        for withdrawn, step in _by_direction(written):
            found[withdrawn, start, step.draft.fingerprint].append(step)
    return [Part(service, key[0], steps) for key, steps in sorted(found.items(), key=lambda item: item[0][:2])]
