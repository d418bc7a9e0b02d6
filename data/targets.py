"""Calibration targets, and the checks that every one must pass."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from typing import Any

from tbcalib.data import distributions
from tbcalib.data.dates import Period, months
from tbcalib.data.figure import Figure
from tbcalib.errors import InputError

COLUMNS = ("indicator", "year", "value", "lower", "upper")
DEFAULT_MARGIN = 0.2
"""The range of a figure that comes without one (Cilloni et al. 2020, Table S1)."""
NONE_SEEN = 3.0
"""A count of zero puts the expected count below this, at 95%."""
SERIES_LENGTH = 3
"""With this many years, an indicator's figures are a series."""

PARTS = {"mortality": ("mortality_hiv", "mortality_hiv_negative")}
"""An indicator that may be published, and fitted, as others that add up to it."""
LEAP, FEW = 8, 500
"""Where TB or HIV strikes more than so few people, WHO's and UNAIDS's series never change so much in a year."""


@dataclass(frozen=True)
class Target:
    """A published figure with its 95% range. A value of zero says only that the truth is below `upper`.

    In a `disrupted` year the model has terms of its own for a jump, so that a jump is no sign of noise.
    A `modelled` figure is partly the output of its publisher's own model, which adds to its error. One that was written
    `in_percent` must turn out to be of a share, and one `without_hiv` is of the people who have none.
    """

    indicator: str
    year: int
    value: float
    lower: float
    upper: float
    source: str = ""
    origin: str = field(default="", compare=False)
    disrupted: bool = False
    modelled: bool = False
    in_percent: bool = field(default=False, compare=False, kw_only=True)
    without_hiv: bool = field(default=False, compare=False, kw_only=True)

    @property
    def family(self) -> str:
        """The name of its distribution."""
        return distributions.LOGNORMAL

    @property
    def period(self) -> Period:
        return Period(self.year, self.year + 1)

    @property
    def label(self) -> str:
        return f"{self.indicator} {self.year}"

    @property
    def is_limit(self) -> bool:
        return self.value == 0

    @property
    def has_default_range(self) -> bool:
        usual = with_default_range(self.indicator, self.year, self.value)
        return (self.lower, self.upper) == (usual.lower, usual.upper)

    @property
    def is_risk_factor(self) -> bool:
        """Its figures may be forecasts themselves, and say nothing of TB's trends."""
        return self.indicator.startswith("diabetes")

    @property
    def sigma(self) -> float:
        """The standard deviation of the figure's logarithm."""
        if self.is_limit:
            return math.log((1 + DEFAULT_MARGIN) / (1 - DEFAULT_MARGIN)) / 3.92
        stated = math.log(self.upper / self.lower) / 3.92 if self.lower else math.log(self.upper / self.value) / 1.96
        # Figures are rounded to two or three digits, and no range is narrower than that.
        digits = 2 if float(f"{self.value:.2g}") == self.value else 3
        last_place = 10.0 ** (math.floor(math.log10(self.value)) - digits + 1)
        return max(stated, last_place / math.sqrt(12) / self.value)

    def to_dict(self) -> dict[str, Any]:
        """All but how it was written in its file."""
        return {
            name: value for name, value in asdict(self).items() if name not in ("origin", "in_percent", "without_hiv")
        }


@dataclass(frozen=True, kw_only=True)
class MeasuredTarget(Target):
    """A count or a survey, whose errors are known apart from its range.

    As standard deviations of the logarithm, `level` is the error that it shares with its series, and `noise` its own.
    `informs` names an indicator whose published estimates were derived from it, and so have its noise in them.
    """

    level: float
    noise: float
    informs: str = ""

    @property
    def sigma(self) -> float:
        return self.level


@dataclass(frozen=True, kw_only=True)
class MonthlyTarget(MeasuredTarget):
    """A flow over `months` months from `month`, at its yearly rate, made from the count in `reported`.

    `coverage` is a further error, which the months of its year share.
    """

    month: int
    months: int
    reported: float
    coverage: float

    @property
    def period(self) -> Period:
        return months(self.year, self.month, self.months)

    @property
    def label(self) -> str:
        part = f"-{self.month:02}" if self.months == 1 else f" Q{self.month // 3 + 1}"
        return f"{self.indicator} {self.year}{part}"


@dataclass(frozen=True, kw_only=True)
class IndependentTarget(Target):
    """A figure with a `distribution` other than the log-normal. Its range is for show, and it shares no error.

    What was `seen` has the mean `exposure` times the model's value. A normal figure has an `sd`; a count has the
    variance `mean + excess * mean**2`.
    """

    distribution: str
    exposure: float = 1.0
    excess: float = 0.0
    sd: float = 0.0

    @property
    def is_limit(self) -> bool:
        return False

    @property
    def sigma(self) -> float:
        return super().sigma if self.value > 0 else 1.0

    @property
    def family(self) -> str:
        return self.distribution

    @property
    def tested(self) -> float:
        """The most that could have been seen: infinite, unless it is binomial."""
        return round(-1 / self.excess) if self.excess < 0 else math.inf

    @property
    def seen(self) -> float:
        return self.value if self.sd else round(self.value * self.exposure)

    def per(self, people: float) -> "IndependentTarget":
        """A binomial figure as the number positive among so many. Any other stays as it is."""
        if self.distribution != distributions.BINOMIAL:
            return self
        k = people * self.exposure / self.tested
        return replace(
            self, value=k * self.value, lower=k * self.lower, upper=k * self.upper, exposure=self.exposure / k
        )


def yearly(targets: Iterable[Target]) -> list[Target]:
    return [target for target in targets if not isinstance(target, MonthlyTarget)]


def target_from(stored: Mapping[str, Any]) -> Target:
    kinds: dict[str, type[Target]] = {
        "distribution": IndependentTarget,
        "month": MonthlyTarget,
        "noise": MeasuredTarget,
    }
    return next((kind for key, kind in kinds.items() if key in stored), Target)(**stored)


def measured(target: Target, level: float, noise: float, highest: float = math.inf) -> MeasuredTarget:
    """The same figure with these errors, and the range that follows from them."""
    spread = math.exp(1.96 * math.hypot(level, noise))
    lower, upper = (float(f"{x:.4g}") for x in (target.value / spread, min(highest, target.value * spread)))
    errors: dict[str, Any] = {"lower": lower, "upper": upper, "level": level, "noise": noise}
    return MeasuredTarget(**vars(target) | errors)


def with_default_range(indicator: str, year: int, value: float, source: str = "", origin: str = "") -> Target:
    lower, upper = (float(f"{value * (1 + side * DEFAULT_MARGIN):.12g}") for side in (-1, 1))
    return Target(indicator, year, value, lower, upper, source, origin)


def check_target(target: Target) -> Target:
    what = f"{target.origin or 'A target'}: {target.indicator} in {target.year} is {target.value:g}"
    if not all(0 <= number < math.inf for number in (target.value, target.lower, target.upper)):
        raise InputError(f"{what} ({target.lower:g} to {target.upper:g}). Rates and shares cannot be negative.")
    for bound, side, wrong in (
        ("lower", "below", target.value < target.lower),
        ("upper", "above", target.value > target.upper),
    ):
        if wrong:
            raise InputError(
                f"{what}, {side} its {bound} bound {getattr(target, bound):g}. Check the columns `value` and `{bound}`."
            )
    if target.upper == 0:
        raise InputError(f"{what}, which is read as an upper limit. Give that limit in `upper`.")
    if target.lower == 0 and target.upper == target.value:
        raise InputError(f"{what}, with a range from 0 to the value itself. Give an `upper` above the value.")
    return target


def as_target(figure: Figure, scale: float, digits: int = 15) -> Target:
    """With the usual range if it has none."""
    row, what = figure.row, (figure.meaning.indicator, figure.year)
    value, lower, upper = (x and float(f"{x * scale:.{digits}g}") for x in (figure.value, figure.lower, figure.upper))
    labels = figure.cell("source") or row.table.path.name, row.place
    if value is None:
        raise row.error(f"{what[0]} in {what[1]} has no `value`. Give one, or remove the row.")
    if lower is None and upper is None:
        return check_target(with_default_range(*what, value, *labels))
    if upper is None or (lower is None and value != 0):
        raise row.error(f"{what[0]} in {what[1]} has one bound only. Give both `lower` and `upper`, or neither.")
    return check_target(Target(*what, value, lower or 0.0, upper, *labels))


def check_leaps(targets: Iterable[Target], people: Callable[[Target], float], most: float = LEAP) -> None:
    """Refuse a figure that is many times its neighbour, unless they count few `people`."""
    ordered = sorted((t for t in targets if t.value), key=lambda target: (target.indicator, target.year))
    for pair in (pair for pair in pairwise(ordered) if pair[0].indicator == pair[1].indicator):
        low, high = sorted(pair, key=lambda target: target.value)
        limit = most * 2.0 ** min(abs(high.year - low.year) - 1, 10)
        if high.value > limit * low.value and high.lower > low.upper and people(high) > FEW:
            raise InputError(
                f"{high.origin}: {high.indicator} in {high.year} is {high.value / low.value:,.0f} times that of "
                f"{low.year}, at {low.origin}. Give both in one unit, or remove the one that is wrong."
            )


def without_repeats(targets: Iterable[Target]) -> tuple[Target, ...]:
    """Each figure once, in order of indicator and year. Repeats that disagree are refused."""
    seen: dict[tuple[str, int], Target] = {}
    for target in targets:
        first = seen.setdefault((target.indicator, target.year), target)
        if (first.value, first.lower, first.upper) != (target.value, target.lower, target.upper):
            raise InputError(
                f"{target.origin}: {target.indicator} in {target.year} is {target.value:g} "
                f"({target.lower:g} to {target.upper:g}), but {first.origin} has {first.value:g} "
                f"({first.lower:g} to {first.upper:g}). Keep one of them."
            )
    return tuple(seen[key] for key in sorted(seen))
