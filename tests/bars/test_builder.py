import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.io.dialects import known_bars
from tests.support import market_data
from tickvar.bars.builder import BarBuilder, SavedBuilder
from tickvar.state import Array, decode, encode

START = pd.Timestamp("2024-03-01 14:30", tz="UTC").as_unit("ns")
OHLC = ["open", "high", "low", "close"]


def ticks_at(seconds, symbol="SIM", **columns):
    return pd.DataFrame({"timestamp": START + pd.to_timedelta(seconds, unit="s"), "symbol": symbol} | columns)


def calm(count=1200):
    """Ten trades a second."""
    prices = 100 + 0.01 * np.random.default_rng(0).integers(-1, 2, count).cumsum()
    return ticks_at(np.arange(count) / 10, price=prices, size=1.0)


def built(ticks, bar="1min", timezone=None, **options):
    builder = BarBuilder(bar, timezone, **options)
    bars = pd.concat([builder.feed(ticks), builder.finish()], ignore_index=True)
    return bars, Counter({reason: count for (_, reason), count in builder.dropped().items()})


def resampled(trades, bar="1min", zone="UTC"):
    groups = trades.set_index(trades.timestamp.dt.tz_convert(zone).dt.as_unit("ns")).resample(bar)
    bars = groups.price.ohlc().assign(volume=groups["size"].sum(min_count=1)).dropna(subset="close")
    return bars.tz_convert("UTC").reset_index()


def same(bars, expected):
    pd.testing.assert_frame_equal(bars[expected.columns], expected, check_exact=True, check_dtype=False)


def slowly_accepted(ticks):
    """The filter of docs/input.md, for one symbol and bars of a minute, in plain Python."""
    kept, run, held = [], [], []
    usual, moves, spread, quotes, sides, minute = 0.0, 0, 0.0, 0, {}, None

    def accept(some):
        nonlocal usual, moves
        for tick in some:
            if kept and tick[1] != kept[-1][1]:
                moves += 1
                usual += 1 / min(moves, 64) * (abs(tick[1] - kept[-1][1]) - usual)
            kept.append(tick)
        run.clear()
        held.clear()

    def evidence():
        return sum(1 if k and run[k] == run[k - 1] else 2 for k in range(len(run)))

    def close_bar():
        if evidence() > 3 or (evidence() == 3 and len(held) == 1):
            accept(held)
        held.clear()

    names = ["bid", "ask"] if "bid" in ticks else ["price", "size"]
    for time, price, size in zip(ticks.timestamp.dt.as_unit("ns").astype("int64"), *ticks[names].T.values, strict=True):
        if minute != (minute := time // (60 * 10**9)):
            close_bar()
        if names[0] == "bid":
            sides |= {side: (time, quote) for side, quote in enumerate((price, size)) if quote > 0}
            if len(sides) < 2 or time - min(sides.values())[0] > 600e9 or sides[0][1] > sides[1][1]:
                continue
            bid, ask = sides[0][1], sides[1][1]
            widest = max(10 * spread, 0.001 * bid) if quotes >= 3 else math.inf
            quotes += 1
            spread += (min(ask - bid, widest) - spread) / min(quotes, 64)
            if ask - bid > widest and bid <= kept[-1][1] <= ask:
                continue
            price, size = (bid + ask) / 2, math.nan
        seen, last, _ = kept[-1] if kept else (time, price, 0)
        if run and (price - last) / (run[0] - last) < 0.5:
            run.clear()
            held.clear()
        held.append((time, price, size))
        run.append(price)
        bound = max(10 * usual, 0.001 * last) + 0.001 * last * math.sqrt((time - seen) / 60e9)
        if moves < 3 or abs(price - last) <= bound or evidence() >= 5:
            accept(held)
    close_bar()
    accepted = pd.DataFrame(kept, columns=["timestamp", "price", "size"])
    return accepted.assign(timestamp=pd.to_datetime(accepted.timestamp, utc=True))


@pytest.mark.parametrize(
    "name", ["eurusd_quotes_2014", "ibm_quotes_2013", "ibm_trades_2013", "spy_trades_2013", "taq_trades_2018"]
)
def test_bars_from_a_tick_file_equal_a_resample_of_the_accepted_ticks(name):
    path = market_data(f"ticks/{name}.parquet")
    ticks = pd.read_parquet(path)
    accepted = slowly_accepted(ticks.astype({"size": float}) if "size" in ticks else ticks)
    same(tickvar.read_bars(path), resampled(accepted).dropna(axis=1))
    assert built(ticks)[1].total() == len(ticks) - len(accepted) < 0.002 * len(ticks)


@pytest.mark.parametrize("bar", ["1s", "1min", "1h", "1D"])
@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "Asia/Kolkata"])
def test_bars_lie_on_the_markets_clock_through_its_changes(bar, zone):
    seconds = np.sort(np.random.default_rng(0).uniform(0, 3 * 86_400, 3000))
    for days in (7, 245):
        ticks = calm(3000).assign(timestamp=ticks_at(seconds + days * 86_400).timestamp)
        same(built(ticks, bar, zone)[0], resampled(ticks, bar, zone))


@pytest.mark.parametrize("seed", range(5))
def test_batching_and_restarts_change_nothing(seed):
    random = np.random.default_rng(seed)
    trades = calm(600)
    trades.loc[random.choice(600, 40), "price"] *= 1.05
    quotes = ticks_at(np.arange(600) / 10, "Q", bid=trades.price * random.integers(2, size=600), ask=trades.price + 0.1)
    ticks = pd.concat([trades, quotes], ignore_index=True)
    ticks = ticks.iloc[np.argsort(ticks.timestamp + pd.to_timedelta(random.exponential(1.5, 1200), unit="s"))]
    builder, bars = BarBuilder("5s"), []
    for part in np.split(np.arange(1200), np.sort(random.choice(1200, 40))):
        bars.append(builder.feed(ticks.iloc[part]))
        saved, builder = decode(encode("bars", {}, builder.save()), "bars").read(SavedBuilder), BarBuilder("5s")
        builder.load(saved)
    whole = BarBuilder("5s")
    expected = pd.concat([whole.feed(ticks), whole.finish()], ignore_index=True)
    same(pd.concat([*bars, builder.finish()], ignore_index=True), expected)
    assert builder.dropped() == whole.dropped()
    assert whole.dropped()["SIM", "late"] > 0


def test_disorder_inside_the_allowance_gives_the_bars_of_the_file():
    ticks = calm()
    ticks.loc[::97, "price"] += 3
    delays = pd.to_timedelta(np.random.default_rng(1).uniform(0, 2, len(ticks)), unit="s")
    same(built(ticks.iloc[np.argsort(ticks.timestamp + delays)], "1s")[0], tickvar.read_bars(ticks, bar="1s"))


def test_a_bar_closes_when_the_clock_passes_its_end_by_the_allowance():
    builder = BarBuilder("1min", lateness="5s")
    assert builder.feed(ticks_at([10, 30, 64.9], ["A", "A", "B"], price=1.0)).empty
    assert builder.feed(ticks_at([20], "A", price=2.0)).empty
    assert builder.heartbeat(START + pd.Timedelta("65s"))[OHLC].to_numpy().tolist() == [[1, 2, 1, 1]]
    assert builder.feed(ticks_at([59], "A", price=1.0)).empty
    assert builder.finish().symbol.tolist() == ["B"]
    assert builder.dropped() == {("A", "late"): 1}


@pytest.mark.parametrize("rows", [[300], [300, 301], [599], [598, 599], [600], [1199]])
@pytest.mark.parametrize("price", [0.0, 10.0, 99.0, 1000.0])
def test_a_bad_print_is_left_out_and_counted(rows, price):
    ticks = calm()
    ticks.loc[rows, "price"] = price
    bars, dropped = built(ticks)
    same(bars, resampled(ticks.drop(rows)))
    assert dropped.total() == len(rows)


@pytest.mark.parametrize("first", [300, 590, 597, 600])
@pytest.mark.parametrize("path", [[0.8], np.linspace(0.99, 0.7, 30), [0.95, 0.9, 0.85, 0.9, 0.97, 1.0]])
def test_a_crash_is_kept_whole(first, path):
    ticks = calm()
    ticks.loc[first:, "price"] *= np.pad(path, (0, len(ticks) - first - len(path)), "edge")
    bars, dropped = built(ticks)
    assert bars.low.min() == ticks.price.min()
    assert bars.close.tolist() == resampled(ticks).close.tolist()
    assert dropped.total() <= 1


def test_a_crash_on_a_bars_last_tick_shows_in_the_next_whatever_follows():
    ticks = calm()
    ticks.loc[599:, "price"] = 80.0
    bars = built(ticks[:601])[0]
    assert bars.close.tolist() == [ticks.price[598], 80]
    same(bars[:1], built(ticks[:600])[0])


def test_quotes_give_the_mid_of_the_latest_sound_sides():
    bid, ask = [10, 0, 10.2, 0, 11, np.nan, 10.4], [0, 10.5, np.nan, 0, 10, 10.6, 0]
    bars, dropped = built(ticks_at([0, 0, 1, 2, 3, 4, 2000], bid=bid, ask=ask))
    np.testing.assert_allclose(bars[OHLC], [[10.25, 10.4, 10.25, 10.4]])
    assert dropped == {"one_sided_quote": 2, "empty_quote": 1, "crossed_quote": 1}


def test_ticks_outside_regular_hours_are_counted():
    bars, dropped = built(calm(), timezone="America/New_York", regular_hours="09:31-16:00")
    same(bars, resampled(calm()[600:]))
    assert dropped == {"outside_hours": 600}


def test_bars_resample_upwards_as_pandas_does_and_keep_a_split():
    bars = known_bars(600, step="min")
    how = {"open": "first", "high": "max", "low": "min", "close": "last", "volume": "sum"}
    expected = bars.resample("5min", on="timestamp").agg(how).reset_index()
    same(tickvar.read_bars(pd.concat([bars, bars[:7]]), bar="5min"), expected)
    bars.loc[302:, OHLC] /= 2
    bars.loc[302, "adjustment"] = 0.5
    expected.loc[60:, OHLC] /= 2
    same(tickvar.read_bars(bars, bar="5min"), expected.assign(adjustment=pd.Series({60: 0.5})))


@pytest.mark.parametrize(("name", "value"), [("open_bars.held", 3), ("open_bars.evidence", 5), ("queue.slot", 1)])
def test_a_state_with_an_index_out_of_range_is_refused(name, value):
    builder = BarBuilder("1min")
    builder.feed(calm())
    saved = builder.save()
    saved.arrays[name] = Array.of(np.full(saved.arrays[name].shape, value))
    with pytest.raises(ValueError, match=f"{name} is out of range"):
        BarBuilder("1min").load(saved)
