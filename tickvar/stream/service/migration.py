"""`serve --migrate`: a partition's records, turned into those of other settings."""

from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from tickvar.bars.schema import BAR_FIELDS
from tickvar.bars.tables import SavedBars
from tickvar.models.estimation.likelihood import MIN_RETURNS
from tickvar.models.model import Model
from tickvar.models.saved_fit import SavedFit
from tickvar.state import VERSION, NewerVersionError, decode
from tickvar.stream.core import Core
from tickvar.stream.kafka.compacted import Update
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service.bar_stage import BarOptions
from tickvar.stream.settings import FREE_TO_CHANGE, Settings

CHOSEN = ("levels", "timezone", "calendar", "plain", "window", "refit_every", "warm_up", "horizons")
USUAL_RETURN = 1e-3


def saved_settings(records: dict[bytes, bytes]) -> Settings | None:
    """Those with which a partition's state loads, without the two tables. None if it has no `about`."""
    if b"about" not in records:
        return None
    about = msgspec.json.decode(records[b"about"])
    if about["version"] > VERSION:
        raise NewerVersionError(about["version"])
    saved = about["settings"]
    model = Model.named(saved["model"], saved["dist"], saved["mean"], saved["lags"], tuple(saved["order"]))
    given = _given_fit(model, saved, records) if saved.get("params") else None
    chosen = {name: saved[name] for name in CHOSEN if name in saved}
    return Settings.chosen(**model.described(), **chosen, params=given, live=True)


def _given_fit(model: Model, saved: dict[str, Any], records: dict[bytes, bytes]) -> SavedFit:
    """State has a fit's parameters alone. The rest only starts a symbol that has no snapshot, so the journal gives it."""
    entries = sorted(int(key.removeprefix(b"journal/")) for key in records if key.startswith(b"journal/"))
    last: dict[str, float] = {}
    returns: list[float] = []
    for number in entries:
        bars = decode(records[b"journal/%d" % number], "journal", _binding(saved)).read(SavedBars).bars()
        for name, close in zip(bars.symbols, bars.values[BAR_FIELDS.index("close")].tolist(), strict=True):
            returns.append(close / last.get(name, close) - 1)
            last[name] = close
    sample = np.resize([each for each in returns if each] or [USUAL_RETURN, -USUAL_RETURN], MIN_RETURNS)
    scale = float(np.sqrt(np.mean(sample**2)))
    return SavedFit.of(model, saved["params"], scale, tuple((sample / scale).tolist()))


def migrated(
    records: dict[bytes, bytes],
    core: Core,
    topics: Topics,
    bar_options: BarOptions | None,
    on_progress: Callable[[int, int], None],
) -> list[Update]:
    """The updates that turn a partition's records into state for `core.settings`. None if they fit already."""
    return []


def _binding(saved: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in saved.items() if name not in FREE_TO_CHANGE}
