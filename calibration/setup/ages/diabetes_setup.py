"""Awad's model, its targets and its counterfactuals for one place."""

from collections.abc import Collection
from typing import Any

from tbcalib.data.ages.diabetes import CRUDE, STANDARDISED
from tbcalib.data.studies import published_counts
from tbcalib.data.targets import Target
from tbcalib.errors import InputError
from tbcalib.models import diabetes
from tbcalib.models.diabetes.effects import CONVERSION, EFFECTS, lever_of
from tbcalib.priors import bundled_priors
from tbcalib.setup.ages.age_targets import as_rates, who_shares
from tbcalib.setup.ages.pyramids import pyramid_for
from tbcalib.setup.brief import Brief, Built, trend_knots

ASSOCIATION = Target("diabetes_association", 2017, 2.0, 1.78, 2.24, "A pooled estimate, in Awad et al. 2019, Table 1")
"""Its year is assumed."""
NONE, ALL, WINDOW = "no_effects", "all effects", (2020, 2050)


def only(effect: str) -> str:
    return f"only_{effect}"


def counterfactual(name: str, description: str, kept: Collection[str] = ()) -> dict[str, Any]:
    """Every effect but those `kept` is at 1, from the model's start."""
    effects = [{"lever": lever_of(effect), "set": 1} for effect in EFFECTS if effect not in kept]
    effects += [{"lever": CONVERSION, "set": 0}] * ("mortality" not in kept)
    dates = {"start": diabetes.START, "window": list(WINDOW), "base": "baseline"}
    return {"name": name, "description": description, **dates, "effect": effects}


SCENARIOS = (
    counterfactual(NONE, "Diabetes is as common, but has never had any effect on TB"),
    *(counterfactual(only(x), f"Diabetes has only ever changed the {what}", [x]) for x, what in EFFECTS.items()),
)
CAUSES = {NONE: ALL} | {only(x): f"effect {k}, {x.replace('_', ' ')}" for k, x in enumerate(EFFECTS, start=1)}


def _prevalence(brief: Brief, bundled: list[Target]) -> list[Target]:
    """The pandemic does not touch it, so by default its later years are fitted too."""
    if {CRUDE, STANDARDISED} & {target.indicator for target in brief.own}:
        return []
    found = brief.evidence.by_age.diabetes() or [target for target in bundled if target.indicator == CRUDE]
    found = [t for t in found if diabetes.START < t.year <= (brief.request.last_year or t.year)]
    if not found:
        raise InputError(
            f"The diabetes model needs the prevalence of diabetes in {brief.evidence.place.name}. Give --data a table "
            f"with the columns year and {CRUDE}, as a share of those aged 20-79; or the World Bank's or NCD-RisC's."
        )
    how = ", taken to be standardised to WHO's world population at ages 20-79" * (found[0].indicator == STANDARDISED)
    brief.notes.append(f"Diabetes prevalence: {found[0].source}{how}.")
    return found


def set_up_diabetes(brief: Brief) -> Built:
    evidence = brief.evidence
    if brief.request.contacts is not None:
        raise InputError("In the diabetes model all ages mix at random. Leave out --contacts.")
    bundled = as_rates(published_counts("diabetes", evidence.place.iso3), evidence.place)
    burden = [t for t in (bundled if evidence.counted else brief.published()) if t.year <= brief.until]
    burden = [target for target in burden if target.indicator in ("incidence", "mortality")]
    burden += who_shares(brief, max((target.year for target in burden), default=brief.until))
    targets = brief.with_own([*burden, *_prevalence(brief, bundled), ASSOCIATION])
    pyramid, notes = pyramid_for(evidence.place, evidence.by_age, diabetes.AGES, diabetes.START, vital=True)
    brief.notes.extend(notes)
    last = max((t.year for t in targets if not t.indicator.startswith("diabetes")), default=brief.until)
    priors = bundled_priors("ages", "diabetes")
    acting = [only(x) for x in EFFECTS if priors[lever_of(x)].support != (1, 1)]
    system = diabetes.build(pyramid, trend_knots(last + 1, last + 5))
    return Built(system, priors, targets, (), SCENARIOS, (NONE, *acting), CAUSES)
