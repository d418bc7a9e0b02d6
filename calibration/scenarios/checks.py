"""The years that a projection covers, and what can be refused of a scenario before it is solved."""

import math
from collections.abc import Sequence

import numpy as np

from tbcalib.data.dates import to_time
from tbcalib.errors import InputError
from tbcalib.limits import SCENARIOS
from tbcalib.notes import Note, notice
from tbcalib.problem import LAST_YEAR, OBSERVED, RECENT_FROM, Problem
from tbcalib.scenarios.funding import funding_for
from tbcalib.scenarios.levers import effects_for
from tbcalib.scenarios.offer import Offer
from tbcalib.scenarios.plan import Plan, Planner
from tbcalib.scenarios.scenario import ESTIMATED, Scenario, estimated_scenarios

FIRST_YEAR = 2000
MONTHLY_FROM = 2019
HORIZON = 2035


def horizon_for(scenarios: Sequence[Scenario], horizon: int) -> int:
    """The last year to project: late enough for every scenario's window."""
    if not MONTHLY_FROM < horizon <= LAST_YEAR:
        raise InputError(f"The horizon is {horizon}. Give a year from {MONTHLY_FROM + 1} to {LAST_YEAR}.")
    for scenario in scenarios:
        if scenario.years[1] > LAST_YEAR:
            raise InputError(f'Scenario "{scenario.name}" runs past {LAST_YEAR}. Give an earlier `start` or `window`.')
    return max([horizon, *(scenario.years[1] for scenario in scenarios)])


def past_horizon(scenarios: Sequence[Scenario], horizon: int) -> list[Note]:
    """A notice for each scenario that is projected further."""
    return [
        notice(
            "past_horizon",
            scenario.name,
            f'"{scenario.name}" goes on to {scenario.years[1]}, where its window ends. The horizon stays {horizon}.',
        )
        for scenario in scenarios
        if scenario.years[1] > horizon
    ]


def first_table_year(problem: Problem) -> int:
    return max(
        math.ceil(problem.system.start), min([FIRST_YEAR, *(t.year for t in (*problem.targets, *problem.unfitted))])
    )


def _has_idle_start(scenario: Scenario) -> bool:
    """Whether all that its `start` could time is a coverage by year."""
    tables = (*scenario.effects, *scenario.funding, *(x for x in scenario.interventions if not x.by_year))
    return scenario.start is not None and not tables


def _fault_in(offer: Offer, plan: Plan, scenario: Scenario) -> str:
    kind = offer.kind
    todays = plan.todays(offer)
    if not todays:
        cause = f"nobody is eligible. Among those who can have {kind.name}, the model has none where {offer.where}"
        return "" if offer.table.optional else f"{cause}. Change or remove `who`."
    if plan.rewrites(offer) and not scenario.counterfactual:
        year = plan.planner.problem.first_open_year
        return (
            f"it begins in {math.floor(offer.start)}, and would rewrite years that were fitted. Begin it in {year} or "
            "later. To ask what might have been, write `counterfactual = true` at the top."
        )
    if _has_idle_start(scenario) and offer.start < math.floor(to_time(scenario.start)):
        return f"its `coverage` begins in {offer.start:.0f}, before the scenario's `start`. Make the two agree."
    if plan.services[offer.service].repeats_routine(offer):
        return (
            "another table gives the same vaccine at another `routine_age` in the same years, and this model cannot "
            "tell who has had it. Keep one age at a time, or use a model whose groups of ages part the two."
        )
    lowest = min(map(np.min, offer.table.shares))
    if lowest < max(todays) and offer.names(routine=False) and not (kind.can_fall or offer.table.at_least):
        return f"{kind.name} cannot be taken back from those who have it today. Give a `coverage` of `today` or more."
    return ""


def check_new(scenario: Scenario, problem: Problem) -> None:
    """Refuse interventions that cannot be meant. Those that a run has already are projected as far as they can be."""
    plan = Planner(problem)(scenario)
    for offer in plan.offers:
        if fault := _fault_in(offer, plan, scenario):
            raise InputError(f'Scenario "{scenario.name}", intervention {offer.number}: {fault}')


def check_scenarios(problem: Problem, scenarios: Sequence[Scenario], horizon: int) -> None:
    """Refuse all that can be refused without a posterior."""
    SCENARIOS.check(len(scenarios), remedy="Keep some of them in another run.")
    first = first_table_year(problem)
    last = horizon_for(scenarios, horizon)
    if last < first:
        raise InputError(f"The horizon, {last}, is before the model's first year, {first}. Give a later --horizon.")
    planner = Planner(problem)
    for scenario in scenarios:
        effects_for(scenario, problem.system, problem.place.iso3)
        funding_for(scenario, problem)
        if planner(scenario).offers and scenario.intervenes_from < first:
            raise InputError(f'Scenario "{scenario.name}" has an intervention before {first}. Give a later `start`.')
        if scenario.years[0] < first:
            raise InputError(
                f'Scenario "{scenario.name}" has its excess summed from {scenario.years[0]}, but the tables begin in '
                f"{first}. Give a later `start` or `window`."
            )
        if scenario.base == OBSERVED and not problem.disruption:
            raise InputError(
                f'Scenario "{scenario.name}" needs the observed disruption, which this fit does not estimate. '
                "Fit with --until latest."
            )
        if scenario.name in ESTIMATED and scenario.name not in [known.name for known in estimated_scenarios(problem)]:
            raise InputError(
                f'Scenario "{scenario.name}" needs notifications from {RECENT_FROM} on. Fit again with WHO\'s '
                "provisional notifications in --data, or with your own in --monthly."
            )
