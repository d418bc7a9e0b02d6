"""The choices that shape the cascade."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tbcalib.models.curves import Piecewise, Walk

STRATA = ("resistance", "private", "hiv", "history", "asymptomatic")
START = 1970.0
"""The year of the pre-treatment equilibrium."""


@dataclass(frozen=True)
class CascadeOptions:
    """Which strata the cascade has, and what varies with time.

    resistance: a drug-resistant strain, susceptibility testing and second-line treatment.
    private: care is split between public and private providers.
    hiv: people are HIV-negative, untreated or on ART; latent TB on ART may get preventive therapy.
    history: new and previously treated cases, with the latency and second-line cascade of Table S6.
    asymptomatic: TB is infectious before it has symptoms.
    series: for fits to yearly series. Adds imported infection, incomplete reporting and a trend in the HIV
        hazard, and counts only a share of deaths on treatment as TB deaths.
    revised: all else in which the default model departs from the paper's (docs/cilloni.md). It implies `series`.
    trend_knots: the years at which the slopes of the smooth trends are free. Trends are zero before the first.
    steady_until: transmission has no trend before this year.
    curves: a country's own data, in place of the inputs that parameters describe. The keys are `births`,
        `hiv_testing`, `art_start`, `art_scale_up`, and those that `treatment.outcome_curve` names.
    detection: care seeking's course, in place of a smooth trend.
    hiv_counted: HIV's prevalence and the coverage of ART are known, so they are outputs, and ART has a trend.
    private_counted: the private providers' share of notifications is known, so it is an output.
    """

    resistance: bool = True
    private: bool = True
    hiv: bool = False
    history: bool = False
    asymptomatic: bool = False
    series: bool = False
    revised: bool = False
    trend_knots: tuple[float, ...] = (2019, 2023, 2028, 2036, 2051, 2101)
    steady_until: float = START
    curves: Mapping[str, Piecewise] = field(default_factory=dict)
    detection: Walk | None = None
    hiv_counted: bool = False
    private_counted: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "series", self.series or self.revised)
