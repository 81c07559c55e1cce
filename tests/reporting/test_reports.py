"""The three commands that judge, and their pages in a real browser."""

import base64
import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.browser import chromium, drawn, fits_the_screen, opened
from tests.support import bars_of, clustered_returns, run_tickvar, session_times
from tickvar.evaluation.backtest import run_tests
from tickvar.evaluation.forecast_columns import Columns
from tickvar.evaluation.series import read_series
from tickvar.reporting import page as pages
from tickvar.reporting.backtest import backtest_document
from tickvar.reporting.backtest_charts import returns_in_band
from tickvar.reporting.recorder import SHOCKS, news_impact

HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(2)>[red]"
BARS = bars_of(clustered_returns(3300))


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def titles(page):
    return page.locator("h3:visible").all_inner_texts()


def html_of(rows):
    histories = read_series(rows, Columns(), None).symbols
    return pages.render(backtest_document([run_tests(each) for each in histories], "rows", {}))


def test_a_replays_page(tmp_path, browser):
    bars = pd.concat([BARS.assign(symbol=HOSTILE), BARS[:1200], BARS[:20].assign(symbol="A"), BARS[5:7]])
    bars.to_parquet(tmp_path / "bars.parquet")
    run_tickvar("replay", "bars.parquet", "--model", "rs-garch", "--report", "page.html", cwd=tmp_path)
    with opened(browser, tmp_path / "page.html") as page:
        for order in (["A", "SIM", HOSTILE], [HOSTILE, "SIM", "A"]):
            page.get_by_role("button", name="bars").click()
            assert page.locator("#overview td:first-child").all_inner_texts() == order
        assert "repeated_timestamp" in page.inner_text("main")
        assert page.inner_text("pre").startswith("tickvar replay bars.parquet --model rs-garch")
        page.get_by_role("link", name=HOSTILE).click()
        page.locator("h2:visible", has_text=HOSTILE).wait_for()
        drawn(page)
        wanted = ["Returns and their VaR", "Cumulative violations at 99%", "Coverage by time of day", "Q-Q plot"]
        wanted += ["Risk by time of day", "The worst breaches", "Partial autocorrelation", "News impact"]
        assert {*wanted, "Probability of the wild regime", "Parameters over the refits", "Tail calibration"} <= set(
            titles(page)
        )

        chart = page.locator(".chart:visible").first
        chart.scroll_into_view_if_needed()
        box, ticks = chart.bounding_box(), chart.locator(".xtick").all_text_contents()
        page.mouse.move(box["x"] + 300, box["y"] + 150)
        page.mouse.down()
        page.mouse.move(box["x"] + 400, box["y"] + 150, steps=3)
        page.mouse.up()
        chart.locator(".xtick", has_text=ticks[-1]).wait_for(state="detached")
        assert chart.evaluate("chart => chart.layout.xaxis.range[1] - chart.layout.xaxis.range[0]") < 400


def test_a_backtest_prints_what_python_gives_and_its_page_fits_a_phone(tmp_path, browser):
    desk = pd.DataFrame({"P&L": 1e4 * np.random.default_rng(0).normal(size=750), "<b>VaR": 1.7e4, "symbol": HOSTILE})
    desk.to_csv(tmp_path / "desk.csv", index=False)
    options = ["backtest", "desk.csv", "--returns", "P&L", "--var", "<b>VaR", "--level", 0.99]
    (printed,) = json.loads(run_tickvar(*options, "--json", cwd=tmp_path).stdout)["results"]
    expected = tickvar.backtest(desk, returns="P&L", var="<b>VaR", level=0.99).iloc[0].dropna().to_dict()
    assert {name: value for name, value in printed.items() if value is not None} == pytest.approx(expected)
    done = run_tickvar(*options, "--by-time-of-day", "--report", "page.html", cwd=tmp_path)
    assert "[red] understates risk" in " ".join(done.stdout.split())
    with opened(browser, tmp_path / "page.html", width=360) as page:
        drawn(page)
        assert f"{HOSTILE} understates risk" in page.inner_text("h1")
        assert fits_the_screen(page)


@pytest.mark.parametrize(
    ("options", "verdict", "title"),
    [
        (["compare", "--models", "garch,ewma"], "has the least pinball loss", "Head to head"),
        (["diagnose"], "call for", "Autocorrelation"),
        (["diagnose", "--model", "garch"], "show no pattern", "The residuals"),
    ],
)
def test_the_other_pages(tmp_path, browser, options, verdict, title):
    BARS.to_parquet(tmp_path / "bars.parquet")
    assert verdict in run_tickvar(*options, "bars.parquet", "--report", "page.html", cwd=tmp_path).stdout
    with opened(browser, tmp_path / "page.html", width=360) as page:
        drawn(page)
        assert verdict in page.inner_text("h1")
        assert title in titles(page)
        assert fits_the_screen(page)


@pytest.mark.parametrize(("name", "message"), [("bars.parquet", ".html"), ("absent/page.html", "cannot be written")])
def test_a_page_that_cannot_be_written_stops_the_replay_first(tmp_path, name, message):
    BARS.to_parquet(tmp_path / "bars.parquet")
    done = run_tickvar("replay", "bars.parquet", "--out", "rows.csv", "--report", name, status=2, cwd=tmp_path)
    assert message in done.stderr
    assert [each.name for each in tmp_path.iterdir()] == ["bars.parquet"]


def test_a_million_bars_make_a_small_page_with_every_extreme():
    random, count = np.random.default_rng(0), 1_000_000
    returns, var = random.standard_t(4, count), 3 + random.random(count)
    times = pd.date_range("2024-01-01", periods=count, freq="min", tz="UTC")
    html = html_of(pd.DataFrame({"timestamp": times, "log_return": returns, "var_long_99": var, "var_short_99": var}))
    assert len(html.encode()) < 10_000_000
    first = json.loads(gzip.decompress(base64.b64decode(re.search('gzip">(.*?)<', html)[1])))[0]
    places, days = np.array(first["clock"]["bars"]), returns.reshape(-1, 1000)
    assert first["data"][0]["y"] == pytest.approx(returns[places], rel=1e-5)
    for extreme in (days.argmin(axis=1), days.argmax(axis=1)):
        assert np.isin(extreme + np.arange(0, count, 1000), places).all()
    assert np.isin(np.argsort(-abs(returns) / var)[:100], places).all()


def test_many_symbols_open_on_the_overview_and_the_worst_keep_their_pages(monkeypatch, tmp_path, browser):
    rows = pd.DataFrame({"log_return": np.random.default_rng(0).normal(size=40_000), "symbol": np.arange(40_000) % 40})
    rows = rows.assign(var_long_99=np.where(rows.symbol == 39, 1.0, 2.33))
    monkeypatch.setattr(pages, "MAX_BYTES", len(html_of(rows[rows.symbol < 2]).encode()) + 100_000)
    html = html_of(rows)
    assert len(html.encode()) <= pages.MAX_BYTES
    assert 2 < html.count("<section") < 40
    (tmp_path / "page.html").write_text(html, encoding="utf-8")
    with opened(browser, tmp_path / "page.html") as page:
        assert (titles(page), page.locator("#overview tbody tr").count()) == (["Symbols"], 40)
        assert "worst have a page" in page.inner_text("#overview")
        page.locator("#overview a").first.click()
        drawn(page)
        assert page.inner_text("h2:visible").startswith("The VaR of 39 understates risk")
        assert "Symbols" not in titles(page)


def test_nights_run_off_the_scale_and_their_violations_are_marked_at_its_edge():
    times = session_times("2024-01-02", "2024-01-12", [("09:30", "10:29")])
    is_night, returns = np.arange(len(times)) % 60 == 0, np.random.default_rng(0).uniform(-1e-3, 1e-3, len(times))
    returns[120], var = -0.05, np.where(is_night, 0.03, 2e-3)
    rows = pd.DataFrame({"timestamp": times, "log_return": returns, "var_long_99": var, "var_short_99": var})[1:]
    figure = returns_in_band(read_series(rows, Columns(), None).symbols[0], 5000).figure
    assert figure["layout"]["yaxis"]["range"] == pytest.approx([-2.2e-3, 2.2e-3])
    marks = figure["data"][-1]
    ((edge, true),) = [pair for pair in zip(marks["y"], marks["customdata"], strict=True) if pair[0]]
    assert (-2.2e-3 < edge < -2e-3, true) == (True, -0.05)


def test_the_overview_shows_a_horizon_that_causes_the_verdict(new_engine, fit):
    rows = new_engine(params=fit, refit_every=0, horizons=["5min"]).run(BARS)
    rows["var_short_99_5min"] /= 3
    judged = [run_tests(each) for each in read_series(rows, Columns(), None).symbols]
    overview = backtest_document(judged, "rows", {}).overview
    cells = dict(zip(overview.headings, overview.cells[0], strict=True))
    assert (cells["verdict"].text, cells["verdict"].detail) == ("understates risk", "at 99% short (5min)")
    assert [heading for heading, cell in cells.items() if cell.grade == "fail"] == ["verdict", "5min"]


def test_the_news_impact_is_the_models_equation_and_leaves_the_state_alone(new_engine):
    engine = new_engine("gjr", plain=True)
    engine.run(BARS[:1100])
    core, symbol = engine._core, engine._core.symbols["SIM"]
    params = dict(zip((each.name for each in core.settings.model.parameters), symbol.block["params"], strict=True))
    before, now = symbol.block.tobytes(), symbol.head.forecast.volatility**2
    expected = params["omega"] + now * (params["beta"] + (params["alpha"] + params["gamma"] * (SHOCKS < 0)) * SHOCKS**2)
    np.testing.assert_allclose(news_impact(core, symbol), expected)
    assert symbol.block.tobytes() == before
