"""The distributions that a user's figure may have in place of the log-normal, and their columns in a targets file."""

import math
from collections.abc import Callable
from typing import Any

from tbcalib.data import titles
from tbcalib.data.figure import Figure
from tbcalib.data.tables import plain_name
from tbcalib.text import listed

LOGNORMAL, NORMAL = "lognormal", "normal"
BINOMIAL, POISSON, NEGATIVE_BINOMIAL = "binomial", "poisson", "negative_binomial"
ERRORS = ("shared_error", "informs", "modelled")
"""The columns that say what else is known of a log-normal figure's error."""
_TAKES = {
    LOGNORMAL: ("value", "lower", "upper"),
    BINOMIAL: ("positive", "tested"),
    POISSON: ("value",),
    NEGATIVE_BINOMIAL: ("value", "dispersion"),
    NORMAL: ("value", "lower", "upper", "sd"),
}


def _given(figure: Figure) -> dict[str, float]:
    numbers = {"value": figure.value, "lower": figure.lower, "upper": figure.upper}
    columns = {name: k for name, k in figure.columns.items() if any(name in x for x in _TAKES.values())}
    numbers |= {name: figure.row.number(k, percent=name == "sd") for name, k in columns.items()}
    return {name: number for name, number in numbers.items() if number is not None}


def distribution_of(figure: Figure) -> str:
    """The one that is named, or else the one that the cells imply. A cell that it has no use for is refused."""
    row, given = figure.row, _given(figure)
    said = figure.cell("distribution")
    name = plain_name(said).replace("log_normal", LOGNORMAL)
    name = name or (BINOMIAL if given.keys() & _TAKES[BINOMIAL] else LOGNORMAL)
    if name not in _TAKES:
        raise row.error(f'`distribution` is "{said[:60]}". Give one of {", ".join(_TAKES)}, or leave it empty.')
    spare = [column for column in given if column not in _TAKES[name]]
    spare += [column for column in ERRORS if name != LOGNORMAL and figure.cell(column)]
    if spare:
        raise row.error(
            f"a {name} figure takes {listed(_TAKES[name], '`')}. Leave {listed(spare, '`')} empty, or name another "
            "`distribution`."
        )
    return name


def _needed(figure: Figure, name: str, column: str, *, whole: bool = False, zero: bool = False) -> float:
    number = _given(figure).get(column)
    if number is None:
        raise figure.row.error(f"a {name} figure needs `{column}`. Give it, or remove the row.")
    if not 0 <= number < math.inf or not (number or zero) or (whole and number % 1):
        wanted = f"a {'whole ' * whole}number {'of 0 or more' if zero else 'above 0'}"
        raise figure.row.error(f"`{column}` is {number:g}. Give {wanted}.")
    return number


def _binomial(figure: Figure) -> dict[str, Any]:
    from scipy import stats

    positive = _needed(figure, BINOMIAL, "positive", whole=True, zero=True)
    tested = _needed(figure, BINOMIAL, "tested", whole=True)
    if positive > tested:
        raise figure.row.error(f"`positive` is {positive:g}, but only {tested:g} were `tested`. Check both columns.")
    lower, upper = stats.binomtest(int(positive), int(tested)).proportion_ci()
    return {"value": positive / tested, "lower": lower, "upper": upper, "exposure": tested, "excess": -1 / tested}


def _count(figure: Figure, name: str, people: float) -> dict[str, Any]:
    """The range is of the means under which the count lies in neither 2.5% tail."""
    from scipy import stats

    if figure.meaning.unit not in (None, titles.Unit(titles.COUNT)):
        raise figure.row.error(f"a {name} figure is a count of single events. Make its unit count, or leave it empty.")
    count, exposure, excess = _needed(figure, name, "value", whole=True, zero=True), people / 1e5, 0.0
    if name == POISSON:
        means = stats.gamma.ppf([0.025, 0.975], [count, count + 1])
    else:
        size = _needed(figure, name, "dispersion")
        excess, means = 1 / size, size * stats.betaprime.ppf([0.025, 0.975], [count, count + 1], size)
    lower, upper = means[0] / exposure if count else 0.0, means[1] / exposure
    return {"value": count / exposure, "lower": lower, "upper": upper, "exposure": exposure, "excess": excess}


def _normal(figure: Figure, scale: float) -> dict[str, Any]:
    given, value = _given(figure), _needed(figure, NORMAL, "value", zero=True)
    if given.keys() == {"value", "sd"}:
        in_percent = "%" in figure.row.text(figure.columns["sd"])
        if in_percent and figure.meaning.unit != titles.PERCENT:
            raise figure.row.error("`sd` is a percentage, but `value` is not. Give both in one unit.")
        sd = given["sd"] * (100 if in_percent else 1)
    elif given.keys() == {"value", "lower", "upper"} and given["lower"] <= value <= given["upper"]:
        sd = (given["upper"] - given["lower"]) / 3.92
    else:
        raise figure.row.error("a normal figure needs either `sd`, or `lower` and `upper` on each side of its value.")
    if not 0 < sd < math.inf:
        raise figure.row.error(f"the standard deviation is {sd:g}. Give one above 0.")
    value, sd = value * scale, sd * scale
    return {"value": value, "lower": max(0, value - 1.96 * sd), "upper": value + 1.96 * sd, "sd": sd}


def stated(figure: Figure, name: str, people: Callable[[], float], scale: Callable[[], float]) -> dict[str, Any]:
    """The numbers of an `IndependentTarget`. A binomial one comes as a share, and a count as a rate per 100,000."""
    if name == BINOMIAL:
        found = _binomial(figure)
    else:
        found = _normal(figure, scale()) if name == NORMAL else _count(figure, name, people())
    return {key: float(number) for key, number in found.items()}
