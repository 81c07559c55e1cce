"""A reading must agree with the whole table. All prices are generated."""

import contextlib
import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tickvar
from tests.io.dialects import known_bars, write_in_some_dialect

DAYS = pd.bdate_range("2024-01-01", periods=1500)
SEEDED = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def walk(count, level, seed=0, size=0.01):
    return (level * np.exp(np.random.default_rng(seed).normal(0, size, count).cumsum())).round(3)


def counts(count, seed=0):
    return np.random.default_rng(seed).integers(100, 10**6, count)


def closes(bars):
    return {(row.symbol, row.timestamp.tz_localize(None)): row.close for row in bars.itertuples()}


def keyed(series):
    return {(name, day): close for name, own in series.items() for day, close in own.dropna().items()}


@pytest.fixture
def read(tmp_path):
    def from_text(table, **options):
        (tmp_path / "prices.csv").write_text(table if isinstance(table, str) else table.to_csv(index=False))
        return tickvar.read_bars(tmp_path / "prices.csv", **options)

    return from_text


HEADS = {
    "above the prices": lambda name: [["Date", name]],
    "above the dates": lambda name: [[name, ""]],
    "two rows": lambda name: [[name, ""], ["Date", "PX_LAST"]],
    "two rows, on the right": lambda name: [["", name], ["Dates", "PX_LAST"]],
    "three rows": lambda name: [[name, ""], ["", "Last Price"], ["Date", "PX_LAST"]],
    "labelled": lambda name: [["Security", name], ["Period", "D"], ["", ""], ["Date", "PX_LAST"]],
    "another field": lambda name: [[name, ""], ["Date", "TOT_RETURN_INDEX"]],
}


def in_blocks(series, head, gap=0, form="%Y-%m-%d"):
    blocks = [head(name) + [[day.strftime(form), close] for day, close in own.items()] for name, own in series.items()]
    height = max(map(len, blocks))
    padded = [block + [["", ""]] * (height - len(block)) for block in blocks]
    return [
        [cell for part in parts for cell in part + [""] * gap][: -gap or None] for parts in zip(*padded, strict=True)
    ]


def as_csv(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


def own_dates(names, seed=0):
    rng = np.random.default_rng(seed)
    days = [DAYS[np.sort(rng.choice(90, rng.integers(30, 80), replace=False))] for _ in names]
    return {
        name: pd.Series(walk(len(own), 50 + 30 * k, k), own)
        for k, (name, own) in enumerate(zip(names, days, strict=True))
    }


@pytest.mark.parametrize("gap", [0, 1])
@pytest.mark.parametrize("head", HEADS)
@pytest.mark.parametrize("names", [("AAA US Equity", "BBB GY Equity", "7203 JP Equity"), ("C", "JPM")])
def test_each_block_has_its_own_dates(read, tmp_path, names, head, gap):
    rows = in_blocks(series := own_dates(names), HEADS[head], gap, "%m/%d/%Y")
    assert closes(read(as_csv(rows))) == keyed(series)
    pd.DataFrame(rows).to_excel(tmp_path / "a.xlsx", header=False, index=False)
    assert closes(tickvar.read_bars(tmp_path / "a.xlsx")) == keyed(series)


def test_blocks_that_pandas_has_read_keep_their_dates():
    series = own_dates(["AAA", "BBB", "CCC"])
    assert closes(
        tickvar.read_bars(pd.read_csv(io.StringIO(as_csv(in_blocks(series, HEADS["above the prices"])))))
    ) == keyed(series)


def test_blocks_without_symbols_are_refused_and_the_cure_takes_the_right_dates(read):
    series = own_dates(["A", "B"])
    text = as_csv(in_blocks(series, lambda _: [["Date", "Close"]]))
    with pytest.raises(tickvar.InputError, match=r"no symbol.*--columns close="):
        read(text)
    assert closes(read(text, columns="close=4", symbol="B")) == keyed({"B": series["B"]})


@pytest.mark.parametrize("order", ["date", "key"])
@pytest.mark.parametrize("keys", [("north", "south"), (10001, 10002)])
@pytest.mark.parametrize("price", ["Close", "Price", "Worth"])
def test_a_column_that_splits_the_rows_is_the_symbol(read, price, keys, order):
    series = {str(key): pd.Series(walk(1500, 50, k), DAYS) for k, key in enumerate(keys)}
    table = pd.DataFrame([(*key, close) for key, close in keyed(series).items()], columns=["key", "date", price])
    table = table.assign(weekday=table.date.dt.day_name(), unit="USD").sort_values(order, kind="stable")
    assert closes(read(table.rename(columns={"key": "Whatever"}))) == keyed(series)


def test_it_may_be_a_part_of_the_symbol(read):
    series = {f"CL {k} {side}": pd.Series(walk(40, k, k), DAYS[:40]) for k in (70, 75) for side in ("call", "put")}
    series = {name: own + len(name) for name, own in series.items()}
    rows = [(day, *name.split(), close) for (name, day), close in keyed(series).items()]
    assert closes(read(pd.DataFrame(rows, columns=["date", "symbol", "strike", "kind", "close"]))) == keyed(series)


@pytest.mark.parametrize("first", [0, 2500])
def test_trades_are_split_by_a_column_that_parts_their_prices_and_by_no_other(read, first):
    rng, count = np.random.default_rng(0), 4000
    is_far = (rng.random(count) < 0.3) & (np.arange(count) >= first)
    is_buy = rng.random(count) < 0.5
    table = pd.DataFrame({"time": pd.date_range("2024-03-01", periods=count, freq="700ms"), "size": 1})
    table = table.assign(
        price=walk(count, 100, size=1e-4).round(2) + is_far + 0.01 * is_buy, month=np.where(is_far, "JUN", "MAR")
    )
    table = table.assign(venue=rng.choice(list("NPQ"), count), taker=np.where(is_buy, "up", "down"))
    assert set(read(table).symbol) == {"MAR", "JUN"}
    assert set(read(table[~is_far]).symbol) == {"prices"}


def test_a_stray_repeat_or_a_session_makes_no_symbols(read):
    times = pd.date_range("2024-03-01", periods=2000, freq="min")
    table = pd.DataFrame({"time": times, "close": walk(2000, 100, size=1e-4) * 1.03 ** (np.arange(2000) // 200)})
    table = table.assign(session=np.array(["day", "night"])[np.arange(2000) // 200 % 2], prints=np.arange(2000) % 7)
    assert set(read(pd.concat([table, table[50:51].assign(close=99.0, prints=3)])).symbol) == {"prices"}


@pytest.mark.parametrize(
    "names", ["C O MID", "jpm bac c", "AAA C S&P", "C V", "O H L C", "MID IVV", "C JPM LOW T", "c o", "P BID ASK"]
)
def test_tickers_may_be_named_like_fields(read, names):
    series = {name: pd.Series(walk(200, 30 * 2 ** (k * 3 % 4), k), DAYS[:200]) for k, name in enumerate(names.split())}
    assert closes(read(pd.DataFrame(series).reset_index(names="Date"))) == keyed(series)


@pytest.mark.parametrize("names", ["c v vw n", "c v", "o c", "C VW N", "mid spread", "px oi"])
def test_short_names_may_still_be_fields(read, names):
    close = walk(200, 60)
    cells = {
        "o": close + 0.1,
        "vw": close - 0.05,
        "v": counts(200),
        "n": counts(200, 1),
        "oi": 9000 + np.arange(200) * 3,
    }
    cells |= {"spread": walk(200, 0.5, 2)}
    table = pd.DataFrame({"date": DAYS[:200]} | {name: cells.get(name.lower(), close) for name in names.split()})
    assert closes(read(table)) == keyed({"prices": pd.Series(close, DAYS[:200])})


def test_what_is_no_price_is_left_out_by_name_and_a_late_column_is_not(read, caplog):
    series = {"OLD": pd.Series(walk(1500, 50), DAYS), "Small Cap": pd.Series(walk(1500, 20, 1), DAYS)}
    series["NEW"] = pd.Series(walk(200, 9, 2), DAYS[-200:])
    table = pd.DataFrame(series).assign(
        Total=lambda t: t.sum(axis=1), Traded=counts(1500), Row=range(1500), Account=77123
    )
    table["Remark"] = np.where(np.arange(1500) == 1400, "halted", "")
    assert closes(read(table.reset_index(names="Date"))) == keyed(series)
    assert all(repr(name) in caplog.text for name in ("Total", "Traded", "Row", "Account"))
    del series["Small Cap"]
    assert closes(tickvar.read_bars(pd.DataFrame(series))) == keyed(series)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("Date,NAV,Shares Outstanding,Net Assets\n2024-01-16,9.5,1000,9500\n2024-01-17,9.6,1000,9600", {}, [9.5, 9.6]),
        ("Date,VALUE,VOLUME\n2024-01-16 10:00:00.1,9.5,3\n2024-01-16 10:00:07.3,9.6,10", {}, [9.6]),
        ("Day,Code,Last,Refreshed\n20240116,x,9,09:30:00\n20240116,x,8,09:31:00", {}, [9, 8]),
        ("Day,Last,UpdateTime\n20240116,9,93000\n20240116,8,93100", {}, [9, 8]),
        ("Day,Last,Seen\n2024-01-16,9,2024-01-16 09:30\n2024-01-16,8,2024-01-16 09:31", {}, [9, 8]),
        ("Date,Close\n2024-01-16,99-16\n2024-01-17,99-31+\n2024-01-18,100", {}, [99.5, 99 + 31.5 / 32, 100]),
        ("Date,Close\n2024-01-16,108'075\n2024-01-17,108'082", {"decimal": "32nds"}, [108 + 7.5 / 32, 108 + 8.25 / 32]),
        ("Date,Close\n2024-01-16,11'275\n2024-01-17,11'640", {}, [11275, 11640]),
        ('Data,Último,Var%\n15.01.2024,1.002,"0,1%"\n16.01.2024,1.004,"0,2%"', {}, [1002, 1004]),
        ("Date,Close\n2024-01-16,997\n2024-01-17,1.004", {"decimal": ","}, [997, 1004]),
        ("Date,Close\n2024-01-16,#N/A N/A\n2024-01-17,2", {}, [np.nan, 2]),
        (
            "7001,9.5,2,19,1705363200123,True\n7002,9.6,1,9.6,1705363201123,False\n7003,9.5,9,85.5,1705363202123,True",
            {},
            [9.5],
        ),
        ("01/16/2024,09:30:01,9.5,9.4,9.5,100\n01/16/2024,09:30:02,9.4,9.4,9.5,300", {}, [9.4]),
        ("1705363200,9.3,9.7,9.4,9.6,5\n1705363260,9.5,9.9,9.6,9.8,7", {}, [9.6, 9.8]),
        ("Date,Open,High,Low,Last\n2024-01-16 09:30:00.001,0,10,9,9\n2024-01-16 09:30:01.5,0,10,9,10", {}, [10]),
        ("日期,收盤價\n113/01/16,9.5", {}, [9.5]),
        ("Date,Close\nTue Jan 16 2024 09:15:00 GMT+0900 (Japan Standard Time),9.5", {}, [9.5]),
    ],
)
def test_numbers_times_and_layouts(read, text, options, expected):
    bars = read(text, **options)
    np.testing.assert_array_equal(bars.close, expected)
    assert bars.symbol.nunique() == 1
    assert bars.timestamp.is_unique
    assert pd.Timestamp("2024-01-16").date() in set(bars.timestamp.dt.date)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Open,High,Low,Close\n2024-01-16,9,8,10,9\n2024-01-17,9,8,10,9", "line 2: '8' in 'High' is below 'Low'"),
        ("Date,Close\n2024-01-16,997\n2024-01-17,1.004", "line 3: '1.004' is a thousandth.*--decimal ,"),
        ("Date,Close\n2024-01-16,108'075\n2024-01-17,108'082", "--decimal 32nds"),
        ("time,kind,price,size\n1705363200123,bid,9,1\n1705363200123,ask,11,1", "levels of a book"),
        ("time,side,level,price,size\n1705363200123,B,1,9,1\n1705363200123,B,2,8,1", "levels of a book"),
        ("Date,Hour,Close\n" + "".join(f"2024-01-16,{k},{9 + k / 10}\n" for k in range(6)), "no time of day"),
        ("Date,HE,Close\n" + "".join(f"2024-01-{16 + k // 6},{k % 6},{9 + k / 10}\n" for k in range(18)), "no time of"),
        ("time,bid_px_1,bid_px_2,ask_px_2\n2024-01-16 09:30,9.5,9.4,9.7", "levels of an order book"),
        ("TradingDay,Time,Last\n" + "".join(f"20240116,{k}:00,9\n" for k in (21, 22, 9, 10)), "the evening before"),
    ],
)
def test_what_the_table_disproves_is_refused(read, text, message):
    with pytest.raises(tickvar.InputError, match=f"prices.csv.*{message}"):
        read(text)


@pytest.mark.parametrize("percent", [False, True])
def test_a_percent_sign_divides_once(read, percent):
    bars = read("date,change\n2024-01-16,-1.53%\n", returns="change", percent=percent)
    assert -np.log(bars.adjustment[1]) == pytest.approx(-0.0153)


@pytest.mark.parametrize("other", ["brk b", "BRKB", "ＢＲＫ B"])
def test_names_that_look_alike_are_both_shown(read, caplog, other):
    read(f"date,symbol,close\n2024-01-16,BRK B,1\n2024-01-17,{other},1\n")
    assert f"'BRK B' and {other!r}" in caplog.text


@SEEDED
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 120), st.sampled_from(["1min", "30min", "1D"]))
def test_bars_in_any_dialect_are_read_back_or_refused(tmp_path_factory, seed, symbols, count, step):
    bars = known_bars(count, ("AAA", "BBB", "C")[:symbols], step=step, seed=seed)
    with contextlib.suppress(tickvar.InputError):
        read = tickvar.read_bars(
            write_in_some_dialect(bars, tmp_path_factory.mktemp("any"), "Europe/Berlin", seed), "Europe/Berlin"
        )
        assert closes(read) == closes(bars)


@SEEDED
@given(
    st.lists(
        st.sampled_from(["AAA", "C", "O", "V", "T", "MID", "LOW", "x y", "7203", "Öl"]),
        min_size=2,
        max_size=5,
        unique=True,
    ),
    st.sampled_from([*HEADS, "long", "wide"]),
    st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y"]),
    st.integers(0, 10**6),
)
def test_closes_in_any_layout_are_read_back_or_refused(tmp_path_factory, names, layout, form, seed):
    series, path = own_dates(names, seed), tmp_path_factory.mktemp("any") / "a.csv"
    if layout == "long":
        path.write_text(
            as_csv(
                [["When", "What", "Close"]]
                + [[day.strftime(form), name, close] for (name, day), close in keyed(series).items()]
            )
        )
    elif layout == "wide":
        pd.DataFrame(series).to_csv(path, index_label="Date", date_format=form)
    else:
        path.write_text(as_csv(in_blocks(series, HEADS[layout], seed % 2, form)))
    with contextlib.suppress(tickvar.InputError):
        assert closes(tickvar.read_bars(path)) == keyed(series)


@pytest.mark.parametrize(
    ("name", "cells"), [("HE", (9, 10)), ("Seconds", (32400, 36000)), ("ms_of_day", (324e5, 36e6))]
)
def test_the_cure_for_a_missing_time_of_day_reads_a_count_as_one(read, name, cells):
    rows = [f"2024-01-{day},{cell:.0f},{day + k / 10}" for day in (16, 17) for k, cell in enumerate(cells)]
    bars = read("\n".join([f"Date,{name},Close", *rows]), columns="date=1,time=2")
    assert list(bars.timestamp.dt.strftime("%d %T")) == ["16 09:00:00", "16 10:00:00", "17 09:00:00", "17 10:00:00"]
