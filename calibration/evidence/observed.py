"""Add the disruptions that a problem's notifications reach into: the pandemic's, and any change since 2025."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tbcalib.data.dates import describe
from tbcalib.data.targets import MonthlyTarget, Target
from tbcalib.errors import InputError
from tbcalib.evidence.inputs import ModelInputs
from tbcalib.evidence.monthly_targets import check_scale, monthly_targets
from tbcalib.models import Episode, System
from tbcalib.models.disruption import PANDEMIC, RECENT, curve_name, with_disruption
from tbcalib.priors import Prior, bundled_priors
from tbcalib.problem import PANDEMIC_YEARS, RECENT_FROM, follows_pandemic

LEVER, REPORTED = "case_finding", "notifications"
FIRST_YEAR, FADES_FROM, OVER_BY = PANDEMIC_YEARS.start, 2022, PANDEMIC_YEARS.stop
"""Assumed: the disruption may begin in February 2020, and its likely size shrinks to nothing between the other two."""
MEMORY = 1.0
FADING = 1.0
"""Assumed: a change since 2025 fades over this many years after the last report."""


@dataclass(frozen=True)
class Reports:
    """The notifications that are fitted. No disruption can be estimated from them if there is an `obstacle`."""

    totals: Sequence[Target]
    monthly: Sequence[MonthlyTarget] = ()
    withheld: Sequence[MonthlyTarget] = ()
    obstacle: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def years(self) -> list[int]:
        return sorted({target.year for target in (*self.totals, *self.monthly)})

    @property
    def end(self) -> float:
        return max(target.period.end for target in (*self.totals, *self.monthly))

    @property
    def in_pandemic(self) -> bool:
        return not self.obstacle and any(FIRST_YEAR <= year < OVER_BY for year in self.years)

    @property
    def recent(self) -> bool:
        return not self.obstacle and self.years[-1] >= RECENT_FROM

    def in_episode(self, year: int) -> bool:
        return not self.obstacle and (FIRST_YEAR <= year < OVER_BY or year >= RECENT_FROM)


@dataclass(frozen=True)
class Observed:
    """`disruption` names the inputs that are zero without any disruption. It is empty if none is estimated."""

    system: System
    priors: dict[str, Prior]
    targets: tuple[Target, ...]
    notes: list[str]
    disruption: tuple[str, ...] = ()


def reports_for(inputs: ModelInputs, targets: Sequence[Target], obstacle: str = "") -> Reports:
    totals = [target for target in targets if target.indicator == REPORTED and target.value > 0]
    months, place, years = inputs.months, inputs.evidence.place, range(FIRST_YEAR, inputs.until + 1)
    if not inputs.request.estimates_disruption:
        obstacle = "--disruption is none"
    elif not (obstacle or any(target.year < FIRST_YEAR for target in totals)):
        obstacle = f"no {REPORTED} before {FIRST_YEAR} are fitted"
    found: list[MonthlyTarget] = []
    notes: list[str] = []
    if months.reports and years and obstacle:
        notes = [f"The {len(months.reports)} months or quarters in {months.source} are left out, because {obstacle}."]
    elif months.reports and years:
        if months.own:
            check_scale(months.reports, totals, place, years[0])
        found, notes = monthly_targets(months.reports, totals, place, years, months.source)
        notes += months.notes
    if months.own and not found:
        why = obstacle or f"it has no months from {FIRST_YEAR}, or --until is before them"
        raise InputError(f"{months.source} cannot be fitted, because {why}. Mend that, or leave out --monthly.")
    withheld = [target for target in found if inputs.is_withheld(target)]
    reports = Reports(totals, [target for target in found if target not in withheld], withheld, obstacle, notes)
    if obstacle or reports.in_pandemic or reports.recent:
        return reports
    return replace(reports, obstacle=f"no {REPORTED} of {FIRST_YEAR}-{OVER_BY - 1} are fitted")


def _knots(reports: Reports, first: int, last: int, monthly_until: int) -> np.ndarray:
    """From and to some months: one each quarter, and at both ends of each month that is reported early enough."""
    edges = {round(12 * time) for target in reports.monthly for time in target.period}
    knots = {first, first + 1, last, *range(first - first % 3, last, 3), *(k for k in edges if k < monthly_until)}
    return np.array([k / 12 for k in sorted(knots) if first <= k <= last])


def _pandemic(reports: Reports) -> tuple[Episode, str]:
    knots = _knots(reports, 12 * FIRST_YEAR + 1, 12 * OVER_BY, 12 * FADES_FROM)
    sizes = np.interp(knots[1:-1], [FADES_FROM, OVER_BY], [1, 0]).tolist()
    return Episode(PANDEMIC, knots.tolist(), sizes, MEMORY, halved=True), (
        f"The pandemic changes the rate of diagnosis and of reporting between February {FIRST_YEAR} and the end of "
        f"{OVER_BY - 1}, and nothing else: not transmission, nor the outcomes of treatment. Lasting changes are put "
        "down to the trends, which the baseline shares."
    )


def _recent(reports: Reports) -> tuple[Episode, str]:
    """It takes in the months of the year before, measured from their mean. Only the lasting trends could otherwise
    follow a dip late in that year, and the recovery would read as a rise."""
    before = any(target.year == RECENT_FROM - 1 for target in reports.monthly)
    last = round(12 * reports.end)
    knots = [*_knots(reports, 12 * (RECENT_FROM - before), last, last).tolist(), last / 12 + FADING]
    sizes, centred = [1.0] * (len(knots) - 2), float(RECENT_FROM) if before else None
    return Episode(RECENT, knots, sizes, MEMORY, halved=True, centred_until=centred), (
        f"From January {RECENT_FROM} the rate of diagnosis and of reporting may depart from its mean of "
        f"{RECENT_FROM - 1} in either direction, for whatever reason. The change fades over the year from "
        f"{describe(reports.end)}, when the reports end. Drugs, preventive therapy and HIV care are taken as "
        "undisturbed."
    )


def add_observed(
    system: System, priors: dict[str, Prior], targets: tuple[Target, ...], inputs: ModelInputs
) -> Observed:
    lacking = "" if LEVER in [lever.name for lever in system.levers] else f'the model has no lever "{LEVER}"'
    reports = reports_for(inputs, targets, lacking)
    inputs.withheld.extend(reports.withheld)
    if reports.obstacle:
        note = (
            f"The pandemic's years are fitted, but its disruption is not estimated, because {reports.obstacle}. The "
            "baseline therefore includes its effect, and no supposed lockdown is projected unless you name one. It "
            "would come on top of the real one."
        )
        notes = [note] if any(map(follows_pandemic, targets)) else []
        return Observed(system, priors, (*targets, *reports.monthly), [*notes, *reports.notes])
    parts = [make(reports) for make, wanted in ((_pandemic, reports.in_pandemic), (_recent, reports.recent)) if wanted]
    episodes, assumptions = zip(*parts, strict=True)
    system = with_disruption(system, episodes, LEVER, REPORTED)
    marked = (replace(t, disrupted=True) if t in reports.totals and reports.in_episode(t.year) else t for t in targets)
    names = {
        "the pandemic's disruption": reports.in_pandemic,
        f"the change since January {RECENT_FROM}": reports.recent,
    }
    how = "" if reports.monthly else ", from yearly notifications alone, so its course within a year rests on the prior"
    what = " and ".join(name for name in names if names[name])
    note = f"Estimated: {what}{how}. `observed` is the fit with that, and `baseline` without."
    return Observed(
        replace(system, assumptions=(*system.assumptions, *assumptions)),
        priors | bundled_priors("disruption"),
        (*marked, *reports.monthly),
        [note, *reports.notes],
        tuple(curve_name(episode.name) for episode in episodes),
    )
