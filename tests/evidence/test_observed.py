"""Months of notifications, and the disruption that is estimated from them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import toys

import tbcalib
from tbcalib import Effect, Fit, InputError, Scenario
from tbcalib.catalogue.prepare import prepare
from tbcalib.data.monthly import Report, read_monthly
from tbcalib.data.places import Place
from tbcalib.data.selection import Wanted
from tbcalib.data.targets import MonthlyTarget
from tbcalib.evidence.monthly_targets import monthly_targets
from tbcalib.evidence.request import Request
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.standard import standard_map
from tbcalib.inference.task import task_of
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress
from tbcalib.projection.project import posterior_of, project
from tbcalib.questions import tables
from tbcalib.solvers.cvodes import CvodesSolver

pytestmark = pytest.mark.any_pymc

YEARS = range(2020, 2024)


def table(tmp_path, text):
    (tmp_path / "months.csv").write_text(text)
    return tmp_path / "months.csv"


@pytest.mark.parametrize(
    "text",
    [
        "year,month,public,total\n2020,3,5,1200\n2020,4,5,\n2020,5,5,900",
        "year,month,total\n2020.0,3.0,1200.0\n2020,05,900",
        "Year;Month;Notifications\n2020;March;1 200\n2020;may;900",
        "month,cases\n2020-03,1200\nMay 2020,900\n2020-03,1200",
        "country,date,count\nKenya,2020-03-31,1200\nPeru,2020-03-01,7\nKenya,2020-05-01 00:00:00,900",
    ],
)
def test_a_monthly_table_is_read_in_its_usual_layouts(tmp_path, text):
    found = read_monthly(table(tmp_path, text), Wanted(Place("Kenya", "KEN", ())))
    assert found == [Report(2020, 3, 1, 1200), Report(2020, 5, 1, 900)]


def test_quarters_are_read(tmp_path):
    assert read_monthly(table(tmp_path, "year,quarter,total\n2020,2,70\n2020,Q3,80")) == [
        Report(2020, 4, 3, 70),
        Report(2020, 7, 3, 80),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,month,total\n2020,3,10\n2020,3,11", "line 3: line 2 has another figure"),
        ("period,total\n2020 Q1,30\n2020-02,10", "already has another figure"),
        ("year,month,total\n2020,13,10", "line 2: `month`"),
        ("year,month,total\n2020,3.5,10", "a whole number"),
        ("year,month,total\n2020,,120", "no month"),
        ("date,total\n01/03/2020,10", "3 Jan 2020 or 1 Mar 2020"),
        ("date,total\n2020,10", "a month or a quarter"),
        ("year,month,total\n2020,3,12.5", "counts, not rates"),
        ("year,month,total\n2020,3,-1", "not a number of people"),
        ("year,month,north,south\n2020,3,1,2", "year, month and notifications"),
        ("year,month,cases,total\n2020,3,1,2", "beside `total`, `cases` has another figure"),
        ("year,month,total\n2020,3,", "no counts"),
    ],
)
def test_a_faulty_monthly_table_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_monthly(table(tmp_path, text))


def totals(*years):
    return [toys.target("notifications", year, 120, 1.2) for year in years]


def test_months_are_raised_to_their_years_total_and_a_zero_is_missing():
    reports = [Report(2020, month, 1, 50 if month > 6 else 100) for month in range(1, 13)]
    reports += [Report(2021, 1, 1, 75, partial=True), Report(2021, 2, 1, 0), Report(2021, 4, 3, 450)]
    targets, notes = monthly_targets(reports, totals(2019, 2020), toys.PLACE, YEARS, "a test")
    assert [target.value for target in targets] == pytest.approx([160] * 6 + [80] * 6 + [120, 240])
    assert [target.coverage for target in targets[-3:]] == [0.5, 0.3, 0.1]
    assert targets[-1].period == pytest.approx((2021.25, 2021.5))
    assert "75% in 2020" in " ".join(notes)
    assert "1 reports of zero" in " ".join(notes)


def test_a_years_months_do_not_count_its_total_again():
    reports = [Report(2020, month, 1, 1e4) for month in range(1, 13)]
    months = monthly_targets(reports, totals(2019, 2020), toys.PLACE, YEARS, "")[0]

    def precision_of_level(targets):
        in_2020 = np.array([target.year == 2020 for target in targets], float)
        return ((Likelihood(targets).whitener @ in_2020) ** 2).sum()

    assert precision_of_level([*totals(2019, 2020), *months]) < 1.02 * precision_of_level(totals(2019, 2020))


def test_whos_provisional_file_is_read_in_its_layouts(who_folder):
    months = {f"m_{k:02}": 400 for k in range(1, 13)}
    rows = [
        {"year": 2020, **months, "q_1": 1200, "report_coverage": 34},
        {"year": 2021, "m_01": 300, "q_1": 1000, "m_04": 350, "report_coverage": 35},
        {"year": 2022},
    ]
    pd.DataFrame(rows).assign(iso3="NAM", country="Namibia").to_csv(who_folder / "provisional.csv", index=False)
    problem = prepare(Request("NAM", who_folder, until="latest"))
    monthly = [target for target in problem.targets if isinstance(target, MonthlyTarget)]
    assert [(t.year, t.month, t.months, t.reported) for t in monthly[11:]] == [
        (2020, 12, 1, 400),
        (2021, 1, 3, 1000),
        (2021, 4, 1, 350),
    ]
    assert {"incidence", "mortality"} <= {t.indicator for t in problem.targets if t.year > 2019 and t.modelled}
    assert max(tbcalib.targets("NAM", data=who_folder).year) == 2022
    assert not prepare(Request("NAM", who_folder, until=2019)).disruption


def test_without_months_the_disruption_is_estimated_from_the_years(who_folder):
    problem = prepare(Request("KOR", who_folder, until="latest"))
    assert problem.fitted_scenario == "observed"
    assert "from yearly notifications alone" in " ".join(problem.notes)


def test_a_model_that_cannot_have_the_disruption_says_so(tmp_path):
    (tmp_path / "t.csv").write_text("indicator,year,value\nincidence,2018,300\nincidence,2021,310")
    request = Request("Here", targets=tmp_path / "t.csv", population=1e6)
    assert "no supposed lockdown is projected" in " ".join(prepare(request).notes)
    with pytest.raises(InputError, match="no notifications before 2020"):
        prepare(replace(request, monthly=table(tmp_path, "month,total\n2020-04,100")))


def test_another_places_months_are_refused(tmp_path):
    with pytest.raises(InputError, match="times the yearly notifications of India"):
        prepare(Request("India", monthly=table(tmp_path, "month,total\n2020-04,500\n2020-05,600")))


def test_real_months_are_scaled_as_their_publishers_say(real_data):
    notes = " ".join(prepare(Request("Indonesia", real_data / "who", until="latest")).notes)
    assert "85% in 2020" in notes
    own = prepare(Request("India", real_data / "who", monthly=real_data / "surveys" / "india_nikshay_monthly.csv"))
    assert "111% in 2019" in " ".join(own.notes)


DIP = Scenario(
    name="dip",
    start="March 2020",
    shape="dip",
    fall="2 months",
    restore="12 months",
    effects=[Effect(lever="case_finding", scale=0.45)],
)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """A place whose figures come from the cascade under a dip in diagnosis, with 3% of noise in its months."""
    folder, rng = tmp_path_factory.mktemp("simulated"), np.random.default_rng(4)
    (folder / "t.csv").write_text("indicator,year,value\nincidence,2019,1\nmortality,2019,1\nnotifications,2019,1")
    (folder / "p.toml").write_text("disruption_unreported = 0")
    request = Request("Simland", targets=folder / "t.csv", population=5e7, model="cilloni", strata="none")
    problem = prepare(request)
    theta = standard_map(problem, task_of(problem).free).natural(np.zeros(len(task_of(problem).free)))
    theta[task_of(problem).free.index("transmission_rate")] = 22
    truth = project(posterior_of(problem, task_of(problem).complete(theta)[None]), DIP, 2025)
    yearly = [
        (t.indicator, 2019, v)
        for t, v in zip(problem.targets, CvodesSolver(task_of(problem)).values(theta), strict=True)
    ]
    pd.DataFrame(yearly, columns=["indicator", "year", "value"]).to_csv(folder / "t.csv", index=False)
    counts = truth.changed.monthly("notified")[0, :60] * np.exp(rng.normal(0, 0.03, 60))
    months = pd.DataFrame({"year": np.repeat(range(2019, 2024), 12), "month": list(range(1, 13)) * 5})
    months.assign(total=np.round(0.8 * counts)).drop([20, 21]).to_csv(folder / "m.csv", index=False)
    problem = prepare(replace(request, monthly=folder / "m.csv", priors=folder / "p.toml"))
    return Fit.sample(problem, Settings(projection_draws=100), None, Progress()), truth


def test_a_known_dip_is_recovered_from_incomplete_months(simulated):
    fit, truth = simulated
    assert fit.converged
    found = fit.project("observed")
    course = found.monthly.query("indicator == 'diagnosis_ratio' and scenario == 'observed' and 2020 <= year < 2022")
    (change,) = DIP.changes_of(DIP.effects[0])
    true = 1 - 0.55 * change.force(2020 + (np.arange(2400) + 0.5) / 1200).reshape(24, -1).mean(axis=1)
    assert ((course.lower <= true) & (true <= course.upper)).mean() > 0.9
    assert course["median"].min() == pytest.approx(true.min(), abs=0.06)
    assert np.abs(course["median"] - true).mean() < 0.08
    for row in found.impact.itertuples():
        assert row.lower < truth.excess(row.indicator, 2020, 2025) < row.upper
    months = fit.monthly_table
    assert len(months) == 46
    assert np.log(months.fitted_median / months.value).std() < 0.05


def test_the_estimated_course_does_not_displace_the_outputs_of_a_model_that_plots_none(simulated):
    problem = simulated[0].problem
    outputs = [replace(output, plotted=output.name == "diagnosis_ratio") for output in problem.system.outputs]
    unplotted = replace(problem, system=replace(problem.system, outputs=tuple(outputs)))
    theta = standard_map(unplotted, task_of(unplotted).free).natural(np.zeros(len(task_of(unplotted).free)))
    contrast = project(posterior_of(unplotted, task_of(unplotted).complete(theta)[None]), DIP, 2025)
    first_four = {output.name for output in outputs[:4]}
    assert set(tables.monthly_excess(contrast, 2020).indicator) == first_four
    assert set(tables.monthly("dip", contrast.changed).indicator) == first_four | {"diagnosis_ratio"}


def test_a_future_scenario_starts_from_observed_and_a_lockdown_from_the_baseline(simulated, tmp_path):
    simulated[0].save(tmp_path, report=False)
    fit = tbcalib.load(tmp_path, progress=False)
    result = fit.project("funding_cut", "severe")
    references = result.impact.drop_duplicates("scenario").set_index("scenario").compared_with
    assert references.to_dict() == {"observed": "baseline", "funding_cut": "observed", "severe": "baseline"}
    in_2024 = result.draws.deaths.sel(year=2024)
    assert in_2024.sel(scenario="funding_cut").values == pytest.approx(
        in_2024.sel(scenario="observed").values, rel=1e-4
    )
    assert in_2024.sel(scenario="funding_cut").values != pytest.approx(
        in_2024.sel(scenario="baseline").values, rel=1e-3
    )
    assert (result.draws.diagnosis_ratio.sel(scenario=["baseline", "severe"]) - 1).max() < 1e-9
    assert set(result.monthly.indicator) - set(result.monthly_excess.indicator) == {"diagnosis_ratio"}
    fit.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert all(f"<h3>{name}</h3>" in page for name in references.index)
    assert "Notifications by month" in page
    assert tbcalib.load(tmp_path).monthly_table.reported.tolist() == fit.monthly_table.reported.tolist()


def test_under_reporting_lowers_notifications_and_harms_nobody(simulated):
    problem = simulated[0].problem
    names = problem.system.coefficients
    draws = np.repeat(simulated[0]._run.posterior.draws[:1, : len(names)], 2, axis=0)
    draws[:, names.index("disruption_unreported")] = [0, 1]
    contrast = project(posterior_of(problem, draws), simulated[0].scenarios[0], 2022)
    assert (contrast.excess("notified", 2020, 2021) < -0.1 * contrast.usual.total("notified", 2020, 2021)).all()
    real, unreported = contrast.excess("deaths", 2020, 2022)
    assert abs(unreported) < 1e-3 * real


def test_observed_needs_a_fit_that_has_it(toy_fit):
    with pytest.raises(InputError, match="--until latest"):
        toy_fit.project("observed")
