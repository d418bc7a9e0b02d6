"""Give any model a disruption whose size and course are to be estimated."""

from dataclasses import replace
from typing import Any

import sympy as sp

from tbcalib.models.curves import Episode
from tbcalib.models.errors import ModelError
from tbcalib.models.system import POPULATION, Input, Output, Parameter, System

SHAPE, SIZE, UNREPORTED = "disruption", "disruption_sd", "disruption_unreported"
"""The parameters added: the episode's innovations, its typical size, and the share that is under-reporting."""
COURSE = "disruption_course"
"""The input added."""
_SERVICE = "diagnosis_ratio"


def with_disruption(system: System, episode: Episode, lever: str, reported: str) -> System:
    """A share of the episode, on the log scale, changes only the output `reported`. The rest scales `lever`.

    With the input `COURSE` at zero, the system behaves as it did before.
    """
    named: tuple[Any, ...] = (*system.parameters, *system.inputs, *system.definitions, *system.outputs)
    taken = {item.name for item in named}
    for name in taken & {SHAPE, SIZE, UNREPORTED, COURSE, _SERVICE}:
        raise ModelError(f'The name "{name}" is needed for the observed disruption. Give yours another.')
    change, unreported = sp.Symbol(SIZE) * sp.Symbol(COURSE), sp.Symbol(UNREPORTED)
    real, people = sp.exp((1 - unreported) * change), POPULATION
    description = "Rate of diagnosis, relative to no pandemic"
    return replace(
        system,
        parameters=(
            *system.parameters,
            Parameter(SIZE),
            Parameter(UNREPORTED, "probability"),
            Parameter(SHAPE, "real", episode.coefficients),
        ),
        inputs=(*system.inputs, Input(COURSE, episode, "Course of the observed disruption")),
        definitions=tuple(
            replace(item, expression=item.expression * real) if item.lever == lever else item
            for item in system.definitions
        ),
        outputs=(
            *(
                replace(item, numerator=item.numerator * sp.exp(unreported * change)) if item.name == reported else item
                for item in system.outputs
            ),
            Output(_SERVICE, real * people, people, 1.0, "ratio", description, plotted=True),
        ),
        symbols={**system.symbols, COURSE: "g_o(t)", SIZE: r"\sigma_o", UNREPORTED: "u"},
    )
