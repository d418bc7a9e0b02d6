"""WHO's files, recognised by their columns: names and layouts change from one edition to the next."""

import re
from collections import defaultdict
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from pathlib import Path

from tbcalib.data.countries import find_country
from tbcalib.data.numbers import readings
from tbcalib.data.recent import holding_tables
from tbcalib.data.sheets import Cell
from tbcalib.data.tables import SURE, Row, Table, find_tables, plain_names, stamp, words
from tbcalib.data.titles import who_column
from tbcalib.data.vocabulary import ANY, COUNTRY, level_of
from tbcalib.errors import InputError
from tbcalib.hashes import hash_of_file

WHOLE = 150
"""A file with fewer countries is an extract."""


@dataclass(frozen=True)
class Kind:
    """A file is of this kind if it has one of the `marks`, and the column `beside` them. Its last year plus `lag` is
    that of WHO's report. A table that is not `by_country` only explains another. No fit needs one that is
    `optional`, so its faults must stop none. A file with the column `unless` is of another kind."""

    dataset: str
    title: str
    marks: tuple[str, ...]
    lag: int | None = 1
    beside: str = ""
    by_country: bool = True
    optional: bool = False
    unless: str = ""

    def matches(self, columns: Container[str]) -> bool:
        is_other = bool(self.unless) and self.unless in columns
        marked = any(mark in columns for mark in self.marks) and not is_other
        return marked and (not self.beside or self.beside in columns)


INCOME_SERIES = "NY.GDP.PCAP.CD"
"""The World Bank's GDP a person, in US$ of each year."""
_BANKS_CODE = "country_code"
"""The World Bank's column of ISO3 codes."""
_YEARLESS = {"income", "thresholds", "tests"}

KINDS = {
    "burden": Kind("estimates", "burden estimates", ("e_inc_100k", "e_mort_100k")),
    "resistance": Kind("mdr_rr_estimates", "RR-TB estimates", ("e_rr_pct_new", "e_inc_rr_num")),
    "notifications": Kind("notifications", "notifications", ("c_newinc",)),
    "outcomes": Kind("outcomes", "treatment outcomes", ("newrel_coh", "new_sp_coh"), 2),
    "surveillance": Kind("dr_surveillance", "resistance surveillance", ("r_rlt_new",)),
    "ages": Kind("estimates_age_sex", "incidence by age and sex", ("risk_factor",)),
    "provisional": Kind("provisional_notifications", "provisional notifications", ("m_01", "q_1"), None),
    "dictionary": Kind("dictionary", "data dictionary", ("variable_name",), None, by_country=False),
    "surveys": Kind("prevalence_surveys", "prevalence surveys", ("prev",), None, "case.type"),
    "survey_cases": Kind("prevalence_survey_cases", "surveys' cases by symptoms", ("screen.group",), None, "cases"),
    "survey_codes": Kind("", "surveys' codes", ("case.type", "screen.group"), None, "description", by_country=False),
    "expenditure": Kind("expenditure_utilisation", "funds received", ("rcvd_tot_sources",), optional=True),
    "budget": Kind("budget", "budgets", ("cf_tot_sources",), 0, optional=True),
    "households": Kind("ltbi_estimates", "estimates of contacts", ("e_hh_contacts",), optional=True),
    "private": Kind("ppm", "private notifications", ("priv_new_dx",), optional=True),
    "contacts": Kind("contact_tpt", "investigation of contacts", ("newinc_con_screen",), optional=True),
    # Others publish these. They are told apart, chosen among and fetched in the same way.
    "income": Kind("income", "income a person", ("indicator_code", "series_code"), None, _BANKS_CODE, optional=True),
    "economy": Kind("", "income a person", ("gdp_per_person_usd",), None, "year", optional=True, unless="visit_usd"),
    "services": Kind("", "prices of visits", ("visit_usd", "cost_per_patient_ds_usd"), None, "year", optional=True),
    "thresholds": Kind("", "thresholds", ("ochalek_lo", "pichon_riviere"), None, optional=True),
    "tests": Kind("", "prices of tests", ("cost.m",), None, "unit_cost", optional=True),
}
OTHER = "other"
KINDS[OTHER] = Kind(
    "",
    "other figures",
    (
        *("budget_tot", "cf_tot", "exp_tot", "rcvd_tot", "newinc_con", "newinc_con_prevtx", "newinc_con04_prevtx"),
        *("e_hh_contacts", "e_prevtx_eligible", "bmu", "community_data_available", "dx_test_sites"),
        *("tbhiv_surv_prev", "cohort_type", "caseb_err_nat", "hcw_tot", "annual_report_published", "social_protn"),
        *("ident_zoonotic", "newrel_pulm_mbovis", "tbdeaths_vr", "e_new_mdr_pcnt"),
    ),
    None,
    by_country=False,
    optional=True,
)
"""Other forms of those, laboratories, policies and the like, which no fit uses."""
_RENAMED = {
    "tot_newrel": "c_newinc",
    "r_rlt_dst_new": "r_rlt_new",
    "r_rlt_dst_ret": "r_rlt_ret",
    "country_or_territory_name": "country",
    "iso_2_character_country/territory_code": "iso2",
    "iso_3_character_country/territory_code": "iso3",
}
"""The names of 2014's edition and of 2026's, and titles in WHO's dictionary."""
SPLIT = {"pulm_labconf_ret": ("pulm_labconf_rec", "pulm_labconf_pulm_rereg")}
"""Columns that are empty from the year 2025 on, with their parts: recurrent cases, and those registered again."""
_NO_FIGURES = ("year", "iso_numeric", "e_pop_num", "report_frequency", "report_coverage")
"""Numbers that a row has even if nothing is known of its year's TB."""


def _names(cells: list[Cell]) -> list[str]:
    """A column keeps its name if the table has the other too."""
    names, titles = plain_names(cells), ("estimated_", "case_notification_rate", "total_of_new")
    usual = [_RENAMED.get(name) or (name.startswith(titles) and who_column(name)) for name in names]
    places = [k for k, name in enumerate(names) if level_of(name) in (COUNTRY, ANY)]
    if places and not {"iso3", "country", _BANKS_CODE} & {*names, *usual}:
        usual[places[0]] = "country"
    return [other if other and other not in names else name for name, other in zip(names, usual, strict=True)]


def holds_figures(row: Row) -> bool:
    """WHO's files have rows for years that are not reported yet. Their cells are empty, and their totals zero."""
    texts = (row.text(column) for column in row.table.columns if column not in _NO_FIGURES)
    return any(any(readings(text).values()) for text in texts)


class WhoFile:
    def __init__(self, table: Table) -> None:
        self.table, self.path = table, table.path
        self.kinds = [name for name, kind in KINDS.items() if kind.matches(table.columns)]
        self.optional = all(KINDS[name].optional for name in self.kinds)
        if self.optional:
            return
        if any(KINDS[name].by_country for name in self.kinds):
            table.require("year", ("iso3", "country"))
        if not table.rows:
            raise InputError(f"{table.name} has a header but no rows. Download or copy it again.")
        table.require_full_rows()

    @cached_property
    def digest(self) -> str:
        return hash_of_file(self.path)

    @cached_property
    def countries(self) -> dict[str, list[Row]]:
        """Each country's rows, by ISO3 code. Names change, and Namibia's ISO2 code reads as "missing"."""
        found = defaultdict(list)
        codes = _BANKS_CODE if "income" in self.kinds else "iso3"
        for row in self.table.rows if "year" in self.table.columns or _YEARLESS & {*self.kinds} else ():
            code = row.text(codes).upper() or find_country(row.text("country"))
            code = code if not code or re.fullmatch("[A-Z]{3}", code) else find_country(code) or code
            if code:
                found[code].append(row)
            elif row.text("year") and "iso3" in self.table.columns:
                raise row.error("`iso3` is empty. Fill in the country's code, or remove the row.")
        return dict(found)

    @property
    def unknown_places(self) -> list[str]:
        """Of each row in a file without codes whose country is not known."""
        named = () if "iso3" in self.table.columns else (row.text("country") for row in self.table if row.text("year"))
        return [name for name in named if not find_country(name)]

    @cached_property
    def names(self) -> dict[str, str]:
        return {code: rows[-1].text("country") or code for code, rows in self.countries.items()}

    @cached_property
    def last_year(self) -> int | None:
        """The last that has figures."""
        dated = []
        for row in (row for rows in self.countries.values() for row in rows):
            with suppress(InputError):  # It is refused if its country is fitted.
                dated.append((row.year(), row))
        dated.sort(key=itemgetter(0), reverse=True)
        return next((year for year, row in dated if holds_figures(row)), None)

    def report_year(self, kind: str) -> int | None:
        """That of the report which the file is from, if it has all its years."""
        lag = KINDS[kind].lag
        return None if lag is None or self.last_year is None else self.last_year + lag

    @property
    def year_in_name(self) -> int:
        return max(map(int, re.findall(r"(?<!\d)20\d\d(?!\d)", words(self.path.name))), default=0)

    def edition(self, kind: str) -> str:
        """No file says its edition, and a later one that is cut short looks like an earlier one. It is therefore named
        only for a file that we fetched, or a whole one with a fitting date of download in its name."""
        if (year := self.report_year(kind)) is None:
            return ""
        dated = re.search(r"_(20\d\d)-\d\d-\d\d", self.path.name)
        as_downloaded = dated and int(dated[1]) - year in (0, 1) and len(self.countries) >= WHOLE
        fetched = self.path.stem == KINDS[kind].dataset and self.path.with_suffix(".json").exists()
        return f"{year} report" if as_downloaded or fetched else f"up to {self.last_year}"


def _score(cells: list[Cell]) -> int:
    names = set(_names(cells))
    has_places = names & {"iso3", "country"}
    kinds = (
        kind for name, kind in KINDS.items() if has_places or name == "income" or not (kind.by_country or name == OTHER)
    )
    return SURE * (len(names) > 1 and any(kind.matches(names) for kind in kinds))


@holding_tables(24)
def _open(path: Path, _stamp: object) -> tuple[WhoFile, ...]:
    return tuple(map(WhoFile, find_tables(path, _score, _names)))


def open_who_file(path: Path) -> tuple[WhoFile, ...]:
    """WHO's tables in a file: none if it holds something else, several only in a workbook."""
    return _open(path, stamp(path))
