"""Simulated markets, with intraday seasonality and a crash, and a book that holds them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tickvar.arrays import Floats
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.models.model import Model
from tickvar.models.simulation import simulate
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.portfolio.input.limits import Limit
from tickvar.portfolio.input.positions import Change
from tickvar.stream.settings import Settings

TIMEZONE = "America/New_York"
FIRST_DAY = "2025-01-06"
CRASH_SHARE = 0.8  # how far through the days it comes
PATH_POINTS = 12  # prices within a bar, from which its high and low come

# Name: first price, volatility a minute, busy hours, and the crash's size in the log price.
MARKETS = {
    "SIM-STOCK": (180.0, 5e-4, (9.5, 16.0), -0.06),
    "SIM-FX": (1.1, 1e-4, (3.0, 8.5, 10.0), -0.008),
    "SIM-COIN": (40_000.0, 8e-4, (9.5,), -0.11),
}
BOOK = {"SIM-STOCK": 500_000.0, "SIM-FX": -1_000_000.0, "SIM-COIN": 250_000.0}  # values
# This horizon always holds one night, so its VaR is steady through the day. The coming bar's follows the clock.
HORIZON = "1session"
LIMIT = Limit("SIM-BOOK", f"next_var_99_{HORIZON}", 40_000.0, warn_at=0.92)
CLEAR_BELOW = 0.9
DESKS = {"SIM-STOCK": "SIM-BOOK/equities", "SIM-FX": "SIM-BOOK/currencies", "SIM-COIN": "SIM-BOOK/crypto"}
DESK_LIMITS = (
    Limit(LIMIT.portfolio, "day_loss", 60_000.0, warn_at=0.8),
    Limit(DESKS["SIM-STOCK"], LIMIT.measure, 25_000.0, warn_at=0.8),
    Limit(DESKS["SIM-FX"], "gross", 2_000_000.0, warn_at=0.8),
    Limit(DESKS["SIM-COIN"], LIMIT.measure, 45_000.0, warn_at=0.8),
)
SCENARIOS = {
    "shares fall 10%": {"SIM-STOCK": -0.1},
    "the currency rises 2%": {"SIM-FX": 0.02},
    "flight from risk": {"SIM-STOCK": -0.07, "SIM-FX": -0.01, "SIM-COIN": -0.2},
}


def minute_bars(returns: Floats, symbol: str) -> pd.DataFrame:
    """Bars of a market that never closes, starting at a price of 100."""
    path = np.append(0.0, returns).cumsum()
    if not np.abs(path).max() < 600:
        raise InputError(
            "The simulated price leaves the range of numbers. Use parameters for log returns, not percent."
        )
    times = pd.date_range(FIRST_DAY, periods=len(path), freq="min", tz="UTC")
    return pd.DataFrame({"timestamp": times, "symbol": symbol, "close": 100 * np.exp(path)})


def daily_bars(returns: Floats, realized: Floats, symbol: str) -> pd.DataFrame:
    """A bar for each weekday. The first has no return, and so no realized variance."""
    days = pd.bdate_range(FIRST_DAY, periods=len(returns) + 1, tz="UTC")
    return minute_bars(returns, symbol).assign(timestamp=days, realized=np.append(np.nan, realized))


def _trading_minutes(days: int) -> dict[str, pd.DatetimeIndex]:
    minutes = pd.date_range(FIRST_DAY, periods=days * 1440, freq="min", tz=TIMEZONE)
    hour, weekday = minutes.hour + minutes.minute / 60, minutes.day_of_week < 5
    session = minutes[weekday & (hour >= 9.5) & (hour < 16)]
    return {"SIM-STOCK": session, "SIM-FX": minutes[weekday], "SIM-COIN": minutes}


def crash_time(days: int) -> pd.Timestamp:
    session = _trading_minutes(days)["SIM-STOCK"]
    return session[int(CRASH_SHARE * len(session))]


def simulated_markets(days: int, seed: int = 0) -> pd.DataFrame:
    """Minute bars of a stock with a session, a currency that rests at weekends, and a coin that never does."""
    hours, crash = _trading_minutes(days), crash_time(days)
    tables = [_market(name, hours[name], crash, 10 * seed + index) for index, name in enumerate(MARKETS)]
    return pd.concat(tables).sort_values("timestamp", kind="stable", ignore_index=True)


def simulated_book(bars: pd.DataFrame, settings: Settings, has_desks: bool = False) -> PortfolioEngine:
    """A position opens after its market's warm-up, in which forecasts are several times too wide.

    If there is time it also waits out the first weekend, which looks like a stale feed until it has been learned.
    """
    config = PortfolioConfig(settings.levels, settings.horizons, settings.instruments, (LIMIT,), CLEAR_BELOW)
    if has_desks:
        config = replace(config, limits=(LIMIT, *DESK_LIMITS), roll_up="/", scenarios=SCENARIOS, base_currency="USD")
    engine, warm = PortfolioEngine.configured(config), bars[bars.groupby("symbol").cumcount() > settings.warm_up]
    monday = pd.Timestamp(f"{FIRST_DAY} 10:00", tz=TIMEZONE) + pd.Timedelta(weeks=1)
    if bars["timestamp"].iloc[-1] > monday + pd.Timedelta(days=1):
        warm = warm[warm["timestamp"] >= monday]
    firsts = warm.drop_duplicates("symbol")
    opened = zip(firsts["timestamp"], firsts["symbol"], strict=True)
    owners = DESKS if has_desks else dict.fromkeys(BOOK, LIMIT.portfolio)
    engine.follow_file([Change(time.value, owners[name], name, BOOK[name], False) for time, name in opened], NAT)
    return engine


def _market(name: str, times: pd.DatetimeIndex, crash: pd.Timestamp, seed: int) -> pd.DataFrame:
    price, volatility, busy_hours, fall = MARKETS[name]
    model, random = Model.named("garch", "t", "zero"), np.random.default_rng(seed)
    hour = np.asarray(times.hour + times.minute / 60)
    seasonal = 0.7 + sum(1.5 * np.exp(-np.abs(hour - busy) / 0.5) for busy in busy_hours)
    since = np.asarray((times - crash) / pd.Timedelta(minutes=1))
    panic = 1 + np.where(since >= 0, 5 * (1 + np.abs(since) / 30) ** -0.7, 0.0)
    gaps = np.diff(times.as_unit("s").astype("int64"), prepend=0).clip(max=4000 * 60) / 60
    sigma = volatility * seasonal * panic
    returns = sigma * gaps**0.2 * simulate(model, model.defaults(), len(times), seed)
    returns += np.where((since >= 0) & (since < 10), fall / 10, 0.0)

    log_close = np.log(price) + returns.cumsum()
    log_open = log_close - np.where(gaps > 1, 0.0, returns)
    walk = random.normal(size=(len(times), PATH_POINTS)).cumsum(axis=1) * (sigma / np.sqrt(PATH_POINTS))[:, None]
    along = np.arange(1, PATH_POINTS + 1) / PATH_POINTS
    path = np.column_stack([log_open, log_open[:, None] + walk + along * (log_close - log_open - walk[:, -1])[:, None]])
    prices = {"open": path[:, 0], "high": path.max(axis=1), "low": path.min(axis=1), "close": path[:, -1]}
    bars = pd.DataFrame(
        {"timestamp": times.tz_convert("UTC"), "symbol": name} | {k: np.exp(v) for k, v in prices.items()}
    )
    return bars.assign(volume=np.ceil(1000 * seasonal * panic * random.lognormal(0, 0.5, len(times))))
