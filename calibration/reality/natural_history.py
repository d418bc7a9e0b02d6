"""What a fit implies of TB's natural history, for each quantity that its model can give."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tbcalib.problem import Problem
from tbcalib.scenarios.outcome import Outcome
from tbcalib.solvers.task import Array, input_map

RISK_YEARS, CHANGE_YEARS = 10, 5


class Implied(NamedTuple):
    """`name` is that of a range in natural_history.toml."""

    name: str
    year: int | None
    draws: Array


def _from_outputs(problem: Problem, outcome: Outcome) -> Iterator[Implied]:
    yearly, year = outcome.yearly, problem.last_whole_year
    if "incidence" not in yearly:
        return
    incidence = yearly["incidence"]
    if "prevalence" in yearly:
        yield Implied("duration", year, (yearly["prevalence"] / incidence).sel(year=year).values)
    # Where incidence is fitted to the end, its change is no check.
    known = [target.year for target in problem.targets if target.indicator == "incidence"]
    if max(known, default=0) < year - 1 and year - CHANGE_YEARS >= outcome.first_year:
        yield Implied("incidence_change", year, (incidence / incidence.shift(year=CHANGE_YEARS)).sel(year=year).values)


def _risk(p: dict[str, Array]) -> Array:
    if "fast_progression_share" in p:
        early, left = p["fast_progression_share"], np.array(RISK_YEARS)
    else:
        leaving = p["fast_progression_rate"] + p["latent_stabilisation_rate"]
        early, left = p["fast_progression_rate"] / leaving, np.maximum(RISK_YEARS - 1 / leaving, 0)
    ending = p["reactivation_rate"] + p.get("clearance_rate", 0) + 1e-12
    risk = early + (1 - early) * p["reactivation_rate"] / ending * -np.expm1(-ending * left)
    if "symptom_onset_rate" in p:
        risk *= p["symptom_onset_rate"] / (p["symptom_onset_rate"] + p["asymptomatic_recovery_rate"])
    return np.asarray(risk)


def _from_cascade(problem: Problem, outcome: Outcome, draws: Array) -> Iterator[Implied]:
    system, year = problem.system, problem.last_whole_year
    p, inputs = dict(zip(system.coefficients, draws.T, strict=True)), [item.name for item in system.inputs]
    dying = p["tb_death_rate"]
    if "fatality_drift" in inputs:
        drift = input_map(system, np.array([year + 0.5]))[1][0, 1 + inputs.index("fatality_drift")]
        dying = dying * np.exp(p["fatality_trend_sd"] * (draws @ drift))
    yield Implied("untreated_fatality", year, dying / (dying + p["self_cure_rate"]))
    yield Implied("risk_after_infection", None, _risk(p))
    if outcome.past:
        infected, people = [state.compartment != "uninfected" for state in system.states], outcome.past.last
        yield Implied("share_infected", round(outcome.past.times[-1]), people @ infected / people.sum(axis=1))


def implied(problem: Problem, outcome: Outcome, draws: Array) -> list[Implied]:
    """`draws` has the coefficients behind `outcome`. A model of another disease implies nothing of TB."""
    if not problem.end_tb:
        return []
    names = {*problem.system.scalars, *(state.compartment for state in problem.system.states)}
    cascade = problem.system.name == "cascade" and {"between_visits", "tb_death_rate", "self_cure_rate"} <= names
    return [*_from_outputs(problem, outcome), *(_from_cascade(problem, outcome, draws) if cascade else ())]
