"""The columns that hold no figures to be read: those that restrict a figure to some people, and all the others."""

import re
from collections.abc import Callable, Hashable

from tbcalib.data import vocabulary as known
from tbcalib.data.dates import split_part
from tbcalib.data.numbers import MISSING, is_figure
from tbcalib.data.place_rows import names_place, sample_of
from tbcalib.data.recent import holding_tables
from tbcalib.data.selection import Selection, Wanted
from tbcalib.data.tables import Row, Table, words
from tbcalib.data.vocabulary import AGE, CODE, DISEASE, GROUP, REMARK, is_some, part_named, role_of
from tbcalib.errors import InputError
from tbcalib.text import listed

Labels = dict[Row, dict[int, str]]
"""For each row, the cells that restrict its figures, by column."""


@holding_tables(4096)
def _role_by_cells(table: Table, column: int) -> str:
    """Too many things are new for that word to show a column of groups."""
    cells = [cell for cell in sample_of(table, column) if not is_figure(cell) and words(cell) != "new"]
    is_disease = any(re.fullmatch(known.DISEASES, words(cell)) for cell in cells)
    return DISEASE if is_disease else GROUP if any(map(is_some, cells)) else ""


def labels_of(selection: Selection, disease: str = known.TB) -> Labels:
    """A column of groups or diseases is known by its heading, or by its cells. It is then in use. Codes beside their
    names are not such a column."""
    table, tests = selection.table, dict[int, Callable[[str], object]]()
    stems = {re.sub(r" ?(name|display)$", "", words(heading)) for heading in table.headings}
    ages = [k for k, heading in selection.unused.items() if role_of(heading) == AGE] or [0]
    for k in selection.others:
        role = role_of(table.headings[k])
        stem = re.fullmatch(r"(.+?) ?(id|code|valuecode|type)", words(table.headings[k]))
        if role == REMARK or (role in ("", CODE) and stem and stem[1] in stems):
            continue
        role = role_of(stem[1]) if stem and role_of(stem[1]) in (AGE, GROUP, DISEASE) else role
        if disease and DISEASE in (role, _role_by_cells(table, k)):
            tests[k] = lambda text: text and not re.fullmatch(disease, words(text))
        elif k in ages and role == AGE and k != max(ages, key=lambda k: known.ranked_role(table.headings[k])):
            tests[k] = lambda text: False  # Beside a group's label, its first age says no more.
        elif role in (AGE, GROUP) or _role_by_cells(table, k) == GROUP:
            tests[k] = is_some if role == CODE else lambda text: not known.EVERYONE.fullmatch(words(text))
    selection.used |= set(tests)
    return {row: {k: text for k, test in tests.items() if test(text := row.text(k))} for row in selection.rows}


def take_parts(labels: Labels) -> dict[Row, set[str]]:
    """Take out the labels that may be added up. With "children" in their column, men and women are not everyone."""
    cells = {cell for of_row in labels.values() for cell in of_row.items()}
    named = {k: {part_named(text) for column, text in cells if column == k} for k, _ in cells}
    tags = {k: known.tagged(x) for k, x in named.items() if x - known.OTHERS in known.PARTS or x >= known.CAUSES}
    return {row: {tags[k][part_named(x.pop(k))] for k in tags if part_named(x.get(k, ""))} for row, x in labels.items()}


def keep_everyone(selection: Selection, labels: Labels, series: Callable[[Row], Hashable] = lambda row: "") -> None:
    """Leave out the rows that have labels, and refuse a `series` that has no others."""
    heading, whole = selection.table.heading, {series(row) for row, cells in labels.items() if not cells}
    for row, cells in labels.items():
        if cells and series(row) not in whole:
            what = " and ".join(f'`{heading(k)}` is "{text[:60]}"' for k, text in cells.items())
            raise row.error(
                f"{what}, and no row has this figure for all people and the whole disease that is fitted. Give that "
                "figure; if this is it, remove the column."
            )
    found = [cell for cells in labels.values() for cell in cells.items()]
    columns, texts = listed((heading(k) for k, _ in found), "`"), listed(text for _, text in found)
    selection.keep(lambda row: not labels[row], f"{columns} has {texts}")


def _restricts(text: str, wanted: Wanted | None) -> bool:
    """Whether a text names a place, a disease, a group, a part of a year or a unit."""
    is_place = names_place(text) or (wanted and wanted.is_part(text))
    is_other = known.OTHER_THINGS.search(words(text)) or re.search(known.SIZE, text.lower())
    return bool(is_place or is_other or is_some(text) or split_part(text)[0])


def account_for_others(
    selection: Selection, is_in_doubt: Callable[[str], bool] = lambda heading: False, *, published: bool = False
) -> None:
    """Refuse any column that is left and might change what the figures mean.

    Harmless are remarks and identifiers; numbers whose heading names another quantity; in a table `published` by WHO
    or the UN, their own variables and any other numbers; and a constant that restricts nothing.
    """
    table, passed, is_country = selection.table, [], selection.wanted and selection.wanted.country
    published |= any(known.PUBLISHED.fullmatch(words(heading)) for heading in table.headings)
    for k in selection.others:
        name, role = words(table.headings[k]), role_of(table.headings[k])
        is_theirs = published and re.search("[_.]", table.headings[k]) and role not in known.TIMES
        if role == REMARK or name.endswith("code") or is_theirs:
            continue
        texts = list(dict.fromkeys(row.text(k) for row in selection.rows))
        numeric = all(is_figure(text) or text.lower() in MISSING for text in texts)
        doubtful = role in known.TIMES or known.DOUBTFUL.search(name) or is_in_doubt(name)
        is_constant = len(texts) == 1 and len(selection.rows) > numeric
        if role == CODE and (name or (numeric and k == 0)):
            continue
        is_quantity = published or known.QUANTITIES.search(name) or (is_country and names_place(name))
        if numeric and is_quantity and not doubtful:
            passed += [] if published else [f"`{table.heading(k)}`"]
        elif is_constant and not doubtful and not _restricts(texts[0], selection.wanted):
            passed.append(f'`{table.heading(k)}`, which is "{texts[0][:40]}" in every row')
        else:
            raise InputError(
                f"{table.name}: the column `{table.heading(k)}` is not understood, and may change what the figures "
                f"mean. It has {listed(filter(None, texts))}. If it holds bounds, head them `lower` and `upper`. "
                "Otherwise keep only the rows for the whole place, year and disease, and head the column `note`."
            )
    if passed:
        selection.say(f"not read: {'; '.join(passed)}.")
