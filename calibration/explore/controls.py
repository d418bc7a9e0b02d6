"""The page's controls, which follow from the model, and the scenario that their values make."""

import datetime
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from tbcalib import Effect, Fit, Funding, InputError, Intervention, Scenario
from tbcalib.data.dates import to_time
from tbcalib.data.facts import Fact
from tbcalib.data.funds import funds_before
from tbcalib.errors import LeverError
from tbcalib.models.interventions.slot import OLDEST
from tbcalib.problem import BASELINE
from tbcalib.scenarios.interventions.kinds import kinds
from tbcalib.scenarios.scenario import ESTIMATED

FUNDERS = {
    "usaid": "USAID",
    "global_fund": "The Global Fund",
    "domestic": "The country itself",
    "other": "Other donors",
}
USUAL, FOR_EVER = 100, 121
"""A lever's percent when it is left alone, and the months of a disruption that never ends."""
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Control:
    """A slider from the first of `span` to the second, in steps of the third; or without one, a line of text."""

    key: str
    label: str
    default: Any
    span: tuple[int, int, int] | None = None
    hint: str = ""


@dataclass(frozen=True)
class Group:
    title: str
    text: str
    controls: list[Control]


def label_of(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def _hint(table: Intervention, today: Fact | None) -> str:
    ages = table.given("ages")
    whom = "" if not ages else f", from age {ages[0]}" if ages[1] >= OLDEST else f", at ages {ages[0]} to {ages[1]}"
    now = f" Today: {today.value:.0%}. Less is a cut." if today else ""
    return f"This share of {kinds()[table.kind].covers}{whom}.{now}"


class Controls:
    def __init__(self, fit: Fit) -> None:
        self._problem = fit.problem
        self._horizon = fit.horizon
        self._usual = fit.interventions
        self._levers = [lever.name for lever in fit.problem.system.levers]
        funds = funds_before(fit.problem.context)
        self._funders = funds.shares if funds and "case_finding" in self._levers else {}
        self._first_open_year = min(fit.problem.first_open_year, fit.horizon)
        self._year = min(max(datetime.date.today().year + 1, self._first_open_year), fit.horizon)
        self.name = Control("name", "Name", "my scenario")
        groups = (self._interventions(), self._disruption(), self._funding())
        self.groups = [group for group in groups if len(group.controls) > 1]
        controls = [self.name, *(control for group in self.groups for control in group.controls)]
        self.by_key = {control.key: control for control in controls}

    def _date(self, key: str, label: str) -> Control:
        return Control(key, label, f"{self._year}-01-01")

    def _of_intervention(self, scenario: Scenario) -> Iterator[Control]:
        name = scenario.name
        title = label_of(name)
        table = scenario.interventions[0]
        today = self._problem.context.get(name)
        usual = round(100 * today.value) if today else 0
        yield Control(f"coverage {name}", f"{title} (%)", usual, (0, 100, 5), _hint(table, today))
        if table.routine:
            hint = f"Of each cohort, at {table.given('routine_age')}."
            yield Control(f"routine {name}", f"{title}, routine (%)", 0, (0, 100, 5), hint)
        yield self._date(f"start {name}", f"{title} starts")

    def _interventions(self) -> Group:
        controls = [control for scenario in self._usual for control in self._of_intervention(scenario)]
        scale_up = Control("scale_up", "Years to reach each coverage", 3, (1, 10, 1))
        return Group("Interventions", "", [*controls, scale_up])

    def _disruption(self) -> Group:
        levers = [
            Control(f"lever {lever.name}", f"{label_of(lever.name)} (%)", USUAL, (0, 200, 5), f"{lever.description}.")
            for lever in self._problem.system.levers
        ]
        timing = [
            self._date("start", "Disruption starts"),
            Control("hold", "Months in full force", 6, (1, FOR_EVER, 1), f"{FOR_EVER} means for ever."),
            Control("restore", "Months to recover", 6, (0, 60, 1)),
        ]
        return Group("Disruption", "Each as a percent of its usual level.", [*timing, *levers] if levers else [])

    def _funding(self) -> Group:
        funders = [
            Control(
                f"funder {name}",
                f"{FUNDERS[name]} (%)",
                USUAL,
                (0, 200, 5),
                f"It gives {self._funders[name]:.0%} of the money.",
            )
            for name in self._funders
        ]
        text = "Each as a percent of what it gives today. Case finding is assumed to follow the money."
        return Group("Funding", text, [self._date("funding_start", "Funding changes"), *funders])

    def _fault_in_name(self, name: str) -> str:
        if name.lower() in (BASELINE, *ESTIMATED):
            return f'"{name.lower()}" is the name of a run\'s own projection. Choose another.'
        try:
            Scenario(name=name)
        except InputError:
            return "Give a name of 1 to 80 letters."
        return ""

    def _fault_in_date(self, key: str, text: str) -> str:
        try:
            year = math.floor(to_time(text))
        except InputError as error:
            return f"{label_of(str(error))}."
        of_intervention = key.startswith("start ")
        first = max(2000, self._problem.system.start, self._first_open_year if of_intervention else 0)
        return "" if first <= year <= self._horizon else f"Give a date from {first:.0f} to {self._horizon}."

    def _fault_in(self, key: str, value: Any) -> str:
        if span := self.by_key[key].span:
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            return "" if is_number and span[0] <= value <= span[1] else f"Give a number from {span[0]} to {span[1]}."
        text = str(value or "").strip()
        return self._fault_in_name(text) if key == self.name.key else self._fault_in_date(key, text)

    def faults(self, values: Values) -> dict[str, str]:
        """A message for each control whose value cannot be used."""
        return {key: fault for key in self.by_key if (fault := self._fault_in(key, values.get(key)))}

    def culprit(self, values: Values, error: InputError) -> str:
        """The control to which an error from the model belongs; empty if that is not known."""
        if isinstance(error, LeverError):
            suspects = [name for name in self._levers if name == error.lever and values[f"lever {name}"] != USUAL]
        else:
            suspects = [name for name in self._levers if not values[f"lever {name}"]]
        return f"lever {suspects[0]}" if suspects else ""

    def _tables(self, values: Values) -> Iterator[Intervention]:
        for usual in self._usual:
            keys = {
                key: values[f"{key} {usual.name}"] / 100
                for key in ("coverage", "routine")
                if f"{key} {usual.name}" in self.by_key
            }
            timing = {"start": values[f"start {usual.name}"].strip(), "scale_up": f"{values['scale_up']:g} years"}
            if any(values[f"{key} {usual.name}"] != self.by_key[f"{key} {usual.name}"].default for key in keys):
                table = usual.interventions[0]
                yield Intervention(**table.model_dump(exclude_defaults=True, exclude={"at_least"}) | keys | timing)

    def scenario(self, values: Values) -> Scenario:
        """Of values that have no `faults`. Its window runs to the run's horizon."""
        effects = [
            Effect(
                lever=name, scale=values[f"lever {name}"] / 100, start=values["start"].strip(), **self._lasting(values)
            )
            for name in self._levers
            if values[f"lever {name}"] != USUAL
        ]
        funding = [
            Funding(funder=name, scale=values[f"funder {name}"] / 100, start=values["funding_start"].strip())
            for name in self._funders
            if values[f"funder {name}"] != USUAL
        ]
        found = Scenario(
            name=values["name"].strip(), effects=effects, funding=funding, interventions=list(self._tables(values))
        )
        return found.but(window=(found.first_year if found.has_parts else self._year, self._horizon))

    @staticmethod
    def _lasting(values: Values) -> dict[str, str]:
        return (
            {}
            if values["hold"] == FOR_EVER
            else {key: f"{round(values[key], 3):g} months" for key in ("hold", "restore")}
        )
