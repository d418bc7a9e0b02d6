"""The ages of a place's people and of its TB, and its life table: for who is eligible, and for DALYs."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from tbcalib.arrays import Array
from tbcalib.data.ages import packaged
from tbcalib.data.ages.by_age import ByAge
from tbcalib.data.context import NOW
from tbcalib.data.facts import Context
from tbcalib.models.interventions.slot import OLDEST
from tbcalib.notes import Note, caution

AGES = np.arange(OLDEST)
CHILD_RISK, GROWTH = 0.35, 0.012
"""Assumed, where nothing is known: TB under 15 relative to adults, and the yearly growth of a stable population."""
ASSUMED_DEATH_RATES = 0.002 + 6e-5 * np.exp(0.088 * (AGES + 0.5))
"""They give a life expectancy of about 70 years."""


@dataclass(frozen=True)
class Demography:
    """`people` and `cases` are shares, by year of age. `sources` says of each where it is from."""

    people: Array
    cases: Array
    death_rates: ByAge
    sources: dict[str, str]

    def caution(self, *parts: str) -> list[Note]:
        """If any of these is assumed."""
        assumed = [part for part in parts if not self.sources[part]]
        remedies = dict.fromkeys(
            "give WHO's incidence by age and sex with --data" if part == "cases" else "give tables by age with --data"
            for part in assumed
        )
        what = {"people": "ages of the population", "cases": "ages of people with TB", "death_rates": "death rates"}
        text = f"the {' and the '.join(what[part] for part in assumed)} are assumed, not this place's own."
        remedy = f"To mend that, {', and '.join(remedies)}."
        return [caution("assumed_ages", ", ".join(assumed), text, remedy)] if assumed else []

    def tb_share(self, ages: Collection[int], years: float = 0, among: Collection[int] = ()) -> float:
        """Of all TB, the share in those who are now of some ages: on average over a protection of so many years.

        As people grow into ages of more risk, such shares can add up to more than 1. They are scaled so that those of
        the ages that these are `among` do not, and so that everybody's is 1.
        """
        later = np.arange(OLDEST)
        weights = np.exp(-(later + 0.5) / years) if years else later == 0
        risk = (self.cases / self.people)[np.minimum(AGES[:, None] + later, OLDEST - 1)] @ weights / weights.sum()
        borne = self.people * risk
        every_age = sorted({*ages, *among})
        whole = borne[every_age].sum()
        return float(borne[list(ages)].sum() / (whole if len(every_age) == OLDEST else max(1, whole)))


def _by_year(ages: tuple[int, ...], totals: Array, weights: Array) -> Array:
    """Each group's total, shared among its years as `weights` are. They add up to 1."""
    group = np.searchsorted(ages, AGES, side="right") - 1
    shares = np.asarray(totals)[group] * weights / np.bincount(group, weights)[group] + 1e-12
    return np.asarray(shares / shares.sum())


def demography_of(context: Context, iso3: str) -> Demography:
    tables = {
        name: ByAge(np.array([NOW]), fact.ages, np.array([fact.values]), fact.source)
        for name, fact in context.items()
        if fact.ages
    }
    pyramid = tables.get("people") or packaged.population(iso3)
    cases = tables.get("cases")
    deaths = tables.get("death_rates") or packaged.death_rates(iso3)
    known = {"people": pyramid, "cases": cases, "death_rates": deaths}
    people = np.exp(-GROWTH * AGES - np.cumsum(ASSUMED_DEATH_RATES))
    if pyramid:
        people = _by_year(pyramid.ages, pyramid.at(np.array([NOW])).values[0], people)
    ill = _by_year(cases.ages, cases.values[0], people) if cases else people * np.where(AGES < 15, CHILD_RISK, 1)
    return Demography(
        people / people.sum(),
        ill / ill.sum(),
        deaths or ByAge(np.array([NOW]), tuple(AGES.tolist()), ASSUMED_DEATH_RATES[None], ""),
        {name: table.source if table else "" for name, table in known.items()},
    )
