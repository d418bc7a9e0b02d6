"""How a fit is sampled."""

from dataclasses import dataclass

from tbcalib.errors import InputError

SOLVERS = ("grid", "cvodes", "sunode")


@dataclass(frozen=True)
class Settings:
    """`draws` and `tune` are for each chain in the first round. Sampling goes on for up to `rounds` rounds
    until the checks pass. `projection_draws` of the posterior's draws go through CVODES for every table.
    A `quick` fit is approximate, and chooses its own numbers of draws."""

    solver: str = "grid"
    seed: int = 1
    chains: int = 8
    draws: int = 500
    tune: int = 100
    rounds: int = 5
    projection_draws: int = 1000
    quick: bool = False

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise InputError(f'There is no solver "{self.solver}". Choose {", ".join(SOLVERS)}.')
        if self.quick and self.solver != "grid":
            raise InputError(f"--quick samples on the grid, not with --solver {self.solver}. Leave one of them out.")
        least = {"seed": 0, "chains": 1, "draws": 20, "tune": 20, "rounds": 1, "projection_draws": 50}
        for name, lowest in least.items():
            value = getattr(self, name)
            if isinstance(value, bool) or not hasattr(value, "__index__") or value < lowest:
                raise InputError(f"{name} is {value!r}. Give a whole number, {lowest} or more.")
            object.__setattr__(self, name, int(value))
