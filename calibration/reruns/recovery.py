"""The choices of a run from before they were kept, from what it did store.

Nothing else reads a note for a fact. These sentences are those of formats 1 and 2, which can no longer change.
"""

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple

from tbcalib.catalogue import DEFAULT
from tbcalib.catalogue.fitted_strata import strata_of
from tbcalib.data.targets import MonthlyTarget, Target
from tbcalib.data.who.files import KINDS
from tbcalib.evidence.request import DEFAULT_UNTIL
from tbcalib.options.choices import Choices, DataFile, FileOption, OwnFile
from tbcalib.problem import Problem

LATEST = "latest"


class Recovered(NamedTuple):
    """Its files have no content. `until_is_known` is false where several would have given the same run."""

    choices: Choices
    until_is_known: bool


def _said(problem: Problem, pattern: str) -> Iterator[re.Match[str]]:
    return filter(None, (re.search(pattern, note.text) for note in problem.notes))


def _first_said(problem: Problem, pattern: str) -> str | None:
    return next((match[1] for match in _said(problem, pattern)), None)


def _strata(problem: Problem) -> str | None:
    if listed := _first_said(problem, r"^Strata: (.+) \(as you asked\)\.$"):
        return listed.replace(" ", "")
    changed = _said(problem, r"^Stratum (\w+): (not )?used \(as you asked\)\.$")
    return ",".join("no-" * bool(match[2]) + match[1] for match in changed) or None


def _withheld(problem: Problem) -> tuple[str, ...]:
    rules = _said(problem, r"^(?:Withheld:|There is no) (\w+)(?: from (\d{4}))?(?:, \d+ figures| to withhold)\.$")
    return tuple(":".join(filter(None, rule.groups())) for rule in rules)


def _own_indicators(problem: Problem) -> list[str]:
    return (_first_said(problem, r"^Your targets give (\w+(?:, \w+)*)") or "").replace(",", " ").split()


def _who_kinds(problem: Problem) -> tuple[str, ...]:
    if not problem.source.startswith("WHO's burden estimates"):
        return ()
    used = re.split(r", (?:read from|fetched) ", problem.source)[0].removeprefix("WHO's ")
    titles = re.sub(r" \(.*?\)", "", used).split(", ")
    return tuple(kind for kind, described in KINDS.items() if described.title in titles)


def _edition_end(problem: Problem) -> int | None:
    """The last year in WHO's burden file."""
    match = re.match(r"WHO's burden estimates \((?:(\d{4}) report|up to (\d{4}))\)", problem.source)
    return None if match is None else int(match[1]) - 1 if match[1] else int(match[2])


def _until(problem: Problem) -> tuple[str | None, bool]:
    """With whether it is known. A run that left no year out is taken to have been fitted to the latest."""
    if stated := _first_said(problem, r"(?:of your targets|reports) are after (\d{4}), and left out"):
        return stated, True
    own = _own_indicators(problem)

    def is_published(target: Target) -> bool:
        return isinstance(target, MonthlyTarget) or not (target.indicator in own or target.is_risk_factor)

    published = list(filter(is_published, problem.targets))
    end = _edition_end(problem)
    if end is None or not published:
        return None, False
    last = max(target.year for target in published)
    is_default_model = problem.built_in == DEFAULT
    if last >= end:
        # A default of 2019 leaves no sign in an edition that ends by then. Only the default model had another, and
        # only in format 2, which brought this stratum.
        is_latest_by_default = is_default_model and any(_said(problem, "^Stratum asymptomatic"))
        return LATEST, last > DEFAULT_UNTIL or is_latest_by_default
    # Years are missing at the end. That shows where the cut was, unless something else can have removed them.
    has_estimates = any(target.indicator == "incidence" and target.year == last for target in published)
    is_hidden = "notifications" in own or any(rule.startswith("notifications") for rule in _withheld(problem))
    if is_hidden or not (has_estimates or last == DEFAULT_UNTIL):
        return None, False
    if any(target.year > last for target in problem.targets):
        # A year that is given cuts these too, so none was. Today's default model would then fit every year.
        return None, last == DEFAULT_UNTIL and not is_default_model
    return str(last), True


def _own_files(problem: Problem, names: list[str]) -> dict[FileOption, str]:
    """`names` are those of the inputs that are not WHO's, which begin with any targets."""
    of_model = {PurePath(name).stem for name in names if name.endswith(".py")}
    months = (target.source for target in (*problem.targets, *problem.unfitted) if isinstance(target, MonthlyTarget))
    has_targets = _own_indicators(problem) or any(_said(problem, r"of your targets are after"))
    # The built-in models without strata take their population from a table in --data.
    is_users_population = not problem.built_in or bool(strata_of(problem))
    found: dict[FileOption, str | None] = {
        "targets": next(iter(names), "your targets") if has_targets else None,
        "monthly": next((source for source in months if source in problem.inputs), None),
        "priors": next((x for x in problem.inputs if x.endswith(".toml") and PurePath(x).stem not in of_model), None),
        "contacts": next((x for x in names if any(_said(problem, rf"^Contacts: .*{re.escape(x)}"))), None),
        # A model with ages may have had it from a table in --data.
        "population": next((x for x in names if x == problem.place.population_source and is_users_population), None),
    }
    return {option: name for option, name in found.items() if name}


def recovered(problem: Problem) -> Recovered:
    who = _who_kinds(problem)
    names = list(problem.inputs)[len(who) :]
    files = _own_files(problem, names)
    tables = (name for name in names if name not in files.values() and not name.endswith((".py", ".toml")))
    until, until_is_known = _until(problem)
    place = problem.place
    choices = Choices(
        country=place.iso3 or place.name,
        strata=_strata(problem),
        until=until,
        withhold=_withheld(problem),
        disruption="none" if any(_said(problem, "because --disruption is none")) else "estimate",
        by_age=any(_said(problem, r"^WHO's shares of incidence by age in \d+ are fitted")),
        people=place.population[0][1] if place.population_source == "given by the user" else None,
        files={option: OwnFile(name, problem.inputs.get(name, "")) for option, name in files.items()},
        own_place=problem.source == "your own targets",
        who=who,
        tables=tuple(DataFile(name, "") for name in tables),
    )
    return Recovered(choices, until_is_known)
