"""The HIV model and UNAIDS's figures for one place."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tbcalib.catalogue.covid.responses import RESPONSES
from tbcalib.catalogue.spec import ModelSpec
from tbcalib.data.ages.tables import age_tables, tables_for
from tbcalib.data.diseases import unaids
from tbcalib.data.selection import Wanted
from tbcalib.evidence.gather import Evidence
from tbcalib.evidence.inputs import ModelInputs, ModelSetup, trend_knots
from tbcalib.evidence.national import account_for, evidence_of, fitted
from tbcalib.evidence.own_population import with_own_population
from tbcalib.evidence.own_targets import named_place
from tbcalib.evidence.pyramids import populated
from tbcalib.evidence.request import Needs, Request
from tbcalib.models import Piecewise, hiv
from tbcalib.models.curves import slopes
from tbcalib.notes import caution
from tbcalib.priors import bundled_priors

FIRST_KNOT, FIRST_ART_KNOT, SPACING = 1990, 2003, 3


def _gather(request: Request) -> Evidence:
    place, tables = named_place(request.country), unaids.find(request.paths)
    account_for(tables, request, unaids.FORMAT, wanted := Wanted(place))
    counts = unaids.series(tables, wanted)
    by_age = tables_for(age_tables(request.paths), wanted)
    place = populated(place, by_age) if request.population is None else with_own_population(request.population, wanted)
    found = evidence_of(place, counts, tables, "UNAIDS's estimates", [unaids.COVERAGE])
    return replace(found, by_age=by_age, notes=wanted.notes)


def _set_up(inputs: ModelInputs) -> ModelSetup:
    (targets, last), place = fitted(inputs, inputs.published()), inputs.evidence.place
    given = {target.indicator for target in targets}
    if lacking := [column for column, indicator in unaids.INDICATORS.items() if indicator not in given]:
        text = f"there are no figures for {' or '.join(lacking)}, so the priors alone set those."
        inputs.notes.append(caution("no_figures", place.name, text))
    times = np.arange(hiv.START, 2051, 5.0)
    # Less the zeros at both ends: growth goes on beyond these years.
    growth = Piecewise(*(points[1:-1] for points in slopes(times, np.log(place.people(times)))))
    knots = (
        trend_knots(*range(first, max(first, last) + SPACING + 1, SPACING)) for first in (FIRST_KNOT, FIRST_ART_KNOT)
    )
    return ModelSetup(hiv.build(growth, *knots), bundled_priors("hiv"), targets, standard=tuple(RESPONSES))


MODEL = ModelSpec(
    "hiv",
    _set_up,
    "HIV and its treatment, after Hogan et al. (2020)",
    Needs(tb=False),
    phase_table=Path(__file__).with_name("phases.toml"),
    gather=_gather,
)
