"""The share of notifications that come from private providers, as WHO's file on the public-private mix has it."""

import math

import numpy as np

from tbcalib.data.targets import Target, measured
from tbcalib.data.who.country import CountryData
from tbcalib.evidence.who_targets import year_span

PRIVATE_SHARE = "private_share"
FIRST_YEAR = 2015
"""Earlier figures leap as reporting began: India's go from 0.3% to 12% in two years."""
LEAST, MOST = 0.005, 0.9
"""A share outside these is taken for a missing report, or for a count in the wrong column."""
SHARED_ERROR, LEAST_NOISE = 0.2, 0.1
"""In logarithms. Some who are diagnosed privately are treated publicly, and the count leaves out relapses. Assumed."""


def private_targets(who: CountryData | None) -> tuple[list[Target], list[str]]:
    """With notes. A series that is jagged gets that much more error in each year."""
    if who is None or "private" not in who.files:
        return [], []
    notified, source = who.notified(), who.source("private")
    counts = who.figures("private", "priv_new_dx", ranged=False)
    years = range(FIRST_YEAR, max(who.values("burden", "e_inc_100k"), default=0) + 1)  # None after an older edition's.
    shares = {year: x.value / notified[year] for year, x in counts.items() if year in years and notified.get(year)}
    kept = {year: share for year, share in shares.items() if LEAST <= share <= MOST}
    steps = np.diff(np.log(list(kept.values())))
    scatter = max(LEAST_NOISE, float(steps.std()) / math.sqrt(2) if len(steps) > 1 else SHARED_ERROR)
    targets: list[Target] = []
    for year, share in kept.items():
        figure = Target(PRIVATE_SHARE, year, float(f"{share:.4g}"), 0, 1, source, counts[year].origin)
        targets.append(measured(figure, SHARED_ERROR, round(math.hypot(scatter, counts[year].value ** -0.5), 5), 1))
    if left_out := shares.keys() - kept.keys():
        why = f"under {LEAST:.1%} or over {MOST:.0%} of all"
        return targets, [f"Private notifications of {year_span(left_out)} left out: they are {why}."]
    return targets, []
