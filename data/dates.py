"""Dates, weeks, months and quarters as people write them, alone or in a column whose other cells may settle them.

Each month is a twelfth of a year, so that months line up with a model's outputs.
"""

import calendar
import datetime
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from tbcalib.data.numbers import readings
from tbcalib.data.tables import words
from tbcalib.errors import InputError

EARLIEST, LATEST = 1800, 2200
_MONTHS = "january february march april may june july august september october november december"
_FOREIGN_MONTHS = (
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "januari februari maret april mei juni juli agustus september oktober november desember",
)
_ADVICE = 'Write year-month-day, as 2020-03-25, or name the month, as "25 March 2020"'
_UNITS = {"day": 1 / 365.25, "week": 7 / 365.25, "month": 1 / 12, "quarter": 1 / 4, "year": 1.0}
_WHOLE_YEAR = re.compile(
    r"\b((0?1 )?jan\w* ((to|till|until|a) )?(31 )?de[csz]\w*|12 months?|4 quarters|5[23] weeks|36[56] days|q1 (to )?q4"
    r"|((full|whole|calendar) )?year|annual|yearly|final)\b"
)
_PART = re.compile(
    r"[qhmwt]\d\d?|\dq|[qmw]|quarters?|qtr|tri(mestre|wulan)|half|semester|months?|weeks?|days|ytd|partial|fy|fiscal"
)
_JOINING = re.compile(r"\d\d?(st|nd|rd|th|o)?|i+|iv|first|second|third|fourth|to|till|until|up|upto|from|as|on|of")
_WEEK = re.compile(r"(\d{4}) ?(sun|wed|thu|sat)? ?w(?:eek)? ?(\d\d?)|w(?:eek)? ?(\d\d?)(?: of)? (\d{4})( \d\d .*)?")
_WEEK_STARTS = {None: 0, "wed": 2, "thu": 3, "sat": 5, "sun": 6}
_QUARTER = r"(?:quarter|qtr|trimestre|trimester|trim|triwulan|tw|q|t)"
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4", "first": "1", "second": "2", "third": "3", "fourth": "4"}
_EXCEL_EPOCH, _EXCEL_DAYS = datetime.date(1899, 12, 30), range(32_874, 55_000)
"""A spreadsheet counts days from the first. Those in the range are of 1990 to 2050."""
_SPAN_ADVICE = "Give a month, a quarter or a week of the calendar year, as 2020-03, 2020 Q1 or 2020W9"


class Period(NamedTuple):
    """A day, month, quarter or year, in decimal years. It includes its start and not its end."""

    start: float
    end: float


def month_number(word: str) -> int | None:
    """Of a month's name in English, Portuguese, Spanish, French or Indonesian; or its first three or more letters."""
    word, lists = words(word), (_MONTHS, *_FOREIGN_MONTHS)
    found = {k for names in lists for k, name in enumerate(names.split(), start=1) if name.startswith(word)}
    return found.pop() if len(word) > 2 and len(found) == 1 else None


def months(year: int, first: int, count: int = 1) -> Period:
    return Period((12 * year + first - 1) / 12, (12 * year + first - 1 + count) / 12)


def _period(year: int, month: int, day: int | None = None) -> Period | None:
    """None if there is no such month or day."""
    if not (EARLIEST <= year <= LATEST and 1 <= month <= 12):
        return None
    if day is None:
        return months(year, month)
    days = calendar.monthrange(year, month)[1]
    return Period(*((12 * year + month - 1 + d / days) / 12 for d in (day - 1, day))) if 1 <= day <= days else None


def meanings(text: str) -> list[Period | None]:
    """What the text is if days come before months, and if they come after; None where it is then no date."""
    text = re.sub(r"(?<=\d)[t ]0?0:00(:00(\.0+)?)?(z|\+00:00)?$", "", text.strip().lower())  # As programs store a day.
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", " ", text)
    parts = re.findall(r"q[0-9]|[^\W\d_]+|[0-9]+|[^\s,./\u2013-]", text)
    years = [k for k, part in enumerate(parts) if re.fullmatch(r"[0-9]{4}", part)]
    if len(years) != 1 or years[0] not in (0, len(parts) - 1) or len(parts) > 3:
        return [None, None]
    year, rest = int(parts[years[0]]), parts[: years[0]] + parts[years[0] + 1 :]
    if not rest or rest in (["q1"], ["q2"], ["q3"], ["q4"]):
        span = (3 * int(rest[0][1]) - 2, 3) if rest else (1, 12)
        return [_period(year, 1) and months(year, *span)] * 2
    named = [number for number in map(month_number, rest) if number]
    numbers = [int(part) for part in rest if re.fullmatch(r"[0-9]{1,2}", part)]
    if len(named) > 1 or len(named) + len(numbers) != len(rest):
        return [None, None]
    orders = [named + numbers] * 2 if named or years[0] == 0 else [numbers[::-1], numbers]
    return [_period(year, *order) for order in orders]


def _decimal_year(value: float) -> Period:
    month = round(value % 1 * 100, 6)
    if month in range(1, 13):
        raise InputError(f"{value} could be a decimal year or {_MONTHS.split()[int(month) - 1].title()}. {_ADVICE}")
    return Period(value, value + (month == 0))


def read_period(value: object) -> Period:
    """A date, a year, a decimal year, or text such as "25/03/2020", "March 2020" or "2020 Q2"."""
    if isinstance(value, str) and re.fullmatch(r"\s*\d{4}\.\d+\s*", value):
        value = float(value)
    if isinstance(value, int | float) and EARLIEST <= value <= LATEST:
        return _decimal_year(float(value))
    found: set[Period | None] = set()
    if isinstance(value, datetime.date):
        found = {_period(value.year, value.month, value.day)}
    elif isinstance(value, str):
        found = set(meanings(value))
    periods = sorted(period for period in found if period)
    if len(periods) > 1:
        raise InputError(f'"{value}" could be {" or ".join(describe(period.start) for period in periods)}. {_ADVICE}')
    if not periods:
        raise InputError(f'"{value}" is not a date with a year of four digits. {_ADVICE}')
    return periods[0]


def to_time(value: object) -> float:
    """The start of a day, month, quarter or year; or a decimal year."""
    return read_period(value).start


def to_years(value: object) -> float:
    pattern = rf"(\d+\.?\d*|\.\d+) *({'|'.join(_UNITS)})s?"
    if isinstance(value, str) and (match := re.fullmatch(pattern, value.strip().lower())):
        return float(match[1]) * _UNITS[match[2]]
    if value == 0:
        return 0.0
    raise InputError(f'{value!r} is not a duration. Write a number and a unit in quotes, as "2 months" or "3 weeks"')


def describe(time: float) -> str:
    year, month = divmod(int(time * 12 + 1e-6), 12)
    days = calendar.monthrange(year, month + 1)[1]
    day = min(days, 1 + round((time * 12 - (year * 12 + month)) * days))
    return f"{day} {_MONTHS.split()[month][:3].title()} {year}"


class Span(NamedTuple):
    """Whole months, from `first`, which is counted from January of the year 0."""

    first: int
    months: int


class PeriodError(InputError):
    """`text` is the cell at fault."""

    def __init__(self, text: str, message: str) -> None:
        super().__init__(f'is "{text[:40]}", {message}')
        self.text = text


def quarter_number(text: str) -> int | None:
    """Of "Q2", "2nd quarter", "T2" or "Quarter II"."""
    text = re.sub(r"[a-z]+", lambda word: _ROMAN.get(word[0], word[0]), text.lower().strip())
    match = re.fullmatch(
        rf"{_QUARTER}[ ._-]*0?([1-4])|([1-4])(?:st|nd|rd|th|er|e|eme|ème|o|º|°)?[ .]*{_QUARTER}\.?", text
    )
    return int(match[1] or match[2]) if match else None


def _tidy(text: str) -> str:
    """DHIS2's 202003 and 20200301, a spreadsheet's count of days, and years of two digits, in a form for `dates`."""
    text = unicodedata.normalize("NFKC", text).strip().lower().removeprefix("'").replace("_", " ")
    text = next((f"{x:.0f}" for x in readings(text).values() if x > 1e4 and x % 1 == 0), text)
    if re.fullmatch(r"[0-9]{5}", text) and int(text) in _EXCEL_DAYS:
        return (_EXCEL_EPOCH + datetime.timedelta(int(text))).isoformat()
    if match := re.fullmatch(r"((?:19|20)\d\d) ?m? ?(\d\d)(\d\d)?|(\d{4}) ?m ?(\d)", text):
        return "-".join(filter(None, match.groups()))
    short = re.fullmatch(r"([^\W\d]+\.?[ /'-]+|q\d[ /'-]+|\d\d?[ ./-](?:\d\d?|[^\W\d]+)[ ./-])(\d\d)", text)
    return f"{short[1].replace(chr(39), ' ')}{'20' if short[2] < '70' else '19'}{short[2]}" if short else text


def _range(text: str) -> list[Period | None] | None:
    """Of "Jan to Mar 2020" or "2020-01-01 - 2020-03-31"."""
    ends = re.split(r" to | a | ?[\u2013\u2014] ?| - |(?<=[a-z])[-/](?=[a-z])", text)
    ends = text.split(" ", 1) if re.fullmatch(r"[a-z]{3,} [a-z]{3,} \d{4}", text) else ends
    years = re.findall(r"\d{4}", text)
    if len(ends) != 2 or not years:
        return None
    starts, stops = (meanings(end if re.search(r"\d{4}", end) else f"{end} {years[0]}") for end in ends)
    return [a and b and Period(a.start, b.end) for a, b in zip(starts, stops, strict=True)]


def _readings(text: str, *, quarters: bool) -> list[Period | None]:
    """Two: with days first and with months first; or, among `quarters`, with a number as a quarter and as a month."""
    text = _tidy(text)
    if match := re.fullmatch(r"(\d{4})[ ./,-]*(.+)|(.+?)(?:[ ./,-]| of | de )*(\d{4})", text):
        year, rest = int(match[1] or match[4]), match[2] or match[3]
        number = quarter_number(rest) or (quarter_number(f"q {rest}") if quarters else None)
        quarter = months(year, 3 * number - 2, 3) if number else None
        if quarters and rest.isdecimal():
            return [quarter, meanings(f"{year}-{rest}")[1]]
        if quarter:
            return [quarter, quarter]
    return _range(text) or meanings(text)


def _span(period: Period | None, *, quarters: bool) -> Span | None:
    """A day stands for its month, as when a spreadsheet has turned "Mar 2020" into a date."""
    if period is None:
        return None
    first, length = int(12 * period.start + 1e-6), 12 * (period.end - period.start)
    count = round(length) or 1
    if count == 1 and length < 1.5 and not 0.1 < length < 0.9:
        # A quarter that begins with a calendar quarter's second month is a fiscal one.
        fiscal = first % 3 == 1 and abs(12 * period.start - first) < 1e-6
        return Span(first, 1) if not quarters else None if fiscal else Span(first - first % 3, 3)
    return Span(first, 3) if count == 3 and first % 3 == 0 else None


def is_period(text: str) -> bool:
    """Whether a heading names a week, a month or a quarter, with its year."""
    return bool(week_start(text)) or (
        bool(re.search(r"\d", text))
        and not re.fullmatch(r"\d{5}|\d+[.,]\d+", text)
        and any(_span(period, quarters=False) for period in _readings(text, quarters=False))
    )


def read_spans(texts: Sequence[str], *, quarters: bool = False) -> dict[str, Span]:
    """Of the two ways to read a column, the one that gives each cell a month, or a quarter, of its own."""
    both = {text: _readings(text, quarters=quarters) for text in texts}
    for text, periods in both.items():
        if not any(_span(period, quarters=quarters) for period in periods):
            what = "which is not a month or a quarter" if any(periods) else "which is no date that is known"
            raise PeriodError(text, f"{what}. {_SPAN_ADVICE}.")
    ways = [{text: read[way] for text, read in both.items()} for way in (0, 1)]
    found, clash = [], None
    for way in ways:
        spans = {text: span for text, period in way.items() if (span := _span(period, quarters=quarters))}
        distinct = {(span, way[text]) for text, span in spans.items()}
        shared = Counter(span for span, _ in distinct)
        if len(spans) == len(way) and max(shared.values(), default=0) < 2:
            found.append(spans)
        elif len(spans) == len(way):
            clash = next(text for text, span in spans.items() if shared[span] > 1)
    if clash and not found:
        what = "quarter" if quarters else "month"
        raise PeriodError(clash, f"one of several dates in its {what}. Add days or weeks up to one row a {what}.")
    if not found:
        raise PeriodError(next(t for t in both if not ways[0][t]), f"in another order than other rows. {_SPAN_ADVICE}.")
    if quarters and all(re.fullmatch(r"\d{4}\D*\d|\d\D+\d{4}", _tidy(t)) for t in both if found[0][t] != found[-1][t]):
        return found[0]  # A quarter's number, where a month's would have two digits.
    for text in (text for text in both if found[0][text] != found[-1][text]):
        starts = sorted(period.start for period in both[text] if period)
        raise PeriodError(text, f"which could be {' or '.join(map(describe, starts))}. {_SPAN_ADVICE}.")
    return found[0]


def every_third(spans: Sequence[Span], least: int) -> set[Span]:
    """The single months that are all first in their quarters, or all last: in the whole column, or in a year."""
    years: dict[int, list[Span]] = defaultdict(list)
    for span in set(spans):
        years[span.first // 12].append(span)
    groups = [(list(set(spans)), least), *((of_year, 3) for of_year in years.values())]
    return {
        span
        for members, enough in groups
        if len(members) >= enough and {(span.first % 3, span.months) for span in members} in ({(0, 1)}, {(2, 1)})
        for span in members
    }


def week_start(text: str) -> datetime.date | None:
    """Of "2023W5" or "Week 5 2023". As in ISO 8601 and DHIS2, the first week is that of 4 January, and a week begins
    on Monday unless it says otherwise, as "2023SunW5" does."""
    if not (match := _WEEK.fullmatch(words(text))):
        return None
    year, week = int(match[1] or match[5]), int(match[3] or match[4])
    if match[6]:  # DHIS2 gives the week's first and last days.
        first = re.search(r"\d{4}-\d\d-\d\d", text)
        return datetime.date.fromisoformat(first[0]) if first and all(meanings(first[0])) else None
    if not (EARLIEST <= year <= LATEST and 1 <= week <= 53):
        return None
    fourth = datetime.date(year, 1, 4)
    return fourth + datetime.timedelta(7 * (week - 1) - (fourth.weekday() - _WEEK_STARTS[match[2]]) % 7)


def split_part(text: str) -> tuple[str, str]:
    """The words that name a part of a year, as "till October" does; and all others but those that name the whole."""
    tokens = _WHOLE_YEAR.sub("", words(text)).split()
    marks = [k for k, token in enumerate(tokens) if _PART.fullmatch(token) or month_number(token)]
    first, end = (marks[0], marks[-1] + 1) if marks else (0, 0)
    while first and _JOINING.fullmatch(tokens[first - 1]):
        first -= 1
    while 0 < end < len(tokens) and _JOINING.fullmatch(tokens[end]):
        end += 1
    return " ".join(tokens[first:end]), " ".join(tokens[:first] + tokens[end:])
