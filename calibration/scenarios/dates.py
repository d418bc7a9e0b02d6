"""Dates and durations, in years. Each month is a twelfth of a year, so that months line up with the outputs."""

import calendar
import datetime
import re

_UNITS = {"day": 1 / 365.25, "week": 7 / 365.25, "month": 1 / 12, "year": 1.0}


def to_time(value: object) -> float:
    """The start of a day, month or year; or a decimal year."""
    if isinstance(value, str) and (match := re.fullmatch(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?))?)?", value.strip())):
        value = datetime.date(*(int(part or 1) for part in match.groups()))
    if isinstance(value, datetime.date):
        days = calendar.monthrange(value.year, value.month)[1]
        return value.year + (value.month - 1 + (value.day - 1) / days) / 12
    if isinstance(value, int | float) and 1800 <= value <= 2200:
        return float(value)
    raise ValueError(f"{value!r} is not a date that can be read in one way only. Write year-month-day, as 2020-03-25")


def to_years(value: object) -> float:
    if isinstance(value, str) and (
        match := re.fullmatch(r"(\d+\.?\d*|\.\d+) *(day|week|month|year)s?", value.strip().lower())
    ):
        return float(match[1]) * _UNITS[match[2]]
    if value == 0:
        return 0.0
    raise ValueError(f'{value!r} is not a duration. Write a number and a unit in quotes, as "2 months" or "3 weeks"')


def describe(time: float) -> str:
    year, month = divmod(int(time * 12 + 1e-6), 12)
    days = calendar.monthrange(year, month + 1)[1]
    day = min(days, 1 + round((time * 12 - (year * 12 + month)) * days))
    return f"{day} {calendar.month_abbr[month + 1]} {year}"
