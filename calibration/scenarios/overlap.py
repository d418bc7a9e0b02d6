"""Which parts of a scenario's services of one kind reach the same people, and what follows for the model's states."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

from tbcalib.scenarios.part import Part


class _Reached(NamedTuple):
    """The people of one cell, from the `first` time that they are offered something to the `last` that begins."""

    ages: frozenset[int]
    routine: bool
    first: float
    last: float
    goes_on: bool


def _reached(part: Part) -> Iterator[_Reached]:
    for cell in dict.fromkeys(step.cell for step in part.acting):
        steps = [step for step in part.acting if step.cell is cell]
        times = [step.change.begins for step in steps]
        goes_on = cell.routine or any(step.offer.table.given("every") for step in steps)
        yield _Reached(cell.every_age, cell.routine, min(times), max(times), goes_on)


def _rounds_meet_routine(rounds: _Reached, routine: _Reached) -> bool:
    """Whether the rounds reach anyone who is young enough to come of age under the routine."""
    return rounds.last - min(rounds.ages) > routine.first - max(routine.ages)


def _same_people(one: _Reached, other: _Reached, *, has_ages: bool) -> bool:
    """In a model with ages, people grow from one band into the next."""
    if has_ages and (one.goes_on or other.goes_on or not one.first == one.last == other.first == other.last):
        return True
    if one.routine != other.routine:
        return _rounds_meet_routine(other, one) if one.routine else _rounds_meet_routine(one, other)
    return one.routine or not one.ages.isdisjoint(other.ages)


def _meet(part: Part, other: Part, *, has_ages: bool) -> bool:
    """Whether anybody is offered both."""
    others = list(_reached(other))
    return any(_same_people(ours, theirs, has_ages=has_ages) for ours in _reached(part) for theirs in others)


def layers_of(parts: Sequence[Part], *, has_ages: bool) -> dict[Part, int]:
    """For parts of one kind. Whoever is protected by one service does not take it again, but does take another. So
    services share a layer, which keeps the model small, unless they are offered to the same people."""
    layers: dict[Part, int] = {}
    for service, withdrawn in dict.fromkeys((part.service, part.withdrawn) for part in parts):
        ours = [part for part in parts if (part.service, part.withdrawn) == (service, withdrawn)]
        taken = {
            layer
            for rival, layer in layers.items()
            if rival.withdrawn == withdrawn and any(_meet(part, rival, has_ages=has_ages) for part in ours)
        }
        layers |= dict.fromkeys(ours, next(layer for layer in count() if layer not in taken))
    return layers


def misses(part: Part, other: Part) -> bool:
    """Whether, without ages, the rounds of one part miss all whom the other protects."""
    rounds = [people for people in _reached(part) if not people.routine]
    return not any(_same_people(ours, theirs, has_ages=False) for theirs in _reached(other) for ours in rounds)
