"""A scenario's interventions in numbers, for one model and one set of draws."""

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tbcalib.errors import InputError
from tbcalib.models.interventions.slot import OLDEST, Slot, age_groups
from tbcalib.models.layout import as_names
from tbcalib.notes import Note, caution, remark
from tbcalib.priors import Prior
from tbcalib.problem import Problem
from tbcalib.scenarios.chance import drawn, within
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.dates import to_years
from tbcalib.scenarios.interventions.demography import Demography, demography_of
from tbcalib.scenarios.interventions.intervention import Intervention
from tbcalib.scenarios.interventions.kind import Draft, Numbers
from tbcalib.scenarios.interventions.kinds import kinds
from tbcalib.scenarios.overlap import side_by_side
from tbcalib.scenarios.planned import Planned
from tbcalib.scenarios.scenario import Scenario
from tbcalib.text import suggestion


class Obstacle(NamedTuple):
    """Why a model cannot take an intervention."""

    why: str
    remedy: str


class Planner:
    def __init__(self, problem: Problem, draws: int = 1, seed: int = 0) -> None:
        self._problem = problem
        self._draws = draws
        self._seed = seed

    @cached_property
    def demography(self) -> Demography:
        return demography_of(self._problem.context, self._problem.place.iso3)

    @cached_property
    def _strata(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for stratum, level in dict.fromkeys(pair for state in self._problem.system.states for pair in state.strata):
            found.setdefault(stratum, []).append(level)
        return found

    @cached_property
    def _has_ages(self) -> bool:
        return bool(age_groups(self._problem.system))

    @cached_property
    def _lacking(self) -> dict[str, list[str]]:
        return {name: self._problem.system.lacking(kind.roles) for name, kind in kinds().items()}

    def obstacle(self, table: Intervention) -> Obstacle | None:
        if missing := self._lacking[table.kind]:
            remedy = (
                "Fit a model that has such a part, as one with resistance has a second line."
                if self._problem.built_in and self._problem.system.roles
                else "A model of TB declares its roles with `Model.roles`, before it is fitted."
            )
            return Obstacle(f"the model has no role `{'` and no `'.join(missing)}`, which {table.kind} needs.", remedy)
        for stratum, levels in (table.who or {}).items():
            if stratum not in self._strata:
                remedy = f"{suggestion(stratum, self._strata)} It has {', '.join(self._strata) or 'none'}."
                return Obstacle(f'the model has no stratum "{stratum}".', remedy.strip())
            for level in as_names(levels) or [""]:
                if level not in self._strata[stratum]:
                    remedy = f"Give some of {', '.join(self._strata[stratum])}."
                    return Obstacle(f'{stratum} has no level "{level}".', remedy)
        return None

    def skipped(self, scenario: Scenario) -> list[Note]:
        """A note for each optional intervention that the model cannot take."""
        return [
            remark("left_out", scenario.name, f'"{scenario.name}" leaves out {table.kind}: {obstacle.why}')
            for table in scenario.interventions
            if table.optional and (obstacle := self.obstacle(table))
        ]

    def __call__(self, scenario: Scenario) -> list[Planned]:
        plans = []
        seen = Counter[str]()
        for number, table in enumerate(scenario.interventions, start=1):
            if not (obstacle := self.obstacle(table)):
                seen[table.kind] += 1
                label = table.kind if seen[table.kind] == 1 else f"{table.kind}_{seen[table.kind]}"
                plans.append(self._planned(table, label, scenario.start_of(table)))
            elif not table.optional:
                raise InputError(f'Scenario "{scenario.name}", intervention {number}: {obstacle.why} {obstacle.remedy}')
        return side_by_side(plans, has_ages=self._has_ages)

    def _today(self, table: Intervention) -> tuple[float, list[Note]]:
        kind = kinds()[table.kind]
        if table.today is not None or not kind.reported:
            return table.today or 0.0, []
        if (known := self._problem.context.get(table.kind)) is None:
            text = f"today's coverage of {table.kind} is not known, so all of it counts as new."
            remedy = "Give WHO's files with --data, or the coverage as `today`."
            return 0.0, [caution("unknown_coverage", table.kind, text, remedy)]
        whose = ", for the whole country" if table.who else ""
        text = f"{kind.title} covers {known.value:.0%} today ({known.source}{whose})."
        return known.value, [remark("coverage_today", table.kind, text)]

    def _priors(self, table: Intervention) -> dict[str, Prior]:
        """A size that is known for the place is fixed, unless the table gives it."""
        priors = table.priors()
        for name in priors.keys() & self._problem.context.keys() - table.sizes.keys():
            fact = self._problem.context[name]
            fixed = {"value": fact.value}
            priors[name] = replace(priors[name], family="fixed", arguments=fixed, source=fact.source, assumed=False)
        return priors

    def _eligible(self, table: Intervention, protected_years: float) -> tuple[Numbers, list[Note]]:
        """In a model without ages, the shares of the people and of the TB that the ages stand for."""
        ages = table.band
        routine_age = table.given("routine_age")
        shares: Numbers = {"tb_share": 1.0, "people_share": 1.0}
        if self._has_ages or (ages is None and routine_age is None):
            return shares, []
        demography = self.demography
        notes = demography.caution("people", "cases")
        if ages:
            shares["tb_share"] = demography.tb_share(ages, protected_years)
            shares["people_share"] = float(demography.people[slice(*ages)].sum())
            span = f"{ages[0]}+" if ages[1] == OLDEST else f"{ages[0]}-{ages[1] - 1}"
            text = (
                f"The model has no ages, so for {table.kind} those aged {span} are taken to be "
                f"{shares['people_share']:.0%} of the people and to bear {shares['tb_share']:.0%} of the TB."
            )
            notes.append(remark("no_ages", table.kind, text))
        if routine_age is not None:
            shares["cohort_tb_share"] = demography.tb_share((routine_age, routine_age + 1), protected_years)
            shares["cohort_people_share"] = float(demography.people[routine_age])
        return shares, notes

    def _slot(self, table: Intervention, label: str) -> Slot:
        who = tuple((stratum, as_names(levels)) for stratum, levels in (table.who or {}).items())
        if self._has_ages:
            return Slot(table.kind, label, who, table.band, table.given("routine_age"))
        return Slot(table.kind, label, who)

    def _planned(self, table: Intervention, label: str, start: float) -> Planned:
        kind = kinds()[table.kind]
        priors = self._priors(table)
        # A size that kinds share has one name, and so the same draws in all of them.
        names = {size: size if size in kind.shared_sizes else f"{table.kind}.{size}" for size in priors}
        sizes = {size: drawn(prior, names[size], self._draws, self._seed) for size, prior in priors.items()}
        coverage = within(table.coverage, f"{label}.coverage", self._draws, self._seed)
        routine = within(table.given("routine") or 0.0, f"{label}.routine", self._draws, self._seed)
        today, on_today = self._today(table)
        shares, on_ages = self._eligible(table, float(np.median(sizes["years"])) if "efficacy" in sizes else 0)
        draft = Draft(
            keys=table.with_defaults(),
            system=self._problem.system,
            context=self._problem.context,
            coverage=coverage,
            routine=routine,
            today=today,
            numbers={**sizes, **shares, "round": to_years(table.given("every") or "1 year")},
            levers={"coverage": np.maximum(coverage - today, 0)},
        )
        kind.complete(draft)
        full = start + table.rising
        ends = math.inf if table.hold is None else full + to_years(table.hold)
        changes = kind.changes(draft, Change("", "set", 0.0, start, full, ends, ends))
        uncertain = {names[size]: (sizes[size], prior.description) for size, prior in priors.items()}
        uncertain[f"{label}.coverage"] = coverage, f"Coverage of {table.kind}"
        uncertain[f"{label}.routine"] = routine, "Coverage of routine vaccination"
        slot = self._slot(table, label)
        return Planned(
            table=table,
            start=start,
            slot=slot,
            numbers={slot.input(name): value for name, value in draft.numbers.items()},
            changes=[change.on(slot.input(change.lever), change.size) for change in changes],
            today=today,
            priors=priors,
            drawn={name: (draws, words) for name, (draws, words) in uncertain.items() if np.ptp(draws)},
            notes=[*on_today, *draft.notes, *on_ages],
        )
