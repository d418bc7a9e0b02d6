"""From a scenario's excess to the health that it gains and the money that it costs, draw by draw."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tbcalib.arrays import Array
from tbcalib.data.ages.by_age import remaining_life
from tbcalib.data.context import NOW
from tbcalib.data.costs import Cost, bundled_costs
from tbcalib.errors import InputError
from tbcalib.models.ages import WHO_BANDS, band_name
from tbcalib.models.interventions.extension import ACCOUNT
from tbcalib.outcome import Contrast
from tbcalib.posterior import Posterior
from tbcalib.priors import bundled_group
from tbcalib.problem import Problem
from tbcalib.questions.decision.terms import Terms, cost_draws
from tbcalib.scenarios.chance import within
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.funding import funding_for
from tbcalib.scenarios.interventions.demography import AGES
from tbcalib.scenarios.interventions.kinds import accounts
from tbcalib.scenarios.levers import effects_for
from tbcalib.scenarios.scenario import Scenario

HEALTH = {name: prior.arguments["value"] for name, prior in bundled_group("interventions", "health").items()}
STATED = "stated"
"""The item for what a scenario says that its effects cost, and for its changes in funding."""


def obstacle(problem: Problem) -> str:
    """Why a model's scenarios cannot be valued; empty if they can."""
    counts = {output.count for output in problem.system.outputs}
    if missing := [count for count in ("cases", "deaths") if count not in counts]:
        return f'DALYs need an output with count="{missing[0]}", which the model lacks. Add one, and fit it again.'
    if problem.system.lacking(["symptomatic"]):
        return "DALYs need a model of TB with the role `symptomatic`. Declare it with `Model.roles`, and fit again."
    return ""


@dataclass(frozen=True)
class Gains:
    """Each has a row for each draw and a column for each of `years`. `dalys` and `costs` are discounted.

    `cases`, `deaths` and `dalys` are those averted. `counts` and `costs` are those added, by account.
    """

    years: Array
    cases: Array
    deaths: Array
    dalys: Array
    counts: Mapping[str, Array]
    costs: Mapping[str, Array]

    @property
    def cost(self) -> Array:
        return np.asarray(sum(self.costs.values(), np.zeros(self.dalys.shape)))

    @cached_property
    def totals(self) -> dict[str, Array]:
        parts = {"cases_averted": self.cases, "deaths_averted": self.deaths, "dalys_averted": self.dalys}
        return {name: values.sum(axis=1) + 0.0 for name, values in (parts | {"cost": self.cost}).items()}


class Valuer:
    """Values contrasts that were projected from a `posterior`, with accounts. Years count from `first`, and are
    discounted to it."""

    def __init__(self, posterior: Posterior, terms: Terms, first: int) -> None:
        self.posterior = posterior
        self.terms = terms
        self.first = first
        self.unit_costs = terms.unit_costs(posterior.problem.place.iso3)
        self._chance = len(posterior.every_draw), posterior.seed
        self.prices = {item: cost_draws(cost, *self._chance)[posterior.rows] for item, cost in self.unit_costs.items()}
        self._rate = math.log1p(terms.discount / 100)
        self._demography = posterior.planner.demography
        self._charged = list(bundled_costs(""))

    def _life(self, death_ratio: float = 1) -> Array:
        """Discounted, by year of age."""
        rates = self._demography.death_rates
        return remaining_life(replace(rates, values=rates.values * death_ratio), NOW, (AGES + 0.5).tolist(), self._rate)

    @cached_property
    def _years_lost(self) -> tuple[Array, Array]:
        """By a death; and by surviving TB."""
        after = (1 - HEALTH["disability_after"]) * self._life(HEALTH["death_ratio_after"])
        return self._life(), self._life() - after

    def _weighed(self, contrast: Contrast, count: str, years: Array) -> Array:
        """By the model's own ages where it has them, and else by those of the place's TB."""
        weights = self._demography.cases
        bands = {band_name(count, band): slice(*band) for band in WHO_BANDS}
        parts = bands if bands.keys() <= contrast.usual.outputs.keys() else {count: slice(None)}
        lost = [
            contrast.excess_by_year(name, self.first) * np.average(years[ages], weights=weights[ages])
            for name, ages in parts.items()
        ]
        return np.asarray(sum(lost))

    def _dalys(self, contrast: Contrast) -> Array:
        by_death, by_surviving = self._years_lost
        years_ill = contrast.excess_by_year(f"{ACCOUNT}years_ill", self.first)
        lost = self._weighed(contrast, "deaths", by_death) + HEALTH["disability"] * years_ill
        if self.terms.after_tb:
            lost += self._weighed(contrast, "cases", by_surviving) - self._weighed(contrast, "deaths", by_surviving)
        return lost

    def _stated(self, scenario: Scenario) -> tuple[list[Change], list[str]]:
        """The money a year that goes with its effects and funding; and what has none."""
        problem = self.posterior.problem
        spending = []
        free = []
        for number, effect in enumerate(effects_for(scenario, problem.system, problem.place.iso3)):
            if effect.cost is None:
                free.append("its effects")
            money = within(effect.cost or 0.0, f"cost of effect {number}", *self._chance)
            spending += [change.sized(money) for change in scenario.changes_of(effect, problem.place.iso3)]
        for funded in funding_for(scenario, problem, *self._chance):
            if funded.funds and self.terms.currency == "USD":
                spending += [change.sized(change.size * funded.funds.total) for change in funded.money]
            else:
                free.append("its change in funding")
        return [change.for_draws(self.posterior.rows) for change in spending], list(dict.fromkeys(free))

    def uncosted(self, scenario: Scenario) -> str:
        free = self._stated(scenario)[1]
        return f"No cost is counted for {' and '.join(free)}." if free else ""

    def used(self, gains: Mapping[str, Gains]) -> list[Cost]:
        """The unit costs that play a part."""
        return [cost for item, cost in self.unit_costs.items() if any(x.counts[item].any() for x in gains.values())]

    def __call__(self, scenario: Scenario, contrast: Contrast, *, mean: bool = False) -> Gains:
        """With `mean`, unit costs are at their means, which gives the same cost in expectation with less noise."""
        counts = {name: contrast.excess_by_year(ACCOUNT + name, self.first) for name in accounts()}
        if lacking := [item for item in self._charged if counts[item].any() and item not in self.prices]:
            raise InputError(
                f'"{scenario.name}" needs the cost of {", ".join(lacking)} in {self.terms.currency}. Add those rows '
                "to --costs: the bundled costs are in USD, and are not converted."
            )
        cases = contrast.excess_by_year("cases", self.first)
        deaths = contrast.excess_by_year("deaths", self.first)
        years = self.first + np.arange(deaths.shape[1], dtype=float)
        discount = np.exp(-self._rate * (years - self.first))
        prices = {item: self.unit_costs[item].cost if mean else draws[:, None] for item, draws in self.prices.items()}
        costs = {item: counts[item] * price * discount for item, price in prices.items()}
        if spending := self._stated(scenario)[0]:
            times = years[:, None] + (np.arange(48) + 0.5) / 48
            costs[STATED] = (
                sum(np.outer(change.size, change.force(times).mean(axis=1)) for change in spending) * discount
            )
        return Gains(years, -cases, -deaths, -self._dalys(contrast) * discount, counts, costs)
