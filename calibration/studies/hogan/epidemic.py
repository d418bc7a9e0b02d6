"""The study's COVID-19 epidemics: Table S2's first column, and Figures S1 to S3."""

from collections.abc import Mapping
from dataclasses import replace

from tbcalib.catalogue.covid.api import START
from tbcalib.catalogue.covid.epidemic import LEVELS, Pandemic, simulate
from tbcalib.catalogue.covid.responses import RESPONSES
from tbcalib.catalogue.covid.setting import Setting
from tbcalib.catalogue.timeline import Timeline
from tbcalib.data.dates import to_time
from tbcalib.data.studies import published_facts
from tbcalib.report import charts
from tbcalib.studies.comparison import Section, row
from tbcalib.studies.figures import Chart, legend

COUNTS = {"deaths": "deaths", "life_years": "life-years lost"}
R0S, REDUCTIONS = (2.5, 3, 3.5), (0.35, 0.45, 0.55)
COMPARED, TOLERANCE = ("no_action", "mitigation", "suppression_lift"), 0.15
MORE_BEDS = 1.773 + 0.03546
"""squire's beds of both kinds for a lower-middle-income country, such as Nigeria."""
SHOWN_MONTHS = 18


def _chart(title: str, runs: Mapping[str, Pandemic], column: str) -> Chart:
    styles, lines = legend(runs), []
    for name, run in runs.items():
        months = 12 * (run.daily.time - run.start)
        shown = months < SHOWN_MONTHS
        lines.append((months[shown], {"median": run.daily[column][shown]}, styles[name]))
    return f"{title}, by month from the measures' start", charts.lines_chart(lines, bands=False)


class Epidemics:
    def __init__(self, setting: Setting, usual: Setting) -> None:
        self._setting, self._usual = setting, usual
        self._start, self._published = to_time(START), published_facts("hogan")
        self.main = self._under(setting, list(RESPONSES))

    def _under(self, setting: Setting, names: list[str]) -> dict[str, Pandemic]:
        return {name: simulate(setting, name, RESPONSES[name], self._start) for name in names}

    @property
    def timelines(self) -> list[Timeline]:
        """The paper chose its mitigation so that demand is never extreme (Figure S2), so there it is only high."""
        found = {name: run.timeline for name, run in self.main.items()}
        milder = tuple(phase for phase in found["mitigation"].phases if phase.name != "extreme_demand")
        return list((found | {"mitigation": found["mitigation"].model_copy(update={"phases": milder})}).values())

    @property
    def close(self) -> int:
        """How many of the epidemics that run their course are near the paper's."""
        published = self._published["deaths"]
        return sum(abs(self.main[name].total() / published[name][0] - 1) <= TOLERANCE for name in COMPARED)

    def sections(self) -> list[Section]:
        by_r0 = {r0: self._under(self._setting.but(reproduction_number=r0), list(RESPONSES)) for r0 in R0S}
        return [self._table(by_r0), self._phases(by_r0), self._mitigation(by_r0), self._explanation()]

    def _table(self, by_r0: Mapping[float, Mapping[str, Pandemic]]) -> Section:
        rows = []
        for count, what in COUNTS.items():
            for name, run in self.main.items():
                label, published = f"COVID-19, {run.response.title.lower()}: {what} a million", self._published[count]
                note = "" if published[name][0] else "Ours are those infected as the epidemic dies down."
                rows.append(
                    row(f"{label} in 2020-2024", published[name][:1], [run.total(count, 2025)], note, in_view=True)
                )
                rows.append(row(f"{label} in 2020", [], [run.total(count, 2021)]))
        rows += [
            row(f"COVID-19 at R0 = {r0}, {run.response.title.lower()}: deaths a million", [], [run.total()])
            for r0, runs in by_r0.items()
            for run in runs.values()
        ]
        text = f"The model is run at single values, so it has no intervals. {self._setting.source}"
        figures = [_chart(f"Deaths a million at R0 = {r0}", runs, "deaths") for r0, runs in by_r0.items()]
        return Section("COVID-19", text, rows, figures, legend(RESPONSES))

    def _phases(self, by_r0: Mapping[float, Mapping[str, Pandemic]]) -> Section:
        rows = [
            row(f"Days of {phase.replace('_', ' ')} at R0 = {r0}, {run.response.title.lower()}", [], [days])
            for r0, runs in by_r0.items()
            for run in runs.values()
            for phase, days in run.days.items()
            if days or phase in LEVELS
        ]
        figures = [
            (
                f"Days of {phase.replace('_', ' ')}, by R0",
                charts.bars_chart(
                    list(map(str, R0S)),
                    [({"median": [by_r0[r0][x].days[phase] for r0 in R0S]}, s) for x, s in legend(RESPONSES).items()],
                ),
            )
            for phase in LEVELS
        ]
        text = (
            "We assume that demand is high when those who need a general bed pass half of the beds, and extreme when "
            "they pass all of them. The paper gives its days only in a figure, not at hand. Its mitigation at R0 = 3 "
            f"has no extreme demand; ours peaks at {self.main['mitigation'].daily.demand.max():.0%} of the beds. "
            "For the other diseases we follow the paper, and take those days as high demand."
        )
        return Section("Days in each phase", text, rows, figures, legend(RESPONSES))

    def _mitigation(self, by_r0: Mapping[float, Mapping[str, Pandemic]]) -> Section:
        usual, levels = RESPONSES["mitigation"], ("lower", "usual", "higher")
        runs = [simulate(self._setting, "mitigation", replace(usual, reduction=x), self._start) for x in REDUCTIONS]
        rows = [
            row(f"Mitigation by {run.response.reduction:.0%}: {what}", [], [value])
            for run in runs
            for what, value in (("deaths a million", run.total()), ("most patients to a bed", run.daily.demand.max()))
        ]
        varied = {
            "R0 of 2.5, 3 and 3.5": [by_r0[r0]["mitigation"] for r0 in R0S],
            "35, 45 and 55% fewer contacts": runs,
        }
        figures = [
            _chart(f"Patients to a general bed with {what}", dict(zip(levels, change, strict=True)), "demand")
            for what, change in varied.items()
        ]
        text = "Measures last six months. Too strong a mitigation leaves people susceptible to a second wave."
        return Section("Mitigation", text, rows, figures, legend(levels))

    def _explanation(self) -> Section:
        variants = {"squire's usual outcomes": self._usual, "more beds": self._setting.but(general_beds=MORE_BEDS)}
        rows = [
            row(
                f"With {label}, {run.response.title.lower()}: deaths a million",
                self._published["deaths"][name][:1],
                [run.total()],
                f"{run.total('life_years'):,.0f} life-years are lost. Demand peaks at {run.daily.demand.max():.0%}.",
                in_view=True,
            )
            for label, setting in variants.items()
            for name, run in self._under(setting, list(COMPARED[:2])).items()
        ]
        text = (
            "That the paper took its authors' outcomes for poorer countries is inferred from its deaths. With squire's "
            "usual ones a bed saves most patients, so mitigation saves far more. More beds are a lower-middle-income "
            "country's, where the supplement says that it has a low-income one's."
        )
        return Section("Other readings of hospital care", text, rows)
