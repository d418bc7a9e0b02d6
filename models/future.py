"""How a model's trends go on after its data end. The fit does not depend on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tbcalib.models.curves import Array, RandomCurve, Trend, Walk
from tbcalib.models.system import Parameter, System

FORECAST, HELD, DRIFT = FUTURES = ("forecast", "held", "drift")
AHEAD = np.array([0, 1, 2, 3, 5, 7, 10, 14, 20, 30, 50, 100.0])
"""The knots of a continued trend, in years from the end of the data."""
RECENT_YEARS = 5
"""A trend's last slope is its mean over so many years."""


@dataclass(frozen=True)
class Rule:
    """How one trend goes on, in its own units. With all at zero it is held.

    The share `carry` of its last slope goes on at first, and fades. It is expected to change by `change` a year
    besides. Shocks come as a random walk of `step` a year, and as a slope of about `slope` that wanders.
    """

    carry: float = 0.0
    change: float = 0.0
    step: float = 0.0
    slope: float = 0.0

    def over(self, unit: float) -> "Rule":
        """For a curve that is multiplied by `unit`."""
        return Rule(self.carry, self.change / unit, self.step / unit, self.slope / unit)


@dataclass(frozen=True)
class Gap:
    """How a published series goes on beside the model, in logarithms.

    Of the last year's departure from the line through the last gaps, the share `keep` stays. Of that line's slope,
    the share `carry` goes on at first, and fades. Each year has an error of its own besides: `noise`, and `scatter`
    times the series' usual surprise.
    """

    keep: float = 1.0
    carry: float = 0.0
    noise: float = 0.0
    scatter: float = 1.0


def faded(years: Array, memory: float) -> Array:
    """How far a slope of 1 goes in some years, if it falls by a factor e over `memory` years."""
    return np.asarray(-memory * np.expm1(-years / memory))


@dataclass(frozen=True)
class Continued(RandomCurve):
    """`past` up to the first knot, and after it straight lines between the knots, as `rule` says."""

    past: Trend | Walk
    rule: Rule
    memory: float

    @property
    def shocks(self) -> tuple[str, ...]:
        return self._elements(self.knots[1:]) if self.rule.step or self.rule.slope else ()

    @property
    def coefficients(self) -> tuple[str, ...]:
        return (*self.past.coefficients, *self.shocks)

    @property
    def breaks(self) -> tuple[float, ...]:
        return (*(time for time in self.past.breaks if time < self.knots[0]), *self.knots)

    @cached_property
    def _loadings(self) -> Array:
        """From the shocks to the curve at each knot after the first."""
        ahead, memory = np.array(self.knots[1:]) - self.knots[0], self.memory
        earlier, apart = np.minimum.outer(ahead, ahead), np.abs(ahead[:, None] - ahead)
        gone = faded(ahead, memory)
        wandered = memory * (2 * earlier - gone[:, None] - gone + faded(apart, memory))
        return np.asarray(np.linalg.cholesky(self.rule.step**2 * earlier + self.rule.slope**2 * wandered))

    def basis(self, t: Array) -> tuple[Array, Array]:
        """`offset, matrix` such that the curve at `t` is `offset + matrix @ coefficients`."""
        since, ahead = self.knots[0], np.array(self.knots) - self.knots[0]
        weights = np.column_stack([np.interp(t, self.knots, column) for column in np.eye(len(ahead))])
        before, last = self.past.basis(np.array([since - RECENT_YEARS, since]))[1]
        carried = self.rule.carry * np.outer(weights @ faded(ahead, self.memory), (last - before) / RECENT_YEARS)
        shocks = [weights[:, 1:] @ self._loadings] if self.shocks else []
        return self.rule.change * weights @ ahead, np.hstack(
            [self.past.basis(np.minimum(t, since))[1] + carried, *shocks]
        )


@dataclass(frozen=True)
class Future:
    """From the time `since`, each input in `rules` follows its rule; any other keeps its own curve.

    Slopes fade over `memory` years. Shocks and errors have Student's t distribution with `tails` degrees of freedom:
    some countries, and some decades, are far calmer than others. `gaps` are by indicator.
    """

    name: str = DRIFT
    since: float = 0.0
    rules: Mapping[str, Rule] = field(default_factory=dict)
    gaps: Mapping[str, Gap] = field(default_factory=dict)
    memory: float = 5.0
    tails: float = 30.0

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Future":
        def numbers(kind: Any, key: str) -> dict[str, Any]:
            return {name: kind(**{k: float(x) for k, x in own.items()}) for name, own in data[key].items()}

        name, since, memory, tails = data["name"], *(float(data[key]) for key in ("since", "memory", "tails"))
        if name not in FUTURES or not (memory > 0 and tails > 0):
            raise ValueError(f'its future, "{name}", is not one that can be projected')
        return cls(name, since, numbers(Rule, "rules"), numbers(Gap, "gaps"), memory, tails)

    def applied(self, system: System) -> System:
        """It has the same equations. It takes the same coefficients, and after them the shocks."""
        inputs, shocks = list(system.inputs), []
        for k, item in enumerate(inputs):
            if item.name in self.rules and isinstance(item.curve, Trend | Walk):
                knots = tuple((self.since + AHEAD).tolist())
                curve = Continued(f"future_{item.curve.name}", knots, item.curve, self.rules[item.name], self.memory)
                inputs[k] = replace(item, curve=curve)
                shocks += [Parameter(curve.name, "real", curve.shocks)] if curve.shocks else []
        return replace(system, inputs=tuple(inputs), parameters=(*system.parameters, *shocks))

    def shocks(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Those of one draw, along the first axis, share their size."""
        sizes = np.sqrt(self.tails / rng.chisquare(self.tails, shape[0]))
        return np.asarray((rng.standard_normal(shape[::-1]) * sizes).T)
