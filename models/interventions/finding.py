"""Bringing people with TB to treatment, for the interventions that look for it."""

import sympy as sp

from tbcalib.models.interventions.extension import NOBODY, Extension
from tbcalib.models.interventions.slot import Reach, agrees, matches, nearest
from tbcalib.models.parts import State

FINDING = ("symptomatic", "diagnosis")
"""The roles that this needs."""
ILL = ("asymptomatic", "symptomatic")
MOST_MISSED = 0.9
"""A limit on the share of all diagnoses that a cut takes away, which only unreal sizes reach."""


def second_line_of(model: Extension, state: State) -> State | None:
    return next((treated for treated in model.having("second_line") if agrees(treated, state)), None)


def findable(model: Extension, state: State) -> bool:
    hidden = [(stratum, (level,)) for stratum, level in model.roles.extrapulmonary.items()]
    return not (hidden and matches(state, hidden))


def first_line_of(model: Extension, state: State) -> State:
    usual = [start.target for start in model.moving("diagnosis") if not model.plays(start.target, "second_line")]
    return nearest(dict.fromkeys(usual), dict(state.strata))


def miss(reach: Reach, people: sp.Expr) -> None:
    """So many a year are no longer found. The fit took them for routine diagnoses, so those fall."""
    model = reach.model
    starts = model.moving("diagnosis")
    everyone = sp.Add(NOBODY, *(start.flow.flux for start in starts))
    share = reach.define("missed", sp.Min(people / everyone, MOST_MISSED))
    for start in starts:
        model.scale(start, 1 - share)
    model.accounts["found"] -= share * everyone
    model.accounts["assessment"] += share * everyone  # No routine diagnosis is saved.


def find(reach: Reach, state: State, rate: sp.Expr) -> sp.Expr:
    """Bring people to treatment where a diagnosis would, and to the second line if a test shows resistance. Gives
    how many a year."""
    model = reach.model
    first_line = first_line_of(model, state)
    second_line = second_line_of(model, state)
    resistant = reach.number("resistance_found") if second_line else 0
    to_first = model.add(reach.slot.kind, state, first_line, rate * (1 - resistant))
    to_second = model.add(reach.slot.kind, state, second_line, rate * resistant)
    return to_first + to_second
