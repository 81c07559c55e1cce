"""Walk-forward accuracy on the real series: `python -m benchmarks.accuracy auto|moments|parts|catalogue [MODEL ...]`.

auto       the default engine series by series, and the peers
moments    nights, closures and announcements; fails if a target is missed
parts      what each part of it is worth
catalogue  every model, plain and with seasonality and calibration; fails on any forecast that is not finite
"""

import sys
import threading
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd

import tickvar
from benchmarks import hard_moments
from benchmarks.common import DATA
from benchmarks.scoring import LEVELS, PEERS, TUNED_ON, ZONES, bars, best_peer, judge, summarise
from tickvar.models import catalogue
from tickvar.stream.core import Core
from tickvar.stream.refit.process import RefitProcess
from tickvar.stream.settings import Settings

CATALOGUE_CADENCE = 10_000  # the heaviest models would take hours at the default
PROCESSES: dict[int, RefitProcess] = defaultdict(RefitProcess)  # one a thread, as each takes a second to start
BLENDED = ("figarch", "egarch-jump", "rs-garch")


def replay(table: pd.DataFrame, **options: object) -> pd.DataFrame:
    core = Core(Settings.chosen(**options))
    core.refits.process = PROCESSES[threading.get_ident()]
    rows = core.run(table).rows
    if not np.isfinite(rows[2:].filter(regex="var_|es_|volatility|pit")).all(axis=None):
        sys.exit(f"{options} on {table.symbol[0]}: a forecast is not finite")
    rows.attrs = {"refits": core.refits.done, "refused": core.refits.refused.total()}
    return rows


def show(table: pd.DataFrame) -> None:
    print(table.round(3).to_string(), end="\n\n", flush=True)


@cache
def default_rows(series: str) -> pd.DataFrame:
    return replay(bars(series), timezone=ZONES[series])


def variants(series: str) -> Iterator[tuple[str, pd.DataFrame]]:
    table, zone, rows = bars(series), ZONES[series], default_rows(series)
    yield "auto", rows
    yield "no time zone", replay(table)
    yield "no volume", replay(table.drop(columns="volume", errors="ignore"), timezone=zone)
    yield "closes alone", replay(table[["timestamp", "symbol", "close"]], timezone=zone)
    yield "fitted once", replay(table, timezone=zone, refit_every=0)
    figures = rows.filter(regex="^(var|es)_").columns
    # The mean is no part of what the multiplier scales; it is half the gap between the two sides' own VaRs.
    own = rows.copy()
    for level in LEVELS:
        long, short = (rows[f"multiplier_{side}_{level}"] for side in ("long", "short"))
        size = (rows[f"var_long_{level}"] + rows[f"var_short_{level}"]) / (long + short)
        own[f"var_long_{level}"] -= (long - 1) * size
        own[f"var_short_{level}"] -= (short - 1) * size
    yield "no calibration", own
    yield "plain", replay(table, timezone=zone, plain=True, refit_every=CATALOGUE_CADENCE)
    for model in BLENDED:
        other = replay(table, model=model, timezone=zone, refit_every=CATALOGUE_CADENCE)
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


def moments() -> None:
    def count(series: str) -> dict[str, float]:
        rows, news = default_rows(series), hard_moments.announcements(series)
        informed = replay(bars(series), timezone=ZONES[series], announcements=news) if len(news) else rows
        return hard_moments.counts(series, rows, informed)

    show(table := pd.DataFrame(map(count, ZONES), list(ZONES)))
    show((figures := hard_moments.figures(table)).to_frame("figure").assign(target=pd.Series(hard_moments.TARGETS)))
    if missed := [name for name, target in hard_moments.TARGETS.items() if not figures[name] <= target]:
        sys.exit(f"Missed: {', '.join(missed)}")


def parts() -> None:
    def score(series: str) -> list[dict]:
        return [record | {"variant": name} for name, rows in variants(series) for record in judge(series, rows)]

    with ThreadPoolExecutor(2) as pool:  # the work is in the engines' refit processes
        show(summarise(pd.DataFrame(record for records in pool.map(score, ZONES) for record in records)))


def every_model(*names: str) -> None:
    stress = [tickvar.read_bars(path) for path in sorted((DATA / "stress").iterdir())]

    def score(model: str, plain: bool) -> pd.DataFrame:
        run = partial(replay, model=model, plain=plain, refit_every=CATALOGUE_CADENCE)
        for table in stress:
            run(table)
        records, refits = [], pd.Series({"refits": 0, "refused": 0})
        for series, zone in ZONES.items():
            rows = run(bars(series), timezone=zone)
            records, refits = records + judge(series, rows), refits + pd.Series(rows.attrs)
        table = summarise(pd.DataFrame(records).assign(variant=model + " --plain" * plain))
        table["refits", "done"], table["refits", "refused"] = refits
        return table

    intraday = [name for name, kind in catalogue.VARIANCES.items() if not kind.daily]
    with ThreadPoolExecutor(2) as pool:
        for table in pool.map(lambda case: score(*case), product(names or intraday, (False, True))):
            show(table)


if __name__ == "__main__":
    {"auto": auto, "moments": moments, "parts": parts, "catalogue": every_model}[(sys.argv[1:] or ["auto"])[0]](
        *sys.argv[2:]
    )
