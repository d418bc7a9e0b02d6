"""Who pays for a place's TB programme, from WHO's finance files."""

import math
import statistics
from collections.abc import Mapping
from typing import NamedTuple

from tbcalib.data.facts import Context, Fact
from tbcalib.data.who.country import CountryData

FUNDERS = {"usaid": "usaid", "global_fund": "gf", "domestic": "domestic", "other": "grnt"}
"""Each with the end of its columns' names in WHO's files."""
YEARS = 3
LEAP = 5
"""Totals of nearby years that differ by this factor are in doubt: a country may have reported in its own currency."""
USAID_CLOSED = 2025
"""What it gave before that year is no guide to what it gives since."""
USES = {"laboratories": ("rcvd_lab", 0.18), "drugs": ("rcvd_fld", 0.15)}
"""Each with its column, and its median share of the money that 28 high-burden countries received in 2022-2024."""


class Funds(NamedTuple):
    """US$ a year in `total`, and each funder's share. The years that are `left_out` as in doubt have their totals."""

    shares: Mapping[str, float]
    total: float
    source: str
    last_year: int
    left_out: Mapping[int, float]


def _by_year(funder: str) -> str:
    return f"{funder}_by_year"


def _in_doubt(totals: Mapping[int, float], usaid: Mapping[int, float]) -> list[int]:
    """The years furthest from the middle one, until the rest agree. Of two that disagree it is the higher, since most
    currencies are worth less than the dollar. A fall that USAID's closing explains is no cause for doubt."""
    earlier = statistics.median([usaid[year] for year in totals if year < USAID_CLOSED] or [0])
    sizes = {year: total + max(earlier - usaid[year], 0) * (year >= USAID_CLOSED) for year, total in totals.items()}
    middle = statistics.median_low(sizes.values())
    kept = sorted(sizes, key=lambda year: max(sizes[year] / middle, middle / sizes[year]))
    while max(sizes[year] for year in kept) > LEAP * min(sizes[year] for year in kept):
        kept.pop()
    return [year for year in totals if year not in kept]


def _usual(yearly: Mapping[str, Mapping[int, float]], source: str, before: float) -> Funds:
    """Medians of the last years that end `before` a time; or of the first, if there are none."""
    reported = sorted(yearly["domestic"])
    years = [year for year in reported if year + 1 <= before][-YEARS:] or reported[:1]
    totals = {year: sum(amounts[year] for amounts in yearly.values()) for year in years}
    doubted = _in_doubt(totals, yearly.get("usaid") or dict.fromkeys(years, 0))
    left_out = {year: totals.pop(year) for year in doubted}
    years = list(totals)
    usual = {}
    for funder, amounts in yearly.items():
        counted = [year for year in years if funder == "usaid" and year >= USAID_CLOSED] or years
        # One that gives only now and then has a median of nothing, and gets its mean share.
        mean_share = statistics.mean(amounts[year] / totals[year] for year in counted)
        median = statistics.median(amounts[year] for year in counted)
        usual[funder] = median or mean_share * statistics.median(totals.values())
    total = sum(usual.values())
    span = f"{years[0]}-{years[-1]}" if len(years) > 1 else years[0]
    shares = {funder: round(amount / total, 4) for funder, amount in usual.items()}
    return Funds(shares, round(total), f"{source}, {span}", years[-1], left_out)


def funds_before(context: Context, time: float = math.inf) -> Funds | None:
    """As they stood before a change at that time."""
    facts = {funder: context[_by_year(funder)] for funder in FUNDERS if _by_year(funder) in context}
    yearly = {funder: dict(zip(fact.years, fact.values, strict=True)) for funder, fact in facts.items()}
    return _usual(yearly, facts["domestic"].source, time) if facts else None


def uses_of_funds(context: Context) -> dict[str, float]:
    """The shares of the money that pay for laboratories and for first-line drugs: the place's, or else the usual."""
    known = context.get("uses_of_funds")
    return dict(zip(USES, known.values if known else (usual for _, usual in USES.values()), strict=True))


def who_uses(who: CountryData) -> Fact | None:
    """Medians of the last years."""
    yearly = who.together("expenditure", ["rcvd_tot", *(column for column, _ in USES.values())])
    shares = {year: [x / total for x in parts] for year, (total, *parts) in yearly.items() if 0 < sum(parts) < total}
    years = sorted(shares)[-YEARS:]
    medians = tuple(round(statistics.median(use), 4) for use in zip(*(shares[year] for year in years), strict=True))
    return Fact(medians, "WHO's funds received", years=(years[-1],)) if years and sum(medians) < 1 else None


def who_funds(who: CountryData) -> dict[str, Fact]:
    """What each funder gave in each year; or else what was expected of it."""
    for kind, prefix, what in (("expenditure", "rcvd_tot", "funds received"), ("budget", "cf_tot", "funds expected")):
        amounts = {funder: who.values(kind, f"{prefix}_{end}") for funder, end in FUNDERS.items()}
        funded = sorted({year for by_year in amounts.values() for year, amount in by_year.items() if amount})
        # Without the country's own money, the donors' shares would be too high.
        whole = [year for year in funded if year in amounts["domestic"]]
        if years := tuple(whole or funded):
            source = f"WHO's {what}" + ("" if whole else " without the domestic ones")
            return {
                _by_year(funder): Fact(tuple(by_year.get(year, 0) for year in years), source, years=years)
                for funder, by_year in amounts.items()
            }
    return {}
