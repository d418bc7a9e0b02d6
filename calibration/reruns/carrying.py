"""What was asked of a run, for the run that follows it."""

from collections.abc import Iterator
from dataclasses import replace

from tbcalib.catalogue.fitted_strata import strata_of
from tbcalib.catalogue.scenarios import INTERVENTIONS, read_scenario
from tbcalib.errors import InputError
from tbcalib.notes import Note, caution, notice
from tbcalib.problem import Problem
from tbcalib.runs.record import Asked, Record
from tbcalib.scenarios.checks import check_new, check_scenarios
from tbcalib.scenarios.scenario import ESTIMATED, Scenario, estimated_scenarios


def _bundled(name: str, problem: Problem) -> Scenario | None:
    """The bundled intervention of that name, or the join of several, if the model can take it."""
    if not set(name.split("+")) <= set(INTERVENTIONS):
        return None
    try:
        return read_scenario(name, problem)
    except InputError:
        return None


def _fault(scenario: Scenario, problem: Problem) -> str:
    try:
        check_new(scenario, problem)
    except InputError as error:
        return str(error)
    return ""


def _carried(scenario: Scenario, earlier: Problem, problem: Problem) -> tuple[Scenario, list[Note]]:
    """A bundled intervention waits for the end of the years that are fitted. Any other scenario keeps its dates."""
    name = scenario.name
    before, now = _bundled(name, earlier), _bundled(name, problem)
    if before and now and before.is_same(scenario) and now.first_year > scenario.first_year:
        text = f'"{name}" now begins in {now.first_year}, not {scenario.first_year}, after the years that are fitted.'
        return now, [notice("scenario_moved", name, text)]
    if scenario.interventions and (fault := _fault(scenario, problem)) and not _fault(scenario, earlier):
        text = f'"{name}" is kept as it was, though a new run would refuse it. {fault}'
        return scenario, [caution("scenario_outdated", name, text)]
    return scenario, []


def _on_estimated(earlier: Record, estimated: tuple[Scenario, ...]) -> Iterator[Note]:
    names = {scenario.name for scenario in estimated}
    for name in (x.name for x in earlier.scenarios if x.name in ESTIMATED and x.name not in names):
        yield notice("scenario_lost", name, f'"{name}" is left out, because the new data do not estimate it.')


def _check(problem: Problem, asked: Asked, earlier: Problem) -> None:
    try:
        check_scenarios(problem, asked.scenarios, asked.horizon)
    except InputError as error:
        before = strata_of(earlier)
        remedy = f"Give --strata {before} to keep the earlier strata, or" if before != strata_of(problem) else "Or"
        raise InputError(
            f"The earlier run's scenarios do not all suit the new fit. {error} {remedy} fit with `tbcalib run`, and "
            "name the scenarios there."
        ) from None


def asked_of(problem: Problem, earlier: Record) -> tuple[Asked, list[Note]]:
    """With notes on what could not stay as it was. All that can be refused without a posterior is refused."""
    if problem is earlier.problem:
        _check(problem, earlier.asked, problem)
        return earlier.asked, []
    estimated = estimated_scenarios(problem)
    scenarios = list(estimated)
    notes = list(_on_estimated(earlier, estimated))
    for scenario in (x for x in earlier.scenarios if x.name not in ESTIMATED):
        carried, said = _carried(scenario, earlier.problem, problem)
        scenarios.append(carried)
        notes += said
    asked = replace(earlier.asked, scenarios=tuple(scenarios), context=problem.context)
    _check(problem, asked, earlier.problem)
    return asked, notes
