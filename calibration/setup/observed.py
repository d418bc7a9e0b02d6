"""Add the pandemic's disruption to a problem whose notifications reach into it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tbcalib.data.monthly import Report
from tbcalib.data.places import Place
from tbcalib.data.targets import MonthlyTarget, Target
from tbcalib.errors import InputError
from tbcalib.models import Episode, System
from tbcalib.models.disruption import COURSE, SHAPE, with_disruption
from tbcalib.priors import Prior, bundled_priors
from tbcalib.setup.monthly_targets import check_scale, monthly_targets

LEVER, REPORTED = "case_finding", "notifications"
FIRST_YEAR, FADES_FROM, OVER_BY = 2020, 2022, 2024
"""Assumed: the disruption may begin in February 2020, and its likely size shrinks to nothing between the other two."""
MEMORY = 1.0


@dataclass(frozen=True)
class Months:
    """Reports and their source. The user's `own` are refused where they cannot be used; WHO's are passed over."""

    reports: Sequence[Report] = ()
    source: str = ""
    own: bool = False


@dataclass(frozen=True)
class Observed:
    """`disruption` names the inputs that are zero without the pandemic. It is empty if none is estimated."""

    system: System
    priors: dict[str, Prior]
    targets: tuple[Target, ...]
    notes: list[str]
    disruption: tuple[str, ...] = ()


def _episode(months: Sequence[MonthlyTarget]) -> Episode:
    """A knot each quarter, and at both ends of each month that is reported."""
    first, last = 12 * FIRST_YEAR + 1, 12 * OVER_BY
    edges = {round(12 * time) for target in months for time in target.period} | {first + 1}
    knots = np.array(sorted(k for k in {first, *edges, *range(last, first, -3)} if k >= first)) / 12
    return Episode(SHAPE, knots.tolist(), np.interp(knots[1:-1], [FADES_FROM, OVER_BY], [1, 0]).tolist(), MEMORY)


def _obstacle(system: System, totals: Sequence[Target]) -> str:
    if LEVER not in [lever.name for lever in system.levers]:
        return f'the model has no lever "{LEVER}"'
    return "" if any(t.year < FIRST_YEAR for t in totals) else f"no {REPORTED} before {FIRST_YEAR} are fitted"


def add_observed(
    system: System, priors: dict[str, Prior], targets: tuple[Target, ...], months: Months, place: Place, until: int
) -> Observed:
    totals = [target for target in targets if target.indicator == REPORTED and not target.is_limit]
    obstacle, years = _obstacle(system, totals), range(FIRST_YEAR, min(until + 1, OVER_BY))
    monthly: list[MonthlyTarget] = []
    notes: list[str] = []
    if months.reports and years and not obstacle:
        if months.own:
            check_scale(months.reports, totals, place)
        monthly, notes = monthly_targets(months.reports, totals, place, years, months.source)
    if months.own and not monthly:
        why = obstacle or f"it has no months from {FIRST_YEAR} to {OVER_BY - 1}, or --until is before them"
        raise InputError(f"{months.source} cannot be fitted, because {why}. Mend that, or leave out --monthly.")
    if not (monthly or obstacle or any(FIRST_YEAR <= target.year < OVER_BY for target in totals)):
        obstacle = f"no {REPORTED} of {FIRST_YEAR}-{OVER_BY - 1} are fitted"
    if obstacle:
        late = any(t.year >= FIRST_YEAR and not t.indicator.startswith("diabetes") for t in targets)
        caution = (
            f"Caution: years from {FIRST_YEAR} are fitted, but the pandemic's disruption cannot be estimated, because "
            f"{obstacle}. The baseline includes its effect, and the lockdown scenarios would count it twice."
        )
        return Observed(system, priors, targets, [caution] if late else [])
    assumption = (
        f"The pandemic changes the rate of diagnosis and of reporting between February {FIRST_YEAR} and the end of "
        f"{OVER_BY - 1}, and nothing else: not transmission, nor the outcomes of treatment. Lasting changes are put "
        "down to the smooth trends, which the baseline shares."
    )
    system = with_disruption(system, _episode(monthly), LEVER, REPORTED)
    marked = (replace(t, disrupted=True) if t in totals and FIRST_YEAR <= t.year < OVER_BY else t for t in targets)
    evidence = "" if monthly else ", from yearly notifications alone, so its course within a year rests on the prior"
    return Observed(
        replace(system, assumptions=(*system.assumptions, assumption)),
        priors | bundled_priors("disruption"),
        (*marked, *monthly),
        [f"The pandemic's disruption is estimated{evidence}. `observed` has it, and `baseline` does not.", *notes],
        (COURSE,),
    )
