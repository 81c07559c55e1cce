"""What the dashboard concludes from rows, and how many it keeps."""

import sys
import time

import numpy as np
import orjson
import pandas as pd
import pytest

from tests.rig import replayed
from tests.server.served import messages
from tests.support import bars_of, clustered_returns, session_times
from tickvar.calendars.units import DAY, MINUTE, SECOND
from tickvar.io.writing import json_messages
from tickvar.portfolio.live.session import PortfolioTopics
from tickvar.portfolio.status import portfolio_statuses
from tickvar.server.data import history, store
from tickvar.server.data.feed import Latest
from tickvar.server.data.portfolios import status_of
from tickvar.server.data.store import FORECAST, PORTFOLIO, Store
from tickvar.server.data.summary import Summariser
from tickvar.server.page.overview import headline
from tickvar.server.page.symbols import one_symbol, verdict_of
from tickvar.server.sources.replay import ReplaySource
from tickvar.server.sources.topics import TopicSource
from tickvar.stream.kafka.clients import Clients, Cluster
from tickvar.stream.kafka.topics import Topics

ZONE = "America/New_York"


def forecast(symbol, start, following=None, var=0.01, **more):
    """Times are in nanoseconds."""
    times = {"timestamp": start, "next_timestamp": following or start + MINUTE}
    row = {name: pd.Timestamp(each, tz="UTC").isoformat() for name, each in times.items()}
    return orjson.dumps(
        row | {"symbol": symbol, "ready": True, "next_var_long_99": var, "next_var_short_99": var} | more
    )


def summary_of(source):
    return Summariser(source.store, source).summary()


@pytest.fixture
def live():
    """A source that has just heard from Kafka, and read all."""
    topics = PortfolioTopics(Topics.named("bars", "forecasts"), "positions", "portfolios", "events", None)
    source = TopicSource(Clients(Cluster("127.0.0.1:1")), topics, ZONE, 100, None, 2)  # it is never run
    source.heard = source.read_to = source._state.read_to = time.monotonic() + 3600
    return source


def test_a_calm_symbol_in_a_storm_is_more_unusual_than_a_wild_one_at_its_open(fit):
    """Over the change of the clocks, too."""
    times = session_times("2024-03-04", "2024-03-15", [("09:30", "11:29")])[:-115].tz_convert("UTC")
    local = times.tz_convert(ZONE)
    is_open = np.asarray((local.hour == 9) & (local.minute < 40))[1:]
    noise = np.random.default_rng(0).normal(0, 3e-4, (2, len(times) - 1))
    wild = noise[0] * np.where(is_open, 12, 3)
    calm = noise[1] * np.where(np.arange(len(wild)) >= len(wild) - 40, 3, 0.5)
    rows = replayed(fit, pd.concat([bars_of(wild, "WILD", times), bars_of(calm, "CALM", times)]), timezone=ZONE)
    source = ReplaySource(ZONE, 0, None)
    source.after(lambda _: None)(rows)
    first, second = summary_of(source).symbols
    assert first.latest()["next_var_long_99"] < second.latest()["next_var_long_99"]
    assert (first.name, first.is_seasonal) == ("CALM", True)
    assert first.relative_risk > 2 > second.relative_risk > 0.5


def test_the_usual_risk_is_the_geometric_mean_at_that_minute_and_a_night_is_not_unusual():
    kept, start = Store("UTC"), pd.Timestamp("2024-01-01 15:58", tz="UTC").value
    ratios = []
    for day, var in enumerate([0.01, 0.015, 0.03]):
        now = start + day * DAY
        for row in (forecast("A", now, var=var), forecast("A", now + MINUTE, now + DAY, var=0.2)):
            kept.add(FORECAST, [row])
            ratios.append(kept.symbols.by_name["A"].relative_risk)
    np.testing.assert_allclose(ratios, [np.nan, np.nan, 1.5, 1, 0.03 / np.sqrt(0.01 * 0.015), 1], rtol=1e-5)


@pytest.mark.parametrize(
    ("age", "closed_for", "state"),
    [(70, 0, "live"), (130, 0, "live"), (140, 0, "overdue"), (50_000, 60_000, "live"), (60_200, 60_000, "overdue")],
)
def test_the_feed_is_overdue_a_quarter_of_a_bar_after_the_next_should_have_ended(live, age, closed_for, state):
    last = time.time_ns() - age * SECOND
    for name in "AB":
        live.store.add(
            FORECAST, [forecast(name, last - MINUTE), forecast(name, last, last + MINUTE + closed_for * SECOND)]
        )
    live.store.add(FORECAST, [forecast("DELISTED", last - 30 * DAY)])
    summary = summary_of(live)
    assert (summary.feed.state, summary.states["DELISTED"]) == (state, "inactive")
    assert (headline(summary) == ("pass", "Nothing is wrong.")) == (state == "live")


def test_a_market_that_never_opened_is_stale_though_the_other_is_closed(live):
    now = time.time_ns()
    for name, last, opens in (("TOKYO", now - DAY // 2, now - 20 * MINUTE), ("NY", now - DAY // 8, now + DAY // 2)):
        live.store.add(FORECAST, [forecast(name, last - MINUTE), forecast(name, last, opens)])
    summary = summary_of(live)
    assert (summary.states, headline(summary)[1]) == ({"TOKYO": "stale", "NY": "closed"}, "1 symbol stale.")


@pytest.mark.parametrize(("late", "words"), [("A", "Nothing is wrong."), ("AB", "2 symbols late.")])
def test_late_symbols_are_a_fault_only_if_they_are_many(live, late, words):
    now = time.time_ns()
    live.store.add(FORECAST, [forecast(name, now - (4 if name in late else 1) * MINUTE) for name in "ABCD"])
    assert headline(summary_of(live))[1] == words


def test_one_late_symbol_is_a_fault_if_it_has_been_punctual(live):
    now = time.time_ns()
    live.store.add(FORECAST, [forecast("A", now - back * MINUTE) for back in range(40, 3, -1)])
    live.store.add(FORECAST, [forecast(name, now - MINUTE) for name in "BCD"])
    assert headline(summary_of(live))[1] == "1 symbol late."


def test_a_portfolios_violations_last_thirty_of_its_own_bars_and_a_deep_one_hides_no_later_one():
    kept, shown = Store("UTC"), []
    for bar in range(60):
        loss = {3: 5.0, 25: 2.5}.get(bar, 0.0)
        row = {"timestamp": f"{pd.Timestamp(bar * DAY + 10**18):%FT%TZ}", "portfolio": "book", "next_var_99": 1.0}
        kept.add(PORTFOLIO, [orjson.dumps(row | {"pnl": -loss, "var_99": 1.0, "violation_99": loss > 1})])
        found = (own := kept.portfolios.by_name["book"]).recent_violation(own.time)
        shown.append(found and found.depth)
    assert shown == [None] * 3 + [5.0] * 30 + [2.5] * 22 + [None] * 5


@pytest.mark.parametrize("has_state", [True, False])
def test_kafkas_silence_and_portfolios_that_stand_still_are_not_current(live, firm, has_state):
    live.store.add(FORECAST, [forecast("S0", time.time_ns() - MINUTE)])
    live.store.state.engine, live.store.state.revision = firm.book, int(has_state)
    live.store.add(PORTFOLIO, json_messages(firm.portfolio_rows.tail(4)))
    summariser, live.portfolio_delay = Summariser(live.store, live), 0.01
    feeds = [summariser.summary().feed, time.sleep(0.02) or summariser.summary().feed]
    assert [each.state for each in feeds] == ["live", "behind"]
    live.heard = live._began = time.monotonic() - 4
    assert live.status(Latest()).state == "disconnected"


def test_a_held_symbol_with_no_forecast_is_unpriced(firm):
    with firm.served() as served:
        served._batch.engine.set_positions([{"portfolio": "firm/a", "symbol": "S9", "quantity": 1, "currency": "USD"}])
        served.source.store.state.revision += 1
        summary = summary_of(served.source)
    assert summary.with_state("unpriced") == ["S9"]
    assert "1 held symbol unpriced" in headline(summary)[1]


def test_a_portfolios_row_alone_gives_the_figures_of_its_state(firm):
    kept = Store("UTC")
    kept.add(PORTFOLIO, json_messages(firm.portfolio_rows, np.array([len(firm.portfolio_rows)])))
    for whole in portfolio_statuses(firm.book):
        found = status_of(kept.portfolios.by_name[whole["portfolio"]])
        assert all(found[name] == whole[name] for name in ("parent", "timestamp", "ready", "day_loss", "gross"))
        for ours, theirs in zip(found["figures"], whole["figures"], strict=True):
            assert all(ours[name] == theirs[name] for name in ("horizon", "level", "var", "es", "scored", "violations"))
        assert [each["utilisation"] for each in found["limits"]] == [each["utilisation"] for each in whole["limits"]]


def test_a_verdict_names_the_horizon_that_causes_it(firm):
    row = messages(firm.rows.tail(1))[0] | {"scored_5min": 1000, "violation_count_short_99_5min": 40}
    grade, subject, text = verdict_of(row, history.fields_of(tuple(row)))
    assert (grade, subject) == ("fail", "Verdict: understates risk.")
    assert text.startswith("At 99% short (5min), over 1,000 windows. Broken 40 times, against 10.0 expected.")


def test_a_symbols_view_has_its_announcement_and_what_its_model_reports(fit):
    source = ReplaySource("UTC", 0, None)
    rows = replayed(fit, bars_of(clustered_returns(20)))
    source.after(lambda _: None)(rows.assign(next_announcement="CPI", jump_intensity=0.25, regime2_probability=0.9))
    view = one_symbol(source.store.symbols.by_name["SIM"], summary_of(source), "UTC")
    assert view.findings[0].text.endswith("has: CPI.")
    assert [each.value for each in view.tiles[-2:]] == ["0.25", "90%"]
    assert view.blocks[0].figure["data"][0]["y"][1:] == pytest.approx(rows.log_return[1:].tolist(), rel=1e-5)


def test_what_is_no_row_is_counted_and_spoils_no_other(live):
    now = time.time_ns()
    junk = [None, b"{", b"7", b"[[]]", b'{"symbol": "A"}', forecast(7, now), forecast("A", now, timestamp=[])]
    live.store.add(FORECAST, [*junk, forecast("A", now, close="abc", violation_long_99=True)])
    assert (list(live.store.symbols.by_name), summary_of(live).warnings[-1][:10]) == (["A"], "7 messages")


def test_memory_grows_with_neither_rows_nor_names(monkeypatch):
    monkeypatch.setattr(store, "SYMBOL_BYTES", 200_000)
    monkeypatch.setattr(history, "MAX_NAMES", 40)
    kept = Store("UTC")
    for minute in range(1000):  # five symbols stay, and five more come and go
        names = [*"ABCDE", *(f"S{number + minute // 5}" for number in range(5))]
        kept.add(FORECAST, [forecast(name, (10**7 + minute) * MINUTE) for name in names])
    assert {*names} < kept.symbols.by_name.keys()
    assert len(kept.symbols.by_name) <= 40
    sizes = [sys.getsizeof(row) + sys.getsizeof(row[1]) for each in kept.symbols.all() for row in each.packed]
    assert 50_000 < sum(sizes) < 200_000
