"""Streaming Value-at-Risk. The names here are the public interface; the subpackages are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tickvar.errors import InputError as InputError
    from tickvar.evaluation.backtest import backtest as backtest
    from tickvar.evaluation.compare import compare as compare
    from tickvar.evaluation.diagnose import diagnose as diagnose
    from tickvar.io.read_bars import read_bars as read_bars
    from tickvar.io.read_days import realized as realized
    from tickvar.models.fitting import fit as fit
    from tickvar.models.result import FitResult as FitResult
    from tickvar.portfolio.engine import PortfolioEngine as PortfolioEngine
    from tickvar.stream.engine import Engine as Engine
    from tickvar.stream.rows import Forecast as Forecast

# Imported on first use, so that `tickvar --help` and the refit process load only what they need.
_HOMES = {
    "Engine": "stream.engine",
    "FitResult": "models.result",
    "Forecast": "stream.rows",
    "InputError": "errors",
    "PortfolioEngine": "portfolio.engine",
    "backtest": "evaluation.backtest",
    "compare": "evaluation.compare",
    "diagnose": "evaluation.diagnose",
    "fit": "models.fitting",
    "read_bars": "io.read_bars",
    "realized": "io.read_days",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tickvar' has no attribute {name!r}")
    return getattr(import_module(f"tickvar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
