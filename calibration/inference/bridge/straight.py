"""NUTS by `pm.sample`, on the PyMC model in straightened coordinates."""

import warnings
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op

from tbcalib.arrays import Array
from tbcalib.compat import group
from tbcalib.inference.bridge.added import Terms
from tbcalib.inference.bridge.model import solved
from tbcalib.inference.density import Density
from tbcalib.inference.extended import WithParameters
from tbcalib.inference.nuts import STATISTICS, Chains, Round
from tbcalib.inference.shear.transform import Shear, warp
from tbcalib.inference.standard import StandardMap
from tbcalib.solvers.base import Solver

POINT = "straightened"


class _Coordinates(Op):  # type: ignore[misc]
    def __init__(self, shear: Shear, standard: StandardMap, ours: int) -> None:
        self.shear, self.standard, self.ours = shear, standard, ours


class Unshear(_Coordinates):
    """The sampler's point to the parameters, and to the log prior of the first, `ours`, with the Jacobian."""

    def make_node(self, e: Any) -> Any:
        return Apply(self, [e], [e.type(), pt.dscalar(), e.type()])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        z = self.shear.to_standard(inputs[0])
        outputs[0][0] = self.standard.natural(z)
        outputs[1][0] = np.asarray(self.shear.log_jacobian(inputs[0]) - (z[: self.ours] ** 2).sum() / 2)
        outputs[2][0] = z

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        pairs = zip(cotangents[:2], outputs, strict=False)
        weights = [pt.zeros_like(y) if isinstance(x.type, DisconnectedType) else x for x, y in pairs]
        return [UnshearGradient(self.shear, self.standard, self.ours)(outputs[2], *weights)]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


class UnshearGradient(_Coordinates):
    def make_node(self, z: Any, by_parameters: Any, by_prior: Any) -> Any:
        return Apply(self, [z, by_parameters, by_prior], [z.type()])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        z, by_parameters, by_prior = inputs
        by_z = by_parameters * self.standard.slope(z)
        by_z[: self.ours] -= by_prior * z[: self.ours]
        e, gradient = self.shear.pull_back(z, by_z)
        outputs[0][0] = gradient + (by_prior - 1) * warp(e, self.shear.skew)[2]


class _Holder:
    def __init__(self, solver: Solver) -> None:
        self.solver = solver.inner if isinstance(solver, WithParameters) else solver


def straightened(terms: Terms, density: Density, shear: Shear) -> Any:
    """The same posterior as the terms' model, in one vector that is nearly standard normal."""
    holder = _Holder(density.solver)
    task = holder.solver.task
    ours = density.size - sum(start.size for start in terms.extension.start.values())
    with pm.Model() as model:
        theta, log_prior, _ = Unshear(shear, density.standard, ours)(pm.Flat(POINT, shape=density.size))
        values = pt.concatenate([solved(holder, "solver", theta[: len(task.free)], len(task.readings)), theta])
        pm.Potential("posterior", log_prior + terms.log_posterior(values))
    return model


def sample(
    terms: Terms,
    density: Density,
    shear: Shear,
    starts: Array,
    plan: Round,
    seeds: Sequence[int],
    cores: int,
    tick: Callable[[int], None],
) -> Chains:
    """As `nuts.sample`. The shear has done the work of a mass matrix, so only the step's size is tuned."""
    done = count(1)
    with straightened(terms, density, shear), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode|PyTensor could not link to a BLAS")
        warnings.filterwarnings("ignore", category=RuntimeWarning)  # A divergence overflows, and is counted.
        depth = {"max_treedepth": plan.max_depth, "early_max_treedepth": plan.max_depth}
        idata = pm.sample(
            plan.draws,
            tune=plan.tune,
            chains=len(starts),
            cores=min(cores, len(starts)),
            step=pm.NUTS(target_accept=plan.target_accept, scaling=np.ones(density.size), is_cov=True, **depth),
            initvals=[{POINT: e} for e in shear.from_standard(starts)],
            random_seed=np.random.default_rng(seeds),
            compute_convergence_checks=False,
            quiet=True,
            callback=lambda **_: tick(next(done)),
        )
    points, statistics = group(idata, "posterior")[POINT].values, group(idata, "sample_stats")
    if points.shape[:2] != (len(starts), plan.draws):
        raise KeyboardInterrupt  # `pm.sample` takes it, and gives what it has.
    return Chains(shear.to_standard(points), {name: statistics[name].values for name in STATISTICS})
