"""What is wrong now, worked out from the store."""

import math
import time
from collections import deque
from typing import NamedTuple

from tickvar.calendars.units import NAT, SECOND
from tickvar.reporting.portfolio_tables import Status, urgency
from tickvar.server.data.feed import FeedStatus, Latest, Source, duration
from tickvar.server.data.history import Violation
from tickvar.server.data.portfolios import status_of
from tickvar.server.data.store import Store
from tickvar.server.data.symbols import SymbolHistory


class Summary(NamedTuple):
    number: int  # it rises whenever more than the messages has changed
    feed: FeedStatus
    latest: Latest
    warnings: list[str]
    symbols: list[SymbolHistory]  # the most unusual first
    states: dict[str, str]  # of symbols, by name; a held one may have no rows
    holders: dict[str, list[str]]  # the portfolios, by symbol
    portfolios: dict[str, Status]
    limits: list[Status]  # breached or past their warning level, the most urgent first
    violations: list[Violation]  # portfolios' first, and then the deepest

    def oddly_late(self) -> list[str]:
        """The late symbols that are usually punctual; or all, if they are half of those that are due."""
        late = [each for each in self.symbols if self.states[each.name] == "late"]
        are_many = len(late) >= list(self.states.values()).count("trading")
        return [each.name for each in late if are_many or each.is_punctual]

    def with_state(self, state: str) -> list[str]:
        """Held symbols first."""
        return sorted((name for name, own in self.states.items() if own == state), key=lambda n: n not in self.holders)


class Summariser:
    def __init__(self, store: Store, source: Source) -> None:
        self._store, self._source = store, source
        self._last: Summary | None = None
        self._counts, self._holds_until = store.counts(), NAT
        self._unbooked: deque[tuple[int, float]] = deque(maxlen=1000)  # held symbols' timestamps, and when they came
        self._of_rows: tuple[int, list[Status]] = (0, [])
        self._of_statuses: tuple[list[Status], dict[str, list[str]], set[str]] = ([], {}, set())

    def summary(self) -> Summary:
        """Between rows, only what the clock can change is worked out again."""
        store, source, last = self._store, self._source, self._last
        statuses, counts = self._statuses(), store.counts()
        is_same = last is not None and counts == self._counts and statuses is self._of_statuses[0]
        symbols = store.symbols.all()
        latest = last.latest if last and is_same else Latest.of(symbols, source.grace)
        feed, (holders, unpriced) = source.status(latest), self._holders(statuses)
        if feed.is_current and (delay := self._portfolio_delay(holders, latest)) > source.portfolio_delay:
            what = f"Portfolios are {duration(delay * 1e9)} behind their symbols' forecasts"
            feed = FeedStatus("behind", f"{what}. See the workers' /readyz.")
        warnings = source.warnings()
        warnings += [f"{store.unreadable:,} messages were no rows, and are left out."] * bool(store.unreadable)
        # While the whole feed is late, a symbol is judged against the others.
        now = time.time_ns() if feed.state == "live" else latest.end
        if last and is_same and feed.state == last.feed.state and now < self._holds_until:
            return last._replace(feed=feed, warnings=warnings)

        states = {each.name: each.state(now, source.grace) for each in symbols}
        states |= {name: "stale" for name in holders if states.get(name) == "inactive"}
        states |= dict.fromkeys(unpriced, "unpriced")
        symbols.sort(key=lambda each: (states[each.name] not in ("trading", "closed", "late"), _unusual_first(each)))
        limits = [each | {"portfolio": own["portfolio"]} for own in statuses for each in own["limits"]]
        limits = sorted((each for each in limits if each["state"] != "clear"), key=urgency)
        violations = [own for each in (*store.portfolios.all(), *symbols) if (own := each.recent_violation(now))]
        violations.sort(key=lambda each: (each.track.side is not None, -each.depth))
        found = symbols, states, holders, {own["portfolio"]: own for own in statuses}, limits, violations
        is_same = is_same and last is not None and (last.states, last.violations) == (states, violations)
        number = last.number + (not is_same or last.feed.state != feed.state) if last else 0
        self._counts, self._holds_until = counts, now + SECOND
        self._last = Summary(number, feed, latest, warnings, *found)
        return self._last

    def _statuses(self) -> list[Status]:
        state, histories = self._store.state, self._store.portfolios
        state.refresh()
        if not state.statuses and self._of_rows[0] != (rows := histories.count):
            self._of_rows = rows, [status_of(each) for each in histories.all()]
        return state.statuses or self._of_rows[1]

    def _holders(self, statuses: list[Status]) -> tuple[dict[str, list[str]], set[str]]:
        if statuses is not self._of_statuses[0]:
            _, holders, unpriced = self._of_statuses = statuses, dict[str, list[str]](), set[str]()
            for own in statuses:
                for position in own["positions"]:
                    holders.setdefault(position["symbol"], []).append(own["portfolio"])
                    if position["status"] == "unknown":
                        unpriced.add(position["symbol"])
        return self._of_statuses[1:]

    def _portfolio_delay(self, holders: dict[str, list[str]], latest: Latest) -> float:
        """For how many seconds a held symbol's forecast has waited to be booked. With no state, any may be held."""
        store, waiting, now = self._store, self._unbooked, time.monotonic()
        newest = max((own.time for name in holders if (own := store.symbols.by_name.get(name))), default=NAT)
        booked = store.state.time
        if not store.state.statuses and (histories := store.portfolios.all()):
            newest, booked = latest.start, max(each.time for each in histories)
        if len(waiting) != waiting.maxlen and not (waiting and newest <= waiting[-1][0]):
            waiting.append((newest, now))
        while waiting and (waiting[0][0] <= booked or newest == NAT):
            waiting.popleft()
        return now - waiting[0][1] if waiting else 0.0


def _unusual_first(symbol: SymbolHistory) -> float:
    return math.inf if math.isnan(symbol.relative_risk) else -symbol.relative_risk
