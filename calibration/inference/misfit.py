"""How the fitted values stand to the targets. This is apart from convergence: a converged fit can miss."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tbcalib.data.targets import COLUMNS, Target
from tbcalib.solvers.task import Array

QUANTILES = (0.5, 0.025, 0.975)
"""The median, and the ends of the equal-tailed 95% interval."""


def targets_table(targets: Sequence[Target]) -> pd.DataFrame:
    return pd.DataFrame([[getattr(target, column) for column in COLUMNS] for target in targets], columns=COLUMNS)


def fit_table(targets: Sequence[Target], fitted: Array) -> pd.DataFrame:
    median, lower, upper = np.nanquantile(fitted, QUANTILES, axis=0)
    return targets_table(targets).assign(fitted_median=median, fitted_lower=lower, fitted_upper=upper)


def misfit(table: pd.DataFrame) -> list[dict[str, Any]]:
    """For each indicator: how many fitted medians lie inside their target's range, and the worst that does not.

    `worst_percent` is its distance from the nearer end of the range, negative below it.
    """
    found = []
    for indicator, rows in table.groupby("indicator", sort=False):
        beyond = rows.fitted_median / rows.fitted_median.clip(rows.lower, rows.upper) - 1
        entry = {"indicator": indicator, "targets": len(rows), "inside": int((beyond == 0).sum())}
        if beyond.any():
            worst = beyond.fillna(0).abs().idxmax()
            entry |= {"worst_year": int(rows.year[worst]), "worst_percent": float(100 * beyond[worst])}
        found.append(entry)
    return found


def describe_misfit(entries: Sequence[dict[str, Any]]) -> list[str]:
    return [
        f"{entry['indicator']} is outside its range in {entry['targets'] - entry['inside']} of {entry['targets']} "
        f"years, at worst {abs(entry['worst_percent']):,.1f}% {'above' if entry['worst_percent'] > 0 else 'below'} it "
        f"in {entry['worst_year']}"
        for entry in entries
        if "worst_year" in entry
    ]
