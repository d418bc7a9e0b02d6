"""A request as its run keeps it, and back."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from tbcalib.data.ages.contacts import long_tables
from tbcalib.data.headers import place_in, tables_in
from tbcalib.data.place_rows import keep_place, names_place
from tbcalib.data.places import Place
from tbcalib.data.selection import Selection, Wanted
from tbcalib.data.sheets import read_sheets
from tbcalib.data.tables import files_in
from tbcalib.errors import InputError
from tbcalib.evidence.gather import Evidence
from tbcalib.evidence.request import Request
from tbcalib.hashes import hash_of_data
from tbcalib.options.choices import FILE_OPTIONS, Choices, DataFile, FileOption, OwnFile
from tbcalib.problem import Problem

_UNSAFE = re.compile(r"[^\w .,()+-]")
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\.|$)")
_LONGEST_NAME = 200
"""In bytes."""


def outcome_of(problem: Problem) -> str:
    """The same before a save and after it."""
    targets = [[target.label, *map(float, (target.value, target.lower, target.upper))] for target in problem.targets]
    priors = {name: [prior.family, *map(float, prior.arguments.values())] for name, prior in problem.priors.items()}
    return hash_of_data([targets, priors, [float(people) for _, people in problem.place.population]])


def _tables(request: Request, evidence: Evidence, of_model: Iterable[Path]) -> tuple[DataFile, ...]:
    given = {path for source in request.paths for path in files_in(source)}
    kinds = {path: "other" for path in (*evidence.files, *of_model) if path in given}
    kinds |= {table.path: "hiv" for table in evidence.hiv}
    by_age = [DataFile(table.path.name, kind) for kind, table in evidence.by_age.tables.items()]
    return (*by_age, *(DataFile(path.name, kind) for path, kind in kinds.items()))


def _is_of_place_alone(option: FileOption, place: Place, path: Path) -> bool:
    """A run's folder is made to be shared, so it takes no copy that holds other places' rows or columns. Nor does
    it take a workbook or an archive, which may hold other tables, comments, and its author's name and folders."""
    if option == "priors":
        return True
    try:
        if any(sheet.name or not sheet.delimiter for sheet in read_sheets(path)):
            return False
        if not (tables := long_tables(path) if option == "contacts" else tables_in([path])):
            return option == "contacts"
        table = tables[0]
        selection = Selection(table, Wanted(place))
        selection.without_footnotes()
        rows = len(selection.rows)
        keep_place(selection)
    except InputError:  # A model of the user's may read it in a way of its own.
        return False
    is_by_place = any(Wanted(place).is_here(name) or names_place(name) for name in map(place_in, table.headings))
    return len(selection.rows) == rows and not is_by_place


def choices_of(request: Request, evidence: Evidence, of_model: Iterable[Path], problem: Problem) -> Choices:
    """`of_model` are the files that the model's own set-up read."""
    given = {option: getattr(request, option) for option in FILE_OPTIONS}
    people = evidence.place.population
    is_number = request.population is not None and len(people) == 1 and not Path(str(request.population)).is_file()
    if is_number:
        del given["population"]
    strata = request.strata
    files = {
        option: OwnFile.read(Path(path), partial(_is_of_place_alone, option, evidence.place))
        for option, path in given.items()
        if path is not None
    }
    is_published = evidence.who or evidence.study or evidence.counted
    return Choices(
        country=evidence.place.iso3 or request.country,
        strata=strata if strata is None or isinstance(strata, str) else ",".join(map(str, strata)) or "none",
        until=None if request.until is None else str(request.until).strip().lower(),
        withhold=tuple(rule.indicator + f":{rule.since}" * bool(rule.since) for rule in request.withheld),
        disruption=str(request.disruption).lower(),
        by_age=bool(request.by_age),
        people=people[0][1] if is_number else None,
        files=files,
        own_place=request.population is not None and not is_published,
        who=tuple(evidence.who.files) if evidence.who else (),
        tables=_tables(request, evidence, of_model),
        outcome=outcome_of(problem),
    )


def _plain_name(name: str) -> str:
    """A file's name that leads nowhere else, on any system. Its end stays, since that tells the format."""
    name = _UNSAFE.sub("_", name).encode()[-_LONGEST_NAME:].decode(errors="ignore").strip(". ")
    return f"_{name}" if not name or _DEVICE.match(name) else name


def as_options(choices: Choices, scratch: Path) -> dict[str, Any]:
    """A `Request`'s. The files that are kept are written in `scratch`, an empty folder, each under its option."""
    options: dict[str, Any] = {
        "strata": choices.strata,
        "until": choices.until,
        "withhold": choices.withhold,
        "disruption": choices.disruption,
        "by_age": choices.by_age,
        "population": choices.people,
    }
    for option in FILE_OPTIONS:
        if (file := choices.files.get(option)) and file.content:
            path = options[option] = scratch / option / _plain_name(file.name)
            path.parent.mkdir()
            path.write_bytes(file.as_bytes())
    return options
