"""A new run: from our own sampler, or from draws that the user made."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tbcalib.arrays import Array
from tbcalib.errors import InputError
from tbcalib.inference.given_draws import read_draws
from tbcalib.inference.origin import OUTPUT_DRAWS, Origin
from tbcalib.inference.results import coefficient_draws
from tbcalib.inference.series import series_of
from tbcalib.inference.task import task_of
from tbcalib.notes import caution
from tbcalib.options.sampling import Settings
from tbcalib.problem import Problem
from tbcalib.progress import Progress
from tbcalib.runs.record import Record
from tbcalib.runs.run import Run
from tbcalib.solvers.sunode_solver import has_sunode
from tbcalib.text import listed

if TYPE_CHECKING:
    from tbcalib.inference.bridge.extension import Extension

SAMPLED_BY_USER = "sampled_by_user"
"""The code of the note in a run whose posterior does not follow from its problem and settings alone."""


def _noting(problem: Problem, *, by_user: bool, added: list[str]) -> Problem:
    """An earlier such note is dropped: a run's model has nothing of what was added to it before."""
    said = []
    if by_user:
        said.append("these draws were sampled by the user, and may rest on evidence that is not listed here.")
    if added:
        theirs = "These were added to the model that came with them, which they may not have seen"
        opening = theirs if by_user else "these were added to the model in PyMC"
        said.append(f"{opening}: {'; '.join(added)}. They may hold figures shown as not fitted.")
    notes = [note for note in problem.notes if note.code != SAMPLED_BY_USER]
    notes += [caution(SAMPLED_BY_USER, "posterior", " ".join(said))] if said else []
    return replace(problem, notes=tuple(notes))


def sampled(
    problem: Problem, settings: Settings, cores: int, progress: Progress, extension: "Extension | None" = None
) -> Run:
    from tbcalib.inference.calibrate import calibrate

    idata, diagnostics = calibrate(problem, settings, cores, progress, extension)
    if extension:
        problem = _noting(problem, by_user=False, added=extension.description())
    return Run.new(problem, settings, idata, diagnostics, cores, progress)


def origin_of(record: Record) -> Origin:
    """With the solver that sampled."""
    problem, check = record.problem, record.diagnostics.solver_check
    grid = {name: check.get(name) for name in ("refinement", "parts", "correction")} if check else None
    thetas = coefficient_draws(problem, record.samples.held, OUTPUT_DRAWS)[:, task_of(problem).free_index]
    settings = replace(record.settings, quick=False)
    if settings.solver == "sunode" and not has_sunode():
        settings = replace(settings, solver="cvodes")
    return Origin(problem, settings, grid).accurate_at(thetas)


def _check_same_figures(extension: "Extension", observed: Mapping[str, Array]) -> None:
    differing = [
        name
        for name, ours in extension.figures.items()
        if name in observed and not np.array_equal(np.ravel(observed[name]), np.ravel(ours), equal_nan=True)
    ]
    if differing:
        raise InputError(
            f"The draws were conditioned on other figures of {listed(differing)} than the model has. Give the model "
            "as it was sampled. To change our targets, make it with `targets=`."
        )


def adopted(model: Any, draws: Any, cores: int, progress: Progress, bare: Callable[[], Any] | None = None) -> Run:
    """From draws of one of our models. If they are not of what was added to it, they are taken to be of the `bare`
    model that this function gives, or of some unknown extension of it."""
    from tbcalib.inference.bridge.adopt import adopt
    from tbcalib.inference.bridge.extension import Extension

    extension = Extension(model)
    problem = extension.origin.problem
    given = read_draws(draws, problem)
    ours = {"targets", *(series.name for series in series_of(problem))}
    theirs = set(extension.observed) if given.observed is None else given.observed.keys() - ours
    _check_same_figures(extension, given.observed or {})
    added = extension.description()
    if theirs != set(extension.observed):
        if bare is None:
            raise InputError(
                f"Only one of the draws and the model observes {listed(sorted(theirs ^ {*extension.observed}))}. "
                "Give the model that was sampled."
            )
        extension = Extension(bare())
        added = [f"{name}, an observation of which nothing more is known" for name in sorted(theirs)]
    settings = replace(extension.origin.settings, quick=False)
    idata, diagnostics = adopt(extension, given, np.random.default_rng(settings.seed), cores)
    return Run.new(_noting(problem, by_user=True, added=added), settings, idata, diagnostics, cores, progress)
