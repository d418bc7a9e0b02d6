"""The variables that a user added to a model, in ArviZ's groups."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import compile as compile_with_draws
from pytensor.graph import graph_replace

from tbcalib.arrays import Array
from tbcalib.inference.bridge.extension import UNCOMPILED, VALUES, Extension, in_batches
from tbcalib.inference.results import SAMPLE, draws_of
from tbcalib.inference.schema import JOINT, Groups, with_further_targets
from tbcalib.inference.task import task_of
from tbcalib.solvers.base import Solver


def values_in(extension: Extension, draws: xr.Dataset, outputs: Solver | None = None) -> Array:
    """The cut model's vector, for each draw of our variables."""
    problem = extension.origin.problem
    coefficients = np.column_stack([draws_of(problem, draws, name) for name in problem.uncertain])
    by_year: Array = np.ones((len(coefficients), extension.sizes[1]))
    if extension.reads_outputs([*extension.terms, *extension.derived]):
        thetas = coefficients[:, [problem.uncertain.index(name) for name in task_of(problem).free]]
        by_year = (outputs or extension.origin.outputs).values_at(thetas)
    return np.hstack([draws.fitted.values.reshape(len(coefficients), -1), by_year, coefficients])


def _inputs(extension: Extension) -> list[Any]:
    model = extension.natural
    return [model.rvs_to_values[model[name]] for name in (VALUES, *extension.own)]


def log_terms(extension: Extension, given: Sequence[Array]) -> dict[str, Array]:
    """Each term's log density, figure by figure. `given` are the cut model's vector and the user's variables."""
    model, names = extension.natural, extension.terms
    if not names:
        return {}
    with np.errstate(all="ignore"):
        found = in_batches(_inputs(extension), model.logp([model[name] for name in names], sum=False))(*given)
    return dict(zip(names, found, strict=True))


def _derived(extension: Extension, given: Sequence[Array]) -> dict[str, Array]:
    model, names = extension.natural, extension.derived
    if not names:
        return {}
    graphs = model.replace_rvs_by_values([model[name] for name in names])
    with np.errstate(all="ignore"):
        return dict(zip(names, in_batches(_inputs(extension), graphs)(*given), strict=True))


def _drawn(
    extension: Extension, shapes: Mapping[str, Sequence[int]], given: Mapping[str, Array], rng: np.random.Generator
) -> dict[str, Array]:
    """Draws of the variables with these shapes, for each draw of others. They are NaN where none can be made: where
    a solve failed, or from a flat prior."""
    if not (names := list(shapes)):
        return {}
    model = extension.natural
    inputs = {model[name]: model[name].type() for name in given}
    graphs = graph_replace([model[name] for name in names], inputs, strict=False)
    seed = int(rng.integers(2**62))
    draw = compile_with_draws(
        list(inputs.values()), graphs, random_seed=seed, mode=UNCOMPILED, on_unused_input="ignore"
    )
    count = len(given[VALUES])
    found = [np.full((count, *shapes[name]), np.nan) for name in names]
    for k, row in enumerate(zip(*given.values(), strict=True)):
        try:
            for rows, x in zip(found, draw(*row), strict=True):
                rows[k] = x
        except (ValueError, NotImplementedError):
            continue
    return dict(zip(names, found, strict=True))


def _labelled(extension: Extension, found: Mapping[str, Array], sample: Sequence[int] = ()) -> xr.Dataset:
    """With the model's own dimensions. With a `sample`, the first axis is that many chains and draws."""
    model, variables = extension.model, {}
    for name, values in found.items():
        shape = values.shape[1:] if sample else values.shape
        named = [*model.named_vars_to_dims.get(name, ()), *[None] * len(shape)]
        dims = [dim or f"{name}_dim_{k}" for k, dim in enumerate(named[: len(shape)])]
        coords = {dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}
        variables[name] = xr.DataArray(values.reshape((*sample, *shape)), coords, (*SAMPLE[: len(sample)], *dims))
    return xr.Dataset(variables)


def _in_units(extension: Extension, values: Array, unbounded: Array) -> xr.Dataset:
    """The user's free variables, from the sampler's coordinates."""
    row = pt.vector("row", shape=(values.shape[1] + unbounded.shape[-1],))
    function = in_batches([row], extension.own_in_units(row[: values.shape[1]], row[values.shape[1] :]))
    found = function(np.hstack([values, unbounded.reshape(len(values), -1)]))
    return _labelled(extension, dict(zip(extension.own, found, strict=True)), unbounded.shape[:2])


def given_in(extension: Extension, draws: xr.Dataset, values: Array) -> dict[str, Array]:
    own = {name: draws[name].values.reshape(-1, *draws[name].shape[2:]) for name in extension.own}
    return {VALUES: values} | own


def with_own(extension: Extension, groups: Groups, rng: np.random.Generator, unbounded: Array | None = None) -> Groups:
    """The user's free variables are in the posterior already, or are `unbounded`, as our sampler has them."""
    if not (extension.terms or extension.derived):
        return groups
    model, posterior, prior = extension.model, groups["posterior"], groups["prior"]
    after, before = posterior.fitted.shape[:2], prior.fitted.shape[:2]
    solved = values_in(extension, posterior)
    if unbounded is not None and extension.own:
        posterior = posterior.assign(_in_units(extension, solved, unbounded))
        groups = groups | {"posterior": posterior}
    given = given_in(extension, posterior, solved)
    terms = log_terms(extension, list(given.values()))
    totals = {name: values.reshape(len(values), -1).sum(axis=1) for name, values in terms.items()}
    values = {VALUES: values_in(extension, prior)}
    data = {name: extension.figures[name] for name in extension.observed}
    shapes = {name: figures.shape for name, figures in data.items()}
    from_prior = _drawn(extension, {name: given[name].shape[1:] for name in extension.own} | shapes, values, rng)
    own_prior = {name: from_prior[name] for name in extension.own}
    added = {
        "posterior": (_derived(extension, list(given.values())), after),
        "prior": (own_prior | _derived(extension, [*values.values(), *own_prior.values()]), before),
        "posterior_predictive": (_drawn(extension, shapes, given, rng), after),
        "prior_predictive": ({name: from_prior[name] for name in extension.observed}, before),
        "observed_data": (data, ()),
        "constant_data": (
            {x.name: x.eval(mode=UNCOMPILED) for x in model.data_vars if x.name not in groups["constant_data"]},
            (),
        ),
        "log_prior": ({name: terms[name] for name in extension.own}, after),
        JOINT: ({name: totals[name] for name in (*extension.observed, *extension.potentials)}, after),
    }
    groups = groups | {name: groups[name].assign(_labelled(extension, *what)) for name, what in added.items()}
    groups["sample_stats"] = groups["sample_stats"].assign(
        lp=groups["sample_stats"].lp + sum(totals.values(), np.zeros(len(given[VALUES]))).reshape(after)
    )
    return with_further_targets(groups, _labelled(extension, {name: terms[name] for name in extension.observed}, after))
