"""Targets and populations in other people's layouts. The figures are invented."""

import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import Font

import tbcalib
from tbcalib.data.countries import find_country
from tbcalib.data.places import Place
from tbcalib.data.population import read_population
from tbcalib.data.selection import Wanted
from tbcalib.data.sheets import read_sheets
from tbcalib.data.target_file import read_targets
from tbcalib.errors import InputError

pytestmark = pytest.mark.any_pymc

KENYA, KERALA = Place("Kenya", "KEN", ((2019, 50e6),)), Place("Kerala", "", ((2019, 35e6),))
OWN, ROW = "indicator,year,value,lower,upper", "incidence,2019,250,150,400"
RANGED, BARE = [("incidence", 2019, 250, 150, 400)], [("incidence", 2019, 250, 200, 300)]
GHO = "Incidence of tuberculosis (per 100 000 population per year)"
IHME = "measure_id,measure_name,location_id,location_name,sex_id,sex_name,age_id,age_name,cause_id,cause_name,"
IHME += "metric_id,metric_name,year,val,upper,lower\n"
WDI = (
    '"Data Source","World Development Indicators",\n\n"Last Updated Date","2025-07-01",\n\n'
    '"Country Name","Country Code","Indicator Name","Indicator Code","2018","2019",\n'
    '"Sub-Saharan Africa","SSF","Incidence of tuberculosis (per 100,000 people)","SH.TBS.INCD","230","220",\n'
    '"Kenya","KEN","Incidence of tuberculosis (per 100,000 people)","SH.TBS.INCD","","250",\n'
    '"Kenya","KEN","Population, total","SP.POP.TOTL","49000000","50000000",\n'
)


@pytest.fixture
def read(tmp_path):
    def figures(text, place=KENYA):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        found = read_targets(tmp_path / "t.csv", wanted := Wanted(place))
        return [(t.indicator, t.year, t.value, t.lower, t.upper) for t in found], " ".join(wanted.notes)

    return figures


@pytest.mark.parametrize(
    "heading", ["location", "Country Name", "Entity", "location_name", "state", "region", "orgUnit", "Wherever", ""]
)
@pytest.mark.parametrize("names", [("Ethiopia", "Kenya", "South Africa"), ("ETH", "KEN", "ZAF")])
def test_a_column_of_places_is_understood_under_any_heading(read, heading, names):
    rows = zip(names, ("incidence,2011,7,6,8", ROW, "incidence,2018,9,8,10"), strict=True)
    found, notes = read("\n".join([f"{heading},{OWN}", *map(",".join, rows)]))
    assert (found, "2 rows left out: of other places" in notes) == (RANGED, True)


@pytest.mark.parametrize(
    ("headings", "here", "elsewhere", "place"),
    [
        ("country,county", "Kenya,All counties", "Kenya,Nairobi", KENYA),
        ("country,county", "Kenya,", "Kenya,Nairobi", KENYA),
        ("country,region", "Kenya,Eastern Africa", "Peru,Americas", KENYA),
        ("iso3,country", "KEN,Kenia", "PER,Perú", KENYA),
        ("iso2,iso3", "NA,KEN", "NA,NAM", KENYA),
        ("county", "Total", "Mombasa", KENYA),
        ("uf", "Kerala", "Total", KERALA),
        ("whatever", "Kerala", "Lakshadweep", KERALA),
        ("country,state,district", "India,Kerala State,", "India,Kerala,Kollam", KERALA),
        ("orgunitlevel1,orgunitlevel2,organisationunitid", "India,Kerala,HfVjCurKxh2", "India,Goa,Ab1jCurKxh2", KERALA),
    ],
)
def test_a_place_is_told_from_its_parts_and_from_what_it_lies_in(read, headings, here, elsewhere, place):
    found, notes = read(f"{headings},{OWN}\n{here},{ROW}\n{elsewhere},incidence,2018,9,8,10", place)
    assert (found, "1 row left out" in notes) == (RANGED, True)


def test_a_place_that_is_not_known_is_named(read):
    assert '`country` has "Kenia", not known as a name of Kenya' in read(f"country,{OWN}\nKenya,{ROW}\nKenia,{ROW}")[1]


@pytest.mark.parametrize(
    ("iso3", "name"),
    [
        *(("KOR", "Korea, Rep."), ("COD", "Congo, Dem. Rep."), ("COG", "Congo, Rep."), ("EGY", "Egypt, Arab Rep.")),
        *(("PRK", "Korea, Dem. People\u2019s Rep."), ("GMB", "Gambia, The"), ("KGZ", "Kyrgyz Republic")),
        *(("COD", "Democratic Republic of Congo"), ("LCA", "St. Lucia"), ("YEM", "Yemen, Rep.")),
    ],
)
def test_other_publishers_names_of_countries_are_known(iso3, name):
    assert find_country(name) == iso3


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(("age_group", "15plus"), ("Age", "15+"), ("sex", "male"), ("Gender", "F"), ("case_type", "confirmed")),
        *(("case.type", "b"), ("population", "adults"), ("group", "0-14"), ("anything", "Smear-positive")),
        *(("scope", "subnational"),),
        *(("sector", "public"), ("residence", "urban"), ("sex_id", "1"), ("quarter", "Q1"), ("Dim1", "SEX_MLE")),
        *(("county", "Nairobi"), ("zzz", "Mombasa"), ("measure", "odds ratio"), ("unit", "per month")),
    ],
)
def test_a_column_that_changes_the_meaning_is_named_in_a_refusal(read, heading, cell):
    with pytest.raises(InputError, match=f"`{heading}`.*{cell[:2]}"):
        read(f"{heading},{OWN}\n{cell},{ROW}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"Population in thousands\n{OWN}\n{ROW}", 'says "thousands". Add a column `unit`'),
        (f"Number of cases\n{OWN}\n{ROW}", 'says "number of"'),
        ("indicator,year,value (per 100k adults)\nincidence,2019,250", r"It has .*`value \(per 100k adults\)`"),
    ],
)
def test_a_unit_that_is_in_doubt_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_groups_are_left_out_beside_everyone_and_other_columns_are_noted(read):
    text = f"sex,age,team,{OWN}\nBoth sexes,All ages,A,{ROW}\nMale,All ages,A,incidence,2019,9,8,10"
    found, notes = read(text)
    assert found == RANGED
    assert '1 row left out: `sex` has "Male"' in notes
    assert "not read: `team`" in notes
    with pytest.raises(InputError, match=r'`team` is not understood.*"Red", "Blue"'):
        read(f"team,{OWN}\nRed,{ROW}\nBlue,incidence,2019,9,8,10")
    with pytest.raises(InputError, match=r"line 4: `age` is"):
        read(f"{text}\nBoth,15+,A,prevalence,2019,9,8,10")


@pytest.mark.parametrize(
    "text",
    [
        f"{OWN},unit\nincidence,2019,125000,75000,200000,count",
        f"{OWN},metric\nincidence,2019,125000,75000,200000,Number",
        f"{OWN},kind\nincidence,2019,125000,75000,200000,cases",
        f"{OWN},unit\nincidence,2019,125,75,200,thousands",
        f"{OWN},unit\nincidence,2019,2.5e-3,1.5e-3,4e-3,per person",
        f'{OWN},units\nincidence,2019,2.5,1.5,4,"per 1,000 population"',
        f"{OWN},per\nincidence,2019,2500,1500,4000,1000000",
        f"Rates per 1000\n{OWN}\nincidence,2019,2.5,1.5,4",
        "indicator,year,value (per million),lower,upper\nincidence,2019,2500,1500,4000",
        "indicator,year,count,lo,hi\nincidence,2019,125000,75000,200000",
        "indicator,year,count,lo,hi,population\nincidence,2019,25,15,40,10000",
        *(f"indicator,year,value\nincidence,2019,250 {ends}" for ends in ("[150 \u2013 400]", "(150-400)")),
        *(f'indicator,year,value\nincidence,2019,"250 {ends}"' for ends in ("(150 to 400)", "(150.0, 400)")),
        f"Indicator,SpatialDimValueCode,Location,Period,FactValueNumeric,FactValueNumericLow,FactValueNumericHigh,Value\n"
        f"{GHO},KEN,Kenya,2019,250,150,400,250 [150 - 400]\nTuberculosis treatment coverage,KEN,Kenya,2019,60,40,90,",
        "Location,Period,Indicator,Value\nKenya,2019,Number of incident tuberculosis cases,125 000 [75 000-200 000]",
        f"Country,Year,{GHO}\nKenya,2019,250 [150-400]\nKenya,2018,No data",
        f",{GHO},{GHO}\nCountry,2019,2018\nKenya,250 [150-400],",
        f"GHO (CODE),GHO (DISPLAY),YEAR (DISPLAY),COUNTRY (CODE),DIMENSION (NAME),Numeric,Low,High\n"
        f"#code,#name,#year,#iso,#dim,#num,#lo,#hi\nMDG_0000000020,{GHO},2019,KEN,,250,150,400",
        "IND_NAME,DIM_TIME,DIM_GEO_CODE_M49,GEO_NAME_SHORT,RATE_PER_100000_N,RATE_PER_100000_NL,RATE_PER_100000_NU\n"
        "Tuberculosis incidence,2019,404,Kenya,250,150,400",
        "indicator,period,fact_value_numeric,fact_value_numeric_low,fact_value_numeric_high\nincidence,2019,250,150,400",
        "iso3,year,e_inc_100k,e_inc_100k_lo,e_inc_100k_hi,e_inc_num\nKEN,2019,250,150,400,130000",
        "year,incidence,incidence_lower,incidence_upper\n2019,250,150,400",
    ],
)
def test_units_ranges_and_publishers_layouts_give_the_same_figure(read, text):
    assert read(text)[0] == RANGED


@pytest.mark.parametrize(
    "text",
    [
        WDI,
        "Entity,Code,Year,Estimated incidence of all forms of tuberculosis\n"
        "Kenya,KEN,2019,250\nWorld,OWID_WRL,2019,9\nAfrica,,2019,9",
        "Series Name,Series Code,Country Name,Country Code,2018 [YR2018],2019 [YR2019]\n"
        '"Incidence of tuberculosis (per 100,000 people)",SH.TBS.INCD,Kenya,KEN,..,250\n'
        ",,,,,\nData from database: WDI,,,,,",
    ],
)
def test_a_figure_without_a_range_gets_the_usual_one_and_a_note(read, text):
    found, notes = read(text)
    assert (found, "1 figure without a range" in notes, "is read as incidence" in notes) == (BARE, True, True)


def test_a_download_is_read_from_its_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr("Metadata_Country.csv", '"Country Code","Region"\n"KEN","Sub-Saharan Africa"\n')
        archive.writestr("API.csv", WDI)
    assert [target.value for target in read_targets(tmp_path / "download.zip", Wanted(KENYA))] == [250]


def test_ihmes_figures_keep_their_own_meaning(read):
    def row(measure, metric, figures, age="All ages", cause="Tuberculosis"):
        return f"1,{measure},180,Kenya,3,Both,22,{age},297,{cause},3,{metric},2019,{figures}\n"

    rows = (
        row("Deaths", "Rate", "30,40,20")
        + row("Deaths", "Number", "15000,20000,10000")
        + row("Deaths", "Percent", "0.1,0.2,0")
    )
    rows += row("Deaths", "Rate", "50,60,40", age="Age-standardized") + row("Deaths", "Rate", "5,6,4", cause="Malaria")
    found, notes = read(
        IHME + rows + row("Incidence", "Rate", "250,400,150") + row("Prevalence", "Rate", "25000,26000,24000")
    )
    assert found == [*RANGED, ("mortality_hiv_negative", 2019, 30, 20, 40)]
    for note in ('no use is known for "Prevalence"', "Age-standardized", "Malaria", "percents", "the same people"):
        assert note in notes
    assert "not read" not in notes


@pytest.mark.parametrize(
    ("title", "indicator", "rate"),
    [
        ("Tuberculosis death rate (per 100,000 people)", "mortality_hiv_negative", 50),
        ("Deaths due to tuberculosis among HIV-negative people (per 100 000 population)", "mortality_hiv_negative", 50),
        ("Number of deaths due to tuberculosis, excluding HIV", "mortality_hiv_negative", 0.1),
        ("Deaths - Tuberculosis - Sex: Both - Age: All Ages (Rate)", "mortality_hiv_negative", 50),
        ("Incidence of tuberculosis (per 100 000 population) (HIV-positive cases)", "incidence_hiv", 50),
        ("Estimated incidence of TB cases who are HIV-positive", "incidence_hiv", 0.1),
        ("Tuberculosis - new and relapse cases", "notifications", 0.1),
        ("Estimated HIV in incident TB (percent)", "hiv_share", 0.5),
        ("Number of incident tuberculosis cases in children aged 0 - 14", None, None),
        ("Deaths - Tuberculosis - Sex: Both - Age: Age-standardized (Rate)", None, None),
        ("Incidence of malaria (per 1,000 population at risk)", None, None),
    ],
)
def test_a_title_is_understood_whole_or_not_at_all(read, title, indicator, rate):
    text = f'Entity,Year,"{title}"\nKenya,2019,50'
    if indicator:
        assert read(text)[0][0][:3] == (indicator, 2019, rate)
    else:
        with pytest.raises(InputError, match=f"It has `Entity`, `Year`, `{title[:20]}"):
            read(text)


@pytest.mark.parametrize(("value", "message"), [("7.03e-4", r"per person.*70\.3"), ("1.5", "per 1,000")])
def test_a_rate_in_another_unit_is_caught(tmp_path, value, message):
    (tmp_path / "t.csv").write_text(f"indicator,year,value\nnotifications,2018,{value}")
    with pytest.raises(tbcalib.InputError, match=message):
        tbcalib.targets("Kenya", targets=tmp_path / "t.csv")


@pytest.mark.parametrize(
    "text",
    [
        WDI,
        "Entity,Code,Year,Population (historical)\nKenya,KEN,-10000,9000\nKenya,KEN,2019,50000000\nPeru,PER,2018,3e7",
        "year,population (thousands)\n2019,50000",
        "year,population_millions\n2019,50",
        "Population in thousands\nyear,population\n2019,50000",
        "year,population,unit\n2019,50000,thousands",
        "Location,Time,PopTotal\nKenya,2019,50000",
        "year,sex,population\n2019,both,50000000\n2019,male,24000000",
        "iso3,year,e_pop_num\nKEN,2019,50000000",
    ],
)
def test_a_population_is_read_in_people(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    assert read_population(tmp_path / "p.csv", Wanted(KENYA))[0][-1] == (2019, 50e6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,age_group,population\n2019,15+,30000000", "`age_group`"),
        ("year,state,population\n2019,Nairobi,4000000", "`state`"),
        ("year,population\n2018,49000\n2019,50000000", "every year in people"),
        ("a,b\n1,2", "columns seem to be `a`, `b`"),
    ],
)
def test_a_population_of_something_else_is_refused(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_population(tmp_path / "p.csv", Wanted(KENYA))


def test_the_population_is_stated_and_one_in_thousands_is_caught(tmp_path, cli, who_folder):
    (tmp_path / "t.csv").write_text(f"{OWN}\n{ROW}")
    lines = {
        given: cli("targets", "A State", "--targets", tmp_path / "t.csv", "--population", given)[2].splitlines()[1:3]
        for given in ("41000", "41 million")
    }
    assert lines["41000"][0].startswith("Population: 41,000 people")
    assert "If that is in thousands, give 41,000,000" in lines["41000"][1]
    assert lines["41 million"][0].startswith("Population: 41,000,000 people")
    assert "thousands" not in lines["41 million"][1]
    with pytest.raises(tbcalib.InputError, match="in thousands"):
        tbcalib.targets("Namibia", data=who_folder, population=np.round(5e3 * 1.02**20))


def test_formatted_empty_cells_are_not_kept(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(OWN.split(","))
    book.active.append(["incidence", 2019, 250, 150, 400])
    for row in (1, 2, 3, 1_000_000):
        book.active.cell(row, 16384).font = Font(bold=True)
    book.save(tmp_path / "t.xlsx")
    assert [(line, len(cells)) for line, cells in read_sheets(tmp_path / "t.xlsx")[0].rows] == [(1, 5), (2, 5)]
