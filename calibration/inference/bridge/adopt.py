"""Take draws that a user made, and put them to a fit's own checks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tbcalib.arrays import Array, thinned
from tbcalib.errors import InputError
from tbcalib.inference.bridge.extension import UNCOMPILED, Extension
from tbcalib.inference.bridge.model import FITTED, PARAMETERS
from tbcalib.inference.bridge.own_groups import given_in, log_terms, values_in, with_own
from tbcalib.inference.check import DRAWS, RATIO_TOLERANCE, SolverCheck, compare
from tbcalib.inference.density import Density
from tbcalib.inference.given_draws import GivenDraws
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.results import SAMPLE, assemble, draws_of, with_verdict
from tbcalib.inference.schema import Groups
from tbcalib.inference.shear.transform import Shear
from tbcalib.inference.soundness import Soundness
from tbcalib.inference.standard import scores, standard_map
from tbcalib.inference.task import outputs_task, sampled_parameters, task_of
from tbcalib.inference.uncompiled_check import compare_uncompiled
from tbcalib.inference.verdict import Diagnostics, Mixing, measure_mixing
from tbcalib.models.parts import RANGES
from tbcalib.problem import Problem
from tbcalib.solvers.cvodes import CvodesSolver

SAME = 1e-3
"""Draws are of this model if it gives their `fitted` values again, to within this share."""
HAMILTONIAN = {"energy", "step_size", "tree_depth", "depth", "n_steps"}
"""Statistics of the samplers that can diverge. Others, such as Metropolis, have no `diverging`."""


def _mixing(posterior: xr.Dataset, parameters: Sequence[str], diverging: Any) -> Mixing:
    """Of the user's variables too, but for any that never changes."""
    columns, names = [], []
    for name in (name for name in posterior.data_vars if name != FITTED):
        values = posterior[name].values.reshape(*diverging.shape, -1).astype(float)
        columns.append(values if name in parameters else values[..., np.ptp(values, axis=(0, 1)) > 0])
        names += [str(name)] * columns[-1].shape[-1]
    return measure_mixing(np.concatenate(columns, axis=-1), names, diverging)


def _in_models_order(extension: Extension, posterior: xr.Dataset) -> xr.Dataset:
    """Sorting or pivoting may have moved the labels of the user's variables, or their dimensions."""
    model = extension.model
    for name in (name for name in extension.own if name in posterior):
        dims = [dim for dim in model.named_vars_to_dims.get(name, ()) if dim in posterior[name].dims]
        for dim in (dim for dim in dims if dim in posterior.indexes and model.coords.get(dim) is not None):
            labels = pd.Index(model.coords[dim])
            if not labels.equals(given := posterior.indexes[dim]):
                if not given.is_unique or set(given) != set(labels):
                    raise InputError(f"The draws of {name} have other labels of `{dim}` than the model. Give its own.")
                posterior = posterior.sel({dim: labels.to_numpy()})
        if len(dims) == posterior[name].ndim - len(SAMPLE):
            posterior[name] = posterior[name].transpose(*SAMPLE, *dims)
    return posterior


def _check_possible(extension: Extension, groups: Groups) -> None:
    for name in extension.own:
        if not np.isfinite(groups["log_prior"][name].values).all():
            raise InputError(f"Some draws of {name} are missing, or outside its prior. Give them in its own units.")


def _check_complete(extension: Extension, posterior: xr.Dataset) -> None:
    problem, own = extension.origin.problem, extension.own
    parameters = sampled_parameters(problem)
    if missing := [name for name in (*(parameter.name for parameter in parameters), *own) if name not in posterior]:
        more = f" and {len(missing) - 8} more" if len(missing) > 8 else ""
        raise InputError(f"The draws lack {', '.join(missing[:8])}{more}. Give every free variable of the model.")
    shapes = {parameter.name: (len(parameter.elements),) * bool(parameter.elements) for parameter in parameters}
    shapes |= {name: tuple(extension.model[name].shape.eval(mode=UNCOMPILED).tolist()) for name in own}
    for name, shape in shapes.items():
        if posterior[name].shape[2:] != shape:
            raise InputError(f"Each draw of {name} must have the shape {shape}. Give the draws as a dataset or a dict.")
    for parameter in parameters:
        draws, name = posterior[parameter.name], parameter.name
        prior = problem.priors[name]
        if not np.isfinite(prior.distribution(*RANGES[parameter.domain]).logpdf(draws.values)).all():
            raise InputError(
                f"Some draws of {name} are missing, or outside its prior ({prior}). Make the model with `priors=` "
                "that allow them."
            )


def _check_same_model(density: Density, z: Array, theirs: Array | None, cores: int) -> None:
    ours = density.values_at(z, cores)
    if theirs is not None and (theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=SAME, atol=0)):
        raise InputError(
            "This model does not give the draws' `fitted` values, so they are of another model, place or set of "
            "targets, or were solved with other steps. Give the model that was sampled: for a fit, its own `model`. "
            "Draws that `sample` made need no `from_draws`: it returns their fit, with your variables in it."
        )
    if not np.isfinite(ours).all():
        raise InputError(f"The equations cannot be solved for some of the draws: {density.solver.last_failure}.")


def _check_grid(problem: Problem, density: Density, z: Array, cores: int) -> SolverCheck:
    spread = np.linalg.cholesky(np.atleast_2d(np.cov(z.T)) + 1e-10 * np.eye(density.size))
    shear = Shear(z.mean(axis=0), spread, np.zeros(density.size))
    reference = replace(density, solver=CvodesSolver(task_of(problem)))
    return compare(density, reference, shear, z[thinned(len(z), DRAWS)], cores)


def _objections_to_outputs(extension: Extension, posterior: xr.Dataset) -> list[str]:
    """The outputs have a grid of their own, which is judged by what its errors do to the user's terms."""
    origin = extension.origin
    if not (origin.outputs_refinement and extension.reads_outputs(extension.terms)):
        return []
    some = posterior.isel(draw=thinned(posterior.sizes["draw"], -(-DRAWS // posterior.sizes["chain"])))
    heights = []
    for solver in (origin.outputs, CvodesSolver(outputs_task(origin.problem))):
        terms = log_terms(extension, list(given_in(extension, some, values_in(extension, some, solver)).values()))
        heights.append(sum(x.reshape(len(x), -1).sum(axis=1) for x in terms.values()))
    spread = float(np.std(heights[1] - heights[0]))
    if spread <= RATIO_TOLERANCE:
        return []
    return [
        f"the grid is too coarse for what was added: the log importance ratios have a spread of {spread:.3g} (limit "
        f"{RATIO_TOLERANCE:g}; `tbcalib.sample` chooses a finer one)"
    ]


def adopt(extension: Extension, given: GivenDraws, rng: np.random.Generator, cores: int) -> tuple[Any, Diagnostics]:
    """As `calibrate`, for draws of the extension's model."""
    origin = extension.origin
    problem, solver = origin.problem, origin.solver
    posterior = given.posterior.drop_vars([PARAMETERS, *extension.outputs, *problem.fixed], errors="ignore")
    posterior = _in_models_order(extension, posterior)
    _check_complete(extension, posterior)
    free, shape = solver.task.free, tuple(posterior.sizes[name] for name in SAMPLE)
    z = np.stack([scores(problem, name, draws_of(problem, posterior, name)) for name in free], axis=-1)
    density = Density(standard_map(problem, free), Likelihood(problem.targets, problem.errors), solver)
    chosen = thinned(len(z), DRAWS)
    theirs = posterior[FITTED].values.reshape(len(z), -1)[chosen] if FITTED in posterior else None
    _check_same_model(density, z[chosen], theirs, cores)
    statistics = {"diverging": np.zeros(shape, dtype=bool)} | given.statistics
    mixing = _mixing(posterior, [x.name for x in sampled_parameters(problem)], statistics["diverging"])
    check = _check_grid(problem, density, z, cores) if origin.grid else None
    Soundness(problem).check_posterior(z)
    uncompiled = compare_uncompiled(density, z)
    groups = assemble(problem, density, free, z.reshape(*shape, -1), statistics, rng, cores, posterior)
    groups = with_own(extension, groups, rng)
    _check_possible(extension, groups)
    reasons = [*mixing.objections(), *(check.reasons if check else ()), *uncompiled.reasons]
    reasons += _objections_to_outputs(extension, groups["posterior"])
    if not given.statistics or ("diverging" not in given.statistics and HAMILTONIAN & given.statistics.keys()):
        reasons.append("the draws do not say which of them diverged (give `sample_stats` too, with `diverging`)")
    diagnostics = Diagnostics.of(
        reasons,
        mixing,
        check,
        origin.grid,
        uncompiled,
        gradient_evaluations=0,
        solver_failures=0,
        last_solver_failure=None,
        seconds=float(posterior.attrs.get("sampling_time", 0)),
        rounds=1,
        solver=solver.name,
    )
    library = str(posterior.attrs.get("inference_library", "pymc"))
    return with_verdict(groups, library, reasons), diagnostics
