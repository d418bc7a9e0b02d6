"""Sample a density round after round, until its checks pass or the budget ends."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tbcalib.arrays import Array, thinned
from tbcalib.inference import nuts, quick, warm_up
from tbcalib.inference.check import DRAWS, SolverCheck, compare
from tbcalib.inference.density import Density
from tbcalib.inference.nuts import Chains, Round
from tbcalib.inference.shear.fit import refit_shear
from tbcalib.inference.shear.transform import Shear
from tbcalib.inference.solver_choice import SolverChoice
from tbcalib.inference.verdict import HIGHEST_RHAT, LEAST_CHAINS, MOST_DIVERGENT, Mixing, measure_mixing
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress

PILOT = Round(tune=75, draws=80, target_accept=0.85, max_depth=5)
TARGET_ACCEPT = (0.85, 0.92, 0.955, 0.975, 0.986, 0.993, 0.997)
"""Each round with too many divergences moves on to the next, which shortens the sampler's steps."""
EXCESSES, PILOT_EXCESSES = (1, 2, 4), (1, 6, 12)
"""It moves on once for each of these multiples of the limit that it exceeds. The pilot is allowed more, because
the shear that is fitted to it removes most of its divergences."""
REHEARSALS, REHEARSAL_DRAWS = 3, 4000
KEEP_BELOW_RHAT, KEEP_BELOW_DIVERGENT = 1.05, 0.0075
"""Draws that mix this well are added to. Any worse count as warm-up. A chain's brief stay in a tail is no reason to
drop them: it belongs to the posterior, and its weight in R-hat falls with the square of the chains' length."""
STUCK_BELOW = 0.05
"""With fewer effective draws a draw than this, a chain was held in a narrow place, which shorter steps can leave."""
MOST_GROWTH = 3
"""A round adds at most this many times the draws that are kept."""


Draw = Callable[[Density, Shear, Array, Round, Sequence[int], int, Callable[[int], None]], Chains]


def _stuck(mixing: Mixing) -> bool:
    return not min(mixing.ess_bulk_min, mixing.ess_tail_min) >= STUCK_BELOW * mixing.draws


def _worth_keeping(mixing: Mixing) -> bool:
    return mixing.divergences < KEEP_BELOW_DIVERGENT * mixing.draws and mixing.rhat_max < KEEP_BELOW_RHAT


def _more_draws(mixing: Mixing, first_round: int) -> int:
    """For each chain, to add to those kept. Chains that agree still have an R-hat of about 1 + chains / ESS, so
    this aims at the ESS that leaves half the limit to spare."""
    have, wanted = mixing.draws // mixing.chains, 2 * mixing.chains / (HIGHEST_RHAT - 1)
    lacking = min(wanted / mixing.ess_bulk_min - 1, MOST_GROWTH)
    return max(max(first_round, have) * 2 // 3, int(have * lacking))


class Sampler:
    """`draw` makes the draws that are kept. All that comes before them is nutpie's."""

    def __init__(
        self, choice: SolverChoice, settings: Settings, cores: int, progress: Progress, draw: Draw = nuts.sample
    ) -> None:
        self.choice, self.settings, self.cores, self.progress = choice, settings, cores, progress
        self.draw = draw
        self.rng = np.random.default_rng(settings.seed)
        self.shear: Shear
        self.starts: Array
        self.rounds = self.caution = self.gradients_elsewhere = 0
        first = settings.target_accept or (quick.TARGET_ACCEPT if settings.quick else TARGET_ACCEPT[0])
        self.target_accepts = [first, *(x for x in TARGET_ACCEPT if x > first)]

    def _run(self, description: str, plan: Round, density: Density, draw: Draw = nuts.sample) -> Chains:
        seeds = self.rng.integers(2**62, size=len(self.starts)).tolist()
        with self.progress.stage(description, len(self.starts) * (plan.tune + plan.draws)) as tick:
            chains = draw(density, self.shear, self.starts, plan, seeds, self.cores, tick)
        self.gradients_elsewhere += chains.gradients_elsewhere
        self.starts = chains.z[:, -1]
        return chains

    @property
    def target_accept(self) -> float:
        return self.target_accepts[self.caution]

    def _refit(self, chains: Chains) -> None:
        self.shear = refit_shear(self.choice.fast, self.shear, chains.pooled, self.rng, self.cores)

    def find_starts(self) -> None:
        choice, rng, chains = self.choice, self.rng, self.settings.chains
        effort = warm_up.BRIEF if self.settings.quick else warm_up.THOROUGH
        with self.progress.stage("Finding starts"):
            modes, self.shear = warm_up.find_shape(choice, effort, rng, self.cores)
            self.starts = warm_up.dispersed_starts(choice.fast, self.shear, modes, chains, effort.dispersion, rng)

    def _mixing(self, chains: Chains) -> Mixing:
        density = self.choice.fast
        theta = density.standard.natural(chains.z)
        return measure_mixing(theta, self.choice.names, chains.statistics["diverging"])

    def sample_briefly(self) -> Chains:
        self.rounds = 1
        if self.choice.on_grid:
            self.choice.correct(self.starts, self.cores)
        return self._run("Sampling briefly", quick.plan_for(self.choice.fast, self.target_accept), self.choice.fast)

    def sample_quickly(self) -> tuple[Chains, Mixing, SolverCheck | None]:
        chains = self.sample_briefly()
        return chains, self._mixing(chains), self._check(chains)

    def _warm_up(self) -> None:
        """On the grid whatever the solver: the result only decides where and how fast the chains move."""
        choice, rng = self.choice, self.rng
        pilot = self._run("Warming up", PILOT, choice.fast)
        if pilot.statistics["diverging"].mean() > PILOT_EXCESSES[1] * MOST_DIVERGENT:
            # A better shear costs less than the short steps that so many divergences would call for.
            if not (choice.exact or choice.fast.solver.task.system.stiff):
                # Explicit steps blow up where a rate is high: a cliff which no draw crosses, so that no check sees it.
                choice.refine(["its steps may be unstable"])
            self._refit(pilot)
            pilot = self._run("Warming up again", PILOT, choice.fast)
        if self.settings.target_accept is None:
            self._take_care(pilot, PILOT_EXCESSES)
        self._refit(pilot)
        if choice.on_grid:
            warm_up.refine_grid(choice, self.shear, pilot.pooled, rng, self.cores)

    def _rehearse(self) -> None:
        """Where a round takes many minutes, whole rounds on the grid first find steps that leave room to spare."""
        draws = REHEARSAL_DRAWS // len(self.starts)
        for _ in range(REHEARSALS):
            chains = self._run("Rehearsing on the grid", Round(100, draws, self.target_accept), self.choice.fast)
            self._refit(chains)
            if self.settings.target_accept or chains.statistics["diverging"].mean() <= MOST_DIVERGENT / 3:
                return
            self._take_care(chains, EXCESSES, at_least=1)

    def _check(self, chains: Chains) -> SolverCheck | None:
        if not self.choice.on_grid:
            return None
        z = chains.pooled[thinned(len(chains.pooled), quick.CHECK_DRAWS if self.settings.quick else DRAWS)]
        with self.progress.stage("Checking the grid against CVODES"):
            return compare(self.choice.fast, self.choice.reference, self.shear, z, self.cores)

    def _take_care(self, chains: Chains, excesses: tuple[int, ...], at_least: int = 0) -> None:
        """Shorten the sampler's steps if too many draws diverged, and more so if far too many did."""
        excess = chains.statistics["diverging"].mean() / MOST_DIVERGENT
        moves = max(at_least, sum(excess > times for times in excesses))
        self.caution = min(self.caution + moves, len(self.target_accepts) - 1)

    def sample(self) -> tuple[Chains, Mixing, SolverCheck | None]:
        self._warm_up()
        if not self.choice.exact and (self.draw is not nuts.sample or not self.choice.on_grid):
            self._rehearse()
        settings, kept = self.settings, None
        plan = Round(settings.tune, settings.draws, self.target_accept)
        while True:
            self.rounds += 1
            again = f", round {self.rounds} of at most {settings.rounds}" if self.rounds > 1 else ""
            failures = self.choice.failures
            chains = self._run(f"Sampling{again}", plan, self.choice.sampled, self.draw)
            chains = chains if kept is None else kept.extended(chains)
            mixing = self._mixing(chains)
            last = self.rounds == settings.rounds or settings.chains < LEAST_CHAINS
            objections, kept = mixing.objections(), None
            if last or not objections:
                check = self._check(chains)
                if last or check is None or not check.objections():
                    return chains, mixing, check
                self.progress.say(f"Halving the grid's step, because {'; '.join(check.objections())}.")
                self.choice.refine(check.objections())
                plan = replace(plan, draws=chains.z.shape[1])
                continue
            self.progress.say(f"Sampling on, because {'; '.join(objections)}.")
            unstable = self.choice.failures - failures > mixing.divergences
            if mixing.too_divergent and unstable and self.choice.on_grid and self.choice.refinement < 4:
                self.choice.refine(["its solves fail"])
            self._refit(chains)
            self._take_care(chains, EXCESSES, at_least=int(_stuck(mixing)))
            plan = replace(plan, target_accept=self.target_accept)
            if _worth_keeping(mixing):
                kept, plan = chains, replace(plan, draws=_more_draws(mixing, settings.draws))
            elif not mixing.too_divergent:
                plan = replace(plan, draws=2 * plan.draws)
