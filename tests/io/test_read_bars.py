import gzip
import logging
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest

import tickvar
from tests.io.dialects import known_bars, write_in_some_dialect
from tests.support import market_data
from tickvar.io import external_sort
from tickvar.io.formats import encoding
from tickvar.io.read_bars import read_chunks, read_returns

ONE, THREE = known_bars(), known_bars(symbols=("AAA", "BBB", "NA"))
NEW_YORK = "America/New_York"


def same(read, bars):
    ordered = (each.sort_values(["timestamp", "symbol"], ignore_index=True) for each in (read, bars))
    pd.testing.assert_frame_equal(*ordered, check_exact=True)
    assert read.timestamp.is_monotonic_increasing


def streamed(paths, timezone=None, **options):
    return pd.concat([chunk.bars for chunk in read_chunks(paths, timezone, **options)], ignore_index=True)


@pytest.fixture
def read(tmp_path):
    def from_text(text, timezone=None, **options):
        (tmp_path / "prices.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return tickvar.read_bars(tmp_path / "prices.csv", timezone, **options)

    return from_text


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(encoding, "BLOCK_BYTES", 6000)
    monkeypatch.setattr(external_sort, "WINDOW_ROWS", 128)
    monkeypatch.setattr(external_sort, "STRIDE", 16)


@pytest.mark.parametrize("seed", range(100))
def test_bars_written_in_any_dialect_are_read_back(tmp_path, small_pieces, seed):
    bars = known_bars(150, ("AAA", "BBB")[: 1 + seed % 2], seed=seed)
    zone = ("Europe/Berlin", "Asia/Kolkata", "Europe/London")[seed % 3]
    same(streamed([write_in_some_dialect(bars, tmp_path, zone, seed)], zone), bars)


def test_vendors_files_give_the_expected_rows():
    folder = market_data("vendor")
    for row in pd.read_csv(folder / "expected.tsv", sep="\t").itertuples():
        zone = {"Moscow": "Europe/Moscow", "Shanghai": "Asia/Shanghai", "New York": NEW_YORK}.get(row.clock, "UTC")
        bars = tickvar.read_bars(folder / row.file, zone)
        ends = [(pd.Timestamp(row.first_time), row.first_close), (pd.Timestamp(row.last_time), row.last_close)]
        ends = sorted((time if time.tz else time.tz_localize(zone), close) for time, close in ends)
        assert len(bars) == row.rows, row.file
        assert [(bars.timestamp.iloc[k], bars.close.iloc[k]) for k in (0, -1)] == ends, row.file


def write_stream(bars, path):
    table = pa.table(bars)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table)


@pytest.mark.parametrize(
    "write",
    [
        lambda bars, path: bars.to_csv(path),
        lambda bars, path: bars.sample(frac=1, random_state=0).to_csv(path, index=False),
        lambda bars, path: bars.set_index("timestamp").to_csv(path, index_label=False),
        lambda bars, path: bars.set_index("timestamp").rename_axis(None).to_parquet(path),
        lambda bars, path: bars.to_parquet(path, partition_cols=["symbol"]),
        lambda bars, path: pyarrow.feather.write_feather(bars, path),
        write_stream,
        lambda bars, path: bars.to_json(path, orient="records", lines=True, date_format="iso"),
        lambda bars, path: bars.to_json(path, orient="records", date_format="iso"),
        lambda bars, path: bars.pivot(index="timestamp", columns="symbol").to_csv(path),
        lambda bars, path: bars.pivot(index="timestamp", columns="symbol").swaplevel(axis=1).to_csv(path),
        lambda bars, path: bars.pivot(index="timestamp", columns="symbol").to_parquet(path),
    ],
)
def test_the_format_is_known_by_its_content(tmp_path, small_pieces, write):
    write(THREE, tmp_path / "data")
    same(streamed([tmp_path / "data"]), THREE)
    same(tickvar.read_bars(tmp_path / "data"), THREE)


def test_a_workbook_is_read_from_the_sheet_that_has_prices(tmp_path):
    local = THREE.assign(timestamp=THREE.timestamp.dt.tz_convert("Asia/Tokyo").dt.tz_localize(None))
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Prices"]}).to_excel(book, sheet_name="Notes")
        local.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
    same(tickvar.read_bars(tmp_path / "a.xlsx", "Asia/Tokyo"), THREE)
    with pd.ExcelWriter(tmp_path / "a.xlsx", mode="a") as book:
        local[:9].to_excel(book, sheet_name="More", index=False)
    with pytest.raises(tickvar.InputError, match="--sheet"):
        tickvar.read_bars(tmp_path / "a.xlsx")
    same(tickvar.read_bars(tmp_path / "a.xlsx", "Asia/Tokyo", sheet="More"), THREE[:9])


def test_a_dataframe_may_be_long_or_wide():
    wide = THREE.pivot(index="timestamp", columns="symbol")
    same(tickvar.read_bars(THREE), THREE)
    same(tickvar.read_bars(wide), THREE)
    same(tickvar.read_bars(wide.set_axis([f"{s}.{f.title()}" for f, s in wide.columns], axis=1)), THREE)
    closes = wide["close"].copy()
    closes.iloc[0, 0] = np.nan
    same(tickvar.read_bars(closes), THREE[1:].drop(columns=["open", "high", "low", "volume"]))


def test_files_that_follow_one_another_are_one_symbol_and_others_are_not(tmp_path):
    bare = ONE.drop(columns="symbol")
    parts = {"AAA_2024-10.csv": bare[:100], "AAA_2024-11.csv": bare[100:], "ES_202412.csv": bare, "ES_202503.csv": bare}
    for name, part in parts.items():
        part.to_csv(tmp_path / name, index=False)
    bars = streamed([tmp_path / name for name in reversed(parts)])
    same(bars, pd.concat([ONE.assign(symbol=name) for name in ("AAA", "ES_202412", "ES_202503")]))


def test_the_order_of_day_and_month_is_settled_by_any_row(tmp_path):
    bars = known_bars(20_000, start="2024-03-01", step="min")
    bars.to_csv(tmp_path / "a.csv", index=False, date_format="%d/%m/%Y %H:%M")
    same(tickvar.read_bars(tmp_path / "a.csv"), bars)


@pytest.mark.parametrize(
    ("text", "option", "stamp", "close"),
    [
        ("date,close\n03/04/2024,1.5\n", {"day_first": True}, "2024-04-03 04:00", 1.5),
        ("date;close\n2024-01-02;1,234\n", {"decimal": ","}, "2024-01-02 05:00", 1.234),
        ("date;close\n2024-01-02;1.234\n", {"decimal": ","}, "2024-01-02 05:00", 1234),
        ("date,close\n2024-11-03 01:30,2\n", {"repeated_hour": "second"}, "2024-11-03 06:30", 2),
        ("date,close\n2024-03-10 02:30,2\n", {"source_timezone": "Etc/GMT+5"}, "2024-03-10 07:30", 2),
        ("date,close,close\n2024-01-02,1,2\n", {"columns": "close=3"}, "2024-01-02 05:00", 2),
        ("2024-01-02,1.5,7.5,2.5\n", {"columns": "close=4"}, "2024-01-02 05:00", 2.5),
        ("date,a,b,cc,d\n2024-01-02,10,11,9.5,10.5\n", {"columns": "close=d"}, "2024-01-02 05:00", 10.5),
        ("time,close\n86400,3\n", {"time_format": "s"}, "1970-01-02", 3),
        ("date,close\n24/01/15,3\n24/01/16,4\n", {"time_format": "%y/%m/%d"}, "2024-01-15 05:00", 3),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, option, stamp, close):
    with pytest.raises(tickvar.InputError, match=f"prices.csv.*--{next(iter(option)).replace('_', '-')}"):
        read(text, NEW_YORK)
    first = read(text, NEW_YORK, **option).iloc[0]
    assert (first.timestamp, first.close) == (pd.Timestamp(stamp, tz="UTC"), close)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("timestamp,close\n2024-01-01,1\n\n2024-01-02,abc\n", "line 4: 'abc' is not a number"),
        ("timestamp,close\n" + "2024-01-01,1\n\n" * 3000 + "2024-01-02,1.2.3\n" * 30, "line 6002: '1.2.3' is not"),
        ("timestamp,close\n2024-01-01,1\nsoon,2\n", "line 3: 'soon' is no timestamp"),
        ("timestamp,close\n2024-01-01,1\n2024-02-30,2\n", "line 3: '2024-02-30' is no such date"),
        ("date,close\n13/01/2024,1\n01/14/2024,2\n", "line 3: '01/14/2024' is no such date"),
        ("timestamp,close\n2024-01-01 10:00Z,1\n2024-01-01 11:00,2\n", "line 3.*offset"),
        ("timestamp,close\n2024-01-01,1,5\n", "line 2: 3 fields"),
        ("timestamp,open,close\n2024-01-01,1,2\n2024-01-02,1,2\n2024-01-03,1", "line 4: 2 fields"),
        ("timestamp,close\n2024-01-01,1\nrate limit\n2024-01-02,1\n", "line 3: 'rate limit' is amid the data"),
        ("timestamp,symbol,close\n2024-01-01,A,1\n2024-01-02,,1\n", "line 3: '' is no symbol"),
        ("timestamp,open\n2024-01-01,1\n", "no close column"),
        ("date,value\n2024-01-01,0.1\n2024-01-02,-0.2\n", "--returns"),
        ("timestamp,close\n", "holds no bars"),
        ("", "is empty"),
        ("timestamp,close\n2024-01-01,1\n" + "9" * 2**21, "line 3: longer than"),
        ("timestamp,close,note\n2024-01-01,1," + "x" * 2**18 + "\n", "line 2: a field of over"),
        (gzip.compress(b"timestamp,close\n" + b"2024-01-01,1\n" * 2**21, mtime=0), "inflates"),
        (gzip.compress(b"timestamp,close\n2024-01-01,1\n", mtime=0)[:-9], "cannot be read"),
        (b"PAR1 and no more", "cannot be read"),
        (bytes(range(256)), "is no table"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_an_error_names_the_file_and_the_line(read, text, message):
    with pytest.raises(tickvar.InputError, match=f"prices.csv.*{message}"):
        read(text)


def test_a_zip_that_inflates_too_far_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(20 << 20))
    with pytest.raises(tickvar.InputError, match="inflates"):
        tickvar.read_bars(tmp_path / "a.zip")


@pytest.mark.parametrize("shift", [pd.Timedelta("30min"), pd.Timedelta("30min") - pd.Timedelta("1ms")])
def test_bars_stamped_at_the_end_move_to_their_start(shift):
    ended = THREE.assign(timestamp=THREE.timestamp + shift)
    same(tickvar.read_bars(ended, stamped="end"), THREE)
    same(tickvar.read_bars(ended.rename(columns={"timestamp": "close_time"})), THREE)


def test_a_split_is_warned_of_unless_it_is_adjusted_for(read, caplog):
    rows = "2024-01-02,404,400,{}\n2024-01-03,100,101,{}\n"
    read("date,high,close,note\n" + rows.format("", ""))
    assert "split of 4 to 1" in caplog.text
    caplog.clear()
    assert read("date,high,close,adjustment\n" + rows.format("", 0.25)).adjustment[1] == 0.25
    adjusted = read("date,high,close,Adj Close\n" + rows.format(100, 101))
    assert adjusted[["high", "close"]].to_numpy().tolist() == [[101, 100], [100, 101]]
    assert "split" not in caplog.text
    assert read("date,high,close,Adj Close\n" + rows.format(100, 101), columns="close=close").close[0] == 400


def test_one_line_says_how_a_file_was_understood(read, caplog):
    caplog.set_level(logging.INFO)
    read("Datum;Schluss\n14.01.2024;1,5\n13.01.2024;1,6\n")
    (line,) = caplog.messages
    for part in ("2 bars of 1d", "semicolons", "decimal commas", "day first", "newest first", "UTC", "'prices'"):
        assert part in line


def test_regular_hours_follow_the_markets_clock():
    bars = tickvar.read_bars(ONE, "Europe/Berlin", regular_hours="09:00-12:00,22:00-01:00")
    same(bars, ONE[ONE.timestamp.dt.tz_convert("Europe/Berlin").dt.hour.isin([9, 10, 11, 22, 23, 0])])


def test_bars_are_not_made_shorter():
    with pytest.raises(tickvar.InputError, match="bars of 30min"):
        tickvar.read_bars(ONE, bar="45min")


def test_a_series_is_the_returns_that_the_engine_sees(tmp_path, new_engine):
    bars = THREE.assign(adjustment=np.where(THREE.index == 30, 0.5, np.nan))
    bars.loc[[9, 60], "close"] = [-1.0, np.nan]
    pd.concat([bars, bars[90:91]]).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(tickvar.InputError, match="--symbol"):
        read_returns(tmp_path / "a.parquet", None)
    expected = new_engine("garch").run(bars).query("symbol == 'AAA'").log_return[1:]
    np.testing.assert_allclose(read_returns(tmp_path / "a.parquet", None, symbol="AAA"), expected, atol=1e-15)


@pytest.mark.parametrize("percent", [False, True])
def test_returns_reach_the_engine_as_they_are(tmp_path, new_engine, percent):
    values = np.random.default_rng(0).normal(2, 3, 900)  # their sum is far past what exp can hold
    pd.DataFrame({"rate": values, "monday": 0}).to_csv(tmp_path / "r.csv", index=False)
    expected, options = values / (100 if percent else 1), {"returns": "rate", "percent": percent}
    np.testing.assert_array_equal(read_returns(tmp_path / "r.csv", None, **options), expected)
    rows = new_engine("garch").run(streamed([tmp_path / "r.csv"], **options))
    np.testing.assert_allclose(rows.log_return[1:], expected, atol=1e-14)


@pytest.mark.parametrize(
    ("text", "closes"),
    [
        ('Date,Price,Open,Vol.,Change %\n01/16/2024,"4,739.21","4,700.00",1.2M,-0.5%\n', {"prices": 4739.21}),
        ("Date,Close/Last,Volume\n16-Jan-2024,$182.68,473\n", {"prices": 182.68}),
        ("Date,AAPL,C,LOW,V\n2024-01-16,180,52,217,260\n", {"AAPL": 180, "C": 52, "LOW": 217, "V": 260}),
        ("T,O,H,L,C,V,N\n2024-01-16,1,4,1,3,9,2\n", {"prices": 3}),
        ("date,600000,000001\n2024-01-16,7.1,9.2\n", {"600000": 7.1, "000001": 9.2}),
        ("DateTime,BidOpen,BidClose,AskOpen,AskClose\n2024-01-16,1,2,3,4\n", {"prices": 3}),
        ("Time (UTC+8),close\n2024-01-16 08:00,2\n", {"prices": 2}),
        ("EUR/USD,20240116 00:00:01.5,1.25,1.26\nEUR/USD,20240116 00:00:02,1.25,1.25\n", {"EUR/USD": 1.25}),
        ("sep=;\nFrom;2024-01-01\ndate;close\nUTC;USD\n2024-01-16;2\nTotal;2\n", {"prices": 2}),
    ],
)
def test_other_layouts_follow_from_the_same_rules(read, text, closes):
    bars = read(text)
    assert dict(zip(bars.symbol, bars.close, strict=True)) == closes
    assert set(bars.timestamp) == {pd.Timestamp("2024-01-16", tz="UTC")}


def test_a_symbol_in_a_guessed_code_page_is_warned_of(read, caplog):
    text = "date,symbol,close\n2024-01-02,Société,1\n".encode("cp1252")
    assert read(text, encoding="cp1252").symbol[0] == "Société"
    assert "--encoding" not in caplog.text
    assert read(text).symbol[0] == "Société"
    assert "--encoding" in caplog.text


def test_no_kind_of_space_round_a_symbol_makes_a_second_symbol():
    names = ["A", "\xa0A", "A\u202f", "\u2007A\u3000"]
    table = pd.DataFrame({"timestamp": pd.date_range("2024", periods=4), "symbol": names, "close": 1.0})
    assert list(tickvar.read_bars(table).symbol) == ["A"] * 4
