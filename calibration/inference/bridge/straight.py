"""NUTS by `pm.sample`, on the PyMC model in straightened coordinates."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op

from tbcalib.arrays import Array
from tbcalib.compat import group
from tbcalib.inference.bridge.added import Terms
from tbcalib.inference.bridge.model import solved
from tbcalib.inference.density import Density
from tbcalib.inference.extended import WithParameters
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.nuts import STATISTICS, Chains, Round
from tbcalib.inference.shear.density import ShearedDensity
from tbcalib.inference.shear.transform import Shear
from tbcalib.progress import Tick

POINT = "straightened"


class Unshear(Op):  # type: ignore[misc]
    """(point, weights) to what `posterior.unshear` gives. Only the first two have a gradient, and only by the point."""

    def __init__(self, sheared: ShearedDensity) -> None:
        self.sheared = sheared

    def make_node(self, e: Any, weights: Any) -> Any:
        return Apply(self, [e, weights], [e.type(), pt.dvector(), e.type()])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        for output, found in zip(outputs, self.sheared.unshear(*inputs), strict=True):
            output[0] = found

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, True, False], [False, False, False]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        """The weights are zero here, so the last output is the log prior's gradient."""
        return [self(inputs[0], cotangents[0])[2] + (cotangents[1][0] - 1) * outputs[2], disconnected_type()]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


def straightened(terms: Terms, density: Density, shear: Shear) -> Any:
    """The same posterior as the terms' model, in one vector that is nearly standard normal."""
    problem, standard = terms.extension.origin.problem, density.standard
    solver = density.solver.inner if isinstance(density.solver, WithParameters) else density.solver
    plain = Density(standard, Likelihood(problem.targets, problem.errors), solver)
    own = slice(density.size - sum(start.size for start in terms.extension.start.values()), None)
    with pm.Model() as model:
        point = pm.Flat(POINT, shape=density.size)
        theta, log_prior, _ = Unshear(ShearedDensity(plain, shear))(point, pt.zeros(density.size))
        values = pt.concatenate([solved(plain, "solver", theta[: len(solver.task.free)], solver.size), theta])
        # The user's variables have their priors among the terms, and not a standard normal one.
        taken_back = (((theta[own] - standard.a[own]) / standard.b[own]) ** 2).sum() / 2
        pm.Potential("posterior", log_prior[0] + taken_back + terms.log_posterior(values))
    return model


@contextmanager
def _heeding_interrupts() -> Iterator[Callable[[], None]]:
    """Gives a function that raises an interrupt again. `pm.sample` would take one and go on to the next chain."""
    interrupted = False

    def handle(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    def check() -> None:
        if interrupted:
            raise KeyboardInterrupt

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, handle))
        try:
            yield check
        finally:
            check()


def sample(
    terms: Terms,
    density: Density,
    shear: Shear,
    starts: Array,
    plan: Round,
    seeds: Sequence[int],
    cores: int,
    tick: Tick,
) -> Chains:
    """As `nuts.sample`. The shear has done the work of a mass matrix, so only the step's size is tuned.
    `pm.sample` cannot be looked at as it goes, so it makes just the plan's `draws`."""
    processes = min(cores, len(starts))
    steps: list[int] = []

    def after_draw(draw: Any, **_: Any) -> None:
        raise_if_interrupted()
        steps.append(int(draw.stats[0]["tree_size"]))
        tick(len(steps))

    with straightened(terms, density, shear), warnings.catch_warnings(), _heeding_interrupts() as raise_if_interrupted:
        warnings.filterwarnings("ignore", "Numba will use object mode|PyTensor could not link to a BLAS")
        warnings.filterwarnings("ignore", category=RuntimeWarning)  # A divergence overflows, and is counted.
        depth = {"max_treedepth": plan.max_depth, "early_max_treedepth": plan.max_depth}
        idata = pm.sample(
            plan.draws,
            tune=plan.tune,
            chains=len(starts),
            cores=processes,
            step=pm.NUTS(target_accept=plan.target_accept, scaling=np.ones(density.size), is_cov=True, **depth),
            initvals=[{POINT: e} for e in shear.from_standard(starts)],
            random_seed=np.random.default_rng(seeds),
            compute_convergence_checks=False,
            quiet=True,
            callback=after_draw,
        )
    points, statistics = group(idata, "posterior")[POINT].values, group(idata, "sample_stats")
    kept = {name: statistics[name].values for name in STATISTICS}
    return Chains(shear.to_standard(points), kept, sum(steps) if processes > 1 else 0)
