import openpyxl
import pytest

import tbcalib
from tbcalib.data.target_file import read_targets
from tbcalib.errors import InputError
from tbcalib.limits import UNPACKED_BYTES

pytestmark = pytest.mark.any_pymc

HEADER = "indicator,year,value,lower,upper\n"
CLEAN = HEADER + "incidence,2018,1250,980.5,1600\nmortality,2018,33.5,31,36\nnotifications,2018,150,,\n"
EXPECTED = [
    ("incidence", 2018, 1250, 980.5, 1600),
    ("mortality", 2018, 33.5, 31, 36),
    ("notifications", 2018, 150, 120, 180),
]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def figures(path):
    return [(t.indicator, t.year, t.value, t.lower, t.upper) for t in read_targets(path)]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        f"Côte d'Ivoire, 2018\n\n{CLEAN}".encode("cp1252"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "\r\n,,,,\r\n").encode(),
        CLEAN.upper().replace(",", " , ").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace("1250", '"1,250"').replace("1600", "1\xa0600").encode(),
        CLEAN.replace(",,", ",NA,n/a").replace("2018", "2018.0").encode(),
        SEMICOLONS.encode(),
        ("sep=;\n" + SEMICOLONS.replace("1250", "1.250")).encode(),
        (CLEAN + CLEAN).encode(),
    ],
)
def test_files_as_people_save_them_give_the_same_targets(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    assert figures(tmp_path / "t.csv") == EXPECTED


def test_a_workbook_is_read_from_whichever_sheet_has_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Figures")
    for row in (["A title"], [], [None, *HEADER.strip().split(",")], *([None, *row] for row in EXPECTED)):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert figures(tmp_path / "t.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "\nincidence,2018,199,236,273", "line 3: incidence in 2018 is 199, below its lower bound 236"),
        (HEADER + "incidence,2018,199,136,173", "line 2.*above its upper bound"),
        (HEADER + "incidence,2018,199,136,", "line 2.*one bound only"),
        (HEADER + "incidence,2018,-1,,", "negative"),
        (HEADER + "incidence,2018,0,,", "upper limit"),
        (HEADER + "incidence,2018,inf,,", "not a number"),
        (HEADER + "incidence,2018,~5,,", "not a number"),
        (HEADER + "incidence,18,199,,", "four digits"),
        (HEADER + "incidence,2018,,,", "no `value`"),
        (HEADER + "incidence,2018,9,6,5,7,15", "line 2.*more cells"),
        (HEADER + "incidence,2018,0.2%,,", "percentage"),
        (HEADER + "incidence,2018,199,,\nincidence,2018,200,,", "line 3.*line 2.*Keep one"),
        (HEADER + "incidence,2018,2690000,,", "line 2.*looks like a count"),
        (HEADER + "incidense,2018,199,,", 'Did you mean "incidence"'),
        (HEADER + "incidence,1950,199,,", "outside the model's years"),
        (HEADER.replace(",", ";") + "incidence;2018;1.250;;", "could be 1.25 or 1250"),
        ("indicator,year,value,min,max\nincidence,2018,199,136,273", "`min` is not understood"),
        ("indicator,year,value,unit\nincidence,2018,199,per month", "per month"),
        ("country,indicator,year,value\nKenya,incidence,2018,199", "no rows for the place"),
        ("indicator,year,value,value\nincidence,2018,199,200", "beside `value`, `value` has another"),
        (HEADER, "no rows"),
        ("<!DOCTYPE html><html>", "web page"),
        ("", "empty"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(tbcalib.InputError, match=message):
        tbcalib.targets("India", targets=tmp_path / "t.csv")


def test_a_file_over_the_limit_is_refused(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(UNPACKED_BYTES.most + 1)
    with pytest.raises(InputError, match="the limit is 400,000,000"):
        read_targets(tmp_path / "t.csv")


def test_a_users_indicator_replaces_that_whole_series_and_leaves_the_rest(tmp_path):
    (tmp_path / "t.csv").write_text(HEADER + "incidence,2017,210,150,280\nprevalence,2016,312,286,337")
    table = tbcalib.targets("India", targets=tmp_path / "t.csv")
    assert list(zip(table.indicator, table.year, strict=True)) == [
        ("incidence", 2017),
        ("incidence_dr", 2024),
        *(("mortality", year) for year in (2015, 2024)),
        *(("notifications", year) for year in (2015, 2019, 2024)),
        ("prevalence", 2016),
    ]
