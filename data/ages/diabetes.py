"""Diabetes prevalence by year and by age: the user's own, the International Diabetes Federation's, or NCD-RisC's."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tbcalib.data.figure import Figure, When
from tbcalib.data.layout import Subject
from tbcalib.data.selection import Wanted, tell
from tbcalib.data.targets import Target, as_target
from tbcalib.data.titles import Meaning, known_as
from tbcalib.data.vocabulary import ALL, RESIDENCES, SEXES
from tbcalib.errors import InputError

CRUDE, STANDARDISED = "diabetes_prevalence", "diabetes_prevalence_standardised"
HIGHEST, OLDEST = 0.6, 95
BY_AGE = "diabetes by age"


def _subject(title: str, indicator: str, further: tuple[str, ...] = ()) -> Subject:
    meaning, needs = known_as({title: Meaning(indicator)}), f"the columns year and {CRUDE}"
    by_age = bool(further)
    return Subject(
        "diabetes",
        needs,
        meaning,
        disease="diabetes",
        further=further,
        by_age=by_age,
        dated=not by_age,
        keeps_parts=True,
        of_people=False,
    )


KINDS = {
    BY_AGE: (_subject("(diabetes )?prevalence", CRUDE, ("survey", "n")), (CRUDE, "prevalence_pct")),
    "diabetes": (_subject("diabetes prevalence", CRUDE), ()),
    "diabetes (IDF)": (_subject("prevalence 20 79", STANDARDISED), ()),
    "diabetes (NCD-RisC)": (_subject("prevalence", STANDARDISED), ("sex",)),
}
"""In order of preference. Their definitions differ too much for two to be fitted together."""


def _target(figure: Figure) -> Target:
    if not 0.001 <= figure.amount <= HIGHEST:
        example = "0.085, or with its sign" if figure.factor == 1 else "8.5"
        raise figure.row.error(
            f"`{figure.heading}` is {figure.value:g}, which is no likely prevalence. Write 8.5% as {example}."
        )
    return as_target(figure, figure.factor)


def _pooled(figures: list[Figure]) -> Target:
    """By sex and residence. Parts without a total are weighed by their `n`; two sexes may count equally."""
    for family in (SEXES, RESIDENCES):
        figures = [figure for figure in figures if not figure.parts & family] or figures
    first, parts = figures[0], frozenset().union(*(figure.parts for figure in figures))
    if len({figure.parts for figure in figures}) < len(figures):
        raise figures[-1].row.error(f"{first.year} already has another figure for these people. Keep one of them.")
    if parts not in (set(), SEXES, RESIDENCES, SEXES | RESIDENCES) or len(figures) < len(parts):
        raise first.row.error("this has only one sex, or one kind of residence. Give them all, or their total.")
    weighed = len(figures) > 1 and ("n" in first.columns or parts & RESIDENCES)
    weights = np.array([(figure.row.number("n") or 0) if weighed else 1 for figure in figures])
    if not (weights > 0).all():
        raise first.row.error("these parts cannot be added up. Give each its people in `n`, or their total.")
    targets = list(map(_target, figures))
    ends = np.array([(target.value, target.lower, target.upper) for target in targets])
    value, lower, upper = (weights @ ends / weights.sum()).round(6).tolist()
    return replace(targets[0], value=value, lower=lower, upper=upper)


def prevalence(figures: list[Figure]) -> list[Target]:
    years = sorted({figure.year for figure in figures})
    return [_pooled([figure for figure in figures if figure.year == year]) for year in years]


def _dated(figure: Figure) -> Figure:
    """Without a column `year`, by the middle of those in the survey's name, as in "NFHS-5 2019-21"."""
    if figure.when.text:
        return figure
    if not (match := re.search(r"\b((?:19|20)\d\d)(?: *[-\u2013/] *(?:\d\d)?(\d\d))?\b", figure.cell("survey"))):
        raise figure.row.error("`survey` names no year. Add a column `year`.")
    return replace(figure, when=When(str(int(match[1]) + (int(match[2] or match[1]) - int(match[1])) % 100 // 2), 0))


def by_age(figures: list[Figure], wanted: Wanted) -> list[tuple[tuple[int, int | None], Target]]:
    """Each band's first age and the first beyond it, with its prevalence. Rows for all ages are not among them."""
    table, cells = figures[0].row.table, defaultdict(list)
    for figure in map(_dated, figures):
        cells[figure.year, figure.age].append(figure)
    found = [(band, _pooled(parts)) for (_, band), parts in cells.items() if band[0] > ALL]
    bands = sorted({band for band, _ in found}, key=lambda band: band[0])
    complete = len(found) == len(bands) * len({target.year for _, target in found})
    if len(bands) < 2 or not complete or any((a[1] or OLDEST) > b[0] or b[0] >= OLDEST for a, b in pairwise(bands)):
        raise InputError(
            f"{table.name} needs two or more age groups that begin below {OLDEST} and do not overlap, the same "
            "in each year. Write them as 20-39, 40-64 and 65+."
        )
    if len(found) < len(figures):
        how = (
            "Sexes and kinds of residence are pooled by `n`, unless they have a total. Rows for all ages are not used."
        )
        tell(wanted, table, f"{len(figures)} rows give {len(found)} figures by age. {how}")
    return found
