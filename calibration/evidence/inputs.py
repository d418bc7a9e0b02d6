"""What a model is set up from, and what comes of it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from tbcalib.data.monthly import read_monthly
from tbcalib.data.targets import Target
from tbcalib.errors import InputError
from tbcalib.evidence.gather import Evidence
from tbcalib.evidence.monthly_targets import Months
from tbcalib.evidence.own_targets import join
from tbcalib.evidence.pyramids import mixing_priors, pyramid_for
from tbcalib.evidence.request import DEFAULT_UNTIL, Request
from tbcalib.evidence.who_targets import who_targets
from tbcalib.models import Pyramid, System
from tbcalib.priors import Prior
from tbcalib.problem import LAST_YEAR


def trend_knots(*first: int) -> tuple[float, ...]:
    """The knots given, and ever wider apart after them."""
    return (*first, *(year for year in (2024, 2028, 2036, 2051, 2101) if year > first[-1] + 1))


@dataclass(frozen=True)
class ModelInputs:
    """What a `ModelSpec`'s `set_up` is given. `evidence.place` has the name and the population.

    `own` are the user's targets, and `until` is the last year to fit. `notes` collects what is chosen, and why;
    `withheld` the figures that --withhold keeps out, and `spare` the published ones that are not fitted anyway."""

    request: Request
    evidence: Evidence
    own: list[Target]
    until: int
    notes: list[str] = field(default_factory=list)
    withheld: list[Target] = field(default_factory=list)
    spare: list[Target] = field(default_factory=list)

    def published(self, strata: Collection[str] = (), *, measured: bool = False) -> list[Target]:
        """WHO's or the bundled targets, for a model with these strata. With `measured`, WHO's notifications are not
        rounded, and its estimates of prevalence give way to the surveys behind them."""
        who, name, study = self.evidence.who, self.evidence.place.name, self.evidence.study
        if who is None:
            return self.up_to_until(study.targets if study else ())
        targets, notes = who_targets(
            who, name, strata, self.until, modelled=self.request.needs.present, measured=measured
        )
        self.notes.extend(notes)
        labels = {target.label for target in targets}
        try:
            everything = who_targets(who, name, strata, LAST_YEAR, modelled=True, measured=measured)[0]
        except InputError as error:
            self.notes.append(f"WHO's later years cannot be set beside the fit. {error}")
        else:
            self.spare.extend(
                t for t in everything if t.year > min(self.until, DEFAULT_UNTIL) and t.label not in labels
            )
        return targets

    def pyramid(self, ages: Sequence[int], start: float, *, vital: bool = True) -> Pyramid:
        """The place's people in groups that begin at `ages`, for `Ages`: the user's table, or else the UN's. With
        `vital`, its births and deaths too."""
        found, notes = pyramid_for(self.evidence.place, self.evidence.by_age, ages, start, vital=vital)
        self.notes.extend(notes)
        return found

    def mixing_priors(self, ages: Sequence[int]) -> dict[str, Prior]:
        """Those of all that `Ages` declares, from the place's contact matrix. The groups must be of five years."""
        if list(ages) != list(range(0, 5 * len(ages), 5)):
            raise InputError(f"Contacts are known for five-year groups, not for {list(ages)}. Give 0, 5, 10 and so on.")
        found, notes = mixing_priors(self.evidence.place, self.evidence.by_age, ages, self.request.contacts)
        self.notes.extend(notes)
        return found

    def up_to_until(self, targets: Sequence[Target]) -> list[Target]:
        """The later ones are kept to judge the fit by."""
        self.spare.extend(target for target in targets if target.year > self.until)
        return [target for target in targets if target.year <= self.until]

    def is_withheld(self, target: Target) -> bool:
        return any(rule.covers(target) for rule in self.request.withheld)

    def without_withheld(self, targets: Sequence[Target]) -> list[Target]:
        """Those that --withhold names are kept to judge the fit by."""
        self.withheld.extend(filter(self.is_withheld, targets))
        return [target for target in targets if not self.is_withheld(target)]

    def with_own(self, published: Sequence[Target]) -> list[Target]:
        """What is to be fitted, of these and of the user's own."""
        targets, notes = join(self.own, published, self.evidence.place)
        self.notes.extend(notes)
        return self.without_withheld(targets)

    @cached_property
    def months(self) -> Months:
        monthly, who = self.request.monthly, self.evidence.who
        if monthly is not None:
            reports = read_monthly(monthly, self.evidence.wanted)
            return Months.of(reports, Path(monthly).name, own=True)
        if who is None:
            return Months()
        return Months.of(who.provisional(range(self.until + 1)), "WHO's provisional notifications")


@dataclass(frozen=True)
class ModelSetup:
    """What a `ModelSpec`'s `set_up` gives: the equations, a prior for each parameter, and the targets.

    `files` are those read besides the request's own. `scenarios` are each as in a file, `standard` names those that are
    projected by default, and `counterfactuals` those that give attributable fractions, each with its cause.

    Examples
    --------
    >>> def set_up(inputs):
    ...     return tbcalib.ModelSetup(system, priors, inputs.with_own(inputs.published()))
    """

    system: System
    priors: dict[str, Prior]
    targets: list[Target]
    files: Sequence[Path] = ()
    scenarios: tuple[Mapping[str, Any], ...] = ()
    standard: tuple[str, ...] = ()
    counterfactuals: Mapping[str, str] = field(default_factory=dict)
