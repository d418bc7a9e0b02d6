"""posterior.nc, and the hashes that tie its draws to their verdict."""

import io
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import xarray as xr

from tbcalib.compat import groups
from tbcalib.errors import InputError
from tbcalib.hashes import hash_of_bytes
from tbcalib.runs.record import Record
from tbcalib.text import listed

_written: dict[str, dict[str, str]] = {}
"""By its hash, what each file that this process made holds. Reading one back takes over a second."""


def require_hdf5() -> None:
    """A broken installation must not be taken for a damaged run."""
    try:
        import h5netcdf  # noqa: F401
        import h5py  # noqa: F401
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Runs cannot be read or saved, because h5py does not load ({error}). No file is at fault. Run: "
            "pip install --upgrade h5py h5netcdf"
        ) from None


def _numeric(variable: Any) -> bool:
    return bool(variable.dtype.kind in "biuf")


def _worth_packing(variable: Any) -> bool:
    """Draws of real numbers shrink by a tenth, for seconds of work. Counts and gaps shrink well."""
    return _numeric(variable) and variable.ndim > 0 and (variable.dtype.kind != "f" or bool(variable.isnull().any()))


def _hash_of(variable: xr.DataArray) -> str:
    """Of its numbers, however they are stored."""
    numbers = np.ascontiguousarray(variable.values, dtype="<f8")
    if np.isnan(numbers).any():  # NaN has many patterns of bits.
        numbers = np.where(np.isnan(numbers), np.nan, numbers)
    return hash_of_bytes(numbers.data)[:16]


def hashes_of(idata: Any, but: Container[str] = ()) -> dict[str, str]:
    """By "group/variable"."""
    return {
        f"{name}/{key}": _hash_of(variable)
        for name, dataset in sorted(groups(idata).items())
        for key, variable in sorted(dataset.data_vars.items(), key=lambda item: str(item[0]))
        if _numeric(variable) and f"{name}/{key}" not in but
    }


def hashes_of_all(idata: Any) -> dict[str, str]:
    """With the variables of text, and the attributes, which no verdict rests on but a user may add."""
    found = {f"/@{key}": value for key, value in idata.attrs.items()}
    for name, dataset in groups(idata).items():
        found |= {f"{name}/@{key}": value for key, value in dataset.attrs.items()}
        found |= {f"{name}/@{key}.{k}": value for key, x in dataset.variables.items() for k, value in x.attrs.items()}
        found |= {f"{name}/{key}": x.values for key, x in dataset.data_vars.items() if not _numeric(x)}
    texts = {name: str(np.ravel(value).tolist()).encode() for name, value in found.items()}
    return hashes_of(idata) | {name: hash_of_bytes(text)[:16] for name, text in texts.items()}


def added_variables(found: Mapping[str, str], before: Mapping[str, str]) -> list[str]:
    return [name for name in found if name not in before and "/@" not in name]


def changed_variables(found: Mapping[str, str], expected: Mapping[str, str]) -> list[str]:
    """Those that differ or are gone. Further variables, such as a user derives, change nothing."""
    return [name for name, digest in expected.items() if found.get(name) != digest]


def check_unchanged(record: Record) -> None:
    if changed := changed_variables(hashes_of(record.samples.held), record.draws):
        raise InputError(
            f"`idata` was changed after the fit, in {listed(changed)}, so its verdict no longer holds. Work on "
            "`idata.copy()`. To make a run from other draws, use `with_posterior`."
        )


def to_netcdf(idata: Any, *, packed: bool = True) -> bytes:
    """Made in memory: HDF5 crashes the process when a disk fills, and needs locks that some drives lack."""
    require_hdf5()
    from h5netcdf import CompatibilityError

    datasets = groups(idata)
    encoding = {
        f"/{name}": {key: {"zlib": packed} for key, x in dataset.variables.items() if _worth_packing(x)}
        for name, dataset in datasets.items()
    }
    tree = xr.DataTree.from_dict(datasets | {"/": xr.Dataset(attrs=idata.attrs)})
    try:
        tree.to_netcdf(file := io.BytesIO(), engine="h5netcdf", encoding=encoding)
    except (TypeError, ValueError, CompatibilityError) as error:
        raise InputError(
            f"`idata` cannot be saved: {error}. Make each attribute that you added a number or a text."
        ) from None
    _written[hash_of_bytes(content := file.getvalue())] = hashes_of_all(idata)
    return content


def from_netcdf(content: bytes) -> xr.DataTree:
    require_hdf5()
    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
        return tree.load()


def hashes_in(content: bytes) -> dict[str, str]:
    """As `hashes_of_all`, for a file."""
    return _written.get(hash_of_bytes(content)) or hashes_of_all(from_netcdf(content))
