"""State of version 1, turned into that of version 2. It had no checksum, and a layout of its own for each kind."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

ZSTANDARD = b"\x28\xb5\x2f\xfd"
BAR, TICK = ("close", "open", "high", "low", "volume", "adjustment"), ("price", "size", "bid", "ask")
HEARTBEAT = ""  # stood in place of a symbol

# Patterns in the stored keys, and what takes their place, in order.
SYMBOL_KEYS = {
    r"^horizons\.spread\.": "horizons.risk.",
    r"^trials\.": "horizons.training.",
    r"^horizons\.trial": "horizons.latest",
    r"^horizons\.span_bars": "horizons.max_bars",
    r"^ahead\.itinerary\.legs": "ahead.itinerary.segments",
    r"^ahead\.itinerary\.": "shared.schedule.",
    r"^ahead\.curve\.": "shared.term_structure.",
    r"^ahead\.": "shared.",
    r"\.outlook\.": ".predictive.",
    r"\.figures\.": ".forecast.",
    r"\.clock\.": ".seasonality.",
    r"\.centre$": ".mean",
    r"\.spread$": ".sigma",
    r"\.bent$": ".calibrated",
    r"\.stretch$": ".es_multiplier",
    r"\.carried$": ".cumulative_response",
    r"\.travel$": ".sum_abs_returns",
    r"\.still$": ".unchanged_bars",
    r"^law$": "distribution",
    r"^terms$": "coefficients",
}
PORTFOLIO_KEYS = {
    r"^figures$": "forecasts",
    r"^legs\.": "windows.",
    r"^shares\.": "contributions.",
    r"^books\.": "portfolios.",
    r"^marks\.": "risks.",
    r"\.book$": ".portfolio",
    r"\.still$": ".unchanged_bars",
    r"\.open_mixing$": ".open_diversification",
    r"\.term$": ".log_correction",
    r"\.stretch$": ".log_es_multiplier",
}


def is_version_1(data: bytes) -> bool:
    """It was MessagePack under Zstandard, after eight bytes that gave its size."""
    return data[8:12] == ZSTANDARD and not any(data[5:8])


def upgrade(data: bytes, kind: str, settings: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
    """The settings and the content. Only portfolios named their settings; a changelog's stand in its `about` record."""
    old = msgspec.msgpack.decode(pa.decompress(data[8:], int.from_bytes(data[:8], "little"), "zstd", asbytes=True))
    old = msgspec.msgpack.decode(old) if isinstance(old, bytes) else old  # a stage's was packed twice
    try:
        if kind == "portfolios":
            return {name: old.pop(name) for name in ("levels", "horizons")}, _portfolios(old)
        return dict(settings), _symbol(old, settings["model"]) if kind == "symbol" else _OTHERS[kind](old)
    except AttributeError as error:
        raise ValueError(f"it is no {kind} of version 1 ({error})") from None


def _values(array: list[Any]) -> Any:
    return np.frombuffer(array[2], array[0]).reshape(array[1])


def _array(values: Any) -> list[Any]:
    return [values.dtype.str, values.shape, values.tobytes()]


def _renamed(arrays: dict[str, Any], keys: dict[str, str]) -> dict[str, Any]:
    return {_key(name, tuple(keys.items())): array for name, array in arrays.items()}


@lru_cache(1024)
def _key(name: str, keys: tuple[tuple[str, str], ...]) -> str:
    for pattern, new in keys:
        name = re.sub(pattern, new, name)
    return name


def _symbol(arrays: dict[str, Any], model: str) -> dict[str, Any]:
    window = _values(arrays["window"])
    arrays["window"] = _array(window[:, 0])
    if window.shape[1] > 1:  # at first, the inputs stood beside the returns
        arrays["window_inputs"] = _array(window[:, 1:].astype(np.float32))
    # A model's inputs travelled in the last slots of its state.
    if inputs := 3 if model == "auto" else int(model.startswith(("sv", "rv-", "lhar"))):
        arrays["state"] = _array(_values(arrays["state"])[:-inputs])
    return _renamed(arrays, SYMBOL_KEYS)


def _portfolios(old: dict[str, Any]) -> dict[str, Any]:
    _check_version(old.pop("version"))
    offsets = old.pop("place")
    new = {"file": offsets.pop("file"), "offsets": offsets, "portfolios": old.pop("books")}
    return old | new | {"arrays": _renamed(old["arrays"], PORTFOLIO_KEYS)}


def _event(old: list[Any]) -> dict[str, Any]:
    symbol, time, values, origin, *realized = old
    named = dict(zip(BAR + TICK, values, strict=False)) | {"realized": next(iter(realized), None)}
    return {"symbol": None if symbol == HEARTBEAT else symbol, "time": time, "values": named, "origin": origin}


def _open_bars(old: dict[str, Any]) -> dict[str, Any]:
    builder, floats = old["builder"], (*BAR, "price", "move", "bid", "ask", "spread", "held_price", "held_size")
    _check_version(builder["version"])
    bars, queue = (
        {name: np.array(each, "f8" if name in floats or "doubted" in name else "i8") for name, each in table.items()}
        for table in (builder["books"], builder["queue"])
    )
    queue = {name: each[np.array(builder["symbols"], str)[queue["slot"]] != HEARTBEAT] for name, each in queue.items()}
    # A trade's price and size travelled as a close and a volume, and a quote's sides as a low and a high.
    queue |= {new: queue[was] for new, was in zip(TICK, ("close", "volume", "low", "high"), strict=True)}
    own = {f"open_bars.{name}": each for name, each in bars.items()} | {f"queue.{n}": each for n, each in queue.items()}
    arrays = {name: _array(each) for name, each in own.items() if each.size}
    saved = {"clock": builder["clock"], "symbols": builder["symbols"], "queued": len(queue["slot"]), "arrays": arrays}
    return {"builder": saved, "given": old["given"]}


def _days(old: dict[str, Any]) -> dict[str, Any]:
    _check_version(old["version"])
    arrays = {"rings" if name == "ring" else f"sums.{name}": array for name, array in old["sums"].items()}
    new = {"sums": {"symbols": old["restored"], "arrays": arrays}, "clock": old["clock"]}
    if old["bars"]:
        codes, times, prices = old["bars"]
        values = dict(zip(("close", "open", "adjustment"), map(_array, _values(prices).T), strict=True))
        new["bars"] = _journal({"symbols": old["symbols"], "codes": codes, "times": times, "values": values})
    return new


def _journal(old: dict[str, Any]) -> dict[str, Any]:
    return old | {"codes": _array(_values(old["codes"]).astype(np.uint32))}


def _check_version(version: int) -> None:
    if version != 1:
        raise ValueError(f"it claims the version {version}, in the layout of version 1")


_OTHERS: dict[str, Callable[[Any], Any]] = {
    "journal": _journal,
    "held": lambda old: {"held": [_event(each) for each in old.values()]},
    "clock": lambda old: {"clock": old[0], "held": [_event(each) for each in old[1]]},
    "open": _open_bars,
    "days": _days,
}
