"""The API over real HTTP, against what Python gives for the same bars."""

import socket
import subprocess
import sys
from itertools import islice
from urllib.parse import quote, urlsplit

import pandas as pd
import pytest

from tests.rig import Worker, market
from tests.server.served import HOSTILE, Client, messages
from tests.support import eventually, run_tickvar
from tickvar import InputError
from tickvar.cli.reports import command_line
from tickvar.server import listener, streams
from tickvar.server.guard import Access

TRADE = {"portfolio": "firm/b", "symbol": "S1", "quantity": 5e4}


@pytest.fixture(scope="module")
def served(firm):
    with firm.served() as running:
        yield running


def test_the_latest_rows_and_history_are_the_messages_of_pythons_rows(firm, served):
    for key, rows in (("symbol", firm.rows), ("portfolio", firm.portfolio_rows)):
        latest = messages(rows.groupby(key).tail(1).sort_values(key))
        assert served.api(f"{key}s") == {"items": latest, "total": len(latest)}
        assert served.api(f"{key}s?limit=2&offset=1") == {"items": latest[1:3], "total": len(latest)}
        own = messages(rows[rows[key] == (name := latest[0][key])])[::-1]
        assert served.api(f"history?{key}={quote(name)}&limit=2000") == {"items": own, "total": len(own)}
        assert served.api(f"history?{key}={quote(name)}&offset=5")["items"] == own[5:105]
    events = served.api("events")["items"]
    assert events == messages(firm.book.events)[::-1] != []
    assert served.api("events?portfolio=firm")["items"] == [each for each in events if each["portfolio"] == "firm"]


def test_contributions_what_if_and_stress_are_pythons_and_change_nothing(firm, served):
    before = served.api("contributions?portfolio=firm")["items"]
    parts = firm.book.contributions.query("portfolio == 'firm' and timestamp == timestamp.max()")
    assert before == messages(parts.sort_values("next_var_99", key=abs, ascending=False))
    assert served.api("what-if", {"trades": [TRADE]})["items"] == messages(firm.book.what_if([TRADE]))
    assert served.api("stress", {})["items"] == messages(firm.book.stress())
    options = {"shocks": {HOSTILE: -0.05}, "propagate": False, "by_position": True}
    assert served.api("stress", options)["items"] == messages(firm.book.stress(**options))
    assert served.api("contributions?portfolio=firm")["items"] == before


@pytest.mark.parametrize(
    ("route", "body", "status", "cause"),
    [
        ("symbols?limit=2001", None, 422, "query.limit: Input should be less than or equal to 2000"),
        ("portfolios?offset=-1", None, 422, "query.offset"),
        ("history", None, 422, "either symbol or portfolio"),
        ("history?symbol=S9", None, 404, "no symbol 'S9'"),
        ("contributions?portfolio=frim", None, 404, "no portfolio 'frim'"),
        ("events?portfolio=frim", None, 404, "no portfolio 'frim'"),
        ("nothing", None, 404, "/openapi.json"),
        ("what-if", None, 405, "GET"),
        ("what-if", b"{", 422, "JSON"),
        ("what-if", b"[" * 100_000, 400, "body"),
        ("what-if", b" " * 300_000, 413, "262,144 bytes"),
        ("what-if", {"trades": "positions.csv"}, 422, "body.trades"),
        ("what-if", {"trades": [TRADE | {"qty": 1}]}, 422, "trades.0.qty"),
        ("what-if", {"trades": [TRADE | {"symbol": "S9"}]}, 422, "'S9' is not followed"),
        ("what-if", {"trades": [TRADE | {"symbol": "\ud800"}]}, 422, "trades.0.symbol"),
        ("what-if", {"trades": [{"symbol": "S0", "quantity": 1}]}, 422, "portfolio"),
        ("stress", {"shocks": {"S0": -5}}, 422, "write -0.05"),
        ("stress", {"shocks": {"\ud800": -0.1}}, 422, "shocks"),
        ("stress", b'{"shocks": {"S0": NaN}}', 422, "finite"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_is_told_the_cause(served, route, body, status, cause):
    response = served.ask(f"/api/v1/{route}", body)
    assert (response.status, response.headers["content-type"]) == (status, "application/json")
    assert cause in response.text


def test_schemathesis_finds_no_fault(served, tmp_path):
    # A trade may fit the schema and not the book, and the stream never ends.
    options = "--exclude-checks", "positive_data_acceptance", "--exclude-path", "/api/v1/stream"
    options += "--max-examples", "15", "--seed", "0", "--phases", "coverage,fuzzing"
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis as main; main()", "run"]
    done = subprocess.run(
        [*command, f"{served.url}openapi.json", *options], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Tested: 8" in done.stdout


def test_only_the_probes_do_without_the_token_and_the_host_check(firm, caplog):
    caplog.set_level(0)
    with firm.served(Access(token="s3cret", allowed_hosts=["Risk.example"])) as served:
        right, elsewhere = {"Authorization": "Bearer s3cret"}, {"Host": "rebound.example"}
        for path in ("/", "/api/v1/symbols", "/openapi.json", "/page/stream", "/api/v1/stream"):
            assert served.ask(path).status == served.ask(path, headers={"Authorization": "Bearer s3"}).status == 401
            assert served.ask(path, headers=right | elsewhere).status == 400
        assert served.ask("/page/what-if", {"trades": []}).status == 401
        assert served.ask("/assets/../api/v1/symbols").status == 404
        assert served.ask("/api/v1/symbols", headers=right | {"Host": "risk.example:443"}).status == 200
        assert served.ask("/", headers=elsewhere).status == 400
        assert "script-src 'self';" in served.ask("/").headers["content-security-policy"]
        for path in ("/metrics", "/healthz", "/readyz"):
            assert served.ask(path, headers=elsewhere).status == 200
        assert "firm" not in served.ask("/metrics").text
    assert "s3cret" not in caplog.text + repr(Access(token="s3cret"))


def test_off_loopback_it_needs_a_token_and_answers_to_addresses_but_not_to_strangers_names():
    for host in ("0.0.0.0", "::", "", "192.0.2.1", "localhost.example"):
        with pytest.raises(InputError, match="TICKVAR_TOKEN"):
            Access(host)
    hosts = "localhost:1", "[::1]:1", "192.0.2.1:1", "127.0.0.1.example", ""
    assert [Access().allows(each) for each in hosts] == [True, True, False, False, False]
    assert [Access("0.0.0.0", "s3cret").allows(each) for each in hosts] == [True, True, True, False, False]


def test_the_stream_gives_each_new_row_and_a_client_that_does_not_read_is_dropped_alone(firm, monkeypatch):
    monkeypatch.setattr(listener, "SEND_SECONDS", 1.0)
    with firm.served(held_back=2) as served, socket.socket() as deaf:
        with served.events() as events:
            rows = served.play(1)
            given = (data for name, data in events if name == "forecast")
            assert list(islice(given, len(rows))) == messages(rows)
        eventually(lambda: "dashboard_streams 0" in served.ask("/metrics").text)

        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        deaf.connect(("127.0.0.1", urlsplit(served.url).port))
        deaf.sendall(b"GET /api/v1/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
        with served.events("/api/v1/stream?only=portfolio") as events:
            eventually(lambda: "dashboard_streams 2" in served.ask("/metrics").text)
            for _ in range(200):
                served.source.store.on_rows("forecast", [{"padding": "x" * 100_000}])
            eventually(lambda: "dashboard_streams 1" in served.ask("/metrics").text)
            served.play(1)
            row = next(data for name, data in events if name != "status")
            assert pd.Timestamp(row["timestamp"]) == firm.portfolio_rows.timestamp.max()


def test_a_reader_that_has_missed_rows_is_told_so(monkeypatch):
    monkeypatch.setattr(streams, "MAX_LOG_BYTES", 100)
    log = streams.RowLog()
    with log.reader(["event"]) as slow, log.reader(["event"]) as fast:
        for number in range(10):
            log.add("event", [{"number": number}])
            assert fast() == b'event: event\ndata: {"number":%d}\n\n' % number
        with pytest.raises(streams.FellBehindError):
            slow()


def test_a_client_that_never_finishes_asking_is_dropped(served, monkeypatch):
    monkeypatch.setattr(listener, "IDLE_SECONDS", 0.2)
    with socket.create_connection(("127.0.0.1", urlsplit(served.url).port), 60) as slow:
        slow.sendall(b"GET /healthz HT")
        assert slow.recv(1) == b""


def test_a_reports_command_line_leaves_the_token_out(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["tickvar", "replay", "--token", "s3cret", "bars.csv", "--token=s3cret"])
    assert command_line() == "tickvar replay bars.csv"


def test_a_replays_dashboard_stays_up_once_its_files_are_written(tmp_path, fixed):
    market(2, 50).to_parquet(bars := tmp_path / "bars.parquet")
    replay = Worker(
        ["replay", bars, *fixed, "--out", tmp_path / "rows.parquet", "--dashboard-port", 0], tmp_path / "log"
    )
    try:
        client = Client(replay.said(r"stays at (\S+) until")[1])
        assert client.api("symbols")["items"] == messages(pd.read_parquet(tmp_path / "rows.parquet").tail(2))
        eventually(lambda: client.api("status")["state"] == "ended")
        assert client.api("portfolios") == {"items": [], "total": 0}
        assert "--positions" in client.ask("/api/v1/stress", {}).text
        taken = run_tickvar("replay", bars, *fixed, "--dashboard-port", urlsplit(client.url).port, status=2)
        assert "Change --dashboard-port" in taken.stderr
        assert replay.stop() == 0
    finally:
        replay.kill()
