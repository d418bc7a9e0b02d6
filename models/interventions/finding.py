"""Bringing people with TB to treatment, for the interventions that look for it."""

import sympy as sp

from tbcalib.models.interventions.extension import LINES, NOBODY, Extension
from tbcalib.models.interventions.protection import FASTEST
from tbcalib.models.interventions.slot import Reach, agrees, matches, nearest
from tbcalib.models.parts import POPULATION, State

FINDING = ("symptomatic", "diagnosis")
"""The roles that this needs."""
ILL = ("asymptomatic", "symptomatic")


def second_line_of(model: Extension, state: State) -> State | None:
    return next((treated for treated in model.having("second_line") if agrees(treated, state)), None)


def findable(model: Extension, state: State) -> bool:
    hidden = [(stratum, (level,)) for stratum, level in model.roles.extrapulmonary.items()]
    return not (hidden and matches(state, hidden))


def first_line_of(model: Extension, state: State) -> State:
    usual = [start.target for start in model.moving("diagnosis") if not model.plays(start.target, "second_line")]
    return nearest(dict.fromkeys(usual), dict(state.strata))


def _take_back(reach: Reach, state: State, treated: State, rate: sp.Expr) -> sp.Expr:
    """The fit has these people starting treatment, so they are sent back from it. Gives how many a year, negated."""
    model = reach.model
    wanted = rate * state.symbol / (sp.Max(treated.symbol, 0) + NOBODY * POPULATION)
    people = model.add(reach.slot.kind, treated, state, sp.Min(wanted, FASTEST))
    for line in (line for line in LINES if model.plays(treated, line)):
        model.accounts[line] -= people
    return -people


def find(reach: Reach, state: State, rate: sp.Expr) -> sp.Expr:
    """Bring people to treatment where a diagnosis would, and to the second line if a test shows resistance. Gives
    how many a year. A slot that is withdrawn does the reverse."""
    model = reach.model
    shares = {first_line_of(model, state): sp.Integer(1)}
    if second_line := second_line_of(model, state):
        resistant = reach.number("resistance_found")
        shares = dict.fromkeys(shares, 1 - resistant) | {second_line: resistant}
    if reach.slot.withdrawn:
        return sp.Add(*(_take_back(reach, state, treated, rate * share) for treated, share in shares.items()))
    return sp.Add(*(model.add(reach.slot.kind, state, treated, rate * share) for treated, share in shares.items()))
