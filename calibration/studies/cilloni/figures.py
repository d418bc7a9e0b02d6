"""Counterparts of the supplement's Figures S5 to S7."""

import numpy as np

from tbcalib.questions.sweep import Months
from tbcalib.report import charts
from tbcalib.scenarios.outcome import Contrast
from tbcalib.scenarios.tables import summary
from tbcalib.solvers.task import Array

Chart = tuple[str, str]


def excess_charts(contrasts: list[Contrast], last_year: int, *, bands: bool) -> list[Chart]:
    """Each indicator's excess by month, in percent."""
    styles, found = charts.scenario_styles([contrast.name for contrast in contrasts]), []
    for name in ("incidence", "mortality", "undetected"):
        lines = []
        for contrast in contrasts:
            shown = contrast.usual.months < last_year + 1
            percent = 100 * (contrast.changed.monthly(name) / contrast.usual.monthly(name) - 1)[:, shown]
            lines.append((contrast.usual.months[shown] + 1 / 24, summary(percent), styles[contrast.name]))
        title = contrasts[0].usual.problem.system.output(name).description
        found.append((f"{title}: percent above the baseline", charts.lines_chart(lines, bands=bands)))
    return found


def sweep_chart(excess: dict[Months, Array], styles: dict[str, tuple[str, str]]) -> str:
    """Thousands, against the months of lockdown. `styles` has an entry for each length of restoration, in order."""
    holds, restores = (sorted(set(months)) for months in zip(*excess, strict=True))
    lines = [
        (np.array(holds), summary(np.column_stack([excess[hold, restore] for hold in holds]) / 1000), style)
        for restore, style in zip(restores, styles.values(), strict=True)
    ]
    return charts.lines_chart(lines, bands=True)
