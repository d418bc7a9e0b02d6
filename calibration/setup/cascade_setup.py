"""The cascade and its priors for one place."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from tbcalib.data.places import Place
from tbcalib.data.targets import Target
from tbcalib.models import Piecewise, System, cascade
from tbcalib.models.cascade.options import START
from tbcalib.priors import Prior, bundled_priors
from tbcalib.setup import strata as stratification
from tbcalib.setup.brief import Brief, Built, trend_knots
from tbcalib.setup.evidence import Evidence
from tbcalib.setup.request import DEFAULT_UNTIL
from tbcalib.setup.who_programme import who_programme

SERIES_LENGTH = 3
"""With this many years of one indicator, a study's model gets the smooth trends that a series needs."""
BIRTH_RATES = (0.005, 0.06)
"""Growth outside this range is migration, which the model does not have."""


def _births(place: Place, death_rate: float) -> Piecewise:
    """Births that give the model's population the real one's growth, up to 2020."""
    middles = np.array([2004.0, 2012.0, 2020.0])
    growth = np.log(place.people(middles) / place.people(middles - 4)) / 4
    rates = np.clip(death_rate + growth, *BIRTH_RATES).round(5).tolist()
    return Piecewise([START, START, *middles], [0, rates[0], *rates])


def build_cascade(
    evidence: Evidence, strata: Collection[str], targets: Sequence[Target], until: int
) -> tuple[System, dict[str, Prior], list[str]]:
    """The equations, their priors, and notes on where the programme's figures came from."""
    study, flags = evidence.study, {name: name in strata for name in cascade.STRATA}
    longest = max(Counter(target.indicator for target in targets).values(), default=0)
    series = study is None or longest >= SERIES_LENGTH
    layers = ["cascade", *(f"cascade_{name}" for name in ("hiv", "history") if name in strata)]
    priors = bundled_priors(*layers, *(study.priors if study else ()), *(["cascade_series"] if series else []))
    if not series:
        return cascade.build(cascade.CascadeOptions(**flags)), priors, []  # type: ignore[arg-type]
    curves = {"births": _births(evidence.place, priors["background_death_rate"].arguments["value"])}
    notes = ["Treatment outcomes and testing are those of Cilloni et al. (2020). Give local ones with --priors."]
    if evidence.who:
        programme = who_programme(evidence.who, priors, strata, until)
        priors, curves, notes = programme.priors, curves | programme.curves, programme.notes
    # An earlier first knot would let transmission before treatment sink to its threshold, where samplers stick.
    knots = trend_knots(1990, *range(1996, max(2000, *(target.year for target in targets)) + 3, 2))
    options = cascade.CascadeOptions(**flags, series=True, trend_knots=knots, curves=curves)
    return cascade.build(options), priors, notes


def _choose_strata(brief: Brief) -> stratification.Choice:
    evidence = brief.evidence
    if brief.request.strata is not None:
        return stratification.parse(brief.request.strata)
    if evidence.who:
        choice = stratification.from_who(evidence.who, min(brief.until, DEFAULT_UNTIL))
    elif evidence.study:
        choice = stratification.fixed(evidence.study.strata, "as in the study")
    else:
        choice = stratification.fixed((), "no target calls for it")
    return stratification.with_those_needed(choice, {target.indicator for target in brief.own})


def set_up_cascade(brief: Brief) -> Built:
    choice = _choose_strata(brief)
    used = {name for name, (chosen, _) in choice.items() if chosen}
    brief.notes.extend(stratification.describe(choice))
    targets = brief.with_own(brief.published(used))
    system, priors, notes = build_cascade(brief.evidence, used, targets, brief.until)
    brief.notes.extend(notes)
    return Built(system, priors, targets)
