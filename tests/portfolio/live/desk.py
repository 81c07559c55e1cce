"""A service's portfolios on a real broker: in workers of their own, or alone in this process."""

from contextlib import closing, contextmanager
from dataclasses import replace

import pandas as pd
from kafka import KafkaAdminClient, TopicPartition

from tests.portfolio.books import LEVELS
from tests.support import eventually
from tickvar.bars.instruments import Instruments
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.live.session import PortfolioTopics
from tickvar.portfolio.live.worker import PortfolioWorker
from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.topics import TopicOptions, ensure_more
from tickvar.stream.service.config import ServiceConfig
from tickvar.stream.service.topic_warnings import TopicWarnings

BOOK = {"S0": 1e6, "S1": -5e5, "S2": 2e5, "S3": 3e5}


class Books:
    def __init__(self, rig, fit, create=True):
        self.rig, self.warnings = rig, TopicWarnings()
        self.names = {each: f"{each}-{rig.topics.bars}" for each in ("positions", "portfolios", "events")}
        self.topics = PortfolioTopics(rig.topics, *self.names.values(), None)
        lines = "".join(f"book,{symbol},{value}\n" for symbol, value in BOOK.items())
        (rig.folder / "book.csv").write_text(f"portfolio,symbol,value\n{lines}")
        self.topic_options = [word for each, name in self.names.items() for word in (f"--{each}-topic", name)]
        self.options = ["--params", fit, "--refit-every", 0, "--positions", rig.folder / "book.csv"]
        self.options += self.topic_options
        with closing(rig.clients.admin()) as admin:
            configs = {name: {} for name in self.topics.own if create}
            ensure_more(admin, rig.topics, configs, TopicOptions(rig.partitions))

    def serve(self, *more):
        return self.rig.serve(*self.options, "--portfolio-wait", 1, *more)

    @contextmanager
    def desk(self, file=None, horizons=(), login=None, **service):
        """With no workers, so the test writes the forecasts."""
        clients, config = Clients(replace(self.rig.clients.cluster, **login or {})), PortfolioConfig(LEVELS, horizons)
        instruments, service = Instruments(), ServiceConfig(session_timeout=3, **service)
        desk = PortfolioWorker(clients, self.topics, service, config, 0.5, lambda: instruments, (), self.warnings)
        if file is not None:
            desk.use_file(file)
        with desk.running():
            eventually(lambda: desk.report.is_active or clients.stop.is_set())
            yield desk

    def change(self, *messages):
        self.rig.send(*messages, topic=self.names["positions"])

    def expire(self, offset):
        with KafkaAdminClient(bootstrap_servers=self.rig.brokers) as admin:
            admin.delete_records({TopicPartition(self.topics.positions, 0): offset})

    def delete(self, *topics):
        with KafkaAdminClient(bootstrap_servers=self.rig.brokers) as admin:
            admin.delete_topics(list(topics))
            eventually(lambda: not {*topics} & {*admin.list_topics()})

    def read(self, topic, least):
        rows = pd.DataFrame(self.rig.reader(self.names[topic], 1).read(least))
        return rows.assign(timestamp=pd.to_datetime(rows.timestamp, format="ISO8601").dt.as_unit("ns"))


def assert_alike(live, replayed):
    pd.testing.assert_frame_equal(live.astype(replayed.dtypes), replayed, rtol=1e-6)
