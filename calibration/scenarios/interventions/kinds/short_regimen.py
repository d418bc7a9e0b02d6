"""A shorter second-line regimen, which fewer patients fail to finish."""

from collections.abc import Mapping
from typing import ClassVar

import sympy as sp

from tbcalib.models.interventions.extension import NOBODY
from tbcalib.models.interventions.slot import Reach
from tbcalib.models.roles import TREATMENT_ENDS
from tbcalib.scenarios.interventions.kind import Draft, Keys, Kind


def _usual_odds(bad: sp.Expr, today: sp.Expr, ratio: sp.Expr) -> sp.Expr:
    """The odds of a bad end on the usual regimen, relative to those in today's mix, where its chance is `bad`.

    The share `today` have the short one, with `ratio` times the odds. That gives a quadratic in the usual one's chance.
    """
    middle = today * ratio + 1 - today + bad * (1 - ratio)
    root = sp.sqrt(sp.Max(middle**2 - 4 * (1 - today) * (1 - ratio) * bad, NOBODY))
    relative_chance = 2 / (middle + root)
    return relative_chance * (1 - bad) / sp.Max(1 - relative_chance * bad, NOBODY)


def _switch(reach: Reach, switching: sp.Expr, accounts: Mapping[str, sp.Expr]) -> None:
    """Sends patients to twin states that have one regimen alone. For the share `switching` of them that is a change.
    A short course lasts `years` at most."""
    model = reach.model
    label = reach.slot.label
    ratio = reach.number("odds_ratio")
    entering = reach.among("second_line")
    mixed = [state for state in model.having("second_line") if state not in model.regimens]
    twins = model.copy({label: model.reachable(entering, mixed)})[label]
    model.regimens |= dict.fromkeys(twins.values(), accounts)
    for twin in twins.values():
        ends = [end for end in model.moving(*TREATMENT_ENDS) if end.source == twin]
        good = sp.Add(*(end.flow.rate for end in ends if end.role == "cure"))
        bad = sp.Add(*(end.flow.rate for end in ends if end.role != "cure"))
        chance = reach.define(f"bad[{twin.name}]", bad / (good + bad))
        usual = reach.define(f"usual[{twin.name}]", _usual_odds(chance, reach.number("today"), ratio))
        odds = usual if reach.slot.withdrawn else usual * ratio
        ending = good + bad if reach.slot.withdrawn else sp.Max(1 / reach.number("years"), good + bad)
        faster = reach.define(f"faster[{twin.name}]", ending / (good + odds * bad))
        for end in ends:
            model.scale(end, faster if end.role == "cure" else faster * odds)
    for start in list(model.movements):
        begins = start.flow.target in entering and not model.plays(start.flow.source, "second_line")
        if begins and start.target in twins:
            share = reach.lever(state=start.target) / sp.Max(switching, NOBODY)
            model.reroute(start, sp.Min(share, 1), twins[start.target])


class ShortRegimen(Kind):
    name = "short_regimen"
    title = "Short regimen"
    covers = "second-line patients get the short regimen"
    roles = ("second_line", "cure", "unfavourable")
    eligible = ("second_line",)
    order = 40
    keys: ClassVar[Keys] = {"who": {}}
    accounts: ClassVar[Mapping[str, str]] = {"short_regimen": "Second-line treatments, on the short regimen"}
    reported = True

    def complete(self, draft: Draft) -> None:
        draft.numbers["today"] = draft.today

    def add(self, reach: Reach) -> None:
        """Of a mix like today's, the share that it takes to raise the coverage all get the short regimen."""
        today = reach.number("today")
        _switch(reach, 1 - today, {"short_regimen": 1 - today, "second_line": today})

    def withdraw(self, reach: Reach) -> None:
        """Likewise, a share all get the usual one. It is taken to last as long as today's mix does."""
        today = reach.number("today")
        _switch(reach, today, {"short_regimen": -today, "second_line": 1 + today})
