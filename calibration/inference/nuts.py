"""NUTS on the sheared `pm.Model`, compiled by nutpie."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import nutpie

from tbcalib.inference.chains import Chains, Round, run_chains
from tbcalib.inference.density import Density
from tbcalib.inference.shear import Shear
from tbcalib.inference.sheared import ShearedDensity
from tbcalib.solvers.task import Array


@cache
def compile_sampler(size: int) -> Any:
    from tbcalib.inference.pymc_model import sheared_model  # Importing PyMC takes seconds that --quick can save.

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*PyTensor could not link to a BLAS")
        return nutpie.compile_pymc_model(sheared_model(size))


def sample(
    density: Density,
    shear: Shear,
    starts: Array,
    plan: Round,
    seeds: Sequence[int],
    cores: int,
    tick: Callable[[int], None],
) -> Chains:
    sheared = ShearedDensity(density, shear, cores)
    compiled = compile_sampler(density.size).with_data(density=sheared.handle)

    def started_at(start: Array) -> Any:
        return replace(compiled, initial_point_func=lambda seed=None: start)

    return run_chains(started_at, sheared, starts, plan, seeds, tick)
