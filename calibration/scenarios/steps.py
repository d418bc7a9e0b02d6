"""Steps that set one thing, such as a coverage or a funder's money. It has one level at any time."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tbcalib.scenarios.change import Change

AT_ONCE = 1e-6
"""In years. Times that differ by less are the same but for rounding."""


def _begun_after(step: Change, time: float) -> Change | None:
    if time <= step.begins:
        return step
    if time >= step.restored - AT_ONCE or not step.resumes:
        return None
    return replace(step, begins=time, full=max(step.full, time))


class _Later:
    """The steps that count for more than the one at hand."""

    def __init__(self, most: int) -> None:
        self._steps: list[Change] = []
        self._spans = np.empty((most, 2))
        self._for_good = math.inf

    def _within(self, start: float, end: float) -> list[Change]:
        begins, restored = self._spans[: len(self._steps)].T
        return [self._steps[k] for k in np.flatnonzero((begins < end) & (restored > start))]

    def _end_of(self, step: Change) -> float:
        """One that would stop dead while another is rising lasts until that is full, so that the level does not dip."""
        if not step.resumes:
            return min([step.ends, *(other.begins for other in self._within(step.begins + AT_ONCE, step.ends))])
        rising = self._within(step.ends, step.ends + AT_ONCE) if step.ends == step.restored else []
        return min(max([step.ends, *(other.full for other in rising)]), self._for_good)

    def add(self, written: Change) -> Change | None:
        """Gives the step as it acts beneath them."""
        end = self._end_of(written)
        if written.begins >= self._for_good or (end <= written.begins and not written.resumes):
            return None
        step = written if end == written.ends else replace(written, ends=end, restored=end)
        replaced_by = tuple(self._within(step.begins, step.restored))
        if math.isinf(written.ends):
            self._for_good = min(self._for_good, step.full)
        self._spans[len(self._steps)] = step.begins, step.restored
        self._steps.append(step)
        return replace(step, replaced_by=replaced_by)


def in_turn(steps: Sequence[Change]) -> list[Change | None]:
    """Each step takes the place of those before it in the list, as far as it is in force. So their forces never add up
    to more than 1. Of steps that begin together, the last alone acts while it lasts.

    Gives each as it then acts, or None if it never does.
    """
    found = []
    later = _Later(len(steps))
    taken_until: dict[float, float] = defaultdict(lambda: -math.inf)
    for written in reversed(steps):
        start = round(written.begins / AT_ONCE)
        step = _begun_after(written, taken_until[start])
        taken_until[start] = max(taken_until[start], written.restored)
        found.append(later.add(step) if step else None)
    return found[::-1]
