"""Readers of tables by age, and the packaged demography."""

import gzip

import fake_ages
import numpy as np
import pandas as pd
import pytest

import tbcalib
from tbcalib import InputError
from tbcalib.catalogue.prepare import prepare
from tbcalib.data.ages import packaged
from tbcalib.data.ages.by_age import ByAge
from tbcalib.data.ages.contacts import Contacts, read_contacts
from tbcalib.data.ages.tables import age_tables, tables_for
from tbcalib.data.places import Place
from tbcalib.data.selection import Wanted
from tbcalib.evidence.request import Request

pytestmark = pytest.mark.any_pymc


def read(tmp_path, table, name="table.csv"):
    table.to_csv(tmp_path / name, index=False)
    return tables_for(age_tables([tmp_path]), Wanted(Place("Namibia", "NAM", ())))


def test_a_population_is_the_same_however_it_is_laid_out(tmp_path):
    plain = fake_ages.population()
    labels = plain.assign(age=[f"{age}-{age + 4}" if age < 80 else "80+" for age in plain.age])
    sexes = pd.concat([plain.assign(sex=sex, population=plain.population / 2) for sex in ("Male", "F")])
    places = pd.concat([plain.assign(iso3="NAM"), plain.assign(iso3="TUR", population=1)])
    yearly = pd.concat([plain.assign(age=plain.age + k, population=plain.population / 5) for k in range(5)])
    totals = pd.concat([plain, plain.groupby("year", as_index=False).sum().assign(age="all")])
    for table in (plain, labels, sexes, places, yearly, totals.sample(frac=1, random_state=0)):
        found = read(tmp_path, table, "table.csv.gz").population.summed(fake_ages.AGES.tolist())
        assert found.times[2] == 2010.5
        assert found.values[2] == pytest.approx(fake_ages.people(2010))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(index=20), "no row for age 15 in 2005"),
        (lambda t: t[t.age > 0], "begins at 0"),
        (lambda t: t.assign(age=t.age.replace(5, "05-Sep")), "line 3.*Spreadsheets turn"),
        (lambda t: pd.concat([t, t[:1].assign(population=7)]), "line 2 has another figure"),
        (lambda t: t.assign(sex="male"), '`sex` is "male", and no row'),
        (lambda t: t.assign(population=-t.population), "negative"),
        (lambda t: t.assign(population=t.population.where(t.age != 40)), "line 10: `population` is empty"),
        (lambda t: t[t.age < 15].assign(age=lambda x: [f"{a}-{a + 4}" for a in x.age]), "no age group begins at 15"),
        (lambda t: pd.concat([t, t[:1].assign(age="all")]), "groups that overlap or are missing"),
        (lambda t: t[t.age % 10 == 0], "no age group that begins at 5"),
    ],
)
def test_a_faulty_population_is_explained(tmp_path, spoil, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, spoil(fake_ages.population())).population.summed([0, 5, 10])


def test_a_damaged_archive_is_explained(tmp_path):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(fake_ages.population().to_csv().encode())[:-30])
    with pytest.raises(InputError, match="cannot be unpacked"):
        age_tables([tmp_path])


def test_births_and_deaths_are_read_in_their_units(tmp_path):
    read(tmp_path, pd.DataFrame({"year": [2000, 2020], "births_per_1000": [30, 20]}), "births.csv")
    found = read(tmp_path, pd.DataFrame({"year": 2000, "age": [0, 1, 5], "death_rate": [0.05, 0.005, 0.001]}))
    assert found.birth_rate().at(np.array([2010.5])).values.item() == pytest.approx(0.025)
    assert found.death_rates().averaged([0, 5]).values[0] == pytest.approx([0.014, 0.001])
    with pytest.raises(InputError, match="deaths per person"):
        read(tmp_path, pd.DataFrame({"year": 2000, "age": [0, 1, 5], "death_rate": [50, 5, 1]})).death_rates()


@pytest.mark.parametrize("labels", ["none", "ranges", "first ages", "rows only", "columns only"])
@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), ("\t", "."), (" ", ".")])
def test_a_matrix_is_the_same_however_it_is_labelled(tmp_path, labels, separator, decimal):
    matrix, ages = fake_ages.contacts().round(3), list(range(0, 80, 5))
    names = [f"{age}-{age + 4}" for age in ages] if labels == "ranges" else ages
    shown = {"header": labels not in ("none", "rows only"), "index": labels not in ("none", "columns only")}
    pd.DataFrame(matrix, names, names).to_csv(tmp_path / "m.txt", sep=separator, decimal=decimal, **shown)
    found = read_contacts(tmp_path / "m.txt")
    assert found.matrix == pytest.approx(matrix)
    assert not found.per_pair


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (fake_ages.contacts()[:-2], "14 rows and 16 columns"),
        (fake_ages.contacts()[:-1], "15 rows and 16 columns"),
        (fake_ages.contacts()[:, :-1], "16 rows and 15 columns"),
        (np.where(np.eye(16, k=14), np.nan, 1), 'line 1: column 15 is "nan"'),
        (fake_ages.contacts(8), "8 rows and 8 columns, and no ages"),
        (-fake_ages.contacts(), "negative"),
    ],
)
def test_a_faulty_matrix_is_explained(tmp_path, matrix, message):
    np.savetxt(tmp_path / "m.csv", matrix, delimiter=",")
    with pytest.raises(InputError, match=message):
        read_contacts(tmp_path / "m.csv")


def test_pooling_a_matrix_keeps_every_meeting_and_makes_it_reciprocal():
    matrix, people = fake_ages.contacts(), fake_ages.people(2020)[:16]
    rates, pooled = Contacts(matrix, "").pair_rates(people, 15), np.append(people[:14], people[14:].sum())
    reported = matrix * people[:, None]
    meetings = rates * np.outer(pooled, pooled) * reported.sum() / people.sum() ** 2
    assert rates == pytest.approx(rates.T)
    assert meetings[2, 5] == pytest.approx((reported[2, 5] + reported[5, 2]) / 2)
    assert meetings[14, 14] == pytest.approx(reported[14:, 14:].sum())
    assert Contacts(rates, "", per_pair=True).pair_rates(pooled, 15) == pytest.approx(rates)


def test_cohorts_are_followed_between_decades():
    ages, rate = tuple(range(0, 105, 5)), 0.01
    born = np.random.default_rng(0).uniform(1, 2, 30)
    truth = np.array([born[k : k + 21][::-1] * np.exp(-rate * np.array(ages)) for k in range(3)])
    times = np.array([2000.0, 2010.0])
    found = packaged.between_decades(ByAge(times, ages, truth[::2], ""), ByAge(times, ages, np.full((2, 21), rate), ""))
    assert found.values[1, :-2] == pytest.approx(truth[1, :-2])


def test_the_packaged_pyramids_are_near_the_uns_yearly_ones(real_data):
    table = pd.read_csv(real_data / "population" / "wpp2024_population_age5.csv.gz")
    for iso3 in ("IND", "KEN"):
        yearly = table[(table.iso3 == iso3) & table.year.between(2000, 2035) & (table.age_start < 70)]
        yearly = yearly.pivot(index="year", columns="age_start", values="population")
        errors = np.abs(packaged.population(iso3).at(yearly.index.values + 0.5).values[:, :14] / yearly.values - 1)
        assert np.quantile(errors, 0.95) < 0.03


def test_what_is_missing_is_named_with_a_way_to_supply_it(tmp_path):
    (tmp_path / "t.csv").write_text("indicator,year,value\nincidence,2018,100")
    own, given = {"targets": tmp_path / "t.csv", "population": 10**6, "model": "kim"}, fake_ages.write(tmp_path)
    with pytest.raises(InputError, match=r"a population by age for Atlantis.*--data"):
        tbcalib.targets("Atlantis", **own)
    with pytest.raises(InputError, match=r"a contact matrix for Atlantis.*--contacts FILE"):
        tbcalib.targets("Atlantis", **own, data=given["data"])
    assert len(tbcalib.targets("Atlantis", **own, **given)) == 1
    with pytest.raises(InputError, match="does not take --contacts"):
        tbcalib.targets("India", contacts=given["contacts"])


def test_national_counts_become_rates_among_each_age_group(tmp_path):
    options, counts = fake_ages.write(tmp_path), fake_ages.counts()
    counts.to_csv(tmp_path / "ages" / "counts.csv", index=False)
    found = tbcalib.targets("Atlantis", model="kim", **options).set_index(["indicator", "year"])
    cases = counts[(counts.measure == "notifications") & (counts.year == 2015) & (counts.age_group >= 75)]
    expected = 1e5 * cases["count"].sum() / fake_ages.people(2015)[-2:].sum()
    assert found.value["notifications_75_plus", 2015] == pytest.approx(expected, rel=1e-3)
    assert found.value["mortality_0_4", 2015] == 0 < found.upper["mortality_0_4", 2015]
    assert not {"notifications", "mortality"} & set(found.index.levels[0])


def test_koreas_totals_fill_the_years_that_its_table_lacks(real_data):
    found = tbcalib.targets("South Korea", model="kim", data=real_data / "korea")
    assert found[found.indicator == "mortality"].year.tolist() == [2011, 2012, 2013]
    assert found[found.indicator == "mortality_75_plus"].year.tolist() == list(range(2014, 2020))


def test_whos_incidence_by_age_is_fitted_as_shares(who_folder):
    groups = ("0-4", "5-14", "15-24", "25-34", "35-44", "45-54", "55-64", "65plus", "0-14", "all")
    rows = [
        ("NAM", 2022, group, sex, risk, 100 * k, 0, 200 * k)
        for k, group in enumerate(groups, start=1)
        for sex in "mfa"
        for risk in ("all", "hiv")
    ]
    with pytest.raises(InputError, match="needs WHO's incidence by age"):
        prepare(Request("NAM", who_folder, model="kim", by_age=True))
    columns = ["iso3", "year", "age_group", "sex", "risk_factor", "best", "lo", "hi"]
    pd.DataFrame(rows, columns=columns).to_csv(who_folder / "ages.csv", index=False)
    shares = {t.indicator: t for t in prepare(Request("NAM", who_folder, model="kim", by_age=True)).targets}
    young = shares["incidence_share_5_14"]
    assert (young.year, young.value) == (2019, pytest.approx(2 / 36, rel=1e-3))
    assert young.upper / young.value == pytest.approx(1 + 2**-0.5, rel=1e-3)
