"""A saved run's problem, put together again with the same choices from other data."""

import os
import tempfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tbcalib.catalogue import built_in
from tbcalib.catalogue.prepare import prepare, with_model
from tbcalib.data.who import download
from tbcalib.data.who.collection import Collection as WhoFiles
from tbcalib.errors import InputError
from tbcalib.evidence.choices import as_options, outcome_of
from tbcalib.evidence.context import FETCHED
from tbcalib.evidence.gather import add_fetched, gather, split_sources
from tbcalib.evidence.request import Request
from tbcalib.notes import Note, notice, remark
from tbcalib.options.choices import FILE_OPTIONS, KEPT_BYTES, Choices, DataFile
from tbcalib.options.data import Sources
from tbcalib.problem import Problem
from tbcalib.progress import Progress
from tbcalib.reruns.recovery import LATEST, recovered
from tbcalib.resources import who_folder
from tbcalib.text import listed

Given = Mapping[str, Any]
"""The options that the user gave beside --data, by name. They take the place of the run's."""


def _lacking(earlier: Problem, choices: Choices, given: Collection[str], *, until_is_known: bool) -> Iterator[str]:
    """Each option that must be given again, with the reason."""
    if not (built_in(earlier.built_in) or "model" in given):
        file = next((name for name in earlier.inputs if name.endswith(".py")), "NAME|FILE.py")
        yield f'--model {file} (a run keeps the equations of "{earlier.system.name}", not the code that sets them up)'
    limits = f"a run keeps a copy only of plain text, of its own place alone, and up to {KEPT_BYTES:,} bytes"
    why = limits if earlier.choices else "its release kept no copy"
    for option, own in choices.files.items():
        if not (own.content or option in given):
            yield f"--{option} {own.name} ({why})"
    if not (until_is_known or "until" in given):
        yield (
            f"--until YEAR or --until latest (its release did not keep that, and its targets, which end in "
            f"{earlier.last_fitted_year}, do not show it)"
        )


def choices_in(earlier: Problem, folder: Path, given: Collection[str]) -> Choices:
    """Refuses a run of which something that is needed is neither kept, nor certain, nor `given`."""
    choices, until_is_known = (earlier.choices, True) if earlier.choices else recovered(earlier)
    if choices.outcome not in ("", outcome_of(earlier)):
        raise InputError(
            f"{folder} has other targets, priors or people than its options give: a program changed them before "
            "the fit, as `pm.do` or `tbcalib reproduce` may. Run that program on the new data, or leave out --data."
        )
    if lacking := list(_lacking(earlier, choices, given, until_is_known=until_is_known)):
        raise InputError(f"{folder} alone is not enough to fit other data. Also give {'; and '.join(lacking)}.")
    return choices


def _without_fetched(request: Request) -> Request:
    """A fit takes the fetched files unasked, unless it has figures of its own to fall back on."""
    if FETCHED not in request.sources:
        return request
    if "bundled" in request.sources:
        raise InputError("--data bundled cannot be combined with the fetched files: their editions differ. Choose one.")
    if "burden" not in add_fetched(WhoFiles())[0]:
        raise InputError("WHO's estimates have not been fetched. Run `tbcalib data fetch` first.")
    request = replace(request, data=[source for source in request.sources if source != FETCHED])
    falls_back = request.population is not None or request.model.gather is not gather
    if request.needs.tb and falls_back and not split_sources(request)[0]:
        return replace(request, data=[*request.sources, download.stored_path(who_folder(), "burden")])
    return request


def _shown(option: str, value: Any) -> Iterator[str]:
    """As it would be typed."""
    flag = f"--{option.replace('_', '-')}"
    if option == "withhold":
        yield from (f"{flag} {rule}" for rule in value)
    elif isinstance(value, bool):
        yield from [flag] * value
    elif isinstance(value, float):
        yield f"{flag} {value:.15g}"
    elif option == "strata" and not isinstance(value, str | None):
        yield f"{flag} {','.join(map(str, value))}"
    elif value is not None:
        yield f"{flag} {getattr(value, 'name', value)}"


def _on_choices(earlier: Problem, kept: Mapping[str, Any], given: Given) -> Iterator[Note]:
    def typed(options: Mapping[str, Any]) -> str:
        return " ".join(word for option, value in options.items() for word in _shown(option, value))

    how = "Kept from the earlier run" if earlier.choices else "Recovered from what the earlier run stored"
    yield remark("kept_choices", "rerun", f"{how}: {typed({x: kept[x] for x in kept if x not in given})}.")
    if not earlier.choices and kept["until"] == LATEST and "until" not in given:
        text = f"the earlier run left none of its edition's years out, so --until is {LATEST}."
        yield notice("until_latest", "until", text, f"To stop where it did, give --until {earlier.last_fitted_year}.")
    if given:
        yield remark("given_choices", "rerun", f"As you gave them now: {typed(given)}.")


def _lost_tables(before: Choices, after: Choices) -> Iterator[DataFile]:
    """Those for which there is now none of the same kind. One of an unknown kind needs any that is left over."""
    unclaimed = [table.kind for table in after.tables]
    for table in sorted(before.tables, key=lambda table: not table.kind):
        if table.kind in unclaimed:
            unclaimed.remove(table.kind)
        elif unclaimed and not table.kind:
            unclaimed.pop()
        else:
            yield table


def _prepared(
    earlier: Problem, choices: Choices, data: Sources, given: Given, scratch: Path, progress: Progress
) -> Problem:
    kept = {"model": earlier.built_in, **as_options(choices, scratch), "future": earlier.future.name}
    progress.say_once(*_on_choices(earlier, kept, given))
    request = _without_fetched(with_model(Request(choices.country, data, **kept | dict(given)))[0])
    if choices.own_place and request.needs.tb and split_sources(request)[0]:
        raise InputError(
            f"{earlier.place.name} was fitted to your own targets alone, so there is no edition for --data to replace. "
            "Leave it out; or fit your new figures with `tbcalib run`."
        )
    return prepare(request)


def problem_on(data: Sources, earlier: Problem, choices: Choices, given: Given, progress: Progress) -> Problem:
    """With today's coverage, funding and prices as they were, where the new data lack them."""
    with tempfile.TemporaryDirectory() as scratch:

        def tidied(text: str) -> str:
            for option in FILE_OPTIONS:
                text = text.replace(f"{Path(scratch, option)}{os.sep}", "the run's copy of ")
            return text

        try:
            problem = _prepared(earlier, choices, data, given, Path(scratch), progress)
        except InputError as error:
            raise InputError(tidied(str(error))) from None
    if lost := [table.name for table in _lost_tables(choices, problem.choices or choices)]:
        raise InputError(
            f"The earlier run also read {listed(lost)}, and --data has nothing in place of that. Add it, or its new "
            "edition, with another --data. To fit without it, use `tbcalib run`."
        )
    notes = tuple(Note(**vars(note) | {"text": tidied(note.text)}) for note in problem.notes)
    return replace(problem, notes=notes, context={**earlier.context, **problem.context})
