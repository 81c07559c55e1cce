"""A service's topics as the dashboard's source. Its time is the machine's."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

from tickvar.calendars.units import NAT, SECOND
from tickvar.portfolio.live.session import PortfolioTopics
from tickvar.server.data.feed import FeedStatus, Latest, duration, local_time
from tickvar.server.data.store import EVENT, FORECAST, MAX_EVENTS, PORTFOLIO, Store
from tickvar.server.sources.follower import Follower
from tickvar.server.sources.state import StateFollower
from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.compacted import read_until
from tickvar.stream.kafka.interface import Admin, Fetched, ForbiddenError, Offsets, Partition, Reader
from tickvar.stream.kafka.ownership import GROUP_HEADER

MAX_SILENCE = 3.5  # seconds without an answer from Kafka, or for which committed rows may be unread
PORTFOLIO_SECONDS = 5.0  # for a timestamp to be booked, once it has had its wait
SAMPLE = 10  # offsets that show how many rows a message holds


class TopicSource(Follower):
    def __init__(
        self, clients: Clients, topics: PortfolioTopics, zone: str, rows: int, grace: float | None, wait: float
    ) -> None:
        """At the start it reads about so many of the latest forecast `rows`. `wait` is the portfolios'."""
        self.portfolio_delay = wait + PORTFOLIO_SECONDS
        self._kinds = {topics.service.forecasts: FORECAST, topics.rows: PORTFOLIO, topics.events: EVENT}
        super().__init__(clients, list(self._kinds))
        self.store, self.grace = Store(zone), None if grace is None else round(grace * SECOND)
        self._topics, self._wanted = topics, {FORECAST: rows, PORTFOLIO: rows // 5, EVENT: MAX_EVENTS}
        self._state = StateFollower(clients, topics.state, self.store.state)
        self._group, self._others = topics.service.group.encode(), dict[str, bytes]()  # another group, by topic
        self._began, self._moved = time.monotonic(), -math.inf

    def run(self) -> None:
        """The state has a thread of its own, since opening a large one takes long."""
        stop = self.clients.stop
        with ThreadPoolExecutor(1, "tickvar-state") as thread:
            (state := thread.submit(self._state.run)).add_done_callback(lambda _: stop.set())
            try:
                super().run()
            finally:
                stop.set()
        state.result()

    def first_offsets(self, reader: Reader, starts: Offsets, ends: Offsets) -> Offsets:
        fullest, kind = max(starts, key=lambda each: ends[each] - starts[each]), self._kinds[min(starts).topic]
        reader.assign({fullest: max(starts[fullest], ends[fullest] - SAMPLE)})
        sample = [value or b"" for each in read_until(reader, fullest, ends[fullest]) for value in each.values]
        rows_each = max(sum(each.count(b'"timestamp"') for each in sample) / max(len(sample), 1), 1)
        reach = math.ceil(self._wanted[kind] / rows_each / max(sum(ends[each] > starts[each] for each in starts), 1))
        return {each: max(start, ends[each] - reach) for each, start in starts.items()}

    def take(self, batches: list[Fetched]) -> None:
        before = self.store.symbols.count
        for batch in batches:
            topic, values = batch.partition.topic, []
            for value, headers in zip(batch.values, batch.headers, strict=True):
                if (group := dict(headers or ()).get(GROUP_HEADER) or self._group) == self._group:
                    values.append(value)
                else:
                    self._others[topic] = group
            self.store.add(self._kinds[topic], values, are_new=self.read_to > -math.inf)
        if self.store.symbols.count > before and self.read_to > -math.inf:
            self._moved = time.monotonic()

    def partitions(self, admin: Admin) -> list[Partition]:
        partitions = super().partitions(admin)
        if (topic := self._topics.service.forecasts) in self.forbidden:
            raise ForbiddenError(f"This user may not read {topic}. Grant Read on it.")
        return partitions

    def unready(self) -> str | None:
        return fault.message if (fault := self._own_fault()) else None

    def _own_fault(self) -> FeedStatus | None:
        now, brokers = time.monotonic(), self.clients.cluster.brokers
        if self.fault or now - max(self.heard, self._began) > MAX_SILENCE:
            cause = self.fault or f"Kafka at {brokers} does not answer."
            return FeedStatus("disconnected", f"{cause} The dashboard keeps trying.")
        if self.read_to == -math.inf:
            return FeedStatus("loading", f"Reading history from Kafka: {self.store.symbols.count:,} rows so far.")
        if self._state.read_to == -math.inf:
            return FeedStatus("loading", "Opening the portfolios. A first start compiles for up to a minute.")
        if now - self.read_to > MAX_SILENCE:
            return FeedStatus("behind", f"The dashboard is {duration((now - self.read_to) * SECOND)} behind Kafka.")
        return None

    def status(self, latest: Latest) -> FeedStatus:
        if fault := self._own_fault():
            return fault
        if latest.start == NAT:
            topic = self._topics.service.forecasts
            missing = f"There is no topic {topic}. Start the service, or give its --forecasts-topic."
            empty = f"No forecast of this service is in {topic}."
            return FeedStatus("starting", empty if topic in self.found else missing)
        now, zone = time.time_ns(), self.store.zone
        bar = f"The latest bar, of {local_time(latest.start, zone)}, ended {duration(now - latest.end)} ago."
        if now <= latest.due:
            is_closed = latest.next_start > max(now, latest.end + latest.bar)
            closed = f" Closed until {local_time(latest.next_start, zone)}."
            return FeedStatus("live", f"Live. {bar}{closed * is_closed}")
        if time.monotonic() - self._moved < MAX_SILENCE and now - latest.due > latest.bar:
            return FeedStatus("behind", f"Old bars are coming in. {bar}")
        return FeedStatus("overdue", f"The feed is overdue. {bar}")

    def warnings(self) -> list[str]:
        ours, forbidden = self._topics.service.group, sorted(self.forbidden | self._state.forbidden)
        found = [f"{name} is left out, as this user may not read it. Grant Read on it." for name in forbidden]
        for topic, other in list(self._others.items()):
            group = other[:249].decode(errors="replace")
            found.append(f"Rows in {topic} of the group {group} are left out, as this is {ours}. See --group.")
        if self.store.portfolios.count and self._topics.state not in self._state.found | self._state.forbidden:
            effect = "so there are no positions, no what-if, and only each portfolio's most used limit"
            found.append(f"There is no topic {self._topics.state}, {effect}. Give the service's --group.")
        return [*found, *filter(None, [self._state.warning, self._state.fault * (not self.fault)])]
