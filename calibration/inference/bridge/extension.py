"""What a user has made of one of our PyMC models: which parameters were fixed, and which variables were added."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.model.transform.conditioning import remove_value_transforms
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.graph import clone_replace, graph_replace, rewrite_graph, vectorize_graph
from pytensor.graph.traversal import ancestors

from tbcalib.arrays import Array
from tbcalib.errors import InputError
from tbcalib.inference.bridge.model import FITTED, PARAMETERS, output_name
from tbcalib.inference.bridge.ops import Handle
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.origin import Origin
from tbcalib.inference.series import series_of, years_of
from tbcalib.inference.task import sampled_parameters
from tbcalib.problem import Problem
from tbcalib.text import listed

VALUES = "values of tbcalib"
RESERVED = {"targets", "indicator"}
UNCOMPILED = pytensor.compile.Mode("py", "fast_run").excluding("fusion", "cxx_only", "BlasOpt", "inplace")
"""For small graphs that take many draws at once. Compiling them would take longer than it saves."""
_IMPOSSIBLE_NOT_ERROR = "local_check_parameter_to_ninf_switch"
"""PyMC's rewrite by which a parameter out of its range gives a log density of minus infinity, in that draw alone."""


def _origin_behind(variables: Sequence[Any]) -> Origin | None:
    operations = (variable.owner.op for variable in ancestors(variables) if variable.owner)
    return next((op.holder for op in operations if isinstance(op, Handle) and isinstance(op.holder, Origin)), None)


def _with_fixed(origin: Origin, model: Any) -> Origin:
    """`pm.do` can set a parameter to a number."""
    priors = dict(origin.problem.priors)
    for parameter in sampled_parameters(origin.problem):
        name = parameter.name
        if name not in model.named_vars:
            raise InputError(f"The model has lost its parameter {name}. Make it again with `tbcalib.model`.")
        if model[name] in model.free_RVs:
            continue
        if parameter.elements or not set(model.basic_RVs).isdisjoint(ancestors([model[name]])):
            raise InputError(
                f"{name} was replaced by something other than one number. Give it another prior with `priors=`, or "
                "weigh it with a `pm.Potential`."
            )
        value = float(model[name].eval(mode=UNCOMPILED))
        fixed: dict[str, Any] = {"family": "fixed", "arguments": {"value": value}, "assumed": False}
        priors[name] = replace(priors[name], **fixed, source="Given by the user", origin=f"pm.do({name})")
    if priors == origin.problem.priors:
        return origin
    return replace(origin, problem=replace(origin.problem, priors=priors))


def _check_targets(problem: Problem, figures: Mapping[str, Array]) -> None:
    """A run lists its targets, and is judged by them."""
    observed = Likelihood(problem.targets, problem.errors).observed
    changed = [
        series.name
        for series in series_of(problem)
        if series.name not in figures or not np.array_equal(figures[series.name], series.of(observed), equal_nan=True)
    ]
    if changed:
        raise InputError(
            f"The model's figures of {listed(changed)} were changed or removed, so a run would misstate its targets. "
            "Make the model with `targets=` or `withhold=` instead."
        )


def _check_solved(origin: Origin, model: Any, names: Sequence[str]) -> None:
    """Our solvers take the place of these variables, so those must be what the solvers give, in draws of the priors."""
    problem = origin.problem
    parameters = sampled_parameters(problem)
    try:
        drawn = pm.draw([model[x] for x in (*names, *(p.name for p in parameters))], 3, random_seed=0, mode=UNCOMPILED)
    except NotImplementedError:  # They rest on a variable with a flat prior, which is none of ours.
        changed = list(names[:1])
    else:
        coefficients = np.column_stack(drawn[len(names) :])
        order = [name for parameter in parameters for name in parameter.elements or [parameter.name]]
        thetas = coefficients[:, [order.index(name) for name in origin.solver.task.free]]
        outputs = np.split(origin.outputs.values_at(thetas), len(problem.system.outputs), axis=1)
        expected = {output_name(x.name): values for x, values in zip(problem.system.outputs, outputs, strict=True)}
        expected[FITTED] = origin.solver.values_at(thetas)
        changed = [
            name
            for name, values in zip(names, drawn, strict=False)
            if not np.allclose(values, expected[name], rtol=1e-4, equal_nan=True)
        ]
    # Given an expression in the variable itself, `pm.do` keeps that variable and puts another after it.
    observed = [series.name for series in series_of(problem)]
    ours = {*observed, FITTED, PARAMETERS, *(parameter.name for parameter in problem.system.parameters)}
    behind = set(ancestors([model[name] for name in observed]))
    if between := [name for name, variable in model.named_vars.items() if variable in behind and name not in ours]:
        raise InputError(
            f"{listed(between)} stands between the parameters and the targets, so `fitted` no longer comes from the "
            "equations alone. Give `priors=`; or make the model with `withhold=`, and observe that output yourself."
        )
    if changed:
        raise InputError(
            f"{listed(changed[:3])} no longer comes from the equations alone, so a run cannot be made of this model. "
            "To allow for a bias in an indicator, make the model with `withhold=`, and observe its output yourself."
        )


def in_batches(inputs: Sequence[Any], outputs: Sequence[Any], *, slope: bool = False) -> Callable[..., list[Array]]:
    """A function that takes a row of each input for each draw. With `slope` it also gives the gradient of its first
    output by its first input."""
    outputs = rewrite_graph(clone_replace(list(outputs)), include=("canonicalize", _IMPOSSIBLE_NOT_ERROR))
    rows = [pt.tensor(dtype=variable.dtype, shape=(None, *variable.type.shape)) for variable in inputs]
    batched = vectorize_graph(outputs, dict(zip(inputs, rows, strict=True)))
    results = [
        pt.broadcast_to(many, (rows[0].shape[0], *one.shape)) if many.ndim == one.ndim else many
        for one, many in zip(outputs, batched, strict=True)
    ]
    if slope:
        results.append(pt.grad(results[0].sum(), rows[0], disconnected_inputs="ignore"))
    function: Callable[..., list[Array]] = pytensor.function(rows, results, mode=UNCOMPILED, on_unused_input="ignore")
    return function


class Extension:
    """`own` names the free variables that the user added, `observed` the observed ones, and so on.

    In the model that is `cut`, one vector stands for all of ours: the targets' values, every output by year, and the
    uncertain coefficients. So the user's variables are computed without solving anything.
    """

    def __init__(self, model: Any, *, untouched: bool = False) -> None:
        """A model that no user has had is `untouched`, and needs no checks."""
        origin = _origin_behind([*model.deterministics, *model.basic_RVs]) if isinstance(model, pm.Model) else None
        if origin is None:
            raise InputError("This is not a model of ours. Give one from `tbcalib.model` or `fit.model`.")
        self.model = model
        self.origin = _with_fixed(origin, model)
        problem = origin.problem
        self.outputs = [output_name(output.name) for output in problem.system.outputs]
        solved = [name for name in (FITTED, *self.outputs) if name in model.named_vars]
        ours = {parameter.name for parameter in sampled_parameters(problem)}
        ours |= {PARAMETERS, *solved, *(series.name for series in series_of(problem))}

        def users(variables: Sequence[Any]) -> list[str]:
            return [variable.name for variable in variables if variable.name not in ours]

        self.own = users(model.free_RVs)
        self.observed = users(model.observed_RVs)
        self.potentials = users(model.potentials)
        self.derived = users(model.deterministics)
        if not untouched:
            _check_targets(problem, self.figures)
            _check_solved(self.origin, model, solved)
        if taken := RESERVED & {*self.terms, *self.derived}:
            raise InputError(f"{listed(sorted(taken))} is a name in a run's own groups. Give your variable another.")

    @property
    def terms(self) -> list[str]:
        """All that adds to the log density."""
        return [*self.own, *self.observed, *self.potentials]

    def reads(self, names: Sequence[str]) -> set[str]:
        """The names of our variables on which these depend directly."""
        ours = [x for name, x in self.model.named_vars.items() if name not in (*self.terms, *self.derived)]
        behind = set(ancestors([self.model[name] for name in names], blockers=ours))
        return {variable.name for variable in ours if variable in behind}

    def reads_outputs(self, names: Sequence[str]) -> bool:
        return not self.reads(names).isdisjoint(self.outputs)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """Of the three parts of the cut model's vector."""
        problem = self.origin.problem
        return len(problem.targets), len(self.outputs) * len(years_of(problem)), len(problem.uncertain)

    @cached_property
    def cut(self) -> Any:
        problem, starts = self.origin.problem, self.model.rvs_to_initial_values
        self.model.rvs_to_initial_values = dict.fromkeys(starts)  # PyMC cannot copy a model that has any.
        try:
            model = freeze_dims_and_data(self.model)
        finally:
            self.model.rvs_to_initial_values = starts
        targets, outputs, _ = self.sizes
        with model:
            values = pm.Flat(VALUES, shape=sum(self.sizes))
        years = len(years_of(problem))
        given = {name: values[targets + k * years : targets + (k + 1) * years] for k, name in enumerate(self.outputs)}
        given[FITTED] = values[:targets]
        for parameter in sampled_parameters(problem):
            first = targets + outputs + problem.uncertain.index(next(iter(parameter.elements), parameter.name))
            given[parameter.name] = (
                values[first : first + len(parameter.elements)] if parameter.elements else values[first]
            )
        return pm.do(model, {name: x for name, x in given.items() if name in model.named_vars})

    @cached_property
    def natural(self) -> Any:
        """The cut model, with the user's variables in their own units."""
        return remove_value_transforms(self.cut)

    @cached_property
    def start(self) -> dict[str, Array]:
        """Of the user's variables, each under the name of its value as the sampler sees it."""
        point = self.model.initial_point(0) if self.own else {}
        return {name: point[name] for name in (self.model.rvs_to_values[self.model[x]].name for x in self.own)}

    def _spliced(self, graphs: Sequence[Any], values: Any, own: Any) -> list[Any]:
        cut = self.cut
        replacements = {cut.rvs_to_values[cut[VALUES]]: values}
        first = 0
        for name, start in zip(self.own, self.start.values(), strict=True):
            value = cut.rvs_to_values[cut[name]]
            replacements[value] = value.type.filter_variable(own[first : first + start.size].reshape(start.shape))
            first += start.size
        return list(graph_replace(graphs, replacements, strict=False))

    def log_density(self, names: Sequence[str], values: Any, own: Any) -> Any:
        """Of some variables, given the cut model's vector and the user's variables as one vector with no bounds."""
        return self._spliced([self.cut.logp([self.cut[name] for name in names])], values, own)[0]

    def own_in_units(self, values: Any, own: Any) -> list[Any]:
        return self._spliced(self.cut.replace_rvs_by_values([self.cut[name] for name in self.own]), values, own)

    @cached_property
    def figures(self) -> dict[str, Array]:
        """Of every observed variable, ours too."""
        model = self.model
        return {x.name: model.rvs_to_values[x].eval(mode=UNCOMPILED) for x in model.observed_RVs}

    def description(self) -> list[str]:
        """Each term in a few words."""

        def words(name: str) -> str:
            read = ", ".join(sorted(self.reads([name])))
            if name in self.potentials:
                return f"the potential {name}{f' on {read}' if read else ''}"
            variable = self.model[name]
            # PyMC would list every parameter behind a solve.
            text = re.sub(r"f\([^()]*\)", "f(...)", pm.printing.str_for_dist(variable)) + (
                f" on {read}" if read else ""
            )
            if name in self.own:
                return text
            figures = np.ravel(self.figures[name])
            shown = ", ".join(f"{x:.6g}" for x in figures) if len(figures) <= 5 else f"{len(figures)} figures"
            return f"{text}, observed as {shown}"

        return [words(name) for name in self.terms]
