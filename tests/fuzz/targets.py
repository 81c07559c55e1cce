"""Our parsers, as functions of bytes that may raise nothing but InputError, with generated inputs to start from."""

import io
import json
import struct
import tempfile
import zlib
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather

import tickvar
from tests.io.dialects import known_bars, write_in_some_dialect
from tests.state.forging import edited
from tests.stream.kafka import vendors
from tests.stream.kafka.reading import PREFIX, encoded, read_both_ways
from tests.stream.service.sample import LocalWorker
from tests.support import bars_of, clustered_returns
from tickvar.io.frames import instant
from tickvar.io.options import ReadOptions
from tickvar.portfolio.input.limits import read_limits
from tickvar.portfolio.input.positions_file import read_positions
from tickvar.portfolio.input.scenarios import read_scenarios
from tickvar.portfolio.live.messages import read_changes
from tickvar.state import VERSION
from tickvar.state.format import MAGIC, decode
from tickvar.stream.service.bar_stage import BarOptions
from tickvar.stream.snapshot import load_engine, save_engine

ZONE = "America/New_York"
RETURNS = clustered_returns(200)
BARS = bars_of(RETURNS)


@cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="tickvar-fuzz-")


def _file(data):
    (path := Path(_folder().name, "input")).write_bytes(data)
    return path


def tables(data):
    bars = tickvar.read_bars(_file(data), ZONE)
    assert bars.timestamp.is_monotonic_increasing
    assert bars.symbol.notna().all()


def table_seeds():
    bars = known_bars(6, ("A", "B"))
    yield from (write_in_some_dialect(bars, Path(_folder().name), ZONE, seed).read_bytes() for seed in range(8))
    yield bars.to_parquet()
    yield bars.to_json(orient="records", lines=True, date_format="iso").encode()
    yield bars.pivot(index="timestamp", columns="symbol").to_csv().encode()
    pyarrow.feather.write_feather(bars, file := io.BytesIO(), "uncompressed")
    yield file.getvalue()
    yield b"A,,B,\nDate,PX_LAST,Date,PX_LAST\n2024-01-02,1.5,2024-01-03,2.5\n2024-01-03,1.6,2024-01-04,#N/A N/A\n"
    yield b"Date,C,O,Total,Volume\n13/01/2024,60.5,20.1,80.6,900\n14/01/2024,61,20.2,81.2,70\n"
    yield b"time,what,side,price,size\n1719792000123,A,buy,9.5,1\n1719792001123,B,sell,110'315,2\n"
    yield b"7,9.5,2,19,1705363200123\n8,9.6,1,9.6,1705363201123\n9,9.5,9,85.5,1705363202123\n"


def timestamps(data):
    """A file and a program must not read one timestamp as two times."""
    text = data.decode(errors="replace")
    alone = instant(text, ZONE)
    (read,) = tickvar.read_bars(pd.DataFrame({"timestamp": [text], "close": 1.0}), ZONE).timestamp
    assert alone in (read.value, pd.NaT.value) or abs(alone - read.value) < 1000


def timestamp_seeds():
    yield from (b"2024-03-01T09:30:00.5-05:00", b"20240301", b"1709303400000", b"13.03.2024 9:30 PM", b"113/07/01")
    yield from (b"Mon Jul 01 2024 09:15:00 GMT+0530 (India)", b"20240301 093000", b"2024-03-01 09:30 Asia/Tokyo")


def positions(data):
    changes = read_positions(_file(data), ReadOptions(ZONE), base_currency="USD" if len(data) % 2 else None)
    assert all(np.isfinite(each.size) and each.symbol for each in changes)


def position_seeds():
    yield b"portfolio,symbol,quantity,multiplier,value,timestamp\na,ES,-2,50,,\na,B,,,1.5,2024-03-21 09:30\n"
    yield b'Title\n\nAccount;Ticker;Type;Qty;CCY;Value ($)\n1;A;Short;"1.000,5";USD;$3\nTotal;;;;;3\nCash;;;;;1\n'
    yield b'{"book": "a", "symbol": "B", "value": 2}\n'


def limits(data):
    assert all(0 < each.amount < np.inf and each.portfolio for each in read_limits(_file(data)))


def limit_seeds():
    yield b"portfolio,measure,limit,warn_at\na,next_var_99_1session,25000,80%\nb,net,1.5e6,\n"


def scenarios(data):
    assert all(-1 <= each <= 10 for shocks in read_scenarios(_file(data)).values() for each in shocks.values())


def scenario_seeds():
    yield b"scenario,symbol,shock\ncrash,A,-5%\ncrash,B,0.25\n"


def fits(data):
    with tickvar.Engine(params=_file(data), refit_every=0) as engine:
        assert np.isfinite(engine.run(BARS[:40])["next_var_long_99"][1:]).all()


def fit_seeds():
    for model, dist in (("garch", "t"), ("egarch", "normal"), ("figarch", "skewt")):
        tickvar.fit(RETURNS, model, dist, lags=20 if model == "figarch" else None).save(path := _file(b""))
        yield json.dumps(json.loads(path.read_text())).encode()


def _sealed(plain):
    rest = struct.pack("<IQ", VERSION, len(plain)) + pa.compress(plain, "zstd", asbytes=True)
    return MAGIC + struct.pack("<I", zlib.crc32(rest)) + rest


def _opened(data):
    return pa.decompress(data[24:], int.from_bytes(data[16:24], "little"), "zstd", asbytes=True)


@cache
def _saved_engine():
    options = {"params": tickvar.fit(RETURNS), "refit_every": 0, "window": 100, "horizons": ["5min"]}
    with tickvar.Engine(**options) as engine:
        engine.run(BARS[:150])
        return save_engine(engine._core)


def state(data):
    """The checksum would stop every change, so it is made to match. The bytes are an engine's or a symbol's."""
    if b"engine" in data[:20]:
        saved = _sealed(data)
    else:
        saved = edited(_saved_engine(), "engine", lambda content: content["symbols"].update(SIM=_sealed(data)))
    with closing(load_engine(saved)[0]) as core:
        core.take(core._bars_of(BARS[150:160]), refits=False)


def state_seeds():
    yield _opened(_saved_engine())
    yield _opened(decode(_saved_engine(), "engine").read(dict)["symbols"]["SIM"])


@cache
def _workers():
    return [LocalWorker(model="garch", timezone=ZONE, **more) for more in ({}, {"bar_options": BarOptions("1min")})]


def messages(data):
    """A worker may raise nothing at all."""
    for worker in _workers():
        try:
            worker.take([data])
        except tickvar.InputError as error:
            raise AssertionError(error) from error
    if sum(len(each.written) for each in _workers()) > 300:
        _workers.cache_clear()
    read_changes(data, ZONE)


def message_seeds():
    yield b'{"symbol": "A", "timestamp": "2024-03-01T14:30:00Z", "close": 1.5, "high": "2", "adjustment": 0.5}'
    yield b'[{"Ticker": "A", "Date": 20240301, "Close": 2}, {"symbol": "B", "t": 1709303400, "bid": 1, "ask": 2}]'
    yield b'{"heartbeat": true, "timestamp": "2024-11-03 01:30"}'
    yield b'{"portfolio": "a", "symbol": "B", "quantity": 2, "multiplier": 50, "timestamp": 1709303400.5}'


def feeds(data):
    """The compiled route must equal the plain one. Set NUMBA_BOUNDSCHECK=1, so that a wrong index raises."""
    for fields in (None, f"{vendors.POLYGON},size=s,bid=bp,ask=ap", vendors.BINANCE_WHOLE):
        try:
            read_both_ways([data, data], [None, b"A"], ticks=len(data) % 2 == 0, days=len(data) % 3 == 0, fields=fields)
        except tickvar.InputError as error:
            raise AssertionError(error) from error


def feed_seeds():
    yield from message_seeds()
    yield encoded([vendors.POLYGON_STATUS, vendors.POLYGON_BAR, vendors.POLYGON_TRADE, vendors.POLYGON_QUOTE])
    yield encoded([*vendors.ALPACA_CONTROL, vendors.ALPACA_BAR, vendors.ALPACA_TRADE])
    yield PREFIX + encoded(vendors.combined(vendors.kline()))
    yield encoded(vendors.connect(json.dumps([vendors.kline(False)])))


TARGETS = {
    "tables": (tables, table_seeds),
    "timestamps": (timestamps, timestamp_seeds),
    "positions": (positions, position_seeds),
    "limits": (limits, limit_seeds),
    "scenarios": (scenarios, scenario_seeds),
    "fits": (fits, fit_seeds),
    "state": (state, state_seeds),
    "messages": (messages, message_seeds),
    "feeds": (feeds, feed_seeds),
}
