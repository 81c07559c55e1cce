"""The settings with which a partition's state was saved."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from tickvar.bars.tables import SavedBars
from tickvar.errors import InputError
from tickvar.models.estimation.likelihood import MIN_RETURNS
from tickvar.models.model import Model
from tickvar.models.saved_fit import SavedFit
from tickvar.state import VERSION, NewerVersionError, decode
from tickvar.state.version1 import is_version_1
from tickvar.stream.given_fit import check_size
from tickvar.stream.kafka.compacted import from_chunks
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service.bar_stage import BarOptions
from tickvar.stream.settings import FREE_TO_CHANGE, Settings

CHOSEN = ("levels", "timezone", "calendar", "plain", "window", "refit_every", "warm_up", "horizons")
SCALES = (1e-3, 1e-2, 1e-4, 1e-1, 1e-5, 1.0, 1e-6)  # of returns, the likeliest first


def wanted(settings: Settings, topics: Topics, bar_options: BarOptions | None) -> dict[str, Any]:
    """Those of this start, as state has them."""
    own = {"bars_topic": topics.bars, "params": None} | settings.described()
    return own | (bar_options.described() if bar_options else {})


def about(settings: dict[str, Any]) -> bytes:
    """JSON, which any release reads."""
    return msgspec.json.encode({"version": VERSION, "settings": settings})


def journal_numbers(records: dict[bytes, bytes]) -> list[int]:
    return sorted(int(key.removeprefix(b"journal/")) for key in records if key.startswith(b"journal/"))


def described(records: dict[bytes, bytes]) -> dict[str, Any] | None:
    """As `about` has them, or without it a stage's envelope. None if nothing names them."""
    if b"about" not in records:
        stages = ((name, saved) for name, saved in from_chunks(b"stage", records) if not is_version_1(saved))
        return next((decode(saved, name.partition("/")[0]).settings for name, saved in stages), None)
    saved = msgspec.json.decode(records[b"about"])
    if saved["version"] > VERSION:
        raise NewerVersionError(saved["version"])
    return dict(saved["settings"])


def binding(settings: dict[str, Any]) -> dict[str, Any]:
    """Those that a journal's and a stage's envelopes have."""
    return {name: value for name, value in settings.items() if name not in FREE_TO_CHANGE}


def saved_settings(records: dict[bytes, bytes], given: SavedFit | None = None) -> Settings | None:
    """Those with which the state loads, without the two tables. `given` is used if it has the saved parameters."""
    if (saved := described(records)) is None:
        return None
    model = Model.named(saved["model"], saved["dist"], saved["mean"], saved["lags"], tuple(saved["order"]))
    if not saved.get("params"):
        given = None
    elif not given or (given.named(), given.params) != (model, saved["params"]):
        given = _given_fit(model, saved["params"], np.fromiter(_journal_returns(records, saved), float))
    chosen = {name: saved[name] for name in CHOSEN if name in saved}
    return Settings.chosen(**model.described(), **chosen, params=given, live=True)


def _given_fit(model: Model, params: dict[str, float], returns: Any) -> SavedFit:
    """State has a fit's parameters alone. The rest only starts a symbol that has no snapshot, and so is estimated."""
    scale = float(np.sqrt(np.mean(returns**2))) if len(returns) else SCALES[0]
    residuals = tuple(np.resize(returns / scale if len(returns) else [1.0, -1.0], max(len(returns), MIN_RETURNS)))
    for each in (scale, *SCALES):
        with suppress(InputError):
            check_size(fit := SavedFit.of(model, params, each, residuals), model)
            return fit
    raise ValueError("its parameters suit returns of no size")


def _journal_returns(records: dict[bytes, bytes], saved: dict[str, Any], most: int = 1000) -> Iterator[float]:
    """The first that are not zero."""
    last: dict[str, float] = {}
    for number in journal_numbers(records):
        bars = decode(records[b"journal/%d" % number], "journal", binding(saved)).read(SavedBars).bars()
        for name, close in zip(bars.symbols, bars.values[0].tolist(), strict=True):
            if 0.5 * close < last.get(name, close) < 1.5 * close and last.get(name, close) != close:  # and no split
                most -= 1
                yield close / last[name] - 1
            last[name] = close
        if most <= 0:
            return
