"""Parameters that a user gives, held against the returns that they are used on."""

import math

import numpy as np

from tickvar.errors import InputError
from tickvar.filters.symbol import SIZE_CHECKS
from tickvar.filters.volatility.interface import ModelState, VarianceState
from tickvar.models.saved_fit import SavedFit
from tickvar.stream.symbol import SymbolState

ABSURD = 1e4  # times the size of the returns that were fitted
CALM = 8  # a market may be so many times calmer than on average
CHANCE = 1e-4  # of refusing a fit for a market as calm as that


def check_start(given: SavedFit, start: ModelState) -> None:
    sigma = math.sqrt(abs(VarianceState(start.state).variance)) + abs(given.params.get("mu", 0.0))
    if not given.scale / ABSURD < sigma < given.scale * ABSURD:
        cause = f"The parameters forecast returns of size {sigma:.2g}, but were fitted to ones of {given.scale:.2g}"
        raise InputError(f"{cause}. Fit them again.")


def misfit(given: SavedFit, symbol: SymbolState) -> str | None:
    """Why the parameters cannot be for this symbol's first returns, as those of a fit in percent cannot."""
    head = symbol.head
    if not head.fit or head.fitted_steps or head.bars > SIZE_CHECKS + 1:
        return None
    sizes = abs(symbol.block["window"][: head.steps]) / given.scale
    if len(sizes := sizes[sizes > 0]) < 3:
        return None
    # A normal return lies within x of its standard deviations with a chance below 0.8 x.
    is_small = len(sizes) * math.log(0.8 * CALM * sizes.max()) < math.log(CHANCE)
    if not is_small and (len(sizes) < 6 or np.median(sizes) < 25):
        return None
    return (
        f"The parameters were fitted to returns of size {given.scale:.2g}, but those of {symbol.name!r} have size "
        f"{given.scale * sizes.mean():.2g}. Fit them to log returns, not percent, over bars of the same length."
    )
