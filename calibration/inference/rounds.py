"""Sample a density round after round, until its checks pass or the budget ends."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tbcalib.arrays import Array, thinned
from tbcalib.inference import nuts, quick, warm_up
from tbcalib.inference.check import DRAWS, SolverCheck, compare
from tbcalib.inference.density import Density
from tbcalib.inference.nuts import Chains, Round
from tbcalib.inference.shear.fit import MOST_DRAWS, fit_scale, refit_shear
from tbcalib.inference.shear.transform import Shear
from tbcalib.inference.solver_choice import SolverChoice
from tbcalib.inference.steps import choose_steps
from tbcalib.inference.verdict import HIGHEST_RHAT, LEAST_CHAINS, LEAST_ESS, MOST_DIVERGENT, Mixing, measure_mixing
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress, Tick

PILOT = Round(tune=30, draws=65, target_accept=0.85, max_depth=4)
SETTLING = Round(tune=25, draws=110, target_accept=0.85, max_depth=4)
"""The shear's bends are fitted to the first one's draws. The second gives the many more that its scale needs."""
SETTLINGS, SLOW_BELOW = 2, 0.1
"""With fewer effective draws a draw, the shear has missed a part of the posterior, and its bends are fitted again.
That costs less than slow mixing does, or the short steps that many divergences would call for."""
TARGET_ACCEPT = (0.85, 0.92, 0.955, 0.975, 0.986, 0.993, 0.997)
"""Each round with too many divergences moves on to the next, which shortens the sampler's steps."""
EXCESSES, PILOT_EXCESSES = (1, 2, 4), (1, 6, 12)
"""It moves on once for each of these multiples of the limit that it exceeds. The pilot is allowed more, because
the shear that is fitted to it removes most of its divergences."""
REHEARSALS, REHEARSAL_DRAWS = 3, 4000
KEEP_BELOW_RHAT, KEEP_BELOW_DIVERGENT = 1.08, 0.01
"""Draws that mix this well are added to. Any worse count as warm-up. A chain's brief stay in a tail is no reason to
drop them: it belongs to the posterior, and its weight in R-hat falls with the square of the chains' length."""
LONG_ENOUGH, DEPTHS = 2.4, (4, 8)
"""In the shear's coordinates the posterior is nearly standard normal, so a trajectory turns back after a length of pi.
One that falls just short would be doubled, for draws that are no better."""
STUCK_BELOW = 0.05
"""With fewer effective draws a draw than this, a chain was held in a narrow place, which shorter steps can leave."""
LONGEST, LEAST_GROWTH, MOST_GROWTH = 4, 0.15, 1.0
"""A round goes on to at most so many times its least length. From one look to the next the draws grow by a share
between the other two."""


Draw = Callable[[Density, Shear, Array, Round, Sequence[int], int, Tick], Chains]


def _stuck(mixing: Mixing) -> bool:
    return not min(mixing.ess_bulk_min, mixing.ess_tail_min) >= STUCK_BELOW * mixing.draws


def _slow(mixing: Mixing) -> bool:
    return not mixing.ess_bulk_min >= SLOW_BELOW * mixing.draws


def _far_too_divergent(pilot: Chains) -> bool:
    return bool(pilot.statistics["diverging"].mean() > PILOT_EXCESSES[1] * MOST_DIVERGENT)


def _worth_keeping(mixing: Mixing) -> bool:
    return mixing.divergences < KEEP_BELOW_DIVERGENT * mixing.draws and mixing.rhat_max < KEEP_BELOW_RHAT


def _more_draws(mixing: Mixing) -> int:
    """For each chain, before the next look. Where chains agree, R-hat's excess over 1 falls as their length grows."""
    ess = min(mixing.ess_bulk_min, mixing.ess_tail_min)
    lacking = np.nanmax([0.9 * (mixing.rhat_max - 1) / (HIGHEST_RHAT - 1), LEAST_ESS / ess]) - 1
    return math.ceil(mixing.draws / mixing.chains * float(np.clip(lacking, LEAST_GROWTH, MOST_GROWTH)))


def _diluting(mixing: Mixing) -> int:
    """The draws a chain after which the divergences would be within their limit, if new ones came at a fifth of it."""
    return math.ceil((mixing.divergences / MOST_DIVERGENT - mixing.draws) / 0.8 / mixing.chains)


def _depth(last: Chains, mixing: Mixing, last_target: float, target: float) -> int:
    """The least depth at which a trajectory is `LONG_ENOUGH`, judged from the `last` round's steps; one more if that
    round was slow. The chance of a rejection grows with the square of the step."""
    step = float(np.median(last.statistics["step_size"])) * math.sqrt((1 - target) / (1 - last_target))
    return int(np.clip(math.ceil(math.log2(1 + LONG_ENOUGH / step)) + _slow(mixing), *DEPTHS))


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

    def _rescale(self, chains: Chains) -> None:
        self.shear = fit_scale(
            self.choice.fast, self.shear.bends, chains.pooled[thinned(len(chains.pooled), MOST_DRAWS)], self.cores
        )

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
        if (choice := self.choice).on_grid:
            choice.even_out()
            choice.correct(*(density.values_at(self.starts, self.cores) for density in (choice.reference, choice.fast)))
        return self._run("Sampling briefly", quick.plan_for(self.choice.fast, self.target_accept), self.choice.fast)

    def sample_quickly(self) -> tuple[Chains, Mixing, SolverCheck | None]:
        chains = self.sample_briefly()
        return chains, self._mixing(chains), self._check(chains)

    def _warm_up(self) -> tuple[Chains, Mixing]:
        """On the grid whatever the solver: the result only decides where and how fast the chains move."""
        choice, rng = self.choice, self.rng
        pilot = self._run("Warming up", PILOT, choice.fast)
        if _far_too_divergent(pilot) and not (choice.exact or choice.fast.solver.task.system.stiff):
            # Explicit steps blow up where a rate is high: a cliff which no draw crosses, so that no check sees it.
            choice.refine(["its steps may be unstable"])
        for again in range(SETTLINGS):
            self._refit(pilot)
            pilot = self._run(f"Settling{' again' * bool(again)}", SETTLING, choice.fast)
            mixing = self._mixing(pilot)
            if not (_slow(mixing) or _far_too_divergent(pilot)):
                break
        if self.settings.target_accept is None:
            self._take_care(pilot, PILOT_EXCESSES)
        self._rescale(pilot)
        if choice.on_grid:
            choose_steps(choice, self.shear, pilot.pooled, rng, self.cores)
        return pilot, mixing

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

    def _round(self, plan: Round, kept: Chains | None) -> tuple[Chains, Mixing]:
        """The `kept` draws and the round's. It ends as soon as they pass, or once more of the same would not help."""
        looks: dict[int, tuple[Chains, Mixing]] = {}

        def look(new: Chains) -> tuple[Chains, Mixing]:
            if (length := new.z.shape[1]) not in looks:
                chains = new if kept is None else kept.extended(new)
                looks[length] = chains, self._mixing(chains)
            return looks[length]

        def more(new: Chains) -> int:
            mixing = look(new)[1]
            goes_on = mixing.objections() and _worth_keeping(mixing) and not (mixing.too_divergent or _stuck(mixing))
            return _more_draws(mixing) if goes_on and mixing.chains >= LEAST_CHAINS else 0

        again = f", round {self.rounds} of at most {self.settings.rounds}" if self.rounds > 1 else ""
        plan = replace(plan, more=more, most=LONGEST * max(plan.draws, self.settings.draws))
        return look(self._run(f"Sampling{again}", plan, self.choice.sampled, self.draw))

    def _next_length(self, mixing: Mixing, *, keeping: bool) -> int:
        """The least draws a chain in the round after this one. One that cannot be looked at must be generous."""
        length = mixing.draws // mixing.chains
        if not keeping:
            return self.settings.draws if mixing.too_divergent else 2 * length
        return max(_more_draws(mixing) if self.draw is nuts.sample else length, _diluting(mixing))

    def sample(self) -> tuple[Chains, Mixing, SolverCheck | None]:
        pilot, mixing = self._warm_up()
        if not self.choice.exact and (self.draw is not nuts.sample or not self.choice.on_grid):
            self._rehearse()
        settings, kept = self.settings, None
        depth = _depth(pilot, mixing, SETTLING.target_accept, self.target_accept)
        plan = Round(settings.tune, settings.draws, self.target_accept, depth)
        while True:
            self.rounds += 1
            chains, mixing = self._round(plan, kept)
            last = self.rounds == settings.rounds or settings.chains < LEAST_CHAINS
            objections, kept = mixing.objections(), None
            if last or not objections:
                check = self._check(chains)
                if last or check is None or not check.objections():
                    return chains, mixing, check
                self.progress.say(f"Halving the grid's step, because {'; '.join(check.objections())}.")
                self.choice.refine(check.objections())
                plan = replace(plan, draws=settings.draws)
                continue
            self.progress.say(f"Sampling on, because {'; '.join(objections)}.")
            unstable = 2 * chains.failures > mixing.divergences
            refining = mixing.too_divergent and unstable and self.choice.on_grid and self.choice.parts.min() < 4
            if refining:
                self.choice.refine(["its solves fail"])
            kept = chains if _worth_keeping(mixing) and not refining else None
            self._take_care(chains, EXCESSES, at_least=int(_stuck(mixing)))
            if len(chains.pooled) >= len(pilot.pooled) / 2:  # A few draws would spoil the shear.
                (self._rescale if kept and not _slow(mixing) else self._refit)(chains)
            depth = max(plan.max_depth, _depth(chains, mixing, plan.target_accept, self.target_accept))
            draws = self._next_length(mixing, keeping=bool(kept))
            plan = replace(plan, draws=draws, target_accept=self.target_accept, max_depth=depth)
