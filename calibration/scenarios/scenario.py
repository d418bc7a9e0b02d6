"""A scenario: effects on levers, changes in funding and interventions, each with a size and a course in time."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import tomli_w
from pydantic import Field, model_validator

from tbcalib import limits
from tbcalib.arrays import Array
from tbcalib.data.dates import read_period, to_time, to_years
from tbcalib.errors import InputError
from tbcalib.problem import BASELINE, OBSERVED, OBSERVED_PANDEMIC, OBSERVED_RECENT, RECENT_FROM, Problem
from tbcalib.scenarios.chance import spread_evenly
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.effect import Effect, Funding, Timing
from tbcalib.scenarios.interventions.intervention import Intervention
from tbcalib.scenarios.interventions.kinds import kinds

ESTIMATED = {
    OBSERVED: (OBSERVED, BASELINE),
    OBSERVED_PANDEMIC: (OBSERVED_PANDEMIC, BASELINE),
    OBSERVED_RECENT: (OBSERVED, OBSERVED_PANDEMIC),
}
"""The scenarios that a fit estimates: which of the problem's histories each is, and which it is compared with."""


class Scenario(Timing):
    """Effects act in order, each on the result of those before it; delays come first. `funding` and `interventions`
    act beside them. An intervention takes only the `start` from the scenario.

    `window` is the first and last year over which the excess is summed: by default five years from the start.
    `base` is what the effects act on and are compared with: by default "observed" if the run has it.
    Only in a `counterfactual` may an intervention begin in a year that was fitted.

    Examples
    --------
    >>> halved = tbcalib.Effect(lever="diagnosis", scale=0.5, hold="6 months")
    >>> fit.project(tbcalib.Scenario(name="strike", start="2026-03", effects=[halved])).impact
    """

    name: Annotated[str, Field(pattern=r"^[^\x00-\x1f]{1,80}$")]
    description: str = ""
    window: tuple[int, int] | None = None
    base: Literal["baseline", "observed"] | None = None
    counterfactual: bool = False
    effects: tuple[Effect, ...] = Field(default=(), validation_alias="effect", serialization_alias="effect")
    funding: tuple[Funding, ...] = ()
    interventions: tuple[Intervention, ...] = Field(
        (), validation_alias="intervention", serialization_alias="intervention"
    )

    @model_validator(mode="before")
    @classmethod
    def _within_limits(cls, given: Any) -> Any:
        """Before the tables are read, which takes time."""

        def count(*keys: str) -> int:
            tables = (given.get(key) for key in keys) if isinstance(given, dict) else ()
            return sum(len(table) for table in tables if isinstance(table, list | tuple))

        limits.EFFECTS.check(count("effect", "effects", "funding"), remedy="Give fewer")
        limits.INTERVENTIONS.check(count("intervention", "interventions"), remedy="Give fewer")
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        plain = self.name.strip().lower()
        if plain == BASELINE or (plain in ESTIMATED and (self.has_parts or self.base != OBSERVED)):
            raise ValueError(f'"{plain}" is the name of a run\'s own projection. Choose another `name`')
        if self.window and not 1800 <= self.window[0] <= self.window[1]:
            raise ValueError(f"`window` is {list(self.window)}. Give a first and a last year, as [2020, 2024]")
        funded = [table.effect for table in self.funding]
        limits.STRETCHES.check(sum(map(self._stretches, (*self.effects, *funded))), remedy="Repeat fewer effects")
        for kind, effects in (("effect", self.effects), ("funding", funded)):
            for number, effect in enumerate(effects, start=1):
                if fault := self._fault(effect):
                    raise ValueError(f"{kind} {number} {fault}")
        for number, table in enumerate(self.interventions, start=1):
            if table.start is None and self.start is None and not table.by_year:
                raise ValueError(f"intervention {number} has no `start`. Give one, as start = 2027")
            idle = [key for key in Timing.model_fields if key != "start" and getattr(self, key) is not None]
            if idle and not (self.effects or self.funding):
                raise ValueError(f"`{idle[0]}` at the top times only effects. Give an intervention its own `hold`")
        if self.has_parts and self.years[1] < self.first_year:
            raise ValueError(f"`window` ends before the scenario begins, in {self.first_year}. Change or remove it")
        return self

    @property
    def has_parts(self) -> bool:
        return bool(self.effects or self.funding or self.interventions)

    def start_of(self, intervention: Intervention) -> float:
        if intervention.by_year:
            return float(min(intervention.by_year))
        return to_time(self.start if intervention.start is None else intervention.start)

    @property
    def intervenes_from(self) -> float:
        return min(map(self.start_of, self.interventions), default=math.inf)

    @property
    def is_supposed(self) -> bool:
        """Whether it needs a product that cannot be had yet."""
        return any(kinds()[table.kind].is_supposed for table in self.interventions)

    def rewrites(self, problem: Problem) -> bool:
        """Whether it intervenes in a year that was fitted, and so says what might have been."""
        return self.intervenes_from < problem.first_open_year

    def _begins(self, effects: Iterable[Effect]) -> list[float]:
        return [change.begins for effect in effects for change in self.changes_of(effect)]

    def funded_from(self, table: Funding) -> float:
        return to_time(self.start if table.start is None else table.start)

    def _given(self, effect: Effect, key: str) -> Any:
        return getattr(self, key) if getattr(effect, key) is None else getattr(effect, key)

    def _years(self, effect: Effect, key: str) -> float:
        return to_years(self._given(effect, key) or 0)

    def _stretches(self, effect: Effect) -> int:
        size = effect.size()
        return int(self._given(effect, "repeat") or 1) * (len(size) if isinstance(size, dict) else 1)

    def _fault(self, effect: Effect) -> str:
        repeat = self._given(effect, "repeat")
        every = self._years(effect, "every")
        if (repeat is None and every) or ((repeat or 1) > 1 and not every):
            return 'needs both `repeat` and `every`, as repeat = 3 and every = "1 year", or neither'
        if isinstance(effect.size(), dict):
            return ""
        if self._given(effect, "start") is None:
            return "has no `start`. Give one, as start = 2020-03-25"
        if self._given(effect, "shape") == "dip" and not (
            self._years(effect, "fall") and self._years(effect, "restore")
        ):
            return 'is a "dip", which needs a `fall` and a `restore`. Give both, as "2 months"'
        begins, _, ends, restored = self._times(effect)
        if begins >= restored:
            return "ends before it begins. Lengthen `hold`, or shorten `lag`"
        if math.isinf(ends) and (self._years(effect, "restore") or (repeat or 1) > 1):
            return 'has a `restore` or a `repeat` but no `hold`. Give one, even "0 months"'
        return ""

    def _times(self, effect: Effect) -> tuple[float, float, float, float]:
        start = to_time(self._given(effect, "start"))
        shape = self._given(effect, "shape")
        fall, restore = (0 if shape == "step" else self._years(effect, key) for key in ("fall", "restore"))
        endless = self._given(effect, "hold") is None and shape != "dip"
        ends = math.inf if endless else start + fall + self._years(effect, "hold")
        begins = start + to_years(effect.lag)
        return begins, begins + fall, ends, ends + restore

    def changes_of(self, effect: Effect, iso3: str = "", shares: float | Array = 0.5) -> list[Change]:
        """`shares` says where in a range the size lies, from 0 to 1: for all draws, or for each."""
        size = effect.size(iso3) if effect.delay is None else to_years(effect.delay)
        changes = []
        if isinstance(size, dict):
            stretches = [(amount, np.repeat(read_period(month), 2)) for month, amount in size.items()]
        else:
            stretches = [(size, np.array(self._times(effect)))]
        smooth = self._given(effect, "shape") == "dip"
        for turn in range(self._given(effect, "repeat") or 1):
            for amount, times in stretches:
                value = amount[0] + shares * (amount[1] - amount[0]) if isinstance(amount, tuple) else amount
                begins, full, ends, restored = (times + turn * self._years(effect, "every")).tolist()
                changes.append(Change(effect.lever, effect.operation, value, begins, full, ends, restored, smooth))
        return changes

    def shares(self, draws: int, seed: int) -> list[Array]:
        """For each effect, evenly spread places in its range, in a random order.

        The order depends on the lever and not on the scenario, so that scenarios can be compared draw by draw.
        """
        seen = Counter[str]()
        found: list[Array] = []
        for effect in self.effects:
            seen[effect.lever] += 1
            found.append(spread_evenly(effect.lever, draws, seed, seen[effect.lever]))
        return found

    @property
    def first_year(self) -> int:
        effects = (*self.effects, *(table.effect for table in self.funding))
        begins = [*self._begins(effects), *map(self.start_of, self.interventions)]
        return math.floor(min(begins, default=RECENT_FROM if self.name == OBSERVED_RECENT else 2020))

    @property
    def years(self) -> tuple[int, int]:
        return self.window or (self.first_year, self.first_year + 4)

    def reference(self, problem: Problem) -> str:
        """The projection that the scenario is compared with. A change in funding that begins within the months
        that were fitted since 2025 takes the place of the change that they show, which would else count twice."""
        funded = min(map(self.funded_from, self.funding), default=math.inf)
        if self.base is None and problem.has_recent and funded < problem.reported_until:
            return OBSERVED_PANDEMIC
        return ESTIMATED[self.name][1] if self.name in ESTIMATED else self.base or problem.fitted_scenario

    def to_dict(self) -> dict[str, Any]:
        """The scenario as it would stand in a file."""
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)

    def is_same(self, other: "Scenario") -> bool:
        """As they would stand in a file."""
        return self.to_dict() == other.to_dict()

    def to_toml(self) -> str:
        """The text of that file."""
        given = self.to_dict()
        parts = [(key, table) for key in ("effect", "funding", "intervention") for table in given.pop(key, ())]
        tables = (f"\n[[{key}]]\n" + re.sub(r"(?m)^\[", f"[{key}.", tomli_w.dumps(table)) for key, table in parts)
        return tomli_w.dumps(given) + "".join(tables)

    def but(self, **keys: Any) -> "Scenario":
        """A copy with some keys changed."""
        return Scenario(**{name: getattr(self, name) for name in self.model_fields_set} | keys)


def combined(scenarios: Sequence[Scenario], name: str = "") -> Scenario:
    """All of them at once. Only one may have effects or funding, whose timing and base it keeps."""
    leading = [part for part in scenarios if not part.interventions or part.effects or part.funding]
    if len(leading) > 1 or any(not part.has_parts for part in leading):
        raise InputError(
            f"{' and '.join(part.name for part in leading)} cannot be joined with +, which adds interventions to one "
            "scenario. Write the effects in one file."
        )
    added = [
        table.model_copy(update={"start": part.start}) if table.start is None and not table.by_year else table
        for part in scenarios
        for table in part.interventions
    ]
    first = (leading or scenarios)[0]
    return first.but(
        start=None if not leading and any(table.by_year for table in added) else first.start,
        name=name or "+".join(part.name for part in scenarios)[:80],
        description=". With: ".join(part.description or part.name for part in scenarios),
        window=(min(part.years[0] for part in scenarios), max(part.years[1] for part in scenarios)),
        interventions=added,
        counterfactual=any(part.counterfactual for part in scenarios),
    )


AS_ESTIMATED = {
    name: Scenario(name=name, description=description, base="observed")
    for name, description in (
        (OBSERVED, "The pandemic's disruption, estimated from notifications"),
        (OBSERVED_PANDEMIC, f"The pandemic's disruption alone, with no change from {RECENT_FROM}"),
        (OBSERVED_RECENT, f"The change in case finding since January {RECENT_FROM}, estimated from notifications"),
    )
}


def estimated_scenarios(problem: Problem) -> tuple[Scenario, ...]:
    """Those that every run of this problem has."""
    histories = problem.histories.keys()
    return tuple(scenario for name, scenario in AS_ESTIMATED.items() if set(ESTIMATED[name]) <= histories)
