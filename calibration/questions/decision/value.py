"""Options side by side: what each gains and costs, which are dominated, and which is likely to be best."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tbcalib.arrays import SUMMARY, Array, summary
from tbcalib.questions.milestones import probability

COLUMNS = ("scenario", "quantity", *SUMMARY, "unit", "note")
Totals = Mapping[str, Mapping[str, Array]]
"""By scenario and quantity: a figure for each draw."""
Point = tuple[float, float]
"""The mean DALYs averted, and the mean cost."""


def net_benefits(totals: Totals, threshold: float) -> Array:
    """A row for each draw. The first column is for changing nothing, and the rest are the scenarios'."""
    columns = [threshold * figures["dalys_averted"] - figures["cost"] for figures in totals.values()]
    return np.column_stack([np.zeros(len(columns[0])), *columns])


def best(benefits: Array) -> Array:
    """Whether each option is the best in each draw. A tie goes to the earlier, and so to changing nothing."""
    return np.asarray(benefits.argmax(axis=1)[:, None] == np.arange(benefits.shape[1]))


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


def _rounded(number: float) -> float:
    """So that the arithmetic's own error ranks nothing."""
    return float(f"{number:.9g}")


def standing(name: str, points: Mapping[str, Point], reference: str) -> str:
    """In the words of health economics."""
    points = {option: (_rounded(health), _rounded(money)) for option, (health, money) in points.items()}
    health, money = points[name]
    efficient = frontier(points)
    if health == money == 0:
        return "It changes nothing."
    if (first := next(option for option, point in points.items() if point == (health, money))) != name:
        return f"It does the same as {first}, at the same cost."
    better = [x for x, (h, m) in points.items() if h >= health and m <= money and (h, m) != (health, money)]
    words = ["Dominant: it gains health and saves money."] if health > 0 > money else []
    words += ["It saves money and loses health: the ratio is the saving for each DALY lost."] * (
        health < 0 and money < 0
    )
    if better:
        by = reference if reference in better else max(better, key=lambda x: points[x][0])
        words.append(f"Dominated by {by}, which averts as many DALYs or more, and costs no more.")
    elif name not in efficient:
        words.append("Extendedly dominated: a mix of other options averts more for the same money.")
    elif (place := efficient.index(name)) and efficient[place - 1] != reference:
        step = _ratio(points[efficient[place - 1]], points[name])
        words.append(f"Against {efficient[place - 1]}, the next cheapest, each further DALY costs {step:,.0f}.")
    return " ".join(words)


def _cost_per_daly(cost: Array, dalys: Array) -> dict[str, float]:
    """The ratio of the means. Its interval is of the draws' own ratios, and is given only if nearly all of them move
    health the same way. A negative ratio says nothing, and is left out."""
    if cost.mean() * dalys.mean() <= 0:
        return {}
    agree = dalys * dalys.mean() > 0
    ratios = np.where(agree, cost / np.where(agree, dalys, 1), np.inf)
    return (summary(ratios) if agree.mean() > 0.975 else {}) | {"median": float(cost.mean() / dalys.mean())}


def among(totals: Totals, rows: Any) -> Totals:
    return {name: {key: values[rows] for key, values in figures.items()} for name, figures in totals.items()}


def value_rows(totals: Totals, usable: Totals, reference: str, threshold: float, currency: str) -> list[dict[str, Any]]:
    """Means are of the `usable` draws."""
    benefits = net_benefits(totals, threshold)
    rows = []
    means = {
        name: (float(figures["dalys_averted"].mean()), float(figures["cost"].mean()))
        for name, figures in usable.items()
    }
    chances = [dict(zip(SUMMARY, probability(column).values(), strict=True)) for column in best(benefits).T]
    at = f"At {threshold:,.10g} {currency} a DALY."
    for k, (name, of_option) in enumerate(totals.items(), start=1):
        status = standing(name, {reference: (0.0, 0.0)} | means, reference)
        found = {
            "cases_averted": (summary(of_option["cases_averted"]), "people", ""),
            "deaths_averted": (summary(of_option["deaths_averted"]), "people", ""),
            "dalys_averted": (summary(of_option["dalys_averted"]), "DALYs", ""),
            "cost": (summary(of_option["cost"]), currency, ""),
            "cost_per_daly": (
                _cost_per_daly(usable[name]["cost"], usable[name]["dalys_averted"]),
                f"{currency} a DALY",
                status,
            ),
            "net_benefit": (summary(benefits[:, k]), currency, at),
            "probability_best": (chances[k], "probability", at),
        }
        rows += [
            {"scenario": name, "quantity": quantity, **figures, "unit": unit, "note": note}
            for quantity, (figures, unit, note) in found.items()
        ]
    nothing = {"scenario": reference, "quantity": "probability_best", **chances[0], "unit": "probability"}
    return [*rows, nothing | {"note": f"That none of these is worth its cost. {at}"}]
