"""The share of notifications that come from private providers, as WHO's file on the public-private mix has it."""

import math
from itertools import pairwise

import numpy as np

from tbcalib.data.targets import Target, measured
from tbcalib.data.who.country import CountryData
from tbcalib.evidence.who_targets import year_span

PRIVATE_SHARE = "private_share"
FIRST_YEAR = 2015
"""Earlier figures leap as reporting began: India's go from 0.3% to 12% in two years."""
LEAST, MOST = 0.005, 0.9
"""A share outside these is taken for a missing report, or for a count in the wrong column."""
LEAP = 2.5
"""The first years are left out for as long as the next one's share is this many times theirs. Assumed."""
NO_FIGURES = (
    "There are no figures on private providers' notifications, so the size of that sector rests on its prior. "
    "WHO's file on the public-private mix has them for some countries."
)
SHARED_ERROR, LEAST_NOISE = 0.2, 0.1
"""In logarithms. Some who are diagnosed privately are treated publicly, and the count leaves out relapses. Assumed."""


def _usable(shares: dict[int, float]) -> dict[int, float]:
    found = {year: share for year, share in shares.items() if LEAST <= share <= MOST}
    for (year, share), (_, later) in pairwise(list(found.items())):
        if later < LEAP * share:
            break
        del found[year]
    return found


def private_targets(who: CountryData, until: int) -> tuple[list[Target], list[str]]:
    """With notes. A series that is jagged in the years fitted gets that much more error in each year."""
    if "private" not in who.files:
        return [], [NO_FIGURES]
    notified, source = who.notified(), who.source("private")
    last = max(who.values("burden", "e_inc_100k"), default=0)  # That file may be an older edition.
    years = [year for year in range(FIRST_YEAR, last + 1) if notified.get(year)]
    counts = who.figures("private", "priv_new_dx", [year for year in years if year <= until], ranged=False)
    shares = {year: x.value / notified[year] for year, x in counts.items() if year in years}
    fitted = _usable({year: share for year, share in shares.items() if year <= until})
    later = {year: share for year, share in _usable(shares).items() if year > until}
    steps = np.diff(np.log(list(fitted.values())))
    scatter = max(LEAST_NOISE, float(steps.std()) / math.sqrt(2) if len(steps) > 1 else SHARED_ERROR)
    targets: list[Target] = []
    for year, share in (fitted | later).items():
        figure = Target(PRIVATE_SHARE, year, float(f"{share:.4g}"), 0, 1, source, counts[year].origin)
        targets.append(measured(figure, SHARED_ERROR, round(math.hypot(scatter, counts[year].value ** -0.5), 5), 1))
    notes = [NO_FIGURES] * (not fitted and until >= FIRST_YEAR)
    if left_out := {year for year in shares if year <= until} - fitted.keys():
        why = f"under {LEAST:.1%} or over {MOST:.0%} of all, or reporting had only begun"
        notes.append(f"Private notifications of {year_span(left_out)} left out: they are {why}.")
    return targets, notes
