"""The terms on which options are valued: costs, the worth of a DALY, and discounting."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from tbcalib.arrays import Array
from tbcalib.data.costs import DOLLARS, THRESHOLD, Cost, gamma_factors, read_costs
from tbcalib.data.facts import Fact
from tbcalib.data.places import Place
from tbcalib.data.prices import Prices, indias_cost
from tbcalib.errors import InputError
from tbcalib.problem import LAST_YEAR, Problem
from tbcalib.scenarios.chance import spread_evenly

DISCOUNT = 3.0
"""Percent a year, for money and for health alike."""
FOLLOWED = 50
"""The years after the horizon in which gains are counted."""
INCOMES = (100, 500_000)
"""In US$ a person. No country's lies outside."""
GIVEN = "Given by the user"


@dataclass(frozen=True)
class Terms:
    """`costs` are the user's own, and `exchange_rate` is of their currency to the US$. With `after_tb`, DALYs include
    the ill health and early deaths of survivors. What is None follows from the run, and never from the options."""

    costs: tuple[Cost, ...] = ()
    threshold: float | None = None
    discount: float = DISCOUNT
    after_tb: bool = False
    discount_year: int | None = None
    gains_until: int | None = None
    exchange_rate: float | None = None
    income: float | None = None

    def __post_init__(self) -> None:
        self._check()
        # Results are stored under a hash of these, in which 500 and 500.0 must not differ.
        kinds = {"after_tb": bool, "discount_year": int, "gains_until": int}
        for name, value in vars(self).items():
            if name != "costs" and value is not None:
                object.__setattr__(self, name, kinds.get(name, float)(value))

    def _check(self) -> None:
        if self.threshold is not None and not 0 <= self.threshold < math.inf:
            raise InputError(f"The threshold is {self.threshold}. Give what a DALY averted is worth, such as 500.")
        if not (self.discount == 0 or 0.2 <= self.discount <= 50):
            raise InputError(f"The discount rate is {self.discount}. Give it in percent a year, such as 3, or 0.")
        for option, year in (("--discount-year", self.discount_year), ("--gains-until", self.gains_until)):
            if year is not None and year not in range(2000, LAST_YEAR + 1):
                raise InputError(f"{option} is {year}. Give a year from 2000 to {LAST_YEAR}.")
        if self.income is not None and not INCOMES[0] <= self.income <= INCOMES[1]:
            raise InputError(f"--income is {self.income:g}. Give the GDP of one person for a year in US$, as 2200.")
        if self.exchange_rate is not None and not 0 < self.exchange_rate < math.inf:
            raise InputError(f"--exchange-rate is {self.exchange_rate}. Give what one US$ buys, such as 130.")
        if self.exchange_rate not in (None, 1) and self.currency == DOLLARS:
            raise InputError("--exchange-rate needs --costs in another currency than USD. Give those, or remove it.")

    def but(self, costs: str | Path | None, place: Place, **given: Any) -> tuple["Terms", list[str]]:
        """With those that are given; and notes on the file of costs. What was in another currency is dropped."""
        rows, notes = (self.costs, []) if costs is None else read_costs(Path(costs).expanduser(), place)
        is_same_currency = Terms(tuple(rows)).currency == self.currency
        dropped = {} if is_same_currency else {"threshold": None, "exchange_rate": None}
        changed: dict[str, Any] = dropped | {key: value for key, value in given.items() if value is not None}
        return replace(self, costs=tuple(rows), **changed), notes

    @property
    def currency(self) -> str:
        return self.costs[0].currency if self.costs else DOLLARS

    @property
    def dollar(self) -> float | None:
        """What a US$ is in the `currency`, if that is known."""
        return 1.0 if self.currency == DOLLARS else self.exchange_rate

    def base_year(self, problem: Problem) -> int:
        """To which money and health are discounted."""
        return self.discount_year or problem.first_open_year

    def last_year(self, horizon: int) -> int:
        """Of the gains that are counted."""
        if self.gains_until is not None and self.gains_until < horizon:
            raise InputError(f"--gains-until is {self.gains_until}, before the horizon. Give {horizon} or later.")
        return self.gains_until or min(horizon + FOLLOWED, LAST_YEAR)

    def _prices(self, problem: Problem) -> Prices:
        year = indias_cost("assessment").year
        given = {"income": Fact((self.income,), GIVEN.lower(), years=(year,))} if self.income else {}
        return Prices({**problem.context, **given}, problem.place.iso3)

    def _converted(self, cost: Cost, dollar: float) -> Cost:
        amounts = {name: float(f"{getattr(cost, name) * dollar:.6g}") for name in ("cost", "lower", "upper")}
        source = cost.source if self.currency == DOLLARS else f"{cost.source}, at {dollar:g} to the US$"
        return replace(cost, **amounts, currency=self.currency, source=source)  # type: ignore[arg-type]

    def unit_costs(self, problem: Problem) -> dict[str, Cost]:
        """A row of the user's that repeats the place's usual one stays what it was: scaled, or assumed."""
        dollar = self.dollar
        usual = {x.item: self._converted(x, dollar) for x in self._prices(problem).unit_costs} if dollar else {}

        def repeats(given: Cost) -> bool:
            return given.item in usual and given == replace(usual[given.item], source=given.source, basis=given.basis)

        return usual | {given.item: given for given in self.costs if not repeats(given)}

    def worth(self, problem: Problem) -> Cost | None:
        """Of a DALY averted; None if it is not known."""
        if self.threshold is not None:
            return Cost(THRESHOLD, *(self.threshold,) * 3, self.currency, 0, GIVEN)
        usual = self._prices(problem).threshold
        return self._converted(usual, self.dollar) if usual and self.dollar else None

    def has_idle_income(self, problem: Problem) -> bool:
        """Whether all that it could give is known without it."""
        if self.income is None:
            return False
        without = replace(self, income=None)
        return (self.unit_costs(problem), self.worth(problem)) == (without.unit_costs(problem), without.worth(problem))


@lru_cache(maxsize=64)
def _factors(spread: float, error: str, draws: int, seed: int) -> Array:
    return gamma_factors(spread, spread_evenly(f"cost of {error}", draws, seed))


def cost_draws(cost: Cost, draws: int, seed: int) -> Array:
    """A gamma distribution with its mean, whose 95% range has the ratio of its ends."""
    if cost.lower == cost.upper:
        return np.full(draws, cost.cost)
    return cost.cost * _factors(cost.upper / cost.lower, cost.error or cost.item, draws, seed)
