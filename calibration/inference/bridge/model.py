"""The posterior as a `pm.Model`, with a variable for each parameter, each output and each observed indicator."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tbcalib.inference.bridge.observed import add_observed
from tbcalib.inference.bridge.ops import Handle, Solve
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.origin import Origin
from tbcalib.inference.series import YEAR, time_coords
from tbcalib.inference.task import sampled_parameters, task_of
from tbcalib.models.parts import RANGES, Parameter
from tbcalib.priors import Prior

FITTED, PARAMETERS = "fitted", "parameters"


def output_name(output: str) -> str:
    return f"{FITTED}_{output}"


def _variable(parameter: Parameter, prior: Prior, **shape: Any) -> Any:
    name, (first, second) = parameter.name, prior.arguments.values()
    if prior.family == "loguniform":
        return pm.CustomDist(
            name,
            dist=lambda size: pt.exp(pm.Uniform.dist(np.log(first), np.log(second), size=size)),
            transform=pm.distributions.transforms.Interval(first, second),
            **shape,
        )
    if prior.family == "normal" and parameter.domain != "real":
        return pm.TruncatedNormal(name, first, second, lower=0, upper=RANGES[parameter.domain][1], **shape)
    if prior.family == "lognormal":
        first = np.log(first)
    families = {
        "uniform": pm.Uniform,
        "normal": pm.Normal,
        "lognormal": pm.LogNormal,
        "beta": pm.Beta,
        "gamma": pm.Gamma,
    }
    return families[prior.family](name, first, second, **shape)


def solved(holder: object, attribute: str, theta: Any, size: int) -> Any:
    return pt.specify_shape(Solve()(Handle(holder, attribute)(), theta)[0], size)


def natural_model(origin: Origin) -> Any:
    problem = origin.problem
    likelihood = Likelihood(problem.targets, problem.errors)
    free = task_of(problem).free
    with pm.Model(coords={"target": likelihood.labels, "parameter": free, **time_coords(problem)}) as model:
        values: dict[str, Any] = {}
        for parameter in sampled_parameters(problem):
            prior = problem.priors[parameter.name]
            if parameter.elements:
                model.add_coord(parameter.dimension, parameter.labels)
                vector = _variable(parameter, prior, dims=parameter.dimension)
                values |= {name: vector[k] for k, name in enumerate(parameter.elements)}
            else:
                values[parameter.name] = _variable(parameter, prior)
        theta = pm.Deterministic(PARAMETERS, pt.stack([values[name] for name in free]), dims="parameter")
        fitted = pm.Deterministic(FITTED, solved(origin, "solver", theta, len(problem.targets)), dims="target")
        add_observed(problem, likelihood, fitted)
        years = len(model.coords[YEAR])
        outputs = solved(origin, "outputs", theta, len(problem.system.outputs) * years)
        for k, output in enumerate(problem.system.outputs):
            pm.Deterministic(output_name(output.name), outputs[k * years : (k + 1) * years], dims=YEAR)
    return model
