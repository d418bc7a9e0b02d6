"""Facts of a place that no fit uses, but interventions, funding and DALYs do."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Fact:
    """One number; or one for each of the groups that begin at `ages`, or for each of some `years`."""

    values: tuple[float, ...]
    source: str
    ages: tuple[int, ...] = ()
    years: tuple[int, ...] = ()

    @property
    def value(self) -> float:
        return self.values[0]


Context = Mapping[str, Fact]


def to_json(context: Context) -> dict[str, Any]:
    return {name: asdict(fact) for name, fact in context.items()}


def from_json(data: Mapping[str, Any]) -> dict[str, Fact]:
    return {
        name: Fact(
            values=tuple(map(float, fact["values"])),
            source=str(fact["source"]),
            ages=tuple(map(int, fact["ages"])),
            years=tuple(map(int, fact["years"])),
        )
        for name, fact in data.items()
    }
