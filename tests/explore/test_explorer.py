"""The explorer in Chromium, its guards, and its controls on a user's own model."""

import re
import shutil
import socket
from contextlib import contextmanager
from dataclasses import replace
from urllib.parse import urlsplit

import browsing
import pandas as pd
import psutil
import pytest
import requests
from browsing import PATIENCE, held_back, press, type_in, wait
from fits import but
from playwright.sync_api import expect

import tbcalib
from tbcalib.explore.page import layout
from tbcalib.explore.session import Explorer, Question, Superseded
from tbcalib.questions.preview import QUICK_DRAWS
from tbcalib.report.summary import in_words

HOSTILE = '<img src=x onerror="document.title=1"> $x$'


@pytest.fixture(scope="module")
def served(india_run, tmp_path_factory):
    folder = shutil.copytree(india_run, tmp_path_factory.mktemp("explored") / "run")
    with browsing.explorer(folder) as address:
        yield address, folder


@pytest.fixture
def page(served):
    """It must ask for nothing but its own server, and meet no error."""
    if not browsing.CHROMIUM:
        pytest.skip("Chromium is not on the path")
    with browsing.browser() as browser:
        opened, asked, errors = browser.new_page(viewport={"width": 1366, "height": 768}), [], []
        opened.on("request", lambda request: asked.append(request.url))
        opened.on("pageerror", errors.append)
        opened.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        opened.goto(served[0])
        wait(opened, "final")
        yield opened
    assert errors == []
    assert [url for url in asked if not url.startswith((served[0], "blob:", "data:"))] == []


def figures(page):
    """Of the first scenario: each quantity's median, name and interval."""
    cells = page.locator("#totals .card").first.locator("[data-quantity]").all()
    return {cell.get_attribute("data-quantity"): cell.inner_text().split("\n") for cell in cells}


@contextmanager
def answered(page):
    """Waits for the final answer to the changes that are made inside. Until they are, none can come."""
    with held_back(page, "rough"):
        yield
        wait(page, "stale")
    wait(page, "final")


def test_a_downloaded_scenario_gives_the_figures_that_the_page_ended_on(page, served, cli, tmp_path):
    with held_back(page, "final"):
        press(page, "Vaccine (%)", "PageUp")
        wait(page, "rough")
        assert "First answer, on 64 draws" in page.inner_text("#status")
    wait(page, "final")
    page.get_by_text("Disruption", exact=True).press("Enter")
    with answered(page):
        press(page, "Case finding (%)", "ArrowLeft")
    assert "Final, on 1,000 draws" in page.inner_text("#status")
    assert page.locator("#charts .js-plotly-plot").count() == 4
    with page.expect_download() as download:
        page.get_by_role("button", name="Download TOML").press("Enter")
    download.value.save_as(path := tmp_path / download.value.suggested_filename)
    assert cli("project", served[1], "--scenario", path, "--out", tmp_path / "run")[0] == 0
    impact, shown = pd.read_csv(tmp_path / "run" / "impact.csv").query("scenario == 'my scenario'"), figures(page)
    for row in impact[impact.indicator.isin(["cases", "deaths"])].itertuples():
        median, lower, upper = (in_words(-figure, 3) for figure in (row.median, row.upper, row.lower))
        assert shown[row.indicator] == [median, f"{row.indicator} averted", f"{lower} to {upper}"]
    value = tbcalib.load(served[1], progress=False).compare(path).value().set_index("quantity")["median"]
    assert [shown[name][0] for name in ("dalys_averted", "cost")] == [
        in_words(value[x], 3) for x in ("dalys_averted", "cost")
    ]


def test_scenarios_are_kept_and_added_to_the_run_and_their_names_stay_text(page, served):
    press(page, "Nutrition (%)", "PageUp")
    type_in(page, "Name", HOSTILE)
    page.get_by_role("heading", name=HOSTILE).wait_for()
    page.click("#keep")
    page.get_by_role("heading", name="(kept)").wait_for(timeout=browsing.PATIENCE)
    page.click("#add")
    page.get_by_text("is now in the run").wait_for(timeout=browsing.PATIENCE)
    assert tbcalib.load(served[1], progress=False).scenarios[-1].name == HOSTILE
    assert (page.locator("img[src=x]").count(), page.title()) == (0, "tbcalib")
    type_in(page, "Name", "severe")
    page.get_by_role("heading", name="severe").wait_for()
    page.click("#add")
    page.get_by_text("There is another scenario called").wait_for(timeout=browsing.PATIENCE)


def test_a_figure_is_final_only_for_the_controls_as_they_stand(page):
    page.get_by_text("Disruption", exact=True).click()
    with answered(page):
        type_in(page, "Case finding (%)", "50")
    assert "more deaths" in page.inner_text("#status")
    with held_back(page, "rough"):
        page.get_by_role("spinbutton", name="Case finding (%)").fill("150")  # Not even Enter is needed.
        wait(page, "stale")
        assert "Final" not in page.inner_text("#status")
    wait(page, "final")
    assert "deaths averted" in page.inner_text("#status")


def test_of_two_changes_the_latest_wins_though_the_older_reply_comes_last(page):
    page.get_by_text("Disruption", exact=True).click()
    with held_back(page, "final") as take:
        type_in(page, "Case finding (%)", "60")
        older = take()
        reply = older.fetch(timeout=PATIENCE)
        type_in(page, "Case finding (%)", "140")
        take().continue_()
        wait(page, "final")
        latest = page.inner_text("#status")
        older.fulfill(response=reply)
        page.wait_for_timeout(500)
    assert "more deaths" in reply.text()
    assert page.inner_text("#status") == latest
    assert re.search("deaths averted.*Final", latest)


@pytest.mark.parametrize(("stage", "warning"), [("rough", "earlier settings"), ("final", "do not quote the first")])
def test_a_request_that_fails_is_told_and_the_next_change_is_answered(page, stage, warning):
    with held_back(page, stage) as take:
        press(page, "Nutrition (%)", "PageUp")
        take().fulfill(status=200, body="cut sho")
        expect(page.locator("#status")).to_contain_text(warning)
        assert page.get_attribute("#results", "class") == "stale"
    with answered(page):
        press(page, "Nutrition (%)", "PageUp")
    assert re.search("deaths averted.*Final", page.inner_text("#status"))


def test_any_value_in_range_is_taken_as_it_is_typed_and_others_get_a_message(page):
    page.get_by_text("Disruption", exact=True).click()
    box, fault = (
        page.get_by_role("spinbutton", name="Case finding (%)"),
        page.locator('[data-key="lever case_finding"] .fault'),
    )
    for text, message in (
        ("250", "Give a number from 0 to 200."),
        ("33", ""),
        ("-20", "Give a number from 0 to 200."),
        ("2", ""),
    ):
        box.fill(text)
        box.blur()
        expect(fault).to_have_text(message, timeout=PATIENCE)
        assert box.input_value() == text
    with page.expect_download() as download:
        page.click("#download")
    assert "scale = 0.02" in download.value.path().read_text()


def test_a_name_that_is_taken_loses_nothing_and_another_is_offered(page):
    name, compared = page.get_by_role("textbox", name="Name"), page.locator("#compared")
    for coverage, given, offered in (("20", "plan", None), ("40", "plan", "plan 2"), ("60", "severe", "severe 2")):
        type_in(page, "Nutrition (%)", coverage)
        type_in(page, "Name", given)
        page.click("#keep")
        if offered:
            expect(name).to_have_value(offered, timeout=PATIENCE)
            page.click("#keep")
        expect(compared).to_contain_text(offered or given, timeout=PATIENCE)
    assert {"plan", "plan 2", "severe", "severe 2"} <= set(compared.inner_text().splitlines())


@pytest.mark.skipif(not browsing.CHROMIUM, reason="Chromium is not on the path")
def test_each_scenario_is_drawn_with_its_own_reference_and_a_lost_server_is_told(who_folder, tmp_path):
    fit = tbcalib.fit("NAM", data=who_folder, quick=True, projection_draws=QUICK_DRAWS, progress=False)
    fit.project("moderate")
    quick, full = (fit.preview("observed", quick=quick).totals["median"] for quick in (True, False))
    assert quick[:2].tolist() == pytest.approx(full[:2].tolist(), rel=0.05)
    with browsing.browser() as browser:
        page = browser.new_page()
        with browsing.explorer(fit.save(tmp_path / "run", report=False)) as address:
            page.goto(address)
            wait(page, "final")
            with answered(page):
                page.get_by_text("moderate", exact=True).click()
            assert page.inner_text(".legend").split("\n") == [
                "As fitted, with no change",
                "my scenario",
                "Baseline",
                "moderate",
            ]
            page.wait_for_function("() => document.querySelectorAll('.js-plotly-plot')[1]?.data?.length == 8")
            lines = page.evaluate("document.querySelectorAll('.js-plotly-plot')[1].data.filter(trace => trace.meta)")
            baseline, moderate = (dict(zip(x["x"], x["y"], strict=True)) for x in lines if x["line"]["dash"] == "dash")
            assert moderate[2021] > baseline[2021]
        press(page, "Vaccine (%)", "PageUp")
        expect(page.locator("#status")).to_contain_text("lost its server", timeout=PATIENCE)
        assert page.get_attribute("#results", "class") == "stale"
        page.click("#add")
        expect(page.locator("#done")).to_contain_text("lost its server", timeout=PATIENCE)
        expect(page.locator("#add")).to_have_text("Add to the run")


def test_on_a_phone_bad_input_is_told_beside_its_control_and_the_verdict_stays_in_view(page):
    page.set_viewport_size({"width": 375, "height": 740})
    type_in(page, "Screening starts", "03/04/2027")
    expect(page.locator('[data-key="start screening"] .fault')).to_contain_text("03/04/2027", timeout=PATIENCE)
    type_in(page, "Screening starts", "2027")
    wait(page, "final")
    page.get_by_text("Disruption", exact=True).click()
    page.get_by_role("slider", name="Diagnosis (%)").press("End")
    expect(page.locator('[data-key="lever diagnosis"] .fault')).to_contain_text("cannot pass 1", timeout=PATIENCE)
    page.locator("#notes").scroll_into_view_if_needed()
    assert 0 <= page.locator("#verdict").bounding_box()["y"] < 150
    assert "The fit converged." in page.inner_text("#verdict")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_requests_from_other_sites_are_refused(served, headers):
    with requests.Session() as session:
        session.trust_env = False
        for method, path in (("GET", "_dash-layout"), ("POST", "_dash-update-component"), ("POST", "answers/rough")):
            assert session.request(method, served[0] + path, headers=headers, json={}).status_code == 403
        assert "frame-ancestors 'none'" in session.get(served[0]).headers["Content-Security-Policy"]


def test_the_page_works_after_a_reload_and_leaves_no_cookie(page):
    page.reload()
    wait(page, "final")
    with answered(page):
        press(page, "Vaccine (%)", "PageUp")
    assert "deaths averted" in page.inner_text("#status")
    assert page.context.cookies() == []


def test_it_listens_on_loopback_alone(served):
    sockets = [link for child in psutil.Process().children(recursive=True) for link in child.net_connections()]
    listening = [
        link.laddr
        for link in sockets
        if link.status == psutil.CONN_LISTEN and link.laddr.port == urlsplit(served[0]).port
    ]
    assert {link.ip for link in listening} == {"127.0.0.1"}


def test_a_port_that_is_taken_or_a_folder_that_is_no_run_is_refused(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = cli("explore", tmp_path, "--port", taken.getsockname()[1], "--no-browser")
    assert (status, "Give another --port" in err) == (2, True)
    status, _, err = cli("explore", tmp_path, "--no-browser")
    assert (status, "is not a run" in err) == (2, True)


def test_a_users_own_model_gets_its_own_controls_and_a_failed_fit_says_so(toy_fit, tmp_path):
    failed = replace(toy_fit.diagnostics, converged=False, reasons=("R-hat is 1.3",))
    same_draws = replace(toy_fit.settings, projection_draws=QUICK_DRAWS)
    but(toy_fit, diagnostics=failed, settings=same_draws).save(tmp_path / "run", report=False)
    explorer = Explorer(tmp_path / "run")
    values = {key: control.default for key, control in explorer.controls.by_key.items()}
    assert [key for key in values if " " in key] == ["lever transmission", "lever cure"]
    question = Question("a page", 2, values | {"lever cure": 50, "start": "2027"})
    quick, full = (explorer.answer(question, quick=quick).previews["my scenario"] for quick in (True, False))
    assert quick.totals["median"].item() == pytest.approx(full.totals["median"].item(), rel=0.01)
    assert full.totals["median"].item() > 0
    assert "DALYs need" in full.notes[0]
    assert "FAILED ITS CHECKS: R-hat is 1.3" in str(layout(explorer.fit, explorer.controls))
    with pytest.raises(Superseded):
        explorer.answer(replace(question, number=1), quick=True)
    wrong = values | {"hold": "long", "name": "baseline", "start": "2090"}
    assert explorer.answer(Question("a page", 3, wrong), quick=True).faults.keys() == {"hold", "name", "start"}
