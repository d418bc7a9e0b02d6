"""Targets from a file of the user's own, or from another publisher's."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tbcalib.data import distributions, titles
from tbcalib.data.figure import Figure
from tbcalib.data.layout import Subject
from tbcalib.data.numbers import readings
from tbcalib.data.reading import read_figures, tables_of
from tbcalib.data.selection import Wanted, counted, tell
from tbcalib.data.tables import Table, plain_name, words
from tbcalib.data.targets import (
    COLUMNS,
    DEFAULT_MARGIN,
    NONE_SEEN,
    PARTS,
    IndependentTarget,
    MeasuredTarget,
    Target,
    as_target,
    check_leaps,
    without_repeats,
)
from tbcalib.data.titles import Meaning
from tbcalib.data.vocabulary import OUTCOMES
from tbcalib.errors import InputError

_LOWEST = {"incidence": 0.05, "notifications": 0.05, "prevalence": 0.05, "mortality": 0.005}
"""A lower figure with no unit is a rate per person: as one per 100,000 it would be far below any country's."""
_HIGHEST = {"incidence": 1000, "notifications": 1000, "mortality": 500}
"""Few places have higher rates, so a whole number above these with no unit and no range may be a count."""
_SHARES = ("share", "coverage", "diabetes_prev", "hiv_prev")
_ANSWERS = {"": False, "no": False, "false": False, "0": False, "yes": True, "true": True, "1": True}
_COUNTED = {"deaths": "mortality", "notified": "notifications"}
_OF_EVERYONE = {"undetected", "asymptomatic", "treated", *(known.indicator for known in titles.WHO_COLUMNS.values())}
"""The rates that are per 100,000 of the whole population, so that a count can be turned into one."""


def _people(figure: Figure, wanted: Wanted | None) -> float:
    """Those in the row's own column `population`, if it has one."""
    if readings(figure.row.text("population")) and (stated := figure.row.number("population")):
        return stated
    if wanted is None or not wanted.place.population:
        raise figure.row.error("a count needs a population. Give --population, or a rate per 100,000.")
    return float(wanted.place.people(np.array(figure.year + 0.5)))


def _scale(figure: Figure, indicator: str, wanted: Wanted | None) -> float:
    """What turns the figure into a rate per 100,000, or into a share."""
    unit, row = figure.meaning.unit, figure.row
    if any(word in indicator for word in _SHARES):
        if unit and unit.kind != titles.SHARE and unit != titles.Unit(titles.RATE):
            raise row.error(f"{indicator} is a share, but its unit is a {unit.kind}. Give it from 0 to 1, or as 29%.")
        return unit.factor if unit else 1
    if unit == titles.PERCENT and indicator in _OF_EVERYONE:
        raise row.error(f"{indicator} is given as a percentage. Give a rate per 100,000.")
    if unit and unit.kind == titles.COUNT:
        if indicator not in _OF_EVERYONE:
            raise row.error(
                f'"{indicator}" is given as a count, which only incidence, mortality, notifications, prevalence and '
                "their parts may be. Name one of those, or give a rate per 100,000."
            )
        return unit.factor * 1e5 / _people(figure, wanted)
    if unit and unit.kind == titles.SHARE and indicator in _OF_EVERYONE and (figure.value or 0) < 1:
        return 1e5
    if (unit is None or unit.factor == 1) and 0 < (figure.value or 0) < _LOWEST.get(indicator, 0):
        raise row.error(
            f"{indicator} in {figure.year} is {figure.value:g}, which looks like a rate per person. Give a rate per "
            f'100,000, {(figure.value or 0) * 1e5:.4g}; or add a column `unit` that says "per person".'
        )
    return unit.factor if unit else 1


def _independent(figure: Figure, indicator: str, name: str, wanted: Wanted | None) -> Target:
    row = figure.row

    def people() -> float:
        if indicator not in _OF_EVERYONE and not row.text("population"):
            raise row.error(f'it is not known among whom "{indicator}" was counted. Add a column `population`.')
        return _people(figure, wanted)

    numbers = distributions.stated(figure, name, people, lambda: _scale(figure, indicator, wanted))
    labels: dict[str, Any] = {"source": figure.cell("source") or row.table.path.name, "origin": row.place}
    target = IndependentTarget(indicator, figure.year, distribution=name, **labels, **numbers)
    return target.per(1e5) if indicator in _OF_EVERYONE else target


def _refuse_doubtful_count(figure: Figure) -> None:
    """A small place's counts could pass for rates, and no published figure shows them up. Larger places' may."""
    slot, title, indicator = figure.slot, figure.slot.title, figure.meaning.indicator
    if indicator not in _HIGHEST or figure.meaning.unit or slot.column is None or (figure.value or 0) % 1:
        return
    alike = (row for row in figure.row.table if isinstance(title, str) or row.text(title) == figure.row.text(title))
    highest = max(min(readings(row.text(slot.column)).values(), default=0) for row in alike)
    if highest > _HIGHEST[indicator] * (1 if figure.upper is None else 10):
        raise figure.row.error(
            f"{indicator} in {figure.year} is {figure.value:,.10g}, and its column goes up to {highest:,.10g}, which "
            'looks like a count. Add a column `unit` that says "count"; or "per 100,000", if that is what it is.'
        )


def _target(figure: Figure, wanted: Wanted | None, *, own: bool) -> Target:
    indicator = figure.meaning.indicator
    indicator = _COUNTED.get(indicator, indicator) if figure.is_count else indicator
    figure = replace(figure, meaning=figure.meaning._replace(indicator=indicator))
    if (name := distributions.distribution_of(figure)) != distributions.LOGNORMAL:
        return _independent(figure, indicator, name, wanted)
    if wanted and not wanted.place.iso3:
        _refuse_doubtful_count(figure)
    scale = _scale(figure, indicator, wanted)
    if not own and figure.value == 0 and not figure.upper:
        figure = replace(figure, upper=float(f"{NONE_SEEN * 1e5 / _people(figure, wanted):.3g}") / scale)
    if not own and (figure.lower, figure.upper) == (0, figure.value):
        figure = replace(figure, lower=None, upper=None)
    return as_target(figure, scale, 6 if figure.is_count else 15)


def _with_errors(figure: Figure, target: Target) -> Target:
    """With what the columns `modelled`, `shared_error` and `informs` say. Its range is that of all its error."""
    row, said = figure.row, figure.cell("modelled")
    if said.lower() not in _ANSWERS:
        raise row.error(f'`modelled` is "{said[:60]}". Write yes or no, or leave it empty.')
    target = replace(target, modelled=_ANSWERS[said.lower()])
    if not figure.cell("shared_error"):
        if figure.cell("informs"):
            raise row.error("`informs` needs a `shared_error`. Give one, which may be 0.")
        return target
    level = row.number(figure.columns["shared_error"], percent=True) or 0.0
    level /= 100 if "%" in figure.cell("shared_error") else 1
    if not (target.lower and target.value):
        raise row.error("a figure with a `shared_error` needs a range above zero. Give one, or leave that cell empty.")
    # A share's range is cut off at 1.
    upper = target.value**2 / target.lower if target.upper == 1 else target.upper
    whole = math.log(upper / target.lower) / 3.92
    if not 0 <= level < whole:
        raise row.error(
            f"`shared_error` is {level:g}, but the range allows a whole error of {whole:.3g}. Give less, as a "
            "standard deviation of the logarithm, or widen the range."
        )
    noise = math.sqrt(whole**2 - level**2)
    return MeasuredTarget(**vars(target), level=level, noise=noise, informs=plain_name(figure.cell("informs")))


def _without_overlaps(figures: list[Figure], wanted: Wanted | None, *, own: bool) -> list[Figure]:
    """Publishers give a count beside its rate, a total beside its parts, and HIV's share beside its incidence."""
    given, table = {(figure.meaning.indicator, figure.year) for figure in figures}, figures[0].row.table
    rates = {(figure.meaning.indicator, figure.year) for figure in figures if not figure.is_count}

    def is_repeat(figure: Figure) -> bool:
        name, year = figure.meaning.indicator, figure.year
        others = () if own else (PARTS | {"incidence_hiv": ("hiv_share",)}).get(name, ())
        return (figure.is_count and (name, year) in rates) or bool(others and given >= {(x, year) for x in others})

    kept = [figure for figure in figures if not is_repeat(figure)]
    if len(kept) < len(figures):
        tell(wanted, table, f"{counted(len(figures) - len(kept), 'figure')} left out: others count the same people.")
    if counts := [figure.year for figure in kept if figure.is_count]:
        known = [year for year, _ in wanted.place.population] if wanted else []
        beyond = known and not min(known) <= min(counts) <= max(counts) <= max(known)
        how = ", some by a population that is carried on from other years" if beyond else ""
        tell(wanted, table, f"{counted(len(counts), 'count')} turned into rates per 100,000{how}.")
    return kept


def _refuse_deaths_of_patients(table: Table, figures: list[Figure]) -> None:
    """Beside other outcomes of treatment, `deaths` are of patients alone."""
    for figure in (figure for figure in figures if figure.upper is None):
        column, title = figure.slot.title, figure.slot.title_in(figure.row)
        beside = [table.title, table.sheet, *(table.headings if isinstance(column, str) else table.texts(column))]
        is_count = re.match(r"(?!.*estimate).*death", words(title)) and (figure.is_count or not figure.meaning.unit)
        if is_count and (outcome := re.search(rf"\b({OUTCOMES})\b", words(" ".join(beside)))):
            raise InputError(
                f'{table.name}: beside "{outcome[0]}", `{title}` may be of patients on treatment alone. If so, remove '
                "them. If they are all deaths from TB, head them `mortality (count)`."
            )


def _published(title: str) -> Meaning | None:
    found = titles.meaning_of(title)
    return None if found is None or found.indicator == titles.POPULATION else found


def _named(title: str) -> Meaning | None:
    """A name such as incidence_dr is the model's own."""
    is_ours = re.fullmatch(r"[a-z]+(_[a-z0-9]+)+", title) and not titles.meaning_of(title)
    return Meaning(title) if is_ours else _published(title)


def _own(title: str) -> Meaning | None:
    """Our own layout has the model's names, which are checked against the model."""
    name = plain_name(title)
    is_stated = name in (*titles.WHO_COLUMNS, titles.POPULATION) or re.search(r"(?i) per |number of ", title)
    return _published(title) if is_stated and titles.meaning_of(title) else Meaning(name)


def _of_ihme(title: str) -> Meaning | None:
    return titles.GBD.get(words(title))


_TARGETS = Subject("targets", f"the columns {', '.join(COLUMNS)}", _published, _named)


def _subject_of(table: Table) -> Subject:
    """In our own layout nothing is passed over. Without a `distribution`, an `sd` could be that of a logarithm."""
    names, people = table.columns.keys(), table.index("population")
    subject = replace(
        _TARGETS,
        further=("source", *["population"] * bool(people is not None and any(map(readings, table.texts(people))))),
    )
    if names & {"measure", "measure_name"} and names & {"cause", "cause_name"}:
        return replace(subject, named=_of_ihme)
    if not names >= {"indicator", "year"} or any(re.search(r"numeric|100_?000_n", name) for name in names):
        return subject
    further = ("positive", "tested", *("distribution", "sd", "dispersion") * ("distribution" in names))
    return replace(subject, named=_own, further=(*subject.further, *further, *distributions.ERRORS), keeps_empty=True)


def read_targets(path: str | Path, wanted: Wanted | None = None, *, of_tb: bool = True) -> tuple[Target, ...]:
    """The targets in a file of the user's own, or in one of another publisher's."""
    table, *others = tables_of(Path(path), replace(_TARGETS, named=_own), wanted)
    subject = _subject_of(table) if of_tb else replace(_subject_of(table), disease=r"(?!tb|tubercul)\w+")
    own = subject.named is _own
    figures = [figure for sheet in (table, *others) for figure in read_figures(sheet, subject, wanted)]
    if subject.named is _of_ihme and (shares := [x for x in figures if x.meaning.unit == titles.PERCENT]):
        tell(wanted, table, f"{counted(len(shares), 'figure')} left out: IHME's percents are of all causes.")
        figures = [figure for figure in figures if figure not in shares]
    _refuse_deaths_of_patients(table, figures)
    if not figures:
        raise InputError(f"{table.name} has a header but no targets. Add a row such as: incidence,2018,199,136,273")
    found = []
    for figure in _without_overlaps(figures, wanted, own=own):
        target, meaning = _target(figure, wanted, own=own), figure.meaning
        target = replace(target, in_percent=meaning.unit == titles.PERCENT, without_hiv=meaning.without_hiv)
        found.append((figure, _with_errors(figure, target)))
    for name, count in Counter(t.distribution for _, t in found if isinstance(t, IndependentTarget)).items():
        how = f"taken as {name.replace('_', ' ')}, and as independent of all others"
        tell(wanted, table, f"{counted(count, 'figure')} {how}.")
    usual = [t for figure, t in found if figure.upper is None and type(t) is Target]
    if bare := [t for t in usual if t.value and t.indicator != "notifications"]:
        tell(wanted, table, f"{counted(len(bare), 'figure')} without a range, taken to be within {DEFAULT_MARGIN:.0%}.")
    if of_tb and wanted and (place := wanted.place).population:
        rates = (target for _, target in found if target.indicator in (*_LOWEST, "mortality_hiv_negative"))
        check_leaps(rates, lambda target: target.value * float(place.people(np.array(target.year + 0.5))) / 1e5)
    return without_repeats(target for _, target in found)
