"""The projections of one posterior that part on the same 1 January."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tbcalib.notes import Note, notice
from tbcalib.outcome import Outcome, Paths
from tbcalib.posterior import Actions, Posterior
from tbcalib.problem import BASELINE
from tbcalib.progress import Progress
from tbcalib.projection.equations import Equations
from tbcalib.projection.memory import Recent
from tbcalib.projection.stepping import Stepping
from tbcalib.scenarios.checks import MONTHLY_FROM
from tbcalib.solvers.pulses import Pulses

REMEMBERED = 2.5e8
"""The bytes of recent scenarios' draws that are kept, so that a question about one just projected costs no solve."""


class Solved(NamedTuple):
    """The years before the branch, if there are any, and the time after it."""

    past: Paths | None
    future: Paths
    notes: tuple[Note, ...] = ()


def _room_for(solved: Solved) -> float:
    """From one to twelve fit. Months count five times, since they take little time to solve for the room they need."""
    future = solved.future
    weight = 5 if future.times[1] - future.times[0] < 1 else 1
    return min(max(weight * future.added.nbytes, REMEMBERED / 12), REMEMBERED)


class _Memory:
    """Of one posterior. It must not refer to that, or neither would ever be freed."""

    def __init__(self, equations: Equations, pulses: Pulses) -> None:
        self.equations = equations
        self.pulses = pulses
        self.free_of_pulses_until = -math.inf
        self.pasts = Recent[Paths | None](32)
        self.references = Recent[Solved](12)
        self.scenarios = Recent[Solved](REMEMBERED, _room_for)


_memories = WeakKeyDictionary[Posterior, _Memory]()


def memory_of(posterior: Posterior) -> _Memory:
    if posterior not in _memories:
        if posterior.whole:
            shared = memory_of(posterior.whole)
            memory = _Memory(shared.equations, shared.pulses)
        else:
            memory = _Memory(Equations(posterior.problem, posterior.cores), Pulses(posterior.system))
        _memories.setdefault(posterior, memory)
    return _memories[posterior]


def forget_futures(posterior: Posterior) -> None:
    """To make room. Each takes some 30 MB, and under a second to solve again."""
    memory = memory_of(posterior)
    memory.references.clear()
    memory.scenarios.clear()


def _rebased(changed: Paths, control: Paths, reference: Paths) -> Paths:
    """The `changed` paths are set against a `control`. These have the same excess over the `reference`, which is the
    control on another grid. What falls is scaled, so that nothing falls below zero."""
    shrunk = np.divide(changed.added, control.added, out=np.ones(control.added.shape), where=control.added != 0)
    added = changed.added + (reference.added - control.added) * np.clip(shrunk, 0, 1)
    return Paths(changed.times, np.where(changed.added == control.added, reference.added, added), changed.last)


def _idle(actions: Actions) -> Actions:
    """They bend at the same times, and move nothing."""
    return replace(actions, changes=[replace(change, operation="scale", size=1.0) for change in actions.changes])


@dataclass(frozen=True)
class Branch:
    """They part in the `year`, and go on up to the start of `end`."""

    posterior: Posterior
    stepping: Stepping
    accounts: bool
    year: int
    end: int
    progress: Progress

    @property
    def _memory(self) -> _Memory:
        return memory_of(self.posterior)

    def _key(self, *parts: object) -> tuple[object, ...]:
        return self.stepping, self.accounts, self.year, *parts

    def outcome(self, solved: Solved, baseline: Outcome | None = None) -> Outcome:
        problem = self._memory.equations.problem(accounts=self.accounts)
        return Outcome(problem, self.posterior.first_year, solved.past, solved.future, baseline)

    def _solve_past(self, name: str, history: str, actions: Actions) -> Paths | None:
        start = self.posterior.system.start
        if self.year <= start:
            return None
        times = np.unique([start, *range(self.posterior.first_year, self.year + 1)])
        simulator = self._memory.equations.plain(history, accounts=self.accounts)
        whose = f" for {name}" if actions.changes else ""
        shared = None
        if not actions.changes and self.year > MONTHLY_FROM and MONTHLY_FROM in times[1:]:
            # All histories are the same until then, and only those that turn each month after it need a fine grid.
            shared = replace(self, year=MONTHLY_FROM)._past(BASELINE)
            times = times[times >= MONTHLY_FROM]
        with self.progress.stage(f"Solving the years to {self.year}{whose}", len(self.posterior)) as tick:
            paths = simulator.run(name, self.posterior.draws, times, shared, actions.changes, self.stepping, tick)
        return shared.then(paths) if shared else paths

    def _past(self, history: str) -> Paths | None:
        return self._memory.pasts.get(self._key(history), partial(self._solve_past, history, history, Actions()))

    def share_past(self, past: Paths | None) -> None:
        """The baseline's, where it was solved for another posterior that differs only in its future."""
        self._memory.pasts.get(self._key(BASELINE), lambda: past)

    def _solve(self, name: str, history: str, actions: Actions, stepping: Stepping, *, anew: bool = False) -> Solved:
        """Its past is solved `anew`, or else is its history's."""
        memory = self._memory
        draws = self.posterior.draws
        memory.pulses.check(draws, self.end, memory.free_of_pulses_until)
        memory.free_of_pulses_until = max(memory.free_of_pulses_until, self.end)
        earlier = history if self.year > MONTHLY_FROM else BASELINE  # Until then all histories are the same.
        past = replace(self, stepping=stepping)._solve_past(name, earlier, actions) if anew else self._past(earlier)
        times = np.arange(stepping.intervals * self.year, stepping.intervals * self.end + 1) / stepping.intervals
        with self.progress.stage(f"Projecting {name}", len(draws)) as tick:
            simulator = (
                memory.equations.intervened(history, actions.plans, accounts=self.accounts)
                if actions.plans
                else memory.equations.plain(history, accounts=self.accounts)
            )
            future = simulator.run(name, draws, times, past, actions.changes, stepping, tick)
        if any(stepping.fell_short(paths) for paths in (past, future) if paths):
            text = f'no grid agreed with CVODES, so CVODES projected "{name}", which is slower.'
            self.progress.say_once(notice("no_grid", name, text))
        return Solved(past, future)

    def history(self, name: str) -> Solved:
        """One of the projections that scenarios act on, and are compared with."""
        solve = partial(self._solve, name, name, Actions(), self.stepping)
        return self._memory.references.get(self._key(self.end, name), solve)

    def _twin(self, reference: str, actions: Actions, *, anew: bool) -> Solved:
        bends = tuple((change.lever, *change.breaks) for change in actions.changes)
        key = self._key(self.end, reference, bends, tuple(plan.slot for plan in actions.plans))
        solve = partial(self._solve, reference, reference, _idle(actions), self.stepping, anew=anew)
        return self._memory.references.get(key, solve)

    def _acting(self, name: str, history: str, actions: Actions) -> Actions:
        """Without interventions if none is above today's coverage; and empty if nothing at all is moved."""
        added = {change.lever for plan in actions.plans for change in plan.changes}
        on_levers = [change for change in actions.changes if change.lever not in added]
        levers = self._memory.equations.plain(history, accounts=self.accounts).levers
        moves_levers = levers.act(on_levers, self.posterior.draws, self.end, name)
        if any(change.lever in added and np.any(change.size) for change in actions.changes):
            return actions
        return Actions(on_levers if moves_levers else ())

    def changed(self, name: str, history: str, reference: str, asked: Actions) -> Solved:
        """A `history` under some actions. Its excess over the history called `reference` is as sure as the stepping
        can make it: if need be both are solved again, and the difference is carried over."""
        actions = self._acting(name, history, asked)
        if not actions.changes and history == reference:
            text = f'"{name}" leaves every lever{" and coverage" if asked.plans else ""} as it would have been.'
            return self.history(history)._replace(notes=(notice("no_change", name, text),) if asked.changes else ())
        anew = any(change.begins < self.year for change in actions.changes)
        usual = self.history(reference)
        solve = partial(self._solve, name, history, actions, anew=anew)
        stepping = self.stepping
        changed = solve(stepping) if actions.changes else self.history(history)
        control = self._twin(reference, actions, anew=anew) if stepping.needs_twin and actions.changes else usual
        system = self._memory.equations.problem(accounts=self.accounts).system
        counts = [system.tallies_of[output.name][0] for output in system.outputs if output.count]
        while finer := stepping.finer(changed.future, control.future, counts):
            stepping = finer
            changed = solve(stepping)
            on_finer = partial(self._solve, reference, reference, Actions(), stepping, anew=anew)
            control = self._memory.references.get(self._key(self.end, reference, stepping, anew), on_finer)
        if control is usual:
            return changed
        past = changed.past
        if past and control.past and usual.past and control.past is not usual.past:
            past = _rebased(past, control.past, usual.past)
        return Solved(past, _rebased(changed.future, control.future, usual.future))

    def remembered(self, written: str, name: str, history: str, reference: str, actions: Actions) -> Solved:
        """As `changed`, for a scenario that is `written` so."""
        solve = partial(self.changed, name, history, reference, actions)
        return self._memory.scenarios.get(self._key(self.end, written), solve)
