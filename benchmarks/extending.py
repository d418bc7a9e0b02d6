"""Time a fit with one observation added in PyMC, beside the fit without it. Run it on a quiet machine.

The observation is a survey with an error of 10%, a fifth above the plain fit's median. Each finished measurement is
kept in --out.
"""

import argparse
import time
from functools import partial
from pathlib import Path
from typing import Any

import pymc as pm
from keeping import kept, table

import tbcalib

YEAR = 2016


def measure(country: str, **options: Any) -> dict[str, Any]:
    """Both are timed with the plain model compiled. What the extended one compiles anew is counted."""
    tbcalib.fit(country, quick=True, progress=False, **options)
    began = time.perf_counter()
    plain = tbcalib.fit(country, progress=False, **options)
    plain_seconds = time.perf_counter() - began
    usual = plain.estimates.query("indicator == 'undetected' and year == @YEAR")["median"].iloc[0]
    began = time.perf_counter()
    with tbcalib.model(country, progress=False, **options) as model:
        undetected = model["fitted_undetected"][model.coords["year"].index(YEAR)]
        pm.LogNormal("survey", pm.math.log(undetected), 0.1, observed=1.2 * usual)
    extended = tbcalib.sample(model, progress=False)
    return {"plain": plain_seconds, "extended": time.perf_counter() - began, "converged": extended.converged}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", default=None, help="WHO's files (default: the fetched ones)")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmark/extending"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    cases = {
        "India in cilloni": partial(measure, "India", data="bundled", model="cilloni"),
        "India bundled": partial(measure, "India", data="bundled"),
        "Kenya on WHO's files": partial(measure, "Kenya", data=options.data),
    }
    found = {name: kept(options.out / f"{name}.json", work) for name, work in cases.items()}
    table(
        "Seconds | Plain | Extended | Times as long | Converged",
        (
            [name, x["plain"], x["extended"], x["extended"] / x["plain"], str(x["converged"])]
            for name, x in found.items()
        ),
    )
