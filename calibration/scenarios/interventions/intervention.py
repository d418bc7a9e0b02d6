"""An intervention as a scenario states it: who, what coverage, from when and with which tool."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from tbcalib.data.dates import to_years
from tbcalib.models.interventions.slot import OLDEST, Ages
from tbcalib.priors import Prior, bundled_group, parse_priors
from tbcalib.scenarios.fields import Coverage, Date, Duration, Explained, Share
from tbcalib.scenarios.interventions.kinds import kinds
from tbcalib.text import suggestion

Age = Annotated[int, Field(ge=0, le=120, strict=True)]


class Intervention(BaseModel, metaclass=Explained):
    """Something new that a programme does. It is added to a fitted model, which needs no new fit.

    Parameters
    ----------
    kind
        screening, contacts, preventive_treatment, molecular_testing, short_regimen, vaccine or nutrition.
    coverage, today
        The share that is reached, and the share that already is: the difference acts. `today` is by default WHO's
        figure, or else 0. `coverage` may be by year, as `{2027: 0.4, 2028: 0.6}`: each figure lasts until the next.
    at_least
        Where today's coverage is higher, it stays. Otherwise a coverage below today's is a cut.
    start, scale_up, hold
        Coverage grows from `start` over `scale_up`, and then lasts for `hold`, or for ever. A vaccine's campaign takes
        `scale_up`: by default a year.
    who, ages
        The eligible: levels of the model's strata, as `{"sector": "private"}`; and a first and a last age.
    every
        The time from one round, or one campaign, to the next.
    tests
        Of screening, in series: symptoms, xray, ultra or xpert.
    routine, routine_age
        Of a vaccine: the share of each cohort that gets it, and at what age.
    sizes
        In place of the bundled ones: each a number, a range or a prior.
    optional
        Skip it for a model that cannot take it.

    Examples
    --------
    >>> jab = tbcalib.Intervention(kind="vaccine", coverage=0.7, routine=0.8, sizes={"efficacy": (0.4, 0.6)})
    >>> fit.project(tbcalib.Scenario(name="jab", start=2029, interventions=[jab])).impact
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: str
    coverage: Coverage
    today: Annotated[float, Field(ge=0, le=1, strict=True)] | None = None
    start: Date | None = None
    scale_up: Duration | None = None
    hold: Duration | None = None
    every: Duration | None = None
    who: Mapping[str, str | tuple[str, ...]] | None = None
    ages: tuple[Age, Age] | None = None
    tests: tuple[Literal["symptoms", "xray", "ultra", "xpert"], ...] | None = None
    routine: Share | None = None
    routine_age: Annotated[int, Field(ge=0, lt=OLDEST, strict=True)] | None = None
    sizes: Mapping[str, Any] = {}
    optional: bool = False
    at_least: bool = False

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in kinds():
            raise ValueError(
                f'there is no kind "{kind[:40]}".{suggestion(kind, kinds())} Give one of {", ".join(kinds())}'
            )
        return kind

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kind = kinds()[self.kind]
        for key in sorted({key for other in kinds().values() for key in other.keys} - kind.keys.keys()):
            if getattr(self, key) is not None:
                raise ValueError(f"{self.kind} takes no `{key}`. Remove it")
        if self.ages and not self.ages[0] <= min(self.ages[1], OLDEST - 1):
            raise ValueError(f"`ages` is {list(self.ages)}. Give a first and a last age, as [15, 34]")
        if self.every is not None and to_years(self.every) < 1 / 12:
            raise ValueError("`every` is shorter than a month. Lengthen it")
        for key in ("start", "scale_up") if self.by_year else ():
            if getattr(self, key) is not None:
                raise ValueError(f"a `coverage` by year has its own dates, so `{key}` cannot be used. Remove it")
        kind.check(self.with_defaults(), self.rising)
        if self.hold is not None and not self.rising + to_years(self.hold):
            raise ValueError("it ends as it begins. Lengthen `hold`")
        self.priors()
        return self

    def given(self, key: str) -> Any:
        """A key's value, or else its kind's default."""
        return kinds()[self.kind].keys.get(key) if getattr(self, key) is None else getattr(self, key)

    def with_defaults(self) -> dict[str, Any]:
        return {key: self.given(key) for key in type(self).model_fields}

    @property
    def by_year(self) -> dict[int, Any]:
        """The coverage, if it is given so."""
        return {int(year): share for year, share in self.coverage.items()} if isinstance(self.coverage, dict) else {}

    @property
    def shares(self) -> list[Any]:
        """Each figure of its coverage: a number, or a range."""
        return list(self.by_year.values()) or [self.coverage]

    @property
    def band(self) -> Ages | None:
        """Of the ages that are eligible; None if all are."""
        ages = self.given("ages")
        if ages is None or (ages[0] == 0 and ages[1] >= OLDEST - 1):
            return None
        return ages[0], min(ages[1] + 1, OLDEST)

    @property
    def rising(self) -> float:
        """The years of `scale_up`."""
        return kinds()[self.kind].usual_scale_up if self.scale_up is None else to_years(self.scale_up)

    def priors(self) -> dict[str, Prior]:
        """Of all the sizes that it uses."""
        kind = kinds()[self.kind]
        keys = self.with_defaults()
        shared = bundled_group("interventions", "shared")
        found = {name: shared[name] for name in kind.shared_sizes}
        found |= {name: x for name, x in bundled_group("interventions", self.kind).items() if kind.uses(name, keys)}
        for name, size in self.sizes.items():
            if name not in found:
                raise ValueError(f'it has no size "{name}".{suggestion(name, found)} Its sizes are {", ".join(found)}')
            found[name] = _given_prior(name, size, found[name])
        return found


def _given_prior(name: str, size: Any, usual: Prior) -> Prior:
    table = {"uniform": list(size)} if isinstance(size, list | tuple) else size
    prior = parse_priors({name: table}, "`sizes`")[name]
    low, high = (prior.arguments["mean"],) * 2 if prior.family == "normal" else prior.support
    if low < 0 or (usual.unit == "probability" and high > 1) or (usual.unit == "years" and high < 1 / 13):
        allowed = {"probability": "from 0 to 1", "years": "of a month or more"}.get(usual.unit, "of 0 or more")
        raise ValueError(f'the size "{name}" is {prior}. Give values {allowed}')
    return replace(prior, description=usual.description, unit=usual.unit, source=prior.source or "Given by the user")
