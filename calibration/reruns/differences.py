"""How a run that is fitted again differs from the earlier one, beside its figures."""

from collections.abc import Iterator, Mapping

from tbcalib.catalogue.fitted_strata import strata_of
from tbcalib.data.targets import MonthlyTarget
from tbcalib.data.who.files import KINDS
from tbcalib.notes import Note, caution, notice, remark
from tbcalib.options.choices import Choices
from tbcalib.problem import Problem
from tbcalib.runs.manifest import installed_versions
from tbcalib.runs.options import kept_options
from tbcalib.runs.record import Record


def _series(problem: Problem) -> list[str]:
    names = (f"{t.indicator} by month" if isinstance(t, MonthlyTarget) else t.indicator for t in problem.targets)
    return list(dict.fromkeys(names))


def _on_structure(earlier: Problem, problem: Problem) -> Iterator[Note]:
    before, after = strata_of(earlier), strata_of(problem)
    if before and after and before != after:
        text = f"the strata were {before}, and are now {after}. That moves the figures too."
        yield caution("strata_changed", "strata", text, f"To keep the earlier ones, give --strata {before}.")
    before_year, year = earlier.last_fitted_year, problem.last_fitted_year
    if before_year != year:
        yield notice("years_changed", "until", f"the last year fitted was {before_year}, and is now {year}.")
    if earlier.disruption and not problem.disruption:
        yield notice("disruption_changed", "disruption", "a disruption was estimated before, and none is now.")
    elif problem.disruption and not earlier.disruption:
        yield notice("disruption_changed", "disruption", "a disruption is now estimated, and none was before.")


def _on_evidence(earlier: Problem, choices: Choices, problem: Problem) -> Iterator[Note]:
    read = problem.choices.who if problem.choices else ()
    if lacking := [KINDS[kind].title for kind in choices.who if kind in KINDS and kind not in read]:
        text = f"the earlier run read WHO's {', '.join(lacking)}, and this one does not. That moves the figures too."
        yield caution("files_lost", "data", text, "Add those files with --data.")
    before, after = _series(earlier), _series(problem)
    if lost := [name for name in before if name not in after]:
        yield caution("targets_lost", "targets", f"these were fitted before, and are not now: {', '.join(lost)}.")
    if gained := [name for name in after if name not in before]:
        yield notice("targets_gained", "targets", f"these are fitted now, and were not before: {', '.join(gained)}.")
    if (earlier.targets, earlier.priors) == (problem.targets, problem.priors):
        yield notice("same_data", "data", "--data gives the same targets and priors as the earlier run has.")
    if kept := [name for name, fact in earlier.context.items() if problem.context.get(name) is fact]:
        text = f"Of today's coverage, funding, prices and ages, these stay as in the earlier run: {', '.join(kept)}."
        yield remark("kept_context", "data", text)


def _on_own_files(earlier: Problem, choices: Choices, problem: Problem) -> Iterator[Note]:
    now = problem.choices.files if problem.choices else {}
    changed = [
        file.name
        for option, file in now.items()
        if option in choices.files and file.digest != choices.files[option].digest
    ]
    for suffix in (".py", ".toml"):
        known = {digest for name, digest in earlier.inputs.items() if name.endswith(suffix)}
        changed += [name for name, x in problem.inputs.items() if name.endswith(suffix) and known and x not in known]
    for name in dict.fromkeys(changed):
        yield notice("file_changed", name, f"{name} is not the same as the file that the earlier run read.")


def _on_terms(earlier: Record, problem: Problem) -> Iterator[Note]:
    """Those of the options' value that were left to the run."""
    kept = kept_options(earlier)
    if not kept.options:
        return
    terms = kept.terms
    both = earlier.problem, problem
    before_year, year = map(terms.base_year, both)
    if before_year != year and terms.discount:
        text = f"options were discounted to {before_year}, and are now to {year}. That moves their value too."
        remedy = f"To compare like with like, give `tbcalib brief` --discount-year {before_year}."
        yield notice("discount_year_changed", "options", text, remedy)
    before, after = (f"{x.cost:,.6g} {x.currency}" if x else "not known" for x in map(terms.worth, both))
    if before != after:
        text = f"the worth of a DALY was {before}, and is now {after}. That moves the net benefits too."
        yield notice("threshold_changed", "options", text, "To choose it, give `tbcalib brief` a --threshold.")


def _other_versions(before: Mapping[str, str]) -> str:
    now = installed_versions()
    return ", ".join(
        f"{name} {before[name]} is now {now[name]}" for name in now if before.get(name, now[name]) != now[name]
    )


def on_new_data(earlier: Record, choices: Choices, problem: Problem) -> Iterator[Note]:
    """All but the edition's own figures that can move the results."""
    yield from _on_structure(earlier.problem, problem)
    yield from _on_evidence(earlier.problem, choices, problem)
    yield from _on_own_files(earlier.problem, choices, problem)
    yield from _on_terms(earlier, problem)
    before, now = earlier.versions.get("tbcalib"), installed_versions()["tbcalib"]
    if before != now:
        yield caution(
            "other_release",
            "tbcalib",
            f"tbcalib {before} made the earlier run, and this is {now}. Changes in its models and projections move "
            "the figures too: see the changelog.",
            "To tell them from the data's, first rerun with the earlier edition in --data.",
        )


def same_draws(earlier: Record, new: Record) -> bool:
    """Of the parameters, bit for bit."""
    problem = earlier.problem
    names = {f"posterior/{problem.parameter_of[name].name}" for name in problem.uncertain}
    return all(earlier.draws.get(name) == new.draws.get(name) for name in names)


def on_draws(earlier: Record, new: Record) -> Note:
    """Of two runs of the same problem and settings."""
    if same_draws(earlier, new):
        return remark("same_draws", "draws", "The draws are the same as the earlier run's, bit for bit.")
    if versions := _other_versions(earlier.versions):
        cause = f"versions differ: {versions}"
        remedy = "Its manifest.json lists the versions to install for the same draws."
    else:
        cause = "it was fitted on another machine, or by other code with the same version numbers"
        remedy = "If it was neither, and its manifest.json is not edited, report this as a bug."
    return notice("other_draws", "draws", f"the draws are not the same as the earlier run's, because {cause}.", remedy)
