"""Each parameter's prior beside its posterior, and ArviZ's plots of the sampler."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tbcalib.arrays import QUANTILES, SUMMARY
from tbcalib.compat import diagnostic_figure, group
from tbcalib.data.dates import EARLIEST, LATEST
from tbcalib.inference.criticism import prior_influence
from tbcalib.inference.results import draws_of
from tbcalib.inference.standard import standard_map
from tbcalib.inference.verdict import measure_mixing
from tbcalib.models.parts import RANGES, Domain
from tbcalib.priors import Prior
from tbcalib.report.charts import embed, prior_and_posterior
from tbcalib.report.summary import rounded
from tbcalib.runs.record import Record

RANKED, PAIRED = 6, 4


def are_years(lowest: float, highest: float) -> bool:
    """Whether a parameter with such values is a date, which three digits would not tell."""
    return bool(lowest > EARLIEST and highest < LATEST)


def _prior_in_full(prior: Prior, domain: Domain) -> str:
    """With all that is needed to write it again."""
    if prior.is_fixed:
        return f"fixed at {prior.arguments['value']:.6g}"
    if "lower" in prior.arguments:
        return f"{prior.family}, {prior.arguments['lower']:.6g} to {prior.arguments['upper']:.6g}"
    digits = 6 if prior.family == "normal" else 4  # Its mean may be a date.
    parts = [prior.family, *(f"{name} {float(f'{x:.{digits}g}'):g}" for name, x in prior.arguments.items())]
    if prior.family == "normal" and domain != "real":
        parts.append("cut to between 0 and 1" if domain == "probability" else "cut to above 0")
    return ", ".join(parts)


def parameter_table(record: Record) -> pd.DataFrame:
    """Every parameter by name, a vector by its elements, with its prior beside its posterior.

    A fixed one has its value for each median and bound, and no R-hat or effective sample size.
    """
    problem = record.problem
    posterior = group(record.samples.held, "posterior")
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    rows = {}
    for name, parameter in problem.parameter_of.items():
        prior = problem.priors[parameter.name]
        if prior.is_fixed:
            before = after = np.full(len(QUANTILES), problem.fixed[name])
            mixing = [np.nan] * 3
        else:
            draws = draws_of(problem, posterior, name)
            before = prior.distribution(*RANGES[parameter.domain]).ppf(QUANTILES)
            after = np.quantile(draws, QUANTILES)
            found = measure_mixing(draws.reshape(*shape, 1), [name], np.zeros(shape))
            mixing = [found.rhat_max, found.ess_bulk_min, found.ess_tail_min]
        rows[name] = {
            "description": prior.description,
            "unit": prior.unit,
            "prior": _prior_in_full(prior, parameter.domain),
            **{f"prior_{part}": value for part, value in zip(SUMMARY, before, strict=True)},
            "source": prior.source,
            "assumed": prior.assumed,
            **dict(zip(SUMMARY, after, strict=True)),
            **dict(zip(("r_hat", "ess_bulk", "ess_tail"), mixing, strict=True)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")


def sampled_rows(record: Record) -> list[dict[str, Any]]:
    """The scalar parameters, those that the data narrowed most first."""
    problem = record.problem
    posterior = group(record.idata, "posterior")
    names = [name for name in problem.uncertain if name in problem.system.scalars]
    grid = special.ndtri((np.arange(3000) + 0.5) / 3000)
    priors = standard_map(problem, names).natural(np.repeat(grid[:, None], len(names), axis=1))
    rows = []
    influence = prior_influence(problem, record.idata)
    for name, prior in zip(names, priors.T, strict=True):
        draws = posterior[name].values.ravel()
        chart = prior_and_posterior(prior, draws)
        is_year = are_years(prior.min(), prior.max())
        rows.append(
            {
                "name": name,
                "prior": problem.priors[name],
                "summary": [f"{x:.1f}" if is_year else rounded(x) for x in np.quantile(draws, QUANTILES)],
                "ends": [f"{chart[end]:.0f}" if is_year else rounded(chart[end], 2) for end in ("low", "high")],
                **influence[name],
                "chart": chart,
            }
        )
    return sorted(rows, key=lambda row: row["width"])


def sampler_plots(record: Record, names: list[str]) -> dict[str, str]:
    """`names` are the parameters in order of interest. The slowest to mix is ranked too."""
    import matplotlib.pyplot as plt

    slowest = [name for name in names if name == record.diagnostics.slowest]
    ranked = list(dict.fromkeys([*slowest, *names]))[:RANKED]
    wanted = {
        "rank": (ranked, (10, 2.7 * -(-len(ranked) // 3))),
        "energy": ([], (6, 3.4)),
        "pair": (names[:PAIRED], (7.5, 7)),
    }
    plots = {}
    with plt.ioff(), plt.rc_context({"font.size": 9}), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for kind, (chosen, size) in wanted.items():
            if len(chosen) < {"rank": 1, "energy": 0, "pair": 2}[kind]:
                continue
            try:
                figure = diagnostic_figure(kind, record.idata, chosen, size)
            except (ValueError, IndexError, ZeroDivisionError, OverflowError):
                if record.diagnostics.converged:
                    raise
                continue  # Chains that never moved cannot be drawn, and the verdict already says so.
            plots[kind] = embed(figure, dpi=100)
            plt.close(figure)
    return plots
