"""Countries by code or by name."""

import difflib
import re
import unicodedata
from collections.abc import Mapping
from functools import cache

import pycountry

from tbcalib.errors import InputError

# Names in common use, and those of WHO, the World Bank, IHME and Our World in Data, that ISO 3166 does not list.
_OTHER_NAMES = {
    "ARE": ["UAE"],
    "BOL": ["Bolivia (Plurinational State of)"],
    "BRA": ["Brasil"],
    "BRN": ["Brunei"],
    "CIV": ["Ivory Coast"],
    "COD": [*("Democratic Republic of the Congo", "DR Congo", "DRC", "Congo-Kinshasa", "Congo, Dem. Rep.", "Congo DR")],
    "COG": ["Congo-Brazzaville", "Congo, Rep."],
    "CPV": ["Cape Verde"],
    "EGY": ["Egypt, Arab Rep."],
    "FSM": ["Micronesia", "Micronesia, Fed. Sts.", "Micronesia (country)"],
    "GBR": ["UK", "Britain", "Great Britain"],
    "HKG": ["China, Hong Kong SAR", "Hong Kong SAR, China"],
    "IRN": ["Iran, Islamic Rep."],
    "KOR": ["Republic of Korea", "Korea, Rep."],
    "LAO": ["Lao PDR"],
    "MAC": ["China, Macao SAR", "Macau", "Macao SAR, China"],
    "MKD": ["Macedonia", "Macedonia, FYR", "The former Yugoslav Republic of Macedonia"],
    "MMR": ["Burma"],
    "NLD": ["Netherlands (Kingdom of the)"],
    "NRU": ["Naoero"],
    "PRI": ["Puerto Rico (US)"],
    "PRK": ["DPRK", "DPR Korea", "Korea, Dem. People's Rep."],
    "PSE": [
        *("Palestine", "West Bank and Gaza Strip", "West Bank and Gaza"),
        "occupied Palestinian territory, including east Jerusalem",
    ],
    "RUS": ["Russia"],
    "SOM": ["Somalia, Fed. Rep."],
    "SWZ": ["Swaziland"],
    "TLS": ["East Timor"],
    "TUR": ["Turkey"],
    "VEN": ["Venezuela, RB"],
    "VIR": ["US Virgin Islands", "United States Virgin Islands"],
    "YEM": ["Yemen, Rep."],
}


def name_key(name: str) -> str:
    """A name without case, accents, punctuation or "the"."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)).casefold()
    words = re.findall(r"[^\W_]+", plain.replace("&", " and "))
    return "".join("saint" if word == "st" else word for word in words if word != "the")


@cache
def _iso_names() -> dict[str, str]:
    index = {name_key(name): iso3 for iso3, names in _OTHER_NAMES.items() for name in names}
    for country in pycountry.countries:
        for field in ("alpha_2", "alpha_3", "name", "official_name", "common_name"):
            index[name_key(dict(country).get(field, country.name))] = country.alpha_3
    return index


def _index(listed: Mapping[str, str]) -> dict[str, str]:
    return _iso_names() | {name_key(text): iso3 for iso3, name in listed.items() for text in (name, iso3)}


def country_name(iso3: str, default: str = "") -> str:
    country = pycountry.countries.get(alpha_3=iso3)
    if country is None:
        return default or iso3
    name = str(dict(country).get("common_name", country.name))
    return str(_OTHER_NAMES[iso3][0]) if "," in name and iso3 in _OTHER_NAMES else name


def find_country(name: str, listed: Mapping[str, str] | None = None) -> str | None:
    """The ISO3 code for a code or a name. `listed` adds the names that a data file gives its codes."""
    return (_index(listed) if listed else _iso_names()).get(name_key(name))


@cache
def subdivisions(iso3: str | None = None) -> frozenset[str]:
    """The keys of the names of a country's states, provinces and counties; or of all countries'."""
    code = getattr(pycountry.countries.get(alpha_3=iso3), "alpha_2", None) if iso3 else None
    names = [part.name for part in pycountry.subdivisions if code in (None, part.country_code)]
    return frozenset(
        name_key(x) for name in names for x in (name, re.sub(r"(?i) (city|sheng|shi|oblast'?)$", "", name))
    )


def no_such_country(name: str, listed: Mapping[str, str] | None = None) -> InputError:
    index, key = _index(listed or {}), name_key(name)
    names = [known for known in index if len(known) > 3]
    close = difflib.get_close_matches(key, names, n=5, cutoff=0.75)
    close += [known for known in names if len(key) > 3 and key in known]
    codes = list(dict.fromkeys(index[known] for known in close))[:3]
    hint = f" Did you mean {' or '.join(f'{country_name(code)} ({code})' for code in codes)}?" if codes else ""
    return InputError(f'No country "{name}".{hint} For a region or another place, give --targets and --population.')
