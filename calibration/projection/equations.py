"""The systems that a problem's projections solve. Each is put together and compiled when it is first needed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from tbcalib.models import System
from tbcalib.problem import Problem
from tbcalib.projection.memory import Recent
from tbcalib.projection.simulator import Intervened, Simulator
from tbcalib.scenarios.interventions.assembly import extended, with_accounts
from tbcalib.scenarios.planned import Planned

MOST_SIMULATORS = 32


class Equations:
    """With `accounts`, the counts that health and costs need are among the outputs."""

    def __init__(self, problem: Problem, cores: int) -> None:
        self._problem = problem
        self._cores = cores
        self._simulators = Recent[Simulator](MOST_SIMULATORS)

    @cached_property
    def _accounted(self) -> Problem:
        return replace(self._problem, system=with_accounts(self._problem.system))

    def problem(self, *, accounts: bool) -> Problem:
        return self._accounted if accounts else self._problem

    def _system(self, history: str, *, accounts: bool) -> System:
        return self.problem(accounts=accounts).histories[history]

    def plain(self, history: str, *, accounts: bool) -> Simulator:
        return self._simulators.get(
            (history, accounts), lambda: Simulator(self._system(history, accounts=accounts), self._cores)
        )

    def intervened(self, history: str, plans: Sequence[Planned], *, accounts: bool) -> Intervened:
        """The model is compiled once for each set of interventions, whatever their coverage, dates and sizes."""
        slots = tuple(sorted((plan.slot for plan in plans), key=lambda slot: slot.label))
        wider = self._simulators.get(
            (history, slots), lambda: Simulator(extended(self._system(history, accounts=False), slots), self._cores)
        )
        return Intervened(self.plain(history, accounts=accounts), wider, plans)
