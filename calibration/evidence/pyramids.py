"""A place's pyramid and contacts, as the numbers and priors of an age-structured model."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from tbcalib.data.ages import packaged
from tbcalib.data.ages.by_age import ByAge
from tbcalib.data.ages.contacts import WIDTH, Contacts, read_contacts
from tbcalib.data.ages.tables import AgeTables
from tbcalib.data.countries import find_country
from tbcalib.data.places import Place
from tbcalib.data.selection import Wanted
from tbcalib.errors import InputError
from tbcalib.evidence.own_population import check_thousands
from tbcalib.models.ages import Pyramid, activity_name, band_label, contact_name
from tbcalib.notes import caution, remark
from tbcalib.priors import Prior, bundled_priors
from tbcalib.problem import LAST_YEAR

BORN, HALF_WIDTHS = (2020, 2035), (0.05, 0.25)
"""Assumed: the 95% range of a cohort's size, for those born by the first year and from the second."""

PYRAMID, CONTACTS = "pyramid", "contacts"
"""The codes of the notes that say where those are from."""


def _code(place: Place) -> str:
    return place.iso3 or find_country(place.name) or ""


def _lacking(place: Place, what: str, remedy: str) -> InputError:
    return InputError(f"This model needs {what} for {place.name}, and none is bundled. Please {remedy}.")


def people_of(place: Place, tables: AgeTables) -> ByAge:
    given, projected = tables.population, packaged.population(_code(place))
    if given:
        remedy = "Head its column `population (thousands)`, or give people."
        check_thousands(given.values[-1].sum(), int(given.times[-1]), tables.wanted, given.source, remedy)
    people = given.carried_on(projected) if given and projected else given or projected
    if people is None:
        raise _lacking(place, "a population by age", "give --data a table with the columns year, age and population")
    return people


def populated(place: Place, tables: AgeTables) -> Place:
    people = people_of(place, tables)
    years = tuple((int(time), float(row.sum())) for time, row in zip(people.times, people.values, strict=True))
    return replace(place, population=years, population_source=people.source)


def death_rates_of(place: Place, tables: AgeTables) -> ByAge:
    rates = tables.death_rates() or packaged.death_rates(_code(place))
    if rates is None:
        raise _lacking(place, "death rates by age", "give --data a table with the columns year, age and death_rate")
    return rates


def _errors(people: ByAge, tables: AgeTables) -> np.ndarray:
    if given := tables.population_errors():
        return given.summed(people.ages).at(people.times).values
    born = people.times[:, None] - np.array(people.ages) - 2.5
    return np.asarray(people.values * np.interp(born, BORN, HALF_WIDTHS) / 1.96)


def pyramid_for(
    place: Place, tables: AgeTables, ages: Sequence[int], start: float, *, vital: bool
) -> tuple[Pyramid, list[str]]:
    """From `start` on, with notes on where it is from. With `vital`, it has births and deaths where they are known."""
    fine = people_of(place, tables)
    later = fine.times[(fine.times > start + 0.75) & (fine.times < LAST_YEAR + 1)]
    times = np.array([start, *(later if len(later) else [start + 1])])
    people = fine.summed(ages).at(times)
    notes: list[str] = [remark(PYRAMID, fine.source, f"Population by age: {fine.source}.")]
    if not (people.values > 0).all():
        raise InputError(f"{fine.source} has an age group with nobody in it. The model needs some people in each.")
    if fine.times[0] > start + 1 or fine.times[-1] < 2035:
        span = f"{int(fine.times[0])}-{int(fine.times[-1])}"
        text = f"the table of people by age covers {span}. Outside those years the pyramid is taken as unchanging."
        notes.append(caution("short_pyramid", fine.source, text))
    pyramid = Pyramid(times, ages, people.values, _errors(people, tables))
    if vital and (births := tables.birth_rate() or packaged.birth_rate(_code(place))):
        pyramid = replace(pyramid, birth_rate=births.at(times).values[:, 0])
        notes.append(f"Births: {births.source}.")
    if vital and (deaths := tables.death_rates() or packaged.death_rates(_code(place))):
        living = fine.at(times)
        dying = replace(living, values=living.values * deaths.at(times).averaged(fine.ages).values)
        pyramid = replace(pyramid, death_rates=dying.summed(ages).values / people.values)
        notes.append(f"Deaths by age: {deaths.source}.")
    return pyramid, notes


def contacts_of(place: Place, path: str | Path | None, notes: list[str]) -> Contacts:
    if path is not None:
        return read_contacts(path, Wanted(place, notes))
    if found := packaged.contacts(_code(place)):
        return Contacts(*found)
    raise _lacking(
        place,
        "a contact matrix",
        "give one with --contacts FILE: a table by age group, such as a neighbouring country's",
    )


def pair_rates(contacts: Contacts, fine: ByAge, groups: int) -> np.ndarray:
    people = fine.at(np.array([packaged.MATRIX_YEAR + 0.5])).summed(range(0, fine.ages[-1] + 1, WIDTH)).values[0]
    return contacts.pair_rates(people, groups)


def mixing_priors(
    place: Place, tables: AgeTables, ages: Sequence[int], path: str | Path | None
) -> tuple[dict[str, Prior], list[str]]:
    """The priors of all that `Ages` declares, and notes."""
    notes: list[str] = []
    contacts, priors, fine = contacts_of(place, path, notes), bundled_priors("ages"), people_of(place, tables)
    rates = pair_rates(contacts, fine, len(ages))
    labels = [band_label((age, end)) for age, end in zip(ages, [*ages[1:], None], strict=True)]
    activity = priors.pop("activity")
    for age, label in zip(ages, labels, strict=True):
        priors[activity_name(age)] = replace(activity, description=f"{activity.description}, at ages {label}")
    for a, b in combinations_with_replacement(range(len(ages)), 2):
        description = f"Meetings of a pair aged {labels[a]} and {labels[b]}, relative to the average pair"
        value = {"value": float(f"{rates[a, b]:.6g}")}
        priors[contact_name(ages[a], ages[b])] = Prior("fixed", value, description, "ratio", contacts.source)
    how = "is symmetric, so it is read as meetings of one pair of people" if contacts.per_pair else "is made reciprocal"
    if contacts.ages and contacts.ages != tuple(range(0, WIDTH * len(contacts.ages), WIDTH)):
        how += f". Its groups begin at {', '.join(map(str, contacts.ages))}, and are shared among the model's by size"
    return priors, [*notes, remark(CONTACTS, contacts.source, f"Contacts: {contacts.source}. The matrix {how}.")]
