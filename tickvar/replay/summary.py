"""How a replay went, as plain data."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from tickvar.bars.instruments import SHIFT_CURE
from tickvar.bars.schema import NONPOSITIVE_PRICE, REASONS
from tickvar.errors import listed_names
from tickvar.stats.kupiec import kupiec
from tickvar.stats.verdicts import GRADES
from tickvar.stream.core import Core
from tickvar.stream.status import LevelRisk, Status, running_scores, statuses
from tickvar.stream.symbol import SymbolState


def summarise(core: Core) -> dict[str, Any]:
    return {
        "settings": core.settings.described(),
        "symbols": [_symbol(core, each) for each in statuses(core)],
        "rejected": dict(core.rejected_by_reason),
        "refits_refused": dict(core.refits.refused),
        "warnings": _warnings(core),
    }


def _coverage(each: LevelRisk, scored: int) -> dict[str, Any]:
    p_value = kupiec(scored, each.violations, 1 - each.level)[1]
    counts = {"violations": each.violations, "expected": each.expected}
    return {"level": each.level, "side": each.side, **counts, "kupiec_p": p_value}


def _running(core: Core, status: Status) -> dict[str, Any]:
    """The worst verdict that the metrics give. It rests on the state, and so carries on through --resume."""
    scores = running_scores(core.settings, core.symbols[status.symbol])
    worst = min(scores, key=lambda score: GRADES.index(score["grade"]))
    return {name: worst[name] for name in ("grade", "verdict", "bars")}


def _symbol(core: Core, status: Status) -> dict[str, Any]:
    horizons = [
        {"horizon": name, "scored": count, "coverage": [_coverage(e, count) for e in status.horizon_risks[name]]}
        for name, count in status.windows.items()
    ]
    return {
        "symbol": status.symbol,
        "bars": status.bars,
        "scored": status.scored,
        "rejected": {reason: count for reason in REASONS if (count := core.rejected[status.symbol, reason])},
        "refits": status.refits,
        "refits_refused": status.refits_refused,
        "running": _running(core, status),
        "coverage": [_coverage(each, status.scored) for each in status.risks],
    } | ({"horizons": horizons} if horizons else {})


def _about_realized(core: Core, symbol: SymbolState) -> Iterator[str]:
    known = symbol.window()[:, 1] > 0
    if not known.all():
        share = f"{len(known) - known.sum():,} of the last {len(known):,} days"
        yield f"{symbol.name!r} has no realized variance on {share}, which are measured by their returns alone."
    if core.has_other_unit(symbol):
        yield f"The realized variances of {symbol.name!r} are not in the unit that was fitted."


def _about_tables(core: Core) -> Iterator[str]:
    """A table may list more symbols than the input has. A misspelling also leaves one of the input's without a row."""
    settings = core.settings
    rows = settings.announcements.rows if settings.announcements else []
    announced = dict.fromkeys(each.symbol for each in rows if each.symbol)
    for option, listed in (("instruments", settings.instruments.listed), ("announcements", announced)):
        unused = [name for name in listed if name not in core.symbols]
        unlisted = [name for name in core.symbols if name not in listed]
        if unused and unlisted:
            both = f"--{option} names {listed_names(unused)}, with no bars, and not {listed_names(unlisted)}"
            yield f"{both}. Check the spelling."


def _warnings(core: Core) -> list[str]:
    warnings = list(_about_tables(core))
    for reason, (symbol, time) in core.first_rejected.items():
        count, timestamp = core.rejected_by_reason[reason], pd.Timestamp(time, tz="UTC")
        place = f"{symbol!r}" if pd.isna(timestamp) else f"{symbol!r} at {timestamp.isoformat()}"
        cure = f" {SHIFT_CURE}." if reason == NONPOSITIVE_PRICE else ""
        warnings.append(f"{count:,} rejected as {reason}; the first was {place}.{cure}")
    if core.refits.refused:
        counts = ", ".join(f"{count} {reason}" for reason, count in core.refits.refused.items())
        warnings.append(f"Refits refused, with the earlier parameters kept: {counts}.")
    if given := core.settings.given:
        sizes = {name: s.head.sum_abs_returns / s.head.bars for name, s in core.symbols.items() if s.head.bars > 50}
        if odd := [name for name, size in sizes.items() if not 0.1 < size / given.scale < 10]:
            warnings.append(
                f"The parameters were fitted to returns of size {given.scale:.2g}, but those of {odd[0]!r} have size "
                f"{sizes[odd[0]]:.2g}. Fit them to log returns, not percent, over bars of the same length."
            )
    if core.settings.model.variance.realized:
        warnings += [text for each in core.symbols.values() for text in _about_realized(core, each)]
    unscored = [each for each in core.symbols.values() if each.head.bars and not each.head.scored]
    causes = {
        False: f"ended within the warm-up of {core.settings.warm_up:,} returns (see --warm-up)",
        True: "could not be fitted",
    }
    for refused, cause in causes.items():
        if names := [each.name for each in unscored if bool(each.head.refits_refused) == refused]:
            warnings.append(f"{listed_names(names)} {cause}: every forecast is the fallback's, and nothing was scored.")
    return warnings
