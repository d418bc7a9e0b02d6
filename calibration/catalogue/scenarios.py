"""The one way to find a scenario, whatever it is given as."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

from tbcalib.catalogue import DEFAULT
from tbcalib.catalogue.covid.responses import RESPONSES
from tbcalib.catalogue.scenario_files import bundled_names, bundled_scenario, read_scenario_file
from tbcalib.catalogue.timeline import Timeline
from tbcalib.errors import InputError
from tbcalib.limits import SCENARIOS
from tbcalib.notes import Note, remark
from tbcalib.problem import BASELINE, Problem
from tbcalib.resources import user_path
from tbcalib.scenarios.checks import check_new
from tbcalib.scenarios.effect import Effect, Funding
from tbcalib.scenarios.interventions.intervention import Intervention
from tbcalib.scenarios.plan import Planner
from tbcalib.scenarios.scenario import AS_ESTIMATED, Scenario, combined
from tbcalib.text import suggestion

STANDARD = ("moderate", "severe")
INTERVENTIONS = ("screening", "contacts", "molecular_testing", "short_regimen", "vaccine", "nutrition")
_PARTS = {Effect: "effects", Funding: "funding", Intervention: "interventions"}


def _bundled(name: str, problem: Problem | None) -> Scenario:
    """An intervention's dates are examples, so it waits for the end of the years that were fitted."""
    scenario = bundled_scenario(name)
    if not (problem and scenario.interventions) or (year := problem.first_open_year) <= scenario.first_year:
        return scenario
    return scenario.but(start=year, window=(year, max(year, scenario.years[1])))


def _named(name: str, problem: Problem | None, kept: Sequence[Scenario]) -> Scenario | None:
    for scenario in sorted(kept, key=lambda scenario: scenario.name != name):
        if scenario.name.lower() == name.lower():
            return scenario
    name = name.lower()
    if name in AS_ESTIMATED:
        return AS_ESTIMATED[name]
    for table in problem.scenarios if problem else ():
        if table["name"].lower() == name:
            return Scenario(**table)
    if name in bundled_names():
        return _bundled(name, problem)
    if name in RESPONSES:
        from tbcalib.catalogue.covid.api import usual_timeline

        return usual_timeline(name).scenario(problem or DEFAULT)
    return None


def _unknown(name: str, problem: Problem | None, kept: Sequence[Scenario]) -> InputError:
    if name.lower() == BASELINE:
        return InputError("The baseline is what scenarios are compared with, and every run has it. Name a scenario.")
    of_model = [table["name"] for table in problem.scenarios] if problem else []
    known = [*(scenario.name for scenario in kept), *(of_model or bundled_names()), *INTERVENTIONS, *RESPONSES]
    names = list(dict.fromkeys(known))
    return InputError(f'No scenario "{name}".{suggestion(name, names)} Give one of {", ".join(names)}, or a TOML file.')


def _not_a_scenario(source: Any) -> InputError:
    kind = type(source).__name__
    if key := _PARTS.get(type(source)):
        return InputError(f'This {kind} is only a part of a scenario. Give Scenario(name="...", {key}=[...]).')
    return InputError(f"A {kind} is no scenario. Give a name, a TOML file, a `Scenario` or a `Timeline`.")


def _found(source: Any, problem: Problem | None, kept: Sequence[Scenario]) -> Scenario:
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Timeline):
        return source.scenario(problem or DEFAULT)
    if not isinstance(source, str | os.PathLike):
        raise _not_a_scenario(source)
    if isinstance(source, str) and (found := _named(source, problem, kept)):
        return found
    path = user_path(source)
    exists = os.path.exists(path)  # noqa: PTH110  It raises nothing for a name that is too long.
    if isinstance(source, str) and "+" in source.strip("+") and not exists:
        return combined([read_scenario(part.strip(), problem, kept) for part in source.split("+")])
    if not path.suffix and not exists:
        raise _unknown(str(source), problem, kept)
    return read_scenario_file(path, problem)


def read_scenario(source: Any, problem: Problem | None = None, kept: Sequence[Scenario] = ()) -> Scenario:
    """From a `Scenario`, a `Timeline`, a file or a name; or from several names or files joined by +.

    A name is looked for among those that the run has `kept`, then among the model's, the bundled ones and the
    responses to the pandemic.
    """
    scenario = _found(source, problem, kept)
    if problem and scenario.interventions and not any(map(scenario.is_same, kept)):
        check_new(scenario, problem)
    return scenario


def _flattened(sources: Iterable[Any]) -> list[Any]:
    return [
        item for source in sources for item in (_flattened(source) if isinstance(source, list | tuple) else [source])
    ]


def read_scenarios(
    sources: Iterable[Any], problem: Problem | None = None, kept: Sequence[Scenario] = ()
) -> list[Scenario]:
    """Each source is what `read_scenario` takes, or a list of such."""
    sources = _flattened(sources)
    SCENARIOS.check(len(sources), remedy="Keep some of them in another run.")
    found: dict[str, Scenario] = {}
    for source in sources:
        scenario = read_scenario(source, problem, kept)
        if not found.setdefault(scenario.name, scenario).is_same(scenario):
            raise InputError(f'Two different scenarios are called "{scenario.name}". Give each its own `name`.')
    return list(found.values())


def standard_scenarios(problem: Problem, kept: Sequence[Scenario] = ()) -> list[Scenario]:
    """The model's own; or else the lockdowns, if it has the levers that they need. A baseline that holds the real
    pandemic gets no supposed one."""
    levers = {lever.name for lever in problem.system.levers}
    twice = {*STANDARD, *RESPONSES} if problem.holds_pandemic else set()
    scenarios = read_scenarios([name for name in problem.standard or STANDARD if name not in twice], problem, kept)
    return [x for x in scenarios if all(effect.optional or effect.lever in levers for effect in x.effects)]


def usual_options(problem: Problem) -> tuple[list[Scenario], list[Note]]:
    """The bundled interventions that the model can take, and a note for each that it cannot."""
    planner = Planner(problem)
    options = []
    notes = []
    for name in INTERVENTIONS:
        scenario = _bundled(name, problem)
        if obstacle := planner.obstacle(scenario.interventions[0]):
            notes.append(remark("left_out", name, f'"{name}" is left out: {obstacle.why}', obstacle.remedy))
        else:
            options.append(scenario)
    return options, notes
