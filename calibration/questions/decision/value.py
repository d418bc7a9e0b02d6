"""Options side by side: what each gains and costs, which are dominated, and which is likely to be best."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tbcalib.arrays import SUMMARY, Array, summary
from tbcalib.notes import Note
from tbcalib.questions.milestones import probability

COLUMNS = ("scenario", "quantity", *SUMMARY, "unit", "note", "ranked")
UNITS = {
    "cases_averted": "people",
    "deaths_averted": "people",
    "dalys_averted": "DALYs",
    "cost": "{}",
    "cost_per_daly": "{} a DALY",
    "net_benefit": "{}",
    "probability_best": "probability",
    "cases_averted_by_horizon": "people",
    "deaths_averted_by_horizon": "people",
    "cost_by_horizon": "{}",
}
"""Of each quantity, with a place for the currency."""
MONEY = ("cost", "cost_by_horizon")
BY_HORIZON = ("cases_averted_by_horizon", "deaths_averted_by_horizon", "cost_by_horizon")
SAME = 1e-7
"""Figures that differ by less than this share tie. No solver is as exact."""
Row = dict[str, Any]
Figures = dict[str, float]
Totals = Mapping[str, Mapping[str, Array]]
"""By scenario and quantity: a figure for each draw."""
Point = tuple[float, float]
"""The mean DALYs averted, and the mean cost."""


def mean_point(totals: Mapping[str, Array]) -> Point:
    return float(totals["dalys_averted"].mean()), float(totals["cost"].mean())


def net_benefits(totals: Totals, threshold: float) -> Array:
    """A row for each draw. The first column is for changing nothing, and the rest are the scenarios'."""
    columns = [threshold * figures["dalys_averted"] - figures["cost"] for figures in totals.values()]
    return np.column_stack([np.zeros(len(columns[0])), *columns])


def best(benefits: Array) -> Array:
    """Whether each option is the best in each draw. Those that tie all are, but changing nothing wins a tie."""
    is_best = np.isclose(benefits, benefits.max(axis=1, keepdims=True), rtol=SAME, atol=0)
    is_best[:, 1:] &= ~is_best[:, :1]
    return np.asarray(is_best)


def _ratio(one: Point, other: Point) -> float:
    return (other[1] - one[1]) / (other[0] - one[0])


def frontier(points: Mapping[str, Point]) -> list[str]:
    """The options that are best at some threshold, from the cheapest on."""
    kept: list[str] = []
    for name in sorted(points, key=lambda name: (points[name][1], -points[name][0])):
        if kept and points[name][0] <= points[kept[-1]][0]:
            continue
        while len(kept) > 1 and _ratio(*(points[x] for x in kept[-2:])) >= _ratio(points[kept[-1]], points[name]):
            kept.pop()
        kept.append(name)
    return kept


def _rounded(points: Mapping[str, Point]) -> dict[str, Point]:
    """Each figure becomes the first that is the `SAME`, so that the arithmetic's own error ranks nothing."""

    def first_like(value: float, axis: int) -> float:
        return next((x[axis] for x in points.values() if math.isclose(x[axis], value, rel_tol=SAME)), value)

    return {name: (first_like(health, 0), first_like(money, 1)) for name, (health, money) in points.items()}


def _twins(name: str, points: Mapping[str, Point]) -> str:
    """The other options that do the same, at the same cost. To change nothing is no tie."""
    points = _rounded(points)
    return " and ".join(x for x, point in points.items() if x != name and point == points[name] != (0, 0))


def standing(name: str, points: Mapping[str, Point], reference: str) -> str:
    """In the words of health economics."""
    points = _rounded(points)
    health, money = points[name]
    efficient = frontier(points)
    if health == money == 0:
        return "It changes nothing."
    first = next(option for option, point in points.items() if point == (health, money))
    better = [x for x, (h, m) in points.items() if h >= health and m <= money and (h, m) != (health, money)]
    words = ["Dominant: it gains health and saves money."] if health > 0 > money else []
    words += ["It saves money and loses health: the ratio is the saving for each DALY lost."] * (
        health < 0 and money < 0
    )
    if better:
        by = reference if reference in better else max(better, key=lambda x: points[x][0])
        by += " (changing nothing)" * (by == reference)
        words.append(f"Dominated by {by}, which averts as many DALYs or more, and costs no more.")
    elif first not in efficient:
        words.append("Extendedly dominated: a mix of other options would avert more for the same money.")
    elif (place := efficient.index(first)) and efficient[place - 1] != reference:
        step = _ratio(points[efficient[place - 1]], points[name])
        words.append(f"Against {efficient[place - 1]}, the next cheapest, each further DALY costs {step:,.0f}.")
    if twins := _twins(name, points):
        words.append(f"It ties with {twins}: they do the same, at the same cost.")
    return " ".join(words)


def _cost_per_daly(cost: Array, dalys: Array) -> dict[str, float]:
    """The ratio of the means. Its interval is of the draws' own ratios, and is given only if nearly all of them move
    health the same way. A negative ratio says nothing, and is left out, at an end of the interval too."""
    if cost.mean() * dalys.mean() <= 0:
        return {}
    agree = dalys * dalys.mean() > 0
    ratios = np.where(agree, cost / np.where(agree, dalys, 1), np.inf)
    ends = {end: ratio for end, ratio in summary(ratios).items() if ratio >= 0} if agree.mean() > 0.975 else {}
    return ends | {"median": float(cost.mean() / dalys.mean())}


class Choice:
    """Among the options that are `ranked`, and changing nothing. Without a `threshold` there is no verdict."""

    def __init__(self, ranked: Totals, reference: str, threshold: float | None, currency: str) -> None:
        self._reference = reference
        self._currency = currency
        self._means = {reference: (0.0, 0.0)} | {name: mean_point(totals) for name, totals in ranked.items()}
        self._at = "No threshold is known." if threshold is None else f"At {threshold:,.10g} {currency} a DALY."
        self._verdicts: dict[str, dict[str, Figures]] = {}
        if ranked and threshold is not None:
            benefits = net_benefits(ranked, threshold)
            for name, benefit, is_best in zip(self._means, benefits.T, best(benefits).T, strict=True):
                chance = dict(zip(SUMMARY, probability(is_best).values(), strict=True))
                self._verdicts[name] = {"net_benefit": summary(benefit), "probability_best": chance}

    def _row(self, name: str, quantity: str, figures: Figures, note: str) -> dict[str, Any]:
        unit = UNITS[quantity].format(self._currency)
        ranked = name in self._means
        return {"scenario": name, "quantity": quantity, **figures, "unit": unit, "note": note, "ranked": ranked}

    def rows(self, name: str, totals: Mapping[str, Array] | None, note: str, left_out: Note | None) -> list[Row]:
        """Of one option. The `note` is on what it averts. One that is `left_out` of the choice may have no totals."""
        figures = {quantity: summary(draws) for quantity, draws in (totals or {}).items() if np.isfinite(draws).all()}
        if left_out or totals is None:
            why = f"{left_out.text} {left_out.remedy}" if left_out else ""
            notes = {quantity: note if quantity in figures and quantity not in MONEY else why for quantity in UNITS}
        else:
            figures |= self._verdicts.get(name, {})
            figures["cost_per_daly"] = ratio = _cost_per_daly(totals["cost"], totals["dalys_averted"])
            may_save = "It may save money." if "upper" in ratio and "lower" not in ratio else ""
            notes = {quantity: "" if quantity in MONEY else note for quantity in UNITS}
            notes["cost_per_daly"] = f"{standing(name, self._means, self._reference)} {may_save}".strip()
            notes["net_benefit"] = notes["probability_best"] = self._at
            if self._verdicts and (twins := _twins(name, self._means)):
                notes["probability_best"] += f" It ties with {twins}: this is their chance together."
        return [self._row(name, quantity, figures.get(quantity, {}), notes[quantity]) for quantity in UNITS]

    def row_of_nothing(self) -> Row:
        chance = self._verdicts.get(self._reference, {}).get("probability_best", {})
        return self._row(self._reference, "probability_best", chance, f"That none is worth its cost. {self._at}")
