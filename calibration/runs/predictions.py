"""predictions.nc: every scenario's draws by year. Among a run's results they are a table, with a row for each year of
each draw, so that they are kept, joined and computed again as the others are."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tbcalib.arrays import thinned
from tbcalib.runs.draws import from_netcdf, to_netcdf
from tbcalib.runs.record import Record

PREDICTIONS = "predictions"
KEYS = ["scenario", "draw", "year"]


def as_table(scenario: str, yearly: xr.Dataset) -> pd.DataFrame:
    """Seven digits are more than the solver gives, and halve the file."""
    return yearly.astype(np.float32).to_dataframe(KEYS[1:]).reset_index().assign(scenario=scenario)[[*KEYS, *yearly]]


def as_dataset(table: pd.DataFrame, record: Record) -> xr.Dataset:
    """The draws are some of the posterior's, so they form one chain, and each says which it is."""
    lasts = table.groupby("scenario", sort=False).year.max()
    dataset = table.set_index(KEYS).to_xarray().sel(scenario=list(lasts.index))
    dataset = dataset.expand_dims(chain=[0]).transpose("chain", "draw", "scenario", "year")
    diagnostics, system = record.diagnostics, record.problem.system
    chain, draw = np.divmod(thinned(diagnostics.draws, dataset.sizes["draw"]), diagnostics.draws // diagnostics.chains)
    units = {output.name: output.unit for output in system.outputs}
    for name, variable in dataset.items():
        variable.attrs["unit"] = units.get(name, "people")
    attributes: dict[str, Any] = {"run_id": record.identity, "future": record.problem.future.name}
    attributes |= {"warning": diagnostics.warning} if diagnostics.warning else {}
    coords = {
        "posterior_chain": ("draw", chain),
        "posterior_draw": ("draw", draw),
        "last_year": ("scenario", lasts.values),
    }
    found: xr.Dataset = dataset.assign_coords(coords).assign_attrs(attributes)
    return found


def to_file(table: pd.DataFrame, record: Record) -> bytes:
    return to_netcdf(xr.DataTree.from_dict({PREDICTIONS: as_dataset(table, record)}), packed=False)


def from_file(content: bytes) -> pd.DataFrame:
    dataset = from_netcdf(content)[PREDICTIONS].to_dataset().isel(chain=0)
    courses = (
        as_table(str(name), dataset.sel(scenario=name, year=slice(None, last)).reset_coords(drop=True))
        for name, last in zip(dataset.scenario.values, dataset.last_year.values, strict=True)
    )
    return pd.concat(courses, ignore_index=True)
