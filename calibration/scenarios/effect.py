"""The two ways in which a scenario moves a lever: directly, and through a change in funding."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from tbcalib.data.dates import to_years
from tbcalib.scenarios.fields import Amount, Date, Duration, Explained, Share, Size

OPERATIONS = ("scale", "set", "at_most", "at_least", "delay")
MOST_REPEATS = 120


class Timing(BaseModel, metaclass=Explained):
    """When an effect acts. One that does not say takes the scenario's."""

    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True)

    start: Date | None = None
    fall: Duration | None = None
    hold: Duration | None = None
    restore: Duration | None = None
    shape: Literal["linear", "step", "dip"] | None = None
    repeat: Annotated[int, Field(ge=1, le=MOST_REPEATS, strict=True)] | None = None
    every: Duration | None = None


class Effect(Timing):
    """A change to one lever: multiply it (`scale`), replace it (`set`), cap it (`at_most`), raise it to a floor
    (`at_least`) or put its own course off by a duration (`delay`).
    A size is a number, a range (lowest, highest) or a table of either by month.

    From `start` it grows over `fall`, is in full force for `hold` (for ever if there is none), then fades over
    `restore`: linearly, or smoothly if its `shape` is "dip". A "step" neither grows nor fades.
    It happens `repeat` times in all, at intervals of `every`. A `lag` delays its beginning but not its end.
    An `optional` effect is skipped for a model that lacks the lever. `by_country` gives other sizes by ISO3 code.
    `cost` is what it costs a year while it is in full force, for comparisons of value.

    Examples
    --------
    >>> tbcalib.Effect(lever="diagnosis", scale=(0.4, 0.7), start="2026-03", hold="6 months", restore="1 year")
    """

    lever: str
    scale: Size | None = None
    set: Size | None = None
    at_most: Size | None = None
    at_least: Size | None = None
    delay: Duration | None = None
    lag: Duration = 0
    by_country: dict[Annotated[str, Field(pattern="^[A-Z]{3}$")], Amount] = {}
    cost: Amount | None = None
    optional: bool = False
    assumed: bool = False
    source: str = ""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(getattr(self, operation) is not None for operation in OPERATIONS) != 1:
            raise ValueError(f"give exactly one of {', '.join(OPERATIONS)}")
        table = isinstance(self.size(), dict)
        if self.by_country and (table or self.delay is not None):
            raise ValueError("`by_country` cannot be used with a `delay` or a table of months. Remove it")
        for key in ("start", "fall", "hold", "restore", "shape", "lag") if table else ():
            if getattr(self, key):
                raise ValueError(f"a table of months has its own dates, so `{key}` cannot be used. Remove it")
        if self.shape == "step" and any(to_years(getattr(self, key) or 0) for key in ("fall", "restore")):
            raise ValueError('a "step" has no `fall` and no `restore`. Remove them, or the `shape`')
        return self

    @property
    def operation(self) -> str:
        return next(name for name in OPERATIONS if getattr(self, name) is not None)

    def size(self, iso3: str = "") -> Any:
        """As it was written."""
        return self.by_country.get(iso3, getattr(self, self.operation))


class Funding(Timing):
    """One funder's money is multiplied by `scale`: 0 ends it, and 1.5 raises it by half. It is timed as an `Effect` is.

    Services are assumed to follow the money, by `response` percent for each percent of all TB funds. The change is
    shared among case finding, tests and drugs as the money is, unless one `lever` is to take it all.
    The funder's `share` of the funds is by default that in WHO's finance files.

    Examples
    --------
    >>> tbcalib.Funding(funder="global_fund", scale=(0.7, 0.9), start=2027)
    """

    funder: Literal["usaid", "global_fund", "domestic", "other"]
    scale: Amount
    share: Share | None = None
    response: Amount = 1.0
    lever: str | None = None

    @property
    def effect(self) -> Effect:
        """On the funder's money."""
        return Effect(lever=self.funder, **{key: getattr(self, key) for key in (*Timing.model_fields, "scale")})
