"""Only the address that the command gives opens the explorer."""

import queue
import re
import threading
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import urljoin, urlsplit

import browsing
import pytest
import requests

import tbcalib
from tbcalib.explore import server
from tbcalib.explore.controls import Controls
from tbcalib.explore.page import identity

DASH_PATHS = ("_dash-layout", "_dash-dependencies", "_dash-update-component", "_favicon.ico")
PATHS = ("", "assets/explore.css", "answers/rough", "answers/final", *DASH_PATHS)


@pytest.fixture
def start(toy_fit, tmp_path, monkeypatch):
    """Starts an explorer of one run. Gives the address that it `printed`, and the one that it `opened`."""
    toy_fit.save(tmp_path / "run", report=False)
    events = queue.Queue()
    monkeypatch.setattr(server.webbrowser, "open", events.put)
    open_server = server.open_server

    with ExitStack() as running:

        def remembered(*arguments):
            opened = open_server(*arguments)
            running.callback(opened.shutdown)
            return opened

        def explorer():
            arguments = (tmp_path / "run", 0, events.put)
            threading.Thread(target=server.serve, args=arguments, kwargs={"browser": True}, daemon=True).start()
            _, said, opened = (events.get(timeout=120) for _ in range(3))
            return SimpleNamespace(printed=re.search(r"http://\S+", said)[0], opened=opened)

        monkeypatch.setattr(server, "open_server", remembered)
        yield explorer


@pytest.fixture
def session():
    with requests.Session() as opened:
        opened.trust_env = False
        yield opened


def adding(session, address, fit):
    """The request that the button "Add to the run" sends."""
    callback = next(entry for entry in session.get(f"{address}_dash-dependencies").json() if "done" in entry["output"])
    outputs = [output.split(".") for output in callback["output"].strip(".").split("...")]
    values = {key: control.default for key, control in Controls(fit).by_key.items()}
    values |= {"lever cure": 50, "start": "2027"}
    controls = [{"id": identity("control", key), "property": "value", "value": values[key]} for key in values]
    return {
        "output": callback["output"],
        "outputs": [{"id": name, "property": part} for name, part in outputs],
        "inputs": [entry | {"value": 1} for entry in callback["inputs"]],
        "state": [controls, callback["state"][1] | {"value": {}}, callback["state"][2] | {"value": []}],
        "changedPropIds": ["add.n_clicks"],
    }


def test_without_the_token_nothing_is_read_or_changed(start, session, toy_fit, tmp_path):
    address, other = start().printed, start().printed
    token = urlsplit(address).path.strip("/")
    request = adding(session, address, toy_fit)
    for wrong in ("/", f"/{token[:-1]}/", f"/{token}x/", "/\u00e9/", urlsplit(other).path):
        for path in PATHS:
            for method in ("GET", "POST"):
                answer = session.request(method, urljoin(address, wrong) + path, json=request)
                assert answer.status_code == 403
                assert token not in answer.text + str(answer.headers)
    assert not tbcalib.load(tmp_path / "run", progress=False).scenarios
    assert "is now in the run" in session.post(f"{address}_dash-update-component", json=request).text
    assert [scenario.name for scenario in tbcalib.load(tmp_path / "run", progress=False).scenarios] == ["my scenario"]


def test_the_address_on_the_browsers_command_line_works_once(start, session):
    explorer = start()
    assert urlsplit(explorer.printed).path not in explorer.opened
    first = session.get(explorer.opened)
    assert (first.status_code, first.url) == (200, explorer.printed)
    assert session.get(explorer.opened).status_code == 403


@pytest.mark.skipif(not browsing.CHROMIUM, reason="Chromium is not on the path")
def test_two_explorers_work_in_one_browser_also_after_a_reload(start):
    explorers = [start(), start()]
    with browsing.browser() as browser:
        context = browser.new_context()
        pages = [context.new_page() for _ in explorers]
        for page, explorer in zip(pages, explorers, strict=True):
            page.goto(explorer.opened)
            browsing.wait(page, "final")
        for page, explorer in zip(pages, explorers, strict=True):
            page.reload()
            browsing.wait(page, "final")
            assert page.url == explorer.printed
        assert context.cookies() == []
