"""One parameter's prior."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Z95 = 1.959963984540054


@dataclass(frozen=True)
class Prior:
    """`family` and `arguments` are one of:

    fixed (value), uniform and loguniform (lower, upper), normal (mean, sd), lognormal (median, sigma),
    beta (alpha, beta), gamma (shape, rate). `origin` says where the prior was written, for messages.
    """

    family: str
    arguments: Mapping[str, float]
    description: str = ""
    unit: str = ""
    source: str = ""
    assumed: bool = False
    origin: str = field(default="", compare=False)

    @property
    def is_fixed(self) -> bool:
        return self.family == "fixed"

    @property
    def support(self) -> tuple[float, float]:
        given = self.arguments
        if self.is_fixed:
            return given["value"], given["value"]
        if "lower" in given:
            return given["lower"], given["upper"]
        return {"normal": (-math.inf, math.inf), "beta": (0.0, 1.0)}.get(self.family, (0.0, math.inf))

    def distribution(self, lowest: float = -math.inf, highest: float = math.inf) -> Any:
        """The SciPy distribution. A normal one is cut to the range that the parameter can take."""
        from scipy import stats

        first, second = self.arguments.values()
        if self.family == "normal":
            return stats.truncnorm((lowest - first) / second, (highest - first) / second, first, second)
        return {
            "uniform": lambda: stats.uniform(first, second - first),
            "loguniform": lambda: stats.loguniform(first, second),
            "lognormal": lambda: stats.lognorm(second, scale=first),
            "beta": lambda: stats.beta(first, second),
            "gamma": lambda: stats.gamma(first, scale=1 / second),
        }[self.family]()

    def to_table(self) -> dict[str, Any]:
        """The prior as it would stand in a file."""
        value = self.arguments["value"] if self.is_fixed else dict(self.arguments)
        text = {"description": self.description, "unit": self.unit, "source": self.source, "assumed": self.assumed}
        return {self.family: value, **text}

    def __str__(self) -> str:
        given = self.arguments
        if self.is_fixed:
            return f"{given['value']:.4g}"
        if self.family == "lognormal":
            low, high = (given["median"] * math.exp(side * Z95 * given["sigma"]) for side in (-1, 1))
            return f"lognormal, 95% in {low:.3g} to {high:.3g}"
        if "lower" in given:
            return f"{self.family}, {given['lower']:.4g} to {given['upper']:.4g}"
        return ", ".join([self.family, *(f"{name} {value:.3g}" for name, value in given.items())])
