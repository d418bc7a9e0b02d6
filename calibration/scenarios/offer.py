"""One table of an intervention, with its uncertain figures drawn."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbcalib.arrays import Array
from tbcalib.data.dates import to_years
from tbcalib.models.interventions.slot import OLDEST, ROUTINE, Ages
from tbcalib.models.layout import as_names
from tbcalib.priors import Prior
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.interventions.intervention import Intervention
from tbcalib.scenarios.interventions.kind import Kind
from tbcalib.scenarios.interventions.kinds import kinds

Who = tuple[tuple[str, tuple[str, ...]], ...]


@dataclass(frozen=True, eq=False)
class Offer:
    """`coverage` has the draws from each time on. `sizes` are the draws of the `priors`, and `drawn` has those of all
    that is uncertain, with a description. Its `number` is its place in the scenario."""

    table: Intervention
    number: int
    coverage: dict[float, Array]
    routine: Array
    priors: dict[str, Prior]
    sizes: dict[str, Array]
    drawn: dict[str, tuple[Array, str]]

    @property
    def kind(self) -> Kind:
        return kinds()[self.table.kind]

    @property
    def start(self) -> float:
        return min(self.coverage)

    @cached_property
    def service(self) -> str:
        """Tables of the same service describe one curve of coverage."""
        return f"{self.table.kind} {self.kind.service(self.table.with_defaults(), self.priors)}"

    @cached_property
    def who(self) -> Who:
        return tuple(sorted((name, tuple(sorted(as_names(x)))) for name, x in (self.table.who or {}).items()))

    @property
    def where(self) -> str:
        """`who`, in words; empty if it is for everyone."""
        return " and ".join(f"{stratum} is {' or '.join(levels)}" for stratum, levels in self.who)

    def ages(self, *, routine: bool) -> Ages:
        """To whom its rounds are offered, or its `routine`."""
        if routine:
            age = self.table.given("routine_age")
            return age, age + 1
        return self.table.band or (0, OLDEST)

    def names(self, *, routine: bool) -> bool:
        """Whether it says anything of the `routine`, or else of the rounds. Beside a routine, 0 means no campaign."""
        has_routine = self.table.routine is not None
        return has_routine if routine else not has_routine or any(map(np.any, self.coverage.values()))

    @property
    def has_routine(self) -> bool:
        return ROUTINE in self.kind.keys

    @property
    def round_years(self) -> float:
        """The time that its coverage is of, if it is given in rounds; else a year."""
        return to_years(self.table.given("every")) if self.kind.keys.get("every") else 1.0

    @property
    def protected_years(self) -> float:
        return float(np.median(self.sizes["years"])) if "efficacy" in self.sizes else 0

    def courses(self) -> Iterator[tuple[Change, Array]]:
        """The dates of each step, with its coverage. `hold` is counted from the last."""
        rising = self.table.rising
        hold = self.table.hold
        ends = math.inf if hold is None else max(self.coverage) + rising + to_years(hold)
        for start, coverage in self.coverage.items():
            yield Change("", "plus", 0.0, start, start + rising, ends, ends), coverage
