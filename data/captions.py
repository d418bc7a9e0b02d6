"""The text around a table's figures may restrict them as a column can: its titles, its sheet's name, a line between
its rows."""

import re
from collections.abc import Iterable, Iterator, Sequence

from tbcalib.data import vocabulary as known
from tbcalib.data.countries import find_country, name_key, subdivisions
from tbcalib.data.dates import month_number, split_part
from tbcalib.data.figure import Figure
from tbcalib.data.layout import Layout, Subject
from tbcalib.data.selection import Wanted
from tbcalib.data.tables import words
from tbcalib.errors import InputError
from tbcalib.text import listed

_GROUPS = {
    known.SEX: r"(?=.*\b(males?|men|masculino)\b).*\b(fem|women)",
    rf"{known.BY_AGE}|under \d\d?|aged \d+|\d\d (plus|and over)|\d\d? (to )?\d\d? years": (
        r"child.*adult|adult.*child|_\d|_child"
    ),
    r"urban|rural": r"urban.*rural|rural.*urban",
    r"relapses?": r"\b(new|incident|nouveaux|novos|nuevos)\b",
    r"public sector|private": r"public.*private|private.*public",
    rf"{known.RESISTANT}|dr tb": r"susceptible|\bds tb|_dr|dr_",
    r"tb hiv|with hiv|plhiv|hiv (posi|nega)tive": r"positive.*negative|negative.*positive|_hiv|hiv_",
    known.SITE: r"(?=.*(?<!extra )\bpulmona).*\bextra",
    rf"smear|bacteriologically|presumptive|retreatment|{known.SETTING}": r"clinically",
}
"""Each with what excuses it: that the text names its complement too, or that the indicators are of such a group."""
_BODIES = re.compile(r"\b(program\w*|ministry|ministerio|department|division|institute)\b")
_HEDGES = re.compile(r"(\b(only|provisional|preliminary|partial|data|figures?|cases|for|so far|to date|through)\b| )*")
_DATES = re.compile(r"updated|modified|created|accessed|edition|version")
_ASIDE = re.compile(
    r"(?!.*\bonly\b)(.*\b(lockdowns?|strikes?|survey|q1( \d{4})? (to )?q4)\b|sources?\b(?!.*\bq[1-3]\b).*\bq4\b)"
)
"""A bulletin of the fourth quarter has the whole year."""
_PERIOD = r"(q[1-4]|(first|second|third|fourth|last|final|one|two|three|\d+) (quarters?|months?)|dec(ember)?)"
_UNFINISHED = re.compile(
    rf"\b(year to date|(incomplete|part|partial) year|year (is )?incomplete|^first \w+ (quarters|months)$"
    rf"|{_PERIOD}( data| reports?)?( is| are)? (missing|pending|excluded|not (yet )?(included|reported|available))"
    rf"|(exclud\w+|without|missing|awaiting) (the )?{_PERIOD})\b"
)
_TO_ITS_END = re.compile(r"(till|until|up ?to|through|as o[fn]) (31 )?dec\w*")
_COMPASS = re.compile(r"((north|south|east|west)(ern)?|central|centre|capital|national)+")
_INDONESIAN = "barat|timur|utara|selatan|pusat"
_PART = re.compile(
    r"\b(q[1-4]|(first|second|1st|2nd) half|(first|last) \w+ months|half year|quarter"
    r"|till|until|up ?to|ytd|fiscal|fy)\b"
)


def _places_in(text: str, wanted: Wanted) -> Iterator[str]:
    """The longest names win. A short one may be a code or a common word, unless it has a capital and is a province of
    the country."""
    tokens, capitals, k = words(text).split(), words(" ".join(x for x in text.split() if not x.islower())).split(), 0

    def is_place(name: str) -> bool:
        key, least = name_key(name), 3 if wanted.country and name in capitals else 5
        is_province = len(key) >= least and key in subdivisions(wanted.country) and not _COMPASS.fullmatch(key)
        return is_province or (len(key) > 3 and bool(find_country(name) or key == name_key(wanted.place.name)))

    while k < len(tokens):
        name = next(filter(is_place, (" ".join(tokens[k : k + n]) for n in range(5, 0, -1))), "")
        yield from [name] * bool(name)
        k += len(name.split()) or 1


def _other_place(text: str, wanted: Wanted) -> str:
    """Another country, where one is fitted; or a part of the place, or another province. A letterhead has its city,
    and a sheet may have a program's name, such as Trang1."""
    ours, named = words(wanted.place.name), [] if re.fullmatch(r"[^\W\d]+\d", text) else list(_places_in(text, wanted))
    others = [name for name in named if not wanted.is_here(name)]
    units = re.findall(
        r"\b(?!By|Per|All|Each|The|Every|City|Annual|National)([A-Z]\w+) (?:County|District|Province)\b", text
    )
    found = [name for name in map(words, units) if name not in ours.split()]
    found += re.findall(rf"\b(?:north|south|east|west)(?:ern)? {ours}|{ours} (?:{_INDONESIAN})\b", words(text))
    found += [name for name in others if find_country(name) and wanted.country and others == named]
    address = "".join(_BODIES.split(words(text), maxsplit=1)[2:])
    local = [name for name in others if not find_country(name) and name not in address]
    return next(iter(found + (local if wanted.country or others == named else [])), "")


def _part_of_year(text: str) -> str:
    """One month alone may be the date of the report."""
    part = split_part(text)[0]
    if _TO_ITS_END.fullmatch(part):
        return ""
    months = ["m" if month_number(word) else word for word in part.split() if not word.isdecimal()]
    is_range = re.search(r"\bm (to |until |a )?m\b", " ".join(months))
    return part if is_range or _PART.search(words(text) if part else "") else ""


def _restrictions(text: str, every: str, subject: Subject, indicators: set[str]) -> Iterator[str]:
    """What follows "including" restricts nothing. A programme may be named after TB and other diseases."""
    name = re.split(r"\binclud", words(text))[0]
    if subject.disease and not (
        re.search(rf"\b({subject.disease})\b", every) or (_BODIES.search(name) and " and " in name)
    ):
        yield from (match[0] for match in re.finditer(rf"\b(?!covid)({known.DISEASES})\b", name))
    for group, excuse in _GROUPS.items():
        is_disease = "hiv" in subject.disease and "plhiv" in group
        if (found := re.search(rf"\b({group})\b", name)) and not (
            is_disease or all(re.search(excuse, f"{name} {x}") for x in indicators)
        ):
            yield found[0]
    if subject.monthly and not re.search(r"notif|\bcas[eo]s", name.partition(" among ")[0]):
        yield from re.findall(r"\b(?:deaths|mortality|obitos|tested|tests)\b", name)


def _refuse(place: str, text: str, what: str) -> None:
    if what:
        raise InputError(
            f'{place}: by "{text[:90]}", the figures may be only those of "{what[:40]}". Give those of the whole '
            "place, year and disease. If these are, remove that text, or rename the sheet if it is its name."
        )


def _check_remarks(figures: Sequence[Figure]) -> None:
    """A remark that is "Jan-Jun only", and nothing more. "Lockdown from April to June" is harmless. So is a lone month,
    which may be a date; and "Q4 provisional"."""
    for k, heading in enumerate(figures[0].row.table.headings if figures else ()):
        for figure in figures if known.role_of(heading) == known.REMARK and not _DATES.search(words(heading)) else ():
            part, rest = split_part((text := figure.row.text(k)).replace(figure.when.text, ""))
            if unfinished := _UNFINISHED.search(words(text)):
                _refuse(figure.row.place, text, unfinished[0])
            is_aside = month_number(part) or (rest and re.fullmatch(r"q\d", part))
            is_whole = _TO_ITS_END.fullmatch(f"{rest} {part}".strip() if rest == "through" else part)
            if _HEDGES.fullmatch(rest) and not is_whole and (re.search("only|through", rest) or not is_aside):
                _refuse(figure.row.place, text, part)


def check_place(place: str, texts: Iterable[str], wanted: Wanted | None) -> None:
    for text in texts:
        _refuse(place, text, _other_place(text, wanted) if wanted else "")


def check_captions(layout: Layout, figures: Sequence[Figure]) -> None:
    """Of the lines below the figures, which are mostly sources, only one that names a part of a year counts;
    and not if it is about another year than theirs."""
    selection, subject, place = layout.selection, layout.subject, layout.table.name
    last = max((figure.row.line for figure in figures), default=0)
    texts = [*layout.captions, *(text for line, text in selection.lines.items() if line < last)] if last else []
    check_place(place, texts, selection.wanted)
    indicators = {figure.meaning.indicator for figure in figures}
    for text in texts if subject.of_people else ():
        _refuse(place, text, next(_restrictions(text, words(" ".join(texts)), subject, indicators), ""))
    if titles := listed((text for text in texts if text != layout.table.sheet), most=2):
        selection.say(f"its titles are taken not to restrict the figures: {titles}.")
    is_yearly = not subject.monthly and any(map(subject.is_flow, indicators))
    years = {figure.when.text for figure in figures}
    for text in (*texts, *selection.lines.values()) if is_yearly else ():
        part = "" if _ASIDE.match(words(text)) else _part_of_year(text)
        dated = re.search(
            rf"{part}(?<!as of) (\d{{4}})(?! (to )?\d)|(?<!since )(?<!from )(\d{{4}})( [a-z]+){{0,3}} {part}",
            words(text),
        )
        _refuse(place, text, "" if dated and (dated[1] or dated[3]) not in years else part)
    _check_remarks([figure for figure in figures if is_yearly and subject.is_flow(figure.meaning.indicator)])
