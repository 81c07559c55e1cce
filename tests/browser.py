"""Headless Chromium, for the report's tests and its picture. `python -m tests.browser` retakes docs/report.png."""

import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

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
def opened(browser, path, width=1200):
    """A page that must ask for nothing else, and say nothing on its console."""
    page, complaints = browser.new_page(viewport={"width": width, "height": 900}), []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("dialog", complaints.append)
    page.on("request", lambda request: request.url.startswith((path.as_uri(), "blob:")) or complaints.append(request))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert complaints == []


def drawn(page):
    page.wait_for_selector("section[data-drawn]:visible", timeout=120_000)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        run_tickvar("demo", "--speed", 0, "--report", "demo.html", cwd=folder)
        with opened(browser, Path(folder, "demo.html"), width=1260) as page:
            drawn(page)
            last = page.locator("section:visible figure").nth(1).bounding_box()
            area = {"x": 0, "y": 0, "width": 1260, "height": last["y"] + last["height"] + 8}
            page.screenshot(path=ROOT / "docs" / "report.png", full_page=True, clip=area)
