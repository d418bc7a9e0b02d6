"""`pandemic`: the verb of the Python interface."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import filterfalse
from pathlib import Path

from tbcalib.catalogue.covid.epidemic import Pandemic, simulate
from tbcalib.catalogue.covid.responses import RESPONSES, Response
from tbcalib.catalogue.covid.setting import OUTCOMES, setting_for
from tbcalib.catalogue.timeline import Timeline
from tbcalib.data.ages.tables import holds_ages
from tbcalib.data.dates import to_time
from tbcalib.errors import InputError
from tbcalib.evidence.request import Request
from tbcalib.text import suggestion

START = "2020-03-25"
"""Assumed, as for the bundled lockdowns: the day on which measures begin."""
HIGHEST_R0 = 20


def _response(name: str, reduction: float | None, months: float | None) -> Response:
    if name not in RESPONSES:
        raise InputError(f'There is no response "{name}".{suggestion(name, RESPONSES)} Give {", ".join(RESPONSES)}.')
    response = RESPONSES[name]
    if reduction is not None:
        if not 0 <= reduction < 1:
            raise InputError(f"--reduction is {reduction:g}. Give a share below 1: write 45% as 0.45.")
        lasting = response.afterwards == response.reduction
        response = replace(response, reduction=reduction, afterwards=reduction if lasting else response.afterwards)
    if months is not None:
        if not (0 < months <= 36 and math.isfinite(response.months)):
            raise InputError(f"--months is {months:g}. Give more than 0 and up to 36, and a response with measures.")
        response = replace(response, months=months)
    return response


def pandemic(
    response: str = "no_action",
    country: str | None = None,
    *,
    r0: float | None = None,
    reduction: float | None = None,
    months: float | None = None,
    start: str | float | datetime.date = START,
    data: str | Path | Sequence[str | Path] | None = None,
    contacts: str | Path | None = None,
    priors: str | Path | None = None,
    outcomes: str = OUTCOMES[0],
) -> Pandemic:
    """Run the COVID-19 model under a response.

    Parameters
    ----------
    response
        One of those that `tbcalib pandemic --help` lists.
    country
        Without one, the setting is the paper's.
    r0, reduction, months, start
        The reproduction number; the share by which contacts fall, for how long, and from when.
    data, contacts, priors
        Files: people and deaths by age, a contact matrix, and other values for the model.
    outcomes
        "usual", or "poorer": a quarter of those in a general bed die, and there is no intensive care.

    Returns
    -------
    Pandemic
        The epidemic, with the `timeline` of its phases.

    Examples
    --------
    >>> fit.project(tbcalib.pandemic("mitigation", "Kenya").timeline).impact
    """
    name = response.lower().replace("-", "_")
    chosen, paths = _response(name, reduction, months), Request(response, data).paths
    if r0 is not None and not 1 < r0 <= HIGHEST_R0:
        raise InputError(f"--r0 is {r0:g}. Give a reproduction number above 1 and up to {HIGHEST_R0}.")
    for path in filterfalse(holds_ages, paths):
        raise InputError(
            f"{path} holds no table by age. Give one with the columns age and population, or year, age and "
            "death_rate. A contact matrix goes with --contacts."
        )
    setting = setting_for(country, paths, contacts, priors, outcomes)
    return simulate(setting if r0 is None else setting.but(reproduction_number=r0), name, chosen, to_time(start))


@cache
def usual_timeline(response: str) -> Timeline:
    """That of the paper's epidemic."""
    try:
        return pandemic(response).timeline
    except InputError as error:
        raise InputError(
            f'The scenario "{response}" runs the COVID-19 model. {error} With tables of your own, make the timeline '
            "with `tbcalib pandemic`, and give that file as --scenario."
        ) from None
