"""`Run`: a record with its results."""

import datetime
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import xarray as xr

from tbcalib.compat import Samples, group, set_attribute
from tbcalib.errors import InputError, SolverError
from tbcalib.evidence.context import read_context
from tbcalib.evidence.future import with_future
from tbcalib.inference.misfit import fit_tables, misfit, poisson_chance
from tbcalib.inference.results import coefficient_draws
from tbcalib.inference.verdict import Diagnostics
from tbcalib.options.sampling import Settings
from tbcalib.posterior import Posterior
from tbcalib.problem import Problem
from tbcalib.progress import Progress
from tbcalib.projection.project import posterior_of
from tbcalib.questions.decision.budget import checked_amounts
from tbcalib.questions.decision.comparison import Comparison
from tbcalib.questions.decision.gains import obstacle
from tbcalib.questions.projected import Projection
from tbcalib.runs import results
from tbcalib.runs.draws import check_unchanged, hashes_of
from tbcalib.runs.manifest import basis_of, installed_versions
from tbcalib.runs.options import kept_options
from tbcalib.runs.predictions import PREDICTIONS, as_dataset
from tbcalib.runs.record import Asked, Brief, Record, with_replaced
from tbcalib.runs.results import Result, Results, Tables
from tbcalib.scenarios.checks import check_scenarios, past_horizon
from tbcalib.scenarios.scenario import ESTIMATED, Scenario, estimated_scenarios
from tbcalib.solvers.native import say_if_slow

Seen = Mapping[tuple[Path, str], Asked]
"""By folder and run's identity: what it held when it was last read or written from here."""


def _posterior(record: Record, cores: int, progress: Progress) -> Posterior:
    check_unchanged(record)
    if record.exact:
        say_if_slow(progress)
    coefficients = coefficient_draws(record.problem, record.samples.held, record.settings.projection_draws)
    seed = record.settings.seed
    return posterior_of(record.problem, coefficients, seed=seed, cores=cores, exact=record.exact, progress=progress)


def _results_of(record: Record, cores: int, progress: Progress, stored: Mapping[str, Tables]) -> Results:
    return Results(partial(_posterior, record, cores, progress), partial(basis_of, record), progress, stored)


def _new_identity(idata: Any) -> str:
    """The posterior carries it too, which ties it to its manifest."""
    identity = uuid.uuid4().hex
    set_attribute(idata, "run_id", identity)
    return identity


@dataclass(frozen=True, eq=False)
class Run:
    """Every change gives another. A result is computed when it is first needed, unless its key is stored."""

    record: Record
    results: Results
    cores: int
    progress: Progress
    seen: Seen = field(default_factory=dict)
    variables_seen: Mapping[Path, Mapping[str, str]] = field(default_factory=dict)
    """By folder, the hashes of its `idata` when it was last read from there or saved there."""
    as_saved: Tables = field(default_factory=dict)
    """Those that another version made. They stand until the run is changed or saved."""

    @classmethod
    def of(cls, record: Record, cores: int, progress: Progress, stored: Mapping[str, Tables] | None = None) -> "Run":
        return cls(record, _results_of(record, cores, progress, stored or {}), cores, progress)

    @classmethod
    def new(
        cls, problem: Problem, settings: Settings, idata: Any, diagnostics: Diagnostics, cores: int, progress: Progress
    ) -> "Run":
        """From draws that have just been judged. The verdict gets the misfit."""
        record = Record(
            problem=problem,
            settings=settings,
            samples=Samples(idata),
            draws=hashes_of(idata),
            diagnostics=diagnostics,
            identity=_new_identity(idata),
            created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            versions=installed_versions(),
            exact=settings.solver != "grid",
            scenarios=estimated_scenarios(problem),
        )
        run = cls.of(record, cores, progress)
        try:
            fitted = run.fitted
        except SolverError:  # It comes again with any table, by when the posterior can be saved.
            fitted = fit_tables(problem.targets, group(idata, "posterior").fitted.values.reshape(diagnostics.draws, -1))
        judged = replace(diagnostics, misfit=misfit(fitted, problem.targets, poisson_chance(problem)))
        return run.with_record(replace(record, diagnostics=judged))

    def with_record(self, record: Record) -> "Run":
        """Of the same draws and settings. What was solved is kept if the problem is the same."""
        if record.problem is self.record.problem:
            return replace(self, record=record, as_saved={})
        results = _results_of(record, self.cores, self.progress, self.results.stored)
        return replace(self, record=record, results=results, as_saved={})

    def with_future(self, future: str) -> "Run":
        idata = self.record.idata.copy()
        problem = with_future(self.record.problem, future)
        identity = _new_identity(idata)
        return self.with_record(replace(self.record, problem=problem, samples=Samples(idata), identity=identity))

    def with_data(self, sources: Sequence[str | Path]) -> "Run":
        facts, notes = read_context(sources, self.record.problem.place)
        self.progress.say_once(*notes)
        asked = replace(self.record.asked, context={**self.record.problem.context, **facts})
        return self.with_record(self.record.as_asked(asked))

    def with_scenarios(self, scenarios: Sequence[Scenario], horizon: int | None = None) -> "Run":
        horizon = self.record.horizon if horizon is None else horizon
        everything = with_replaced(self.record.scenarios, scenarios)
        check_scenarios(self.record.problem, everything, horizon)
        return self.with_record(replace(self.record, scenarios=everything, horizon=horizon))

    def with_brief(self, comparison: Comparison, budgets: float | Sequence[float] | None, aim: str) -> "Run":
        """Its answers are computed, so that any fault shows now."""
        if not (isinstance(comparison, Comparison) and comparison.posterior.is_same(self.posterior)):
            raise InputError(
                "This comparison was not made from this run: it is another fit's, or has another future or other "
                "data. Make it with this run's own `compare`."
            )
        amounts = tuple(checked_amounts(budgets, aim))
        if amounts or aim != "dalys":
            comparison.search()  # Budgets that were asked for by name are refused, where the usual ones are left out.
        names = tuple(scenario.name for scenario in comparison.scenarios)
        run = self.with_scenarios(comparison.scenarios, max(self.record.horizon, comparison.horizon))
        brief = Brief(names, comparison.terms, comparison.horizon, aim, amounts)
        run = run.with_record(replace(run.record, brief=brief))
        valued, budgeted = run.decisions
        run.results.get(valued, partial(results.value_tables, comparison))
        run.results.get(budgeted)
        return run

    @property
    def posterior(self) -> Posterior:
        return self.results.posterior

    def projection(self, scenarios: Sequence[Scenario]) -> Projection:
        """Of some of its scenarios, and of those that it estimates."""
        record = self.record
        estimated = [scenario for scenario in record.scenarios if scenario.name in ESTIMATED]
        self.progress.say_once(*past_horizon(scenarios, record.horizon))
        wanted = results.projected(record.problem, with_replaced(estimated, scenarios), record.horizon)
        return self.results.projection(wanted)

    @cached_property
    def projections(self) -> list[Result]:
        return results.projected(self.record.problem, self.record.scenarios, self.record.horizon)

    @cached_property
    def decisions(self) -> list[Result]:
        options, terms, horizon, notes = kept_options(self.record)
        if obstacle(self.record.problem):
            return []
        self.progress.say_once(*notes)
        if not options:
            return []
        brief = self.record.brief
        budgeted = [results.Budgeted(options, terms, horizon, brief.aim, brief.budgets)] if brief and brief.aim else []
        return [results.Valued(options, terms, horizon), *budgeted]

    @property
    def groups(self) -> list[list[Result]]:
        """All its results. Those of a group share files."""
        return [[results.Fitted()], [results.Judged()], self.projections, self.decisions]

    @property
    def fitted(self) -> Tables:
        return self.results.tables([results.Fitted()])

    @property
    def judged(self) -> Tables:
        return self.results.tables([results.Judged()])

    @property
    def projected(self) -> Tables:
        return self.results.tables(self.projections)

    @property
    def predictions(self) -> xr.Dataset:
        table = results.joined(map(self.results.get, self.projections))[PREDICTIONS]
        return as_dataset(table, self.record)

    def table(self, name: str) -> Any:
        """One that is not about options, as it stands; None if it has none."""
        if name in self.as_saved:
            return self.as_saved[name].copy()
        if name in ("fit", "fit_monthly"):
            return self.fitted.get(name)
        return (self.judged if name in ("reality", "today") else self.projected).get(name)

    @cached_property
    def tables(self) -> Tables:
        """All of them, for its pages."""
        return self.results.tables(result for group in self.groups for result in group)
