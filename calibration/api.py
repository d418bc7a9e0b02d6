"""The verbs of the Python interface. The command line calls these."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tbcalib.catalogue.prepare import prepare
from tbcalib.errors import InputError, SolverError
from tbcalib.evidence.request import Request
from tbcalib.models.future import DRIFT
from tbcalib.options.data import PathLike
from tbcalib.options.declare import part_of, takes
from tbcalib.options.sampling import Settings
from tbcalib.options.verbs import FitOptions, RunOptions, SimulateOptions, TargetsOptions
from tbcalib.problem import RECENT_FROM, Problem
from tbcalib.progress import Progress, as_progress
from tbcalib.resources import choose_cores, user_path
from tbcalib.runs.folder import MANIFEST, check_destination

if TYPE_CHECKING:
    import pandas as pd

    from tbcalib.fitted import Fit
    from tbcalib.inference.bridge.extension import Extension
    from tbcalib.simulation import Simulation


def _prepare(options: FitOptions | TargetsOptions | SimulateOptions, progress: Progress, **changed: Any) -> Problem:
    problem = prepare(Request.of(options.country, options, **changed))
    place = problem.place
    year = problem.last_fitted_year if problem.targets else RECENT_FROM
    people = place.people(np.array(year + 0.5))
    source = f" ({place.population_source})" * bool(place.population_source)
    for line in (
        f"{place.name}: {problem.source}.",
        f"Population: {people:,.0f} people in {year}{source}.",
        *problem.notes,
    ):
        progress.say(line)
    return problem


def settings_of(options: Settings) -> Settings:
    options.check_limits()
    if options.solver == "sunode":
        from tbcalib.solvers.sunode_solver import require_sunode

        require_sunode()
    return Settings(**part_of(options, Settings))


@takes(TargetsOptions)
def targets(options: TargetsOptions) -> "pd.DataFrame":
    """List what `fit` would be given.

    Returns
    -------
    pandas.DataFrame
        The yearly figures, as in a targets file; or the months, or the priors.

    Examples
    --------
    >>> tbcalib.targets("India", show="priors")
    """
    from tbcalib.evidence.listing import LISTINGS

    if options.show not in LISTINGS:
        raise InputError(f'--show is "{options.show}". Give one of {", ".join(LISTINGS)}.')
    return LISTINGS[options.show](_prepare(options, as_progress(options.progress)))


@takes(FitOptions)
def fit(options: FitOptions) -> "Fit":
    """Calibrate a country's model. Bad input raises `InputError`.

    Returns
    -------
    Fit
        The posterior. Look at `converged` before quoting anything.

    Examples
    --------
    >>> fit = tbcalib.fit("India", seed=2)
    >>> fit.project("severe").impact
    """
    settings = settings_of(options)
    reporter = as_progress(options.progress)
    cores = choose_cores(options.cores)
    return sample(_prepare(options, reporter), settings, cores, reporter)


@takes(FitOptions)
def model(options: FitOptions) -> Any:
    """A country's model in PyMC, before any fit. It remembers the options, for `tbcalib.sample`.

    Returns
    -------
    pymc.Model
        It has a free variable for each parameter; an observed one for each indicator, such as `incidence`; and each
        output by year, such as `fitted_prevalence`.

    Examples
    --------
    >>> with tbcalib.model("India", data="bundled") as model:
    ...     prior = pm.sample_prior_predictive()
    """
    from tbcalib.inference.bridge.model import natural_model
    from tbcalib.inference.calibrate import origin_for

    settings = settings_of(options)
    reporter = as_progress(options.progress)
    return natural_model(origin_for(_prepare(options, reporter), settings, choose_cores(options.cores), reporter))


def sample(
    problem: Problem,
    settings: Settings,
    cores: int,
    progress: Progress,
    *,
    to_save: bool = False,
    extension: "Extension | None" = None,
) -> "Fit":
    """With its verdict on the screen. One that is `to_save` is kept in a spare place until it is."""
    from tbcalib.data.recent import forget_tables
    from tbcalib.fitted import Fit
    from tbcalib.report.summary import reality_lines, verdict_lines
    from tbcalib.runs.draws import require_hdf5
    from tbcalib.runs.sampling import sampled
    from tbcalib.runs.saving import keep_spare

    if to_save:
        require_hdf5()
    forget_tables()
    new = sampled(problem, settings, cores, progress, extension)
    if to_save:
        keep_spare(new)
    for line in verdict_lines(new.record.diagnostics):
        progress.say(line)
    with suppress(SolverError):  # It comes again with any table, by when the posterior can be saved.
        for line in reality_lines(new.judged["reality"]):
            progress.say(line)
    return Fit(new)


def default_folder(problem: Problem) -> Path:
    name = problem.place.iso3 or "".join(c if c.isalnum() else "_" for c in problem.place.name)
    return Path("runs") / name


@takes(RunOptions)
def run(options: RunOptions) -> "Fit":
    """`fit`, project the scenarios and save it all. All input is checked before the sampling begins.

    Returns
    -------
    Fit
        The run that was saved.

    Examples
    --------
    >>> tbcalib.run("Kenya", "runs/kenya", scenarios=["severe"])
    """
    settings = settings_of(options)
    reporter = as_progress(options.progress)
    cores = choose_cores(options.cores)
    scenarios = options.scenarios
    horizon = options.horizon
    force = options.force
    report = options.report
    problem = _prepare(options, reporter)
    folder = default_folder(problem) if options.out is None else user_path(options.out)
    check_destination(folder, force=force, inputs=problem.inputs.values())

    from tbcalib.catalogue.scenarios import read_scenarios, standard_scenarios
    from tbcalib.projection.branch import forget_futures
    from tbcalib.scenarios.checks import HORIZON, check_scenarios

    chosen = standard_scenarios(problem) if scenarios is None else read_scenarios([scenarios], problem)
    check_scenarios(problem, chosen, HORIZON if horizon is None else horizon)
    result = sample(problem, settings, cores, reporter, to_save=True)
    try:
        result.project(chosen, horizon=horizon)
    except InputError as error:
        # Some faults of a scenario show only on the posterior, which is too dear to throw away.
        result.save(folder, force=force, report=report)
        raise InputError(f"{error} The fit itself is saved in {folder}: go on with `tbcalib project`.") from None
    forget_futures(result._run.posterior)
    result.save(folder, force=force, report=report)
    reporter.say(f"Wrote {folder / 'report.html' if report else folder}")
    return result


@takes(SimulateOptions)
def simulate(options: SimulateOptions) -> "Simulation":
    """Run a model forward from its priors, or from fixed values, without fitting it. It needs no targets.

    Unless `future` says otherwise, its trends go on as its equations say.

    Returns
    -------
    Simulation
        Its indicators and compartments by year, from the model's start. With `out` they are saved, with a report.

    Examples
    --------
    >>> tbcalib.simulate("India", priors="my_priors.toml").plot()
    """
    from tbcalib.catalogue.scenarios import read_scenarios, standard_scenarios
    from tbcalib.simulation import FILES, Simulation, write_simulation

    settings = Settings(seed=options.seed, projection_draws=options.projection_draws)
    settings.check_limits()
    reporter = as_progress(options.progress)
    cores = choose_cores(options.cores)
    out = None if options.out is None else user_path(options.out)
    problem = _prepare(options, reporter, fitting=False, future=options.future or DRIFT)
    if out:
        if (out / MANIFEST).exists():
            raise InputError(f"{out} holds a fit, which a simulation would spoil. Choose another --out.")
        check_destination(out, force=options.force, files=FILES, inputs=problem.inputs.values())
    chosen = standard_scenarios(problem) if options.scenarios is None else read_scenarios([options.scenarios], problem)
    result = Simulation.run(problem, chosen, options.horizon, settings, cores, reporter)
    if out:
        write_simulation(result, out, reporter)
        reporter.say(f"Wrote {out / 'report.html'}")
    return result


def load(path: PathLike, *, cores: int | None = None, progress: bool | Progress = True) -> "Fit":
    """Open a saved run. It needs none of the files that it was fitted to, and no code in the folder is run.

    Parameters
    ----------
    path
        The run's folder.
    cores, progress
        As in `fit`, for what is computed from it.

    Returns
    -------
    Fit

    Examples
    --------
    >>> tbcalib.load("runs/india").ask("severe").recovery()
    """
    from tbcalib.fitted import Fit
    from tbcalib.runs import loading

    return Fit(loading.load(user_path(path), choose_cores(cores), as_progress(progress)))
