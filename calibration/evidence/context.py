"""A place's context, from the files of a fit or from some that are given later."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tbcalib.data.ages.tables import AgeTables, age_tables, tables_for
from tbcalib.data.context import NOW, USED, who_context
from tbcalib.data.facts import Fact
from tbcalib.data.places import Place
from tbcalib.data.selection import Wanted
from tbcalib.data.who.collection import Collection, collect
from tbcalib.data.who.country import CountryData
from tbcalib.errors import InputError
from tbcalib.evidence.gather import Evidence, add_fetched

FETCHED = "fetched"
"""In place of a path: the files of `tbcalib data fetch`."""


def _read(collection: Collection | None, tables: AgeTables, place: Place, notes: list[str]) -> dict[str, Fact]:
    found = who_context(CountryData(collection, place.iso3, USED, notes)) if collection and place.iso3 else {}
    for name, table in (("people", tables.population), ("death_rates", tables.death_rates())):
        if table:
            found[name] = Fact(tuple(table.at(np.array([NOW])).values[0].tolist()), table.source, table.ages)
    return found


def context_of(evidence: Evidence) -> tuple[dict[str, Fact], list[str]]:
    """With notes. A fault in these figures stops no fit."""
    said: list[str] = []
    try:
        found = _read(evidence.who.collection if evidence.who else None, evidence.by_age, evidence.place, said)
    except InputError as error:
        return {}, [f"Today's coverage, funding and prices are not read. {error}"]
    return found, [note for note in dict.fromkeys(said) if note not in evidence.notes]


def read_context(sources: Sequence[str | Path], place: Place) -> tuple[dict[str, Fact], list[str]]:
    """From WHO's files, tables of costs and tables by age, with notes."""
    paths = [Path(source).expanduser() for source in sources if source != FETCHED]
    notes = list[str]()
    tables = age_tables(paths)
    collection = collect(paths, {table.path for table in tables})
    if FETCHED in sources and not add_fetched(collection)[0] and not paths:
        raise InputError("Nothing has been fetched. Run `tbcalib data fetch` first.")
    if not (found := _read(collection, tables_for(tables, Wanted(place, notes)), place, notes)):
        raise InputError(
            f"--data has nothing on coverage, funding, prices or ages for {place.name}. Give WHO's notifications, "
            "incidence by age, contacts, budgets or expenditure, or tables of income, of costs or by age."
        )
    return found, list(dict.fromkeys(notes))
