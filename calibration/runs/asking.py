"""A user's request of a run, completed with the run's own scenarios, horizon and terms."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from tbcalib.catalogue.scenarios import read_scenario, read_scenarios, standard_scenarios, usual_options
from tbcalib.errors import InputError
from tbcalib.notes import warning
from tbcalib.problem import BASELINE
from tbcalib.questions.asking import Questions
from tbcalib.questions.decision.basis import costs_table
from tbcalib.questions.decision.comparison import Comparison
from tbcalib.questions.decision.gains import obstacle
from tbcalib.questions.preview import Preview, preview
from tbcalib.questions.projected import Projection
from tbcalib.runs.options import kept_options
from tbcalib.runs.run import Run


def _warn(run: Run) -> None:
    diagnostics = run.record.diagnostics
    if not diagnostics.converged:
        run.progress.say(warning("not_converged", "fit", f"{diagnostics.label}.", "Do not quote these projections."))


def projected(run: Run, sources: Sequence[Any], horizon: int | None) -> tuple[Run, Projection]:
    """The run with these scenarios too, and their projection."""
    _warn(run)
    problem = run.record.problem
    kept = run.record.scenarios
    scenarios = read_scenarios(sources, problem, kept) if sources else standard_scenarios(problem, kept)
    run = run.with_scenarios(scenarios, horizon)
    return run, run.projection(scenarios)


def questions(run: Run, source: Any, horizon: int | None) -> Questions:
    _warn(run)
    record = run.record
    source = record.problem.fitted_scenario if source is None else source
    is_baseline = isinstance(source, str) and source.lower() == BASELINE
    scenario = None if is_baseline else read_scenario(source, record.problem, record.scenarios)
    return Questions(scenario, record.horizon if horizon is None else horizon, run.posterior, run.progress)


def previewed(run: Run, source: Any, *, quick: bool) -> Preview:
    record = run.record
    scenario = read_scenario(source, record.problem, record.scenarios)
    usual = [option.interventions[0] for option in usual_options(record.problem)[0]]
    kept = kept_options(record)
    return preview(run.posterior, scenario, record.horizon, (kept.terms, kept.horizon), usual, quick=quick)


def unit_costs(run: Run) -> pd.DataFrame:
    return costs_table(kept_options(run.record).terms, run.record.problem)


def compared(
    run: Run, sources: Sequence[Any], horizon: int | None, costs: str | Path | None, **given_terms: Any
) -> Comparison:
    """With no scenarios, the run's options, or else the bundled ones."""
    _warn(run)
    record = run.record
    if why := obstacle(record.problem):
        raise InputError(why)
    kept = kept_options(record, horizon)
    options = read_scenarios(sources, record.problem, record.scenarios)
    if not options:
        options, notes = (list(kept.options), []) if kept.options else usual_options(record.problem)
        if not options:
            raise InputError(notes[0])
        run.progress.say_once(*kept.notes, *notes)
    terms = kept.terms
    if terms.gains_until and terms.gains_until < kept.horizon:
        terms = replace(terms, gains_until=None)  # It was a brief's, for an earlier horizon.
    terms, on_costs = terms.but(costs, record.problem.place, **given_terms)
    run.progress.say_once(*on_costs)
    return Comparison(options, kept.horizon, run.posterior, terms, run.progress)
