"""A demo feed: `python deploy/feed.py HOST:PORT`. It plays three simulated markets up to now, then goes on live."""

import sys
import time
from collections.abc import Iterator

import pandas as pd

from tickvar.replay.demo import FIRST_DAY, TIMEZONE, simulated_markets
from tickvar.stream.kafka.clients import Clients, Cluster
from tickvar.stream.kafka.publisher import publish
from tickvar.stream.kafka.topics import TopicOptions

DAYS, PAST_WEEKS = 28, 2
CATCH_UP = pd.Timedelta(hours=6)  # of the past, each second
MINUTE = pd.Timedelta(minutes=1)


def tables() -> Iterator[pd.DataFrame]:
    bars = simulated_markets(DAYS)
    # Moved by whole weeks of the market's own clock, so that sessions and weekends stay in place.
    weeks = (pd.Timestamp.now(TIMEZONE).tz_localize(None) - pd.Timestamp(FIRST_DAY)).days // 7 - PAST_WEEKS
    local = bars["timestamp"].dt.tz_convert(TIMEZONE).dt.tz_localize(None) + pd.Timedelta(weeks=weeks)
    bars["timestamp"] = local.dt.tz_localize(TIMEZONE, ambiguous="NaT", nonexistent="NaT").dt.tz_convert("UTC")
    bars = bars.dropna(subset="timestamp")
    while len(bars):
        due = bars["timestamp"] <= min(bars["timestamp"].iloc[0] + CATCH_UP, pd.Timestamp.now("UTC") - MINUTE)
        yield bars[due]
        bars = bars[~due]
        time.sleep(1)


if __name__ == "__main__":
    try:
        publish(Clients(Cluster(sys.argv[1])), "bars", tables(), TopicOptions())
    except ConnectionError as error:
        sys.exit(f"Error: {error}")
