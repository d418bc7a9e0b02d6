"""Counts by month or quarter as targets that give the course of notifications within each year."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tbcalib.data.monthly import Report
from tbcalib.data.places import Place
from tbcalib.data.targets import MonthlyTarget, Target
from tbcalib.errors import InputError
from tbcalib.evidence.artefacts import UNLIKELY_ZERO, unfinished
from tbcalib.evidence.seasons import seasonal_factors

LEAST_NOISE = 0.03
"""In logarithms, as are the next three. All are assumed."""
FREE_LEVEL, FULL_COVERAGE, PARTIAL_COVERAGE = 0.5, 0.1, 0.3
"""The error that a year's months share. Where the year's total is fitted too, it is so large that the months tell
only the course, and nobody is counted twice."""
LEAST_COVERAGE, COVERAGE_YEARS = 0.05, 4
"""Where the months' share of their total is known for some years, its yearly change in the last few takes the place
of `FULL_COVERAGE`, down to this. Assumed."""
COVERAGES = (0.05, 2.0)
"""Months that add up to less or more of their year's total than this cannot count the same thing."""
DEEPEST_FALL = 1 / 3
"""Months that are all below this share of the yearly level are taken to be of a part of the place. Assumed."""


@dataclass(frozen=True)
class Months:
    """Reports and their source. The user's `own` are refused where they cannot be used; WHO's are passed over."""

    reports: Sequence[Report] = ()
    source: str = ""
    own: bool = False
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, reports: Sequence[Report], source: str, *, own: bool = False) -> "Months":
        """Without those that are unfinished."""
        partial = unfinished(reports)
        names = ", ".join(f"{report.name} ({report.count:,.0f} people)" for report in partial)
        note = f"Left out as unfinished, being the last reported and under half of those before: {names}."
        return cls([report for report in reports if report not in partial], source, own, [note] if partial else [])


def _rate(reports: Sequence[Report], place: Place) -> float:
    """Per 100,000 a year. Half a person keeps a zero on the log scale."""
    years = sum(report.months for report in reports) / 12
    people = float(place.people(np.array(reports[0].year + 0.5)))
    return 1e5 * max(0.5, sum(report.count for report in reports)) / years / people


def _noise(reports: Sequence[Report], place: Place) -> float:
    """The scatter around the line through each report's neighbours. A median, so that a lockdown does not count."""
    logs = np.log([_rate([report], place) for report in reports])
    joined = np.array([b.first - a.first == a.months for a, b in pairwise(reports)], bool)
    bends = np.diff(logs, 2)[joined[1:] & joined[:-1]]
    return max(LEAST_NOISE, 1.4826 * float(np.median(np.abs(bends))) / math.sqrt(6) if len(bends) else 0)


def _coverages(reports: Sequence[Report], yearly: Mapping[int, Target], place: Place, first: int) -> dict[int, float]:
    """Each complete year's months as a share of its total. Failing any, a year before `first` is set beside the
    last total before it."""
    by_year = defaultdict(list)
    for report in reports:
        by_year[report.year].append(report)
    rates = {year: _rate(of_year, place) for year, of_year in by_year.items() if sum(r.months for r in of_year) == 12}
    found = {year: rate / yearly[year].value for year, rate in rates.items() if year in yearly}
    if not found and (earlier := [year for year in rates if year < first]):
        found = {max(earlier): rates[max(earlier)] / yearly[max(year for year in yearly if year < first)].value}
    return found


def _coverage_error(coverages: Mapping[int, float]) -> float:
    changes = np.diff(np.log([coverages[year] for year in sorted(coverages)[-COVERAGE_YEARS:]]))
    return max(LEAST_COVERAGE, float(np.sqrt(np.mean(changes**2)))) if len(changes) else FULL_COVERAGE


def check_scale(reports: Sequence[Report], totals: Sequence[Target], place: Place, first: int) -> None:
    """Refuse a table that is for another place, or in another unit. Its months are fitted from the year `first`."""
    yearly = {target.year: target for target in totals}
    nearest = [yearly[min(yearly, key=lambda year: abs(year - report.year))] for report in reports]
    ratios = [_rate([report], place) / total.value for report, total in zip(reports, nearest, strict=True)]
    ratio, is_scaled = float(np.median(ratios)), bool(_coverages(reports, yearly, place, first))
    if not COVERAGES[0] < ratio < COVERAGES[1] or (max(ratios) < DEEPEST_FALL and not is_scaled):
        raise InputError(
            f"{reports[0].origin}: these counts come to {ratio:.3g} times the yearly notifications of {place.name}. "
            "Give the people notified in each month, in the whole place. Counts from only some of its clinics need a "
            "complete year, by which they are scaled."
        )


def monthly_targets(
    reports: Sequence[Report], totals: Sequence[Target], place: Place, years: range, source: str
) -> tuple[list[MonthlyTarget], list[str]]:
    """The reports of `years`, raised or lowered to the yearly `totals`, and notes on what was done."""
    usual = float(np.median([report.count for report in reports]))
    sent = [report for report in reports if report.count or usual < UNLIKELY_ZERO]
    kept, yearly = [report for report in sent if report.year in years], {target.year: target for target in totals}
    if not kept:
        return [], [f"None of the {len(reports)} reports in {source} is of a year from {years[0]} that is fitted."]
    seasons = dict(zip(sent, seasonal_factors(sent).tolist(), strict=True))
    adjusted = {report: replace(report, count=report.count / seasons[report]) for report in kept}
    coverages, scatter = _coverages(sent, yearly, place, years[0]), _noise(list(adjusted.values()), place)
    targets = []
    for report in kept:
        coverage = coverages[min(coverages, key=lambda year: abs(year - report.year))] if coverages else 1.0
        value, level = _rate([adjusted[report]], place) / coverage, yearly[max(yearly)].sigma
        noise = max(scatter, 1 / math.sqrt(report.count + 0.5))
        spread = math.exp(1.96 * math.hypot(level, noise))
        shared = PARTIAL_COVERAGE if report.partial else _coverage_error(coverages)
        figures = (totals[0].indicator, report.year, value, value / spread, value * spread, source, report.origin)
        targets.append(
            MonthlyTarget(
                *figures,
                month=report.month,
                months=report.months,
                reported=report.count,
                level=level,
                coverage=FREE_LEVEL if report.year in yearly else shared,
                noise=noise,
            )
        )
    notes = [
        f"{len(kept)} months or quarters from {kept[0].name} to {kept[-1].name} are taken from {source}. "
        f"They scatter by {scatter:.0%}."
    ]
    lowest, highest = min(seasons.values()), max(seasons.values())
    notes.append(
        f"Their seasons, from {lowest - 1:+.0%} to {highest - 1:+.0%}, are divided out."
        if lowest < highest
        else "They are too few to tell seasons from changes."
    )
    if early := sum(report.year < years[0] for report in sent):
        notes.append(f"{early} earlier reports serve only for the scale and the seasons.")
    if late := sum(report.year > years[-1] for report in sent):
        notes.append(f"{late} reports are after {years[-1]}, and left out.")
    if coverages:
        shares = ", ".join(f"{share:.0%} in {year}" for year, share in coverages.items())
        notes.append(f"They are scaled to the yearly figures, of which they make up {shares}.")
    else:
        notes.append(
            "No complete year can be set beside a yearly figure, so they are assumed to count the same people."
        )
    if len(sent) < len(reports):
        notes.append(f"{len(reports) - len(sent)} reports of zero are taken as missing.")
    return targets, notes
