"""Months and quarters in other people's layouts. The figures are invented."""

import calendar
import io

import openpyxl
import pandas as pd
import pytest

import tbcalib
from tbcalib.data.monthly import read_monthly
from tbcalib.data.places import Place
from tbcalib.data.selection import Wanted
from tbcalib.errors import InputError

pytestmark = pytest.mark.any_pymc

COUNTS = (700, 500, 600)
MONTHS = [(2020, month, 1, count) for month, count in zip((3, 4, 5), COUNTS, strict=True)]
QUARTERS = [(2020, month, 3, count) for month, count in zip((1, 4, 7), COUNTS, strict=True)]


@pytest.fixture
def read(tmp_path):
    def reports(text, name="m.csv"):
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        found = read_monthly(tmp_path / name, wanted := Wanted(Place("Kenya", "KEN", ())))
        return [(r.year, r.month, r.months, r.count) for r in found], " ".join(wanted.notes)

    return reports


def each(form):
    return "|".join(form.format(month) for month in (3, 4, 5))


def column(heading, cells, counts="notifications"):
    return "\n".join(
        [f"{heading},{counts}", *(f"{cell},{n}" for cell, n in zip(cells.split("|"), COUNTS, strict=True))]
    )


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        *(("quarter", cells) for cells in ("2020-01-01|2020-04-01|2020-07-01", "31/03/2020|30/06/2020|30/09/2020")),
        *(
            ("quarter", cells)
            for cells in ("2020-1|2020-2|2020-3", "2020-01|2020-02|2020-03", "2020-01|2020-04|2020-07")
        ),
        *(("quarter", cells) for cells in ("2020.1|2020.2|2020.3", "20201|20202|20203", "Mar-20|Jun-20|Sep-20")),
        *(("period", cells) for cells in ("2020Q1|2020Q2|2020Q3", "1Q2020|2Q2020|3Q2020", "Q1-20|Q2-20|Q3-20")),
        ("period", "2020 T1|2020 T2|2020 T3"),
        ("period", "1st quarter 2020|2nd quarter 2020|Third quarter of 2020"),
        ("period", "Jan-Mar 2020|April - June 2020|Jul to Sep 2020"),
        ("month", "Q1 2020|Q2 2020|Q3 2020"),
        ("date", "2020-01-01|2020-04-01|2020-07-01"),
        ("date", "01/01/2020|01/04/2020|01/07/2020"),
        ("date", "2020-03-31|2020-06-30|2020-09-30"),
        ("start_date,end_date", "2020-01-01,2020-03-31|2020-04-01,2020-06-30|2020-07-01,2020-09-30"),
        ("year,quarter", "2020,I|2020,II|2020,III"),
        ("year,quarter", "2020,1|2020,4|2020,7"),
        ("Ano,Trimestre", "2020,1º trimestre|2020,2º trimestre|2020,3º trimestre"),
        ("year,period", "2020,Jan-Mar|2020,Apr-Jun|2020,Jul-Sep"),
        ("year,month,months", "2020,1,3|2020,4,3|2020,7,3"),
        ("date,quarter", "2020-02-15,Q1|2020-05-15,Q2|2020-08-15,Q3"),
    ],
)
def test_a_quarter_stays_a_quarter_however_it_is_written(read, heading, cells):
    assert read(column(heading, cells))[0] == QUARTERS


@pytest.mark.parametrize(
    "text",
    [
        "year,Q1,Q2,Q3,Q4\n2020,700,500,600,",
        "country,iso3,year,m_01,m_02,m_03,q_1,q_2,q_3,q_4\nKenya,KEN,2020,5,,,700,500,600,",
        "Organisation unit,January - March 2020,April - June 2020,July - September 2020\nKenya,700,500,600",
        "quarter,2019,2020\nQ1,,700\nQ2,,500\nQ3,,600",
    ],
)
def test_quarters_in_columns(read, text):
    assert read(text)[0] == QUARTERS


@pytest.mark.parametrize(
    "text",
    [
        column("period", "202003|202004|202005"),
        column("period", "2020M03|2020M04|2020M05"),
        column("period", "20200301|20200401|20200501"),
        column("date", "01/03/2020|01/04/2020|01/05/2020"),
        column("date", "3/1/2020|4/1/2020|5/1/2020"),
        column("date", "01.03.20|01.04.20|01.05.20"),
        column("month", "Mar-20|Apr-20|May-20"),
        column("month", "43891|43922|43952"),
        column("month", "março 2020|abril de 2020|mai 2020"),
        column("date,quarter", "2020-03-01,Q1|2020-04-01,Q2|2020-05-01T00:00:00Z,Q2"),
        column("region,date", each("All counties,01/0{}/2020")),
        column("dataElement,period,orgUnit", each("TB new and relapse,20200{},Kenya"), "value")
        + "\nTB deaths,202003,Kenya,9\nTB new and relapse,202003,Nairobi,9\nTB new and relapse,2020,Kenya,1800",
        column("dataelement,orgunit,categoryoptioncombo,period", each("fbfJHSPpUQD,HfVjCurKxh2,default,20200{}")),
        column("periodid,periodname,perioddescription", each("20200{0},2020-0{0},"), "TB cases (all forms)"),
        "Period,Nairobi,Kenya\nMarch 2020,1,700\nApril 2020,2,500\nMay 2020,3,600",
        "organisationunitid,organisationunitname,March 2020,April 2020,May 2020,Total\n"
        "HfVjCurKxh2,Kenya,700,500,600,1800\nAb1jCurKxh2,Nairobi,1,2,3,6",
        "Data,202003,202004,202005\nTB notifications,700,500,600\nTB deaths,7,5,6",
        'Casos por ano e mês\n"Ano Diagnóstico";"Jan";"Fev";"Mar";"Abr";"Mai";"Total"\n"2020";-;-;700;500;600;1800\n'
        '"Total";-;-;700;500;600;1800\n Fonte: Sinan\n Notas:\n&',
        "country,iso3,year,m_03,m_04,m_05,m_06,q_1,q_2\nKenya,KEN,2020,700,500,600,,,\nPeru,PER,2020,1,1,1,1,,",
        "year,1,2,3,4,5\n2020,,,700,500,600",
        ",2019,2020\nMar,,700\nApr,,500\nMay,,600\nTotal,,1800",
        "year,month,public,private\n2020,3,400,300\n2020,4,400,100\n2020,5,400,200\n2020,6,400,",
        "month,sex,count\n2020-03,M,400\n2020-03,F,300\n2020-04,M,400\n2020-04,F,100\n2020-05,M,400\n2020-05,F,200",
        column("month,age", "2020-03,all|2020-04,all|2020-05,all") + "\n2020-03,0-14,9",
    ],
)
def test_months_in_ministries_layouts(read, text):
    assert read(text)[0] == MONTHS


def test_a_workbook_with_sectors_under_each_year(read, tmp_path):
    book = openpyxl.Workbook()
    rows = [["From: a ministry"], [None, 2019, None, 2020, None], [None, *["Public", "Private"] * 2]]
    for row in [*rows, ["Mar", 1, 2, 400, 300], ["Apr\xa0", None, None, 400, 100], ["May", None, None, 400, 200]]:
        book.active.append(row)
    book.save(tmp_path / "m.xlsx")
    found, notes = read(None, "m.xlsx")
    assert (found, "are added up" in notes) == ([(2019, 3, 1, 3), *MONTHS], True)


def test_nikshays_workbook_agrees_with_its_reshaped_copy(real_data):
    book, flat = (read_monthly(real_data / "surveys" / f"india_nikshay_monthly.{end}") for end in ("xlsx", "csv"))
    assert (book, len(book)) == (flat, 42)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,month,total\n" + "\n".join(f"2020,{k},{700 * k - k % 2 * 90}" for k in range(1, 7)), "year-to-date"),
        ("year,Q1,Q2,Q3,Q4\n2020,700,1200,1800,2500", "year-to-date"),
        (column("month", "2020-03|2020-04|2020-05", "cases YTD"), "year-to-date"),
        (column("month,basis", "2020-03,cumulative|2020-04,cumulative|2020-05,cumulative"), "year-to-date"),
        (column("period", "2020W1|2020W2|2020W3"), "weeks, which cover no whole month"),
        (column("period", "202001B|202002B|202003B"), "Give a month, a quarter or a week"),
        (column("period", "Feb-Apr 2020|May-Jul 2020|Aug-Oct 2020"), "of the calendar year"),
        (column("date", "2020-03-01|2020-03-08|2020-03-15"), "days or weeks"),
        (column("date", "01/02/2020|02/03/2020|03/04/2020"), "could be"),
        (column("date", "13/02/2020|03/14/2020|01/04/2020"), "another order"),
        ("quarter,cases\n2020-01,5\n2020-04,6", "could be"),
        (column("month", "2020-01|2020-04|2020-07"), "every third month"),
        (column("month,county", "2020-03,Nairobi|2020-04,Nairobi|2020-05,Nairobi"), "`county`"),
        (column("month,sector", "2020-03,public|2020-04,public|2020-05,public"), "`sector`"),
        (column("month,unit", "2020-03,per 100k|2020-04,per 100k|2020-05,per 100k"), "`unit`"),
        (column("month,indicator", "2020-03,TB deaths|2020-04,TB deaths|2020-05,TB deaths"), "`indicator`"),
        (column("month", "2020-03|2020-04|2020-05", "deaths"), "It has `month`, `deaths`"),
        ("this,that\n1,2", "columns seem to be `this`, `that`"),
    ],
)
def test_counts_that_mean_something_else_are_refused_by_name(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_points_between_thousands_and_rows_of_totals_are_no_obstacle(read):
    found, notes = read("period;orgUnit;value\n202003;Kenya;7.478\n202005;Kenya;5.103\nTotal;;12.581")
    assert found == [(2020, 3, 1, 7478), (2020, 5, 1, 5103)]
    assert "with 1 month between them missing" in notes


def test_a_recovery_is_no_running_total(read):
    counts = (900, 950, 700, 300, 400, 500, 600, 700, 750, 800, 850, 900)
    text = f"year,{','.join(calendar.month_abbr[1:])}\n2020,{','.join(map(str, counts))}\n2021,900,950,990"
    assert len(read(text)[0]) == 15


def test_the_months_and_priors_are_printed_and_the_months_read_back(cli, who_folder, tmp_path):
    path = tmp_path / "m.csv"
    path.write_text("period,cases\n2019-12,900\n2020 Q1,2700\n2020-04,500\n2025-01,900\n2025-02,950")
    options = ("targets", "Namibia", "--data", who_folder, "--monthly", path, "--show")
    _, out, err = cli(*options, "months")
    table = pd.read_csv(io.StringIO(out))
    assert table.reported.tolist() == [900, 2700, 500, 900, 950]
    assert table.value.notna().tolist() == [False, True, True, True, True]
    assert "4 months and 1 quarter read" in err
    path.write_text(out)
    assert cli(*options, "months")[1] == out
    assert "2 reports are after 2023, and left out" in cli(*options, "months", "--until", 2023)[2]
    priors = pd.read_csv(io.StringIO(cli(*options, "priors")[1]), index_col="parameter")
    assert float(priors.prior["first_line_success"]) == pytest.approx(0.8, abs=1e-3)
    with pytest.raises(tbcalib.InputError, match="targets, months, priors"):
        tbcalib.targets("India", show="all")
