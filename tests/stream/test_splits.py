"""A split gives the rows of the adjustment that it implies, and shows on one of them."""

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.support import bars_of, clustered_returns
from tickvar.io.read_bars import read_returns

WHOLE = bars_of(clustered_returns(59), times=pd.date_range("2024-03-01 14:30", periods=60, freq="min", tz="UTC"))
RAW = WHOLE.assign(close=WHOLE.close / np.where(WHOLE.index >= 32, 4, 1))


def at_split(value, otherwise=np.nan):
    return [value if row == 32 else otherwise for row in RAW.index]


SPLIT, ADJUSTED = RAW.assign(split=at_split(4.0)), RAW.assign(adjustment=at_split(0.25))


def by_update(engine, bars):
    given = (engine.update(**bar) for bar in bars.to_dict("records"))
    return pd.DataFrame(each.as_dict() for each in given if each is not None)


def by_run(engine, bars):
    return engine.run(bars)


def assert_as_adjusted(rows, expected, places=(32,), ratio=4):
    assert rows.split[rows.split.fillna(1) != 1].to_dict() == dict.fromkeys(places, ratio)
    assert (expected.split.fillna(1) == 1).all()
    pd.testing.assert_frame_equal(rows.drop(columns="split"), expected.drop(columns="split"), check_exact=True)


@pytest.mark.parametrize("feed", [by_update, by_run])
@pytest.mark.parametrize(("none", "adjustment"), [(np.nan, None), (0, None), (1, None), (np.nan, 0.2475)])
def test_a_split_implies_the_adjustment_unless_one_is_given(new_engine, caplog, feed, none, adjustment):
    bars = RAW.assign(split=at_split(4, none), adjustment=at_split(adjustment or np.nan))
    expected = feed(new_engine("garch"), RAW.assign(adjustment=at_split(adjustment or 0.25)))
    assert_as_adjusted(feed(new_engine("garch"), bars), expected)
    assert not caplog.messages


@pytest.mark.parametrize("name", ["split", "Split"])
@pytest.mark.parametrize("cells", [at_split(4, 0), at_split("4", ""), at_split(4, None), at_split("4", "no")])
def test_a_table_may_write_it_in_several_ways(new_engine, name, cells):
    assert_as_adjusted(new_engine("garch").run(RAW.assign(**{name: cells})), new_engine("garch").run(ADJUSTED))


@pytest.mark.parametrize("ending", ["csv", "parquet", "jsonl"])
def test_files_keep_it(tmp_path, ending):
    path, bars = tmp_path / f"bars.{ending}", RAW.assign(SPLIT=at_split(4, 0))
    if ending == "jsonl":
        bars.to_json(path, orient="records", lines=True, date_format="iso", double_precision=15)
    else:
        getattr(bars, f"to_{ending}")(path, index=False)
    assert tickvar.read_bars(path).split.dropna().to_dict() == {32: 4}
    np.testing.assert_allclose(read_returns(path, None), np.diff(np.log(WHOLE.close)), atol=1e-12)


@pytest.mark.parametrize(
    "more",
    [
        {"Stock Splits": at_split(4, 0), "split_coefficient": at_split(4, 1), "splitFactor": 2, "Split (x)": 2},
        {"split": ["train"] * 40 + ["test"] * 20},
        {"Split": pd.Categorical(["fold1", "fold2"] * 30)},
        {"split": at_split(True, False)},
        {"split": at_split(4), "Adj Close": WHOLE.close},
    ],
)
def test_labels_and_the_splits_beside_adjusted_prices_are_passed_over(new_engine, tmp_path, more):
    bars = WHOLE.rename(columns=str.title) if "Adj Close" in more else WHOLE
    bars.assign(**more).to_csv(path := tmp_path / "bars.csv", index=False)
    pd.testing.assert_frame_equal(tickvar.read_bars(path), tickvar.read_bars(WHOLE))
    pd.testing.assert_frame_equal(new_engine("garch").run(bars.assign(**more)), new_engine("garch").run(WHOLE))


def test_columns_names_it_or_ignores_it():
    bars = RAW.assign(**{"Stock Splits": at_split(4, 0)})
    pd.testing.assert_frame_equal(tickvar.read_bars(bars, columns="split=Stock Splits"), tickvar.read_bars(SPLIT))
    assert "split" not in tickvar.read_bars(WHOLE.assign(split=2), columns="split=")
    with pytest.raises(tickvar.InputError, match="does not apply to adjusted closes"):
        tickvar.read_bars(bars.assign(**{"Adj Close": WHOLE.close}), columns="split=Stock Splits")


@pytest.mark.parametrize("text", ["4:1", "4/1", "4-for-1", "Split 4 for 1"])
def test_a_ratio_in_text_is_refused_wherever_it_stands(new_engine, tmp_path, text):
    bars = bars_of(clustered_returns(1500))
    bars.assign(split=pd.Series({1400: text})).to_csv(path := tmp_path / "bars.csv", index=False)
    with pytest.raises(tickvar.InputError, match=rf"bars.csv, line 1402: '{text}' .* new shares for each old one"):
        tickvar.read_bars(path)
    with pytest.raises(tickvar.InputError, match="row 33"):
        new_engine("garch").run(RAW.assign(split=at_split(text, None)))


@pytest.mark.parametrize("split", [-4, np.inf])
@pytest.mark.parametrize("adjustment", [None, 0.25])
def test_an_impossible_split_rejects_its_bar(new_engine, split, adjustment):
    engine = new_engine("garch")
    assert engine.update("A", "2024-03-01", 100, split=split, adjustment=adjustment) is None
    assert engine.rejected == {"bad_adjustment": 1}


def test_longer_bars_and_days_have_the_product(new_engine):
    twice = RAW.assign(close=RAW.close * np.where(RAW.index == 32, 2, 1))
    split, adjusted = twice.assign(split=pd.Series({32: 2, 33: 2})), twice.assign(adjustment=pd.Series(0.5, [32, 33]))
    rows, expected = (new_engine("garch").run(tickvar.read_bars(each, bar="5min")) for each in (split, adjusted))
    assert_as_adjusted(rows, expected, [6])
    assert_as_adjusted(tickvar.realized(split), tickvar.realized(adjusted), [0])


@pytest.mark.parametrize(
    "feed",
    [
        lambda engine, bars: by_update(engine, bars.assign(close=bars.close.drop(32))),
        lambda engine, bars: by_run(engine, bars.assign(close=bars.close.drop(32))),
        lambda _, bars: tickvar.realized(bars.assign(close=bars.close.drop(32))),
        lambda _, bars: tickvar.read_bars(bars.assign(close=bars.close.drop(32)), bar="5min"),
        lambda _, bars: tickvar.read_bars(bars.assign(close=bars.close.drop(32)).fillna(0), bar="5min"),
        lambda _, bars: tickvar.read_bars(bars, regular_hours="14:30-15:00"),
        lambda _, bars: tickvar.read_bars(bars, regular_hours="14:30-15:00", bar="5min"),
    ],
)
def test_a_split_that_is_lost_with_its_bar_is_warned_of(new_engine, caplog, feed):
    feed(new_engine("garch"), SPLIT)
    assert sum("15:02:00+00:00: a split of 4 was left out" in each for each in caplog.messages) == 1


@pytest.mark.parametrize("feed", [by_update, by_run, lambda _, bars: tickvar.read_bars(bars)])
@pytest.mark.parametrize(
    ("bars", "said"),
    [
        (RAW, "this bar a `split`"),
        (RAW.assign(split=at_split(0.25)), "upside down. It is the new shares for each old one: give 4"),
        (WHOLE.assign(split=at_split(4)), "adjusted already"),
        (WHOLE.assign(split=at_split(4), adjustment=1.0), "disagree"),
        (ADJUSTED.assign(split=at_split(0.25)), "disagree"),
    ],
)
def test_a_split_that_seems_wrong_is_warned_of(new_engine, caplog, feed, bars, said):
    feed(new_engine("garch"), bars)
    assert [said in each for each in caplog.messages] == [True]
