"""What of an intervention shapes the equations, and the people whom it reaches."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sympy as sp

from tbcalib.models.interventions.extension import Extension
from tbcalib.models.parts import State
from tbcalib.models.system import System

OLDEST = 100
Ages = tuple[int, int]
"""A first age, and the first beyond."""
Levels = tuple[str, ...]
"""One for each of some strata. It is empty for a state that lacks the stratum."""
Group = tuple[Levels, ...]
ROUTINE = "routine"
"""The lever for those who come of age."""
OF_TB = "_of_tb"
MOST_TAKEN = 0.999


def age_groups(system: System) -> dict[str, Ages]:
    """The levels of the stratum "age", if they are written as 15-19 and 70+; else none."""
    levels = dict.fromkeys(filter(None, (state.get("age") for state in system.states)))
    found = {level: re.fullmatch(r"(\d+)(?:-(\d+)|\+)", level) for level in levels}
    groups = {level: (int(x[1]), int(x[2]) + 1 if x[2] else OLDEST) for level, x in found.items() if x}
    return groups if len(groups) == len(levels) else {}


def matches(state: State, who: Iterable[tuple[str, tuple[str, ...]]]) -> bool:
    return all(state.get(stratum) in levels for stratum, levels in who)


@dataclass(frozen=True)
class Slot:
    """Coverage and sizes are no part of it: they are inputs, whose names begin with its `label`.

    Each of its `groups` has one coverage at any time, and each of its `cohorts` one routine. They are told by their
    levels of the `strata`. A person can have the protection of one slot in each `layer` of a kind. The levers of one
    that is `withdrawn` are falls below today's coverage.
    """

    kind: str
    label: str
    strata: tuple[str, ...] = ()
    groups: tuple[Group, ...] = (((),),)
    cohorts: tuple[Group, ...] = ()
    layer: int = 0
    withdrawn: bool = False

    def input(self, name: str) -> str:
        return f"{self.label}.{name}"

    def groups_of(self, lever: str) -> tuple[Group, ...]:
        return self.cohorts if lever == ROUTINE else self.groups

    def lever(self, name: str, group: int) -> str:
        return self.input(f"{name}[{group}]" if group else name)

    def group_of(self, state: State, lever: str) -> int | None:
        levels = tuple(map(state.get, self.strata))
        return next((k for k, group in enumerate(self.groups_of(lever)) if levels in group), None)


class Reach:
    """A slot in one model."""

    def __init__(self, model: Extension, slot: Slot) -> None:
        self.model = model
        self.slot = slot
        self.sign = -1 if slot.withdrawn else 1
        self.has_ages = bool(age_groups(model.system))

    def number(self, name: str) -> sp.Symbol:
        return self.model.number(self.slot.input(name))

    def _lever(self, name: str, state: State | None, ending: str = "") -> sp.Expr:
        group = 0 if state is None else self.slot.group_of(state, name)
        return sp.Integer(0) if group is None else self.model.lever(self.slot.lever(name, group) + ending)

    def lever(self, name: str = "coverage", state: State | None = None) -> sp.Expr:
        """As a share of all the people in a state. A kind that takes neither `who` nor `ages` need name none."""
        return self._lever(name, state)

    def of_tb(self, state: State, name: str = "coverage") -> sp.Expr:
        """For a kind that takes `ages`: the lever as a share of the state's TB. It differs in a model without ages."""
        return self._lever(name, state, "" if self.has_ages else OF_TB)

    def offered(self, state: State) -> sp.Expr:
        """The share of the people in a state whom a year's rounds reach."""
        return self.lever(state=state) / self.number("round")

    def define(self, name: str, value: sp.Expr) -> sp.Symbol:
        return self.model.define(self.slot.input(name), value)

    def among(self, *roles: str, lever: str = "coverage") -> list[State]:
        return [state for state in self.model.having(*roles) if self.slot.group_of(state, lever) is not None]

    def hazard(self, taken: sp.Expr) -> sp.Expr:
        """The rate at which the share `taken` of a state goes in each round."""
        return -sp.log(1 - sp.Min(taken, MOST_TAKEN)) / self.number("round")


def nearest(states: Iterable[State], levels: Mapping[str, str]) -> State:
    """The first of the states that has most of these levels."""
    return max(states, key=lambda state: sum(levels.get(stratum) == level for stratum, level in state.strata))


def agrees(state: State, other: State) -> bool:
    """In every stratum that both have."""
    return all(other.get(stratum, level) == level for stratum, level in state.strata)
