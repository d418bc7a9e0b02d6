"""Draws as ArviZ's groups, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tbcalib.arrays import Array, thinned
from tbcalib.compat import group, inference_data
from tbcalib.inference.density import Density
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.schema import JOINT, Groups, completed
from tbcalib.inference.standard import standard_map
from tbcalib.inference.task import sampled_parameters
from tbcalib.problem import Problem

PRIOR_DRAWS = 1000
SAMPLE = ("chain", "draw")


def _dataset(variables: dict[str, Any], coords: dict[str, Any] | None = None) -> xr.Dataset:
    dataset = xr.Dataset(variables, coords)
    return dataset.assign_coords({name: np.arange(dataset.sizes[name]) for name in SAMPLE if name in dataset.sizes})


def _parameters(problem: Problem, sampled: Sequence[str], z: Array, rng: np.random.Generator) -> xr.Dataset:
    """Each parameter under its own name. Coefficients that no target depends on are drawn from their prior."""
    names = problem.uncertain
    full = rng.standard_normal((*z.shape[:2], len(names)))
    full[..., [names.index(name) for name in sampled]] = z[..., : len(sampled)]
    theta = standard_map(problem, names).natural(full)
    variables: dict[str, Any] = {}
    coords = {}
    for parameter in sampled_parameters(problem):
        if parameter.elements:
            columns = [names.index(element) for element in parameter.elements]
            variables[parameter.name] = (*SAMPLE, parameter.dimension), theta[..., columns]
            coords[parameter.dimension] = parameter.labels
        else:
            variables[parameter.name] = SAMPLE, theta[..., names.index(parameter.name)]
    return _dataset(variables, coords)


def assemble(
    problem: Problem,
    density: Density,
    sampled: Sequence[str],
    z: Array,
    statistics: Mapping[str, Any],
    rng: np.random.Generator,
    cores: int,
    given: xr.Dataset | None = None,
) -> Groups:
    """The first coordinates of `z` are the coefficients that were `sampled`. The variables of a posterior that is
    `given` are kept as they are."""
    likelihood = Likelihood(problem.targets, problem.errors)

    def by_target(name: str, values: Array) -> xr.Dataset:
        return _dataset({name: ((*SAMPLE, "target")[-values.ndim :], values)}, {"target": likelihood.labels})

    def fitted(points: Array) -> Array:
        values = density.values_at(points.reshape(-1, density.size), cores)
        return values[:, : len(problem.targets)].reshape(*points.shape[:2], -1)

    prior_z = rng.standard_normal((1, PRIOR_DRAWS, density.size))
    after, before = fitted(z), fitted(prior_z)
    groups = {
        "posterior": _parameters(problem, sampled, z, rng).merge(by_target("fitted", after)),
        "sample_stats": _dataset({name: (SAMPLE, values) for name, values in statistics.items()}),
        "posterior_predictive": by_target("targets", likelihood.draw(after, rng)),
        "log_likelihood": by_target("targets", likelihood.pointwise(after)),
        "prior": _parameters(problem, sampled, prior_z, rng).merge(by_target("fitted", before)),
        "prior_predictive": by_target("targets", likelihood.draw(before, rng)),
        "observed_data": by_target("targets", likelihood.observed),
    }
    if given is not None:
        groups["posterior"] = groups["posterior"].assign(given.drop_vars("fitted", errors="ignore").data_vars)
    groups = completed(problem, groups)
    log_prior = sum(x.values.reshape(*after.shape[:2], -1).sum(axis=-1) for x in groups["log_prior"].values())
    groups["sample_stats"] = groups["sample_stats"].assign(lp=groups[JOINT].targets + log_prior)
    return groups


def with_verdict(groups: Groups, library: str, reasons: Sequence[str]) -> Any:
    """In the installed ArviZ's container."""
    attributes: dict[str, Any] = {"inference_library": library, "converged": int(not reasons)}
    if reasons:
        attributes["warning"] = f"Do not quote this fit, because {'; '.join(reasons)}."
    return inference_data(groups | {"posterior": groups["posterior"].assign_attrs(attributes)})


def draws_of(problem: Problem, posterior: xr.Dataset, name: str) -> Array:
    """One coefficient in every draw of every chain."""
    parameter, total = problem.parameter_of[name], posterior.sizes["chain"] * posterior.sizes["draw"]
    if name in problem.fixed:
        return np.full(total, problem.fixed[name])
    values = posterior[parameter.name].transpose(*SAMPLE, ...).values.reshape(total, -1)
    return np.asarray(values[:, parameter.elements.index(name) if parameter.elements else 0])


def coefficient_draws(problem: Problem, idata: Any, wanted: int) -> Array:
    """All of the system's coefficients, a row for each thinned draw."""
    posterior = group(idata, "posterior")
    draws = np.column_stack([draws_of(problem, posterior, name) for name in problem.system.coefficients])
    return draws[thinned(len(draws), wanted)]
