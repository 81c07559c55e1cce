"""How a replay of one real series is judged, beside the peers' scores that come with the data."""

import json
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.common import DATA

UNSCORED = 10_000  # returns at the start, which the peers need
LEVELS = {"99": 0.01, "99_9": 0.001}
ZONES: dict[str, str] = json.loads((DATA / "bars" / "timezones.json").read_text())
PEERS: dict[str, dict] = json.loads((DATA / "bars" / "baselines.json").read_text())
TUNED_ON = ("spx_2018", "spy_2024", "yandex_2015", "eurusd_2018", "btc_2016", "shanghai_2015")


@cache
def bars(series: str) -> pd.DataFrame:
    return pd.read_parquet(DATA / "bars" / f"{series}.parquet")


def best_peer(series: str, level: str) -> float:
    return min(peer[level]["loss"] for peer in PEERS[series].values())


def judge(series: str, rows: pd.DataFrame) -> list[dict]:
    """One record a level, long and short pooled. Rates are multiples of the promised one."""
    rows, records = rows[UNSCORED + 1 :], []
    local = rows.timestamp.dt.tz_convert(ZONES[series]).dt
    losses = np.column_stack([-rows.log_return, rows.log_return])
    for level, tail in LEVELS.items():
        var, es = (rows[[f"{figure}_long_{level}", f"{figure}_short_{level}"]].to_numpy() for figure in ("var", "es"))
        broken = losses > var
        by_time = pd.Series(broken.mean(axis=1) / tail, rows.index).groupby(2 * local.hour + local.minute // 30)
        records.append(
            {
                "series": series,
                "level": level,
                "loss": ((tail - broken) * (var - losses)).sum(axis=1).mean() / best_peer(series, level),
                "rate": broken.mean() / tail,
                "worst_time": by_time.mean()[by_time.size() >= 1000].max(),
                "after_violation": broken[1:][broken[:-1]].mean() / tail,
                "loss_over_es": losses[broken].sum() / es[broken].sum(),
            }
        )
    return records


def summarise(scores: pd.DataFrame) -> pd.DataFrame:
    """A row a variant: the geometric mean loss, the worst series, the worst rate, and the median worst half hour."""
    groups = scores.assign(log=np.log(scores.loss), off=(scores.rate - 1).abs()).groupby(
        ["variant", "level"], sort=False
    )
    table = groups.agg(loss=("log", "mean"), worst=("loss", "max"), off=("off", "max"), time=("worst_time", "median"))
    return table.assign(loss=np.exp(table.loss)).unstack(sort=False)
