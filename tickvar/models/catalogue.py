"""Every mean, variance and distribution, by name."""

import difflib
import importlib
import pkgutil
from collections.abc import Mapping
from types import ModuleType
from typing import Any, TypeVar

from tickvar.errors import InputError
from tickvar.models import distributions, volatility
from tickvar.models.distributions.base import Distribution
from tickvar.models.parameters import Parameter
from tickvar.models.volatility.base import Variance

Item = TypeVar("Item")


def _listed(package: ModuleType, attribute: str) -> list[Any]:
    names = (f"{package.__name__}.{module.name}" for module in pkgutil.iter_modules(package.__path__))
    return [item for name in names for item in getattr(importlib.import_module(name), attribute, ())]


VARIANCES: dict[str, type[Variance]] = {each.name: each for each in _listed(volatility, "MODELS")}
DISTRIBUTIONS: dict[str, Distribution] = {each.name: each() for each in _listed(distributions, "DISTRIBUTIONS")}

MU = Parameter("mu", 0.0, -10.0, 10.0, unit=1)
AR = Parameter("ar", 0.0, -0.999, 0.999)
MA = Parameter("ma", 0.0, -0.999, 0.999)
MEANS: dict[str, tuple[Parameter, ...]] = {
    "zero": (),
    "constant": (MU,),
    "ar1": (MU, AR),
    "ma1": (MU, MA),
    "arma11": (MU, AR, MA),
}


def names() -> list[str]:
    return list(VARIANCES)


def find(kind: str, name: str, known: Mapping[str, Item]) -> Item:
    """Look up a name that the user gave."""
    if name not in known:
        near = difflib.get_close_matches(str(name).lower(), known, n=1)
        hint = f" Did you mean {near[0]}?" if near else ""
        raise InputError(f"There is no {kind} {name!r}.{hint} Choose from: {', '.join(known)}.")
    return known[name]
