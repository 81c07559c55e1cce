"""Streaming Value-at-Risk. The names here are the public interface; the subpackages are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tickvar.errors import InputError as InputError
    from tickvar.models.fitting import fit as fit
    from tickvar.models.result import FitResult as FitResult
    from tickvar.replay.comparing import compare as compare
    from tickvar.replay.diagnosing import diagnose as diagnose
    from tickvar.replay.judging import backtest as backtest
    from tickvar.replay.measuring import realized as realized
    from tickvar.replay.reading import read_bars as read_bars
    from tickvar.stream.engine import Engine as Engine
    from tickvar.stream.rows import Forecast as Forecast

# Imported on first use, so that `tickvar --help` and the refit process load only what they need.
_HOMES = {
    "Engine": "stream.engine",
    "FitResult": "models.result",
    "Forecast": "stream.rows",
    "InputError": "errors",
    "backtest": "replay.judging",
    "compare": "replay.comparing",
    "diagnose": "replay.diagnosing",
    "fit": "models.fitting",
    "read_bars": "replay.reading",
    "realized": "replay.measuring",
}
__all__ = list(_HOMES)

# Python binds a subpackage to its name only when it first loads it. With that done and undone, `tickvar.backtest` is
# the function for good, and `from tickvar.backtest.kupiec import ...` still finds the subpackage.
import_module("tickvar.backtest")
globals().pop("backtest", None)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tickvar' has no attribute {name!r}")
    return getattr(import_module(f"tickvar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
