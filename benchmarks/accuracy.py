"""Walk-forward accuracy on the real series: `python -m benchmarks.accuracy COMMAND [MODEL ...]`.

Each series is replayed with pooled coefficients that were fitted without it.

auto       the default engine series by series, and the peers
moments    nights, announcements, shocks, new symbols and broken inputs; fails if a target is missed
daily      four series of daily closes, beside `arch`'s GJR-t; fails likewise
parts      what each part of it is worth
catalogue  every model, plain and with seasonality and calibration; fails on any forecast that is not finite
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd

import tickvar
from benchmarks import daily, hard_moments
from benchmarks.common import DATA, new_core
from benchmarks.pooled import UNCORRECTED, left_out
from benchmarks.scoring import LEVELS, PEERS, TUNED_ON, ZONES, bars, best_peer, judge, summarise
from tickvar.filters.tails.pooled import Pooled
from tickvar.models import catalogue

CATALOGUE_CADENCE = 10_000  # the heaviest models would take hours at the default
BLENDED = ("figarch", "egarch-jump", "rs-garch")


def replay(table: pd.DataFrame, pooled: Pooled | None = None, **options: object) -> pd.DataFrame:
    core = new_core(pooled, **options)
    rows = core.run(table).rows
    forecasts = rows[rows.groupby("symbol").cumcount() > 1].filter(regex="var_|es_|volatility|pit")
    if not np.isfinite(forecasts).all(axis=None):
        sys.exit(f"{options} on {table.symbol.iloc[0]}: a forecast is not finite")
    rows.attrs = {"refits": core.refits.done, "refused": core.refits.refused.total()}
    return rows


def show(table: pd.DataFrame) -> None:
    print(table.round(3).to_string(), end="\n\n", flush=True)


def replay_of(series: str, table: pd.DataFrame | None = None, **options: object) -> pd.DataFrame:
    """Of a series, or of a table made from it."""
    options = {"timezone": ZONES[series]} | ({} if options.get("plain") else {"pooled": left_out(series)}) | options
    return replay(bars(series) if table is None else table, **options)


@cache
def default_rows(series: str) -> pd.DataFrame:
    return replay_of(series)


def variants(series: str) -> Iterator[tuple[str, pd.DataFrame]]:
    table, rows, run = bars(series), default_rows(series), partial(replay_of, series)
    yield "auto", rows
    yield "shipped coefficients", run(pooled=None)
    yield "no pooled coefficients", run(pooled=UNCORRECTED._replace(deviations=left_out(series).deviations))
    yield "no time zone", run(timezone=None)
    yield "no volume", run(table.drop(columns="volume", errors="ignore"))
    yield "closes alone", run(table[["timestamp", "symbol", "close"]])
    yield "fitted once", run(refit_every=0)
    figures = rows.filter(regex="^(var|es)_").columns
    # The mean is no part of what the multiplier scales; it is half the gap between the two sides' own VaRs.
    own = rows.copy()
    for level in LEVELS:
        long, short = (rows[f"multiplier_{side}_{level}"] for side in ("long", "short"))
        size = (rows[f"var_long_{level}"] + rows[f"var_short_{level}"]) / (long + short)
        own[f"var_long_{level}"] -= (long - 1) * size
        own[f"var_short_{level}"] -= (short - 1) * size
    yield "no calibration", own
    yield "plain", run(plain=True, refit_every=CATALOGUE_CADENCE)
    for model in BLENDED:
        other = run(model=model, refit_every=CATALOGUE_CADENCE)
        yield f"a fifth of {model}", rows.assign(**{name: 0.8 * rows[name] + 0.2 * other[name] for name in figures})


def auto() -> None:
    scores = pd.DataFrame(record for series in ZONES for record in judge(series, default_rows(series)))
    show(scores.set_index(["series", "level"]).unstack(sort=False))
    halves = scores.assign(variant=np.where(scores.series.isin(TUNED_ON), "auto, tuned on", "auto, held out"))
    peers = pd.DataFrame(
        figures | {"variant": peer, "level": level, "loss": figures["loss"] / best_peer(series, level)}
        for series, each in PEERS.items()
        for peer, levels in each.items()
        for level, figures in levels.items()
    )
    show(summarise(pd.concat([scores.assign(variant="auto"), halves, peers])))


def check(figures: pd.Series, targets: dict[str, float]) -> None:
    show(figures.to_frame("figure").assign(target=pd.Series(targets)))
    if missed := [name for name, target in targets.items() if not figures[name] <= target]:
        sys.exit(f"Missed: {', '.join(missed)}")


def moments() -> None:
    counts = [hard_moments.counts(series, default_rows(series), partial(replay_of, series)) for series in ZONES]
    show(table := pd.DataFrame(counts, list(ZONES)))
    check(hard_moments.figures(table), hard_moments.TARGETS)


def days() -> None:
    show(table := pd.concat({name: daily.judge(replay(closes)) for name, closes in daily.series()}))
    check(table.loc["sp500", "long"], daily.TARGETS)


def parts() -> None:
    def score(series: str) -> list[dict]:
        return [record | {"variant": name} for name, rows in variants(series) for record in judge(series, rows)]

    with ThreadPoolExecutor(2) as pool:  # the work is in the engines' refit processes
        show(summarise(pd.DataFrame(record for records in pool.map(score, ZONES) for record in records)))


def every_model(*names: str) -> None:
    stress = [tickvar.read_bars(path) for path in sorted((DATA / "stress").iterdir())]

    def score(model: str, plain: bool) -> pd.DataFrame:
        options = {"model": model, "plain": plain, "refit_every": CATALOGUE_CADENCE}
        for table in stress:
            replay(table, **options)
        records, refits = [], pd.Series({"refits": 0, "refused": 0})
        for series in ZONES:
            rows = replay_of(series, **options)
            records, refits = records + judge(series, rows), refits + pd.Series(rows.attrs)
        table = summarise(pd.DataFrame(records).assign(variant=model + " --plain" * plain))
        table["refits", "done"], table["refits", "refused"] = refits
        return table

    intraday = [name for name, kind in catalogue.VARIANCES.items() if not kind.daily]
    with ThreadPoolExecutor(2) as pool:
        for table in pool.map(lambda case: score(*case), product(names or intraday, (False, True))):
            show(table)


if __name__ == "__main__":
    commands = {"auto": auto, "moments": moments, "daily": days, "parts": parts, "catalogue": every_model}
    commands[(sys.argv[1:] or ["auto"])[0]](*sys.argv[2:])
