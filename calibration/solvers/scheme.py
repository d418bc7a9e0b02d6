"""The fixed-step schemes, and the times at which they step."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tbcalib.arrays import Array
from tbcalib.models import Episode, System
from tbcalib.solvers.task import Task

STAGES = 4

RUN_IN_YEARS = 4
"""A stiff model takes longer steps until this many years before its first reading."""
RUN_IN_STRETCH = 1.7
Refinement = int | Sequence[int]
"""The parts into which each of the model's own steps is cut; or one number, as `even_parts` takes it."""


@dataclass(frozen=True)
class Scheme:
    """A Rosenbrock-W method in the form that needs no product with the Jacobian J.

    Stage i solves (I / (gamma h) - J) k_i = f(t + nodes_i h, x + sum_j a_ij k_j) + sum_j c_ij k_j / h,
    and the step ends at x + sum_i m_i k_i. The order holds for any J; with J = 0 the method is explicit.
    """

    gamma: float
    nodes: Array
    a: Array
    c: Array
    m: Array


def _scheme(alpha: list[list[float]], gamma: float, coupling: list[list[float]], weights: list[float]) -> Scheme:
    def lower_triangle(rows: list[list[float]]) -> Array:
        return np.array([row + [0.0] * (STAGES - len(row)) for row in [[], *rows]])

    inverse = np.linalg.inv(lower_triangle(coupling) + gamma * np.eye(STAGES))
    stages = lower_triangle(alpha)
    return Scheme(gamma, stages.sum(axis=1), np.tril(stages @ inverse, -1), np.tril(-inverse, -1), weights @ inverse)


# Rang and Angermann (2005): third order, L-stable and stiffly accurate.
ROS34PW2 = _scheme(
    alpha=[[0.87173304301691801], [0.84457060015369423, -0.11299064236484185], [0.0, 0.0, 1.0]],
    gamma=0.43586652150845900,
    coupling=[
        [-0.87173304301691801],
        [-0.90338057013044082, 0.054180672388095326],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214],
    ],
    weights=[0.24212380706095346, -1.2232505839045147, 1.5452602553351020, 0.43586652150845900],
)
RK4 = _scheme([[0.5], [0.0, 0.5], [0.0, 0.0, 1.0]], 1.0, [[], [], []], [1 / 6, 1 / 3, 1 / 3, 1 / 6])


def _stretches(task: Task) -> Iterator[tuple[float, float, float]]:
    """The start and the end of each that has no break inside, and the longest step that the model allows there."""
    system = task.system
    fine_from = min(reading.start for reading in task.readings) - RUN_IN_YEARS
    breaks = {*task.edges, *(t for t in (*system.breaks, fine_from) if system.start < t < task.end)}
    for start, end in pairwise(sorted(breaks)):
        yield start, end, (RUN_IN_STRETCH if system.stiff and end <= fine_from else 1) / system.steps_per_year


def rough_spans(system: System) -> list[tuple[float, float]]:
    """Those in which an input turns sharply at each of its knots."""
    curves = (item.curve for item in system.inputs)
    return [(curve.knots[0], curve.knots[-1]) for curve in curves if isinstance(curve, Episode) and curve.halved]


def even_parts(task: Task, refinement: int) -> list[int]:
    """For each of the model's own steps, the parts that give about the same accuracy throughout."""
    found, rough = [], rough_spans(task.system)
    for start, end, longest in _stretches(task):
        # A stretch far shorter than a step, such as a month, needs less cutting than the rest.
        parts = refinement if 4 * (end - start) > longest else math.ceil(refinement / 2)
        if any(first <= start < last for first, last in rough):
            parts = refinement + 1
        found += [parts] * _count(end - start, longest)
    return found


def _count(length: float, longest: float) -> int:
    return max(1, math.ceil(length / longest - 1e-9))


def step_times(task: Task, refinement: Refinement) -> Array:
    parts = iter(even_parts(task, refinement) if isinstance(refinement, int) else refinement)
    times = [task.system.start]
    for start, end, longest in _stretches(task):
        for first, last in pairwise(np.linspace(start, end, _count(end - start, longest) + 1)):
            times += list(np.linspace(first, last, next(parts) + 1)[1:])
    return np.array(times)
