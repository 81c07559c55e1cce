import json

import numpy as np
import pandas as pd
import pytest
from prometheus_client import CollectorRegistry

import tickvar
from tests.browser import chromium, drawn, opened
from tests.portfolio.firm import firm_bars, firm_options
from tests.rig import market, saved_fit
from tests.support import run_tickvar
from tickvar.cli.portfolio_summary import print_portfolios
from tickvar.portfolio.metrics import PortfolioCollector
from tickvar.portfolio.status import portfolio_statuses
from tickvar.reporting.portfolio_charts import measures_over_time

HOSTILE = "=<img src=x onerror=alert(1)>[red]"
BOOKS = f"portfolio,symbol,quantity\n{HOSTILE},S0,1000\n{HOSTILE},S1,-400\ntypo,S0,1\ntypo,SO,1\n"


@pytest.fixture
def replay(tmp_path):
    market(3, 700).to_parquet(tmp_path / "bars.parquet")
    (tmp_path / "book.csv").write_text(BOOKS)
    fixed = "--params", saved_fit(tmp_path / "fit.json"), "--refit-every", 0
    return lambda *more, **options: run_tickvar("replay", "bars.parquet", *fixed, *more, cwd=tmp_path, **options)


def test_a_replay_writes_rows_parts_events_and_a_page(replay, tmp_path):
    files = "--portfolio-out", "rows.csv", "--contributions-out", "parts.parquet", "--events-out", "events.csv"
    options = "--positions", "book.csv", "--limit", f"{HOSTILE}=100", "--horizons", "5min", "--report", "page.html"
    (tmp_path / "limits.csv").write_text("portfolio,measure,limit\ntypo,gross,1\n")
    (tmp_path / "shocks.csv").write_text(f"scenario,symbol,shock\n{HOSTILE},S0,-0.1\n")
    more = "--limits", "limits.csv", "--scenarios", "shocks.csv", "--roll-up", "/", "--base-currency", "USD"
    done = replay(*options, *more, *files, "--json")
    assert "The VaR of 'typo' is unknown: 'SO'" in done.stderr

    rows, closes = pd.read_csv(tmp_path / "rows.csv"), market(3, 700).pivot(index="timestamp", columns="symbol").close
    rows, book = rows[rows.portfolio == f"'{HOSTILE}"], json.loads(done.stdout)["portfolios"][0]
    np.testing.assert_allclose(rows.pnl, closes.diff() @ [1000, -400, 0], atol=1e-7)
    assert book["figures"][0]["violations"] == rows.violation_99.sum()
    assert book["figures"][0]["var"] == pytest.approx(rows.next_var_99.iloc[-1])
    assert rows.scored_5min.iloc[-1] > 100
    parts = pd.read_parquet(tmp_path / "parts.parquet").query("portfolio == @HOSTILE")
    np.testing.assert_allclose(parts.groupby("timestamp").var_99.sum()[2:], rows.var_99[2:])
    events = pd.read_csv(tmp_path / "events.csv").query("portfolio != 'typo'").event.tolist()
    assert events == [("breached", "cleared")[each % 2] for each in range(len(events))]
    assert events.count("breached") == book["breaches"] == (np.diff(rows.next_var_99 > 100, prepend=0) > 0).sum() > 1

    with chromium() as browser, opened(browser, tmp_path / "page.html") as page:
        page.get_by_role("link", name=f"Portfolio {HOSTILE}").click()
        drawn(page)
        assert {"VaR for the coming bar", "Positions", "Limit events", "Scenarios by position"} <= {
            *page.locator("h3:visible").all_inner_texts()
        }
        assert page.locator("h1").inner_text().startswith("Portfolio ")
        assert page.locator("h3").first.inner_text() == "Portfolios at the end"
        labels = page.locator("figure:visible", has_text="Where the risk lies").locator(".ytick")
        assert sorted(labels.all_text_contents()) == ["S0", "S1"]
        assert page.locator("th:visible", has_text=HOSTILE).count() == 1
        page.get_by_role("link", name="Portfolio typo").click()
        page.locator("figure:visible", has_text="Limit events").get_by_text("breached, partial").wait_for()


def test_a_replay_that_is_saved_and_resumed_gives_pythons_tables_and_python_opens_its_state(tmp_path, new_engine):
    bars, (keywords, options), fit = firm_bars(300), firm_options(tmp_path), saved_fit(tmp_path / "fit.json")
    options += ["--params", fit, "--refit-every", 0, "--horizons", "5min"]
    outputs = {"rows": "portfolio", "contributions": "contributions", "events": "events"}
    for number, (_, part) in enumerate(bars.groupby(bars.index >= 5 * 151)):
        part.to_parquet(tmp_path / "bars.parquet")
        files = [word for name, option in outputs.items() for word in (f"--{option}-out", f"{name}{number}.parquet")]
        more = ["--resume", "risk.state"] if number else options
        run_tickvar("replay", "bars.parquet", *more, *files, "--save-state", "risk.state", cwd=tmp_path)
    book = tickvar.PortfolioEngine(**keywords)
    rows = book.run(new_engine(params=fit, refit_every=0, horizons=["5min"]).run(bars))
    for name in outputs:
        replayed = pd.concat([pd.read_parquet(tmp_path / f"{name}{k}.parquet") for k in (0, 1)], ignore_index=True)
        pd.testing.assert_frame_equal(replayed, getattr(book, name, rows), check_exact=True)
    assert set(book.events.event) == {"warning", "breached", "cleared"}
    trade = [{"portfolio": "firm/b", "symbol": "S1", "quantity": 5e4}]
    pd.testing.assert_frame_equal(
        tickvar.PortfolioEngine.load(tmp_path / "risk.state").what_if(trade), book.what_if(trade)
    )


@pytest.fixture(scope="module")
def firm(tmp_path_factory):
    """An engine and its rows. EURUSD is both a position and a rate, and gross has two limits."""
    held = [("firm/a", "S0", 1000, "EUR"), ("firm/a", "EURUSD", -300, "USD")]
    held += [(f"firm/{name}", "S1", -2000, "USD") for name in ("b", "c", "d", "\x1b[red]")]
    limits = [("gross", 1e5, 0.1), ("gross", 0.5, None), ("net", 1e9, None), ("worst_scenario_pnl", 7e8, 0.5)]
    book = tickvar.PortfolioEngine(
        pd.DataFrame(held, columns=["portfolio", "symbol", "value", "currency"]),
        limits=pd.DataFrame(limits, columns=["measure", "limit", "warn_at"]).assign(portfolio="firm"),
        scenarios=pd.DataFrame({"scenario": ["fall", "rise"], "symbol": "S0", "shock": [-0.1, 0.1]}),
        base_currency="USD",
        roll_up="/",
    )
    bars = market(3, 300).replace({"symbol": {"S2": "EURUSD"}})
    bars.loc[bars.symbol == "EURUSD", "close"] *= 0.025
    with tickvar.Engine(params=saved_fit(tmp_path_factory.mktemp("firm") / "fit.json"), refit_every=0) as engine:
        return book, book.run(engine.run(bars))


def test_the_metrics_are_the_last_rows_and_no_series_comes_twice(firm):
    (book, rows), registry = firm, CollectorRegistry()
    registry.register(PortfolioCollector(lambda: portfolio_statuses(book)))
    series = [(each.name, *each.labels.values()) for family in registry.collect() for each in family.samples]
    assert len(set(series)) == len(series)

    def metric(name, portfolio="firm", **labels):
        return pytest.approx(registry.get_sample_value(f"tickvar_portfolio_{name}", {"portfolio": portfolio} | labels))

    last = rows.groupby("portfolio").last()
    for limit, state in (("100000", 1), ("0.5", 2)):
        assert state == metric("measure_state", measure="gross", limit=limit)
        assert last.gross["firm"] / float(limit) == metric("measure_utilisation", measure="gross", limit=limit)
    assert (metric("limit"), metric("day_loss")) == (0.5, last.day_loss["firm"])
    assert last.part_var_99["firm/a"] == metric("part_var", "firm/a", parent="firm", horizon="bar", level="0.99")
    assert last.worst_scenario_pnl["firm/a"] == metric("scenario_pnl", "firm/a", scenario="fall")
    assert (metric("positions", "firm/a", status="trading"), metric("rates", "firm/a", status="trading")) == (2, 1)
    both = book.contributions.query("portfolio == 'firm/a' and symbol == 'EURUSD'").groupby("kind").last()
    assert both.next_var_99.sum() == metric("contribution", "firm/a", symbol="EURUSD")
    for kind in ("position", "rate"):
        for name in ("standalone_var", "incremental_var"):
            assert both[f"{name}_99"][kind] == metric(name, "firm/a", symbol="EURUSD", kind=kind)


def test_each_measure_is_drawn_against_its_own_limits(firm):
    book, rows = firm[0], firm[1].query("portfolio == 'firm'")
    (own,) = (each for each in portfolio_statuses(book) if each["portfolio"] == "firm")
    charts = measures_over_time(own, rows, pd.DatetimeIndex(rows.timestamp), 100)
    last = rows.iloc[-1]
    expected = [
        [last.gross, 1e5, 1e4, 0.5],
        [-last.net, 1e9],
        [-last.worst_scenario_pnl, 7e8, 3.5e8],
        [last.next_var_99],
    ]
    for chart, ends in zip(charts, expected, strict=True):
        assert [trace["y"][-1] for trace in chart.figure["data"]] == pytest.approx(ends, rel=1e-5)


def test_a_firms_summary_has_the_worst_in_full_and_a_line_for_each_portfolio_and_limit(firm, capsys):
    print_portfolios([each | {"backtest": None} for each in portfolio_statuses(firm[0])])
    text, gross = capsys.readouterr().out, firm[1].query("portfolio == 'firm'").gross.iloc[-1]
    in_full, listed = text.split("Portfolios at the end")
    assert (in_full.count("At the end in USD"), listed.count("firm/")) == (1, 5)
    assert "EURUSD (rate)" in in_full
    assert f"gross warning {gross / 1e5:.0%} {gross:,.0f} 100,000 0" in " ".join(listed.split())
    assert "firm/\\x1b[red]" in listed


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--portfolio-out", "rows.csv"], "Give --positions too"),
        (["--position-columns", "symbol=2"], "Give --positions too"),
        (["--positions", "book.csv", "--position-columns", "symbol=9"], "no columns called '9'"),
        (["--positions", "book.csv", "--limit", "typ0=5"], "Choose from"),
        (["--positions", "book.csv", "--limit", "typo=lots"], "a positive amount"),
        (["--positions", "euro.csv", "--base-currency", "USD"], "Add the bars of EURUSD or USDEUR"),
        (["--positions", "book.csv", "--portfolio-out", "book.csv"], "overwrite"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, complaint, replay, tmp_path):
    (tmp_path / "euro.csv").write_text("symbol,value,currency\nS0,1,EUR\n")
    assert complaint in replay(*options, status=2).stderr
    assert (tmp_path / "book.csv").read_text() == BOOKS
