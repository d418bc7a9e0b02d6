"""The numbers of the COVID-19 model for one place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from tbcalib.arrays import Array
from tbcalib.data.ages.by_age import remaining_life
from tbcalib.data.ages.tables import age_tables, tables_for, undated_population
from tbcalib.data.selection import Wanted
from tbcalib.data.studies import published_facts
from tbcalib.errors import InputError
from tbcalib.evidence.own_targets import named_place
from tbcalib.evidence.pyramids import contacts_of, death_rates_of, pair_rates, people_of
from tbcalib.models import covid
from tbcalib.models.ages import contact_name
from tbcalib.priors import Prior, bundled_priors, read_priors
from tbcalib.problem import override_priors

PEOPLE_OF, CONTACTS_OF = "Nigeria", "Zimbabwe"
"""The paper's setting."""
NOW = covid.START + 0.5
POORER = "poorer"
OUTCOMES = ("usual", POORER)

system = cache(covid.build)


@dataclass(frozen=True)
class Setting:
    """`values` has each of the model's parameters but the one that follows from the rest."""

    values: Mapping[str, float]
    source: str

    def but(self, **values: float) -> "Setting":
        return replace(self, values={**self.values, **values})

    def _by_age(self, name: str) -> Array:
        return np.array([self.values[f"{name}_{age}"] for age in covid.AGES])

    @cached_property
    def coefficients(self) -> Array:
        severe, given = self._by_age("hospital_share"), self.values
        days = severe * given["severe_days"] + (1 - severe) * given["mild_days"]
        pairs = np.array([[given[contact_name(a, b)] for b in covid.AGES] for a in covid.AGES])
        radius = np.abs(np.linalg.eigvals(self._by_age("people_share")[:, None] * pairs * days)).max()
        return np.array([radius if name == covid.RADIUS else given[name] for name in system().coefficients])


def _overridden(path: str | Path) -> dict[str, float]:
    usual, changed = bundled_priors("covid"), read_priors(path)
    override_priors(system(), usual, changed)  # Refuses unknown names and other units.
    allowed = {*usual, *(f"{name}_{age}" for name in published_facts("covid") for age in covid.AGES)}
    for name, prior in changed.items():
        if name not in allowed:
            raise InputError(f"{prior.origin}: this follows from the population and contacts. Give those instead.")
        _check(name, prior)
    return {name: prior.support[0] for name, prior in changed.items()}


def _check(name: str, prior: Prior) -> None:
    if not prior.is_fixed:
        raise InputError(f"{prior.origin}: this model is run, not fitted. Give a single value, as {name} = 2.5.")
    share = "share" in name or "fatality" in name
    value, beds = prior.support[0], name.endswith("_beds")
    if not (0 <= value <= 1 if share else value >= 0 if beds else value > 0):
        wanted = "a share from 0 to 1" if share else "0 or more" if beds else "a value above 0"
        raise InputError(f"{prior.origin}: it is {prior}. Give {wanted}.")


def _poorer(values: Mapping[str, float]) -> dict[str, float]:
    """The outcomes in poorer countries, in the code of Walker et al. (2020): intensive beds serve as general ones."""
    beds = {"general_beds": values["general_beds"] + values["intensive_beds"], "intensive_beds": 0.0}
    return beds | {"intensive_refused_fatality": 0.905} | {f"general_given_fatality_{x}": 0.25 for x in covid.AGES[:-1]}


def setting_for(
    country: str | None = None,
    paths: Sequence[Path] = (),
    contacts: str | Path | None = None,
    priors: str | Path | None = None,
    outcomes: str = OUTCOMES[0],
) -> Setting:
    """Without a country, the paper's. The user's `priors` come after the `outcomes`."""
    if outcomes not in OUTCOMES:
        raise InputError(f'--outcomes is "{outcomes}". Give {" or ".join(OUTCOMES)}.')
    place = named_place(country or PEOPLE_OF)
    wanted = Wanted(place)
    tables = tables_for(age_tables(paths), wanted)
    fine = undated_population(paths, wanted) or people_of(place, tables)
    people, deaths = fine.at(np.array([NOW])).summed(covid.AGES).values[0], death_rates_of(place, tables)
    if not (people > 0).all() or people.sum() < 1e4:
        raise InputError(f"{fine.source} has too few people. Give numbers, not thousands or shares, for every age.")
    matrix = contacts_of(named_place(country or CONTACTS_OF), contacts, wanted.notes)
    pairs = pair_rates(matrix, fine, len(covid.AGES))
    by_age = {name: table["values"] for name, table in published_facts("covid").items()}
    by_age["people_share"] = people / people.sum()
    by_age["life_expectancy"] = remaining_life(deaths, NOW, [age + 2.5 for age in covid.AGES])
    values = {name: prior.support[0] for name, prior in bundled_priors("covid").items()} | {"people": people.sum()}
    values |= {f"{name}_{age}": x for name, row in by_age.items() for age, x in zip(covid.AGES, row, strict=True)}
    for (i, a), (j, b) in combinations_with_replacement(enumerate(covid.AGES), 2):
        values[contact_name(a, b)] = pairs[i, j]
    values |= _poorer(values) if outcomes == POORER else {}
    values |= {} if priors is None else _overridden(priors)
    whose = "" if country or contacts else f", for {CONTACTS_OF}"
    source = f"{place.name}'s people: {fine.source}. Other deaths: {deaths.source}. Contacts: {matrix.source}{whose}."
    care = ["Outcomes are those of poorer countries, with no intensive care."] * (outcomes == POORER)
    return Setting(values, " ".join([source, *care, *wanted.notes]))
