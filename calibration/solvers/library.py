"""A model's compiled library: its generated kernels, and the drivers in c/."""

import ctypes
from importlib.resources import files

import casadi

from tbcalib.models import System
from tbcalib.models.serial import equations_hash
from tbcalib.solvers.codegen import generate
from tbcalib.solvers.compiler import Source, cached_library
from tbcalib.solvers.lowering import lower

_DRIVERS = ("common.h", "cvodes.c", "equilibrium.c", "grid.c")
_GENERATORS = ("codegen.py", "kernels.py", "library.py", "lowering.py", "scheme.py", "sparse_lu.py")


def own_source(name: str) -> str:
    return files("tbcalib.solvers").joinpath(name).read_text(encoding="utf-8")


def load_library(system: System) -> ctypes.CDLL:
    """Raises `CannotCompile` if the library is not in the cache and there is no C compiler."""
    drivers = {name: Source(own_source(f"c/{name}")) for name in _DRIVERS}

    def sources() -> dict[str, Source]:
        header, kernels = generate(lower(system))
        # Higher levels take far longer on straight-line code, and gain little.
        units = {f"kernel{k}.c": Source(f"#include <math.h>\n{text}", "-O1") for k, text in enumerate(kernels)}
        return {"model.h": Source(header), **drivers, **units}

    parts = [equations_hash(system), casadi.__version__, *map(own_source, _GENERATORS)]
    return cached_library("\n".join([*parts, *(source.text for source in drivers.values())]), sources)
