import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from fits import but, cut, jab

import tbcalib
from tbcalib import Effect, Scenario
from tbcalib.compat import Samples
from tbcalib.notes import caution
from tbcalib.report.mathml import to_mathml
from tbcalib.report.page import render
from tbcalib.report.parameters import sampled_rows
from tbcalib.report.summary import impact_lines, rounded


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_leads_with_the_headline(india_run):
    page = Page((india_run / "report.html").read_text())
    assert all(value.startswith(("data:", "#")) for name, value in page.attributes if name in ("src", "href"))
    assert not {"script", "link", "iframe"} & set(page.tags)
    pictures = " ".join(value for name, value in page.attributes if name == "alt")
    for subject in ("Undetected TB by month", "TB mortality: the targets", "rank plot", "energy plot", "pair plot"):
        assert subject in pictures
    assert page.tags.count("math") > 100
    assert "\\lambda" not in page.text
    head = page.text[: page.text.index("Fit to the targets")]
    assert "The fit converged" in head
    for row in pd.read_csv(india_run / "impact.csv").query("indicator in ('cases', 'deaths')").itertuples():
        assert f"{rounded(row.lower)} to {rounded(row.upper)}" in head


def test_users_text_stays_text(toy_fit, tmp_path):
    text = "<script>$\\x{{ 7*7 }}$</script>\"'"
    problem = toy_fit.problem
    priors = {name: replace(prior, description=text, source=text, unit=text) for name, prior in problem.priors.items()}
    system = replace(problem.system, symbols={"beta": r"\text{<script>x</script>}\href{javascript:x}{b}"})
    problem = replace(
        problem,
        priors=priors,
        system=system,
        notes=(caution(text, text, text, text),),
        place=replace(problem.place, name=text),
    )
    fit = but(toy_fit, problem=problem)
    fit.project(
        Scenario(name=text, description=text, start=2020, effects=[Effect(lever="cure", scale=0.5, source=text)])
    )
    page = Page(fit.report(tmp_path).read_text())
    assert "script" not in page.tags
    assert not [value for _, value in page.attributes if "javascript" in (value or "")]
    assert page.text.count(text) > 10


def test_misses_that_scatter_explains_are_told_but_not_warned_of(toy_fit, tmp_path):
    missed = {"targets": 25, "inside": 13, "worst_year": 2010, "worst_percent": 9.5}
    entries = [missed | {"indicator": "incidence"}, missed | {"indicator": "mortality", "within_scatter_percent": 6.0}]
    fit = but(toy_fit, diagnostics=replace(toy_fit.diagnostics, misfit=entries))
    assert [note.split()[1] for note in fit.warnings if note.code == "misfit"] == ["incidence"]
    text = Page(fit.report(tmp_path).read_text()).text
    assert "Fitted incidence is outside its range in 12 of 25 years, at worst 9.5% above" in text
    assert "Fitted mortality is outside its range in 12 of 25 years, but by no more" in text
    assert "6.0% is allowed for chance" in text


def test_faulty_latex_is_shown_as_it_is():
    assert to_mathml(r"\left( <b>") == r"<code>\left( &lt;b&gt;</code>"


@pytest.mark.parametrize(("value", "text"), [(1234567, "1,230,000"), (9.996, "10.0"), (-0.012345, "-0.0123"), (0, "0")])
def test_rounding(value, text):
    assert rounded(value) == text


def test_a_baseline_of_zero_has_no_percentage_and_a_year_no_separator(toy_fit, tmp_path):
    toy_fit.project(Scenario(name="worse", start=2021, effects=[Effect(lever="cure", scale=0.5)]))
    record = toy_fit._run.record
    impact = toy_fit.impact.assign(percent_median=np.nan, percent_lower=np.nan, percent_upper=np.nan)
    toy_fit._run.tables["impact"] = impact
    page = render(toy_fit._run)
    assert ("none in the baseline" in page, "+nan" in page, "nan" in impact_lines(impact)[0]) == (True, False, False)
    dated = replace(record.problem.priors["beta"], family="uniform", arguments={"lower": 2010, "upper": 2030})
    idata = record.idata.copy()
    idata["posterior"]["beta"] = 2020 + 0.001 * idata["posterior"]["beta"]
    problem = replace(record.problem, priors=record.problem.priors | {"beta": dated})
    rows = sampled_rows(replace(record, problem=problem, samples=Samples(idata)))
    (row,) = (row for row in rows if row["name"] == "beta")
    assert (row["summary"][0], row["ends"]) == ("2020.0", ["2010", "2030"])


def test_each_scenario_has_a_panel_of_its_difference_from_its_reference(tb_fit, tmp_path):
    projection = tb_fit.project(cut("a cut"), jab("a plan"))
    page = tb_fit.report(tmp_path).read_text()
    assert re.findall(r'alt="The difference between (.*) and baseline', page) == ["a cut", "a plan"]
    rows = projection.monthly_excess.query("scenario == 'a cut' and indicator == 'mortality'")
    draws = projection.draws.mortality.sel(year=2026)
    yearly = (draws.sel(scenario="a cut") - draws.sel(scenario="baseline")).median().item()
    assert rows.year.min() == 2026
    assert rows["median"][rows.year == 2026].mean() == pytest.approx(yearly, rel=0.02)


def test_a_scenario_that_is_over_before_the_months_begin_is_reported_without_a_panel(india_run, tmp_path):
    fit = tbcalib.load(india_run, progress=False)
    fit.project(cut("early", start=1995, window=(2000, 2004)))
    page = fit.report(tmp_path / "page.html").read_text(encoding="utf-8")
    assert re.findall(r'class="difference"><figcaption>(\w+)', page) == ["moderate", "severe"]
    assert "early" in page
