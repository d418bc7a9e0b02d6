"""A pandemic's phases, and the table of rules that turns them into effects."""

import math
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from tbcalib.data.dates import Period, describe, read_period, to_time, to_years
from tbcalib.errors import InputError
from tbcalib.priors.toml_file import parse_toml, toml_text
from tbcalib.scenarios.effect import Effect
from tbcalib.scenarios.fields import Date, Duration, Explained

Name = Literal["intervention", "unmanaged_intervention", "high_demand", "extreme_demand", "recovery"]
NAMES: tuple[Name, ...] = get_args(Name)
IMPLIED = {"unmanaged_intervention": "intervention", "extreme_demand": "high_demand"}
"""The worse phase has all the effects of the milder one too."""
_SAME_DAY = 0.5 / 365


def merged(periods: Iterable[Period]) -> list[Period]:
    """Those that overlap or touch, as one."""
    found: list[Period] = []
    for period in sorted(periods):
        if found and period.start < found[-1].end + _SAME_DAY:
            found[-1] = Period(found[-1].start, max(found[-1].end, period.end))
        else:
            found.append(period)
    return found


def _duration(period: Period) -> str:
    return f"{12 * (period.end - period.start):.4f}".rstrip("0").rstrip(".") + " months"


class Phase(BaseModel, metaclass=Explained):
    """From `start` to `end`, both included.

    Examples
    --------
    >>> tbcalib.Phase(name="intervention", start="2020-04", end="2020-06")
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: Name
    start: Date
    end: Date

    @model_validator(mode="after")
    def _forwards(self) -> Self:
        if self.period.end <= self.period.start:
            raise ValueError(f"it ends ({self.end}) before it starts ({self.start}). Exchange the two")
        return self

    @property
    def period(self) -> Period:
        return Period(to_time(self.start), read_period(self.end).end)


class Rule(Effect):
    """An effect that is in force `during` any of some phases, or so much `later`. One that `fades` does so over
    a recovery that follows at once; any other ends with its phase. One for `whole_years` acts throughout the calendar
    year in which a phase begins, and any later one that it covers the most of. One that lasts `until_recovery`
    goes on for as long as any phase of demand does."""

    during: tuple[Name, ...] = Field(min_length=1)
    fades: bool = False
    later: Duration = 0
    whole_years: bool = False
    until_recovery: bool = False

    @field_validator("during", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @model_validator(mode="after")
    def _undated(self) -> Self:
        dated = self.model_fields_set & {"start", "fall", "hold", "restore", "shape", "repeat", "every", "lag"}
        if dated or isinstance(self.size(), dict):
            raise ValueError(f"the phases give the dates. Remove {f'`{min(dated)}`' if dated else 'the months'}")
        return self

    def effects(self, periods_of: Callable[[Collection[str]], list[Period]]) -> list[Effect]:
        """`periods_of` gives the periods in which any of some phases holds."""
        keys = self.model_dump(
            exclude_unset=True, exclude={"during", "fades", "later", "whole_years", "until_recovery"}
        )
        recoveries = periods_of(["recovery"]) if self.fades else []
        found = []
        periods = periods_of(self.during)
        if self.until_recovery:
            strained = periods_of(["high_demand"])
            ends = (max([p.end, *(s.end for s in strained if s.start < p.end)]) for p in periods)
            periods = merged(Period(period.start, end) for period, end in zip(periods, ends, strict=True))
        if self.whole_years:
            firsts = (math.floor(period.start + _SAME_DAY) for period in periods)
            periods = merged(Period(a, max(a + 1, round(p.end))) for a, p in zip(firsts, periods, strict=True))
        for k, period in enumerate(periods, start=1):
            dates = {"start": describe(period.start + to_years(self.later)), "hold": _duration(period)}
            for recovery in (r for r in recoveries if r.start - _SAME_DAY < period.end < r.end - _SAME_DAY):
                # It must be over by the next period, or it would act twice there.
                over = min([recovery.end, *(following.start for following in periods[k:])])
                dates["restore"] = _duration(Period(period.end, over))
            found.append(Effect(**keys, **dates))
        return found


class _Table(BaseModel, metaclass=Explained):
    model_config = ConfigDict(extra="forbid")

    effect: tuple[Rule, ...] = Field(min_length=1)


def read_phase_table(path: Path) -> str:
    """Its text, once it is known to be sound."""
    text = toml_text(path)
    parse_toml(text, str(path))
    try:
        phase_rules(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return text


def phase_rules(text: str) -> tuple[Rule, ...]:
    return _Table(**parse_toml(text, "The table of phases")).effect
