"""How a fit is sampled."""

from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any

from tbcalib import limits
from tbcalib.errors import InputError
from tbcalib.options.declare import HOW, Option

SOLVERS = ("grid", "cvodes", "sunode")
SAMPLERS = ("nutpie", "pymc")
QUICK_PROJECTION_DRAWS = 160


def _count(help: str) -> Option:
    return Option(help, HOW, "N", int)


@dataclass(frozen=True, kw_only=True)
class Settings:
    solver: Annotated[str, Option("grid, which is checked against CVODES; cvodes; or sunode.", HOW, "NAME")] = "grid"
    sampler: Annotated[
        str, Option("nutpie, on the compiled density; or pymc, which is pm.sample on the PyMC model.", HOW, "NAME")
    ] = "nutpie"
    target_accept: Annotated[
        float | None,
        Option("The higher, the shorter the steps. Default: 0.85. It is raised after divergences.", HOW, "P", float),
    ] = None
    seed: Annotated[int, _count("The same seed gives the same result.")] = 1
    chains: Annotated[int, _count("Fewer than 4 cannot pass the checks.")] = 8
    draws: Annotated[int, _count("The least draws a chain. More are made until the checks pass.")] = 300
    tune: Annotated[int, _count("Tuning steps a chain in each round.")] = 40
    rounds: Annotated[int, _count("The most rounds of sampling before giving up.")] = 5
    projection_draws: Annotated[int, _count("Draws that are projected, for every table.")] = 1000
    quick: Annotated[bool, Option("An approximate posterior in seconds, to try things out.", HOW, typed=bool)] = False

    @staticmethod
    def completed(given: dict[str, Any]) -> dict[str, Any]:
        """A quick fit has defaults of its own."""
        if not given.get("quick"):
            return given
        for name in {"draws", "tune", "rounds"} & set(given):
            raise InputError(f"--quick chooses its own --{name}. Leave one of them out.")
        return {"projection_draws": QUICK_PROJECTION_DRAWS} | given

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise InputError(f'There is no solver "{self.solver}". Choose {", ".join(SOLVERS)}.')
        if self.quick and self.solver != "grid":
            raise InputError(f"--quick samples on the grid, not with --solver {self.solver}. Leave one of them out.")
        if self.sampler not in SAMPLERS:
            raise InputError(f'There is no sampler "{self.sampler}". Choose {" or ".join(SAMPLERS)}.')
        if self.quick and self.sampler != "nutpie":
            raise InputError(f"--quick samples with nutpie, not with --sampler {self.sampler}. Leave one of them out.")
        if (accept := self.target_accept) is not None:
            if not (isinstance(accept, Real) and 0 < float(accept) < 1):
                raise InputError(f"target_accept is {accept!r}. Give a number between 0 and 1, such as 0.95.")
            object.__setattr__(self, "target_accept", float(accept))
        least = {"seed": 0, "chains": 1, "draws": 20, "tune": 20, "rounds": 1, "projection_draws": 50}
        for name, lowest in least.items():
            value = getattr(self, name)
            if isinstance(value, bool) or not hasattr(value, "__index__") or value < lowest:
                raise InputError(f"{name} is {value!r}. Give a whole number, {lowest} or more.")
            object.__setattr__(self, name, int(value))

    def check_limits(self) -> None:
        """Of a new fit or simulation. A saved run opens whatever it was made with."""
        limits.CHAINS.check(self.chains, "--chains")
        limits.DRAWS.check(self.chains * self.draws, "--draws")
        limits.TUNING.check(self.tune, "--tune")
        limits.ROUNDS.check(self.rounds, "--rounds")
        limits.PROJECTION_DRAWS.check(self.projection_draws, "--projection-draws")
