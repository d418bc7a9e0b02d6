"""The verbs that take one of our PyMC models, with whatever a user has added to it, and give a `Fit`."""

from dataclasses import fields, replace
from typing import Any

from tbcalib import api
from tbcalib.errors import InputError
from tbcalib.fitted import Fit
from tbcalib.inference.bridge.extension import Extension
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress, as_progress
from tbcalib.report.summary import verdict_lines
from tbcalib.resources import choose_cores
from tbcalib.runs.sampling import adopted


def sample(model: Any, *, cores: int | None = None, progress: bool | Progress = True, **settings: Any) -> Fit:
    """Sample a model as `fit` does: in straightened coordinates, round after round, with all of a fit's checks.

    Parameters
    ----------
    model
        From `tbcalib.model` or `Fit.model`. It may have further observations, variables and potentials.
    cores, progress
        As in `fit`.
    settings
        Any of `fit`'s that say how to sample, such as `sampler`, `solver`, `target_accept`, `seed` or `chains`.
        Default: those that the model was made with.

    Returns
    -------
    Fit
        Its `idata` has your variables too, and its `warnings` list them.

    Examples
    --------
    >>> with tbcalib.model("India") as model:
    ...     prevalence = model["fitted_prevalence"][model.coords["year"].index(2020)]
    ...     pm.LogNormal("survey", pm.math.log(prevalence), 0.1, observed=300)
    >>> fit = tbcalib.sample(model)
    """
    known = [item.name for item in fields(Settings)]
    if unknown := [name for name in settings if name not in known]:
        raise InputError(
            f'`sample` has no option "{unknown[0]}". It takes {", ".join(known)}; `tbcalib.model` takes what to fit.'
        )
    extension = Extension(model)
    origin = extension.origin
    chosen = api.settings_of(replace(origin.settings, **Settings.completed(settings)))
    return api.sample(origin.problem, chosen, choose_cores(cores), as_progress(progress), extension=extension)


def from_draws(draws: Any, model: Any, *, cores: int | None = None, progress: bool | Progress = True) -> Fit:
    """A run from draws that you made yourself. They get a fit's checks.

    Parameters
    ----------
    draws
        What `pm.sample` returned. The result of `az.extract`, a dict of arrays or a data frame will do too, but has no
        record of divergences, and so cannot pass the checks. Only the free variables are needed.
    model
        The one that was sampled.
    cores, progress
        As in `fit`.

    Returns
    -------
    Fit
        It projects, answers, reports and saves as any other.

    Examples
    --------
    >>> model = tbcalib.model("India")
    >>> tbcalib.from_draws(pm.sample(model=model), model).project("severe").impact
    """
    reporter = as_progress(progress)
    run = adopted(model, draws, choose_cores(cores), reporter)
    for line in verdict_lines(run.record.diagnostics):
        reporter.say(line)
    return Fit(run)
