"""Other ways to sample the same posterior. Each module's `prepare` gives a `Rival`."""

from collections.abc import Callable
from dataclasses import dataclass

from tbcalib.solvers.task import Array


@dataclass(frozen=True)
class Rival:
    """`evaluate` is one step's model work at a point. `sample(starts, deadline)` gives each chain's draws,
    warm-up included, in standard coordinates, and the number of evaluations."""

    label: str
    evaluate: Callable[[Array], object]
    sample: Callable[[Array, float], tuple[list[Array], int]]
