"""A unit cost, and a user's table of them."""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from tbcalib.arrays import Array
from tbcalib.data.figure import Figure
from tbcalib.data.layout import Subject
from tbcalib.data.places import Place
from tbcalib.data.reading import read_figures, tables_of
from tbcalib.data.selection import Wanted
from tbcalib.data.studies import published_facts
from tbcalib.data.tables import plain_name, words
from tbcalib.data.titles import Meaning
from tbcalib.errors import InputError
from tbcalib.text import listed, suggestion

COLUMNS = ("item", "cost", "lower", "upper", "currency", "year", "source")
EXPLAINING = ("description", "basis", "warning")
"""The columns that are printed beside those, and are not read."""
OWN, REPORTED, PUBLISHED, SCALED, ASSUMED = "yours", "reported", "published", "scaled", "assumed"
ITEMS = tuple(published_facts("costs")["items"])
THRESHOLD = "threshold"
SPREAD = 0.5
"""The 95% range of a cost that has none, as a share of it."""
DOLLARS = "USD"
_DOLLARS = ("US$", "$", "US_DOLLARS")
_FOR_ONE = re.compile(
    r"per|each|of|on|us|dollars?|person|patient|test|case|contact|course|exam\w*|treatment|regimen|visit"
    r"|episode|cartridge|sample|x|ray|xray|unit|(treat|test|screen|diagnos|investigat|assess|evaluat|vaccinat|reach)ed"
)
"""The words of a unit that is one person's."""
_COSTS = Subject(
    "costs",
    f"the columns {', '.join(COLUMNS)}, as `ask costs` prints them",
    lambda title: Meaning(plain_name(title)) if plain_name(title) in ITEMS else None,
    named=lambda title: None if plain_name(title) == "total" else Meaning(plain_name(title)),
    further=("currency", "source", "unit", *EXPLAINING),
    of_people=False,
    keeps_empty=True,
)


@dataclass(frozen=True)
class Cost:
    """For one person. `cost` is its mean, and `basis` says how far it is the place's own."""

    item: str
    cost: float
    lower: float
    upper: float
    currency: str
    year: int
    source: str
    basis: str = OWN
    error: str = field(default="", compare=False)
    """The name of an error that it shares with other costs."""


@lru_cache(maxsize=128)
def _gamma_shape(spread: float) -> float:
    from scipy import optimize, special

    def excess(log_shape: float) -> float:
        low, high = special.gammaincinv(math.exp(log_shape), [0.025, 0.975])
        return float(np.log(high / low) - np.clip(np.log(spread), 1e-4, 20))

    return math.exp(optimize.brentq(excess, -2, 25))


def gamma_factors(spread: float, places: Array) -> Array:
    """Quantiles of a gamma distribution with a mean of 1, whose 95% range has ends in the ratio `spread`."""
    from scipy import special

    shape = _gamma_shape(spread)
    return np.asarray(special.gammaincinv(shape, places) / shape)


def _cost(figure: Figure) -> Cost:
    row, item, (cost, lower, upper) = figure.row, figure.meaning.indicator, (figure.value, figure.lower, figure.upper)
    if item not in ITEMS:
        raise row.error(f'there is no item "{item[:40]}".{suggestion(item, ITEMS)} Give some of {", ".join(ITEMS)}.')
    unit = set(words(figure.cell("unit")).replace("household contact", "contact").split()) - set(
        words(figure.cell("currency")).split()
    )
    if figure.meaning.unit or not all(map(_FOR_ONE.fullmatch, unit)):
        raise row.error(
            f'the cost of {item} has another `unit`, "{figure.cell("unit")[:40]}". Give it `per person`, in units of '
            "its currency."
        )
    if cost is None or cost < 0:
        raise row.error(f"`cost` is {'empty' if cost is None else 'negative'}. Give 0 or more, or remove the row.")
    if lower is None and upper is None:
        lower, upper = (1 - SPREAD) * cost, (1 + SPREAD) * cost
    if lower is None or upper is None or not (0 < lower <= cost <= upper or lower == upper == cost):
        raise row.error(
            f"the cost of {item} is {cost:g}, which needs a `lower` above zero and an `upper` around it. "
            "Give both, or leave both empty."
        )
    if not (currency := plain_name(figure.cell("currency")).upper()) or len(currency) > 12:
        raise row.error("`currency` is empty, or too long. Give its code, such as USD.")
    currency = DOLLARS if currency in _DOLLARS else currency
    return Cost(item, cost, lower, upper, currency, figure.year, figure.cell("source") or row.table.path.name)


def read_costs(path: Path, place: Place) -> tuple[list[Cost], list[str]]:
    """The place's, in a CSV file or a workbook; and notes on it."""
    table = tables_of(path, _COSTS, wanted := Wanted(place))[0]
    table.require("currency")
    figures, costs = read_figures(table, _COSTS, wanted), dict[str, Cost]()
    blank = [figure for figure in figures if (figure.value, figure.lower, figure.upper) == (None, None, None)]
    if len(blank) == len(figures):
        raise InputError(f"{path} has no figure in the column `cost`. Fill in those that you know.")
    for figure in (figure for figure in figures if figure not in blank):
        if (cost := _cost(figure)).item in costs:
            raise figure.row.error(f"{cost.item} has a row already. Keep one.")
        costs[cost.item] = cost
        if cost.currency != (first := next(iter(costs.values())).currency):
            raise figure.row.error(
                f"the currency is {cost.currency}, but the first row's is {first}. Convert them to one."
            )
    if blank:
        wanted.say(f"{path.name} gives no cost for {listed((x.meaning.indicator for x in blank), '', len(blank))}.")
    return list(costs.values()), wanted.notes
