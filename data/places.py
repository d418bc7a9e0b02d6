"""A place and its population."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Place:
    """`population` pairs years with the people at their middle. `iso3` is empty for a region."""

    name: str
    iso3: str
    population: tuple[tuple[int, float], ...]
    population_source: str = ""

    def people(self, times: NDArray[Any]) -> NDArray[np.float64]:
        """The population at any time: growth is steady between the years given, and goes on beyond them."""
        years, logs = np.array(self.population, dtype=float).T
        years, logs = years + 0.5, np.log(logs)
        inside = np.interp(times, years, logs)
        if len(years) > 1:
            growth = np.diff(logs) / np.diff(years)
            # The median, so that one year of war or migration is not carried on for ever.
            recent = np.median(growth[years[1:] > years[-1] - 5])
            inside += growth[0] * np.minimum(times - years[0], 0) + recent * np.maximum(times - years[-1], 0)
        return np.asarray(np.exp(inside), dtype=np.float64)
