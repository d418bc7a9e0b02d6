"""Marks et al. (2019): the ACT3 trial of yearly screening in Viet Nam, simulated for the whole country."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from tbcalib.arrays import Array
from tbcalib.data.studies import published_facts
from tbcalib.fitted import Fit
from tbcalib.options.sampling import Settings
from tbcalib.scenarios.interventions.intervention import Intervention
from tbcalib.scenarios.scenario import Scenario
from tbcalib.studies.comparison import Reproduction, Section, interval_of, row
from tbcalib.studies.today import default_problems

TITLE, COUNTRY = "Marks et al. (2019): the ACT3 trial of screening in Viet Nam", "VNM"
START, ROUNDS = 2014, 3
TESTED, OTHERS = 0.45, (0.3, 0.6, 0.8)
"""Assumed: the share of adults who gave usable sputum in a round."""


def _trial(coverage: float) -> Scenario:
    """A round takes a month, so that the next one finds the prevalence of a year later. The trial measured adults,
    and so all of the model's TB stands for theirs."""
    rounds = [
        Intervention(
            kind="screening",
            coverage=coverage,
            start=year,
            hold="1 month",
            every="1 month",
            ages=(0, 120),
            tests=["xpert"],
        )
        for year in range(START, START + ROUNDS)
    ]
    window = START, START + ROUNDS
    return Scenario(name=f"act3_{coverage:g}", window=window, interventions=rounds, counterfactual=True)


def _ratios(fit: Fit, coverage: float) -> tuple[Array, Array]:
    """In the month before each later round: prevalence against the control's, and against that before the first."""
    contrast = fit.ask(_trial(coverage)).contrast
    changed, usual = (outcome.monthly("undetected") for outcome in (contrast.changed, contrast.usual))
    months = [12 * (START + k - round(contrast.usual.months[0])) - 1 for k in range(1, ROUNDS + 1)]
    return changed[:, months] / usual[:, months], changed[:, months] / usual[:, [months[0] - 11]]


class Study:
    def __init__(self, sources: Sequence[str | Path], settings: Settings) -> None:
        self.problems, self.scenarios = default_problems([COUNTRY], sources), [_trial(TESTED)]

    def compare(self, fits: Mapping[str, Fit]) -> Reproduction:
        published, (control, first) = published_facts("interventions")["marks"], _ratios(fits[COUNTRY], TESTED)
        ours, before = interval_of(control[:, -1]), published["prevalence"][0]
        rows = [row("Prevalence in the fourth year, against the control", published["ratio"], ours)]
        rows += [
            row(f"Prevalence in year {k + 2}, against year 1", [later / before], interval_of(first[:, k]))
            for k, later in enumerate(published["prevalence"][1:])
        ]
        others = [
            row(f"The same ratio, if {share:.0%} are tested", [], interval_of(_ratios(fits[COUNTRY], share)[0][:, -1]))
            for share in OTHERS
        ]
        text = (
            f"Three yearly rounds of Xpert MTB/RIF from {START}. It is assumed that each tests {TESTED:.0%} of adults."
        )
        verdict = "inside" if published["ratio"][1] <= ours[0] <= published["ratio"][2] else "outside"
        headline = f"Our prevalence ratio is {ours[0]:.2f}, {verdict} the trial's interval."
        sections = [
            Section("The trial", text, rows),
            Section("Other coverages", "That share is not known well.", others),
        ]
        return Reproduction(TITLE, headline, sections, fits, {})
