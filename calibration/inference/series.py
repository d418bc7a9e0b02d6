"""The targets as PyMC and ArviZ show them: a variable for each indicator, by year or by month."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tbcalib.arrays import Array, Rows
from tbcalib.data.targets import MonthlyTarget, Target
from tbcalib.problem import Problem
from tbcalib.scenarios.checks import first_table_year

YEAR, MONTH = "year", "month"


@dataclass(frozen=True)
class Series:
    """The targets at `places` stand at `slots` of a `dimension` with this `length`. The other slots have NaN."""

    name: str
    dimension: str
    length: int
    places: Rows
    slots: Rows

    def of(self, values: Array) -> Array:
        """From values with all the targets along the last axis."""
        spread = np.full((*values.shape[:-1], self.length), np.nan)
        spread[..., self.slots] = values[..., self.places]
        return spread


def years_of(problem: Problem) -> list[int]:
    """From the first of the tables to the last that the targets reach the end of."""
    return list(range(first_table_year(problem), math.floor(problem.fitted_until + 1e-9)))


def _month(target: Target) -> str:
    return target.label.removeprefix(f"{target.indicator} ")


def time_coords(problem: Problem) -> dict[str, Sequence[int | str]]:
    monthly = sorted((t for t in problem.targets if isinstance(t, MonthlyTarget)), key=lambda t: t.period)
    months = list(dict.fromkeys(map(_month, monthly)))
    return {YEAR: years_of(problem), MONTH: months} if months else {YEAR: years_of(problem)}


def series_of(problem: Problem) -> list[Series]:
    coords = time_coords(problem)
    members: dict[tuple[str, str], dict[int, int]] = {}
    for place, target in enumerate(problem.targets):
        if isinstance(target, MonthlyTarget):
            members.setdefault((f"{target.indicator}_monthly", MONTH), {})[place] = coords[MONTH].index(_month(target))
        else:
            members.setdefault((target.indicator, YEAR), {})[place] = coords[YEAR].index(target.year)
    return [
        Series(name, dimension, len(coords[dimension]), np.array(list(slots)), np.array(list(slots.values())))
        for (name, dimension), slots in members.items()
    ]
