"""NUTS by nutpie, PyMC's compiled sampler, with each chain started where we say."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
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
from tbcalib.progress import Tick
from tbcalib.solvers.jit.compiler import Packed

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
POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Chains:
    """Draws in standard coordinates and the sampler's statistics, by chain and draw. Gradients that were taken in
    other processes are counted here, since the solver has not seen them. `failures` counts the solves that failed in
    just these draws, where the sampler tells."""

    z: Array
    statistics: dict[str, Any]
    gradients_elsewhere: int = 0
    failures: int = 0

    @property
    def pooled(self) -> Array:
        return self.z.reshape(-1, self.z.shape[-1])

    def extended(self, more: "Chains") -> "Chains":
        joined = {name: np.hstack([values, more.statistics[name]]) for name, values in self.statistics.items()}
        return Chains(np.hstack([self.z, more.z]), joined, failures=self.failures + more.failures)


@dataclass(frozen=True)
class Round:
    """After its `draws`, it makes as many `more` as that asks for, given them all; up to `most` in all."""

    tune: int
    draws: int
    target_accept: float
    max_depth: int = 8
    more: Callable[[Chains], int] = lambda chains: 0
    most: int = 0


def _model(sheared: ShearedDensity, chain: Packed, start: Array) -> Any:
    """What `nutpie.compile_pymc_model` would make of the density, in seconds. Its fields differ by version."""
    size, (ask, keep) = len(start), (library().address(routine.name) for routine in (requests.ask, requests.keep))
    given: dict[str, Any] = {name: {} for name in ("dims", "shared_data", "shared_var_keys", "_coords")} | {
        "compiled_logp_func": SimpleNamespace(address=ask),
        "compiled_expand_func": SimpleNamespace(address=keep),
        "initial_point_func": lambda seed=None: start,
        "user_data": chain.words,
        "n_expanded": size + 1,
        "_n_dim": size,
        "_shapes": {"sheared": (size + 1,)},
        "shape_info": (["sheared"], [slice(0, size + 1)], [(size + 1,)]),
        "logp_func": (sheared, chain),  # Which keeps them alive.
        "reparameterized_names": [],
    }
    return CompiledPyMCModel(**{item.name: given.get(item.name) for item in fields(CompiledPyMCModel)})


class _Chain:
    """A chain that samples in the background."""

    def __init__(self, sheared: ShearedDensity, start: Array, plan: Round, seed: int) -> None:
        self._counts, self._tune, self._trace = sheared.chain(), plan.tune, None
        self._sampler = nutpie.sample(
            _model(sheared, self._counts, np.ascontiguousarray(start)),
            chains=1,
            cores=1,
            tune=plan.tune,
            draws=max(plan.draws, plan.most),
            seed=seed,
            target_accept=plan.target_accept,
            maxdepth=plan.max_depth,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            return_raw_trace=True,  # ArviZ's form takes longer to make than a small model takes to sample.
        )

    @property
    def made(self) -> int:
        """Its draws so far, tuning included. The last one is counted before it is stored, and so is left out."""
        return int(self._counts.field("draws")[0]) - (self._trace is None)

    def wait(self, seconds: float | None) -> None:
        """For its end, or for any error."""
        with suppress(TimeoutError):
            self._trace = self._trace or self._sampler.wait(timeout=seconds).get_arrow_trace()

    def first(self, draws: int) -> dict[str, Any]:
        """The points and the statistics."""
        try:
            (points,), (statistics,) = self._trace or self._sampler.inspect().get_arrow_trace()
        except RuntimeError:  # It has ended.
            self.wait(None)
            return self.first(draws)
        kept = slice(self._tune, self._tune + draws)
        columns = {ours: pa.array(statistics.column(theirs))[kept] for ours, theirs in STATISTICS.items()}
        columns["sheared"] = pa.array(points.column("sheared"))[kept].flatten()
        return {name: column.to_numpy(zero_copy_only=False) for name, column in columns.items()}

    def order(self, action: str) -> None:
        """To pause, resume or cancel."""
        if self._trace is None:
            with suppress(RuntimeError):  # It has ended.
                getattr(self._sampler, action)()


def sample(
    density: Density, shear: Shear, starts: Array, plan: Round, seeds: Sequence[int], cores: int, tick: Tick
) -> Chains:
    """One chain from each start. Each look is at a set number of draws, so neither cores nor timing change a result."""
    sheared, running, wanted = ShearedDensity(density, shear, cores), list[_Chain](), plan.draws
    try:
        for start, seed in zip(shear.from_standard(starts), seeds, strict=True):
            running.append(_Chain(sheared, start, plan, seed))
        while True:
            length = plan.tune + wanted
            while min(made := [chain.made for chain in running]) < length:
                tick(len(running) * max(0, min(made)), len(running) * length)  # A look waits for the slowest.
                running[made.index(min(made))].wait(POLL_SECONDS)
            for chain in running:
                chain.order("pause")
            found = [chain.first(wanted) for chain in running]
            kept = np.array([one["sheared"].reshape(wanted, -1) for one in found])
            z = np.array([shear.to_standard(np.ascontiguousarray(e)) for e in kept[..., :-1]])
            statistics = {name: np.array([one[name] for one in found]) for name in STATISTICS}
            chains = Chains(z, statistics, failures=int(kept[..., -1].sum()))
            if wanted >= plan.most or not (more := plan.more(chains)):
                return chains
            wanted = min(wanted + more, plan.most)
            for chain in running:
                chain.order("resume")
    finally:
        for chain in running:
            chain.order("cancel")
