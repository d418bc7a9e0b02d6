"""Fit a country's earlier years and predict the figures of later ones, beside a log-linear trend."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from tbcalib.data.targets import PARTS, Target
from tbcalib.fitted import Fit
from tbcalib.inference.likelihood import predict
from tbcalib.problem import Problem
from tbcalib.progress import Progress
from tbcalib.scenarios.tables import summary
from tbcalib.settings import Settings
from tbcalib.validation.parts import Rows

INDICATORS = {
    "incidence": "incidence",
    **dict.fromkeys(("mortality", *PARTS["mortality"]), "mortality"),
    "notifications": "notifications",
}
"""What is predicted, and under which heading it is counted."""
TREND_YEARS, LEAST_YEARS = 10, 3


def trend(known: Sequence[Target], year: int) -> dict[str, float]:
    """A least-squares line through the last years' logarithms, with its usual 95% prediction interval."""
    x, y = np.array([(t.year - year, np.log(t.value)) for t in known[-TREND_YEARS:]]).T
    slope, level = np.polyfit(x, y, 1)
    variance = ((y - level - slope * x) ** 2).sum() / (len(x) - 2) * (1 + (1 + x.mean() ** 2 / x.var()) / len(x))
    half = stats.t.ppf(0.975, len(x) - 2) * np.sqrt(variance)
    return dict(
        zip(("trend", "trend_lower", "trend_upper"), np.exp(level + np.array([0, -half, half])).tolist(), strict=True)
    )


@dataclass(frozen=True)
class Hindcast:
    problem: Problem
    settings: Settings
    later: tuple[Target, ...]

    def __call__(self) -> Rows:
        fit, rng = Fit.sample(self.problem, self.settings, 1, Progress()), np.random.default_rng(self.settings.seed)
        draws, rows = fit.project([], horizon=max(2020, *(t.year for t in self.later))).draws.isel(scenario=0), []
        for name in INDICATORS:
            known, later = (
                [t for t in part if t.indicator == name and not t.is_limit]
                for part in (self.problem.targets, self.later)
            )
            if len(known) < LEAST_YEARS or not later:
                continue
            predicted = predict(known, later, draws[name].sel(year=[t.year for t in (*known, *later)]).values, rng)
            for target, column in zip(later, predicted.T, strict=True):
                labels = {"iso3": self.problem.place.iso3, "converged": fit.converged, "indicator": name}
                figures = {key: float(x) for key, x in summary(column).items()} | trend(known, target.year)
                rows.append(labels | {"year": target.year, "value": target.value} | figures)
        return rows


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """For each indicator and for all: the median absolute error in percent, the share of figures inside the 95%
    interval, and that interval's median width as the ratio of its ends."""
    groups, rows = [*table.groupby(table.indicator.map(INDICATORS), sort=False), ("all", table)], []
    for name, own in groups:
        row = {"indicator": name, "countries": own.iso3.nunique(), "figures": len(own)}
        for prefix, centre in (("", own["median"]), ("trend_", own.trend)):
            lower, upper = own[f"{prefix}lower"], own[f"{prefix}upper"]
            row[f"{prefix}error_percent"] = 100 * (centre / own.value - 1).abs().median()
            row[f"{prefix}covered_95"] = own.value.between(lower * (1 - 1e-9), upper * (1 + 1e-9)).mean()
            row[f"{prefix}width"] = (upper / lower).median()
        rows.append(row)
    return pd.DataFrame(rows)
