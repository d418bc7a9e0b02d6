"""Choose the cascade's strata, and say why."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from tbcalib.data.targets import Target
from tbcalib.data.who.country import CountryData
from tbcalib.errors import InputError
from tbcalib.evidence.inputs import ModelInputs
from tbcalib.evidence.request import DEFAULT_UNTIL
from tbcalib.models.cascade import STRATA
from tbcalib.text import suggestion

WITHOUT = "no-"
RECENT_YEARS = 5
HIV_SHARE = 0.10
RESISTANT_SHARE = 0.02
HISTORY_SHARE = 0.10
DETECTION, POOR_DETECTION = 0.75, 0.50

Choice = dict[str, tuple[bool, str]]
"""For each stratum, whether it is used, and the reason."""
Figures = dict[str, dict[int, float]]
"""By indicator and year."""
NO_FIGURES = "there are no figures for it in the years fitted"

_NEEDS = {
    "incidence_dr": ("resistance",),
    "dr_share_new": ("resistance",),
    "dr_share_retreated": ("resistance", "history"),
    **dict.fromkeys(
        ("incidence_hiv", "hiv_share", "mortality_hiv", "mortality_hiv_negative", "art_coverage"), ("hiv",)
    ),
    "incidence_hiv_negative": ("hiv",),
    "private_share": ("private",),
    **dict.fromkeys(("asymptomatic", "asymptomatic_share"), ("asymptomatic",)),
    **dict.fromkeys(("hiv_prevalence", "hiv_art_coverage"), ("hiv",)),
}


def _recent(series: Mapping[int, float], until: int) -> float | None:
    """The mean of the last years up to `until`; of the first ones, if the series begins later."""
    years = [year for year in series if year <= until][-RECENT_YEARS:] or list(series)[:1]
    return float(np.mean([series[year] for year in years])) if years else None


def _ratio(above: Mapping[int, float], below: Mapping[int, float], until: int) -> float | None:
    years = [year for year in above if below.get(year)]
    top, bottom = (_recent({year: series[year] for year in years}, until) for series in (above, below))
    return None if top is None or not bottom else top / bottom


def _rule(share: float | None, limit: float, what: str) -> tuple[bool, str]:
    if share is None:
        return False, NO_FIGURES
    return share >= limit, f"{share:.1%} of {what}; the threshold is {limit:.0%}"


def _figures_of(targets: Iterable[Target]) -> Figures:
    figures: Figures = defaultdict(dict)
    for target in sorted(targets, key=lambda target: target.year):
        figures[target.indicator][target.year] = target.value
    return figures


def who_figures(who: CountryData) -> Figures:
    people = who.values("burden", "e_pop_num")

    def rates(counts: Mapping[int, float]) -> dict[int, float]:
        return {year: 1e5 * count / people[year] for year, count in counts.items() if people.get(year)}

    return {
        "incidence": who.values("burden", "e_inc_100k"),
        "notifications": who.values("burden", "c_newinc_100k") or rates(who.notified()),
        "incidence_hiv": who.values("burden", "e_inc_tbhiv_100k"),
        "incidence_dr": rates(who.values("resistance", "e_inc_rr_num")),
        "dr_share_new": {year: x / 100 for year, x in who.values("resistance", "e_rr_pct_new").items()},
    }


def from_figures(figures: Figures, until: int, targets: Iterable[Target] = ()) -> Choice:
    """With the strata that the `targets` need. The pandemic's years count only where there are no earlier ones."""
    figures, usual_until = defaultdict(dict, figures), min(until, DEFAULT_UNTIL)

    def share_of_incidence(series: Mapping[int, float]) -> float | None:
        return _ratio(series, figures["incidence"], usual_until)

    def fitted(indicator: str) -> dict[int, float]:
        return {year: value for year, value in figures[indicator].items() if year <= until}

    hiv = _recent(figures["hiv_share"], usual_until) or share_of_incidence(figures["incidence_hiv"])
    # With no figures in the years fitted, a resistant strain would rest on its priors, which let it take over.
    among_new = _recent(fitted("dr_share_new"), usual_until)
    resistant = share_of_incidence(fitted("incidence_dr"))
    choice = {
        "hiv": _rule(hiv, HIV_SHARE, "incident TB is in people with HIV"),
        "resistance": _rule(among_new if resistant is None else resistant, RESISTANT_SHARE, "incident TB is resistant"),
        "history": _rule(among_new, HISTORY_SHARE, "new cases are resistant"),
        "asymptomatic": (True, "surveys find about half of prevalent TB without symptoms"),
    }
    if choice["history"][0] and not choice["resistance"][0]:
        choice["resistance"] = choice["history"]
    choice = with_those_needed(choice | {"private": (False, "")}, targets)
    if not choice["private"][0]:
        choice["private"] = _private(choice, share_of_incidence(figures["notifications"]))
    return choice


def _private(choice: Choice, detected: float | None) -> tuple[bool, str]:
    if detected is None:
        return False, NO_FIGURES
    # Where HIV or resistance drives the epidemic, a moderate gap in detection is seldom private care.
    limit = POOR_DETECTION if choice["hiv"][0] or choice["history"][0] else DETECTION
    return detected < limit, f"{detected:.0%} of incident TB is notified; it is used below {limit:.0%}"


def from_evidence(inputs: ModelInputs) -> Choice:
    """By one rule, whether the figures are WHO's, bundled or the user's own. A published series that the user's
    replaces still speaks for the years that theirs lacks: one new figure must not cost a country its HIV."""
    who, study = inputs.evidence.who, inputs.evidence.study
    bundled = [target for target in study.targets if target.year <= inputs.until] if study else []
    figures = who_figures(who) if who else _figures_of(bundled)
    for name, series in _figures_of(inputs.own).items():
        figures[name] = dict(sorted((figures.get(name, {}) | series).items()))
    return from_figures(figures, inputs.until, inputs.own)


def fixed(strata: Iterable[str], reason: str) -> Choice:
    return {name: (name in set(strata), reason) for name in STRATA}


def parse(given: Any, usual: Callable[[], Choice]) -> Choice:
    """The user's own choice: names in a list or between commas, or "none".

    With any written as no-NAME, the names change the `usual` choice, and do not replace it.
    """
    words = given.replace(",", " ").split() if isinstance(given, str) else list(given)
    names = [str(word).lower() for word in words]
    wanted = {name.removeprefix(WITHOUT): not name.startswith(WITHOUT) for name in names}
    for name in wanted if names != ["none"] else ():
        if name not in STRATA:
            raise InputError(
                f'There is no stratum "{name}".{suggestion(name, STRATA)} Give some of {",".join(STRATA)}, or none.'
            )
        if {name, WITHOUT + name} <= set(names):
            raise InputError(f"--strata has both {name} and {WITHOUT}{name}. Keep one.")
    if all(wanted.values()):
        return fixed(names, "as you asked")
    return usual() | {name: (used, "as you asked") for name, used in wanted.items()}


def with_those_needed(choice: Choice, targets: Iterable[Target]) -> Choice:
    """Add the strata without which the model cannot give these targets."""
    indicators = {target.indicator for target in targets}
    needed = {stratum: indicator for indicator in sorted(indicators) for stratum in _NEEDS.get(indicator, ())}
    return choice | {name: (True, f"the targets have {needed[name]}") for name in needed if not choice[name][0]}


def describe(choice: Choice) -> list[str]:
    reasons = {reason for _, reason in choice.values()}
    used = ", ".join(name for name in STRATA if choice[name][0]) or "none"
    if len(reasons) == 1:
        return [f"Strata: {used} ({reasons.pop()})."]
    lines = [f"Stratum {name}: {'used' if choice[name][0] else 'not used'} ({choice[name][1]})." for name in STRATA]
    return [f"Strata: {used}. Choose others with --strata.", *lines]


def chosen(inputs: ModelInputs, usual: Callable[[], Choice]) -> set[str]:
    """The `usual` strata, or those that the user asked for. The notes get the reasons."""
    given = inputs.request.strata
    choice = usual() if given is None else parse(given, usual)
    inputs.notes.extend(describe(choice))
    return {name for name, (used, _) in choice.items() if used}


def implied_by(indicators: Iterable[str]) -> set[str]:
    """The strata that a model with these outputs can be taken to have."""
    return {stratum for indicator in indicators for stratum in _NEEDS.get(indicator, ())}
