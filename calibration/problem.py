"""A calibration problem: a place, a model, a prior for each parameter, and targets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from tbcalib.data.distributions import BINOMIAL
from tbcalib.data.error_model import USUAL_ERRORS, ErrorModel
from tbcalib.data.facts import Context
from tbcalib.data.monthly import Report
from tbcalib.data.places import Place
from tbcalib.data.targets import IndependentTarget, MeasuredTarget, Target, yearly
from tbcalib.errors import InputError
from tbcalib.models import Episode, Piecewise, System
from tbcalib.models.curves import Curve
from tbcalib.models.disruption import RECENT, curve_name
from tbcalib.models.future import Future
from tbcalib.models.parts import RANGES, Parameter
from tbcalib.notes import Note
from tbcalib.options.choices import Choices
from tbcalib.priors import Prior
from tbcalib.text import suggestion

LAST_YEAR = 2100
BASELINE, OBSERVED = "baseline", "observed"
OBSERVED_PANDEMIC, OBSERVED_RECENT = "observed_pandemic", "observed_since_2025"
"""The two parts of `OBSERVED`, in a fit that reaches into `RECENT_FROM`."""
PANDEMIC_YEARS = range(2020, 2024)
RECENT_FROM = 2025
LEFT_OUT = "without_"


def follows_pandemic(target: Target) -> bool:
    """Whether it is of cases or deaths in those years."""
    return target.year in PANDEMIC_YEARS and target.indicator.startswith(("incidence", "mortality", "notifications"))


@dataclass(frozen=True)
class Problem:
    """`source` says which data are used, `notes` what was chosen and why; `inputs` has each file's SHA-256.

    `disruption` names the inputs of an observed disruption. The baseline has them at zero.
    `scenarios` come with the model, each as it would stand in a file. `standard` names those projected by default.
    `counterfactuals` are those of them that give attributable fractions, each with the cause that it measures: the
    first has no such cause at all, and each of the rest has one alone, or lacks one if its name begins with `LEFT_OUT`.
    `end_tb` says whether End TB's milestones apply.
    `unfitted` are figures at hand that are not in the likelihood, by which the fit is judged.
    `built_in` is the model's name in the catalogue, if it is there. `phase_table` is the text of its table of phases.
    `reports` are all the months and quarters that were read, fitted or not; a saved run does not keep them.
    `future` says how the trends go on after the data. It plays no part in the fit. Nor does the `context`, which has
    today's coverage and funding, and the ages of people and of TB. `choices` are the options that it was prepared
    with; a run from before they were kept has none.
    """

    place: Place
    system: System
    priors: Mapping[str, Prior]
    targets: tuple[Target, ...]
    source: str = ""
    notes: tuple[Note, ...] = ()
    inputs: Mapping[str, str] = field(default_factory=dict)
    disruption: tuple[str, ...] = ()
    scenarios: tuple[Mapping[str, Any], ...] = ()
    standard: tuple[str, ...] = ()
    counterfactuals: Mapping[str, str] = field(default_factory=dict)
    end_tb: bool = True
    unfitted: tuple[Target, ...] = ()
    future: Future = field(default_factory=Future)
    built_in: str = ""
    phase_table: str = ""
    reports: tuple[Report, ...] = field(default=(), compare=False)
    context: Context = field(default_factory=dict)
    errors: ErrorModel = USUAL_ERRORS
    choices: Choices | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        missing = [parameter.name for parameter in self.system.parameters if parameter.name not in self.priors]
        if missing:
            raise InputError(f"The model has no prior for {', '.join(missing)}. Give each one with --priors.")
        for parameter in self.system.parameters:
            _check_prior(parameter, self.priors[parameter.name], self.system)
        object.__setattr__(self, "priors", {p.name: self.priors[p.name] for p in self.system.parameters})
        object.__setattr__(self, "system", self.system.at_times(self.fixed))
        for target in (*self.targets, *self.unfitted):
            _check_target(target, self.system)

    @property
    def fitted_scenario(self) -> str:
        """The projection that the targets are fitted to."""
        return OBSERVED if self.disruption else BASELINE

    @property
    def last_fitted_year(self) -> int:
        """Of the burden itself, where that is fitted: a risk factor may have later targets."""
        counted = [target for target in self.targets if self.system.output(target.indicator).count]
        return max(target.year for target in counted or self.targets)

    @property
    def last_whole_year(self) -> int:
        """The same, of yearly figures: months may go on into a year that is not over."""
        last = self.last_fitted_year
        return max(target.year for target in yearly(self.targets) if target.year <= last)

    @cached_property
    def first_open_year(self) -> int:
        """The first that is not fitted whole, and so the first that a plan can change."""
        return self.last_whole_year + 1 if yearly(self.targets) else math.floor(self.system.start)

    @property
    def reported_until(self) -> float:
        """The end of the last notifications that are fitted."""
        return max(target.period.end for target in self.targets if target.indicator == "notifications")

    @property
    def holds_pandemic(self) -> bool:
        """Whether the real pandemic's effect is part of the baseline, for want of an estimate of it."""
        return not self.disruption and any(map(follows_pandemic, self.targets))

    @property
    def has_recent(self) -> bool:
        """Whether it estimates a change from `RECENT_FROM` on."""
        return curve_name(RECENT) in self.disruption

    @property
    def undisrupted(self) -> System:
        """The baseline's system. It has the same equations and takes the same coefficients."""
        return self._with_curves(dict.fromkeys(self.disruption, Piecewise([self.system.start], [0])))

    def _with_curves(self, curves: Mapping[str, Curve]) -> System:
        inputs = (replace(item, curve=curves.get(item.name, item.curve)) for item in self.system.inputs)
        return replace(self.system, inputs=tuple(inputs))

    @cached_property
    def histories(self) -> dict[str, System]:
        """The system of each projection that scenarios can be compared with."""
        found = {BASELINE: self.undisrupted} | ({OBSERVED: self.system} if self.disruption else {})
        for item in self.system.inputs:
            if item.name == curve_name(RECENT) and item.name in self.disruption and isinstance(item.curve, Episode):
                found[OBSERVED_PANDEMIC] = self._with_curves({item.name: item.curve.until(RECENT_FROM)})
        return {name: self.future.applied(system) for name, system in found.items()}

    @cached_property
    def parameter_of(self) -> dict[str, Parameter]:
        """The parameter to which each of the system's coefficients belongs."""
        return {name: p for p in self.system.parameters for name in p.elements or (p.name,)}

    @cached_property
    def fixed(self) -> dict[str, float]:
        priors = {name: self.priors[parameter.name] for name, parameter in self.parameter_of.items()}
        return {name: prior.arguments["value"] for name, prior in priors.items() if prior.is_fixed}

    @cached_property
    def uncertain(self) -> tuple[str, ...]:
        """The coefficients that have a distribution."""
        return tuple(name for name in self.system.coefficients if name not in self.fixed)

    @property
    def fitted_until(self) -> float:
        """The end of the last target's period."""
        return max(target.period.end for target in self.targets)


def override_priors(system: System, priors: Mapping[str, Prior], overrides: Mapping[str, Prior]) -> dict[str, Prior]:
    """The user's priors in place of the model's own, whose description and unit they keep."""
    names = [parameter.name for parameter in system.parameters]
    merged = dict(priors)
    for name, prior in overrides.items():
        if name not in names and name in priors:
            raise InputError(
                f"{prior.origin}: this parameter belongs to a part of the model that this fit leaves out, such as a "
                "stratum. Remove the entry, or add that stratum with --strata."
            )
        if name not in names:
            hint = suggestion(name, names) or f" Its parameters are {', '.join(sorted(names))}."
            raise InputError(f"{prior.origin}: the model being fitted has no such parameter.{hint}")
        if name in priors:
            usual = priors[name]
            if prior.unit and usual.unit and prior.unit.casefold() != usual.unit.casefold():
                raise InputError(
                    f'{prior.origin}: the unit is "{prior.unit}", but the model works in "{usual.unit}". '
                    "Convert the numbers if need be, and write that unit or none."
                )
            prior = replace(prior, description=prior.description or usual.description, unit=usual.unit)
        merged[name] = replace(prior, source=prior.source or "Given by the user")
    return merged


def _check_prior(parameter: Parameter, prior: Prior, system: System) -> None:
    place = prior.origin or parameter.name
    if parameter.name in system.timing and not prior.is_fixed:
        raise InputError(f"{place}: this is a date at which the solvers restart, so it cannot be sampled. Use `fixed`.")
    lowest, highest = RANGES[parameter.domain]
    low, high = prior.support
    if prior.family == "normal":
        low = high = prior.arguments["mean"]
    if low < lowest or high > highest:
        allowed = "between 0 and 1" if parameter.domain == "probability" else "0 or more"
        raise InputError(
            f"{place}: the prior ({prior}) allows values that {parameter.name} cannot take. "
            f"It must be {allowed}: use `uniform` or `fixed` within that range."
        )


def _check_target(target: Target, system: System) -> None:
    place = target.origin or target.label
    names = [output.name for output in system.outputs]
    if target.indicator not in names:
        raise InputError(
            f'{place}: the model has no indicator "{target.indicator}".{suggestion(target.indicator, names)} '
            f"It has {', '.join(names)}."
        )
    if isinstance(target, MeasuredTarget) and target.informs not in ("", *(set(names) - {target.indicator})):
        raise InputError(f'{place}: `informs` is "{target.informs}". Name another of {", ".join(names)}.')
    if not math.ceil(system.start) <= target.year <= LAST_YEAR:
        raise InputError(
            f"{place}: {target.year} is outside the model's years, {system.start:g} to {LAST_YEAR}. Remove the row."
        )
    what = f"{place}: {target.indicator} in {target.year} is {target.value:,.10g}"
    unit = system.output(target.indicator).unit
    counted = isinstance(target, IndependentTarget) and not target.sd
    if counted and (unit == "ratio" or (unit == "share" and target.family != BINOMIAL)):
        raise InputError(f"{place}: {target.indicator} is a {unit}, so it cannot be such a count. Make it normal.")
    if unit == "share":
        if target.value > 1 or (target.upper > 1 + 0.2 * target.value and not isinstance(target, IndependentTarget)):
            raise InputError(
                f"{what} (up to {target.upper:g}), but it is a share. Write 29% as 0.29, or with its sign."
            )
    elif target.in_percent:
        raise InputError(
            f"{place}: {target.indicator} is given as a percentage, but it is no share. Give it in its unit."
        )
    elif target.value > system.output(target.indicator).highest:
        raise InputError(f"{what}, which looks like a count. Give a rate per 100,000, or a column `unit` with count.")
