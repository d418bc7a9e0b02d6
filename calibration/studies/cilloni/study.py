"""The whole comparison, section by section."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from tbcalib.arrays import Array
from tbcalib.data.dates import describe, to_time, to_years
from tbcalib.data.studies import Published, published_results
from tbcalib.evidence.gather import who_files
from tbcalib.fitted import Fit
from tbcalib.options.sampling import Settings
from tbcalib.problem import Problem
from tbcalib.questions.asking import LIGHT_DRAWS
from tbcalib.questions.sweep import per_month, sweep_rows
from tbcalib.studies.cilloni import countries, explain, figures
from tbcalib.studies.cilloni.countries import COUNTRIES, COUNTS, LOCKDOWNS, WINDOW, Sweep
from tbcalib.studies.cilloni.world import World, read_world
from tbcalib.studies.comparison import Reproduction, Section, compared, fitted_rows, inside, interval_of, row
from tbcalib.studies.figures import excess_charts, legend

TITLE = "Cilloni et al. (2020): lockdowns and TB"
SENSITIVITY = ("moderate", "severe", "moderate_25", "severe_25", "moderate_25_slow", "severe_25_slow")
CATCH_UP_TARGET = 17
"""Notifications per 100,000 a month, for two months from the lifting of the lockdown, as published."""


class Study:
    """Without WHO's files the world is left out. Bad files are refused here, before anything is fitted."""

    scenarios = LOCKDOWNS

    def __init__(self, sources: Sequence[str | Path], settings: Settings) -> None:
        who, _ = who_files(sources)
        self.problems: dict[str, Problem] = {iso3: countries.problem_of(iso3) for iso3 in COUNTRIES}
        self._world = read_world(who, min(LIGHT_DRAWS, settings.projection_draws), settings.seed) if who else None
        self._published = published_results("cilloni")

    def _figures(self, source: str) -> list[Published]:
        return [figure for figure in self._published if source in figure.source]

    def compare(self, fits: Mapping[str, Fit]) -> Reproduction:
        ours = {key: draws for fit in fits.values() for key, draws in countries.totals(fit).items()}
        sweeps = {iso3: countries.swept(fit) for iso3, fit in fits.items()}
        table, india = self._table_2(fits, ours), fits["IND"]
        counts = [entry for entry in table.rows if not entry["quantity"].endswith("(%)")]
        sections = [
            table,
            self._preprints(ours),
            self._the_world(sweeps),
            self._durations(sweeps),
            self._persistence(india),
            _transmission(india),
            _catch_up(india),
            self._medians(fits),
            Section(
                "The calibration", "The targets of Table S1.", [x for fit in fits.values() for x in fitted_rows(fit)]
            ),
        ]
        tables = {"sweep": _sweep_table(sweeps)} | ({"world": self._world.countries} if self._world else {})
        headline = f"{sum(map(inside, counts))} of the {len(counts)} counts in Table 2 lie inside our 95% intervals."
        return Reproduction(TITLE, headline, sections, fits, tables)

    def _difference(self, figure: Published, ours: Mapping[str, Array]) -> str:
        percent = figure.key.endswith("percent")
        return "" if percent else explain.difference(figure, ours, {other.key: other for other in self._published})

    def _table_2(self, fits: Mapping[str, Fit], ours: Mapping[str, Array]) -> Section:
        rows = []
        for figure in self._figures("Table 2"):
            iso3, scenario, *_, count = figure.key.split()
            notes = [self._difference(figure, ours)]
            if count in COUNTS:
                notes.append(explain.main_driver(fits[iso3], scenario, count))
                if not inside(compared(figure, ours[figure.key])):
                    notes.append(explain.main_lever(fits[iso3], scenario, count))
            rows.append(compared(figure, ours[figure.key], " ".join(notes), in_view=True))
        text = (
            "The excess in 2020-2024, with the 50% fall in transmission that the published abstract states. The "
            "other sizes of the lockdown are assumed. Our equations of treatment were changed after Ukraine's counts "
            "missed, so this table is no test. India's intervals are far "
            "wider than the paper's: five targets cannot fix the parameters as tightly as its Table S4 reports."
        )
        return Section("Published Table 2", text, rows)

    def _preprints(self, ours: Mapping[str, Array]) -> Section:
        text = "The supplement has transmission fall by 10%. That the preprints' figures do too is our inference."
        rows = [compared(x, ours[x.key], self._difference(x, ours)) for x in self._figures("preprint")]
        return Section("The preprints", text, rows)

    def _the_world(self, sweeps: Mapping[str, Sweep]) -> Section:
        published, title = self._figures("Table S"), "The world (Tables S2 and S3)"
        if self._world is None:
            why = "Not computed: give WHO's burden estimates with --data, or get them with `tbcalib data fetch`."
            return Section(title, why, [compared(figure, None, why) for figure in published])
        ours = _world_draws(self._world, sweeps)
        rows = [compared(figure, ours[figure.key], self._difference(figure, ours)) for figure in published]
        text = (
            f"The excess in 2020-2025, with 10% less transmission. Each country's trend ({self._world.source}) takes "
            "the relative excess of India, Kenya or Ukraine, or their average. The groups are assumed, and listed in "
            "world.csv. The intervals cover the three fits and the trends, not how unlike its model a country is."
        )
        return Section(title, text, rows)

    def _durations(self, sweeps: Mapping[str, Sweep]) -> Section:
        slopes = {
            f"{iso3} {name} {count}": slope
            for iso3, sweep in sweeps.items()
            for count in COUNTS
            for name, slope in per_month(sweep.excess[count]).items()
        }
        at_two = {months: draws for months, draws in sweeps["IND"].excess["cases"].items() if months[1] == 2}
        slopes["IND hold at 2 cases"] = per_month(at_two)["hold"]
        rows = [compared(x, slopes[x.key]) for x in (*self._figures("Figure S6"), *self._figures("Stop TB"))]
        styles = legend(f"{months} months of restoration" for months in countries.RESTORES)
        charts = [
            (f"India: thousands of excess {count}, by months of lockdown", figures.sweep_chart(excess, styles))
            for count, excess in sweeps["IND"].excess.items()
        ]
        text = "With 10% less transmission. sweep.csv has every figure, for all three countries."
        return Section("Months of lockdown and restoration (Figure S6)", text, rows, charts, styles)

    def _persistence(self, india: Fit) -> Section:
        (figure,), asked = self._figures("Figure S5"), [india.ask(name) for name in LOCKDOWNS[:2]]
        raised = asked[0].recovery(threshold=4).set_index("indicator").loc["cases"]
        months = [raised[f"months_raised_{name}"] for name in ("median", "lower", "upper")]
        note = f"{figure.source}. Ours stays close to 4% for years, so a small change in it moves this count far."
        rows = [row(figure.quantity, [figure.value], months, note)]
        for questions in asked:
            peak = questions.peak("undetected").iloc[0]
            label = f"India, {peak.scenario} lockdown: most extra people with undetected TB"
            rows.append(
                row(label, [], peak[["people_median", "people_lower", "people_upper"]], f"In {peak.month_median}.")
            )
        charts = excess_charts([questions.contrast for questions in asked], 2035, bands=True)
        text = (
            "India, with 10% less transmission. Deaths peak early; the undetected pool then feeds incidence for years."
        )
        return Section("How long the harm lasts (Figure S5)", text, rows, charts, legend(LOCKDOWNS[:2]))

    def _medians(self, fits: Mapping[str, Fit]) -> Section:
        rows, suffix = [], ", at the paper's parameter medians"
        for fit in fits.values():
            found, values = countries.at_medians(fit.problem)
            pairs = list(zip(fit.problem.targets, values, strict=True))
            missed = sum(not target.lower <= value <= target.upper for target, value in pairs)
            note = f"This run misses {missed} of its {len(pairs)} targets' ranges."
            counts = (x for x in self._published if x.key in found and not x.key.endswith("percent"))
            rows += [
                compared(figure, found[figure.key], note, suffix, in_view="Table 2" in figure.source)
                for figure in counts
            ]
            for target, value in pairs:
                label = f"{fit.problem.place.name}: {target.indicator} in {target.year}{suffix}"
                rows.append(row(label, (target.value, target.lower, target.upper), [value], in_view=True))
        text = (
            "One run of our equations at the central values of Tables S4-S6, with no fitting. The paper prints neither "
            "its equations nor its programmes' histories, and its values belong to those. Where this run misses the "
            "targets, its excess describes another epidemic."
        )
        return Section("At the paper's parameter medians", text, rows)


def _world_draws(world: World, sweeps: Mapping[str, Sweep]) -> dict[str, Array]:
    found = {f"world baseline {count}": world.baseline(count) for count in COUNTS}
    for count in COUNTS:
        excess = {
            months: world.excess(count, {iso3: sweep.relative[count][months] for iso3, sweep in sweeps.items()})
            for months in sweeps["IND"].relative[count]
        }
        for name, draws in ({"moderate": excess[2, 2], "severe": excess[3, 10]} | per_month(excess)).items():
            found[f"world {name} {count}"] = draws
            found[f"world {name} {count} percent"] = 100 * draws / world.baseline(count)
    return found


def _sweep_table(sweeps: Mapping[str, Sweep]) -> pd.DataFrame:
    parts = ((iso3, count, excess) for iso3, sweep in sweeps.items() for count, excess in sweep.excess.items())
    return pd.DataFrame(
        [{"iso3": iso3, "indicator": count} | entry for iso3, count, excess in parts for entry in sweep_rows(excess)]
    )


def _transmission(india: Fit) -> Section:
    contrasts = [india.ask(name).contrast for name in SENSITIVITY]
    rows = [
        row(f"India, {contrast.name}: excess {count}", [], interval_of(contrast.excess(count, *WINDOW)))
        for contrast in contrasts[2:]
        for count in COUNTS
    ]
    text = (
        "India's medians with 10% and 25% less transmission, and with contacts that take four months to return (slow)."
    )
    charts = excess_charts(contrasts, 2023, bands=False)
    return Section("Less transmission (Figure S7)", text, rows, charts, legend(SENSITIVITY))


def _catch_up(india: Fit) -> Section:
    rows = []
    for name in LOCKDOWNS[2:]:
        questions = india.ask(name)
        lifted = to_time(questions.scenario.start) + to_years(questions.scenario.hold)
        answer = questions.reach(12 * CATCH_UP_TARGET, start=describe(lifted), duration="2 months")
        first = answer.iloc[0]
        note = f"The target can be reached in {first.probability:.0%} of draws."
        factor = first[["factor_median", "factor_lower", "factor_upper"]]
        rows.append(row(f"India, {name}: factor on case finding that reaches the target", [], factor, note))
        for x in answer[answer.indicator.isin(COUNTS)].itertuples():
            averted = f"It averts {x.percent_averted_median:.0f}% of the excess."
            rows.append(row(f"India, {name}: excess {x.indicator} left", [], (x.median, x.lower, x.upper), averted))
    text = (
        f"Two months of case finding from the lifting of the lockdown, sized for each draw to reach {CATCH_UP_TARGET} "
        "notifications per 100,000 a month. The paper's Table 3 is not at hand, so there is nothing to compare with."
    )
    return Section("A catch-up campaign", text, rows)
