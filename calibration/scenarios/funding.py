"""From a change in a funder's money to a change in services."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tbcalib.arrays import Array
from tbcalib.data.funds import USAID_CLOSED, Funds, funds_before, uses_of_funds
from tbcalib.errors import InputError
from tbcalib.notes import Note, caution, notice
from tbcalib.problem import Problem
from tbcalib.scenarios.chance import spread_evenly, within
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.effect import Funding
from tbcalib.scenarios.scenario import Scenario
from tbcalib.scenarios.steps import in_turn
from tbcalib.text import suggestion

GIVEN = "as given"
NAMES = {
    "usaid": "USAID",
    "global_fund": "The Global Fund",
    "domestic": "The country",
    "other": "The rest of its donors",
}
FINDING, RESISTANCE_TESTING = "case_finding", "drug_susceptibility_testing"
PAID_FOR = {"diagnosis": "laboratories", "treatment_initiation": "drugs"}
"""The later steps on the way to treatment, with the use of funds that pays for each."""


@dataclass(frozen=True)
class Funded:
    """A step in a funder's money, and the `levers` that follow it. It changes all TB funds by the share `size`, and
    each lever by its weight times `response` times that. `money` and `services` say when: for as long as no later step
    takes its place. Where several tables give one step, only the first has its `money`.

    `funds` are the place's, if they are known. `source` is that of the funder's `share`.
    """

    table: Funding
    share: Array
    source: str
    funds: Funds | None
    size: Array
    response: Array
    levers: Mapping[str, float]
    money: list[Change]
    services: list[Change]


def _usual_levers(problem: Problem) -> dict[str, float]:
    """The steps to treatment multiply, so they share one change between them, as they share the money. Were each to
    take the whole, it would count three times. Tests for resistance stand beside them, and do take the whole."""
    present = {lever.name for lever in problem.system.levers}
    uses = uses_of_funds(problem.context)
    later = {lever: uses[use] for lever, use in PAID_FOR.items() if lever in present}
    return {FINDING: 1 - sum(later.values())} | later | dict.fromkeys(present & {RESISTANCE_TESTING}, 1.0)


def _check(table: Funding, begins: float, problem: Problem, place: str) -> None:
    levers = [lever.name for lever in problem.system.levers]
    if (lever := table.lever or FINDING) not in levers:
        raise InputError(
            f'{place}: the model has no lever "{lever}".{suggestion(lever, levers)} Give as `lever` the '
            f"one that follows the money: {', '.join(levers) or 'it has none'}."
        )
    if begins < problem.system.start:
        raise InputError(f"{place} begins before the model does, in {problem.system.start:g}. Give a later `start`.")


def _usual_shares(scenario: Scenario, funds: Funds | None) -> dict[str, tuple[Any, str]]:
    """By funder, with its source, for a table that gives none: the first that another table gives, or else WHO's."""
    giving = sorted((table for table in scenario.funding if table.share is not None), key=scenario.funded_from)
    reported = {funder: (share, funds.source) for funder, share in funds.shares.items()} if funds else {}
    return reported | {table.funder: (table.share, GIVEN) for table in reversed(giving)}


def _in_turn(steps: Mapping[int, list[Change]], tables: Sequence[Funding]) -> dict[int, list[Change]]:
    """By table. Of a funder's, one that begins later counts for more, and of two that begin together the higher."""
    by_funder: dict[str, list[tuple[int, Change]]] = defaultdict(list)
    for number in sorted(steps, key=lambda k: (steps[k][0].begins, np.mean(steps[k][0].size), steps[k][0].breaks)):
        by_funder[tables[number].funder] += [(number, change) for change in steps[number]]
    found: dict[int, list[Change]] = {number: [] for number in steps}
    for ranked in by_funder.values():
        for (number, _), change in zip(ranked, in_turn([change for _, change in ranked]), strict=True):
            found[number] += [change] if change else []
    return found


def _together(scenario: Scenario) -> list[list[int]]:
    """The places of the tables that have one funder and one date, from the earliest on."""
    found = defaultdict(list)
    for number, table in enumerate(scenario.funding):
        found[scenario.funded_from(table), table.funder].append(number)
    return [found[key] for key in sorted(found)]


def funding_for(scenario: Scenario, problem: Problem, draws: int = 1, seed: int = 0) -> list[Funded]:
    """Every `scale` is of the money as it stood before the scenario's first change in funding."""
    tables = scenario.funding
    funds = funds_before(problem.context, min(map(scenario.funded_from, tables))) if tables else None
    usual = _usual_shares(scenario, funds)
    shares = []
    steps = {}
    for number, table in enumerate(tables):
        place = f'Scenario "{scenario.name}", funding {number + 1}'
        _check(table, scenario.funded_from(table), problem, place)
        if not (known := usual.get(table.funder) if table.share is None else (table.share, GIVEN)):
            raise InputError(
                f"{place}: this run does not know who funds TB care in {problem.place.name}. Give WHO's expenditure or "
                "budget file with --data (`tbcalib data fetch` gets them), or the funder's `share`, as share = 0.2."
            )
        share = within(known[0], f"share of {table.funder}", draws, seed)
        changes = scenario.changes_of(table.effect, shares=spread_evenly(table.funder, draws, seed))
        steps[number] = [replace(change, operation="add", size=(change.size - 1) * share) for change in changes]
        shares.append((share, known[1]))
    if sum({table.funder: share.mean() for table, (share, _) in zip(tables, shares, strict=True)}.values()) > 1.001:
        raise InputError(f'Scenario "{scenario.name}": the funders\' shares add up to more than 1. Lower a `share`.')
    money = _in_turn(steps, tables)
    found = []
    following: dict[str, dict[str | None, int]] = defaultdict(dict)
    for together in _together(scenario):
        numbers = sorted(together, key=lambda k: (np.mean(steps[k][0].size), np.mean(tables[k].response)))
        highest = numbers[-1]
        changes = [change for number in numbers for change in money[number]]
        size = np.broadcast_to(steps[highest][0].size, draws)
        # What has followed a funder's money goes on doing so, or a later cut would restore it.
        by_lever = following[tables[highest].funder]
        was_unnamed = None in by_lever
        by_lever |= {tables[number].lever: number for number in numbers}
        if None in by_lever and by_lever.keys() & {FINDING, *PAID_FOR}:
            # A step to treatment that is named takes the whole change, so the usual shares would count it twice.
            without_lever = by_lever.pop(None)
            if by_lever.get(FINDING) not in numbers:
                by_lever[FINDING] = without_lever
            if was_unnamed and RESISTANCE_TESTING in _usual_levers(problem):
                by_lever.setdefault(RESISTANCE_TESTING, without_lever)
        unnamed = {lever: weight for lever, weight in _usual_levers(problem).items() if lever not in by_lever}
        for turn, (named, number) in enumerate(by_lever.items()):
            levers = {named: 1.0} if named else unnamed
            response = within(tables[number].response, "response to funding", draws, seed)
            services = [x.on(lever, x.size * response * weight) for lever, weight in levers.items() for x in changes]
            spent = [] if turn else changes
            found.append(Funded(tables[highest], *shares[highest], funds, size, response, levers, spent, services))
    return found


def funding_notes(scenario: Scenario, funded: Sequence[Funded]) -> Iterator[Note]:
    for tables in ([scenario.funding[number] for number in numbers] for numbers in _together(scenario)):
        if len({table.lever for table in tables}) < len(tables) or len({table.scale for table in tables}) > 1:
            text = f'"{scenario.name}" names {tables[0].funder} more than once for one date. Only the highest counts.'
            yield notice("named_twice", scenario.name, text)
    for part in funded:
        if part.source == GIVEN or not (funds := part.funds):
            continue
        if funds.left_out:
            doubted = " and ".join(f"{year} (US${total:,.0f})" for year, total in funds.left_out.items())
            text = (
                f"the funders' shares leave out {doubted}, as too far from the US${funds.total:,.0f} a year of "
                f"{funds.source}."
            )
            yield caution("leap_in_funds", "funding", text, "If the wrong year is left out, give `share`.")
        is_gone = funds.last_year < USAID_CLOSED and scenario.funded_from(part.table) >= USAID_CLOSED + 1
        if part.table.funder == "usaid" and is_gone and part.share.any():
            text = f"USAID's share is from before {USAID_CLOSED}, so this may cut money that has gone already."
            yield caution("usaid_gone", "funding", text, "Give WHO's newest files with --data, or today's `share`.")


def mean_change(funded: list[Funded], start: float, end: float) -> float:
    """In the rate of starting treatment, between two times: in percent, for the middle of any range."""
    times = np.linspace(start, end, 241)[1::2]
    steps = [change for table in funded for change in table.services if change.lever in (FINDING, *PAID_FOR)]
    return 100 * sum(float(np.mean(change.size) * change.force(times).mean()) for change in steps)
