"""The bars that an average hides: `python -m benchmarks.accuracy moments`. docs/accuracy.md defines the figures."""

import numpy as np
import pandas as pd

from benchmarks.common import DATA
from benchmarks.scoring import UNSCORED

TAIL, MINUTE = 0.01, pd.Timedelta("1min")
TARGETS = {"published": 1.02, "false_nights": 5, "missed_nights": 0.09, "closures": 1.2}
TARGETS |= {"announcements": 2.5, "announced_loss": 0.5}
CURRENCIES = {"spx_2018": ("USD",), "gold_2019": ("USD",), "eurusd_2018": ("USD", "EUR"), "usdjpy_2019": ("USD", "JPY")}


def announcements(series: str) -> pd.DataFrame:
    """Those of the currencies that concern it."""
    listed = pd.read_csv(DATA / "announcements.csv", parse_dates=["timestamp"])
    return listed[listed.kind.str.startswith(CURRENCIES.get(series, ()))]


def _judged(returns: pd.Series, rows: pd.DataFrame, prefix: str = "") -> tuple[pd.Series, pd.Series]:
    """Each bar's pinball loss and violations, of the two sides together."""
    excesses = [sign * returns - rows[f"{prefix}var_{side}_99"] for side, sign in (("long", -1), ("short", 1))]
    return sum(each * ((each > 0) - TAIL) for each in excesses), sum(each > 0 for each in excesses)


def counts(series: str, rows: pd.DataFrame, informed: pd.DataFrame) -> dict[str, float]:
    """`informed` are the rows of an engine that was given the announcements."""
    waited, expected = rows.timestamp.diff(), (rows.next_timestamp - rows.timestamp).shift() > 30 * MINUTE
    scored, returns = rows.index > UNSCORED, rows.log_return
    prompt, closure, night = (scored & each for each in (waited == MINUTE, waited > 30 * MINUTE, waited > 360 * MINUTE))
    announced, is_false = scored & rows.timestamp.isin(announcements(series).timestamp), prompt & expected
    (loss, broken), (informed_loss, informed_broken) = _judged(returns, rows), _judged(returns, informed)
    return {
        "published": _judged(returns, rows.shift(), "next_")[0][prompt].sum() / loss[prompt].sum(),
        "false_nights": is_false.groupby((~is_false).cumsum()).sum().max(),
        "nights": night.sum(),
        "missed": (night & ~expected).sum(),
        "closures": closure.sum(),
        "broken": broken[closure].sum(),
        "announced": announced.sum(),
        "broken_blind": broken[announced].sum(),
        "broken_informed": informed_broken[announced].sum(),
        "announced_loss": informed_loss[announced].sum() / loss[announced].sum() if announced.any() else np.nan,
    }


def figures(table: pd.DataFrame) -> pd.Series:
    """From the counts, a row a series."""
    sums = table.sum()
    worst = {name: table[name].max() for name in ("published", "false_nights")}
    pooled = {
        "missed_nights": sums.missed / sums.nights,
        "closures": sums.broken / sums.closures / (2 * TAIL),
        "announcements": sums.broken_informed / sums.announced / (2 * TAIL),
        "announcements, not given": sums.broken_blind / sums.announced / (2 * TAIL),
    }
    return pd.Series(worst | pooled | {"announced_loss": np.exp(np.log(table.announced_loss).mean())})
