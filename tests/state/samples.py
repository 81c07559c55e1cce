"""Checks on an engine that was loaded from an older sample, whose next forecasts a better method may change."""

import pandas as pd

from tickvar.state import Arrays, decode, saved_arrays
from tickvar.stream.snapshot import NIGHT_SIZES, SavedEngine

OF_ONE_BAR = r"^(volatility|pit|(next_)?(var|es)_\w+_99(_9)?|multiplier_.*|uncalibrated_rate_.*)$"


def assert_holds_all_of(engine, path):
    """Every field that needs no migration has its saved value, to the bit."""
    symbols = decode(path.read_bytes(), "engine").read(SavedEngine).symbols
    assert symbols.keys() == engine._core.symbols.keys()
    for name, data in symbols.items():
        saved, loaded = decode(data, "symbol").read(Arrays), saved_arrays(engine._core.symbols[name].block)
        assert [key for key in saved if loaded.get(key) != saved[key] and key not in NIGHT_SIZES] == []


def same_but_for_tails(rows, expected, symbols):
    """Each symbol's first bar meets the forecast that was saved. Counts and longer horizons carry on as they did."""
    rows, one_bar = rows[expected.columns], expected.filter(regex=OF_ONE_BAR).columns
    in_force = [name for name in one_bar if not name.startswith("next_")]
    pd.testing.assert_frame_equal(rows[in_force][:symbols], expected[in_force][:symbols], rtol=1e-9)
    pd.testing.assert_frame_equal(rows.drop(columns=one_bar), expected.drop(columns=one_bar), rtol=0.02)
