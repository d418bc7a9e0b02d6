"""NUTS by nutpie, PyMC's compiled sampler, with each chain started where we say."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, fields
from threading import Event
from types import SimpleNamespace
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa
from nutpie.compile_pymc import CompiledPyMCModel

from tbcalib.arrays import Array
from tbcalib.inference.density import Density
from tbcalib.inference.shear import requests
from tbcalib.inference.shear.density import ShearedDensity, library
from tbcalib.inference.shear.transform import Shear

# nutpie's names for what ArviZ calls the keys.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
}
TYPICAL_STEPS = 20


@dataclass(frozen=True)
class Chains:
    """Draws in standard coordinates and the sampler's statistics, by chain and draw. Gradients that were taken in
    other processes are counted here, since the solver has not seen them."""

    z: Array
    statistics: dict[str, Any]
    gradients_elsewhere: int = 0

    @property
    def pooled(self) -> Array:
        return self.z.reshape(-1, self.z.shape[-1])

    def extended(self, more: "Chains") -> "Chains":
        joined = {name: np.hstack([values, more.statistics[name]]) for name, values in self.statistics.items()}
        return Chains(np.hstack([self.z, more.z]), joined)


@dataclass(frozen=True)
class Round:
    tune: int
    draws: int
    target_accept: float
    max_depth: int = 8


def _model(sheared: ShearedDensity, start: Array) -> Any:
    """What `nutpie.compile_pymc_model` would make of the density, in seconds. Its fields differ by version."""
    size, (ask, keep) = len(start), (library().address(routine.name) for routine in (requests.ask, requests.keep))
    given: dict[str, Any] = {name: {} for name in ("dims", "shared_data", "shared_var_keys", "_coords")} | {
        "compiled_logp_func": SimpleNamespace(address=ask),
        "compiled_expand_func": SimpleNamespace(address=keep),
        "initial_point_func": lambda seed=None: start,
        "user_data": sheared.queue.words,
        "n_expanded": size,
        "_n_dim": size,
        "_shapes": {"sheared": (size,)},
        "shape_info": (["sheared"], [slice(0, size)], [(size,)]),
        "logp_func": sheared,  # Which keeps it alive.
        "reparameterized_names": [],
    }
    return CompiledPyMCModel(**{item.name: given.get(item.name) for item in fields(CompiledPyMCModel)})


def _run_chain(model: Any, plan: Round, seed: int, stop: Event) -> Any:
    sampler = nutpie.sample(
        model,
        chains=1,
        cores=1,
        tune=plan.tune,
        draws=plan.draws,
        seed=seed,
        target_accept=plan.target_accept,
        maxdepth=plan.max_depth,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        return_raw_trace=True,  # ArviZ's form takes longer to make than a small model takes to sample.
    )
    while not stop.is_set():
        try:
            return sampler.wait(timeout=0.1)
        except TimeoutError:
            continue
    sampler.cancel()
    return None


def sample(
    density: Density,
    shear: Shear,
    starts: Array,
    plan: Round,
    seeds: Sequence[int],
    cores: int,
    tick: Callable[[int], None],
) -> Chains:
    """One chain from each start.

    The result does not depend on the number of cores. `tick` gets the draws made so far.
    """
    stop, sheared = Event(), ShearedDensity(density, shear, cores)
    before, length = density.solver.gradients, plan.tune + plan.draws
    with ThreadPoolExecutor(sheared.threads) as pool:
        points = [np.ascontiguousarray(e) for e in shear.from_standard(starts)]
        runs = [
            pool.submit(_run_chain, _model(sheared, e), plan, seed, stop) for e, seed in zip(points, seeds, strict=True)
        ]
        try:
            while (state := wait(runs, timeout=0.2)).not_done:
                # nutpie does not tell its progress, so that of a running chain is judged from its gradients.
                guess = (density.solver.gradients - before) / TYPICAL_STEPS
                done, running = len(state.done), min(sheared.threads, len(state.not_done))
                tick(int(np.clip(guess, done * length, (done + 0.9 * running) * length)))
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    draws, statistics = zip(*(run.result().get_arrow_trace() for run in runs), strict=True)

    def kept(tables: Sequence[Any], name: str) -> Any:
        columns = (pa.array(table[0].column(name))[-plan.draws :] for table in tables)
        return np.array([(x.flatten() if name == "sheared" else x).to_numpy(zero_copy_only=False) for x in columns])

    z = shear.to_standard(kept(draws, "sheared").reshape(len(runs), plan.draws, -1))
    return Chains(z, {ours: kept(statistics, theirs) for ours, theirs in STATISTICS.items()})
