"""UNAIDS's prevalence of HIV and coverage of ART, as targets of the TB cascade."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tbcalib.data.diseases import unaids
from tbcalib.data.selection import Wanted
from tbcalib.data.tables import Table
from tbcalib.data.targets import Target, without_repeats
from tbcalib.evidence.who_targets import FIRST_YEAR, year_span

PREVALENCE, COVERAGE = "hiv_prevalence", "hiv_art_coverage"
LEAST_COVERAGE = 0.05
"""Coverage comes in whole percents, so a lower one is mostly rounding."""
NOT_IDENTIFIED = {
    PREVALENCE: "HIV's prevalence is not identified: TB's figures show only its product with the risk that it brings",
    COVERAGE: "ART's coverage among all people with HIV is not identified: WHO's files have only TB patients'",
}


def _as_share(target: Target, indicator: str, whole: float) -> Target:
    value, lower, upper = (min(1.0, float(f"{x / whole:.4g}")) for x in (target.value, target.lower, target.upper))
    source = f"UNAIDS, in {target.source}"
    return replace(target, indicator=indicator, value=value, lower=lower, upper=upper, source=source)


def hiv_targets(tables: Sequence[Table], wanted: Wanted) -> tuple[list[Target], list[str]]:
    """Each series from one table and one edition: that which reaches furthest."""
    given = without_repeats(unaids.series(tables, wanted, ("prevalence", unaids.COVERAGE), furthest=True))
    series = [target for target in given if target.year >= FIRST_YEAR and not target.is_limit]
    people = [(t, float(wanted.place.people(np.array(t.year + 0.5)))) for t in series if t.indicator == "prevalence"]
    covered = [t for t in series if t.indicator == unaids.COVERAGE and t.value >= LEAST_COVERAGE]
    found = [_as_share(t, PREVALENCE, whole) for t, whole in people], [_as_share(t, COVERAGE, 1) for t in covered]
    notes = [f"`{x[0].indicator}` of {year_span([t.year for t in x])} is from {x[0].source}." for x in found if x]
    return [*found[0], *found[1]], notes
