"""A system's paths for some draws, with or without interventions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tbcalib.arrays import Array
from tbcalib.errors import InputError
from tbcalib.models import System
from tbcalib.models.parts import POPULATION
from tbcalib.outcome import Paths
from tbcalib.progress import Tick
from tbcalib.projection.grid_check import CHECK_TOLERANCE
from tbcalib.projection.run import Compiled, Run
from tbcalib.projection.stepping import CHECKED, Stepping
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.planned import Planned
from tbcalib.solvers.signs import NegativeError


class Simulator:
    """Negative paths are refused."""

    def __init__(self, system: System, cores: int) -> None:
        self.system = system
        self._model = Compiled(system, cores)
        self.levers = self._model.levers

    def initial(self, draws: Array) -> Array:
        """The states at the model's start."""
        run = Run(self._model, "the start", draws, self.system.start + np.array([0, 1e-8]))
        return run.by_cvodes(run.everyone, CHECK_TOLERANCE).last

    def run(
        self,
        name: str,
        draws: Array,
        times: Array,
        before: Paths | Array | None = None,
        changes: Sequence[Change] = (),
        stepping: Stepping = CHECKED,
        tick: Tick | None = None,
    ) -> Paths:
        """From some states, from the end of earlier paths, or from the model's start."""
        states = before.last if isinstance(before, Paths) else before
        sample_states = before.sample.last if isinstance(before, Paths) and before.sample else None
        run = Run(self._model, name, draws, times, states, sample_states, changes)
        return run.without_negatives(stepping.solve(run, tick))


class Intervened:
    """It takes the `plain` simulator's draws and states and gives its tallies, but solves the `wider` model."""

    def __init__(self, plain: Simulator, wider: Simulator, plans: Sequence[Planned]) -> None:
        self._plain = plain
        self._wider = wider
        self._numbers = {name: value for plan in plans for name, value in plan.numbers.items()}
        self._cut = sorted({plan.slot.kind for plan in plans if plan.slot.withdrawn})
        self._columns = np.full(len(plain.system.tallies), wider.system.tallies.index(POPULATION))
        for output in sorted(plain.system.outputs, key=lambda output: bool(output.count)):
            self._columns[list(plain.system.tallies_of[output.name])] = wider.system.tallies_of[output.name]

    def coefficients(self, draws: Array) -> Array:
        """The wider model's."""
        known = dict(zip(self._plain.system.coefficients, draws.T, strict=True)) | self._numbers
        return np.column_stack([np.broadcast_to(known[name], len(draws)) for name in self._wider.system.coefficients])

    def _widened(self, states: Array) -> Array:
        """The new states are empty."""
        return np.pad(states, [(0, 0), (0, len(self._wider.system.states) - states.shape[1])])

    def _ending_wide(self, paths: Paths) -> Paths:
        return replace(paths, last=self._widened(paths.last), sample=paths.sample and self._ending_wide(paths.sample))

    def _narrowed(self, paths: Paths) -> Paths:
        sample = paths.sample and self._narrowed(paths.sample)
        return replace(paths, added=paths.added[..., self._columns], sample=sample)

    def run(
        self,
        name: str,
        draws: Array,
        times: Array,
        before: Paths | None,
        changes: Sequence[Change],
        stepping: Stepping,
        tick: Tick | None,
    ) -> Paths:
        """As `Simulator.run`."""
        first = self._ending_wide(before) if before else self._widened(self._plain.initial(draws))
        try:
            paths = self._wider.run(name, self.coefficients(draws), times, first, changes, stepping, tick)
        except NegativeError as error:
            if not self._cut:
                raise
            raise InputError(
                f'"{name}" cuts more of {" and ".join(self._cut)} than the fit can have had: it would leave fewer than '
                "no notifications. Check `today`."
            ) from error
        return self._narrowed(paths)
