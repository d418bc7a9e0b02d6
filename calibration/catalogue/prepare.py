"""Put a problem together: evidence, targets, model and priors, in that order."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tbcalib.catalogue import BUILT_IN, built_in
from tbcalib.catalogue.own_model import find_model
from tbcalib.catalogue.spec import ModelSpec
from tbcalib.data.target_file import read_targets
from tbcalib.data.targets import IndependentTarget, Target, with_default_range, without_repeats
from tbcalib.errors import InputError
from tbcalib.evidence.choices import choices_of
from tbcalib.evidence.context import context_of
from tbcalib.evidence.future import with_future
from tbcalib.evidence.inputs import ModelInputs
from tbcalib.evidence.observed import add_observed
from tbcalib.evidence.own_targets import displaced_by
from tbcalib.evidence.projected_population import with_projection
from tbcalib.evidence.request import Request
from tbcalib.evidence.survey_targets import PREVALENCE, SHARE, survey_targets
from tbcalib.hashes import hash_of_file
from tbcalib.models import System
from tbcalib.models.recounting import with_written_counts
from tbcalib.notes import as_notes, caution
from tbcalib.priors import read_priors
from tbcalib.priors.retired import without_retired
from tbcalib.problem import LAST_YEAR, Problem, override_priors

_OWN_OPTIONS = ("strata", "contacts", "by_age")
_IHME_WITHOUT_HIV = caution(
    "without_hiv",
    "incidence",
    "IHME's incidence leaves out people with HIV. This model does not tell them apart, so it is taken for everyone's.",
    "If more than a few with TB have HIV, fit the default model with their `hiv_share` too.",
)


def with_model(request: Request) -> tuple[Request, ModelSpec]:
    """The request, with its model found and that model's needs; and the model."""
    spec = find_model(request.model)
    for name in _OWN_OPTIONS:
        if getattr(request, name) not in (None, False) and name not in spec.options:
            flag = name.replace("_", "-")
            others = (built_in(other) for other in BUILT_IN)
            taking = " or ".join(other.name for other in others if other and name in other.options)
            raise InputError(f'The model "{spec.name}" does not take --{flag}. Leave it out, or give --model {taking}.')
    return replace(request, model=spec, needs=spec.needs), spec


def _within_reach(system: System, targets: list[Target], users: list[Target]) -> tuple[list[Target], list[str]]:
    """Published targets that the model cannot give are left out. The user's own are refused later, by line."""
    outputs = {output.name for output in system.outputs}
    kept = [t for t in targets if t in users or (t.indicator in outputs and t.year >= system.start)]
    lost = sorted(
        {t.indicator if t.indicator not in outputs else "years before its start" for t in targets if t not in kept}
    )
    return kept, [f"Left out, because the model does not give them: {', '.join(lost)}."] if lost else []


def _for_model(system: System, target: Target) -> Target:
    """Positives come in the indicator's unit, and the usual range around a share near 1 ends there. A figure that
    leaves out people with HIV is fitted to those without, if the model tells them apart."""
    outputs = {output.name: output for output in system.outputs}
    if target.without_hiv and (part := f"{target.indicator}_hiv_negative") in outputs:
        target = replace(target, indicator=part, without_hiv=False)
    output = outputs.get(target.indicator)
    if isinstance(target, IndependentTarget):
        return target.per(output.scale) if output else target
    usual = with_default_range(target.indicator, target.year, target.value)
    is_share = output is not None and output.unit == "share"
    return replace(target, upper=1.0) if is_share and target.value <= 1 < target.upper == usual.upper else target


def _unfitted(
    inputs: ModelInputs, system: System, fitted: Sequence[Target], late: list[Target]
) -> tuple[tuple[Target, ...], list[str]]:
    """The figures at hand that the fit is to be judged by: those withheld, surveys, and its series' later years,
    of which the user's own are `late`."""
    outputs = [output.name for output in system.outputs]
    notes = []
    for rule in inputs.request.withheld:
        rule.check(outputs)
        count = sum(rule.covers(target) for target in inputs.withheld)
        notes.append(f"Withheld: {rule}, {count} figures." if count else f"There is no {rule} to withhold.")
    series = {PREVALENCE, SHARE, *(t.indicator for t in (*fitted, *inputs.withheld))} - displaced_by(
        [*inputs.own, *late]
    )
    surveys = survey_targets(inputs.evidence)[0] if inputs.request.needs.tb else []
    published = [t for t in (*inputs.spare, *surveys) if t.indicator in series]
    found = {target.label: target for target in reversed([*inputs.withheld, *late, *published])}
    for target in fitted:
        found.pop(target.label, None)
    kept = [t for t in found.values() if t.indicator in outputs and t.year >= system.start]
    return tuple(sorted(kept, key=lambda target: (target.indicator, target.period))), notes


def prepare(request: Request) -> Problem:
    request, spec = with_model(request)
    given = request.last_year
    evidence = spec.gather(request)
    is_built_in = built_in(spec.name) is spec
    place, on_population = with_projection(evidence.place, users=request.population is not None)
    evidence = replace(evidence, place=place)
    everything = (
        () if request.targets is None else read_targets(request.targets, evidence.wanted, of_tb=request.needs.tb)
    )
    users = [target for target in everything if given is None or target.year <= given]
    late = [target for target in everything if target not in users]
    notes = [f"{len(late)} of your targets are after {given}, and left out."] if late else []
    until = (given or LAST_YEAR) if evidence.headline else request.published_until
    inputs = ModelInputs(request, evidence, users, until, notes)
    built = spec.set_up(inputs)
    targets, on_reach = _within_reach(built.system, built.targets, users)
    late = [_for_model(built.system, target) for target in late]
    targets = [_for_model(built.system, target) if target in users else target for target in targets]
    if any(target.without_hiv for target in targets):
        notes.append(_IHME_WITHOUT_HIV)
    observed = add_observed(built.system, built.priors, without_repeats(targets), inputs)
    if request.fitting and not observed.targets:
        raise InputError(f"There is nothing to fit for {evidence.place.name}. Give targets, or a later --until.")
    unfitted, on_unfitted = _unfitted(inputs, observed.system, observed.targets, late)
    priors = observed.priors
    if request.priors is not None:
        names = [parameter.name for parameter in observed.system.parameters]
        own_priors, on_retired = without_retired(read_priors(request.priors), names)
        priors = override_priors(observed.system, priors, own_priors)
        notes.extend(on_retired)
    named = (request.targets, request.monthly, request.priors, request.contacts)
    files = [*(Path(path) for path in named if path is not None), *evidence.files, *built.files]
    if isinstance(request.population, str | Path) and Path(request.population).is_file():
        files.append(Path(request.population))
    files += [table.path for table in evidence.by_age.tables.values()]
    digests = {file.path.name: file.digest for file in (evidence.who.files.values() if evidence.who else ())}
    digests |= {path.name: hash_of_file(path) for path in files}
    context, on_context = context_of(evidence)
    said = {
        "evidence": evidence.notes,
        "set_up": inputs.notes,
        "population": on_population,
        "left_out": on_reach,
        "disruption": observed.notes,
        "unfitted": on_unfitted,
        "context": on_context,
    }
    system = observed.system
    if spec.roles and not system.roles:
        system = with_written_counts(replace(system, roles=spec.roles))
    problem = Problem(
        place=place,
        system=system,
        priors=priors,
        targets=observed.targets,
        source=evidence.source,
        notes=tuple(note for code, lines in said.items() for note in as_notes(code, place.name, lines)),
        inputs=digests,
        disruption=observed.disruption,
        scenarios=built.scenarios,
        standard=built.standard,
        counterfactuals=built.counterfactuals,
        end_tb=request.needs.tb,
        unfitted=unfitted,
        built_in=spec.name if is_built_in else "",
        phase_table=spec.phase_rules(),
        reports=tuple(inputs.months.reports),
        context=context,
    )
    problem = replace(problem, choices=choices_of(request, evidence, built.files, problem))
    return with_future(problem, request.future or spec.future)
