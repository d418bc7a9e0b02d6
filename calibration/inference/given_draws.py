"""A user's draws, in whichever form they come."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tbcalib.compat import groups
from tbcalib.errors import InputError
from tbcalib.inference.results import SAMPLE
from tbcalib.inference.series import YEAR
from tbcalib.models.parts import Parameter
from tbcalib.problem import Problem


@dataclass(frozen=True)
class GivenDraws:
    """By chain and draw. `observed` has the figures that they were conditioned on, if they say."""

    posterior: xr.Dataset
    statistics: dict[str, Any] = field(default_factory=dict)
    observed: dict[str, Any] | None = None


def _by_chain(draws: xr.Dataset) -> xr.Dataset:
    """Draws that are not whole chains, as `az.extract` may give, count as one chain."""
    if "sample" in draws.dims:
        index: Any = draws.indexes.get("sample")
        whole = isinstance(index, pd.MultiIndex) and set(index.names) == set(SAMPLE) and index.is_unique
        if whole and len(index) == math.prod(len(index.unique(name)) for name in SAMPLE):
            draws = draws.unstack("sample").sortby(list(SAMPLE))
        else:
            draws = draws.drop_vars(["sample", *SAMPLE], errors="ignore").rename_dims(sample="draw")
    if "draw" not in draws.dims:
        raise InputError("The draws have no dimension `draw` or `sample`. Give what `pm.sample` returns.")
    draws = draws.drop_vars(SAMPLE, errors="ignore")
    draws = draws if "chain" in draws.dims else draws.expand_dims("chain")
    varying = [name for name, x in draws.items() if set(SAMPLE) <= set(x.dims) and x.dtype.kind in "biuf"]
    return draws[varying].transpose(*SAMPLE, ...).reset_coords(drop=True)


def _from_arrays(arrays: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> xr.Dataset:
    """Each has its draws first, or its chains and then its draws."""
    try:
        numbers = {str(name): np.asarray(values, dtype=float) for name, values in arrays.items()}
        known = next(name for name in numbers if name in parameters)
        lead = SAMPLE[-(numbers[known].ndim - bool(parameters[known].elements)) :]
        variables = {}
        for name, values in numbers.items():
            rest = [f"{name}_dim_{k}" for k in range(values.ndim - len(lead))]
            if name in parameters and parameters[name].elements:
                rest[:1] = [parameters[name].dimension]
            variables[name] = (*lead, *rest), values
        return xr.Dataset(variables)
    except StopIteration:
        raise InputError(f"The draws have none of the model's parameters: {', '.join(parameters)}.") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"The draws must be arrays of numbers, with as many draws in each: {error}") from None


def _column(name: Any) -> str:
    """ArviZ names an element `trend[2004.0]`, or `("trend[0]", 2004.0)`."""
    if isinstance(name, tuple):
        name = f"{name[0].partition('[')[0]}[{name[-1]}]"
    return str(name).replace(".0]", "]")


def _from_table(table: pd.DataFrame, parameters: Mapping[str, Parameter]) -> xr.Dataset:
    """A row for each draw, and a column for each element of a trend. Or xarray's, with a row for each label."""
    knots = {parameter.dimension for parameter in parameters.values()}
    labels = {*knots, YEAR, *table.index.names}
    table = table.reset_index(drop=not set(SAMPLE) & set(table.index.names))
    table = table.set_axis([_column(name) for name in table.columns], axis=1)
    keys = [name for name in SAMPLE if name in table]
    is_long = "draw" in keys and table.drop_duplicates().duplicated(keys).any()
    if is_long and table.duplicated().any():
        raise InputError("Some rows have the same draw and knots. Give the draws as a dataset, or a row for each.")
    table = table.select_dtypes("number")
    draws = (table.drop_duplicates(keys) if is_long else table).sort_values(keys, kind="stable")
    lengths = draws["chain"].value_counts() if "chain" in draws else pd.Series([len(draws)])
    chains = len(lengths) if lengths.nunique() == 1 else 1
    columns = {name: draws[name].to_numpy() for name in draws if name not in (*SAMPLE, *labels) and "[" not in name}
    for name, parameter in parameters.items():
        if parameter.elements and set(parameter.elements) <= set(table):
            columns[name] = draws[list(parameter.elements)].to_numpy()
        elif parameter.elements and {name, parameter.dimension, "draw"} <= set(table):
            columns[name] = table.pivot_table(name, keys, parameter.dimension, "first").to_numpy()
    columns.pop("fitted", None)
    return _from_arrays({name: x.reshape(chains, -1, *x.shape[1:]) for name, x in columns.items()}, parameters)


def read_draws(draws: Any, problem: Problem) -> GivenDraws:
    parameters = {parameter.name: parameter for parameter in problem.system.parameters}
    if isinstance(draws, xr.DataTree) and not draws.children:
        draws = draws.to_dataset()
    if isinstance(draws, xr.DataTree) or hasattr(draws, "groups"):
        found = groups(draws)
        if "posterior" not in found:
            raise InputError("The draws have no group `posterior`. Give what `pm.sample` returns.")
        statistics = _by_chain(found["sample_stats"]) if found.get("sample_stats") else xr.Dataset()
        posterior = _by_chain(found["posterior"])
        shape = tuple(posterior.sizes.get(name) for name in SAMPLE)
        return GivenDraws(
            posterior,
            {str(name): x.values for name, x in statistics.items() if x.shape == shape},
            {str(name): x.values for name, x in found["observed_data"].items()} if "observed_data" in found else None,
        )
    if isinstance(draws, pd.DataFrame):
        draws = _from_table(draws, parameters)
    elif isinstance(draws, Mapping) and not isinstance(draws, xr.Dataset):
        labelled = all(isinstance(values, xr.DataArray) for values in draws.values())
        draws = xr.Dataset(draws) if labelled else _from_arrays(draws, parameters)
    if not isinstance(draws, xr.Dataset):
        raise InputError(
            f"A {type(draws).__name__} is no set of draws. Give what `pm.sample` or `az.extract` returns, a dict of "
            "arrays or a data frame."
        )
    return GivenDraws(_by_chain(draws))
