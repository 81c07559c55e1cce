import json

import numpy as np
import pytest

from tests.stream.kafka import vendors as v
from tests.stream.kafka.reading import PREFIX, encoded, left_to_plain, read_both_ways
from tickvar import InputError
from tickvar.stream.kafka.events import VALUES
from tickvar.stream.kafka.feed import FeedReader

TIME = v.START * 10**6
OURS = {"symbol": "A", "timestamp": v.START, "close": 11.1}
CLOSE = {"close": 11.1}
WHOLE = CLOSE | {"open": 10.5, "high": 12.25, "low": 9.75, "volume": 300}
TRADE, QUOTE = {"price": 11.1, "size": 40}, {"bid": 11, "ask": 11.2}
ROW = [v.START, "10.5", "12.25", "9.75", "11.1", "300"]


def given(events):
    rows = zip(events.symbols, events.times - TIME, events.values.T, strict=True)
    return [(name, late, {k: x for k, x in zip(VALUES, row, strict=True) if x == x}) for name, late, row in rows]


@pytest.mark.parametrize(
    ("fields", "message", "values", "late"),
    [
        (v.POLYGON, [v.POLYGON_BAR], WHOLE, 0),
        ("timestamp=s", [v.POLYGON_BAR], WHOLE, 0),
        ("timestamp=s,volume=,open=,high=,low=", [v.POLYGON_BAR], CLOSE, 0),
        ("size=s", [v.POLYGON_TRADE], TRADE, 0),
        (f"{v.POLYGON},size=s", [v.POLYGON_TRADE], TRADE, 0),
        (f"{v.POLYGON},bid=bp,ask=ap", [v.POLYGON_QUOTE], QUOTE, 0),
        (v.ALPACA, [v.ALPACA_BAR], WHOLE, 0),
        ("symbol=S,timestamp=t,close=c,price=p,size=s", [v.ALPACA_TRADE], TRADE, 123_456_789),
        ("symbol=S,price=p,size=s,bid=bp,ask=ap", [v.ALPACA_QUOTE], QUOTE, 123_456_780),
        (v.BINANCE, v.kline(), CLOSE, 0),
        (v.BINANCE, OURS, CLOSE, 0),
        (v.BINANCE_WHOLE, v.combined(v.kline()), WHOLE, 0),
        ("symbol=data.s,timestamp=data.k.t,close=data.k.c", v.combined(v.kline()), CLOSE, 0),
        (v.BINANCE_TRADES, v.BINANCE_TRADE, TRADE, 0),
        ("symbol=s,timestamp=E,close=c", v.BINANCE_TICKER, CLOSE, 0),
        ("close=c", {"sym": "A", "t": v.START, "c": 11.1, "V": 5, "TOTAL_VOLUME": 9}, CLOSE, 0),
        ("close=adjusted,split=ratio", OURS | {"close": 5, "adjusted": 11.1}, CLOSE, 0),
        ("timestamp=bars[1][0],close=bars.1.4", {"symbol": "A", "bars": [[], ROW]}, CLOSE, 0),
        ("symbol=6,timestamp=[0],close=4", [*ROW, "A"], CLOSE, 0),
        ("symbol=6,timestamp=0,close=4", [[*ROW, "A"]], CLOSE, 0),
        (None, v.connect(OURS), CLOSE, 0),
        (None, [v.connect(OURS)], CLOSE, 0),
        (None, PREFIX + encoded(OURS), CLOSE, 0),
        (v.BINANCE, PREFIX + encoded([v.connect(v.combined(v.kline()))]), CLOSE, 0),
        ("symbol=payload.symbol,timestamp=payload.timestamp,close=payload.close", v.connect(OURS), CLOSE, 0),
    ],
)
def test_a_vendors_message_is_read_as_it_comes_by_the_compiled_route(fields, message, values, late):
    events, letters, skipped = read_both_ways([message], fields=fields, ticks=True)
    assert (given(events), letters, skipped) == ([("A", late, values)], [], 0)
    assert not left_to_plain([message], fields=fields, ticks=True)


@pytest.mark.parametrize(("fields", "bar"), [(None, OURS), (v.BINANCE, v.kline())])
def test_a_payload_may_be_text_or_an_array_and_each_events_text_can_be_read_again(fields, bar):
    payloads = [json.dumps(bar), [bar, bar], json.dumps([bar]), bar]
    events, letters, _ = read_both_ways([v.connect(each) for each in payloads], fields=fields)
    assert (given(events), letters) == ([("A", 0, CLOSE)] * 5, [])
    assert events.offsets.tolist() == [10, 12, 12, 14, 16]
    assert given(read_both_ways(events.texts.to_pylist(), fields=fields)[0]) == given(events)


@pytest.mark.parametrize("key", [b"A", PREFIX + b"A", PREFIX + b'"A"', PREFIX + b"\2A", encoded(v.connect("A"))])
def test_a_key_is_unwrapped(key):
    events, _, _ = read_both_ways([{"timestamp": v.START, "close": 1}, OURS, OURS | {"symbol": "B"}], [key] * 3)
    assert (list(events.symbols), list(events.is_keyed)) == (["A", "A", "B"], [True, True, False])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (v.BINANCE, v.kline(False)),
        (v.BINANCE, v.combined(v.kline("false"))),
        (v.BINANCE, {"result": None, "id": 1}),
        (None, v.kline(False)["k"]),
        (None, OURS | {"x": False}),
        (None, v.connect(OURS | {"is_closed": 0})),
        (None, OURS | {"complete": "false"}),
        ("close=mid.c", OURS | {"mid": {"c": 1}, "complete": False}),
        ("finished=state.done", OURS | {"state": {"done": "0"}}),
        (v.POLYGON, [v.POLYGON_STATUS]),
        (None, [v.POLYGON_STATUS]),
        *((v.ALPACA, [each]) for each in v.ALPACA_CONTROL),
        pytest.param(v.ALPACA, [v.ALPACA_BAR | {"T": "d"}], id="the day so far"),
        pytest.param(v.ALPACA, [v.ALPACA_TRADE | {"T": "x"}], id="a cancelled trade"),
    ],
)
def test_unfinished_bars_and_control_messages_are_counted_and_skipped(fields, message):
    events, letters, skipped = read_both_ways([message], [b"A"], fields=fields, ticks=True)
    assert (events.size, letters, skipped) == (0, [], 1)
    assert not left_to_plain([message], [b"A"], fields=fields, ticks=True)


def test_a_bar_is_unfinished_even_if_an_ignored_field_cannot_be_read():
    bar = encoded(OURS)[:-1] + b', "note": "\xff", "x": %s}'
    events, letters, skipped = read_both_ways([bar % b"false", bar % b"true"])
    assert (events.offsets.tolist(), letters, skipped) == ([12], [], 1)


@pytest.mark.parametrize(
    ("fields", "more"),
    [(None, {"x": 0}), (None, {"T": "d", "S": 1}), ("finished=", {"closed": False}), ("finished=done", {"x": False})],
)
def test_what_only_looks_like_a_flag_skips_nothing(fields, more):
    assert given(read_both_ways([OURS | {"done": 1} | more], fields=fields)[0]) == [("A", 0, CLOSE)]


def test_the_conditions_of_trades_and_quotes_are_never_a_close():
    mixed = [v.POLYGON_STATUS, v.POLYGON_TRADE, v.POLYGON_QUOTE, v.POLYGON_BAR]
    for fields in (v.POLYGON, None):
        events, letters, skipped = read_both_ways([mixed], fields=fields)
        assert (events.value("close").tolist(), skipped) == ([11.1], 1)
        assert [each.reason for each in letters] == ["not_a_bar"] * 2


def test_a_heartbeat_keeps_its_own_form():
    events, _, _ = read_both_ways([{"timestamp": v.START, "heartbeat": True}], fields=v.BINANCE_TRADES, ticks=True)
    assert (given(events), events.is_keyed[0]) == ([(None, 0, {})], True)


@pytest.mark.parametrize(
    ("fields", "message", "detail"),
    [
        ("symbol=s,timestamp=k.t,close=k.C", v.kline(), "close=k.C matches nothing; the keys there are t, T, s, i, L,"),
        ("symbol=S,timestamp=k.t,close=k.c", v.kline(), "symbol=S matches nothing; the keys there are e, E, s, k"),
        (f"{v.BINANCE},volume=k.vol", v.kline(), "volume=k.vol matches nothing"),
        (f"{v.BINANCE},finished=k.X", v.kline(), "finished=k.X matches nothing"),
        (f"{v.BINANCE},finished=k.i", v.kline(), "finished=k.i is '1m'"),
        ("close=adjusted", OURS | {"price": 3}, "close=adjusted matches nothing"),
        ("timestamp=strat", OURS | {"start": v.START}, "timestamp=strat matches nothing"),
        ("timestamp=0,close=9", ROW, "close=9 matches nothing; the array there has 6 items"),
        ("symbol=sym", [v.POLYGON_BAR], "no timestamp is found"),
        ("close=c", {"T": v.START + 59_999, "c": 1}, "no timestamp is found"),
        ("symbol=s,price=p", v.BINANCE_TRADE, "timestamp=T"),
        (None, v.BINANCE_TRADE, "timestamp=T"),
        (None, [v.POLYGON_QUOTE], "bid=bp,ask=ap"),
        (None, PREFIX + b"\2A" + np.float64(11.1).tobytes(), "(schema 503) and then no JSON. Avro and Protobuf"),
        (v.BINANCE, PREFIX + b"\0\n\1A", "Avro and Protobuf"),
        (None, v.connect(None), "got `null`"),
    ],
)
def test_a_dead_letter_says_what_is_wanting(fields, message, detail):
    events, (letter,), _ = read_both_ways([message], [b"A"], fields=fields, ticks=True)
    assert (events.size, letter.reason) == (0, "malformed")
    assert detail in letter.detail


def test_a_key_in_protobuf_is_no_symbol():
    _, (letter,), _ = read_both_ways([{"timestamp": v.START, "close": 1}], [PREFIX + b"\0\n\1A"])
    assert "put the symbol in the value" in letter.detail


@pytest.mark.parametrize(
    ("fields", "cure"),
    [
        ("", "ROLE=PATH"),
        ("symbol=s close=c", "ROLE=PATH"),
        ("c=close", "one of symbol, timestamp, close"),
        ("close=c,close=d", "one path"),
        ("close=k..c", "Join keys with dots"),
        ("timestamp=", "empty key"),
    ],
)
def test_bad_fields_are_refused_with_the_cure(fields, cure):
    with pytest.raises(InputError, match=cure):
        FeedReader("UTC", False, False, fields)
