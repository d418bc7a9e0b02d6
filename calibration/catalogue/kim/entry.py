"""Kim's model, its priors and its scenarios for one place."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from tbcalib.catalogue.spec import ModelSpec
from tbcalib.data.studies import published_counts
from tbcalib.data.targets import Target
from tbcalib.errors import InputError
from tbcalib.evidence.age_targets import as_rates, rates_by_age, who_shares
from tbcalib.evidence.inputs import ModelInputs, ModelSetup, trend_knots
from tbcalib.evidence.request import Needs
from tbcalib.models import kim
from tbcalib.models.ages import Pyramid
from tbcalib.priors import Prior, bundled_priors

DISTANCING = {"strong": 0.63, "moderate": 0.5, "weak": 0.1}
"""The fall in transmission."""
DISRUPTION = {"low": (0.09, 0.05, 0.3), "middle": (0.13, 0.1, 0.5), "high": (0.15, 0.25, 0.6)}
"""The share of treatments that fail, the added delay to diagnosis, and the fall in preventive therapy."""
WINDOW = (2020, 2025)
FITTED_AGES = (0, 5, 15, 25, 35, 45, 55, 65, 75)


def _scenario(distancing: str, disruption: str) -> dict[str, Any]:
    failure, delay, less_therapy = DISRUPTION[disruption]
    effects = [
        {"lever": "transmission", "scale": round(1 - DISTANCING[distancing], 2)},
        {"lever": "treatment_failure", "set": failure},
        {"lever": "diagnostic_delay", "scale": 1 + delay},
        {"lever": "preventive_therapy", "scale": round(1 - less_therapy, 2)},
    ]
    return {
        "name": f"{distancing}_{disruption}",
        "description": f"{distancing.capitalize()} distancing and {disruption} disruption of services throughout 2020",
        "start": 2020,
        "hold": "1 year",
        "window": list(WINDOW),
        "base": "baseline",
        "effect": [effect | {"source": "Kim et al. 2022, Table 2"} for effect in effects],
    }


SCENARIOS = tuple(_scenario(*pair) for pair in product(DISTANCING, DISRUPTION))


def _priors(*, by_age: bool) -> dict[str, Prior]:
    priors = bundled_priors("kim")
    if by_age:
        priors["child_disease_ratio"] = priors["child_disease_ratio_by_age"]
    for name in ("reactivation", "tb_death"):
        ratio = priors.pop(f"{name}_ratio")
        for age in kim.AGES[:-1]:
            priors[kim.ratio_name(name, age)] = replace(
                ratio, description=f"{ratio.description}, at ages {age}-{age + 4}"
            )
    return priors


def _published(inputs: ModelInputs, pyramid: Pyramid) -> list[Target]:
    """National counts: by age where there are such, and else the bundled totals. Or WHO's estimates, without
    notifications, since in this model every case is notified."""
    evidence, years = inputs.evidence, range(kim.FIRST_FITTED, inputs.until + 1)
    if not evidence.counted:
        found = [t for t in inputs.published() if t.year in years and t.indicator != "notifications"]
        return found + who_shares(inputs, max((target.year for target in found), default=inputs.until))
    if inputs.request.by_age:
        raise InputError("--by-age adds WHO's shares to WHO's estimates, but national counts are fitted. Leave it out.")
    counts = evidence.by_age.counts()
    covered = {(indicator, int(time)) for indicator, table in counts.items() for time in table.times}
    totals = [
        target
        for target in published_counts("kim", evidence.place.iso3)
        if target.year in years and (target.indicator.partition("_share")[0], target.year) not in covered
    ]
    if counts and totals:
        inputs.notes.append("Years that the table by age lacks are fitted to the bundled totals.")
    return as_rates(totals, evidence.place) + rates_by_age(counts, evidence.place, pyramid, FITTED_AGES, years)


def _set_up(inputs: ModelInputs) -> ModelSetup:
    pyramid, mixing = inputs.pyramid(kim.AGES, kim.START), inputs.mixing_priors(kim.AGES)
    targets = inputs.with_own(_published(inputs, pyramid))
    last = max([kim.FIRST_FITTED, *(target.year for target in targets)])
    system = kim.build(pyramid, trend_knots(kim.START, *range(kim.FIRST_FITTED - 1, last + 3, 2)))
    of_children = {output.name for output in system.outputs if output.group.startswith("0-")}
    priors = _priors(by_age=any(target.indicator in of_children for target in targets))
    return ModelSetup(system, priors | mixing, targets, (), SCENARIOS, tuple(table["name"] for table in SCENARIOS))


MODEL = ModelSpec(
    "kim",
    _set_up,
    "TB by age, of Kim et al. (2022), fitted to national counts where there are any",
    Needs(ages=True, counts=True, study="kim"),
    ["contacts", "by_age"],
    phase_table=Path(__file__).with_name("phases.toml"),
    future="forecast",
    roles=kim.ROLES,
)
