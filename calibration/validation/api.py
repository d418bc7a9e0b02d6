"""`tbcalib.check_calibration`, `tbcalib.hindcast` and `tbcalib.check_surveys`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from tbcalib.api import PathLike, split_options
from tbcalib.batches.cluster import TIMEOUT, Cluster
from tbcalib.batches.job import fingerprint
from tbcalib.batches.lock import sole_writer
from tbcalib.batches.members import Member, choose_members
from tbcalib.errors import InputError, as_input_error
from tbcalib.progress import Progress, as_progress
from tbcalib.scenarios.projection import HORIZON, check_scenarios
from tbcalib.scenarios.reader import read_scenario, standard_scenarios
from tbcalib.settings import Settings
from tbcalib.setup.evidence import split_sources, who_files_for
from tbcalib.setup.prepare import prepare
from tbcalib.setup.request import DEFAULT_UNTIL, Request
from tbcalib.setup.survey_targets import POOLED_SINCE, PREVALENCE
from tbcalib.validation import coverage, surveys
from tbcalib.validation.hindcast import INDICATORS, Hindcast, scores
from tbcalib.validation.page import Validation, rank_chart
from tbcalib.validation.parts import Part, gather
from tbcalib.validation.replication import Replication

CALIBRATION_FILES = ("coverage.csv", "ranks.csv", "report.html")
PREDICTION_FILES = ("scores.csv", "predictions.csv", "report.html")
LEAST_COVERED = 0.85


def _finish(result: Validation, out: Path, files: Sequence[str], settings: Settings, progress: Progress) -> Validation:
    result.write(out, files, "APPROXIMATE (--quick): these are quick fits" if settings.quick else "")
    progress.say(
        "\n".join([result.summary.round(3).to_string(index=False), result.lines[0], f"Wrote {out / files[-1]}"])
    )
    return result


def _converged(rows: pd.DataFrame, key: str) -> str:
    fits = rows.drop_duplicates(key).converged
    return f"{fits.sum()} of {len(fits)} fits converged. All are counted."


def check_calibration(
    country: str = "India",
    out: PathLike = "runs/calibration",
    *,
    replications: int = 100,
    noise: float = 1.0,
    scenario: Any = None,
    scheduler: str | None = None,
    timeout: float = TIMEOUT,
    force: bool = False,
    cores: int | None = None,
    progress: bool | Progress = True,
    **options: Any,
) -> Validation:
    """Simulation-based calibration of a country's model. It takes `fit`'s options; the data are bundled by default.

    With a `noise` other than 1 the simulated errors are not those of the likelihood, and the check should fail.
    """
    if replications < 2 or not 0 < noise < math.inf:
        raise InputError(f"Replications are {replications} and noise is {noise}. Give 2 or more, and more than 0.")
    (settings, options), reporter, out = split_options(options), as_progress(progress), Path(out)
    cluster = Cluster(scheduler, cores, timeout, reporter)
    with as_input_error():
        problem = prepare(Request.of(country, ({} if "population" in options else {"data": "bundled"}) | options))
    problem = replace(problem, targets=tuple(target for target in problem.targets if not target.is_limit))
    chosen = standard_scenarios(problem)[-1:] if scenario is None else [read_scenario(scenario, problem)]
    check_scenarios(problem, chosen, HORIZON)
    reporter.say(f"{problem.place.name}: simulations in the shape of {problem.source}.")
    mark = fingerprint(problem, settings, noise=float(noise), scenario=[s.to_dict() for s in chosen])
    parts = {
        str(number): Part(Replication(problem, settings, next(iter(chosen), None), noise, number), mark)
        for number in range(1, replications + 1)
    }
    with sole_writer(out, CALIBRATION_FILES):
        rows, failures = gather(parts, out / "parts", cluster, force=force)
        ranks = pd.DataFrame(rows)
        table = coverage.by_quantity(ranks)
        wrong = table.quantity[~table.passed].tolist()
        verdict = (
            f"FAILED: the ranks are not uniform for {', '.join(wrong)}."
            if wrong
            else "Passed: every quantity's ranks are as uniform as chance allows."
        )
        lines = [
            "INCOMPLETE: some replications could not be run. Run the same command again." if failures else verdict,
            f"Each replication draws the truth from the priors, simulates targets with {noise:g} times their stated "
            f"errors, and fits them. {_converged(ranks, 'replication')} Intervals should cover in 50% and 95%.",
            *(f'The excess is that of the scenario "{scenario.name}".' for scenario in chosen),
        ]
        title, passed = f"Simulation-based calibration: {problem.place.name}", not (wrong or failures)
        result = Validation(title, passed, lines, coverage.by_kind(table), ranks, failures, table, [rank_chart(ranks)])
        return _finish(result, out, CALIBRATION_FILES, settings, reporter)


def _country_parts(
    members: Sequence[Member], request: Request, make: Callable[[Request], Part]
) -> tuple[dict[str, Part], dict[str, str]]:
    """A part for each country that can be fitted, and the reason for each that cannot."""
    parts, refused = {}, {}
    for member in members:
        try:
            parts[member.iso3] = make(replace(request, country=member.iso3))
        except InputError as error:
            refused[member.iso3] = str(error)
    if not parts:
        raise InputError(f"No country could be fitted. The first: {next(iter(refused.values()))}")
    return parts, refused


def _hindcast_part(request: Request, settings: Settings) -> Part:
    with as_input_error():
        problem = prepare(request)
        split = any(target.indicator == "mortality_hiv" for target in problem.targets)
        whole = prepare(
            Request(request.country, split_sources(request)[0], strata="hiv" if split else "none", until=DEFAULT_UNTIL)
        )
    later = tuple(t for t in whole.targets if t.year > int(str(request.until)) and t.indicator in INDICATORS)
    if not later:
        raise InputError(f"{problem.place.name} has no figures after {request.until} to predict.")
    return Part(Hindcast(problem, settings, later), fingerprint(problem, settings, later=[t.value for t in later]))


def hindcast(
    countries: str | Sequence[str] = (),
    out: PathLike = "runs/hindcast",
    *,
    group: str | None = None,
    until: int = 2014,
    scheduler: str | None = None,
    timeout: float = TIMEOUT,
    force: bool = False,
    cores: int | None = None,
    progress: bool | Progress = True,
    **options: Any,
) -> Validation:
    """Fit each country to `until` and predict its figures from then to 2019. It takes `fit`'s options.

    With no countries and no group, the 30 high-burden countries.
    """
    (settings, options), reporter, out = split_options(options), as_progress(progress), Path(out)
    cluster, request = Cluster(scheduler, cores, timeout, reporter), Request.of("hindcast", options | {"until": until})
    if (request.last_year or DEFAULT_UNTIL) >= DEFAULT_UNTIL:
        raise InputError(f"--until is {until}, which leaves nothing to predict. Give a year before {DEFAULT_UNTIL}.")
    names = [countries] if isinstance(countries, str) else countries
    with as_input_error():
        who, how = who_files_for(request)
        members = choose_members(names, group or (None if names else "high-burden"), who)
    reporter.say(f"Countries: {len(members)}, from " + (f"WHO's files, {how}." if who else "bundled targets."))
    parts, refused = _country_parts(members, request, lambda own: _hindcast_part(own, settings))
    with sole_writer(out, PREDICTION_FILES):
        rows, failures = gather(parts, out / "parts", cluster, force=force)
        if not rows:
            raise InputError(
                f"No series has three years up to {until}. Give WHO's files with --data, or a later --until."
            )
        predictions = pd.DataFrame(rows)
        table = scores(predictions)
        overall = table.iloc[-1]
        passed = bool(overall.covered_95 >= LEAST_COVERED and overall.error_percent <= overall.trend_error_percent)
        verdict = "INCOMPLETE" if failures else "Passed" if passed else "FAILED"
        lines = [
            f"{verdict}: 95% intervals cover {overall.covered_95:.0%} "
            f"(at least {LEAST_COVERED:.0%} is needed), and the median error is {overall.error_percent:.1f}% "
            f"against the trend's {overall.trend_error_percent:.1f}%.",
            f"Each country is fitted up to {until}, and its published figures up to {DEFAULT_UNTIL} are predicted. "
            f"{_converged(predictions, 'iso3')} The trend is a line through the logarithms of the last ten years. "
            "A width is the ratio of an interval's ends.",
        ]
        result = Validation("Hindcasts", passed and not failures, lines, table, predictions, refused | failures)
        return _finish(result, out, PREDICTION_FILES, settings, reporter)


def _survey_part(request: Request, settings: Settings) -> Part:
    with as_input_error():
        problem = prepare(request)
    if not surveys.has_survey(problem):
        raise InputError(f"{problem.place.name} has no survey of confirmed TB since {POOLED_SINCE} in these files.")
    withheld = [target.value for target in problem.unfitted]
    return Part(surveys.WithheldSurveys(problem, settings), fingerprint(problem, settings, withheld=withheld))


def check_surveys(
    countries: str | Sequence[str] = (),
    out: PathLike = "runs/surveys",
    *,
    scheduler: str | None = None,
    timeout: float = TIMEOUT,
    force: bool = False,
    cores: int | None = None,
    progress: bool | Progress = True,
    **options: Any,
) -> Validation:
    """Fit each country without its prevalence surveys, and predict them. It takes `fit`'s options.

    With no countries, all that are in WHO's table of surveys.
    """
    (settings, options), reporter, out = split_options(options), as_progress(progress), Path(out)
    cluster, request = Cluster(scheduler, cores, timeout, reporter), Request.of("surveys", options)
    if request.withhold is not None:
        raise InputError("This check withholds the surveys, and nothing else. Leave out `withhold`.")
    request = replace(request, withhold=PREVALENCE)
    with as_input_error():
        who, how = who_files_for(request)
        if who is None or not who.files["surveys"]:
            raise InputError(
                "WHO's table of surveys is needed. Get it with `tbcalib data fetch`, or give it with --data."
            )
        surveyed = [code for file in who.files["surveys"] for code in file.countries]
        members = choose_members(([countries] if isinstance(countries, str) else countries) or surveyed, None, who)
    reporter.say(f"Countries: {len(members)}, from WHO's files, {how}.")
    parts, refused = _country_parts(members, request, lambda own: _survey_part(own, settings))
    with sole_writer(out, PREDICTION_FILES):
        rows, failures = gather(parts, out / "parts", cluster, force=force)
        predictions = pd.DataFrame(rows)
        table, (lowest, highest) = surveys.scores(predictions), surveys.RATIOS
        found = table[table.indicator == PREVALENCE].iloc[0]
        passed = bool(found.covered_95 >= LEAST_COVERED and lowest <= found.ratio <= highest)
        verdict = "INCOMPLETE" if failures else "Passed" if passed else "FAILED"
        lines = [
            f"{verdict}: 95% intervals cover {found.covered_95:.0%} of {found.surveys} surveys (at least "
            f"{LEAST_COVERED:.0%} is needed), and the median fit is {found.ratio:.2f} of its survey ({lowest} to "
            f"{highest} is needed).",
            "Each country is fitted without its own surveys, which are left out of the prior on duration too. "
            f"{_converged(predictions, 'iso3')} WHO derived its estimates of incidence from the same surveys, so "
            "this tests how long TB lasts, and not how much of it there is.",
        ]
        result = Validation("Withheld surveys", passed and not failures, lines, table, predictions, refused | failures)
        return _finish(result, out, PREDICTION_FILES, settings, reporter)
