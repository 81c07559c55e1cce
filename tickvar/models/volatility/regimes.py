"""Zhang's models: two regimes, each with a variance recursion of its own, and a Markov chain between them."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility import regimes
from tickvar.filters.volatility.interface import VARIANCE
from tickvar.models.kernels import garch_gradient as garch
from tickvar.models.parameters import Moments, Parameter, Params, starting_values
from tickvar.models.volatility.base import Path, Variance, mean_square
from tickvar.models.volatility.figarch import Figarch
from tickvar.models.volatility.garch import Garch

PREFIXES = ("regime1_", "regime2_")
NOTHING = np.zeros((0, 0))


def transitions(params: Params) -> Floats:
    """P[i, j]: the probability of going from regime i to regime j."""
    return np.array([[params["p11"], 1 - params["p11"]], [1 - params["p22"], params["p22"]]])


def long_run_shares(params: Params) -> Floats:
    return np.divide([1 - params["p22"], 1 - params["p11"]], 2 - params["p11"] - params["p22"])


def joined(first: Params, second: Params, p11: float, p22: float) -> dict[str, float]:
    pairs = zip(PREFIXES, (first, second), strict=True)
    return {prefix + name: value for prefix, own in pairs for name, value in own.items()} | {"p11": p11, "p22": p22}


class Switching(Variance):
    """Regime 1 is the calmer: it has the lower mean variance over the sample."""

    one_regime: ClassVar[type[Variance]]
    mix = regimes.mix
    default_dist = "normal"
    reported: ClassVar[dict[str, str]] = {
        "regime1_probability": "The probability that the last bar came from the calm regime.",
        "regime2_probability": "The probability that the last bar came from the wild regime.",
    }

    @cached_property
    def regime(self) -> Variance:
        return self.one_regime(self.lags)

    def declare(self) -> list[Parameter]:
        calm, wild = self.regime.parameters, self.regime.parameters
        wild = [each._replace(start=8 * each.start) if each.name == "omega" else each for each in wild]
        own = [
            each._replace(name=p + each.name) for p, some in zip(PREFIXES, (calm, wild), strict=True) for each in some
        ]
        return [*own, Parameter("p11", 0.98, 1e-4, 1 - 1e-6), Parameter("p22", 0.9, 1e-4, 1 - 1e-6)]

    def split(self, params: Params) -> list[dict[str, float]]:
        return [{each.name: params[prefix + each.name] for each in self.regime.parameters} for prefix in PREFIXES]

    def refusal(self, dist: str) -> str | None:
        return (
            "a residual belongs to no one regime. Use nts or skewt for a flexible tail."
            if dist == "empirical"
            else None
        )

    def constants(self, params: Params, law: Floats) -> Floats:
        first, second = (self.regime.constants(own, law) for own in self.split(params))
        return np.concatenate([[params["p11"], params["p22"], len(first)], first, second, law])

    def regime_start(self, own: Params, shocks: Floats) -> Floats:
        return self.regime.start(own, shocks)

    @abstractmethod
    def regime_variances(self, own: Params, shocks: Floats) -> Floats: ...

    def start(self, params: Params, shocks: Floats) -> Floats:
        states, shares = [self.regime_start(own, shocks) for own in self.split(params)], long_run_shares(params)
        head = np.zeros(regimes.REGIME_STATES)
        head[VARIANCE], head[[regimes.FIRST, regimes.SECOND]] = shares @ [each[VARIANCE] for each in states], shares
        return np.concatenate([head, *states])

    def filter(self, params: Params, law: Floats, shocks: Floats) -> tuple[Path, Floats, Floats]:
        """The path, and the predicted and filtered probabilities of regime 1."""
        first, second = (self.regime_variances(own, shocks) for own in self.split(params))
        out = np.empty((3, len(shocks)))
        regimes.trace_filter(np.array([params["p11"], params["p22"]]), law, first, second, shocks, out)
        return Path(out[1] * first + (1 - out[1]) * second, 0.0, out[0]), out[1], out[2]

    def path(self, params: Params, law: Floats, shocks: Floats, inputs: Floats) -> Path:
        return self.filter(params, law, shocks)[0]

    def density_changes(self, params: Params, law: Floats, shocks: Floats, moves: Sequence[Params]) -> Floats | None:
        owns, chain = self.split(params), np.array([params["p11"], params["p22"], 0.0])
        variances = np.array([self.regime_variances(own, shocks) for own in owns])
        paths, out = np.zeros((len(moves), *variances.shape)), np.empty((len(moves), len(shocks)))
        for changes, move in zip(paths, moves, strict=True):
            for regime, own in enumerate(self.split(move)):
                if own != owns[regime]:
                    changes[regime] = self.regime_variances(own, shocks) - variances[regime]
        chains = np.array([[move["p11"], move["p22"], 0.0] for move in moves]) - chain
        regimes.trace_changes(chain, law, variances, shocks, chains, paths, out)
        return out

    def smoothed(self, params: Params, law: Floats, shocks: Floats) -> Floats:
        """Each regime's probability at each shock given all of them, by Kim's backward pass."""
        _, predicted, filtered = self.filter(params, law, shocks)
        first, stay = filtered.copy(), params["p11"]
        for t in range(len(shocks) - 2, -1, -1):
            later, expected = first[t + 1], predicted[t + 1]
            first[t] *= stay * later / expected + (1 - stay) * (1 - later) / (1 - expected)
        return np.column_stack([first, 1 - first])

    def starts(self) -> list[dict[str, float]]:
        """Regimes that last, and a wild one that is over at once."""
        first = starting_values(self.parameters)
        return [first, first | {"p11": 0.95, "p22": 0.05, "regime1_omega": 0.01, "regime2_omega": 0.5}]

    def embed(self, simpler: str, params: Params) -> list[dict[str, float]]:
        own = {each.name: params[each.name] for each in self.regime.parameters}
        rest = {name: value for name, value in params.items() if name not in own}
        apart = own | {"omega": own["omega"] / 2}, own | {"omega": 3 * own["omega"] + 0.05}
        return [rest | joined(own, own, 0.9, 0.9), rest | joined(*apart, 0.99, 0.97)]

    def tidy(self, params: Params, shocks: Floats) -> dict[str, float]:
        first, second = self.split(params)
        if self.regime_variances(first, shocks).mean() <= self.regime_variances(second, shocks).mean():
            return dict(params)
        return {**params, **joined(second, first, params["p22"], params["p11"])}


class RsGarch(Switching):
    """A calm and a wild regime, each a GARCH(1,1)."""

    name = "rs-garch"
    one_regime = Garch
    step = regimes.short_step
    nests = ("garch",)

    def regime_start(self, own: Params, shocks: Floats) -> Floats:
        """At its unconditional variance, as in R's MSGARCH, unless that is over 100 times the sample's."""
        level = own["omega"] / max(1 - own["alpha"] - own["beta"], own["omega"] / (100 * mean_square(shocks)))
        return self.regime.start(own, np.sqrt([level]))

    def regime_variances(self, own: Params, shocks: Floats) -> Floats:
        variances, first = np.empty(len(shocks)), self.regime_start(own, shocks)[VARIANCE]
        garch.fill_path(own["omega"], own["alpha"], own["alpha"], own["beta"], first, shocks, variances)
        return variances

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        """The spectral radius of Haas, Mittnik and Paolella. One regime may be explosive if it is brief."""
        alpha, beta = ([own[name] for own in self.split(params)] for name in ("alpha", "beta"))
        chain, carried = transitions(params), [np.diag(beta) + np.outer(alpha, unit) for unit in np.eye(2)]
        matrix = np.block([[chain[i, j] * carried[i] for i in range(2)] for j in range(2)])
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    def margins(self, params: Params) -> list[float]:
        return [1 - self.persistence(params)]


class RsFigarch(Switching):
    """A calm and a wild regime, each a FIGARCH."""

    name = "rs-figarch"
    one_regime = Figarch
    step = regimes.long_step
    nests = ("figarch",)

    def regime_variances(self, own: Params, shocks: Floats) -> Floats:
        return self.regime.path(own, NOTHING, shocks, NOTHING).variances

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        """The same condition for ARCH(∞) weights: the spectral radius of A[j, i] = Σₖ λₖ(regime j) · Pᵏ[i, j]."""
        weights = np.array([Figarch(self.lags).weights(own) for own in self.split(params)])
        limit = np.outer(long_run_shares(params), np.ones(2))
        fading = weights @ (params["p11"] + params["p22"] - 1) ** np.arange(1, self.lags + 1)
        matrix = weights.sum(axis=1)[:, None] * limit + fading[:, None] * (np.eye(2) - limit)
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    def margins(self, params: Params) -> list[float]:
        return [margin for own in self.split(params) for margin in self.regime.margins(own)]


MODELS = [RsGarch, RsFigarch]
