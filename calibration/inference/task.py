"""What the solvers are asked, to fit a problem."""

from dataclasses import replace

import numpy as np

from tbcalib.inference.series import years_of
from tbcalib.models.parts import Parameter
from tbcalib.problem import Problem
from tbcalib.solvers.task import NUDGE, Reading, Task, input_map


def task_of(problem: Problem) -> Task:
    """The targets as readings. Trend coefficients that act only after the last one are left out of it: their
    posterior is their prior."""
    system = problem.system
    readings = tuple(Reading(target.indicator, *target.period) for target in problem.targets)
    end = problem.fitted_until
    times = np.array([system.start, *(time for time in system.breaks if time < end), end]) - NUDGE
    acts = dict(zip(system.coefficients, np.abs(input_map(system, times)[1]).sum(axis=(0, 1)) > 0, strict=True))
    free = tuple(name for name in problem.uncertain if name in system.scalars or acts[name])
    return Task(system, free, dict.fromkeys(problem.uncertain, 0.0) | problem.fixed, readings)


def outputs_task(problem: Problem) -> Task:
    """Every output in each of the fitted years, output by output."""
    years = years_of(problem)
    readings = tuple(
        Reading(output.name, year, year + 1, optional=True) for output in problem.system.outputs for year in years
    )
    return replace(task_of(problem), readings=readings)


def sampled_parameters(problem: Problem) -> list[Parameter]:
    return list(dict.fromkeys(problem.parameter_of[name] for name in problem.uncertain))
