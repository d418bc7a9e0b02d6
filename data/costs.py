"""Unit costs: the bundled ones, and a user's table of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from tbcalib.data.studies import published_facts
from tbcalib.data.tables import Row, columns_found, find_tables, plain_name
from tbcalib.errors import InputError
from tbcalib.text import listed, suggestion

COLUMNS = ("item", "cost", "lower", "upper", "currency", "year", "source")
EXPLAINING = ("description", "basis", "warning")
"""The columns that are printed beside those, and are not read."""
OWN, PUBLISHED, BORROWED, ASSUMED = "yours", "published", "borrowed", "assumed"
SPREAD = 0.5
"""The 95% range of a cost that has none, as a share of it."""
_DOLLARS = ("US$", "$", "US DOLLARS")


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
    lender: str = field(default="", compare=False)
    """The country that a bundled one is for."""


@cache
def bundled_costs(iso3: str) -> Mapping[str, Cost]:
    facts = published_facts("costs")
    found = {}
    lender = next(iter(facts["countries"]))
    for item, figures in facts["items"].items():
        code = iso3 if iso3 in figures else lender
        given = figures.get("range")
        cost = float(figures[code])
        lower, upper = given[code] if isinstance(given, dict) else given or ((1 - SPREAD) * cost, (1 + SPREAD) * cost)
        basis = BORROWED if code != iso3 else ASSUMED if "assumed" in figures else PUBLISHED
        country = facts["countries"][code]
        source = f"{figures.get('assumed', facts['source'])}, for {country}"
        money = facts["currency"], facts["year"]
        found[item] = Cost(item, cost, float(lower), float(upper), *money, source, basis, country)
    return found


def bundled_threshold(iso3: str) -> Cost:
    """What a health system gives up elsewhere to avert a DALY: the middle of the published range."""
    facts = published_facts("costs")
    code = iso3 if iso3 in facts["countries"] else next(iter(facts["countries"]))
    lower, upper = facts["threshold"][code]
    basis = PUBLISHED if code == iso3 else BORROWED
    country = facts["countries"][code]
    source = f"{facts['threshold']['source']}, for {country}"
    middle = (lower + upper) / 2
    return Cost("threshold", middle, lower, upper, facts["currency"], facts["year"], source, basis, country)


def _cost(row: Row, items: list[str]) -> Cost:
    if (item := plain_name(row.text("item"))) not in items:
        hint = suggestion(item, items)
        raise row.error(f'there is no item "{row.text("item")[:40]}".{hint} Give some of {", ".join(items)}.')
    cost, lower, upper = (row.number(column) for column in COLUMNS[1:4])
    if cost is None or cost < 0:
        raise row.error(f"`cost` is {'empty' if cost is None else 'negative'}. Give 0 or more, or remove the row.")
    if lower is None and upper is None:
        lower = (1 - SPREAD) * cost
        upper = (1 + SPREAD) * cost
    if lower is None or upper is None or not (0 < lower <= cost <= upper or lower == upper == cost):
        raise row.error(
            f"the cost of {item} is {cost:g}, which needs a `lower` above zero and an `upper` around it. "
            "Give both, or leave both empty."
        )
    if not (currency := row.text("currency").upper()) or len(currency) > 12:
        raise row.error("`currency` is empty, or too long. Give its code, such as USD.")
    currency = "USD" if currency in _DOLLARS else currency
    return Cost(item, cost, lower, upper, currency, row.year(), row.text("source") or row.table.path.name)


def read_costs(path: Path) -> tuple[list[Cost], list[str]]:
    """A CSV file or a workbook; and notes on it."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path given to --costs.")
    tables = find_tables(path, lambda names: {"item", "cost"} <= names)
    if len(tables) != 1 or not tables[0].rows:
        found = columns_found(path) if not tables else "Keep one such table, with a row for each item."
        raise InputError(
            f"{path} needs one table with the columns {', '.join(COLUMNS)}. {found} `ask costs` prints one to edit."
        )
    table = tables[0]
    items = list(bundled_costs(""))
    costs = dict[str, Cost]()
    table.require("currency", "year")
    for row in table:
        if (cost := _cost(row, items)).item in costs:
            raise row.error(f"{cost.item} has a row already. Keep one.")
        if (costs := costs | {cost.item: cost}) and cost.currency != (first := next(iter(costs.values())).currency):
            raise row.error(f"the currency is {cost.currency}, but the first row's is {first}. Convert them to one.")
    unused = [table.heading(name) for name in table.columns if name not in (*COLUMNS, *EXPLAINING)]
    return list(costs.values()), [f"{path.name}: not used: {listed(unused, '`')}."] if unused else []
