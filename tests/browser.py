"""Headless Chromium, for the tests of pages. `python -m tests.browser` retakes the pictures in docs/."""

import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from tests.rig import Worker
from tests.support import ROOT, run_tickvar, unavailable

QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"]


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        unavailable("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[f"--disable-{each}" for each in QUIET])


@contextmanager
def opened(browser, address, width=1200, may_fail=False, **options):
    """A file or a site that must ask for nothing else, and say nothing on its console but that a request `may_fail`."""
    page, complaints = browser.new_page(viewport={"width": width, "height": 900}, **options), []
    url, expected = address if isinstance(address, str) else address.as_uri(), ("Failed to load resource",) * may_fail
    page.on("console", lambda message: message.text.startswith(expected) or complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("dialog", complaints.append)
    page.on("request", lambda request: request.url.startswith((url, "blob:")) or complaints.append(request))
    page.set_default_timeout(60_000)
    page.goto(url)
    yield page
    page.close()
    assert complaints == []


def drawn(page):
    page.wait_for_selector("section[data-drawn]:visible", timeout=120_000)


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def inaccessible(page):
    """What axe-core finds, by WCAG 2.2 and its own best practice."""
    found = Axe().run(page).response["violations"]
    return [(each["id"], node["html"][:200], node["failureSummary"]) for each in found for node in each["nodes"][:2]]


def _take_report(browser, folder):
    run_tickvar("demo", "--speed", 0, "--report", "demo.html", cwd=folder)
    with opened(browser, folder / "demo.html", width=1260) as page:
        drawn(page)
        last = page.locator("section:visible figure").nth(1).bounding_box()
        area = {"x": 0, "y": 0, "width": 1260, "height": last["y"] + last["height"] + 8}
        page.screenshot(path=ROOT / "docs" / "report.png", full_page=True, clip=area)


def _take_dashboard(browser, folder):
    demo = Worker(["demo", "--dashboard-port", 0], folder / "demo.log")
    try:
        with opened(browser, demo.said(r"dashboard is at (\S+)")[1], width=1260) as page:
            page.get_by_role("heading", name="2 limits breached").wait_for(timeout=600_000)
            page.screenshot(path=ROOT / "docs" / "dashboard.png")
    finally:
        demo.stop()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chromium() as started:
        _take_report(started, Path(scratch))
        _take_dashboard(started, Path(scratch))
