"""A processor whose transactions go to a dict, and the saved sample of state.

`python -m tests.service.sample` writes the sample of the present version. Those of released versions must stay.
"""

import json
from collections import deque
from types import SimpleNamespace

import msgspec

from tests.service.rig import market, table_of
from tests.support import SAMPLES, eventually
from tickvar.stream.core import Core
from tickvar.stream.service.ledger import VERSION
from tickvar.stream.service.messages import json_rows
from tickvar.stream.service.processor import Processor
from tickvar.stream.service.topics import Topics
from tickvar.stream.settings import Settings

SAMPLE_SETTINGS = {"model": "garch", "window": 300, "refit_every": 0}


class Desk:
    """One partition, with `records` for its compacted topic."""

    def __init__(self, records=(), process=None, **settings):
        self.core, self.records = Core(Settings.chosen(**settings, live=True)), dict(records)
        self.core.refits.process = process or self.core.refits.process
        self.processor = Processor(self.core, Topics.named("bars", "forecasts"), 300)
        self.processor.load(0, self.records, 0, "")
        self.rows, self.refusals, self.written = [], [], []

    def take(self, bars, key=None):
        values = bars if isinstance(bars, list) else json_rows(bars)
        texts = [json.dumps(each).encode() if isinstance(each, dict | list) else each for each in values]
        waiting = deque(SimpleNamespace(partition=0, offset=0, timestamp=0, key=key, value=text) for text in texts)
        while waiting:
            self.commit(self.processor.process(waiting, lambda seen: seen))

    def commit(self, transaction):
        self.rows += [json.loads(row) for _, row in transaction.forecasts]
        self.refusals += transaction.refusals
        for key, value in transaction.changes[0]:
            self.written.append((key, len(value or b"")))
            self.records.pop(key) if value is None else self.records.update({key: value})

    def await_refits(self):
        eventually(lambda: all(each.answer.done() for each in self.core.refits.pending.values()), 300)

    def table(self):
        return table_of(self.rows)


def write_sample():
    """A fitted symbol with a snapshot and a journal, one with only a journal, a held bar, and the rows that follow."""
    bars, desk = market(2, 420), Desk(**SAMPLE_SETTINGS)
    fitted, rest = bars[(bars.symbol == "S0") & (bars.index < 720)], bars[720:]
    desk.take(fitted[:350])
    desk.await_refits()
    desk.take(fitted[350:])
    desk.take(rest[:100])
    desk.take([{"timestamp": "2024-06-01T00:00:00Z", "symbol": "S1", "close": 1.0}])
    records, following = dict(desk.records), list(json_rows(rest[100:110]))
    desk.take(following)
    sample = {"records": records, "bars": following, "rows": desk.rows[-10:]}
    (SAMPLES / f"state-{VERSION}.msgpack").write_bytes(msgspec.msgpack.encode(sample))
    desk.core.close()


if __name__ == "__main__":
    write_sample()
