"""Figures by time and age group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tbcalib.arrays import Array
from tbcalib.data.vocabulary import OLDEST
from tbcalib.errors import InputError


@dataclass(frozen=True)
class ByAge:
    """`values` has a row for each of `times` and a column for each group. A group runs from its age in `ages` to
    the next, and the last is open."""

    times: Array
    ages: tuple[int, ...]
    values: Array
    source: str

    def at(self, times: Array) -> "ByAge":
        """In straight lines between the times known, and level beyond them."""
        columns = [np.interp(times, self.times, column) for column in self.values.T]
        return replace(self, times=times, values=np.column_stack(columns))

    def summed(self, ages: Sequence[int]) -> "ByAge":
        """In coarser groups."""
        if missing := [age for age in ages if age not in self.ages]:
            raise InputError(
                f"{self.source} has no age group that begins at {missing[0]}. "
                f"The model needs groups that begin at {', '.join(map(str, ages))}, or finer ones."
            )
        values = np.add.reduceat(self.values, [self.ages.index(age) for age in ages], axis=1)
        return replace(self, ages=tuple(ages), values=values)

    def carried_on(self, other: "ByAge") -> "ByAge":
        """Before and after its own times, each group changes in proportion as the `other`'s does."""
        first, last = self.times[0], self.times[-1]
        times = np.union1d(self.times, other.times[(other.times < first - 1) | (other.times > last + 1)])
        holding = [other.ages[k] for k in np.searchsorted(other.ages, self.ages, side="right") - 1]
        guide = other.summed(sorted(set(holding)))
        change = guide.at(times).values / guide.at(np.clip(times, first, last)).values
        values = self.at(times).values * change[:, np.searchsorted(guide.ages, holding)]
        carried = f"{self.source}, carried on by {other.source}" if len(times) > len(self.times) else self.source
        return replace(self, times=times, values=values, source=carried)

    def averaged(self, ages: Sequence[int]) -> "ByAge":
        """A rate in other groups, with each year of age counting equally."""
        yearly = self.values[:, np.searchsorted(self.ages, np.arange(ages[-1] + 5), side="right") - 1]
        sums = np.add.reduceat(yearly, ages, axis=1)
        return replace(self, ages=tuple(ages), values=sums / np.diff([*ages, ages[-1] + 5]))


def remaining_life(death_rates: ByAge, time: float, ages: Sequence[float], discount: float = 0) -> Array:
    """The life expectancy at some ages, under the death rates of one time. Later years count less at the continuous
    rate `discount`."""
    fine = np.arange(0, OLDEST, 0.1)
    rates = discount + death_rates.at(np.array([time])).values[0, np.searchsorted(death_rates.ages, fine + 0.05) - 1]
    alive = np.exp(0.1 * (rates - np.cumsum(rates)))
    lived = 0.1 * alive * np.exp(-0.05 * rates)
    return np.asarray(np.interp(ages, fine, np.cumsum(lived[::-1])[::-1] / alive))
