"""The default model for one place. It is the same whether its figures are bundled, the user's own or WHO's."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from tbcalib.catalogue.cascade import hiv_targets
from tbcalib.catalogue.cascade import strata as stratification
from tbcalib.catalogue.cascade.building import FIRST_KNOT, build, options_with
from tbcalib.catalogue.cascade.counts import as_counts, detection_walk
from tbcalib.catalogue.cascade.natural_history import natural_history
from tbcalib.catalogue.cascade.private_targets import PRIVATE_SHARE, private_targets
from tbcalib.catalogue.spec import ModelSpec
from tbcalib.data.targets import Target
from tbcalib.evidence import survey_targets as surveys
from tbcalib.evidence.inputs import ModelInputs, ModelSetup
from tbcalib.evidence.observed import reports_for
from tbcalib.evidence.own_targets import displaced_by
from tbcalib.evidence.request import Needs
from tbcalib.models import cascade

LEAD_YEARS = 10
"""Transmission and care seeking begin to change so long before the first figure."""


def _hiv(inputs: ModelInputs, strata: Collection[str]) -> list[Target]:
    """UNAIDS's figures, where the model can be fitted to them."""
    tables = inputs.evidence.hiv
    if tables and "hiv" not in strata:
        names = " and ".join(table.path.name for table in tables)
        inputs.notes.append(f"Not used: {names}. UNAIDS's figures need the stratum hiv.")
        return []
    targets, notes = hiv_targets.hiv_targets(tables, inputs.evidence.wanted)
    inputs.notes.extend(notes)
    return inputs.up_to_until(targets)


def _private(inputs: ModelInputs, strata: Collection[str]) -> list[Target]:
    if "private" not in strata or (who := inputs.evidence.who) is None:
        return []
    targets, notes = private_targets(who, inputs.until)
    inputs.notes.extend(notes)
    return inputs.up_to_until(targets)


def _surveys(inputs: ModelInputs) -> list[Target]:
    found, notes = surveys.survey_targets(inputs.evidence)
    inputs.notes.extend(notes)
    if "incidence" not in displaced_by(inputs.own):
        found = surveys.as_source_of_incidence(found, inputs.evidence)
    return inputs.up_to_until(found)


def _pooled_duration(inputs: ModelInputs, targets: list[Target]) -> list[Target]:
    """What surveys show elsewhere, for a place that has none."""
    if not targets or {surveys.PREVALENCE, surveys.DURATION} & {target.indicator for target in targets}:
        return []
    who = inputs.evidence.who
    found = inputs.without_withheld([surveys.pooled_duration(who, [target.year for target in targets])])
    at_hand = who is None or who.collection.files["surveys"]
    inputs.notes.extend(
        f"No prevalence survey is fitted, so TB is taken to last {target.value:g} years ({target.lower:.2g} to "
        f"{target.upper:.2g}). {target.source}."
        + ("" if at_hand else " WHO's survey tables are not among the files: `tbcalib data fetch` gets them.")
        for target in found
    )
    return found


def _targets(inputs: ModelInputs, strata: Collection[str]) -> list[Target]:
    place = inputs.evidence.place
    published = [*inputs.published(strata, measured=True), *_hiv(inputs, strata), *_private(inputs, strata)]
    surveyed = _surveys(inputs)
    targets = as_counts(inputs.with_own([*published, *surveyed]), place)
    for unfitted in (inputs.withheld, inputs.spare):
        unfitted[:] = as_counts(unfitted, place)
    if years := [t.year for t in surveyed if t.indicator == surveys.PREVALENCE and t in targets]:
        inputs.notes.append(f"Prevalence surveys fitted: {', '.join(map(str, years))}.")
    return targets + _pooled_duration(inputs, targets)


def _steady_until(targets: list[Target]) -> int:
    """Given decades with no figures, transmission and care seeking would allow a past in which TB all but died out
    and came back. Nobody believes in that, and chains stick there."""
    first = min((target.year for target in targets if not target.is_risk_factor), default=FIRST_KNOT)
    return max(FIRST_KNOT, first - LEAD_YEARS)


def _set_up(inputs: ModelInputs) -> ModelSetup:
    strata = stratification.chosen(inputs, lambda: stratification.from_evidence(inputs))
    targets = _targets(inputs, strata)
    fitted = {target.indicator for target in targets}
    lacking = [text for name, text in hiv_targets.NOT_IDENTIFIED.items() if name not in fitted]
    if "hiv" in strata and lacking:
        inputs.notes.append(f"{'. '.join(lacking)}. Give UNAIDS's figures with --data.")
    known = {target.indicator for target in (*targets, *inputs.withheld, *inputs.spare)}
    steady_until = _steady_until(targets)
    detection = detection_walk(reports_for(inputs, targets), steady_until)
    options = replace(
        options_with(strata),
        revised=True,
        steady_until=steady_until,
        detection=detection,
        hiv_counted=not known.isdisjoint(hiv_targets.NOT_IDENTIFIED),
        private_counted=PRIVATE_SHARE in known,
    )
    return build(inputs, options, targets)


MODEL = ModelSpec(
    "cascade",
    _set_up,
    "The care cascade, with TB without symptoms, and HIV, resistance and a private sector where they matter",
    Needs(present=True),
    ["strata"],
    phase_table=Path(__file__).with_name("phases.toml"),
    future="forecast",
    natural_history=natural_history,
    roles=cascade.ROLES,
)
