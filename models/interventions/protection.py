"""Keeping infection from becoming disease: in contacts, or in people who are moved to protected states."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from tbcalib.models.interventions.extension import NOBODY, Extension, Movement, total
from tbcalib.models.interventions.slot import Reach, nearest
from tbcalib.models.parts import POPULATION, State

PREVENTING = ("latent", "progression")
"""The roles that this needs."""
WITHOUT_TB = ("uninfected", "recent", "latent", "recovered")
MOST_AVERTED, FASTEST, MOST_CROWDED = 0.9, 5, 50
"""Limits that only unreal sizes reach: on the share of all progression in contacts, on a rate a year, and on how far
a rate is raised because other bands of ages are protected already."""

Twins = dict[State, State]


def _spared_in(model: Extension, progression: Movement) -> State:
    """Where those are who would have gone this way: among the long infected."""
    source = progression.source
    before = dict(source.strata)
    after = dict(progression.target.strata)
    levels = after | before if model.plays(source, "recent") else before | after
    latent = sorted(model.having("latent"), key=lambda state: model.roles.latent.index(state.compartment))
    return nearest(latent, levels)


def _avert(model: Extension, progression: Movement, share: sp.Expr) -> None:
    """Those who are spared become long infected. Were they only slowed, those destined for TB would still get it."""
    if not model.plays(progression.source, "latent"):
        model.add("averted", progression.source, _spared_in(model, progression), progression.flow.rate * share)
    model.scale(progression, 1 - share)


def _add_back(model: Extension, progression: Movement, share: sp.Expr) -> None:
    """The reverse of `_avert`: a share more go this way, from among those who were spared."""
    if model.plays(progression.source, "latent"):
        model.scale(progression, 1 + share)
        return
    spared = _spared_in(model, progression)
    rate = sp.Min(share * progression.flow.flux / (sp.Max(spared.symbol, 0) + NOBODY * POPULATION), FASTEST)
    model.movements.append(replace(progression, flow=replace(progression.flow, source=spared, rate=rate)))


def protect_contacts(reach: Reach, contacts: sp.Expr, protected_share: sp.Expr) -> None:
    """The model has no households. A stock counts the contacts under protection, and the TB that they are spared is
    taken from all progression, in proportion. Contacts who get two protections are spared what the first leaves.

    In a slot that is withdrawn, the stock has those who lose their protection, and their TB is added.
    """
    model = reach.model
    years = reach.number("risk_years")
    efficacy = 1 - reach.number("relative_risk")
    progressions = model.moving("progression")
    starting = reach.define("starting", contacts * protected_share * model.contacts_risk)
    protected = model.stock(reach.slot.input("protected"), starting, years)
    model.contacts_risk *= 1 - reach.sign * protected_share * efficacy
    spared = protected / years * reach.number("later_risk") * efficacy
    everyone = sp.Add(NOBODY, *(progression.flow.flux for progression in progressions))
    share = reach.define("averted", sp.Min(spared / everyone, MOST_AVERTED))
    for progression in progressions:
        (_add_back if reach.slot.withdrawn else _avert)(model, progression, share)


def _crowding(reach: Reach, eligible: Sequence[State], twins: Mapping[str, Twins]) -> sp.Expr:
    """Without ages, a band's share is of everyone but those whom it protects already. People whom other bands protect
    cannot be taken, so the rest are taken faster by this factor."""
    others = [label for label in twins if label != reach.slot.label]
    if reach.has_ages or not others:
        return sp.Integer(1)
    protected = [
        reach.number(f"apart_from_{label}") * total(twins[label][state] for state in eligible if state in twins[label])
        for label in others
    ]
    return reach.define(
        "crowding", sp.Min(1 + sp.Add(*protected) / (total(eligible) + NOBODY * POPULATION), MOST_CROWDED)
    )


def protect(
    reaches: Sequence[Reach], account: str, entering: Callable[[Reach], Sequence[State]] = lambda _: ()
) -> dict[str, Twins]:
    """For each slot of one layer: twin states in which progression is lower, until protection wanes or TB begins; and
    rounds that fill them. Nobody has the protection of two such slots, so the states grow only in proportion.

    `entering` gives further states from which a slot protects people. The twins of a slot that is withdrawn hold
    those who would have been protected, and their progression is higher by the share `unprotected`.
    """
    model = reaches[0].model
    eligible = {reach.slot.label: reach.among(*WITHOUT_TB) for reach in reaches}
    copied = {}
    for reach in reaches:
        model.accounts[account] += reach.sign * total(eligible[reach.slot.label], reach.offered)
        first = [*eligible[reach.slot.label], *entering(reach)]
        copied[reach.slot.label] = model.reachable(first, model.having(*WITHOUT_TB))
    twins = model.copy(copied)
    for reach in reaches:
        label = reach.slot.label
        protected = set(twins[label].values())
        for progression in [movement for movement in model.moving("progression") if movement.source in protected]:
            if reach.slot.withdrawn:
                _add_back(model, progression, reach.number("unprotected"))
            else:
                _avert(model, progression, reach.number("efficacy"))
        for state, twin in twins[label].items():
            model.add("waning", twin, state, 1 / reach.number("years"))
        crowding = _crowding(reach, eligible[label], twins)
        for state in eligible[label]:
            model.add(reach.slot.kind, state, twins[label][state], crowding * reach.hazard(reach.of_tb(state)))
    return twins
