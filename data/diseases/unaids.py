"""UNAIDS's estimates: AIDSinfo's downloads, or a table of the user's own."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from tbcalib.data.headers import tables_in
from tbcalib.data.layout import Subject, indicators_in
from tbcalib.data.reading import read_figures
from tbcalib.data.selection import Wanted, counted, tell
from tbcalib.data.tables import Table
from tbcalib.data.targets import Target, as_target, check_leaps
from tbcalib.data.titles import COUNT, PERCENT, Meaning, Unit, known_as
from tbcalib.errors import InputError

COVERAGE = "art_coverage"
INDICATORS = {
    "new_infections": "incidence",
    "aids_deaths": "mortality",
    "plhiv": "prevalence",
    "art_coverage_pct": COVERAGE,
}
FORMAT = f"a table of UNAIDS's estimates with the columns year, indicator ({', '.join(INDICATORS)}), value, lo and hi"
_MEANINGS = {
    r"new (hiv )?infections": Meaning("incidence", Unit(COUNT)),
    r"aids (related )?deaths": Meaning("mortality", Unit(COUNT)),
    r"plhiv|people living with hiv": Meaning("prevalence", Unit(COUNT)),
    r"art coverage|(coverage )?people (living with hiv )?receiving art coverage"
    r"|coverage people (living with hiv )?receiving art": Meaning(COVERAGE, PERCENT),
}
_SUBJECT = Subject("UNAIDS's estimates", FORMAT, known_as(_MEANINGS), disease="hiv|aids|hiv aids", further=("edition",))


def find(paths: Iterable[Path]) -> list[Table]:
    return [table for table in tables_in(paths) if indicators_in(table, _SUBJECT)]


def _targets(table: Table, wanted: Wanted, *, required: bool) -> list[Target]:
    """Of the editions in a table, that which reaches furthest."""
    figures = read_figures(table, _SUBJECT, wanted, required=required)
    if len({figure.cell("edition") for figure in figures}) > 1:
        edition = max((figure.year, figure.cell("edition")) for figure in figures)[1]
        figures = [figure for figure in figures if figure.cell("edition") == edition]
        wanted.say(f"Of the editions in {table.path.name}, {edition} is used.")
    if zeros := [figure for figure in figures if not (figure.value or figure.upper)]:
        tell(wanted, table, f"{counted(len(zeros), 'figure')} left out: zero with no range.")
    covered = [figure for figure in figures if figure.meaning.indicator == COVERAGE and figure.value]
    if covered and max(figure.amount for figure in covered) < 0.01:
        raise covered[0].row.error("ART coverage is under 1% in every year. Write 62% as 62, not as 0.62.")
    targets = [as_target(figure, figure.factor) for figure in figures if figure.value or figure.upper]
    check_leaps(targets, lambda target: target.value)
    return [replace(target, source=table.path.name) for target in targets]


def series(
    tables: Sequence[Table], wanted: Wanted, indicators: Iterable[str] = INDICATORS.values(), *, furthest: bool = False
) -> list[Target]:
    """Numbers of people, and coverage as a share. Editions are never spliced, so each indicator is from one table:
    that which has the most of them, or with `furthest` that whose series ends latest."""
    sizes = {table: len(indicators_in(table, _SUBJECT)) for table in tables}
    read = {x: _targets(x, wanted, required=sizes[x] == max(sizes.values()) and not furthest) for x in tables}
    found = []
    for indicator in indicators:
        ranks = {}
        for table, targets in read.items():
            if years := [t.year for t in targets if t.indicator == indicator and not (furthest and t.is_limit)]:
                ranks[table] = (furthest * max(years), sizes[table], max(years))
        best = [table for table, rank in ranks.items() if rank == max(ranks.values())]
        if len(best) > 1:
            raise InputError(f"{best[0].name} and {best[1].name} both hold HIV's {indicator}. Give one with --data.")
        for table in ranks.keys() - best:
            tell(wanted, table, f"its {indicator} is not used, but that of {best[0].path.name}.")
        found += [target for table in best for target in read[table] if target.indicator == indicator]
    for table in (table for table, targets in read.items() if not targets):
        wanted.say(f"{table.path.name} has no figures for {wanted.place.name}.")
    return found
