"""One table, written in many forms, gives each reader the same figures. The figures are invented."""

import csv
import io
import random
from typing import NamedTuple

import fake_ages
import numpy as np
import openpyxl
import pytest

from tbcalib.data.ages.contacts import read_contacts
from tbcalib.data.ages.tables import age_tables, tables_for
from tbcalib.data.costs import read_costs
from tbcalib.data.diseases import unaids
from tbcalib.data.monthly import read_monthly
from tbcalib.data.places import Place
from tbcalib.data.population import read_population
from tbcalib.data.selection import Wanted
from tbcalib.data.target_file import read_targets
from tbcalib.errors import InputError
from tbcalib.evidence.context import read_context

pytestmark = pytest.mark.any_pymc

KENYA, FORMS = Place("Kenya", "KEN", ((2019, 50e6),)), 60
PLACES = {"iso3": ("KEN", "PER"), "Country": ("Kenya", "Côte d'Ivoire"), "Location": ("Kenya", "World")}
AGES = [*(f"{age}-{age + 4}" for age in range(0, 75, 5)), "75+"]


class Case(NamedTuple):
    """`rows` end in their figure. The column `spread` may become the headings, and `total` may have a row of totals."""

    read: object
    header: list
    rows: list
    spread: str = ""
    total: str = ""


def in_order(targets):
    return sorted((t.indicator, t.year, t.value) for t in targets)


def by_age(path):
    people = tables_for(age_tables([path]), Wanted(KENYA)).population
    if people is None:
        raise InputError("It is no table by age.")
    return people.ages, people.times.tolist(), people.values.tolist()


def funds(path):
    return {name: fact.values for name, fact in read_context([path], KENYA)[0].items()}


CASES = {
    "targets": Case(
        lambda path: in_order(read_targets(path, Wanted(KENYA))),
        ["indicator", "year", "value"],
        [[name, 2017 + k, x - k] for name, x in (("incidence", 250.5), ("mortality", 31.25)) for k in range(3)],
        "year",
    ),
    "months": Case(
        lambda path: read_monthly(path, Wanted(KENYA)),
        ["year", "month", "notifications"],
        [[year, month, 2000 + 7 * k] for year in (2020, 2021) for k, month in enumerate(("Jan", "Feb", "Mar", "Apr"))],
        "month",
        "month",
    ),
    "population": Case(
        lambda path: read_population(path, Wanted(KENYA))[0],
        ["year", "population"],
        [[2018 + k, 49_000_000 + 1_000_000 * k] for k in range(3)],
        "year",
    ),
    "ages": Case(
        by_age,
        ["year", "age", "population"],
        [[year, age, 5_000_000 - 250_000 * k + year] for year in (2015, 2020) for k, age in enumerate(AGES)],
        "age",
        "age",
    ),
    "hiv": Case(
        lambda path: in_order(unaids.series(unaids.find([path]), Wanted(KENYA))),
        ["indicator", "year", "value"],
        [[name, 2017 + k, x + k] for name, x in (("plhiv", 1_400_000), ("art_coverage_pct", 62.5)) for k in range(3)],
        "indicator",
    ),
    "costs": Case(
        lambda path: sorted((x.item, x.cost, x.year, x.currency) for x in read_costs(path, KENYA)[0]),
        ["item", "currency", "year", "cost"],
        [["xray", "USD", 2024, 2.5], ["vaccination", "USD", 2024, 4]],
        "item",
    ),
    "contacts": Case(
        lambda path: read_contacts(path, Wanted(KENYA)).matrix.tolist(),
        ["participant_age", "contact_age", "contacts"],
        [[AGES[i], AGES[j], round(x, 2)] for (i, j), x in np.ndenumerate(fake_ages.contacts())],
    ),
    "funds": Case(
        funds,
        ["year", "rcvd_tot_domestic", "rcvd_tot_gf", "rcvd_tot_sources"],
        [[2022 + k, 2_000_000 + k, 9_000_000, 11_000_000 + k] for k in range(3)],
    ),
}


def with_totals(header, rows, column):
    k, sums = header.index(column), {}
    for row in rows:
        key = (*row[:k], "Total", *row[k + 1 : -1])
        sums[key] = sums.get(key, 0) + row[-1]
    return rows + [[*key, total] for key, total in sums.items()]


def widened(header, rows, column):
    k, wide = header.index(column), {}
    for row in rows:
        wide.setdefault((*row[:k], *row[k + 1 : -1]), {})[row[k]] = row[-1]
    headings = list(next(iter(wide.values())))
    return [*header[:k], *header[k + 1 : -1], *headings], [[*key, *map(x.get, headings)] for key, x in wide.items()]


def reshaped(case, name, rng):
    header, rows = case.header, case.rows
    if case.total and rng.random() < 0.5:
        rows = with_totals(header, rows, case.total)
    is_wide = bool(case.spread) and rng.random() < 0.5
    if name == "funds" or rng.random() < 0.5 or (is_wide and len(header) == 2):
        heading = rng.choice(list(PLACES))
        here, elsewhere = PLACES[heading]
        header, rows = [heading, *header], [[here, *x] for x in rows] + [[elsewhere, *x[:-1], 3 * x[-1]] for x in rows]
    if is_wide:
        header, rows = widened(header, rows, case.spread)
    if rng.random() < 0.3:
        header, rows = [*header, "Remarks"], [[*row, rng.choice(["", "checked", "late"])] for row in rows]
    order = rng.sample(range(len(header)), len(header))
    change = rng.choice([str, str.upper, str.title])
    table = [[change(x) if isinstance(x, str) else x for x in map(row.__getitem__, order)] for row in [header, *rows]]
    titles = rng.choice([[], [["Annex 3"], []], [["Ministry of Health"], ["Date", "5 January 2025"], []]])
    return [*titles, table[0], *rng.sample(table[1:], len(rows))]


def saved(table, path, rng):
    if rng.random() < 0.15:
        book = openpyxl.Workbook()
        for row in table:
            book.active.append(row)
        book.save(path := path.with_suffix(".xlsx"))
        return path
    delimiter, text = rng.choice(",;\t|"), io.StringIO()
    mark = "." if delimiter == "," else rng.choice(".,")
    rows = [[str(x).replace(".", mark) if isinstance(x, float) else x for x in row] for row in table]
    csv.writer(text, delimiter=delimiter).writerows(rows)
    path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return path


@pytest.mark.parametrize("name", CASES)
def test_every_ordinary_form_gives_the_same_figures(name, tmp_path):
    """A table of people by age with a column for each age says what it holds only by its name."""
    case, rng, plain = CASES[name], random.Random(0), tmp_path / "plain.csv"
    plain.write_text(
        "\n".join(",".join(map(str, row)) for row in [["iso3", *case.header], *(["KEN", *x] for x in case.rows)])
    )
    expected = case.read(plain)
    assert expected
    for k in range(FORMS):
        (folder := tmp_path / str(k)).mkdir()
        table = reshaped(case, name, rng)
        assert case.read(saved(table, folder / f"{case.header[-1]}.csv", rng)) == expected, table[:5]
