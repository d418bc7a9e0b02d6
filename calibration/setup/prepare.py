"""Put a problem together: evidence, strata, targets, model and priors, in that order."""

import hashlib
from functools import partial
from pathlib import Path

from tbcalib.data.monthly import read_monthly
from tbcalib.data.targets import Target, read_targets, without_repeats
from tbcalib.errors import InputError
from tbcalib.models import System
from tbcalib.priors import read_priors
from tbcalib.problem import Problem, override_priors
from tbcalib.setup import strata
from tbcalib.setup.cascade_setup import build_cascade
from tbcalib.setup.evidence import Evidence, gather
from tbcalib.setup.observed import Months, add_observed
from tbcalib.setup.own_model import BUILT_IN, load_model
from tbcalib.setup.own_targets import join, names_place
from tbcalib.setup.request import DEFAULT_UNTIL, Request
from tbcalib.setup.who_targets import who_targets


def _choose_strata(request: Request, evidence: Evidence, own: list[Target], until: int) -> strata.Choice:
    if request.strata is not None:
        return strata.parse(request.strata)
    if evidence.who:
        choice = strata.from_who(evidence.who, min(until, DEFAULT_UNTIL))
    elif evidence.study:
        choice = strata.fixed(evidence.study.strata, "as in the study")
    else:
        choice = strata.fixed((), "no target calls for it")
    return strata.with_those_needed(choice, {target.indicator for target in own})


def _published(evidence: Evidence, used: set[str], until: int) -> tuple[list[Target], list[str]]:
    if evidence.who:
        targets, notes = who_targets(evidence.who, evidence.place.name, used, until)
        return targets, [*evidence.who.notes, *notes]
    return [target for target in (evidence.study.targets if evidence.study else ()) if target.year <= until], []


def _within_reach(system: System, targets: list[Target], own: list[Target]) -> tuple[list[Target], list[str]]:
    """Published targets that the model cannot give are left out. The user's own are refused later, by line."""
    outputs = {output.name for output in system.outputs}
    kept = [t for t in targets if t in own or (t.indicator in outputs and t.year >= system.start)]
    lost = sorted(
        {t.indicator if t.indicator not in outputs else "years before its start" for t in targets if t not in kept}
    )
    return kept, [f"Left out, because the model does not give them: {', '.join(lost)}."] if lost else []


def _months(request: Request, evidence: Evidence) -> Months:
    if request.monthly is not None:
        reports = read_monthly(request.monthly, partial(names_place, evidence.place))
        return Months(reports, Path(request.monthly).name, own=True)
    return Months(evidence.who.provisional(), "WHO's provisional notifications") if evidence.who else Months()


def prepare(request: Request) -> Problem:
    given, evidence = request.last_year, gather(request)
    until = DEFAULT_UNTIL if given is None else given
    everything = (
        read_targets(request.targets, partial(names_place, evidence.place)) if request.targets is not None else ()
    )
    own = [target for target in everything if given is None or target.year <= given]
    late = len(everything) - len(own)
    notes = [f"{late} of your targets are after {given}, and left out."] if late else []
    built_in = isinstance(request.model, str) and request.model in BUILT_IN
    files = [Path(path) for path in (request.targets, request.monthly, request.priors) if path is not None]
    if built_in:
        choice = _choose_strata(request, evidence, own, until)
        used = {name for name, (chosen, _) in choice.items() if chosen}
        notes += strata.describe(choice)
    elif request.strata is not None:
        raise InputError("--strata belongs to the built-in cascade. Leave it out with your own --model.")
    else:
        system, priors, model_files = load_model(request.model)
        used = strata.implied_by(output.name for output in system.outputs)
        files += model_files
    published, on_published = _published(evidence, used, until)
    targets, on_own = join(own, published, evidence.place)
    notes += on_published + on_own
    if built_in:
        system, priors, on_programme = build_cascade(evidence, used, targets, until)
        notes += on_programme
    else:
        priors = override_priors(system, {}, priors)
    targets, on_reach = _within_reach(system, targets, own)
    observed = add_observed(system, priors, without_repeats(targets), _months(request, evidence), evidence.place, until)
    system, priors, notes = observed.system, observed.priors, [*notes, *on_reach, *observed.notes]
    if request.priors is not None:
        priors = override_priors(system, priors, read_priors(request.priors))
    if isinstance(request.population, str | Path) and Path(request.population).is_file():
        files.append(Path(request.population))
    inputs = {file.path.name: file.digest for file in (evidence.who.files.values() if evidence.who else ())}
    inputs |= {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
    return Problem(
        evidence.place, system, priors, observed.targets, evidence.source, tuple(notes), inputs, observed.disruption
    )
