"""`Posterior`: the draws that are projected, and what a scenario's uncertain sizes are in each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tbcalib.arrays import Array, Rows, thinned
from tbcalib.models import System
from tbcalib.notes import Note
from tbcalib.problem import BASELINE, Problem
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.funding import funding_for, funding_notes
from tbcalib.scenarios.levers import changes_for
from tbcalib.scenarios.plan import Planner
from tbcalib.scenarios.planned import Planned
from tbcalib.scenarios.scenario import Scenario


@dataclass(frozen=True)
class Actions:
    """A scenario in numbers: how it moves levers, and the interventions whose levers are among those."""

    changes: Sequence[Change] = ()
    plans: Sequence[Planned] = ()
    notes: Sequence[Note] = ()


@dataclass(frozen=True, eq=False)
class Posterior:
    """`every_draw` has a row for each draw: the coefficients of the `system`, shocks of the future included.

    All else that is uncertain follows from the `seed`. Results begin in `first_year`. An `exact` one is projected by
    CVODES unless another stepping is asked for.
    One that is taken from a `whole` has only its `chosen` rows, and each is just what it is in the whole.
    """

    problem: Problem
    every_draw: Array
    seed: int
    first_year: int
    cores: int = 1
    exact: bool = False
    whole: "Posterior | None" = None
    chosen: Rows | None = None

    @cached_property
    def rows(self) -> Rows:
        return np.arange(len(self.every_draw)) if self.chosen is None else self.chosen

    @cached_property
    def draws(self) -> Array:
        return self.every_draw[self.rows]

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def system(self) -> System:
        """The baseline's, with its future."""
        return self.whole.system if self.whole else self.problem.histories[BASELINE]

    @cached_property
    def _parts(self) -> dict[bytes, "Posterior"]:
        return {}

    def at(self, places: Rows) -> "Posterior":
        """Some of its draws. The same places give the same object, so that what was solved for it is found again."""
        whole = self.whole or self
        rows = self.rows[places]
        if np.array_equal(rows, whole.rows):
            return whole
        return whole._parts.setdefault(rows.tobytes(), replace(whole, whole=whole, chosen=rows))

    def take(self, count: int) -> "Posterior":
        """At most so many draws, evenly spaced."""
        return self.at(thinned(len(self), count))

    def is_same(self, other: "Posterior") -> bool:
        """Whether every projection of the two is the same."""
        alike = (self.problem, self.seed, self.exact) == (other.problem, other.seed, other.exact)
        return alike and np.array_equal(self.draws, other.draws)

    @cached_property
    def planner(self) -> Planner:
        """For every draw of the whole."""
        return self.whole.planner if self.whole else Planner(self.problem, len(self.every_draw), self.seed)

    def actions(self, scenario: Scenario) -> Actions:
        """Of its funding, its effects and its interventions, in that order."""
        problem = self.problem
        count = len(self.every_draw)
        plan = self.planner(scenario)
        plans = [planned.for_draws(self.rows) for planned in plan.slots]
        funding = funding_for(scenario, problem, count, self.seed)
        funded = [change for table in funding for change in table.services]
        effects = changes_for(scenario, problem.system, problem.place.iso3, count, self.seed)
        changes = [change.for_draws(self.rows) for change in (*funded, *effects)]
        changes += [change for planned in plans for change in planned.changes]
        notes = [*self.planner.skipped(scenario), *plan.notes, *funding_notes(scenario, funding)]
        return Actions(changes, plans, notes)
