"""A scenario: effects on levers, each with a size and a course in time."""

import datetime
import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from tbcalib.errors import InputError
from tbcalib.scenarios.dates import to_time, to_years
from tbcalib.solvers.task import Array

BASELINE = "baseline"
OPERATIONS = ("scale", "set", "at_most")


def _readable(reader: Any) -> AfterValidator:
    """Check a value, and keep it as it was written."""

    def check(value: Any) -> Any:
        reader(value)
        return value.isoformat()[:10] if isinstance(value, datetime.date) else value

    return AfterValidator(check)


Date = Annotated[Any, _readable(to_time)]
Duration = Annotated[Any, _readable(to_years)]
Size = Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)]


def explain(error: ValidationError, keys: dict[str, list[str]]) -> str:
    """The first of pydantic's complaints, as place, cause and remedy."""
    first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    place = " ".join(str(part + 1) if isinstance(part, int) else f"`{part}`" for part in first["loc"])
    if first["type"] == "extra_forbidden":
        return f"{place} is not a key. Use {', '.join(keys['effect' if len(first['loc']) > 1 else 'top'])}."
    cause = "it is missing. Add it" if first["type"] == "missing" else first["msg"].removeprefix("Value error, ")
    return f"{place}: {cause}." if place else f"{cause}."


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True)

    start: Date | None = None
    hold: Duration | None = None
    restore: Duration | None = None


class _Explained(type(BaseModel)):  # type: ignore[misc]
    """Makes a constructor called from Python raise `InputError`. Nested validation does not pass through it."""

    def __call__(cls, /, **fields: Any) -> Any:
        try:
            return super().__call__(**fields)
        except ValidationError as error:
            own = [field.alias or name for name, field in cls.model_fields.items()]
            raise InputError(explain(error, {"top": own, "effect": list(Effect.model_fields)})) from None


class Effect(_Settings, metaclass=_Explained):
    """A change to one lever: multiply it (`scale`), replace it (`set`) or cap it (`at_most`).

    It is in full force from `start` for `hold` (for ever if there is none), then fades linearly over `restore`.
    A `lag` delays its beginning but not its end. What is not given comes from the scenario.
    An `optional` effect is skipped for a model that lacks the lever. `by_country` gives other sizes by ISO3 code.
    """

    lever: str
    scale: Size | None = None
    set: Size | None = None
    at_most: Size | None = None
    lag: Duration = 0
    by_country: dict[Annotated[str, Field(pattern="^[A-Z]{3}$")], Size] = {}
    optional: bool = False
    assumed: bool = False
    source: str = ""

    @model_validator(mode="after")
    def _one_operation(self) -> Self:
        if sum(getattr(self, operation) is not None for operation in OPERATIONS) != 1:
            raise ValueError(f"give exactly one of {', '.join(OPERATIONS)}")
        return self


@dataclass(frozen=True)
class Change:
    """An effect with its numbers worked out for one place."""

    effect: Effect
    operation: str
    size: float
    begins: float
    ends: float
    restored: float

    @property
    def breaks(self) -> list[float]:
        return [time for time in (self.begins, self.ends, self.restored) if math.isfinite(time)]

    def force(self, times: Array) -> Array:
        """How much of the change is in force, from 0 to 1."""
        fading = (
            (self.restored - times) / (self.restored - self.ends) if self.restored > self.ends else times < self.ends
        )
        return np.asarray((times >= self.begins) * np.clip(fading, 0, 1), dtype=float)

    def apply(self, values: Array, times: Array) -> Array:
        full: dict[str, Any] = {"scale": values * self.size, "set": self.size, "at_most": np.minimum(values, self.size)}
        return np.asarray(values + self.force(times) * (full[self.operation] - values))


class Scenario(_Settings, metaclass=_Explained):
    """Effects act in order, each on the result of those before it.

    `window` is the first and last year over which the excess is summed: by default five years from the start.
    """

    name: Annotated[str, Field(pattern=r"^[^\x00-\x1f]{1,80}$")]
    description: str = ""
    window: tuple[int, int] | None = None
    effects: tuple[Effect, ...] = Field(default=(), alias="effect")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.name.strip().lower() == BASELINE:
            raise ValueError(f'"{BASELINE}" is the name of the undisrupted projection. Choose another `name`')
        if self.window and not 1800 <= self.window[0] <= self.window[1]:
            raise ValueError(f"`window` is {list(self.window)}. Give a first and a last year, as [2020, 2024]")
        for number, effect in enumerate(self.effects, start=1):
            if effect.start is None and self.start is None:
                raise ValueError(f"effect {number} has no `start`. Give one, as start = 2020-03-25")
            change = self._change(effect, "")
            if change.begins >= change.restored:
                raise ValueError(f"effect {number} ends before it begins. Lengthen `hold`, or shorten `lag`")
            if math.isinf(change.ends) and to_years(self._inherited(effect, "restore") or 0):
                raise ValueError(f'effect {number} has a `restore` but no `hold`. Give one, even "0 months"')
        return self

    def _inherited(self, effect: Effect, key: str) -> Any:
        return getattr(self, key) if getattr(effect, key) is None else getattr(effect, key)

    def _change(self, effect: Effect, iso3: str) -> Change:
        operation = next(name for name in OPERATIONS if getattr(effect, name) is not None)
        start, hold = to_time(self._inherited(effect, "start")), self._inherited(effect, "hold")
        ends = math.inf if hold is None else start + to_years(hold)
        size = effect.by_country.get(iso3, getattr(effect, operation))
        restored = ends + to_years(self._inherited(effect, "restore") or 0)
        return Change(effect, operation, size, start + to_years(effect.lag), ends, restored)

    def changes(self, iso3: str = "") -> list[Change]:
        return [self._change(effect, iso3) for effect in self.effects]

    @property
    def years(self) -> tuple[int, int]:
        first = math.floor(min((change.begins for change in self.changes()), default=2020))
        return self.window or (first, first + 4)

    def to_dict(self) -> dict[str, Any]:
        """The scenario as it would stand in a file."""
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)
