"""The portfolios' committed state, followed on its topic."""

import logging

from tickvar.errors import InputError
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.portfolio.live.recovery import KEY
from tickvar.portfolio.snapshot import open_state, restore
from tickvar.server.data.portfolios import PortfolioState
from tickvar.server.sources.follower import Follower
from tickvar.state import loading
from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.compacted import from_chunks, read_until
from tickvar.stream.kafka.interface import Fetched, Offsets, Reader

log = logging.getLogger(__name__)

FIRST_REACH = 16  # offsets from the end, within which the latest state usually begins


class StateFollower(Follower):
    def __init__(self, clients: Clients, topic: str, state: PortfolioState) -> None:
        super().__init__(clients, [topic])
        self.warning = ""
        self._topic, self._state = topic, state
        self._chunks: dict[bytes, bytes] = {}  # of a state that has begun to come

    def first_offsets(self, reader: Reader, starts: Offsets, ends: Offsets) -> Offsets:
        """What compaction has yet to remove may be gigabytes, so the latest state is sought from the end."""
        first, reach = min(starts), FIRST_REACH
        while (start := max(starts[first], ends[first] - reach)) > starts[first]:
            reader.assign({first: start})
            if any(KEY + b"/0/" in each.keys for each in read_until(reader, first, ends[first])):
                break
            reach *= 4
        return ends | {first: start}

    def take(self, batches: list[Fetched]) -> None:
        whole = None
        for key, value in (pair for each in batches for pair in zip(each.keys, each.values, strict=True)):
            if key == KEY + b"/0/":
                self._chunks = {}
            if key and value:
                self._chunks[key] = value
                if KEY + b"/0/" in self._chunks and len(self._chunks) == int.from_bytes(value[:4], "little"):
                    whole, self._chunks = self._chunks, {}
        if whole:
            self._state.is_opening = True
            self._state.engine = self._engine(whole)
            self._state.revision, self._state.is_opening = self._state.revision + 1, False

    def _engine(self, chunks: dict[bytes, bytes]) -> PortfolioEngine | None:
        effect = "Portfolios are shown from their rows alone."
        try:
            with loading(f"The state in {self._topic}", "", "", effect):
                saved, config = open_state(dict(from_chunks(KEY, chunks))[""])
                restore(engine := PortfolioEngine.configured(config), saved)
        except InputError as error:
            if str(error) != self.warning:
                log.warning("%s", error)
            self.warning = str(error)
            return None
        engine.review(engine.time)  # for the limits' values and the scenarios, which are not saved
        self.warning = ""
        return engine
