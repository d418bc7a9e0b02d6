"""Rounds of tests in the community."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import sympy as sp

from tbcalib.arrays import Array
from tbcalib.models.interventions.extension import total
from tbcalib.models.interventions.finding import FINDING, ILL, find, findable
from tbcalib.models.interventions.protection import WITHOUT_TB
from tbcalib.models.interventions.slot import MOST_TAKEN, OLDEST, Reach
from tbcalib.models.parts import State
from tbcalib.priors import Prior
from tbcalib.scenarios.interventions.kind import Draft, Keys, Kind

TESTS = {"symptoms": "symptom_screen", "xray": "xray", "ultra": "molecular_test", "xpert": "molecular_test"}
"""Each with the account that counts it."""
TEST_ACCOUNTS = tuple(dict.fromkeys(TESTS.values()))
STAGES = {
    "well": ("uninfected", "recent", "latent"),
    "recovered": ("recovered",),
    "asymptomatic": ("asymptomatic",),
    "symptomatic": ("symptomatic",),
}
"""The groups in which a test has its own chance of a positive result, with their roles."""


def _treated(reach: Reach, stage: str) -> sp.Expr:
    """Of those screened."""
    return reach.number(f"positive_{stage}") * reach.number("linked")


def _findable(reach: Reach) -> Iterator[tuple[State, sp.Expr]]:
    """Each state of TB, with the share of it that a round brings to treatment."""
    for stage in ILL:
        for state in reach.among(stage):
            if findable(reach.model, state):
                yield state, reach.of_tb(state) * _treated(reach, stage)


class Screening(Kind):
    name = "screening"
    title = "Screening"
    covers = "the eligible are screened in each round"
    roles = FINDING
    eligible = (*WITHOUT_TB, *ILL)
    order = 10
    keys: ClassVar[Keys] = {"who": {}, "ages": (15, OLDEST), "every": "1 year", "tests": ("xray", "ultra")}
    shared_sizes = ("linked", "resistance_found")
    accounts: ClassVar[Mapping[str, str]] = {
        "screened": "People screened",
        "symptom_screen": "People asked about symptoms",
        "xray": "Chest X-rays",
        "molecular_test": "Molecular tests in screening",
    }

    def check(self, keys: Keys, rising: float) -> None:
        if not 0 < len(keys["tests"]) == len(set(keys["tests"])):
            raise ValueError('`tests` needs one or more tests, each once, as ["xray", "ultra"]')

    def service(self, keys: Keys, priors: Mapping[str, Prior]) -> str:
        return " ".join(keys["tests"])

    def uses(self, size: str, keys: Keys) -> bool:
        return any(size == f"{test}_{stage}" for test in keys["tests"] for stage in STAGES)

    def complete(self, draft: Draft) -> None:
        """For each stage, the chance of reaching each kind of test, and of passing them all."""
        numbers = draft.numbers
        numbers |= {f"{account}_reached_{stage}": 0.0 for account in TEST_ACCOUNTS for stage in STAGES}
        for stage in STAGES:
            positive: Array | float = 1.0
            for test in draft.keys["tests"]:
                reached = f"{TESTS[test]}_reached_{stage}"
                numbers[reached] = numbers[reached] + positive
                positive = positive * numbers[f"{test}_{stage}"]
            numbers[f"positive_{stage}"] = positive
        if all(TESTS[test] != "molecular_test" for test in draft.keys["tests"]):
            numbers["resistance_found"] = 0.0

    def _count(self, reach: Reach) -> None:
        model = reach.model
        for stage, roles in STAGES.items():
            screened = reach.sign * total(reach.among(*roles), reach.offered)
            model.accounts["screened"] += screened
            for account in TEST_ACCOUNTS:
                model.accounts[account] += screened * reach.number(f"{account}_reached_{stage}")
            if stage not in ILL:
                model.accounts["false_positive"] += screened * _treated(reach, stage)

    def add_all(self, reaches: Sequence[Reach]) -> None:
        """The slots of a layer screen different people, so the shares that they take in a round add up."""
        taken: dict[State, sp.Expr] = defaultdict(lambda: sp.Integer(0))
        for reach in reaches:
            self._count(reach)
            found = []
            for state, share in _findable(reach):
                left = 1 - sp.Min(taken[state], MOST_TAKEN)
                found.append(find(reach, state, reach.hazard(share / left)))
                taken[state] += share
            reach.model.notify(sp.Add(*found))

    def withdraw(self, reach: Reach) -> None:
        self.add_all([reach])
