"""The explorer, started as a user starts it, in a real browser."""

import re
import shutil
import subprocess
import time
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PATIENCE = 180_000


@contextmanager
def explorer(folder, program=("tbcalib",), **options):
    """Gives its address."""
    words = [*program, "explore", str(folder), "--no-browser"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            said = ""
            while not (address := re.search(r"http://\S+", said)):
                line = process.stderr.readline()
                assert line, said
                said += line
            yield address[0]
        finally:
            process.terminate()


@contextmanager
def browser():
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        try:
            yield opened
        finally:
            opened.close()


def wait(page, stage):
    """For results that are rough, final or stale."""
    page.wait_for_selector(f"#results.{stage}", timeout=PATIENCE)


def press(page, slider, key):
    """Move a slider by keyboard, and wait until the page has taken that in."""
    handle = page.get_by_role("slider", name=slider, exact=True)
    handle.press(key)
    box = page.get_by_role("spinbutton", name=slider, exact=True)
    expect(box).to_have_value(handle.get_attribute("aria-valuenow"))


def type_in(page, label, text):
    box = page.get_by_role("spinbutton", name=label, exact=True).or_(
        page.get_by_role("textbox", name=label, exact=True)
    )
    box.fill(text)
    box.press("Enter")


@contextmanager
def held_back(page, stage):
    """Requests for an answer, "rough" or "final", wait until this ends. There must be one."""
    address = f"**/answers/{stage}"
    waiting, arrived = [], []

    def hold(route):
        waiting.append(route)
        arrived.append(route)

    def await_one(requests):
        deadline = time.monotonic() + PATIENCE / 1000
        while not requests:
            assert time.monotonic() < deadline, f"No request for a {stage} answer was held."
            page.wait_for_timeout(20)

    def take():
        """The latest request, which the caller must then answer."""
        await_one(waiting)
        return waiting.pop()

    page.route(address, hold)
    try:
        yield take
        await_one(arrived)
    finally:
        while waiting:
            waiting.pop().fallback()
        page.unroute(address, hold)
