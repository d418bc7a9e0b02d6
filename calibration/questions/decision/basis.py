"""What a comparison rests on besides the fit: terms, costs and sizes with their sources, and the cautions on them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import chain, count
from typing import NamedTuple

import pandas as pd

from tbcalib.data.costs import BORROWED, COLUMNS, Cost
from tbcalib.notes import Note, caution
from tbcalib.priors import Prior, bundled_group
from tbcalib.questions.decision.gains import Gains, Valuer
from tbcalib.questions.decision.terms import Terms
from tbcalib.scenarios.interventions.kinds import accounts
from tbcalib.scenarios.offer import Offer
from tbcalib.scenarios.scenario import Scenario

THRESHOLD = "threshold"


class Row(NamedTuple):
    """For a note, the `name` is its code, the `value` its remedy and the `basis` its level."""

    kind: str
    name: str
    description: str
    value: str = ""
    source: str = ""
    basis: str = ""


def costs_table(terms: Terms, iso3: str) -> pd.DataFrame:
    rows = [asdict(cost) | {"description": accounts()[item]} for item, cost in terms.unit_costs(iso3).items()]
    return pd.DataFrame(rows, columns=[*COLUMNS, "basis", "description"])


def _on_costs(costs: Sequence[Cost], place: str) -> list[Note]:
    notes = []
    if borrowed := [cost for cost in costs if cost.basis == BORROWED]:
        names = ", ".join(cost.item.replace("_", " ") for cost in borrowed)
        options = dict.fromkeys("--threshold" if cost.item == THRESHOLD else "--costs" for cost in borrowed)
        remedy = f"Give those of {place} with {' and '.join(options)}."
        notes.append(caution("borrowed_costs", place, f"borrowed from {borrowed[0].lender}: {names}.", remedy))
    years = sorted({cost.year for cost in costs if cost.item != THRESHOLD})
    if len(years) > 1:
        text = f"the costs are of {years[0]} to {years[-1]}, and are not adjusted for inflation."
        notes.append(caution("years_of_costs", place, text))
    return notes


def cautions(
    valuer: Valuer, scenarios: Sequence[Scenario], gains: Mapping[str, Gains], worth: Cost | None = None
) -> list[Note]:
    """What is borrowed, assumed or left out. The `worth` of a DALY is given if it plays a part."""
    posterior = valuer.posterior
    notes = _on_costs([*valuer.used(gains), *([worth] if worth else [])], posterior.problem.place.name)
    notes += posterior.planner.demography.caution("cases", "death_rates")
    for scenario in scenarios:
        if text := valuer.uncosted(scenario):
            notes.append(caution("uncosted", scenario.name, f'"{scenario.name}": {text}'))
    return notes


def _cost_row(cost: Cost) -> Row:
    span = f" ({cost.lower:,.6g} to {cost.upper:,.6g})" if cost.lower < cost.upper else ""
    amount = f"{cost.cost:,.10g}{span} {cost.currency}"
    if cost.item == THRESHOLD:
        return Row("term", cost.item, "Worth of a DALY averted", amount, cost.source, cost.basis)
    return Row("cost", cost.item, accounts()[cost.item], f"{amount} of {cost.year}", cost.source, cost.basis)


def _sizes(offers: Sequence[Offer]) -> dict[str, Prior]:
    """Each once, under the name of its kind. Where tables of one kind differ, that is numbered."""
    found: dict[str, Prior] = {}
    for offer in offers:
        for size, prior in offer.priors.items():
            labels = chain([offer.kind.name], (f"{offer.kind.name}_{number}" for number in count(2)))
            names = (f"{label}.{size}" for label in labels)
            found[next(name for name in names if found.get(name, prior) == prior)] = prior
    return found


def basis_table(
    valuer: Valuer, scenarios: Sequence[Scenario], costs: Sequence[Cost], notes: Sequence[Note]
) -> pd.DataFrame:
    terms = valuer.terms
    planner = valuer.posterior.planner
    plans = [planner(scenario) for scenario in scenarios]
    sizes = _sizes([offer for plan in plans for offer in plan.offers])
    health = bundled_group("interventions", "health")
    sizes |= {name: prior for name, prior in health.items() if terms.after_tb or not name.endswith("after")}
    rows = [
        Row("term", "discount", "Discount rate of money and health", f"{terms.discount:g}% a year"),
        Row("term", "after_tb", "DALYs of survivors, after TB", "counted" if terms.after_tb else "not counted"),
        *map(_cost_row, costs),
    ]
    for name, prior in sizes.items():
        rows.append(Row("size", name, prior.description, str(prior), prior.source, "assumed" if prior.assumed else ""))
    for name, source in planner.demography.sources.items():
        rows.append(
            Row("ages", name, f"{name.replace('_', ' ').capitalize()} by age", "", source, "" if source else "assumed")
        )
    for note in dict.fromkeys([*notes, *(note for plan in plans for note in plan.notes)]):
        rows.append(Row("note", note.code, note.statement, note.remedy, basis=str(note.level)))
    return pd.DataFrame(rows)
