"""Generated markets whose risk is known exactly, and a desk over them."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from tickvar.calendars.units import NAT
from tickvar.io.reference import instruments_of
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.portfolio.input.positions import Change
from tickvar.stream.rows import suffix

START, MINUTE = pd.Timestamp("2024-01-01", tz="UTC").as_unit("ns"), pd.Timedelta(minutes=1)
LEVELS, SIZE = (0.99, 0.999), 1e-3
CORRELATIONS = np.array([[1.0, 0.8, -0.3], [0.8, 1.0, 0.0], [-0.3, 0.0, 1.0]])


def normal_returns(count, correlations=CORRELATIONS, seed=0):
    noise = np.random.default_rng(seed).standard_normal((count, len(correlations)))
    return SIZE * noise @ np.linalg.cholesky(correlations).T


def true_rows(returns, present=None, horizons=()):
    """The rows of a perfect engine on symbols A, B, ... Where `present` is false a bar is lost, unforeseen."""
    tables = []
    for index, own in enumerate(returns.T):
        kept = np.arange(len(own)) if present is None else np.flatnonzero(present[:, index])
        path, stamps = own.cumsum()[kept], START + kept * MINUTE
        rows = {"timestamp": stamps, "symbol": chr(65 + index), "close": 100 * np.exp(path), "ready": kept > kept[0]}
        rows |= {"log_return": np.diff(path, prepend=np.nan), "next_timestamp": stamps + MINUTE}
        spans = {("", ""): np.diff(kept, prepend=np.nan), ("next_", ""): 1}
        for minutes in horizons:
            spans["next_", f"_{minutes}min"] = minutes
            rows[f"next_timestamp_{minutes}min"] = stamps + minutes * MINUTE
        for (start, end), bars in spans.items():
            for level in LEVELS:
                figures = {"var": norm.ppf(level), "es": norm.pdf(norm.ppf(level)) / (1 - level)}
                for name, side in [(name, side) for name in figures for side in ("long", "short")]:
                    rows[f"{start}{name}_{side}_{suffix(level)}{end}"] = figures[name] * SIZE * np.sqrt(bars)
        tables.append(pd.DataFrame(rows))
    return pd.concat(tables).sort_values("timestamp", kind="stable", ignore_index=True)


def held(book="book", bar=None, is_quantity=False, **sizes):
    time = NAT if bar is None else (START + bar * MINUTE).value
    return [Change(time, book, symbol, float(size), is_quantity) for symbol, size in sizes.items()]


def booked(rows, changes, levels=LEVELS, horizons=(), zone=None, **options):
    """Portfolio rows, contributions and events."""
    config = PortfolioConfig(levels, horizons, instruments_of(zone, None, None), contributions=True)
    engine = PortfolioEngine.configured(config.with_options(**options))
    engine.schedule(changes)
    tables = list(engine.take(rows))
    names = "rows", "contributions", "events"
    return [pd.concat([getattr(each, name) for each in tables], ignore_index=True) for name in names]


def true_var(values, bars=1, level=0.99):
    return norm.ppf(level) * SIZE * np.sqrt(bars * np.array(values) @ CORRELATIONS @ values)


def named_rows(prices, returns, present=None, horizons=()):
    """`true_rows`, of symbols that start near these prices."""
    rows = true_rows(returns, present, horizons)
    rows["symbol"] = rows.symbol.map(dict(zip("ABCDEFGH", prices, strict=False)))
    return rows.assign(close=rows.close / 100 * rows.symbol.map(prices))


def values(book="book", **sizes):
    return [{"portfolio": book, "symbol": symbol, "value": size} for symbol, size in sizes.items()]


def limits(*rows):
    return pd.DataFrame([(*each, None)[:4] for each in rows], columns=["portfolio", "measure", "limit", "warn_at"])
