"""The malaria model, WHO's figures and the use of nets for one place."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tbcalib.catalogue.covid.responses import RESPONSES
from tbcalib.catalogue.spec import ModelSpec
from tbcalib.data.diseases import malaria as tables
from tbcalib.data.places import Place
from tbcalib.data.selection import Wanted
from tbcalib.data.targets import Target
from tbcalib.errors import InputError
from tbcalib.evidence.gather import Evidence
from tbcalib.evidence.inputs import ModelInputs, ModelSetup, trend_knots
from tbcalib.evidence.national import account_for, evidence_of, fitted
from tbcalib.evidence.own_population import with_own_population
from tbcalib.evidence.own_targets import named_place
from tbcalib.evidence.request import Needs, Request
from tbcalib.models import Piecewise, System, malaria
from tbcalib.models.malaria_control import CAMPAIGNS_FROM, CYCLE
from tbcalib.priors import Prior, bundled_priors
from tbcalib.priors.reader import is_bundled

FIRST_KNOT, SPACING, SMOOTHED = 2000, 2, 5
HIGHEST_USE, REACH_MARGIN = 0.9, 0.1
"""Assumed: the use of nets just after the best campaign; and the relative uncertainty of a campaign's reach."""


def _gather(request: Request) -> Evidence:
    place, table = named_place(request.country), tables.find(request.paths)
    wanted, nets = Wanted(place), tables.find_nets(request.paths)
    account_for([table] if table else [], request, tables.FORMAT, wanted, nets.path if nets else None)
    if request.population is not None:
        place = with_own_population(request.population, wanted)
    elif table:
        place = Place(place.name, place.iso3, tables.population(table, wanted), f"those at risk, in {table.path.name}")
    else:
        raise InputError(f"With only your own targets, give --population too. Or give --data {tables.FORMAT}.")
    found = evidence_of(
        place, tables.series(table, wanted) if table else [], [table] if table else [], "WHO's malaria estimates"
    )
    return replace(found, notes=wanted.notes)


def _reach(use: float, loss: float) -> Prior:
    """The share that a campaign must reach for this to be the mean use over a cycle."""
    kept = math.exp(-CYCLE * loss)
    peak = min(HIGHEST_USE, max(use, 0.01) * CYCLE * loss / (1 - kept))
    reach = peak * (1 - kept) / (1 - peak * kept)
    ends = {"lower": round(reach * (1 - REACH_MARGIN), 4), "upper": round(reach * (1 + REACH_MARGIN), 4)}
    source = f"Enough to keep the mean use of nets near {use:.0%}"
    return Prior("uniform", ends, "People who get a new net in a campaign", "share", source, assumed=True)


def _published(inputs: ModelInputs) -> list[Target]:
    """WHO's series do not rise and fall with the model's campaigns. Only a cycle's middle year is near its mean."""
    first, found = CAMPAIGNS_FROM, inputs.published()
    kept = [target for target in found if target.year < first or (target.year - first) % CYCLE == 1]
    if len(kept) < len(found):
        inputs.notes.append(f"From {first}, only the middle year of each cycle of net campaigns is fitted.")
    return kept


def set_up(
    inputs: ModelInputs, build: Callable[[Piecewise, Sequence[float]], System] = malaria.build, more: Sequence[str] = ()
) -> ModelSetup:
    """Another model of malaria gives its equations, and `more` files of priors."""
    (targets, last), place = fitted(inputs, _published(inputs)), inputs.evidence.place
    table = tables.find_nets(inputs.request.paths)
    if table is None:
        raise InputError(f"The malaria model needs the use of nets. Give --data {tables.NETS_FORMAT}.")
    known = tables.net_use(table, inputs.evidence.wanted)
    years = np.arange(FIRST_KNOT, CAMPAIGNS_FROM + CYCLE)
    yearly = np.interp(years, list(known), list(known.values()))
    # WHO's series are smooth. Beside them, the yearly jumps in use would count as evidence that nets do nothing.
    smooth = np.convolve(np.pad(yearly, SMOOTHED // 2, mode="edge"), np.ones(SMOOTHED) / SMOOTHED, mode="valid")
    local = [name for name in [f"malaria_{place.iso3}"] if is_bundled(name)]
    priors = bundled_priors("malaria", *more, *local)
    priors["campaign_reach"] = _reach(yearly[-CYCLE:].mean(), priors["net_loss_rate"].arguments["median"])
    inputs.notes.append(
        f"Use of nets: {table.path.name}. The seasons, the campaigns' dates and chemoprevention are those assumed for "
        f"{'this country' if local else 'East Africa'}, unless you give others with --priors."
    )
    knots = trend_knots(*range(FIRST_KNOT, max(FIRST_KNOT, last) + SPACING + 1, SPACING))
    system = build(Piecewise((years + 0.5).tolist(), smooth.tolist()), knots)
    return ModelSetup(system, priors, targets, [table.path], standard=tuple(RESPONSES))


MODEL = ModelSpec(
    "malaria",
    set_up,
    "A simple model of malaria, nets and treatment",
    Needs(tb=False),
    phase_table=Path(__file__).with_name("phases.toml"),
    gather=_gather,
)
