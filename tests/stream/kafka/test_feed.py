"""The compiled route against the plain one. Its kernels check no index, so run these with NUMBA_BOUNDSCHECK=1 too."""

import json
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.stream.kafka import vendors as v
from tests.stream.kafka.reading import PREFIX, batch_of, encoded, left_to_plain, read_both_ways, reader_of
from tickvar.calendars.units import NAT
from tickvar.stream.kafka.events import VALUES
from tickvar.stream.kafka.messages import MAX_BARS, MAX_BYTES, timestamp_of

BAR = {"timestamp": "2024-03-01T14:30:00Z", "symbol": "A", "close": 11.1}
TICK = {"timestamp": v.START, "symbol": "é€😀", "price": "1.5e2", "size": 3}
SEEDS = [
    ({}, BAR | {"open": "10", "volume": -0.5e-7, "split": 4, "x": True, "more": {"a": [1, None, "\n"]}}),
    ({}, [{"Ticker": "A", "Date": 20240301, "Close": 2}, BAR | {"timestamp": "2024-11-03 01:30:00.5", "final": 1}]),
    ({"days": True}, [BAR | {"realized": 0.01}, v.connect(BAR | {"realized": None})]),
    ({"ticks": True}, json.dumps([TICK, {"timestamp": 1.7e9 + 0.25, "heartbeat": True}], ensure_ascii=False).encode()),
    ({"ticks": True, "fields": f"{v.POLYGON},size=s"}, [v.POLYGON_STATUS, v.POLYGON_BAR, v.POLYGON_TRADE]),
    ({"ticks": True, "fields": v.ALPACA}, [*v.ALPACA_CONTROL, v.ALPACA_BAR, v.ALPACA_TRADE]),
    ({"fields": v.BINANCE_WHOLE}, PREFIX + encoded(v.combined(v.kline()))),
    ({"fields": "symbol=0,timestamp=1,close=2"}, [["A", "2024-03-01T09:30:00-05:00", 1], ["B", v.START, "2"]]),
]
PIECES = [bytes([each]) for each in b'{}[]",:\\-+.eE019 \t\n\0\1\2\3\x0b\x7f\x80\xa0\xc0\xc3\xe0\xed\xf4\xffTZu']
PIECES += [b"", b"\\u0041", b"\\ud800", b"\\u0000", b"null", b"false", b"e999", b"0" * 20, b'"x":false,', b"[[", b"},{"]

NAMES = ["symbol", "timestamp", *VALUES, "heartbeat", "Ticker", "Date", "Time", "Last", "t", "c", "p", "s", "S", "E"]
NAMES += ["ev", "T", "e", "x", "closed", "done", "k", "schema", "payload", "stream", "data"]
WORDS = ["", " A ", "B", "a" * 129, "null", "nan", "inf", "train", "x4", "4:1", "007", "status", "trade", "heartbeat"]
WORDS += ["T", "t", "d", "false", "0", "1", "-0", "2024-03-01", "09:30", "2024-03-01T14:30:00Z", "1709303400.5"]
NUMBERS = st.floats() | st.integers(-(2**70), 2**70) | st.sampled_from([0, 1, 0.0, -0.0, 20240301, v.START])
SCALARS = st.none() | st.booleans() | NUMBERS | NUMBERS.map(str) | st.sampled_from(WORDS) | st.text(max_size=3)
CHANGES = st.dictionaries(st.sampled_from(NAMES), SCALARS | st.lists(SCALARS, max_size=2), max_size=3)
BASES = [BAR, TICK, {"t": v.START, "c": 2}, v.POLYGON_TRADE, v.ALPACA_BAR, v.BINANCE_TRADE, v.kline(), {}]
RECORDS = st.builds(dict.__or__, st.sampled_from(BASES), CHANGES)
MESSAGES = RECORDS | st.lists(RECORDS, max_size=3) | st.builds(v.connect, RECORDS | st.lists(RECORDS, max_size=2))
KEYS = st.sampled_from([None, b"", b"A", b" ", b"\xff", PREFIX + b'"B"'])
FIELDS = st.sampled_from([None, None, v.BINANCE, "symbol=S,close=c,price=p", "finished=done", "close=x,symbol=ev"])


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(MESSAGES, KEYS), min_size=1, max_size=4), FIELDS, st.booleans(), st.booleans())
def test_both_routes_read_any_record_alike(messages, fields, ticks, days):
    read_both_ways(*zip(*messages, strict=True), fields=fields, ticks=ticks, days=days)


def mutated(data, noise):
    data = bytearray(data)
    for _ in range(noise.choice([1, 1, 2, 3])):
        place = noise.randrange(len(data) + 1)
        data[place : place + noise.choice([0, 1, 1, 2])] = noise.choice(PIECES)
    return bytes(data)


@pytest.mark.parametrize(("options", "seed"), SEEDS, ids=range(len(SEEDS)))
def test_both_routes_read_damaged_bytes_alike(options, seed):
    noise, whole = random.Random(0), encoded(seed)
    values = [whole, *(mutated(whole, noise) for _ in range(700)), *(whole[:size] for size in range(len(whole)))]
    _, letters, _ = read_both_ways(values, **options)
    odd = left_to_plain(values, **options)
    assert letters
    assert 0 not in odd
    assert len(odd) < len(values) - 10


def test_what_is_nearly_a_number_is_no_json():
    texts = [b"10-9", b"1e0.9", b"1.2.3", b"01", b"1.", b".5", b"+1", b"-", b"1e", b"1 2", b"1.5e1e1", b"--1", b'1"a"']
    events, letters, _ = read_both_ways([encoded(BAR)[:-1] + b', "ignored": %s}' % each for each in texts])
    assert (events.size, len(letters)) == (0, len(texts))


def test_numbers_are_rounded_exactly():
    noise = random.Random(1)
    texts = [f"{noise.uniform(-1, 9) * 10 ** noise.randint(-5, 15):.{noise.randint(1, 19)}g}" for _ in range(5000)]
    texts += ["9007199254740993", "0.30000000000000004", "1E+22", "1" * 40, "2.2250738585072014e-99"]
    bar = encoded(BAR)[:-1].decode() + ', "high": %s, "low": "%s"}'
    values = [(bar % (each, each)).encode() for each in texts]
    events, _, _ = read_both_ways(values)
    assert events.value("high").tolist() == events.value("low").tolist() == list(map(float, texts))
    assert not left_to_plain(values)


@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "America/Sao_Paulo", "Australia/Lord_Howe"])
def test_both_routes_read_timestamps_alike(zone):
    noise = random.Random(2)
    stamps = ["2018-11-04T00:00:00", "2018-11-04T00:00:01", "2024-03-10T02:30:00", "2024-11-03T01:59:59.999999999"]
    stamps += ["2024-04-07 01:45:00", "2100-02-29T00:00:00Z", "2000-02-29T00:00:00Z", "2024-12-31T23:59:60Z"]
    stamps += [202403010930, 20240301093000, "202403010930", 9 * 10**9, 9 * 10**18 - 1, 10**19 - 1, -5, 1.7e12 + 0.5]
    for _ in range(60):
        date = f"{noise.randint(1960, 2270)}-{noise.randint(0, 13):02}-{noise.choice([0, 1, 28, 29, 30, 31, 32]):02}"
        clock = f"{noise.randint(0, 24):02}:{noise.randint(0, 60):02}:{noise.randint(0, 60):02}"
        fraction, offset = f".{noise.getrandbits(64)}"[: noise.randint(0, 11)], ["", "Z", "z", "+05:30", "-24:00"]
        stamps.append(date + noise.choice("TT _") + clock + fraction + noise.choice(offset))
        epoch = noise.randrange(10 ** noise.randint(7, 20))
        stamps += [epoch, str(epoch), float(epoch), noise.uniform(0, 1e10)]
    read_both_ways([BAR | {"timestamp": each} for each in stamps], zone=zone)


@pytest.mark.parametrize("stamp", ["2024-03-01T14:30:00.1234567Z", "1969-12-31 23:59:59.000000001-05:00"])
def test_nanoseconds_are_kept(stamp):
    assert timestamp_of(stamp, "UTC") == pd.Timestamp(stamp).value


def test_only_the_repeated_hour_has_a_second_pass():
    stamps = ["2024-11-03T01:30:00", "2024-11-03T02:30:00", "2024-11-03T01:30:00-04:00", 1730611800]
    events, _, _ = read_both_ways([BAR | {"timestamp": each} for each in stamps])
    assert events.seconds.tolist() == [pd.Timestamp("2024-11-03T06:30Z").value, NAT, NAT, NAT]


def test_an_odd_message_alone_goes_the_slow_way_and_keeps_its_place():
    bars = [BAR | {"close": close} for close in range(1, 8)]
    values = [bars[0], b"{", [bars[1], bars[2] | {"split": "train"}], None, bars[3:6], bars[6] | {"symbol": "é/"}]
    events, letters, _ = read_both_ways(values, [b"A"] * 6)
    assert left_to_plain(values) == [1, 2, 3]
    assert [json.loads(each)["close"] for each in events.texts.to_pylist()] == list(events.value("close"))
    assert list(events.value("close")) == list(range(1, 8))
    assert (list(events.offsets), list(events.sent[:2])) == ([10, 14, 14, 18, 18, 18, 20], [1000, 1002])
    assert (list(events.is_keyed), set(events.partitions)) == ([True] * 6 + [False], {3})
    assert [each.origin.offset for each in letters] == [12, 16]


def test_the_limits_of_a_message_hold_to_the_bar_and_the_byte():
    small, text = {"t": v.START, "c": 1}, encoded(BAR)
    values = [[small] * MAX_BARS, [small] * (MAX_BARS + 1), text.ljust(MAX_BYTES), text.ljust(MAX_BYTES + 1)]
    events = reader_of().read(batch_of(values, [b"A"] * 4), letters := [])
    assert np.unique_counts(events.offsets).counts.tolist() == [MAX_BARS, 1]
    assert [(each.reason, each.origin.offset) for each in letters] == [("oversized", 12), ("oversized", 16)]


@pytest.mark.parametrize("value", [b"[" + b"{}," * 999 + b"{}]", b"[[" + b'1""' * 999 + b"]]", b"[" * 999, b"", b'"'])
def test_a_batch_with_more_records_or_values_than_there_is_room_for_is_refused(value):
    assert left_to_plain([value] * 2) == [0, 1]
