"""A more sensitive first test in routine care, which also shows resistance."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy as sp

from tbcalib.models.interventions.extension import NOBODY, Extension, Movement
from tbcalib.models.interventions.finding import FINDING, first_line_of, second_line_of
from tbcalib.models.interventions.slot import Reach
from tbcalib.models.parts import State
from tbcalib.scenarios.interventions.kind import Draft, Keys, Kind


def _leaving(model: Extension, state: State, role: str) -> tuple[list[Movement], sp.Expr]:
    """With the sum of their rates."""
    movements = [movement for movement in model.moving(role) if movement.source == state]
    return movements, sp.Add(*(movement.flow.rate for movement in movements))


class MolecularTesting(Kind):
    name = "molecular_testing"
    title = "Molecular testing"
    covers = "people assessed get a molecular test"
    roles = FINDING
    eligible = ("symptomatic",)
    order = 30
    keys: ClassVar[Keys] = {"who": {}}
    shared_sizes = ("resistance_found",)
    accounts: ClassVar[Mapping[str, str]] = {
        "molecular_assessment": "Molecular tests in routine care, in place of the usual ones"
    }
    reported = True

    def complete(self, draft: Draft) -> None:
        """`gain` is the relative rise in diagnoses, were everyone switched."""
        usual = draft.numbers["usual_sensitivity"]
        better = draft.numbers["sensitivity"] - usual
        draft.numbers["gain"] = better / np.maximum(usual + draft.today * better, 1e-3)
        draft.numbers["covered"] = max(draft.today, NOBODY)
        draft.numbers["uncovered"] = max(1 - draft.today, NOBODY)

    def add(self, reach: Reach) -> None:
        model = reach.model
        upgraded = []
        for state in reach.among("symptomatic"):
            coverage = reach.lever(state=state)
            gain = coverage * reach.number("gain")
            to_second_line = coverage / reach.number("uncovered") * reach.number("resistance_found")
            starts, started = _leaving(model, state, "diagnosis")
            misses, missed = _leaving(model, state, "missed_diagnosis")
            more = gain
            if starts and misses:
                added = reach.define(f"added[{state.name}]", sp.Min(gain * started, missed))
                more = added / (started + NOBODY)
                for miss in misses:
                    model.scale(miss, 1 - added / (missed + NOBODY))
            upgraded.append(coverage * started * state.symbol)
            for start in starts:
                model.scale(start, 1 + more)
                if not model.plays(start.target, "second_line") and (second := second_line_of(model, start.target)):
                    model.reroute(start, to_second_line, second)
        model.accounts["molecular_assessment"] += reach.number("assessed_per_case") * sp.Add(*upgraded)

    def withdraw(self, reach: Reach) -> None:
        """Those who lose the test lose the recognition of resistance that it gave: no more than the fit has."""
        model = reach.model
        for state in reach.among("symptomatic"):
            lost = reach.lever(state=state)
            fewer = lost * reach.number("gain")
            starts, started = _leaving(model, state, "diagnosis")
            misses, missed = _leaving(model, state, "missed_diagnosis")
            for miss in misses:
                model.scale(miss, 1 + fewer * started / (missed + NOBODY))
            second_line = [start for start in starts if model.plays(start.target, "second_line")]
            recognised = sp.Add(*(start.flow.rate for start in second_line)) / (started + NOBODY)
            by_test = sp.Min(reach.number("resistance_found") / (recognised + NOBODY), 1 / reach.number("covered"))
            for start in starts:
                model.scale(start, 1 - fewer)
            for start in second_line:
                model.reroute(start, sp.Min(lost * by_test, 1), first_line_of(model, state))
            model.accounts["molecular_assessment"] -= reach.number("assessed_per_case") * lost * started * state.symbol
