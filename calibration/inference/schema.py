"""The groups of ArviZ's schema that follow from a fit's draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tbcalib.arrays import Array
from tbcalib.compat import group, groups, inference_data
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.series import YEAR, series_of, time_coords, years_of
from tbcalib.inference.task import sampled_parameters
from tbcalib.models.parts import RANGES
from tbcalib.problem import Problem

Groups = dict[str, xr.Dataset]
JOINT = "joint_log_likelihood"
BY_SERIES = ("posterior_predictive", "prior_predictive", "observed_data")
NO_YEAR = -1
"""Stands for the year of a figure that was added in PyMC without one."""


def _by_series(problem: Problem, targets: xr.DataArray, suffix: str = "") -> xr.Dataset:
    variables = {}
    for series in series_of(problem):
        unit = problem.system.output(problem.targets[series.places[0]].indicator).unit
        dims = (*targets.dims[:-1], series.dimension)
        variables[series.name + suffix] = dims, series.of(targets.values), {"unit": unit}
    return xr.Dataset(variables, time_coords(problem))


def _labelled(dataset: xr.Dataset, problem: Problem) -> xr.Dataset:
    """A group by year has that dimension, and so cannot have `year` for its targets too."""
    coords: dict[str, Any] = {"indicator": ("target", [target.indicator for target in problem.targets])}
    if YEAR not in dataset.dims:
        coords[YEAR] = "target", [target.year for target in problem.targets]
    return dataset.assign_coords(coords) if "target" in dataset.dims else dataset


def _log_prior(problem: Problem, posterior: xr.Dataset) -> xr.Dataset:
    densities = {}
    for parameter in sampled_parameters(problem):
        draws = posterior[parameter.name]
        prior = problem.priors[parameter.name].distribution(*RANGES[parameter.domain])
        densities[parameter.name] = draws.copy(data=prior.logpdf(draws.values))
    return xr.Dataset(densities)


def _constants(problem: Problem) -> xr.Dataset:
    ends = [
        _by_series(problem, xr.DataArray([getattr(target, end) for target in problem.targets]), f"_{end}")
        for end in ("lower", "upper")
    ]
    fixed = {name: prior.arguments["value"] for name, prior in problem.priors.items() if prior.is_fixed}
    people = YEAR, problem.place.people(np.array(years_of(problem)) + 0.5)
    return ends[0].assign(ends[1]).assign(fixed | {"population": people})


def completed(problem: Problem, given: Groups) -> Groups:
    """From groups in which the targets lie along one dimension. Nothing in them is changed or replaced."""
    posterior = given["posterior"]
    joint = Likelihood(problem.targets, problem.errors).log_density(posterior.fitted.values)
    derived = {
        **{name: _by_series(problem, given[name].targets) for name in BY_SERIES if name in given},
        "log_prior": _log_prior(problem, posterior),
        JOINT: xr.Dataset({"targets": (("chain", "draw"), joint)}, {x: posterior[x] for x in ("chain", "draw")}),
        "constant_data": _constants(problem),
    }
    found = dict(given)
    for name, dataset in derived.items():
        there = given.get(name, xr.Dataset())
        found[name] = there.merge(dataset.drop_vars(there.data_vars, errors="ignore"), join="outer")
    return {name: _labelled(dataset, problem) for name, dataset in found.items()}


def _figures(variable: xr.DataArray) -> xr.DataArray:
    """A variable of the user's, figure by figure along the dimension of the targets."""
    name, lead = str(variable.name), [dim for dim in variable.dims if dim in ("chain", "draw")]
    dims = variable.dims[len(lead) :]
    places = list(np.ndindex(variable.shape[len(lead) :]))
    labels = [{dim: variable[dim].values[k] for dim, k in zip(dims, place, strict=True)} for place in places]
    coords = {
        "target": [" ".join(map(str, [name, *label.values()])) for label in labels],
        "indicator": ("target", [name] * len(labels)),
        YEAR: ("target", [label.get(YEAR, NO_YEAR) for label in labels]),
    }
    return xr.DataArray(variable.values.reshape(*variable.shape[: len(lead)], -1), coords, (*lead, "target"))


def _with_targets(dataset: xr.Dataset, further: Sequence[xr.DataArray]) -> xr.Dataset:
    figures = [x.drop_vars(YEAR) if YEAR in dataset.dims else x for x in map(_figures, further)]
    targets = xr.concat([dataset.targets.drop_vars(["chain", "draw"], errors="ignore"), *figures], "target")
    return dataset.drop_dims("target").assign(targets=targets)


def with_further_targets(given: Groups, log_likelihood: xr.Dataset) -> Groups:
    """A user's observations join `targets`, so that `az.loo` counts them. Each has its figures in the predictive
    groups, and their log densities here. A multivariate one is a single term, with no one figure to go with it."""
    if not log_likelihood.data_vars:
        return given
    found = given | {"log_likelihood": _with_targets(given["log_likelihood"], list(log_likelihood.values()))}
    for name in BY_SERIES:
        lead = given[name].targets.shape[:-1]
        further = []
        for key, terms in log_likelihood.items():
            figures = given[name][key]
            if figures.shape[len(lead) :] != terms.shape[2:]:
                figures = figures.isel(dict.fromkeys(figures.dims[len(lead) + terms.ndim - 2 :], 0), drop=True) * np.nan
            further.append(figures)
        found[name] = _with_targets(given[name], further)
    return found


def with_joint_likelihood(idata: Any) -> Any:
    return inference_data(groups(idata) | {"log_likelihood": group(idata, JOINT)})


def with_left_out(problem: Problem, idata: Any, seed: int) -> Any:
    """Only `targets` is predicted, each figure given all the others."""
    found = groups(idata)
    drawn: Array = found["posterior_predictive"].targets.values.copy()
    likelihood = Likelihood(problem.targets, problem.errors)
    fitted = found["posterior"].fitted.values
    drawn[..., : len(problem.targets)] = likelihood.draw_given_rest(fitted, np.random.default_rng(seed))
    terms = found["log_likelihood"].targets
    observed = xr.DataArray(found["observed_data"].targets.values, terms.target.coords, "target")
    return inference_data(
        {name: found[name] for name in ("posterior", "sample_stats", "log_likelihood")}
        | {
            "posterior_predictive": terms.copy(data=drawn).to_dataset(),
            "observed_data": xr.Dataset({"targets": observed}),
        }
    )
