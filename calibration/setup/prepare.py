"""Put a problem together."""

import hashlib
from pathlib import Path

from tbcalib.data.countries import country_name, find_country, no_such_country
from tbcalib.data.studies import bundled_countries, bundled_study
from tbcalib.data.targets import read_targets, without_repeats
from tbcalib.errors import InputError
from tbcalib.models import cascade
from tbcalib.priors import bundled_priors, read_priors
from tbcalib.problem import Problem, override_priors
from tbcalib.setup.request import Request


def prepare(request: Request) -> Problem:
    iso3 = find_country(request.country)
    if iso3 is None:
        raise no_such_country(request.country)
    if iso3 not in bundled_countries():
        raise InputError(f"No targets are bundled for {country_name(iso3)}.")
    study, notes = bundled_study(iso3), []
    targets = study.targets
    if request.targets:
        own = read_targets(request.targets, lambda name: find_country(name) == iso3)
        named = {target.indicator for target in own}
        targets = without_repeats([*own, *(target for target in targets if target.indicator not in named)])
        notes.append(f"{Path(request.targets).name} gives {', '.join(sorted(named))}.")
    system = cascade.build(cascade.CascadeOptions())
    priors = bundled_priors("cascade", *study.priors)
    if request.priors:
        priors = override_priors(system, priors, read_priors(request.priors))
    paths = [Path(path) for path in (request.targets, request.priors) if path]
    inputs = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}
    return Problem(study.place, system, priors, targets, f"bundled targets ({study.source})", tuple(notes), inputs)
