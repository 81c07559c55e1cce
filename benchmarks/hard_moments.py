"""The bars that an average hides: `python -m benchmarks.accuracy moments`. docs/accuracy.md defines the figures."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.common import DATA
from benchmarks.scoring import UNSCORED, bars

TAIL, MINUTE = 0.01, pd.Timedelta("1min")
TARGETS = {"published": 1.02, "false_nights": 5, "missed_nights": 0.09, "closures": 1.2}
TARGETS |= {"announcements": 2.5, "announced_loss": 0.5, "after_violation": 1.3, "after_shock": 2, "cold_start": 1.05}
FAULTS = {
    "zero volume": lambda table: table.assign(volume=0.0),
    "volume in tens": lambda table: table.assign(volume=table.volume / 10),
    "volume in thousands": lambda table: table.assign(volume=table.volume / 1000),
    "volume in hundredths": lambda table: table.assign(volume=table.volume * 100),
    "high and low at the close": lambda table: table.assign(high=table.close, low=table.close),
}
TARGETS |= dict.fromkeys(FAULTS, 0.1)
SHOCK, FAULT_BARS = 2.5, 390
Replay = Callable[..., pd.DataFrame]
CURRENCIES = {"spx_2018": ("USD",), "gold_2019": ("USD",), "eurusd_2018": ("USD", "EUR"), "usdjpy_2019": ("USD", "JPY")}


def announcements(series: str) -> pd.DataFrame:
    """Those of the currencies that concern it."""
    listed = pd.read_csv(DATA / "announcements.csv", parse_dates=["timestamp"])
    return listed[listed.kind.str.startswith(CURRENCIES.get(series, ()))]


def _judged(returns: pd.Series, rows: pd.DataFrame, prefix: str = "") -> tuple[pd.Series, pd.Series]:
    """Each bar's pinball loss and violations, of the two sides together."""
    excesses = [sign * returns - rows[f"{prefix}var_{side}_99"] for side, sign in (("long", -1), ("short", 1))]
    return sum(each * ((each > 0) - TAIL) for each in excesses), sum(each > 0 for each in excesses)


def _cold_start(series: str, warm: pd.Series, replay: Replay) -> float:
    """Bars 30 to 1,000 of eight new symbols, over the loss of a warm one on the same bars."""
    table = bars(series)
    starts = np.linspace(UNSCORED, len(table) - 1002, 8).astype(int)
    rows = replay(pd.concat(table[at : at + 1000].assign(symbol=str(at)) for at in starts))
    rows = rows[rows.groupby("symbol").cumcount() >= 30]
    return _judged(rows.log_return, rows)[0].sum() / sum(warm[at + 30 : at + 1000].sum() for at in starts)


def _faults(series: str, rows: pd.DataFrame, replay: Replay) -> dict[str, float]:
    """The fall in the median VaR while each fault lasts, or just after it: the worst of four spells."""
    table, falls = bars(series)[:20_000], {}
    spell, place = np.divmod(np.arange(len(table)) - 8_000, 3_000)
    is_spoilt, is_judged = (pd.Series((spell >= 0) & (place < days * FAULT_BARS)) for days in (1, 2))
    for name, spoil in FAULTS.items():
        ratios = replay(table.mask(is_spoilt, spoil(table))).var_long_99 / rows.var_long_99[: len(table)]
        falls[name] = 1 - ratios.where(is_judged).groupby([spell, place // FAULT_BARS]).median().min()
    return falls


def counts(series: str, rows: pd.DataFrame, replay: Replay) -> dict[str, float]:
    """`replay` takes a table made from the series, and further options."""
    informed = replay(announcements=news) if len(news := announcements(series)) else rows
    waited, expected = rows.timestamp.diff(), (rows.next_timestamp - rows.timestamp).shift() > 30 * MINUTE
    scored, returns = rows.index > UNSCORED, rows.log_return
    prompt, closure, night = (scored & each for each in (waited == MINUTE, waited > 30 * MINUTE, waited > 360 * MINUTE))
    announced, is_false = scored & rows.timestamp.isin(announcements(series).timestamp), prompt & expected
    (loss, broken), (informed_loss, informed_broken) = _judged(returns, rows), _judged(returns, informed)
    # From the middle of the two VaRs, since a strong forecast mean can bring one of them near zero.
    long, short = rows.var_long_99, rows.var_short_99
    is_shock = (2 * returns + long - short).abs() > SHOCK * (long + short)
    after_shock = scored & is_shock.shift(fill_value=False)
    return _faults(series, rows, replay) | {
        "after_violation": broken[scored & (broken.shift() > 0)].mean() / (2 * TAIL),
        "shocks": after_shock.sum(),
        "broken_after": broken[after_shock].sum(),
        "cold_start": _cold_start(series, loss, replay),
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
    worst = {name: table[name].max() for name in ("published", "false_nights", *FAULTS)}
    pooled = {
        "missed_nights": sums.missed / sums.nights,
        "closures": sums.broken / sums.closures / (2 * TAIL),
        "announcements": sums.broken_informed / sums.announced / (2 * TAIL),
        "announcements, not given": sums.broken_blind / sums.announced / (2 * TAIL),
        "after_violation": table.after_violation.mean(),
        "after_shock": sums.broken_after / sums.shocks / (2 * TAIL),
    }
    means = {name: np.exp(np.log(table[name]).mean()) for name in ("announced_loss", "cold_start")}
    return pd.Series(worst | pooled | means)
