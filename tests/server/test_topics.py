"""`tickvar dashboard` beside a service, on real Kafka."""

from contextlib import ExitStack, closing

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser import chromium, opened
from tests.portfolio.firm import firm_bars, firm_options
from tests.portfolio.live.desk import Books
from tests.rig import Rig, Worker, replayed
from tests.server.served import Client, messages
from tests.support import eventually, run_tickvar
from tickvar import PortfolioEngine
from tickvar.calendars.units import NAT
from tickvar.io.writing import json_messages
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.live.processor import PortfolioProcessor
from tickvar.server.data.portfolios import PortfolioState
from tickvar.server.sources.state import StateFollower
from tickvar.stream.kafka import compacted
from tickvar.stream.kafka.interface import Fetched, Outgoing, Partition
from tickvar.stream.kafka.ownership import row_headers

expect.set_options(timeout=60_000)


def start(rig, *more):
    topics = "--bars-topic", rig.topics.bars, "--forecasts-topic", rig.topics.forecasts, "--client", rig.client
    arguments = ["dashboard", "--brokers", rig.brokers, *topics, "--port", 0, *more]
    rig.workers.append(process := Worker(arguments, rig.folder / "dashboard.log"))
    return process, Client(process.said(r"dashboard is at (\S+)")[1])


def assert_near(items, table):
    pd.testing.assert_frame_equal(pd.DataFrame(items), pd.DataFrame(messages(table)), rtol=1e-6)


def test_it_fills_its_history_follows_two_workers_and_says_when_the_feed_or_kafka_stops(rig, broker, fit):
    books, (keywords, options) = Books(rig, fit), firm_options(rig.folder)
    bars = firm_bars(200)
    numbers, now = bars.index // 5, pd.Timestamp.now("UTC").floor("min")
    bars["timestamp"] = now + pd.to_timedelta(numbers - 200, "min")
    for _ in range(2):
        books.serve(*options, "--horizons", "5min", "--forecasts-per-message", 7).ready()
    rig.publish(bars[numbers < 190])
    books.read("portfolios", 3 * 190)
    process, client = start(rig, *books.topic_options, "--grace", 400)
    eventually(lambda: client.ask("/readyz").status == 200)

    with chromium() as browser, opened(browser, client.url, may_fail=True) as page:
        expect(page.locator("body.old #banner")).to_contain_text("The feed is overdue")
        rig.publish(bars[numbers >= 190])
        expect(page.locator("body:not(.old) #feed")).to_contain_text("Live.")

        rows, book = replayed(fit, bars, horizons=["5min"]), PortfolioEngine(**keywords)
        booked = book.run(rows)
        eventually(lambda: client.api("history?portfolio=firm")["total"] == 200)
        assert client.api("history?symbol=S0&limit=500")["items"] == messages(rows[rows.symbol == "S0"])[::-1]
        assert_near(client.api("portfolios")["items"], booked.tail(3).sort_values("portfolio"))
        assert_near(client.api("events")["items"], book.events[::-1])
        parts = book.contributions.query("portfolio == 'firm' and timestamp == timestamp.max()")
        parts = parts.sort_values("next_var_99", key=abs, ascending=False)
        last = messages(parts)[0]["timestamp"]
        eventually(lambda: client.api("contributions?portfolio=firm")["items"][0]["timestamp"] == last)
        ahead = [name for name in parts if not name.startswith(("var_", "es_"))]
        assert_near(pd.DataFrame(client.api("contributions?portfolio=firm")["items"])[ahead], parts[ahead])
        trade = {"portfolio": "firm/b", "symbol": "S1", "quantity": 5e4}
        assert_near(client.api("what-if", {"trades": [trade]})["items"], book.what_if([trade]))
        assert_near(client.api("stress", {"shocks": {"S0": -0.05}})["items"], book.stress({"S0": -0.05}))

        books.change({"portfolio": "firm/new", "symbol": "S9", "value": 1})  # with no bar, only the state has it
        expect(page.locator("h1:visible")).to_contain_text("1 held symbol unpriced")
        with ExitStack() as frozen:
            frozen.callback(broker.thaw)
            broker.freeze()
            expect(page.locator("body.old #banner")).to_contain_text("does not answer")
            assert client.ask("/readyz").status == 503
        expect(page.locator("body:not(.old) #feed")).to_contain_text("Live.")
        assert process.stop() == 0
        expect(page.locator("body.old #banner")).to_contain_text("Connection lost")


@pytest.mark.parametrize("library", ["kafka-python", "confluent"])
def test_with_read_alone_it_takes_the_latest_rows_of_its_own_service(broker, tmp_path, firm, library):
    with closing(Rig(broker.address, tmp_path, 1, library)) as rig:
        rig.create_topics()
        rows, topic = firm.rows[firm.rows.symbol == "S0"], rig.topics.forecasts
        arrays = json_messages(rows, np.arange(10, len(rows) + 1, 10))
        with closing(rig.clients.producer()) as producer:
            for group, values in ((rig.topics.group, arrays), ("another", json_messages(firm.rows.tail(1)))):
                producer.send(
                    [Outgoing(topic, [0] * len(values), [None] * len(values), values, row_headers(group, ""))]
                )
        broker.grant("topic", topic, "Read")
        process, client = start(rig, *broker.flags(user="guest"), "--history-rows", 50)
        eventually(lambda: client.api("status")["state"] == "overdue")
        found = client.api("history?symbol=S0")
        assert 40 <= found["total"] <= 60
        assert found["items"] == messages(rows)[::-1][: found["total"]]
        assert client.api("symbols")["total"] == 1
        assert "of the group another are left out" in client.api("status")["warnings"][0]
        assert process.stop() == 0


def test_a_wrong_password_or_an_open_address_with_no_token_exits_2(broker):
    wrong = run_tickvar("dashboard", "--port", 0, *broker.flags(), "--sasl-password", "wrong", status=2)
    assert "password" in wrong.stderr
    assert "TICKVAR_TOKEN" in run_tickvar("dashboard", *broker.flags(), "--host", "192.0.2.1", status=2).stderr


def test_a_state_in_chunks_is_opened_only_when_whole_and_a_damaged_one_is_named(firm, tmp_path, monkeypatch):
    monkeypatch.setattr(compacted, "CHUNK_BYTES", 1000)
    firm.book.save(tmp_path / "state")
    chunks, state = list(compacted.to_chunks(b"desk", "", (tmp_path / "state").read_bytes())), PortfolioState()
    follower = StateFollower(None, "desk-state", state)

    def take(updates):
        follower.take([Fetched(Partition("desk-state", 0), [], [], *zip(*updates, strict=True))])
        state.refresh()
        return [each["portfolio"] for each in state.statuses]

    assert take([*chunks[1:], *chunks[:2]]) == []
    assert "firm/a" in take(chunks[2:])
    assert take([(key, value[:-1]) for key, value in chunks]) == []
    assert "desk-state cannot be read" in follower.warning


def test_the_state_of_a_service_that_has_had_no_bar_has_its_positions_as_unknown():
    processor = PortfolioProcessor(PortfolioConfig((0.99,)), None, "")
    processor.read_file([Change(NAT, "book", "S0", 100.0, False)])
    processor.process(NAT, {})
    state, updates = PortfolioState(), compacted.to_chunks(b"desk", "", processor.saved())
    StateFollower(None, "", state).take([Fetched(Partition("", 0), [], [], *zip(*updates, strict=True))])
    state.refresh()
    assert [each["status"] for each in state.statuses[0]["positions"]] == ["unknown"]
