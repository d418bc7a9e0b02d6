"""What a scenario's changes add to each of a model's lever sites."""

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from tbcalib.errors import InputError
from tbcalib.models import System
from tbcalib.models.errors import suggestion
from tbcalib.models.system import RANGES
from tbcalib.scenarios.dates import describe
from tbcalib.scenarios.scenario import Change, Scenario
from tbcalib.solvers.lowering import lower, parameter_map
from tbcalib.solvers.task import NUDGE, Array, input_map


def changes_for(scenario: Scenario, system: System, iso3: str) -> list[Change]:
    """The scenario's changes that this model has levers for."""
    names, kept = [lever.name for lever in system.levers], []
    for number, change in enumerate(scenario.changes(iso3), start=1):
        place, lever = f'Scenario "{scenario.name}", effect {number}', change.effect.lever
        if lever not in names and not change.effect.optional:
            raise InputError(
                f'{place}: the model has no lever "{lever}".{suggestion(lever, names)} '
                f"Its levers are {', '.join(names) or 'none'}."
            )
        if change.begins < system.start:
            raise InputError(f"{place} begins before the model does, in {system.start:g}. Give a later `start`.")
        if lever in names:
            kept.append(change)
    return kept


def breaks_of(changes: Sequence[Change], end: float) -> list[float]:
    """Where the changes bend, and each new year while one lasts: a cubic then follows every shift closely."""
    times = {time for change in changes for time in change.breaks}
    for change in changes:
        times.update(range(math.ceil(change.begins), math.ceil(min(change.restored, end))))
    return sorted(times)


class Levers:
    def __init__(self, system: System) -> None:
        low = lower(system)
        self._system, self._parameters = system, parameter_map(system)
        self._sites = ca.Function("sites", [low.p, low.u], [low.sites])
        self._first_shift = low.p.numel() - len(system.sites)
        # A site may be defined from an earlier one; it must then be read again after that one has moved.
        self._feeds = [bool(ca.depends_on(low.sites, shift)) for shift in ca.vertsplit(low.p)[self._first_shift :]]

    def shifts(self, changes: Sequence[Change], draws: Array, times: Array, name: str) -> Array:
        """For each draw, a row for each time and a column for each site."""
        shifts = np.zeros((len(draws), len(times), len(self._system.sites)))
        active = np.any([change.force(times) > 0 for change in changes], axis=0) if changes else np.zeros(0, bool)
        if not active.any():
            return shifts
        times = times[active]
        offset, matrix = input_map(self._system, times)
        u = (offset + np.moveaxis(matrix @ draws.T, -1, 0)).reshape(-1, offset.shape[1])
        p = np.repeat(draws @ self._parameters.T, len(times), axis=0)
        domains = {lever.name: lever.domain for lever in self._system.levers}
        usual = self._read(p, u)
        for k, site in enumerate(self._system.sites):
            acting = [change for change in changes if change.effect.lever == site.lever]
            if not acting:
                continue
            values = before = usual[:, k].reshape(len(draws), -1)
            for change in acting:
                values = change.apply(values, times)
            highest = RANGES[domains[str(site.lever)]][1]
            if values.max() > highest + 1e-12:
                raise InputError(
                    f'Scenario "{name}" takes the probability "{site.lever}" to {values.max():.3g} around '
                    f"{describe(times[values.max(axis=0).argmax()])}. It cannot pass 1: use a smaller size, or `set`."
                )
            shifts[:, active, k] = values - before
            if self._feeds[k]:
                p[:, self._first_shift + k] = (values - before).ravel()
                usual = self._read(p, u)
        return shifts

    def _read(self, p: Array, u: Array) -> Array:
        values = np.empty((len(p), len(self._system.sites)))
        buffer, evaluate = self._sites.map(len(p)).buffer()
        arguments = [np.ascontiguousarray(p), np.ascontiguousarray(u)]
        for k, argument in enumerate(arguments):
            buffer.set_arg(k, argument.data)
        buffer.set_res(0, values.data)
        evaluate()
        return values

    def act(self, changes: Sequence[Change], draws: Array, end: float, name: str) -> bool:
        """Whether the changes move anything. This also refuses a probability that passes 1 at a break."""
        edges = np.array(breaks_of(changes, end))
        months = np.arange(math.floor(edges.min(initial=end)), end, 1 / 4)
        times = np.concatenate([edges - NUDGE, edges + NUDGE, months + 1 / 8])
        return any(self.shifts(changes, batch, times, name).any() for batch in np.array_split(draws, 10) if len(batch))
