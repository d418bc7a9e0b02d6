"""Measure one rival on one case, in a process of its own, and print the figures as JSON.

A rival gets four chains, starts near the posterior and the Laplace covariance, all for nothing, and neither its
compilation nor its checks are counted. The chains take turns on one core, until they have mixed or the time is up.
"""

import argparse
import json
import sys
import time
from collections.abc import Sequence
from importlib import import_module

import numpy as np
from cases import add_data, density_for, milliseconds, problem_for
from threadpoolctl import threadpool_limits

from tbcalib.arrays import Array
from tbcalib.inference.modes import find_modes
from tbcalib.inference.shear.fit import first_shear
from tbcalib.inference.task import task_of
from tbcalib.inference.verdict import LEAST_CHAINS, Mixing, measure_mixing
from tbcalib.solvers.grid import GridSolver

BUDGET = 1800
RIVALS = {
    "sunode": ("adjoint_nuts", "prepare"),
    "demetropolisz": ("metropolis", "prepare_differential"),
    "haario": ("metropolis", "prepare_haario"),
    "numpyro": ("jax_nuts", "prepare"),
}


WARM_UPS, MOST_DRAWS, CHECK_EVERY = (0.1, 0.25, 0.5), 10_000, 1.05
"""Of these shares of each chain, the one that gives the best R-hat is dropped. The rest is thinned to this many, and
judged whenever the time has grown by this factor."""


def judged(chains: list[list[Array]], names: Sequence[str]) -> Mixing:
    def without(share: float) -> Mixing:
        draws = np.array([own[int(share * len(own)) :: 1 + len(own) // MOST_DRAWS] for own in chains])
        return measure_mixing(draws, names, np.zeros(draws.shape[:2]))

    return min(map(without, WARM_UPS), key=lambda mixing: (bool(mixing.objections()), mixing.rhat_max))


def measure(name: str, case: str, data: Sequence[str], budget: float) -> dict[str, object]:
    problem, rng = problem_for(case, data), np.random.default_rng(0)
    density = density_for(problem, GridSolver(task_of(problem)))
    mode = find_modes(density, 1, rng, 1)[0]
    near = first_shear(density, mode, rng, 2).to_standard(rng.standard_normal((4 * LEAST_CHAINS, density.size)))
    starts = np.array(sorted(near, key=density.log)[-LEAST_CHAINS:])
    began, (module, function) = time.monotonic(), RIVALS[name]
    rival = getattr(import_module(f"rivals.{module}"), function)(problem, mode)
    set_up, each = time.monotonic() - began, milliseconds(lambda: rival.evaluate(mode.z))
    chains, draws = [rival.chain(seed, start) for seed, start in enumerate(starts)], [[] for _ in starts]
    seconds, evaluations, steps, stride = 0.0, 0, 0, 1
    while True:
        began, stretch = time.process_time(), min(max(10, (CHECK_EVERY - 1) * seconds), budget - seconds)
        while time.process_time() - began < stretch or len(draws[0]) < 8:
            for chain, own in zip(chains, draws, strict=True):
                z, calls = next(chain)
                own += [z] * (not steps % stride)
                evaluations += calls
            steps += 1
            if len(draws[0]) == 2 * MOST_DRAWS:  # Millions of draws would not fit in memory.
                draws, stride = [own[::2] for own in draws], 2 * stride
        seconds += time.process_time() - began
        mixing = judged(draws, task_of(problem).free)
        ess = min(mixing.ess_bulk_min, mixing.ess_tail_min)
        print(f"{seconds:.0f} s: R-hat {mixing.rhat_max:.3f}, ESS {ess:.0f}", file=sys.stderr, flush=True)
        if seconds >= budget or not mixing.objections():
            break
    for chain in chains:
        chain.close()
    figures = {"milliseconds": each, "evaluations": evaluations, "ess": ess, "rhat": mixing.rhat_max}
    return {"label": rival.label, "set_up": set_up, "seconds": seconds, "converged": not mixing.objections(), **figures}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rival", choices=RIVALS)
    parser.add_argument("case")
    parser.add_argument("--budget", type=float, default=BUDGET)
    add_data(parser)
    options = parser.parse_args()
    with threadpool_limits(1):
        print(json.dumps(measure(options.rival, options.case, options.data, options.budget)))
