"""Sample a problem's posterior, round after round, until its checks pass or the budget ends."""

import time
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tbcalib.errors import InputError
from tbcalib.inference import nuts, warm_up
from tbcalib.inference.check import SolverCheck, compare
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.nuts import Chains, Round
from tbcalib.inference.results import assemble, thinned
from tbcalib.inference.shear import Shear
from tbcalib.inference.shear_fit import refit_shear
from tbcalib.inference.solver_choice import SolverChoice
from tbcalib.inference.verdict import LEAST_CHAINS, Diagnostics, Mixing, measure_mixing
from tbcalib.problem import Problem
from tbcalib.progress import Progress
from tbcalib.resources import in_parallel
from tbcalib.settings import Settings
from tbcalib.solvers.task import Array

PILOT = Round(tune=100, draws=150, target_accept=0.8)
TARGET_ACCEPT = (0.85, 0.92, 0.96, 0.98, 0.99)
"""Each round with too many divergences moves on to the next, which shortens the sampler's steps."""
KEEP_BELOW_RHAT = 1.05
"""Draws that mix this well are added to. Any worse count as warm-up."""


@dataclass(frozen=True)
class Calibration:
    """`fitted` has CVODES's value of each target at the thinned draws."""

    idata: Any
    diagnostics: Diagnostics
    fitted: Array


class _Sampler:
    def __init__(self, choice: SolverChoice, settings: Settings, cores: int, progress: Progress) -> None:
        self.choice, self.settings, self.cores, self.progress = choice, settings, cores, progress
        self.rng = np.random.default_rng(settings.seed)
        self.shear: Shear
        self.starts: Array
        self.rounds = 0

    @property
    def exact(self) -> bool:
        return self.settings.solver == "cvodes" or self.choice.exact

    def _run(self, description: str, plan: Round, *, exact: bool) -> Chains:
        density = self.choice.reference if exact else self.choice.fast
        seeds = self.rng.integers(2**62, size=len(self.starts)).tolist()
        with self.progress.stage(description, len(self.starts) * (plan.tune + plan.draws)) as tick:
            chains = nuts.sample(density, self.shear, self.starts, plan, seeds, self.cores, tick)
        self.starts = chains.z[:, -1]
        return chains

    def _refit(self, chains: Chains) -> None:
        self.shear = refit_shear(self.choice.fast, chains.pooled, self.rng, self.cores)

    def warm_up(self) -> None:
        """On the grid whatever the solver: the result only decides where and how fast the chains move."""
        choice, rng, chains = self.choice, self.rng, self.settings.chains
        with self.progress.stage("Finding starts"):
            modes, self.shear = warm_up.find_shape(choice, max(chains, LEAST_CHAINS), rng, self.cores)
            self.starts = warm_up.dispersed_starts(choice.fast, self.shear, modes, chains, rng)
        with self.progress.stage("Compiling the sampler"):
            nuts.compile_sampler(choice.fast.size)
        pilot = self._run("Warming up", PILOT, exact=False)
        self._refit(pilot)
        if not self.exact:
            warm_up.refine_grid(choice, self.shear, pilot.pooled, rng, self.cores)

    def _check(self, chains: Chains) -> tuple[SolverCheck | None, Array]:
        z = chains.pooled[thinned(len(chains.pooled), self.settings.projection_draws)]
        with self.progress.stage("Solving the draws with CVODES"):
            if self.exact:
                return None, np.array(list(in_parallel(self.choice.reference.values, list(z), self.cores)))
            return compare(self.choice.fast, self.choice.reference, self.shear, z, self.cores)

    def sample(self) -> tuple[Chains, Mixing, SolverCheck | None, Array]:
        settings, caution, kept = self.settings, 0, None
        plan = Round(settings.tune, settings.draws, TARGET_ACCEPT[0])
        while True:
            self.rounds += 1
            again = f", round {self.rounds} of at most {settings.rounds}" if self.rounds > 1 else ""
            chains = self._run(f"Sampling{again}", plan, exact=self.exact)
            chains = chains if kept is None else kept.extended(chains)
            density = self.choice.fast
            names, diverging = density.solver.task.free, chains.statistics["diverging"]
            mixing = measure_mixing(density.standard.natural(chains.z), names, diverging)
            last = self.rounds == settings.rounds or settings.chains < LEAST_CHAINS
            objections, kept = mixing.objections(), None
            if last or not objections:
                check, fitted = self._check(chains)
                if last or check is None or not check.objections():
                    return chains, mixing, check, fitted
                self.progress.say(f"Halving the grid's step, because {'; '.join(check.objections())}.")
                self.choice.halve(check.objections())
                continue
            self.progress.say(f"Sampling on, because {'; '.join(objections)}.")
            self._refit(chains)
            if mixing.too_divergent:
                caution = min(caution + 1, len(TARGET_ACCEPT) - 1)
                plan = replace(plan, target_accept=TARGET_ACCEPT[caution])
            elif mixing.rhat_max < KEEP_BELOW_RHAT:
                kept, plan = chains, replace(plan, draws=chains.z.shape[1])
            else:
                plan = replace(plan, draws=2 * plan.draws)


def calibrate(
    problem: Problem, settings: Settings, cores: int, progress: Progress, likelihood: Likelihood | None = None
) -> Calibration:
    if not problem.task.free:
        raise InputError("Every parameter is fixed, so there is nothing to fit. Give at least one a range.")
    began = time.perf_counter()
    # Threads inside BLAS would fight the chains for cores, and make sums depend on their number.
    with threadpool_limits(1):
        with progress.stage("Compiling the model"):
            choice = SolverChoice(problem, likelihood or Likelihood(problem.targets), progress)
        sampler = _Sampler(choice, settings, cores, progress)
        sampler.warm_up()
        chains, mixing, check, fitted = sampler.sample()
        reasons = mixing.objections()
        reasons += [
            f"the grid solver fails its check against CVODES: {why}" for why in (check.objections() if check else [])
        ]
        failures, last_failure = choice.failures, choice.last_failure
        with progress.stage("Drawing predictions"):
            density = choice.reference if sampler.exact else choice.fast
            idata = assemble(problem, density, chains, reasons, sampler.rng, cores)
    diagnostics = Diagnostics(
        converged=not reasons,
        reasons=reasons,
        **asdict(mixing),
        gradient_evaluations=choice.gradients,
        solver_failures=failures,
        last_solver_failure=last_failure,
        pareto_k=check.pareto_k if check else None,
        seconds=time.perf_counter() - began,
        rounds=sampler.rounds,
        solver=density.solver.name,
        solver_check=asdict(check) | {"halvings": choice.halvings} if check else None,
    )
    return Calibration(idata, diagnostics, fitted)
