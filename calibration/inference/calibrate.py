"""From a problem to its draws and their verdict."""

import time
from functools import partial
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from tbcalib.errors import InputError, SolverError
from tbcalib.inference import nuts, quick
from tbcalib.inference.nuts import Chains
from tbcalib.inference.origin import Origin
from tbcalib.inference.results import assemble, with_verdict
from tbcalib.inference.rounds import Sampler
from tbcalib.inference.schema import Groups
from tbcalib.inference.solver_choice import SolverChoice
from tbcalib.inference.soundness import Soundness
from tbcalib.inference.steps import choose_steps
from tbcalib.inference.task import task_of
from tbcalib.inference.uncompiled_check import compare_uncompiled
from tbcalib.inference.verdict import Diagnostics
from tbcalib.notes import notice
from tbcalib.options.sampling import Settings
from tbcalib.problem import Problem
from tbcalib.progress import SILENT, Progress

if TYPE_CHECKING:
    from tbcalib.inference.bridge.extension import Extension


def _check_free(problem: Problem) -> None:
    if not task_of(problem).free:
        raise InputError("Every parameter is fixed, so there is nothing to fit. Give at least one a range.")


def origin_for(problem: Problem, settings: Settings, cores: int, progress: Progress) -> Origin:
    """For a model that has not been fitted. A grid's step must suit the posterior, so it is chosen on a quick fit.
    Where that cannot be made CVODES solves, so that the user can still look at the priors."""
    _check_free(problem)
    soundness = Soundness(problem)
    soundness.check_pulses(soundness.prior)
    if settings.solver != "grid":
        return Origin(problem, settings)
    with threadpool_limits(1), progress.stage("Choosing the solver's step"):
        choice = SolverChoice(problem, "grid", progress)
        sampler = Sampler(choice, Settings(seed=settings.seed, quick=True), cores, SILENT)
        try:
            sampler.find_starts()
        except SolverError as error:
            progress.say(notice("no_grid", "model", f"the model is solved by CVODES, and may not sample. {error}"))
            return Origin(problem, settings)
        z = sampler.sample_briefly().pooled
        choose_steps(choice, sampler.shear, z, sampler.rng, cores)
        return Origin(problem, settings, choice.grid).accurate_at(choice.fast.standard.natural(z))


def _sampler_for(
    problem: Problem, settings: Settings, cores: int, progress: Progress, extension: "Extension | None"
) -> Sampler:
    if extension is None and settings.sampler != "pymc":
        return Sampler(SolverChoice(problem, settings.solver, progress), settings, cores, progress)
    from tbcalib.inference.bridge import straight
    from tbcalib.inference.bridge.added import Terms
    from tbcalib.inference.bridge.extension import Extension
    from tbcalib.inference.bridge.model import natural_model

    terms = Terms(extension or Extension(natural_model(Origin(problem, settings)), untouched=True))
    choice = SolverChoice(problem, settings.solver, progress, terms.added())
    draw = partial(straight.sample, terms) if settings.sampler == "pymc" else nuts.sample
    return Sampler(choice, settings, cores, progress, draw)


def _groups(problem: Problem, sampler: Sampler, chains: Chains, extension: "Extension | None") -> Groups:
    density = sampler.choice.sampled
    ours = [name for name in sampler.choice.names if name in problem.uncertain]
    groups = assemble(problem, density, ours, chains.z, chains.statistics, sampler.rng, sampler.cores)
    groups["sample_stats"].attrs["target_accept"] = sampler.target_accept
    if extension is None:
        return groups
    from tbcalib.inference.bridge.own_groups import with_own

    return with_own(extension, groups, sampler.rng, density.standard.natural(chains.z)[..., len(ours) :])


def calibrate(
    problem: Problem, settings: Settings, cores: int, progress: Progress, extension: "Extension | None" = None
) -> tuple[Any, Diagnostics]:
    """The draws as ArviZ's groups, and the verdict. An `extension` of the problem's PyMC model is sampled with it."""
    _check_free(problem)
    began = time.perf_counter()
    # Threads inside BLAS would fight the chains for cores, and make sums depend on their number.
    with threadpool_limits(1):
        soundness = Soundness(problem)
        with progress.stage("Compiling the model"):
            soundness.check_pulses(soundness.prior)
            sampler = _sampler_for(problem, settings, cores, progress, extension)
        choice = sampler.choice
        try:
            sampler.find_starts()
        except SolverError as error:
            soundness.check_signs(soundness.prior, "In draws from the priors")
            if extension and extension.terms:
                raise SolverError(
                    f"{error} Or a term of yours is not finite: an output may be zero or NaN in some years, so take "
                    "the years that you need before you compute with it."
                ) from None
            raise
        chains, mixing, check = sampler.sample_quickly() if settings.quick else sampler.sample()
        reasons = [quick.REASON] if settings.quick else [*mixing.objections(), *(check.reasons if check else ())]
        with progress.stage("Checking the equations"):
            soundness.check_posterior(chains.pooled)
            uncompiled = compare_uncompiled(choice.sampled, chains.pooled)
        reasons += uncompiled.reasons
        failures, last_failure = choice.failures, choice.last_failure
        with progress.stage("Drawing predictions"):
            idata = with_verdict(_groups(problem, sampler, chains, extension), settings.sampler, reasons)
    diagnostics = Diagnostics.of(
        reasons,
        mixing,
        check,
        choice.grid,
        uncompiled,
        gradient_evaluations=choice.gradients + sampler.gradients_elsewhere,
        solver_failures=failures,
        last_solver_failure=last_failure,
        seconds=time.perf_counter() - began,
        rounds=sampler.rounds,
        solver=choice.sampled.solver.name,
        approximate=quick.reliability(mixing, check, uncompiled) if settings.quick else None,
    )
    return idata, diagnostics
