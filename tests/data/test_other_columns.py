"""Whatever may change what a table's figures mean is used, or refused by name. The figures are invented."""

import gzip
from contextlib import nullcontext

import fake_ages
import numpy as np
import openpyxl
import pandas as pd
import pytest

import tbcalib
from tbcalib.data import tables
from tbcalib.data.ages.contacts import Contacts, read_contacts
from tbcalib.data.ages.tables import age_tables, tables_for
from tbcalib.data.costs import read_costs
from tbcalib.data.diseases import malaria, unaids
from tbcalib.data.monthly import read_monthly
from tbcalib.data.places import Place
from tbcalib.data.population import read_population
from tbcalib.data.selection import Wanted
from tbcalib.data.target_file import read_targets
from tbcalib.errors import InputError
from tbcalib.evidence.context import read_context
from tbcalib.evidence.own_population import with_own_population
from tbcalib.limits import Limit

pytestmark = pytest.mark.any_pymc

KENYA, GOA = Place("Kenya", "KEN", ((2019, 50e6),)), Place("Goa", "", ((2019, 2e6),))
READERS = {
    "targets": (read_targets, "indicator,year,value", ["incidence,2018,250", "incidence,2019,240"]),
    "months": (read_monthly, "year,month,cases", ["2020,1,700", "2020,2,500"]),
    "population": (read_population, "year,population", ["2018,49000000", "2019,50000000"]),
    "costs": (
        lambda path, x: read_costs(path, x.place),
        "item,cost,currency,year",
        ["xray,3,USD,2024", "contact,4,USD,2024"],
    ),
    "hiv": (lambda path, x: unaids.series(unaids.find([path]), x), "year,plhiv", ["2018,1400000", "2019,1500000"]),
    "ages": (lambda path, x: tables_for(age_tables([path]), x), "year,age,population", ["2019,0,2e7", "2019,15,3e7"]),
    "funds": (
        lambda path, x: read_context([path], x.place),
        "iso3,year,rcvd_tot_domestic,rcvd_tot_sources",
        ["KEN,2023,5,5", "KEN,2024,6,6"],
    ),
}


@pytest.fixture
def write(tmp_path):
    def written(*lines, name="t.csv"):
        (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / name

    return written


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name.replace("_", " "))
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def figures(targets):
    return [(t.indicator, t.year, t.value, t.lower, t.upper) for t in targets]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        *(
            ("zzz", (cell, cell))
            for cell in ("Syphilis", "Mombasa", "Kenya North", "Ulu District", "children", "Jan-Jun")
        ),
        *(("zzz", ("Red", "Blue")), ("Sector", ("Mines", "Mines")), ("Completeness", (100, 60)), ("Weeks", (26, 26))),
    ],
)
def test_a_column_that_varies_or_restricts_is_refused_by_every_reader(write, reader, heading, cells):
    read, header, rows = READERS[reader]
    if (reader, cells[0]) == ("ages", "Mombasa"):  # A folder's tables by age may be of other places.
        assert not read(write(f"{header},zzz", *(f"{row},Mombasa" for row in rows)), wanted := Wanted(KENYA)).tables
        assert '`zzz` has "Mombasa"' in wanted.notes[0]
        return
    with pytest.raises(InputError, match=f"`{heading}`"):
        read(write(f"{header},{heading}", *map("{},{}".format, rows, cells)), Wanted(KENYA))
    if (reader, cells[0]) != ("targets", "Jan-Jun"):  # That remark is heeded too.
        assert read(write(f"{header},note", *map("{},{}".format, rows, cells)), Wanted(KENYA))


@pytest.mark.parametrize(
    ("heading", "cells", "noted"),
    [("Comments", ("a", "b"), False), ("Sl. No.", (1, 2), False), ("Deaths", (7, 9), True), ("team", ("A", "A"), True)],
)
def test_remarks_numbering_other_quantities_and_a_constant_are_harmless(write, heading, cells, noted):
    _, header, rows = READERS["months"]
    found = read_monthly(write(f"{heading},{header}", *map("{},{}".format, cells, rows)), wanted := Wanted(KENYA))
    assert ([report.count for report in found], f"not read: `{heading}`" in " ".join(wanted.notes)) == (
        [700, 500],
        noted,
    )


@pytest.mark.parametrize(
    "lines",
    [
        ["Year,Months covered,TB cases notified", "2019,January to December,100000", "2020,January to June,45000"],
        ["Year,months,TB cases notified", "2019,12,100000", "2020,6,45000"],
        ["Year,TB cases notified", "2019 (Jan-Dec),100000", "2020 (till Oct),45000", "Total,145000"],
        ["year,start date,end date,notified", "2019,2019-01-01,2019-12-31,100000", "2020,2020-01-01,2020-06-30,45000"],
        [
            "State,2019 - TB Patients Notified,2019 - Cured,2020 (January to June) - TB Patients Notified",
            "Total,100000,5,45000",
        ],
        [",Full year,Jan-Jun", "indicator,2019,2020", "notifications,200,90"],
        ["year,sector,notified", "2019,public,70000", "2019,private,30000", "2020,public,45000"],
    ],
)
def test_a_part_is_never_fitted_as_the_whole(write, lines):
    assert figures(read_targets(write(*lines), wanted := Wanted(KENYA))) == [("notifications", 2019, 200, 160, 240)]
    assert "left out" in " ".join(wanted.notes)


@pytest.mark.parametrize(
    ("title", "refused"),
    [
        *((x, True) for x in ("Nairobi County, Kenya", "Uganda", "TB in children", "Malaria", "Jan to June", "MDR-TB")),
        *(
            (x, True)
            for x in (
                "Kisumu TB Programme",
                "TB in children, both sexes",
                "MDR and RR-TB",
                "Lamu",
                "Western Kenya",
                "Q4",
            )
        ),
        *((x, False) for x in ("Cases seen by the NTP", "Public & private", "Ministry of Health, Nairobi")),
        ("May change. Seen 3 March 2019", False),
        *(
            (x, False)
            for x in ("Kenya, 5 March 2025", "TB, including children", "Leprosy and Lung Programme", "Men and women")
        ),
    ],
)
def test_a_title_a_sheets_name_or_a_line_between_rows_may_restrict_the_figures(write, tmp_path, title, refused):
    header, rows = ["year", "incidence"], [[2018, 250], [2019, 240]]
    books = [
        {"Data": [[title], header, *rows]},
        {title: [header, *rows]},
        {"Data": [header, rows[0], [title], rows[1]]},
    ]
    for k, book in enumerate(books):
        path = workbook(tmp_path / f"{k}.xlsx", **book)
        with pytest.raises(InputError, match=title) if refused else nullcontext():
            assert len(read_targets(path, Wanted(KENYA))) == 2


@pytest.mark.parametrize(
    ("read", "lines", "message"),
    [
        (read_targets, ["year,sex,notified,population", "2019,M,6,2000", "2019,F,3,2000"], "its own `population`"),
        (read_targets, ["year,incidence,Lower 90% limit,Upper 90% limit", "2019,9,5,12"], "`Lower 90% limit` is not"),
        (read_targets, ["year,incidence,mortality,lower,upper", "2019,9,8,5,12"], "`lower` is not understood"),
        (read_targets, ["Cases in lakhs", "year,notifications", "2019,21.5"], 'says "lakhs"'),
        (read_targets, ["year,incidence,date", "2019,250,2019-10-15"], "head that `note`"),
        (read_targets, ["year,value", "2019,250"], "lacks a column of figures"),
        (read_monthly, ["year,month,week,cases", "2020,1,1,170", "2020,1,2,170"], "both months and weeks"),
        (read_monthly, ["year,Oct,Nov,Dec,Jan", "2020,7,5,6,4"], "fiscal"),
        (read_monthly, ["year,1,2,3,4", "2020,7,5,6,4"], "lacks a column of figures"),
        (read_monthly, ["year,month,public,private,NGO cases", "2020,1,7,5,2"], "`NGO cases` is not"),
        (read_monthly, ["year,month,male,female,public,private,other", "2020,1,7,5,8,3,1"], "give no one sum"),
        (read_monthly, ["year,month,new,relapse,male,female", "2020,1,100,20,90,60"], "give no one sum"),
        (read_monthly, ["month,sex,cases", "2020-01,M,70", "2020-01,F,50", "2020-01,NA,9"], "label it unknown"),
        (read_monthly, ["year,month,Kenya,Total", "2020,1,NA,900"], "no counts"),
        (read_targets, ["year,notified", "2019,45000", "* until June (as of 2020)"], "until june"),
        (read_monthly, ["year,month,Kenya,reporting rate", "2020,1,700,50"], "`reporting rate` is not"),
        (read_monthly, ["year,month,OPD attendance", "2020,1,700"], "`OPD attendance`"),
        (read_monthly, ["TB deaths", "year,Jan,Feb", "2020,7,5"], 'only those of "deaths"'),
        (READERS["ages"][0], ["year,age,sex,population", "2019,0,M,9", "2019,0,F,9", "2019,15,M,9"], "line 4"),
        (READERS["costs"][0], ["item,cost,currency,year,unit", "xray,3,USD,2024,per month"], "another `unit`"),
    ],
)
def test_what_could_be_misread_is_refused(write, read, lines, message):
    with pytest.raises(InputError, match=message):
        read(write(*lines, name="children_incidence.csv"), Wanted(KENYA))


@pytest.mark.parametrize("missing", [0, 1])
def test_parts_in_two_columns_are_each_counted_once(write, missing):
    cells = [
        f"{sex},{sector}" for sex in ("M", "F", "unknown", "transgender") for sector in ("public", "private", "other")
    ]
    rows = [f"2020,1,{cell},{2**k}" for k, cell in enumerate(cells) if not (missing and k == 5)]
    (report,) = read_monthly(write("year,month,sex,sector,cases", *rows), Wanted(KENYA))
    assert report.count == 2**12 - 1 - missing * 2**5


@pytest.mark.parametrize("headings", ["male,female,transgender", "Nairobi,Mombasa,Total", "cumulative,deaths,cases"])
def test_a_sum_has_all_its_parts_and_a_total_only_itself(write, headings):
    cells = "400,299,1" if "male" in headings else "400,200,700"
    assert read_monthly(write(f"year,month,{headings}", f"2020,1,{cells}"), Wanted(KENYA))[0].count == 700


def test_a_row_of_ranges_is_no_footnote(write):
    row = "Incidence of tuberculosis (per 100000 people),,250 [200-300]"
    assert figures(read_targets(write("Series,2018,2019", row), Wanted(KENYA))) == [("incidence", 2019, 250, 200, 300)]


def test_men_and_women_are_not_everyone_beside_children(write):
    with pytest.raises(InputError, match="`group` is"):
        read_targets(write("year,group,notified", "2019,men,5", "2019,women,4", "2019,children,1"), Wanted(KENYA))


@pytest.mark.parametrize("first", ["2023,1,7120", "2023,Jan,2010", "Goa,Jan 2023,2010"])
def test_a_row_of_figures_is_no_header(write, first):
    with pytest.raises(InputError, match="columns seem to be `a`, `b`, `c`"):
        read_monthly(write("a,b,c", first, "2023,2,2020", "2023,3,2021"), Wanted(KENYA))


def test_the_sheet_that_names_the_place_is_taken_or_all_are_listed(tmp_path):
    def sheet(value, *more):
        return [["indicator", "year", "value", *more[:1]], ["incidence", 2019, value, *more[1:]]]

    for sheets in (
        {"Peru": sheet(9), "Kenya": sheet(250)},
        {"a": sheet(9, "iso3", "PER"), "b": sheet(250, "iso3", "KEN")},
    ):
        assert read_targets(workbook(tmp_path / "t.xlsx", **sheets), Wanted(KENYA))[0].value == 250
    for sheets in ({"Peru": sheet(9), "Other": sheet(250)}, {"Peru": sheet(9)}):
        with pytest.raises(InputError, match=r'sheets "Peru".* not on one named Kenya|only those of "peru"'):
            read_targets(workbook(tmp_path / "t.xlsx", **sheets), Wanted(KENYA))


@pytest.mark.parametrize(
    ("read", "lines", "place", "message"),
    [
        (read_targets, ["indicator,year,value", "notifications,2019,1660"], GOA, "looks like a count"),
        (read_targets, ["state,year,incidence", "Goa,2019,300", "Kerala,2019,21000"], GOA, "goes up to 21,000"),
        (read_targets, ["year,notified", "2018,90000", "2019,950000"], KENYA, "line 3.* 11 times that of 2018"),
        (read_monthly, ["year,month,cases", "2020,10,700", "2020,11,600", "2020,12,8100"], KENYA, "line 4: December"),
        (READERS["hiv"][0], ["year,plhiv", "2018,1400", "2019,1500000"], KENYA, "1,071 times"),
        (read_monthly, ["Syphilis by month", "year,month,cases", "2020,1,700"], KENYA, 'only those of "syphilis"'),
    ],
)
def test_a_figure_that_others_contradict_is_refused(write, read, lines, place, message):
    with pytest.raises(InputError, match=message):
        read(write(*lines), Wanted(place))


def test_a_districts_months_are_not_taken_for_the_citys(write):
    months = write("year,month,cases", *(f"2020,{k},{700 + k % 2}" for k in range(1, 4)), name="m.csv")
    with pytest.raises(InputError, match=r"m.csv, line 2: .* 0.2\d* times"):
        tbcalib.targets("A City", population=1e7, targets=write("year,notifications", "2019,400"), monthly=months)


def test_a_population_in_thousands_is_blamed_itself_and_the_remedy_works(write):
    hiv, rows = write("year,new_infections", "2018,40000", name="hiv.csv"), ("2019,0,20000", "2019,15,31000")
    with pytest.raises(InputError, match=r"people.csv.*thousands"):
        tbcalib.targets("Kenya", model="hiv", data=[hiv, write("year,age,population", *rows, name="people.csv")])
    data = [hiv, write("year,age,population (thousands)", *rows, name="people.csv")]
    assert tbcalib.targets("Kenya", model="hiv", data=data).value.tolist() == pytest.approx([80], rel=0.02)


def test_whos_data_site_gives_deaths_by_hiv_status(write):
    header, start = "INDICATOR_NAME,YEAR,DISAGGR_1,VALUE,VALUE_LO,VALUE_HI", "TB mortality rate per 100 000 population"
    assert figures(read_targets(write(header, f"{start},2019,TB death among PLHIV,2,1,3"), Wanted(KENYA))) == [
        ("mortality_hiv", 2019, 2, 1, 3)
    ]


def test_ihmes_three_causes_are_added_up_only_if_all_are_there(write):
    causes = ("Drug-susceptible", "Extensively drug-resistant", "Multidrug-resistant")
    lines = [
        "measure,cause,metric,year,val,upper,lower",
        *(f"Deaths,{x} tuberculosis,Rate,2019,10,12,8" for x in causes),
    ]
    lines[-1] = lines[-1].replace("tuberculosis", "tuberculosis without extensive drug resistance")
    assert figures(read_targets(write(*lines), Wanted(KENYA))) == [("mortality_hiv_negative", 2019, 30, 24, 36)]
    with pytest.raises(InputError, match='`cause` is "Drug-susceptible'):
        read_targets(write(*lines[:-1]), Wanted(KENYA))


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        (
            "t.csv",
            ["country,year,art_coverage_pct,All ages lower estimate,All ages upper estimate", "KEN,2021,78,70,100"],
        ),
        (
            "Treatment cascade_Coverage of people receiving ART (all ages)_Population_ All ages (1).csv",
            ["Country,2020,2020_lower, 2020_upper, 2021,2021_lower, 2021_upper", "Kenya,... ,... , ...,78 ,70 , >98"],
        ),
        (
            "Estimates.csv",
            [
                "Indicator,Indicator_GId,Unit,Subgroup,Subgroup_Val_GId,Area,Area ID,Area Level,Time Period,Data value",
                *(
                    f"Coverage of people receiving ART,ART,Percent,{group},{group.upper()},Kenya,KEN,2,2021,{x}"
                    for group, x in zip(
                        ("All ages estimate", "All ages lower estimate", "All ages upper estimate", "Adults (15+)"),
                        (78, 70, ">98", 80),
                        strict=True,
                    )
                ),
                "HIV Prevalence,PREV,Percent,Adults (15-49),ADULTS,Kenya,KEN,2,2021,4",
            ],
        ),
    ],
)
def test_aidsinfos_downloads(write, name, lines):
    assert figures(unaids.series(unaids.find([write(*lines, name=name)]), Wanted(KENYA))) == [
        ("art_coverage", 2021, 0.78, 0.7, 1)
    ]


def test_each_of_malarias_figures_has_the_bounds_that_name_it(write):
    header = "year,population_at_risk,cases,deaths,deaths_lo,deaths_hi,cases_lo,cases_hi"
    found = malaria.series(malaria.find([write(header, "2019,5e7,9000,20,10,30,8000,9900")]), Wanted(KENYA))
    assert figures(found) == [("incidence", 2019, 9000, 8000, 9900), ("mortality", 2019, 20, 10, 30)]


def test_a_download_that_names_no_indicator_is_itself_named(write):
    with pytest.raises(InputError, match=r"export.csv.*`Country`, `2018`.*`indicator`"):
        tbcalib.targets("Kenya", model="hiv", data=write("Country,2018", "Kenya,78", name="export.csv"))


def test_the_uns_workbook_is_its_estimates_and_its_medium_variant(tmp_path):
    def sheet(variant, year, people):
        title = "Total population, both sexes combined, as of 1 July (thousands)"
        header = ["Index", "Variant", "Region, subregion, country or area *", "Country code", year, year + 1]
        return [[None] * 4 + [title], header, [1, variant, "WORLD", 900, 7e6, 7e6], [2, variant, "Kenya", 404, *people]]

    sheets = {
        "ESTIMATES": sheet("Estimates", 2019, (50_000, 51_000)),
        "MEDIUM_VARIANT": sheet("Medium variant", 2020, (51_000, 52_000)),
        "HIGH_VARIANT": sheet("High variant", 2020, (51_000, 59_000)),
    }
    found = read_population(workbook(tmp_path / "un.xlsx", **sheets), Wanted(KENYA))[0]
    assert found == ((2019, 50e6), (2020, 51e6), (2021, 52e6))


def test_of_a_table_too_large_to_read_whole_the_places_rows_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "TABLE_BYTES", Limit(100, "bytes"))
    rows = [
        f"{iso3},Medium,2019,{age},9,9,{25_000 + k}" for k, iso3 in enumerate(("KEN", "PER")) for age in ("0-14", "15+")
    ]
    path = tmp_path / "un.csv.gz"
    path.write_bytes(
        gzip.compress("\n".join(["ISO3_code,Variant,Time,AgeGrp,PopMale,PopFemale,PopTotal", *rows]).encode())
    )
    assert tables_for(age_tables([path]), Wanted(KENYA)).population.values.tolist() == [[25e6, 25e6]]
    with pytest.raises(InputError, match="the limit is 100"):
        tables_for(age_tables([path]), Wanted(GOA))


@pytest.mark.parametrize("form", ["period,value|2024W{}", "year,week,cases|2024,{}", "week,cases|2024-{:02}"])
def test_weeks_are_shared_among_months_by_their_days(write, form):
    """2024 begins on a Monday, so its fifth week has three days in January, and its ninth four in February."""
    header, cell = form.split("|")
    lines = [f"{cell.format(week)},{1400 if week == 5 else 700}" for week in range(1, 11)]
    found = read_monthly(write(header, *lines), wanted := Wanted(KENYA))
    assert [(report.month, report.count) for report in found] == [(1, 3400), (2, 3300)]
    assert "1 month left out" in " ".join(wanted.notes)


MATRIX = pd.DataFrame(fake_ages.contacts().round(3), *[[*(f"{a}-{a + 4}" for a in range(0, 75, 5)), "75+"]] * 2)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.sort_index().sort_index(axis=1, ascending=False),
        lambda m: m.T.rename_axis("Age of contact"),
        lambda m: m.T.rename_axis("contact \\ participant"),
        lambda m: m.rename_axis("Contacts"),
        lambda m: m.assign(age=m.index, Remarks="checked").set_index("0-4").rename_axis("0-4"),
        lambda m: pd.concat([m, m.sum().to_frame("Total").T]).assign(Total=lambda x: x.sum(axis=1)),
        lambda m: m.rename(
            columns=lambda x: f"[{x.split('-')[0].strip('+')},{int(x.split('-')[1]) + 1 if '-' in x else 'Inf'})"
        ),
    ],
)
def test_a_matrix_is_read_by_its_labels(tmp_path, change):
    change(MATRIX).to_csv(tmp_path / "m.csv")
    assert read_contacts(tmp_path / "m.csv").matrix.tolist() == MATRIX.values.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.drop(index="5-9", columns="5-9"), "leave a gap"),
        (lambda m: m.rename(index={"5-9": "09-May"}), '"09-May" is no age group'),
        (lambda m: m.mask(np.eye(16, k=14) > 0, "NA"), 'line 2: column `70-74` is "NA"'),
        (lambda m: m.drop(columns="75+"), "same age groups"),
    ],
)
def test_a_fault_in_a_labelled_matrix_is_placed(tmp_path, change, message):
    change(MATRIX).to_csv(tmp_path / "m.csv")
    with pytest.raises(InputError, match=message):
        read_contacts(tmp_path / "m.csv")


@pytest.mark.parametrize(
    ("title", "turned"),
    [
        *(
            ("Columns: age of participant", True),
            ("Age of contact (rows) vs ours", True),
            ("Mean contacts by row", False),
        ),
        *(("Rows: participants; columns: contacts", False), ("Contactee in columns / contactor in rows", False)),
    ],
)
def test_a_title_may_say_which_way_a_matrix_runs(write, title, turned):
    found = read_contacts(write(f'"{title}"', (MATRIX.T if turned else MATRIX).to_csv()), wanted := Wanted(KENYA))
    assert (found.matrix.tolist(), bool(wanted.notes)) == (MATRIX.values.tolist(), turned)


def test_a_workbook_of_matrices_gives_the_places_own(tmp_path):
    path = workbook(tmp_path / "m.xlsx", Albania=(2 * MATRIX.T).values.tolist(), Kenya=MATRIX.values.tolist())
    assert read_contacts(path, Wanted(KENYA)).matrix.tolist() == MATRIX.values.tolist()
    with pytest.raises(InputError, match='"Albania", "Kenya"'):
        read_contacts(path, Wanted(GOA))
    with pytest.raises(InputError, match="albania"):
        read_contacts(workbook(tmp_path / "one.xlsx", Albania=MATRIX.values.tolist()), Wanted(KENYA))


def test_uneven_groups_keep_their_meetings():
    """Of 5,000 children the 1,000 infants meet nobody, and the others meet 6 of the 10,000 older people."""
    matrix = np.array([[0, 0, 0], [0, 0, 6], [0, 2.4, 5]])
    rates = Contacts(matrix, "", ages=(0, 1, 5)).pair_rates(np.array([5e3, 1e4]), 2)
    average = (2 * 24_000 + 50_000) / 15_000**2
    assert rates * average == pytest.approx(np.array([[0, 24_000 / 5e7], [24_000 / 5e7, 50_000 / 1e8]]))


@pytest.mark.parametrize(
    "remark",
    [
        "Jan-Jun only",
        "Q1",
        "as of 30 September 2021",
        "Q1-Q2",
        "H1 2021",
        "6 months",
        "through June",
        "provisional: up to September",
        *("year to date", "first three quarters", "incomplete year", "Q4 missing", "excludes Q4"),
        "Q1-Q3 only - Q4 pending",
    ],
)
def test_a_remark_that_names_only_a_part_of_the_year_is_heeded(write, remark):
    rows = ["year,notified,note", "2020,70000,Lockdown from April to June"]
    assert len(read_targets(write(*rows, "2021,75000,"), Wanted(KENYA))) == 2
    with pytest.raises(InputError, match=f'line 3: by "{remark}"'):
        read_targets(write(*rows, f"2021,38000,{remark}"), Wanted(KENYA))


def test_deaths_among_the_outcomes_of_treatment_are_not_mortality(write):
    with pytest.raises(InputError, match=r'beside "cured".* `mortality \(count\)`'):
        read_targets(write("year,notified,cured,Total deaths", "2019,86000,70000,4000"), Wanted(KENYA))
    found = read_targets(write("year,notified,cured,mortality (count)", "2019,86000,70000,30000"), Wanted(KENYA))
    assert {target.indicator: target.value for target in found} == {"mortality": 60, "notifications": 172}


def test_a_count_far_below_the_published_one_is_of_a_part_unless_it_has_a_range(write):
    with pytest.raises(InputError, match="only a part of the country"):
        tbcalib.targets("India", data="bundled", targets=write("year,notified", "2021,420000", "2022,450000"))
    path = write("year,notified,lower,upper", "2022,420000,400000,440000")
    assert tbcalib.targets("India", data="bundled", targets=path) is not None


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["Year,Incidence (per 100 000),,,Notified", ",Best,Low,High,", "2019,250,160,370,86000"], [250, 172]),
        (["Country,Year,Notified,,", ",,Male,Female,Total", "Kenya,2019,54000,32000,86000"], [172]),
        (["Year,Notified,", ",New,Relapse", "2019,80000,6000"], [172]),
        (["Year,Incidence,Notified", ",rate,count", "2019,250,86000"], [250, 172]),
    ],
)
def test_a_header_may_span_two_rows(write, lines, expected):
    assert [target.value for target in read_targets(write(*lines), Wanted(KENYA))] == expected


@pytest.mark.parametrize("over", ["Month", "Notifications", "Q1"])
def test_a_label_over_months_is_a_title(write, over):
    found = read_monthly(write(f"Year,{over},,", ",Jan,Feb,Mar", "2020,700,650,600"), Wanted(KENYA))
    assert [(report.month, report.count) for report in found] == [(1, 700), (2, 650), (3, 600)]


@pytest.mark.parametrize("group", ["Relapses", "Children", "Syphilis"])
def test_a_label_over_quarters_may_restrict(write, group):
    rows = ",Q1,Q2,Q3,Q4", "2020,700,650,600,600"
    assert read_monthly(write("Year,New and relapse,,,", *rows), Wanted(KENYA))
    with pytest.raises(InputError, match=f'"{group}"'):
        read_monthly(write(f"Year,{group},,,", *rows), Wanted(KENYA))


def test_figures_with_no_heading_are_refused(write):
    with pytest.raises(InputError, match="`column 3` is not understood"):
        read_targets(write("year,notified,,note", "2018,50000,36000,", "2019,54000,32000,"), Wanted(KENYA))


def test_a_population_by_age_is_added_up_if_it_is_whole_and_believable(write):
    def people(*rows):
        return with_own_population(write("year,age,population", *rows), Wanted(Place("Goa", "", ()))).population

    assert people("2019,0-14,1800000", "2019,15+,200000") == ((2019, 2e6),)
    assert people("2019,Total,2000000", "2019,Children,500000") == ((2019, 2e6),)
    for rows in (["2019,0-14,500000", "2019,15-64,1300000"], ["2019,0-59,90", "2019,60+,10"]):
        with pytest.raises(InputError):
            people(*rows)


@pytest.mark.parametrize(
    "text",
    [
        *("Source: quarterly report of Q1 2021", "Note: lockdown from April to June 2019", "Revised until March 2025"),
        *("Source: quarterly bulletin Q4 2019", "Source: quarterly reports Q1 2018 to Q4 2019"),
        *("Notifications up to 31 December 2019", "Ministry of Health - Mombasa"),
    ],
)
def test_a_title_or_footnote_that_restricts_nothing_is_harmless(write, text):
    for lines in ([text, "year,notified", "2019,86000"], ["year,notified", "2019,86000", text]):
        assert read_targets(write(*lines), Wanted(KENYA))[0].value == 172


@pytest.mark.parametrize("column", ["sex", "age", "county"])
def test_a_pivot_tables_grand_total_is_everyone(write, column):
    part = {"sex": "male", "age": "0-14", "county": "Mombasa"}[column]
    path = write(f"year,{column},notified", f"2019,{part},9000", "2019,Grand Total,86000")
    assert read_targets(path, Wanted(KENYA))[0].value == 172
