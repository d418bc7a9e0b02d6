"""The verb `rerun`."""

from contextlib import suppress
from pathlib import Path

from tbcalib import api
from tbcalib.errors import InputError, SolverError
from tbcalib.fitted import Fit
from tbcalib.notes import Note
from tbcalib.options.declare import part_of, takes
from tbcalib.options.verbs import GivenAgain, RerunOptions
from tbcalib.problem import Problem
from tbcalib.progress import Progress, as_progress
from tbcalib.reruns import differences, edition
from tbcalib.reruns.carrying import asked_of
from tbcalib.reruns.headlines import TABLES, Side
from tbcalib.reruns.result import Rerun
from tbcalib.resources import choose_cores, user_path
from tbcalib.runs import loading
from tbcalib.runs.folder import FILES, FIT_FILES, REPORT, check_destination
from tbcalib.runs.holdings import Holdings
from tbcalib.runs.record import Asked, Record
from tbcalib.runs.results import Tables
from tbcalib.runs.run import Run
from tbcalib.runs.sampling import SAMPLED_BY_USER


def _check_apart(folder: Path, out: Path) -> None:
    """By the files themselves, so that neither a link nor another spelling gets past."""
    with suppress(RuntimeError):  # A loop of links, which `check_destination` refuses.
        out = out.resolve()
    for place in (out, *out.parents):
        with suppress(OSError):
            if place.samefile(folder):
                raise InputError(
                    f"--out {'is' if place == out else 'is inside'} {folder}, which a rerun leaves as it is. Choose "
                    "another folder with --out."
                )


def _check_repeatable(earlier: Record, folder: Path) -> None:
    if any(note.code == SAMPLED_BY_USER for note in earlier.problem.notes):
        raise InputError(
            f"The draws in {folder} were sampled by a program of yours, from a PyMC model that may hold further "
            "evidence. The folder has neither, so it cannot be fitted again from there. Run that program again."
        )


def _problem(options: RerunOptions, earlier: Record, folder: Path, progress: Progress) -> tuple[Problem, list[Note]]:
    """With notes on how it differs from the earlier one."""
    given = {name: value for name, value in part_of(options, GivenAgain).items() if value is not None}
    if not options.data:
        for name in given:
            raise InputError(
                f"--{name} needs --data. Without that, {folder} is fitted just as it is stored: leave out --{name}."
            )
        return earlier.problem, []
    choices = edition.choices_in(earlier.problem, folder, given)
    problem = edition.problem_on(options.data, earlier.problem, choices, given, progress)
    return problem, list(differences.on_new_data(earlier, choices, problem))


def _saved(fit: Fit, asked: Asked, out: Path, *, force: bool, report: bool) -> Run:
    asked_fit = Fit(fit._run.with_record(fit._run.record.as_asked(asked)))
    try:
        asked_fit._run.tables  # noqa: B018
    except InputError as error:
        # Some faults of a scenario show only on the posterior, which is too dear to throw away.
        fit.save(out, force=force, report=report)
        raise InputError(f"{error} The fit itself is saved in {out}: go on with `tbcalib project`.") from None
    asked_fit.save(out, force=force, report=report)
    return asked_fit._run


def _completed(earlier: Run, saved: Tables) -> Side:
    """Its tables as they were saved, for those are the figures that were quoted. One that it lacks is computed,
    unless it is of options, which take long."""
    tables = dict(saved)
    for name in (name for name in TABLES if name not in saved and not name.startswith("options_")):
        with suppress(SolverError):
            tables[name] = earlier.table(name)
    return Side(earlier.record, tables)


@takes(RerunOptions)
def rerun(options: RerunOptions) -> Rerun:
    """Fit a saved run again, with its settings, scenarios and brief. All input is checked before the sampling begins.

    Without `data` it needs the folder alone, and gives the same draws on the same machine and versions. With `data`
    it keeps every other choice. No code in the folder is run.

    Returns
    -------
    Rerun
        The `Fit` that was saved. Its `changes` show how the headline figures moved.

    Examples
    --------
    >>> tbcalib.rerun("runs/kenya", "runs/kenya-again").same_draws
    >>> tbcalib.rerun("runs/kenya", "runs/kenya-2026", data="fetched").changes
    """
    progress = as_progress(options.progress)
    cores = choose_cores(options.cores)
    folder = user_path(options.folder)
    out = user_path(options.out)
    _check_apart(folder, out)
    earlier = loading.load(folder, cores, Progress())
    record = earlier.record
    _check_repeatable(record, folder)
    settings = api.settings_of(record.settings)
    held = Holdings.of(folder)
    report = held.has_report
    with held.reader.blaming_manifest():
        saved = held.reader.tables(TABLES)

    problem, notes = _problem(options, record, folder, progress)
    stored = "" if options.data else f", as stored in {folder}"
    progress.say_once(f"{problem.place.name}: {problem.source}{stored}.", *problem.notes, *notes)
    asked, on_scenarios = asked_of(problem, record)
    progress.say_once(*on_scenarios)
    files = FILES if asked.brief else FIT_FILES
    check_destination(out, force=options.force, files=files, inputs=problem.inputs.values())

    fit = api.sample(problem, settings, cores, progress, to_save=True)
    run = _saved(fit, asked, out, force=options.force, report=report)
    progress.say(f"Wrote {out / REPORT if report else out}")
    on_draws = [] if options.data else [differences.on_draws(record, run.record)]
    progress.say_once(*on_draws)
    return Rerun(run, _completed(earlier, saved), Side(run.record, run.tables), [*notes, *on_scenarios, *on_draws])
