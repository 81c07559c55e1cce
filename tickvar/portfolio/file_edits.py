"""What an edited file of positions changes in portfolios that carry on."""

import logging
from collections import defaultdict

from tickvar.portfolio.input.positions import WHEN, Change

log = logging.getLogger(__name__)


def edits(
    old_file: list[Change], new_file: list[Change], pending: list[Change], now: int
) -> tuple[list[Change], list[Change]]:
    """Those of the `pending` changes that still hold, and those to add.

    A position whose row in force differs starts again from that at `now`, over any older change from elsewhere. Any
    other stays as it is, with its splits, and only its rows to come may change.
    """
    old, new = _by_position(old_file), _by_position(new_file)
    edited = [pair for pair in {**new, **old} if [*map(_plain, old[pair])] != [*map(_plain, new[pair])]]
    if edited and old_file:
        log.info("%s positions follow the edited file.", f"{len(edited):,}")
    withdrawn, added = set(), []
    for pair in edited:
        was, is_now = ([each for each in own[pair] if each.time <= now][-1:] for own in (old, new))
        is_kept = [*map(_plain, was)] == [*map(_plain, is_now)]
        withdrawn |= {_plain(each) for each in old[pair] if each.time > now or not is_kept}
        restated = is_now or [each._replace(size=0.0) for each in was]
        added += [each._replace(time=now, stamped=each.time) for each in restated if not is_kept]
        added += [each for each in new[pair] if each.time > now]
    return [each for each in pending if _plain(each) not in withdrawn], added


def _by_position(changes: list[Change]) -> defaultdict[tuple[str, str], list[Change]]:
    found = defaultdict(list)
    for change in sorted(changes, key=WHEN):
        found[change.portfolio, change.symbol].append(change)
    return found


def _plain(change: Change) -> tuple[int, str, str, float, bool]:
    """Declaring a symbol's currency does not edit a position."""
    return change.time, change.portfolio, change.symbol, change.size, change.is_quantity
