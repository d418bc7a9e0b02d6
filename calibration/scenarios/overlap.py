"""Which of a scenario's tables of one kind reach the same people, and what follows for the model's states."""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import count

from tbcalib.models.interventions.slot import OLDEST, Ages
from tbcalib.scenarios.planned import Planned


def _band(plan: Planned) -> Ages:
    return plan.table.band or (0, OLDEST)


def _bands_overlap(plan: Planned, other: Planned) -> bool:
    first, end = _band(plan)
    others_first, others_end = _band(other)
    return first < others_end and others_first < end


def _rounds_meet_routine(rounds: Planned, routine: Planned) -> bool:
    """Whether the rounds of one table reach anyone who is young enough to come of age under the other's routine."""
    if not (rounds.moves("coverage") and routine.moves("routine")):
        return False
    last_round = math.inf if rounds.table.given("every") else rounds.start
    youngest_born = last_round - _band(rounds)[0]
    return bool(youngest_born > routine.start - routine.table.given("routine_age"))


def _meet(plan: Planned, other: Planned, *, has_ages: bool) -> bool:
    """Whether anybody is offered both. In a model with ages, people grow from one band into the next."""
    if not (plan.acts and other.acts):
        return False
    if has_ages:
        go_on = any(one.moves("routine") or one.table.given("every") for one in (plan, other))
        return go_on or plan.start != other.start or _bands_overlap(plan, other)
    return (
        (plan.moves("coverage") and other.moves("coverage") and _bands_overlap(plan, other))
        or (plan.moves("routine") and other.moves("routine"))
        or _rounds_meet_routine(plan, other)
        or _rounds_meet_routine(other, plan)
    )


def _product(plan: Planned) -> str:
    """Tables of one kind with the same sizes offer the same product."""
    sizes = {name: (prior.family, dict(sorted(prior.arguments.items()))) for name, prior in sorted(plan.priors.items())}
    return repr((plan.slot.kind, sizes))


def _layers(plans: list[Planned], *, has_ages: bool) -> dict[str, int]:
    """By product. Whoever is protected by one does not take it again, but does take another. So products share a
    layer, which keeps the model small, unless they are offered to the same people."""
    tables = defaultdict(list)
    for plan in plans:
        tables[_product(plan)].append(plan)
    layers: dict[str, int] = {}
    for product in sorted(tables):  # The order in which the tables are written must not matter.
        taken = {
            layers[rival]
            for rival in layers
            for plan in tables[product]
            for other in tables[rival]
            if plan.slot.kind == other.slot.kind and _meet(plan, other, has_ages=has_ages)
        }
        layers[product] = next(layer for layer in count() if layer not in taken)
    return layers


def _misses(plan: Planned, other: Planned) -> bool:
    """Whether the rounds of one table miss those whom the other protects."""
    if other.moves("coverage"):
        return not _bands_overlap(plan, other)
    return not _rounds_meet_routine(plan, other)


def side_by_side(plans: list[Planned], *, has_ages: bool) -> list[Planned]:
    """Each in its layer, and with a number for each other table of its kind: 1 if it misses their people, else 0."""
    layers = _layers(plans, has_ages=has_ages)
    placed = []
    for plan in plans:
        apart = {
            plan.slot.input(f"apart_from_{other.slot.label}"): float(_misses(plan, other))
            for other in plans
            if other is not plan and other.slot.kind == plan.slot.kind
        }
        slot = replace(plan.slot, layer=layers[_product(plan)])
        placed.append(replace(plan, slot=slot, numbers=plan.numbers | apart))
    return placed
