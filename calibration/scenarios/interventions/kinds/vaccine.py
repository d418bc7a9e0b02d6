"""A vaccine against disease, in campaigns and for each cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import sympy as sp

from tbcalib.data.dates import to_years
from tbcalib.models.interventions.extension import NOBODY, Movement, total
from tbcalib.models.interventions.protection import FASTEST, PREVENTING, WITHOUT_TB, Twins, protect
from tbcalib.models.interventions.slot import ROUTINE, Reach
from tbcalib.models.parts import POPULATION, State
from tbcalib.priors import Prior
from tbcalib.problem import LAST_YEAR
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.interventions.kind import Draft, Keys, Kind, product


def _cohort(reach: Reach) -> list[State]:
    """The states from which routine vaccination takes people: with ages, those of the group of `routine_age`."""
    return reach.among(*WITHOUT_TB, lever=ROUTINE)


def _coming_of_age(reach: Reach, cohort: Sequence[State]) -> list[Movement]:
    entering = [movement for movement in reach.model.movements if movement.flow.target in cohort]
    return [x for x in entering if x.flow.source is None or x.source.get("age") != x.target.get("age")]


def _add_routine_by_age(reach: Reach, coming: Sequence[Movement], twins: Twins) -> None:
    """It takes its share of those who enter the group."""
    for movement in coming:
        share = sp.Min(reach.lever(ROUTINE, movement.target), 1)
        reach.model.accounts["vaccination"] += reach.model.reroute(movement, share, twins[movement.target]).flow.flux


def _add_routine(reach: Reach, cohort: Sequence[State], twins: Mapping[str, Twins]) -> None:
    """Each year it protects a cohort's share of the TB, with the doses of its share of the people."""
    model = reach.model
    for group in range(len(reach.slot.cohorts)):
        able = [state for state in cohort if reach.slot.group_of(state, ROUTINE) == group]
        protected = [copies[state] for copies in twins.values() for state in able if state in copies]
        everyone = total([*able, *protected])
        wanted = reach.of_tb(able[0], ROUTINE) * everyone / (total(able) + NOBODY * POPULATION)
        rate = reach.define(f"cohort[{group}]", sp.Min(wanted, FASTEST))
        for state in able:
            model.add(ROUTINE, state, twins[reach.slot.label][state], rate)
        model.accounts["vaccination"] += reach.lever(ROUTINE, able[0]) * everyone


class Vaccine(Kind):
    name = "vaccine"
    title = "Vaccine"
    covers = "the eligible are vaccinated in a campaign"
    roles = PREVENTING
    eligible = WITHOUT_TB
    is_supposed = True
    order = 70
    keys: ClassVar[Keys] = {"who": {}, "ages": (16, 34), "every": None, "routine": 0.0, "routine_age": 15}
    accounts: ClassVar[Mapping[str, str]] = {"vaccination": "People vaccinated"}
    usual_scale_up = 1.0

    def check(self, keys: Keys, rising: float) -> None:
        if rising < 1 / 13:
            raise ValueError("a campaign takes time. Give a `scale_up` of a month or more")
        if keys["every"] is not None and to_years(keys["every"]) < rising:
            raise ValueError("`every` is shorter than a campaign's `scale_up`. Lengthen it")
        if keys["every"] is not None and isinstance(keys["coverage"], dict):
            raise ValueError("a `coverage` by year is a campaign in each of those years. Remove `every`")

    def service(self, keys: Keys, priors: Mapping[str, Prior]) -> str:
        return product(priors)

    def complete(self, draft: Draft) -> None:
        scale_up = draft.keys["scale_up"]
        draft.numbers["round"] = self.usual_scale_up if scale_up is None else to_years(scale_up)

    def changes(self, draft: Draft, course: Change) -> list[Change]:
        """Routine vaccination follows the course. Each campaign is at full speed for as long as that rises.
        A campaign ends one that is under way. Those that repeat end an earlier table's, between them too."""
        lasting = course.full - course.begins
        every = to_years(draft.keys["every"] or "1000 years")
        campaign = course.on("coverage", draft.levers["coverage"])
        campaigns = [
            replace(campaign, begins=time, full=time, ends=time + lasting, restored=time + lasting, resumes=False)
            for time in np.arange(course.begins, min(course.ends, LAST_YEAR), every).tolist()
        ]
        between = [replace(campaign, full=course.begins, size=0 * campaign.size)] if draft.keys["every"] else []
        return [course.on(ROUTINE, draft.routine), *between, *campaigns]

    def add_all(self, reaches: Sequence[Reach]) -> None:
        cohorts = {reach: _cohort(reach) for reach in reaches}
        coming = {reach: _coming_of_age(reach, cohorts[reach]) for reach in reaches}
        twins = protect(reaches, "vaccination", cohorts.__getitem__)
        for reach in reaches:
            if reach.has_ages:
                _add_routine_by_age(reach, coming[reach], twins[reach.slot.label])
            else:
                _add_routine(reach, cohorts[reach], twins)
