"""How often the verdict flags a correct forecaster, and how often a wrong one.

python -m benchmarks.verdicts size|power [SYMBOLS]
python -m benchmarks.verdicts real
"""

import json
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, special

import tickvar
from benchmarks.common import DATA
from tickvar.evaluation.backtest import run_tests
from tickvar.evaluation.forecast_columns import Columns
from tickvar.evaluation.series import read_series
from tickvar.stream.rows import suffix

DEFAULT, MANY = (0.99, 0.999), (0.9, 0.95, 0.975, 0.99, 0.995, 0.999, 0.9999)
SAMPLES = {"250 days": (250, "B"), "2,500 days": (2500, "B"), "2,000 minutes": (2000, "min")}
SAMPLES |= {"20,000 minutes": (20_000, "min"), "100,000 minutes": (100_000, "min")}


@dataclass(frozen=True)
class Market:
    """Returns are `scale` times Student's t, and a correct forecaster knows both."""

    times: pd.DatetimeIndex
    returns: np.ndarray
    scale: np.ndarray
    freedom: float
    random: np.random.Generator


def market(sample: str, seed: int, freedom: float = 5) -> Market:
    """The log of the scale is a persistent AR(1), and within the day has a rhythm too."""
    (count, step), random = SAMPLES[sample], np.random.default_rng(seed)
    times = pd.date_range("2000-01-03", periods=count, freq=step, tz="UTC")
    log_scale = signal.lfilter([0.08], [1, -0.98], random.normal(size=count + 200))[200:]
    scale = 1e-3 * np.exp(log_scale) * rhythm(times)
    return Market(times, scale * random.standard_t(freedom, count), scale, freedom, random)


def rhythm(times: pd.DatetimeIndex) -> np.ndarray:
    return np.where(times.hour == 14, 2.0, 1.0)


def tail_of(level: float, freedom: float) -> tuple[float, float]:
    """The VaR and the ES of Student's t."""
    var = special.stdtrit(freedom, level)
    density = (1 + var**2 / freedom) ** (-(freedom + 1) / 2) / (np.sqrt(freedom) * special.beta(0.5, freedom / 2))
    return var, density * (freedom + var**2) / ((freedom - 1) * (1 - level))


def rows_of(own: Market, levels: tuple[float, ...] = DEFAULT, is_steered: bool = False) -> pd.DataFrame:
    """Forecast rows. If `is_steered`, each VaR is rescaled to the promised count, as calibration does."""
    z = own.returns / own.scale
    rows = {"timestamp": own.times, "log_return": own.returns}
    rows |= {} if is_steered else {"pit": special.stdtr(own.freedom, z)}
    for level in levels:
        var, es = tail_of(level, own.freedom)
        for side, losses in (("long", -z), ("short", z)):
            ending, factor = f"{side}_{suffix(level)}", np.quantile(losses, level) / var if is_steered else 1.0
            rows[f"var_{ending}"], rows[f"es_{ending}"] = factor * var * own.scale, factor * es * own.scale
            rows[f"next_var_{ending}"] = np.roll(rows[f"var_{ending}"], -1)
            rows[f"uncalibrated_rate_{ending}"] = (losses > var).cumsum() / np.arange(1, len(z) + 1)
    return pd.DataFrame(rows)


def with_horizons(sample: str, seed: int) -> pd.DataFrame:
    """Returns are all but normal, so that those over 5 and 30 bars are too."""
    rows, added = rows_of(own := market(sample, seed, 1e6)), {}
    for bars in (5, 30):
        name, ends = f"{bars}{'sessions' if 'days' in sample else 'min'}", rows.index % bars == bars - 1
        added[f"log_return_{name}"] = rows.log_return.rolling(bars).sum().where(ends)
        scale = np.sqrt(pd.Series(own.scale**2).rolling(bars).sum()).where(ends)
        for level in DEFAULT:
            for figure, multiple in zip(("var", "es"), tail_of(level, own.freedom), strict=True):
                added |= {f"{figure}_{side}_{suffix(level)}_{name}": multiple * scale for side in ("long", "short")}
    return rows.assign(**added)


CORRECT: dict[str, Callable[[str, int], pd.DataFrame]] = {
    "99% long alone": lambda sample, seed: rows_of(market(sample, seed), (0.99,)).filter(regex="^(?!.*short)"),
    "default levels": lambda sample, seed: rows_of(market(sample, seed)),
    "the same, tails of t(3)": lambda sample, seed: rows_of(market(sample, seed, 3)),
    "the same, normal, with two horizons": with_horizons,
    "seven levels, 90% to 99.99%": lambda sample, seed: rows_of(market(sample, seed), MANY),
}


def scaled(own: Market, factor: object, is_steered: bool = False) -> pd.DataFrame:
    return rows_of(replace(own, scale=own.scale * factor), is_steered=is_steered)


def one_huge_loss(own: Market) -> pd.DataFrame:
    rows, place = rows_of(own), len(own.times) // 2
    rows.loc[place, ["log_return", "pit"]] = -100 * rows.es_long_99[place], 0.0
    return rows


def published_too_high(own: Market) -> pd.DataFrame:
    """For a day of 390 minutes, or for one daily bar."""
    rows, count = rows_of(own), 1 if own.times.freqstr == "B" else 390
    rows.loc[100 : 99 + count, rows.columns.str.startswith("next_var")] *= 20
    return rows


def es_at_the_var(own: Market) -> pd.DataFrame:
    rows = rows_of(own)
    return rows.assign(**{name: rows[f"var{name[2:]}"] for name in rows if name.startswith("es_")})


WRONG: dict[str, Callable[[Market], pd.DataFrame]] = {
    "volatility 20% too low": lambda own: scaled(own, 0.8),
    "volatility 50% too high": lambda own: scaled(own, 1.5),
    "normal tails, with the right variance": lambda own: rows_of(
        replace(own, scale=own.scale * np.sqrt(5 / 3), freedom=1e6)
    ),
    "constant volatility, steered": lambda own: scaled(own, np.median(own.scale) / own.scale, True),
    "volatility ten times too large": lambda own: scaled(own, 10),
    "the same, steered": lambda own: scaled(own, 10, True),
    "volatility with 40% noise, steered": lambda own: scaled(own, own.random.lognormal(0, 0.4, len(own.scale)), True),
    "blind to an hour of double volatility, steered": lambda own: scaled(own, 1 / rhythm(own.times), True),
    "ES no larger than the VaR": es_at_the_var,
    "one loss of 100 times the ES": one_huge_loss,
    "published 20 times too high for a day": published_too_high,
}


def judged(rows: pd.DataFrame) -> dict[str, object]:
    """The worst row of the symbol's backtest."""
    return run_tests(read_series(rows, Columns(), None).symbols[0], is_brief=True).worst


def flagged(make: Callable[[int], pd.DataFrame], symbols: int) -> Counter[str]:
    """The verdicts of those that fail or are to be watched."""
    found = (judged(make(seed)) for seed in range(symbols))
    return Counter(str(each["verdict"]) for each in found if each["grade"] in ("fail", "watch"))


def table(cases: dict[str, Callable[[str, int], pd.DataFrame]], symbols: int) -> None:
    """A fifth as many symbols are drawn for the two long samples."""
    drawn = {sample: symbols if bars < 10_000 else max(symbols // 5, 1) for sample, (bars, _) in SAMPLES.items()}
    print("| |", " | ".join(SAMPLES), "|\n|" + "---|" * (1 + len(SAMPLES)))
    for name, make in cases.items():
        shares = (flagged(partial(make, sample), count).total() / count for sample, count in drawn.items())
        print(f"| {name} |", " | ".join(f"{share:.1%}" for share in shares), "|", flush=True)


def real() -> None:
    """The default engine's verdict on each real series, and what that verdict costs."""
    for name, zone in json.loads((DATA / "bars" / "timezones.json").read_text()).items():
        bars, started = pd.read_parquet(DATA / "bars" / f"{name}.parquet"), time.perf_counter()
        with tickvar.Engine(timezone=zone) as engine:
            rows = engine.run(bars)
        replayed = time.perf_counter() - started
        history, started = read_series(rows, Columns(), zone).symbols[0], time.perf_counter()
        faults = {score["verdict"] for score in run_tests(history, is_brief=True).scores}
        print(f"{name}: {', '.join(sorted(faults))}; {time.perf_counter() - started:.2f} s after {replayed:.1f} s")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["size", *count]:
            table(CORRECT, int(*count or [500]))
        case ["power", *count]:
            wrong = {name: lambda *which, flaw=flaw: flaw(market(*which)) for name, flaw in WRONG.items()}
            table(wrong, int(*count or [100]))
        case ["real"]:
            real()
        case _:
            sys.exit(__doc__)
