"""A place's series of another disease, as evidence."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tbcalib.data.ages.tables import holds_ages
from tbcalib.data.places import Place
from tbcalib.data.selection import Wanted
from tbcalib.data.studies import Study
from tbcalib.data.tables import Table, columns_found
from tbcalib.data.targets import Target, without_repeats
from tbcalib.errors import InputError
from tbcalib.evidence.gather import Evidence
from tbcalib.evidence.inputs import ModelInputs
from tbcalib.evidence.request import Request
from tbcalib.notes import notice
from tbcalib.text import listed


def account_for(
    tables: Sequence[Table], request: Request, form: str, wanted: Wanted, other: Path | None = None
) -> None:
    """Name each file given with --data that holds neither these tables nor one by age, and has no `other` use."""
    used = {other, *(table.path for table in tables)}
    unused = [path for path in request.paths if not (path.is_dir() or path in used or holds_ages(path))]
    if not tables and request.targets is None and request.fitting:
        if unused:
            raise InputError(
                f"Nothing in {unused[0]} says that it holds figures for this --model. {columns_found(unused[0])} "
                f"Give {form}. A download of one indicator needs that in a column `indicator`, or as its name."
            )
        given = "None of those given is" if request.paths else "No figures are bundled"
        raise InputError(f"{given} for this --model. Give --data {form}; or --targets.")
    for path in unused:
        wanted.say(notice("unused_file", path.name, f"{path.name} has none of this model's figures, and is not used."))


def evidence_of(
    place: Place, counts: Sequence[Target], tables: Sequence[Table], title: str, shares: Sequence[str] = ()
) -> Evidence:
    """All the indicators but the `shares` are numbers of people, and become rates."""

    def rate(target: Target) -> Target:
        scale = 1 if target.indicator in shares else 1e5 / float(place.people(np.array(target.year + 0.5)))
        value, lower, upper = (float(f"{x * scale:.5g}") for x in (target.value, target.lower, target.upper))
        return replace(target, value=value, lower=lower, upper=upper)

    source = f"{title}, read from {listed(target.source for target in counts)}" if tables else "your own figures"
    study = Study(place, source, tuple(map(rate, without_repeats(counts))))
    return Evidence(place, source, study=study, files=[table.path for table in tables])


def fitted(inputs: ModelInputs, published: Sequence[Target]) -> tuple[list[Target], int]:
    """The targets, and the last year that has one."""
    targets = inputs.with_own(published)
    return targets, max((target.year for target in targets), default=inputs.until)
