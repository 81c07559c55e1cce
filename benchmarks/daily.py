"""Daily closes at 99%, beside `arch`'s GJR-t: `python -m benchmarks.accuracy daily`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from arch import arch_model

from benchmarks.common import DATA

TAIL, UNSCORED, YEAR = 0.01, 1000, 250
TARGETS = {"rate": 1.1, "worst_year": 9, "loss": 0.98}  # for a long position in the S&P 500


def series() -> Iterator[tuple[str, pd.DataFrame]]:
    for name in ("sp500_close", "nikkei", "smi", "dmbp"):
        table = pd.read_csv(DATA / "daily" / f"{name}.csv")
        dates = table["date"] if "date" in table else pd.bdate_range("1984-01-03", periods=len(table))
        close = table["close"] if "close" in table else np.exp(table.get("value", table.get("rate")).cumsum() / 100)
        name = name.removesuffix("_close")
        yield name, pd.DataFrame({"timestamp": pd.to_datetime(dates, utc=True), "symbol": name, "close": close})


def _peer(returns: np.ndarray) -> np.ndarray:
    """VaR by side, refitted every year on all the days before."""
    model, parts = arch_model(100 * returns, o=1, dist="t"), []
    for start in range(UNSCORED, len(returns), YEAR):
        fit = model.fit(last_obs=start, disp="off")
        ahead, count = fit.forecast(start=start - 1), min(YEAR, len(returns) - start)
        width = -model.distribution.ppf(TAIL, fit.params.iloc[-1:]) * np.sqrt(ahead.variance.to_numpy()[:count])
        parts.append((width + ahead.mean.to_numpy()[:count] * [-1, 1]) / 100)
    return np.concatenate(parts)


def judge(rows: pd.DataFrame) -> pd.DataFrame:
    """A row a side."""
    returns, rows = rows.log_return.to_numpy()[1:], rows[UNSCORED + 1 :]
    losses = pd.DataFrame({"long": -rows.log_return, "short": rows.log_return})
    own, peer = (losses - var for var in (rows[["var_long_99", "var_short_99"]].to_numpy(), _peer(returns)))
    figures = {"days": own.count(), "loss": (own * ((own > 0) - TAIL)).sum() / (peer * ((peer > 0) - TAIL)).sum()}
    for prefix, broken in (("", own > 0), ("peer_", peer > 0)):
        figures |= {f"{prefix}rate": broken.mean() / TAIL, f"{prefix}worst_year": broken.rolling(YEAR).sum().max()}
    return pd.DataFrame(figures)
