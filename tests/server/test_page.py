"""The page in real Chromium, from a replay."""

from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.browser import chromium, fits_the_screen, inaccessible, opened
from tests.server.served import HOSTILE
from tests.support import eventually
from tickvar.portfolio.status import money
from tickvar.server.guard import Access
from tickvar.server.monitor import Monitor

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def visit(page, address, title):
    page.evaluate("address => { location.hash = address }", address)
    expect(page.locator("h1:visible")).to_contain_text(title)
    eventually(lambda: page.locator(".chart").count() == page.locator(".chart .cartesianlayer").count())


@pytest.mark.parametrize(("width", "scheme"), [(1280, "light"), (360, "dark")])
def test_each_view_has_pythons_figures_shows_names_as_text_fits_and_is_accessible(firm, browser, width, scheme):
    last = firm.portfolio_rows.query("portfolio == 'firm'").iloc[-1]
    with firm.served() as served, opened(browser, served.url, width, color_scheme=scheme) as page:
        cells = page.locator("figure", has_text="Portfolios").locator("tbody tr").first.locator("td")
        amounts = -last.day_loss, last.next_var_99, last.next_es_99, last.next_var_99_5min, last.next_es_99_5min
        expect(cells).to_contain_text(["firm", *map(money, amounts), f"{last.utilisation:.0%}"])
        views = {"#/": "", "#/portfolio?name=firm": "firm", "#/symbols": "Symbols"}
        for address, title in (views | {f"#/symbol?name={quote(HOSTILE)}": HOSTILE}).items():
            visit(page, address, title)
            assert HOSTILE in page.inner_text("main")
            assert (fits_the_screen(page), inaccessible(page)) == (True, [])
            if title == "firm":
                labels = page.locator("figure", has_text="Where the risk lies").locator(".ytick").all_text_contents()
                assert {"S0", "EURUSD (rate)", f"{HOSTILE[:23]}…"} <= {*labels}


def test_by_keyboard_it_searches_tries_a_trade_and_keeps_scroll_zoom_and_typing_through_updates(firm, browser):
    with firm.served(held_back=1) as served, opened(browser, served.url, may_fail=True) as page:
        page.get_by_role("link", name="Symbols").press("Enter")
        expect(page.locator("#body tbody tr")).to_have_count(6)
        page.keyboard.type("/s2")
        expect(page.locator("#body tbody tr")).to_have_count(1)
        page.keyboard.press("Enter")
        expect(page.locator("h1:focus")).to_have_text("S2")
        page.get_by_role("link", name="firm/b", exact=True).press("Enter")
        visit(page, "#/portfolio?name=firm%2Fb", "firm/b")

        chart = page.locator(".chart").first
        box = chart.bounding_box()
        page.mouse.move(box["x"] + 300, box["y"] + 150)
        page.mouse.down()
        page.mouse.move(box["x"] + 400, box["y"] + 150, steps=3)
        page.mouse.up()
        eventually(lambda: chart.evaluate("chart => chart.zoom.x"))
        page.get_by_label("Symbol", exact=True).fill("S9")
        kept = "chart => [chart.layout.xaxis.range, scrollY, document.activeElement.value]"
        before, bars = chart.evaluate(kept), chart.evaluate("chart => chart.data[0].y.length")
        served.play(1)
        eventually(lambda: chart.evaluate("chart => chart.data[0].y.length") == bars + 1)
        assert chart.evaluate(kept) == before
        assert (before[0][1] - before[0][0] < 40, before[1] > 0, before[2]) == (True, True, "S9")

        page.keyboard.press("Tab")
        page.keyboard.type("50000\n")
        expect(page.locator("#answer")).to_contain_text("'S9' is not followed")
        page.get_by_label("Symbol", exact=True).fill("S1")
        page.keyboard.press("Enter")
        after = firm.book.what_if([{"portfolio": "firm/b", "symbol": "S1", "quantity": 5e4}]).set_index("portfolio")
        line = page.locator("#answer tbody tr").first.locator("td")
        expect(line).to_contain_text([money(after.next_var_99["firm/b"]), money(after.next_var_99_after["firm/b"])])
        page.go_back()
        expect(page.locator("h1:visible")).to_have_text("S2")


def test_it_asks_for_the_token_says_when_its_connection_goes_silent_and_recovers(firm, browser, monkeypatch):
    with firm.served(Access(token="s3cret")) as served, opened(browser, served.url, may_fail=True) as page:
        for token in ("wrong", "s3cret"):
            page.get_by_label("Token", exact=True).fill(token)
            page.keyboard.press("Enter")
            expect(page.locator("main")).to_contain_text("That token is wrong." if token == "wrong" else "Portfolios")
        expect(page.locator("#banner")).to_be_hidden()
        with monkeypatch.context() as silenced:
            silenced.setattr(Monitor, "_turn", lambda _: None)
            expect(page.locator("body.old #banner")).to_contain_text("Connection lost")
            assert (page.title().startswith("Not current"), inaccessible(page)) == (True, [])
        expect(page.locator("body:not(.old) #feed")).to_contain_text("Replay")
        served.source.end()
        expect(page.locator("body.old #banner")).to_contain_text("The replay has ended")
