"""The text around a table's figures may restrict them as a column can: its titles, its sheet's name, a line between
its rows."""

import re
from collections.abc import Collection, Iterable

from tbcalib.data.countries import find_country, name_key, subdivisions
from tbcalib.data.dates import month_number, split_part
from tbcalib.data.layout import Layout, Subject
from tbcalib.data.selection import Wanted
from tbcalib.data.tables import words
from tbcalib.data.vocabulary import DISEASES, TB
from tbcalib.errors import InputError

_GROUPS = re.compile(
    r"\b(child(?:ren)?|pa?ediatric|adults?|(?:fe)?males?|(?:wo)?men|masculino|fem[ie]nino|urban|rural|public sector"
    r"|private|prison\w*|(?:extra ?)?pulmonary|smear|presumptive|mdr|rr|xdr|resistant|dr tb|tb hiv"
    r"|(?<=with )hiv|plhiv|under \d\d?|aged \d+|\d\d (?:plus|and over))\b"
)
_WIDENING = re.compile(r"\b(includ\w+|both|all (ages|forms)|public (and|plus) private)\b")
_BODIES = re.compile(r"\b(program\w*|ministry|department|division|institute)\b")
_COMPASS = re.compile(r"((north|south|east|west)(ern)?|central|centre|capital|national| )+")


def _other_place(text: str, wanted: Wanted) -> str:
    """For a country, another or one of its own provinces. For any other place, a province that is not it."""
    tokens = words(text).split()
    names = [" ".join(tokens[k : k + n]) for n in (4, 3, 2, 1) for k in range(len(tokens) - n + 1)]
    others = [name for name in names if len(name) > 3 and not (wanted.is_here(name) or _COMPASS.fullmatch(name))]
    inside = [x for x in others if len(x) > 4 and name_key(x) in subdivisions(wanted.country) and not find_country(x)]
    units = re.findall(r"\b(?!By|Per|All|Each|The)([A-Z]\w+) (?:County|District|Province)\b", text)
    inside += [name for name in map(words, units) if name in others and name not in words(wanted.place.name)]
    if any(map(wanted.is_here, names)):
        return next((name for name in inside if wanted.country and name not in words(wanted.place.name)), "")
    return next((name for name in others if name in inside or (wanted.country and find_country(name))), "")


def _part_of_year(text: str) -> str:
    """One month alone may be the date of the report."""
    part = split_part(text)[0]
    is_range = len({month_number(word) for word in part.split()} - {None}) > 1
    return part if is_range or re.search(r"\b(q[1-3]|half|quarter|till|until|ytd|fiscal|fy)\b", part) else ""


def _restrictions(text: str, every: str, subject: Subject, indicators: Collection[str]) -> list[str]:
    """A programme may be named after several diseases. An indicator such as `mortality_hiv` is of a group itself."""
    name, found = words(text), []
    groups = [group for group in _GROUPS.findall(name) if not re.fullmatch(f"(pl)?({subject.disease})", group)]
    if _WIDENING.search(name) or (len(groups) > 1 and " and " in name):
        return []
    if subject.disease and not (re.search(rf"\b({subject.disease})\b", every) or _BODIES.search(name)):
        found += [match[0] for match in re.finditer(rf"\b(?!covid)({DISEASES})\b", name)]
    if not (subject.disease == TB and any("_" in indicator for indicator in indicators)):
        found += groups
    if subject.monthly and not re.search(r"notif|\bcas[eo]s", name):
        found += re.findall(r"\b(?:deaths|mortality|obitos|test\w+)\b", name)
    return found


def _refuse(place: str, text: str, what: str) -> None:
    if what:
        raise InputError(
            f'{place}: by "{text[:90]}", the figures may be only those of "{what[:40]}". Give those of the whole '
            "place, year and disease. If these are, remove that text, or rename the sheet."
        )


def check_place(place: str, texts: Iterable[str], wanted: Wanted | None) -> None:
    for text in texts:
        _refuse(place, text, _other_place(text, wanted) if wanted else "")


def check_captions(layout: Layout, indicators: Collection[str]) -> None:
    """Of the lines below the figures, which are mostly sources, only one that names a part of a year counts."""
    selection, subject, place = layout.selection, layout.subject, layout.table.name
    last = max((row.line for row in selection.rows), default=0)
    texts = [*layout.captions, *(text for line, text in selection.lines.items() if line < last)] if last else []
    check_place(place, texts, selection.wanted)
    for text in texts if subject.of_people else ():
        _refuse(place, text, "".join(_restrictions(text, words(" ".join(texts)), subject, indicators)[:1]))
    if not subject.monthly and any(map(subject.is_flow, indicators)):
        for text in (*texts, *selection.lines.values()):
            _refuse(place, text, _part_of_year(text))
