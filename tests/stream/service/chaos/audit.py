"""How the output of a chaos run falls short of exactly once. Every number should be 0."""

import numpy as np
import pandas as pd

import tickvar
from tests.rig import faults


def forecast_faults(rows, bars, replayed=None):
    """`rows` are in the order of their topic. With fixed parameters they must equal a replay's."""
    keys = ["symbol", "timestamp"]
    found = faults(rows, bars) | {
        "out of order": int((rows.groupby("symbol").timestamp.diff() < pd.Timedelta(0)).sum()),
        "of no bar": _unlike(rows, bars[[*keys, "close"]], keys, 0),
    }
    return found if replayed is None else found | {"unlike a replay": _unlike(rows, replayed, keys, 0)}


def revalued(bars, positions):
    """Each portfolio's profit and net value at each timestamp, from quantities and closes alone."""
    closes, tables = bars.pivot(index="timestamp", columns="symbol", values="close"), []
    for name, own in pd.DataFrame(positions).groupby("portfolio"):
        quantities = pd.DataFrame(0.0, closes.index, closes.columns)
        for change in own.itertuples():
            start = closes.index[0] if pd.isna(change.timestamp) else pd.Timestamp(change.timestamp)
            quantities.loc[start:, change.symbol] = change.quantity
        pnl, net = (quantities * closes.diff()).sum(axis=1), (quantities * closes).sum(axis=1)
        tables.append(pd.DataFrame({"portfolio": name, "pnl": pnl, "net": net})[1:].reset_index())
    return pd.concat(tables, ignore_index=True)


def booked(forecasts, positions):
    """The portfolios' rows from these forecasts, with no Kafka."""
    book = tickvar.PortfolioEngine(pd.DataFrame(positions), contributions=False)
    return book.run(forecasts.sort_values("timestamp", kind="stable", ignore_index=True))


def portfolio_faults(rows, bars, positions, replayed):
    """`positions` has the file's rows and then the changes, in order."""
    keys, published = ["portfolio", "timestamp"], list(zip(rows.portfolio, rows.timestamp, strict=True))
    due = {(name, time) for name in {each["portfolio"] for each in positions} for time in bars.timestamp.unique()}
    counts = {name: name.replace("_count", "") for name in rows if name.startswith("violation_count")}
    running = rows.groupby("portfolio")[[*counts.values(), "ready"]].cumsum().to_numpy()
    found = {
        "lost": len(due - set(published)),
        "repeated": len(published) - len(set(published)),
        "of no timestamp": len(set(published) - due),
        "with wrong counts": int((rows[[*counts, "scored"]].to_numpy() != running).any(axis=1).sum()),
        "unlike a revaluation": _unlike(rows[rows.timestamp > bars.timestamp.min()], revalued(bars, positions), keys),
        "unlike a replay": _unlike(rows, replayed, keys),
    }
    return {f"portfolio rows {name}": count for name, count in found.items()}


def _unlike(rows, expected, keys, tolerance=1e-6):
    """How many rows differ in any field from the expected row of the same keys, or have none."""
    expected = expected.set_index(keys)
    same = pd.MultiIndex.from_frame(rows[keys]).isin(expected.index)
    for name, column in expected.reindex(pd.MultiIndex.from_frame(rows[keys])).items():
        ours, theirs = rows[name].reset_index(drop=True), column.reset_index(drop=True)
        if pd.api.types.is_float_dtype(theirs):
            same &= np.isclose(ours.astype(float), theirs, tolerance, tolerance, equal_nan=True)
        else:
            same &= ((ours == theirs).fillna(False) | ours.isna() & theirs.isna()).to_numpy(bool)
    return int((~same).sum())
