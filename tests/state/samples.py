"""Checks on state that an older release saved, and on the rows which followed it then.

The correction of one bar's tails came later, and starts afresh, so those figures may differ a little. So may the
forecasts of a symbol in warm-up. All else must carry on as it did.
"""

import numpy as np
import pandas as pd

from tickvar.state import Arrays, decode, saved_arrays
from tickvar.stream.snapshot import NIGHT_SIZES, SavedEngine

TAILS = r"^((next_)?(var|es)|multiplier)_(long|short)_99(_9)?$"


def assert_holds_all_of(engine, path):
    """Every field that needs no migration has its saved value, to the bit."""
    symbols = decode(path.read_bytes(), "engine").read(SavedEngine).symbols
    assert symbols.keys() == engine._core.symbols.keys()
    for name, data in symbols.items():
        saved, loaded = decode(data, "symbol").read(Arrays), saved_arrays(engine._core.symbols[name].block)
        assert [key for key in saved if loaded.get(key) != saved[key] and key not in NIGHT_SIZES] == []


def assert_carries_on(rows, expected, rtol=1e-9):
    """Both are tables, or lists of rows."""
    expected = pd.DataFrame(expected)
    rows, tails = pd.DataFrame(rows)[expected.columns].copy(), [*expected.filter(regex=TAILS).columns]
    ratios = rows[tails].astype(float) / expected[tails].astype(float)
    assert np.abs(np.log(ratios.filter(regex="var_(long|short)_99$").stack().median())) < 0.2
    assert ratios.stack().dropna().between(0.4, 2.5).all()
    np.testing.assert_allclose(rows.pit.astype(float), expected.pit.astype(float), atol=0.15)
    rows.loc[~rows.ready, "volatility"] = expected.volatility
    rest = expected.columns.drop([*tails, "pit"])
    pd.testing.assert_frame_equal(rows[rest], expected[rest], rtol=rtol, atol=0, check_dtype=False)
