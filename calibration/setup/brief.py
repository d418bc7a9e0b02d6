"""What a model is set up from, and what comes of it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from tbcalib.data.monthly import read_monthly
from tbcalib.data.targets import Target
from tbcalib.models import System
from tbcalib.priors import Prior
from tbcalib.setup.evidence import Evidence
from tbcalib.setup.observed import Months
from tbcalib.setup.own_targets import join, names_place
from tbcalib.setup.request import Request
from tbcalib.setup.who_targets import who_targets


def trend_knots(*first: int) -> tuple[float, ...]:
    """The knots given, and ever wider apart after them."""
    return (*first, *(year for year in (2024, 2028, 2036, 2051, 2101) if year > first[-1] + 1))


@dataclass(frozen=True)
class Brief:
    """`own` are the user's targets, and `until` is the last year to fit. `notes` collects what is chosen, and why."""

    request: Request
    evidence: Evidence
    own: list[Target]
    until: int
    notes: list[str] = field(default_factory=list)

    def published(self, strata: Collection[str] = ()) -> list[Target]:
        """WHO's or a study's targets, for a model with these of the cascade's strata."""
        evidence = self.evidence
        if evidence.who:
            targets, notes = who_targets(evidence.who, evidence.place.name, strata, self.until)
            self.notes.extend([*evidence.who.notes, *notes])
            return targets
        return [target for target in (evidence.study.targets if evidence.study else ()) if target.year <= self.until]

    def with_own(self, published: Sequence[Target]) -> list[Target]:
        targets, notes = join(self.own, published, self.evidence.place)
        self.notes.extend(notes)
        return targets

    def months(self) -> Months:
        monthly, who = self.request.monthly, self.evidence.who
        if monthly is not None:
            return Months(read_monthly(monthly, partial(names_place, self.evidence.place)), Path(monthly).name, True)
        return Months(who.provisional(), "WHO's provisional notifications") if who else Months()


@dataclass(frozen=True)
class Built:
    """`files` are those read besides the request's own. The last three are as in `Problem`."""

    system: System
    priors: dict[str, Prior]
    targets: list[Target]
    files: Sequence[Path] = ()
    scenarios: tuple[Mapping[str, Any], ...] = ()
    standard: tuple[str, ...] = ()
    counterfactuals: Mapping[str, str] = field(default_factory=dict)
