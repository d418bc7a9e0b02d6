"""Years in which a series shows a change in reporting, not in TB."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

EARLY_UNTIL = 2008
"""Most countries' reporting had reached national coverage by this year."""
JUMP = math.log(1.2)
"""In logarithms, from one year to the next. TB itself does not rise so fast: South Africa's rose 14% at most."""
SPIKE = 0.4
TIMES_USUAL = 3.0
"""A jump or a spike must also be this many times the series' usual change: small counts jump by chance."""


def _changes(series: Mapping[int, float]) -> dict[int, float]:
    """The change in logarithm into each year, from the last year that has a positive figure."""
    years = [year for year in sorted(series) if series[year] > 0]
    return {later: math.log(series[later] / series[earlier]) for earlier, later in pairwise(years)}


def _threshold(least: float, changes: Mapping[int, float]) -> float:
    return max(least, TIMES_USUAL * float(np.median(np.abs(list(changes.values()))))) if changes else least


def spikes(series: Mapping[int, float]) -> list[int]:
    """Single years that lie far above or below both neighbours."""
    changes = _changes(series)
    limit = _threshold(SPIKE, changes)
    return [
        year
        for (year, into), (_, out) in pairwise(changes.items())
        if into * out < 0 and min(abs(into), abs(out)) > limit
    ]


def early_jumps(series: Mapping[int, float]) -> list[int]:
    """The early years into which the series leaps up."""
    changes = _changes(series)
    limit = _threshold(JUMP, changes)
    return [year for year, change in changes.items() if year <= EARLY_UNTIL and change > limit]
