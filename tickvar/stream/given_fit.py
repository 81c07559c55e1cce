"""Parameters that a user gives, held against the returns that they are used on."""

import math

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.filters.symbol import SIZE_CHECKS
from tickvar.models.model import Model
from tickvar.models.saved_fit import SavedFit
from tickvar.stream.symbol import SymbolState

ABSURD = 1e4  # times the size of the returns that were fitted
CALM = 8  # a market may be so many times calmer than on average
CHANCE = 1e-4  # of refusing a fit for a market as calm as that


def check_size(given: SavedFit, model: Model) -> None:
    """Refuse parameters that lose their way on returns of the very size that they were fitted to."""
    returns = given.scale * np.resize([1.0, -0.5, -1.5, 1.0, 0.1], 50)
    with np.errstate(all="ignore"):
        sizes = model.run(given.params, returns, np.full((len(returns), model.variance.inputs), np.nan)).sigmas
    sizes = sizes + abs(given.params.get("mu", 0.0))
    if not (is_sane := (given.scale / ABSURD < sizes) & (sizes < given.scale * ABSURD)).all():
        cause = f"The parameters forecast returns of size {sizes[is_sane.argmin()]:.2g}"
        raise InputError(f"{cause}, but were fitted to ones of {given.scale:.2g}. Fit them again.")


def misfit(given: SavedFit, symbol: SymbolState) -> str | None:
    """Why the parameters cannot be for this symbol's first returns, as those of a fit in percent cannot."""
    head = symbol.head
    if not head.fit or head.fitted_steps or head.bars > SIZE_CHECKS + 1:
        return None
    return other_size(given, symbol.name, symbol.block["window"][: head.steps])


def other_size(given: SavedFit, name: str, returns: Floats) -> str | None:
    sizes = abs(returns) / given.scale
    if len(sizes := sizes[sizes > 0]) < 3:
        return None
    # A normal return lies within x of its standard deviations with a chance below 0.8 x.
    is_small = len(sizes) * math.log(0.8 * CALM * sizes.max()) < math.log(CHANCE)
    if not is_small and (len(sizes) < 6 or np.median(sizes) < 25):
        return None
    return (
        f"The parameters were fitted to returns of size {given.scale:.2g}, but those of {name!r} have size "
        f"{given.scale * sizes.mean():.2g}. Fit them to log returns, not percent, over bars of the same length."
    )
