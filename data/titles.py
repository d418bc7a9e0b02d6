"""What a heading or an indicator's title says: which quantity, in which unit, and whether it is a bound.

A title is understood only if every word in it is. One word more, such as "children", may change its meaning.
"""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

from tbcalib.data.tables import words
from tbcalib.data.vocabulary import HIGH, LOW, SIZE

RATE, COUNT, SHARE = "rate", "count", "share"
POPULATION = "population"


class Unit(NamedTuple):
    """A figure times `factor` is a rate per 100,000, a number of people, or a share from 0 to 1."""

    kind: str
    factor: float = 1


class Meaning(NamedTuple):
    """`bound` is "", "lower" or "upper". A figure `without_hiv` leaves out people with HIV, unlike its indicator."""

    indicator: str
    unit: Unit | None = None
    bound: str = ""
    without_hiv: bool = False


PERCENT = Unit(SHARE, 0.01)
WHO_COLUMNS = {
    **{
        f"e_{stem}_{end}": Meaning(indicator, Unit(kind))
        for stem, indicator in {
            "inc": "incidence",
            "inc_tbhiv": "incidence_hiv",
            "inc_rr": "incidence_dr",
            "prev": "prevalence",
            "mort": "mortality",
            "mort_tbhiv": "mortality_hiv",
            "mort_exc_tbhiv": "mortality_hiv_negative",
        }.items()
        for end, kind in (("100k", RATE), ("num", COUNT))
    },
    "c_newinc_100k": Meaning("notifications", Unit(RATE)),
    "c_newinc": Meaning("notifications", Unit(COUNT)),
    "e_tbhiv_prct": Meaning("hiv_share", PERCENT),
    "e_rr_pct_new": Meaning("dr_share_new", PERCENT),
    "e_rr_pct_ret": Meaning("dr_share_retreated", PERCENT),
    "e_pop_num": Meaning(POPULATION, Unit(COUNT)),
}
_IRREGULAR = {
    "estimated incidence of tb cases who are hiv positive": "e_inc_tbhiv_num",
    "estimated prevalence of tb all forms": "e_prev_num",
    "estimated hiv in incident tb percent": "e_tbhiv_prct",
    "estimated incidence of rifampicin resistant tb absolute number": "e_inc_rr_num",
    "estimated number of mdr rr tb incident cases": "e_inc_rr_num",
    "estimated percentage of new tb cases with rifampicin resistant tb": "e_rr_pct_new",
    "estimated percentage of previously treated tb cases with rifampicin resistant tb": "e_rr_pct_ret",
    "tuberculosis death rate per 100000 people": "e_mort_exc_tbhiv_100k",
    "sh tbs mort": "e_mort_exc_tbhiv_100k",
    "sh tbs incd": "e_inc_100k",
    "mdg 0000000020": "e_inc_100k",
    "mdg 0000000017": "e_mort_exc_tbhiv_100k",
    "sp pop totl": "e_pop_num",
}
"""Titles and codes that do not say all that they mean. The World Bank's death rate leaves out people with HIV."""
_EXACT = {words(name): meaning for name, meaning in WHO_COLUMNS.items()}
_EXACT |= {title: WHO_COLUMNS[name] for title, name in _IRREGULAR.items()}
_EXACT |= dict.fromkeys(("poptotal", "tpopulation1july"), Meaning(POPULATION, Unit(COUNT, 1e3)))  # The UN's.
_BOUND = re.compile(rf" (?:({LOW}|start)|{HIGH}|end)( uncertainty)?( bound| limit| range)?\b")
_SIZES = {"person": 1, "capita": 1, "thousand": 1e3, "000": 1e3, "lakh": 1e5, "100k": 1e5, "1e5": 1e5}
_SIZES |= {"million": 1e6, "crore": 1e7}
_PER = re.compile(rf"\b(?:per ?(10+|person|capita|100k|1e5|{SIZE})|(100k))( person years)?\b")
_TIMES = re.compile(rf"\b({SIZE}|000)s?\b|\b(?:x ?)?(1000)s?\b")
_WORDS = (
    (PERCENT, r"percent(age)?|per cent|pct"),
    (Unit(SHARE), r"share|proportion|fraction"),
    (Unit(COUNT), r"numbers?|counts?|num|absolute|n"),
    (Unit(RATE), r"rates?"),
)
_PEOPLE = {"people", "persons", "cases", "deaths", "patients"}
_FILLERS = {"of", "in", "per", "year", "annual", "population", "pop", "inhabitants", "estimate", "estimated", "rate"}
_FILLERS |= {"number", "total", "best", "people", "persons", "value"}
_TB = {
    "tb",
    "tuberculosis",
    "all",
    "forms",
    "case",
    "cases",
    "due",
    "to",
    "from",
    "absolute",
    "calculated",
    "ages",
    "patients",
}
_QUANTITIES = {
    "incidence": r"incidence|incident",
    "mortality": r"mortality|deaths?",
    "prevalence": r"prevalence|prevalent",
    "notifications": r"notifications?|notified|which is the|new (and |plus )?relapses?"
    r"|diagnosed with a new episode|and cases with unknown previous tb treatment history",
}
_HIV = {
    "_hiv_negative": r"excluding hiv|(among )?hiv negative",
    "_hiv": r"(who are |among )?(hiv positive|plhiv)|(living )?with hiv",
}
_POPULATION = re.compile(
    r"((total|estimated?|mid ?year|both sexes|projected|in|of) )*(population|pop|people|inhabitants|populacao"
    r"|poblacion)( (total|size|in|persons|people|historical|sex all age all variant estimates|both sexes( combined)?"
    r"|(as of )?1 july|by (five year age group|single age|(\d year )?age( groups)?|sex)|and sex))*"
)
_NEUTRAL = {"number", "of", "estimate", "estimated", "total", "all", "ages", "annual", "trend", "population", "in"}


def _without(pattern: str | re.Pattern[str], text: str) -> tuple[bool, str]:
    rest, found = re.subn(rf"\b({pattern})\b" if isinstance(pattern, str) else pattern, " ", text)
    return bool(found), " ".join(rest.split())


def split_unit(text: str) -> tuple[Unit | None, str]:
    """The unit that a text states, and its other words."""
    text = words(text)
    if match := _PER.search(text):
        size = match[1] or match[2]
        return Unit(RATE, 1e5 / (_SIZES.get(size) or float(size))), _without(_PER, text)[1]
    if match := _TIMES.search(text):
        return Unit(COUNT, _SIZES.get(match[1], 1e3)), _without(_TIMES, text)[1]
    for unit, pattern in _WORDS:
        found, rest = _without(pattern, text)
        if found:
            return unit, rest
    return None, text


def unit_in(text: str) -> Unit | None:
    """Of a text that holds nothing but a unit. None if it states none; a ValueError if it is not understood."""
    unit, rest = split_unit(text)
    if set(rest.split()) - _FILLERS - _PEOPLE - {"years", "mean", "median"}:
        raise ValueError(text)
    return unit or (Unit(COUNT) if set(rest.split()) & _PEOPLE else None)


GBD = {"deaths": Meaning("mortality_hiv_negative"), "incidence": Meaning("incidence", without_hiv=True)}
"""In the Global Burden of Disease, tuberculosis is that of people without HIV, and its prevalence includes latent
infection."""


def _described(text: str) -> Meaning | None:
    # As Our World in Data names IHME's.
    if match := re.fullmatch(r"(deaths|incidence) tuberculosis sex both age all ages (rate|number)", text):
        return GBD[match[1]]._replace(unit=split_unit(match[2])[0])
    unit, rest = split_unit(text)
    if _POPULATION.fullmatch(rest):
        return Meaning(POPULATION, unit) if unit is None or unit.kind == COUNT else None
    named, group = [], ""
    for name, pattern in (_HIV | _QUANTITIES).items():
        found, rest = _without(pattern, rest)
        group += name if found and name in _HIV else ""
        named += [name] if found and name in _QUANTITIES else []
    if len(named) != 1 or set(rest.split()) - _FILLERS - _TB or (unit and unit.kind == SHARE):
        return None
    if all(known.indicator != named[0] + group for known in WHO_COLUMNS.values()):
        return None
    counts = re.search(r"\b(deaths|notified|relapse|diagnosed|(incident|prevalent) .*cases)\b", text)
    return Meaning(named[0] + group, unit or (Unit(COUNT) if counts else None))


def _split_bound(title: str) -> tuple[str, str]:
    match = _BOUND.search(words(title))
    return "" if match is None else "lower" if match[1] else "upper", _without(_BOUND, words(title))[1]


@lru_cache(maxsize=4096)
def meaning_of(title: str) -> Meaning | None:
    """Of a figure on TB, or a population."""
    bound, text = _split_bound(title)
    found = _EXACT.get(text) or _described(text)
    return found and found._replace(bound=bound)


def known_as(meanings: Mapping[str, Meaning]) -> Callable[[str], Meaning | None]:
    """The same for other figures. Each pattern is of a title's words, less any bound, multiple or percent."""

    @lru_cache(maxsize=4096)
    def meaning(title: str) -> Meaning | None:
        bound, text = _split_bound(title)
        unit, rest = split_unit(text)
        unit, rest = (unit, rest) if unit and unit.kind != RATE and unit.factor != 1 else (None, text)
        rest = " ".join(word for word in rest.split() if word not in _NEUTRAL)
        found = next((found for pattern, found in meanings.items() if re.fullmatch(pattern, rest)), None)
        if found is None or (unit and found.unit and unit.kind != found.unit.kind):
            return None
        return found._replace(unit=unit or found.unit, bound=bound)

    return meaning


def who_column(title: str) -> str:
    """The name that WHO's exports give to the column with this title; empty if there is none."""
    if (found := meaning_of(title)) is None:
        return ""
    ending = {"": "", "lower": "_lo", "upper": "_hi"}[found.bound]
    return next((name + ending for name, known in WHO_COLUMNS.items() if known[:2] == found[:2]), "")
