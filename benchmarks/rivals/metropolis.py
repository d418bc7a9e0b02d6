"""Two gradient-free samplers on our compiled CVODES, each starting from the Laplace covariance."""

import multiprocessing
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from cases import density_for

from rivals import Rival
from tbcalib.inference.modes import Mode
from tbcalib.problem import Problem
from tbcalib.solvers.cvodes import CvodesSolver
from tbcalib.solvers.task import Array

Chain = Callable[[int, Array, float], Array]


def _in_processes(chain: Chain) -> Callable[[Array, float], tuple[list[Array], int]]:
    def sample(starts: Array, deadline: float) -> tuple[list[Array], int]:
        context = multiprocessing.get_context("fork")
        results = context.Queue()
        for seed, start in enumerate(starts):
            context.Process(target=lambda s=seed, z=start: results.put(chain(s, z, deadline))).start()
        chains = [results.get(timeout=deadline - time.monotonic() + 120) for _ in starts]
        return chains, sum(map(len, chains))

    return sample


def prepare_haario(problem: Problem, mode: Mode) -> Rival:
    """Haario et al. (2001), the method of Cilloni et al. (2020). Its scale is also tuned, toward 23% acceptance."""
    density, n = density_for(problem, CvodesSolver(problem.task)), len(mode.z)

    def chain(seed: int, z: Array, deadline: float) -> Array:
        rng, draws, height = np.random.default_rng(seed), [z], density.log(z)
        mean, covariance, log_scale = z, np.linalg.inv(mode.precision), np.log(2.38 / np.sqrt(n))
        while time.monotonic() < deadline:
            if len(draws) % 20 == 1:
                root = np.linalg.cholesky(covariance + 1e-12 * np.eye(n))
            proposal = z + np.exp(log_scale) * root @ rng.standard_normal(n)
            reached = density.log(proposal)
            chance = np.exp(min(0.0, reached - height))
            if rng.random() < chance:
                z, height = proposal, reached
            draws.append(z)
            weight = 1 / (len(draws) + 10 * n**2 / 4)
            covariance = (1 - weight) * covariance + weight * np.outer(z - mean, z - mean)
            mean = mean + (z - mean) / len(draws)
            log_scale += (chance - 0.234) / len(draws) ** 0.6
        return np.array(draws)

    return Rival("Haario's adaptive Metropolis", density.log, _in_processes(chain))


def prepare_differential(problem: Problem, mode: Mode) -> Rival:
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.graph import Apply, Op

    density, n = density_for(problem, CvodesSolver(problem.task)), len(mode.z)
    recent: dict[bytes, float] = {}

    class LogDensity(Op):
        """PyMC asks for the present point's density again at each step; that one is remembered."""

        def make_node(self, z: Any) -> Any:
            return Apply(self, [z], [pt.dscalar()])

        def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
            key = inputs[0].tobytes()
            recent[key] = recent.pop(key) if key in recent else density.log(inputs[0])
            if len(recent) > 4:
                del recent[next(iter(recent))]
            outputs[0][0] = np.array(recent[key])

    with pm.Model():
        pm.Potential("posterior", LogDensity()(pm.Flat("z", shape=n)))
        step = pm.DEMetropolisZ(
            S=np.linalg.inv(mode.precision),
            proposal_dist=pm.MultivariateNormalProposal,
            scaling=0.5 / np.sqrt(n),
            tune="lambda",
            compile_kwargs={"mode": "FAST_COMPILE"},
        )

    def chain(seed: int, z: Array, deadline: float) -> Array:
        step.set_rng(np.random.default_rng(seed))
        point, draws, halfway = {"z": z}, [z], (time.monotonic() + deadline) / 2
        while time.monotonic() < deadline:
            if step.tune and time.monotonic() > halfway:
                step.stop_tuning()
            point, _ = step.step(point)
            draws.append(point["z"])
        return np.array(draws)

    return Rival("PyMC's DEMetropolisZ", density.log, _in_processes(chain))
