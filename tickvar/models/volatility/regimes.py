"""Two regimes, each with a variance recursion hⱼ of its own, and a Markov chain between them: h = Σ P(j) hⱼ.

>>> import tickvar
>>> held = {f"regime{j}_{name}": 0 for j in (1, 2) for name in ("alpha", "beta")} | dict(p11=0.5, p22=0.5)
>>> fit = tickvar.fit([1, -2] * 100, "rs-garch", "normal", "zero", fixed=dict(held, regime1_omega=1, regime2_omega=4))
>>> fit.forecast(1)  # half of each
array([2.5])
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import is_table, log_density
from tickvar.filters.volatility import regimes
from tickvar.filters.volatility.interface import VarianceState
from tickvar.filters.volatility.regimes import Chain, RegimeConstants, RegimeState, ShortCoefficients
from tickvar.jit import entry, kernel
from tickvar.models.parameters import Moments, Parameter, Params, starting_values
from tickvar.models.volatility.base import MultistepCase, Path, Variance, mean_square
from tickvar.models.volatility.figarch import Figarch
from tickvar.models.volatility.garch import Garch, fill_path

PREFIXES = ("regime1_", "regime2_")
NOTHING = np.zeros((0, 0))


def transitions(params: Params) -> Floats:
    """P[i, j]: the probability of going from regime i to regime j."""
    return np.array([[params["p11"], 1 - params["p11"]], [1 - params["p22"], params["p22"]]])


def long_run_shares(params: Params) -> Floats:
    return np.divide([1 - params["p22"], 1 - params["p11"]], 2 - params["p11"] - params["p22"])


def _chain(params: Params) -> Floats:
    return np.array([params[name] for name in Chain.slots])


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

    def unsupported(self, dist: str) -> str | None:
        cure = "Use nts or skewt for a flexible tail"
        return f"a residual belongs to no one regime. {cure}." if dist == "empirical" else None

    def constants(self, params: Params, table: Floats) -> Floats:
        first, second = (self.regime.constants(own, table) for own in self.split(params))
        rest = np.concatenate([first, second, table])
        return RegimeConstants.pack(p11=params["p11"], p22=params["p22"], own_size=len(first), rest=rest)

    def has_valid_indices(self, constants: Floats, state: Floats, coefficients: Floats | None) -> bool:
        own, size = RegimeConstants(constants), len(self.regime.constants(self.regime.starts()[0], NOTHING))
        states = RegimeState(state).regimes.reshape(2, -1)
        is_sound = own.own_size == size and is_table(own.rest[2 * size :])
        return is_sound and all(self.regime.has_valid_indices(own.rest[:size], each, None) for each in states)

    @abstractmethod
    def regime_coefficients(self, params: Params, own: Params, regime: int) -> Floats: ...

    def multistep_coefficients(self, case: MultistepCase) -> tuple[Floats, Floats]:
        params = case.params
        both = np.concatenate([self.regime_coefficients(params, own, j) for j, own in enumerate(self.split(params))])
        return regimes.RegimeCoefficients.pack(p11=params["p11"], p22=params["p22"], regimes=both), np.ones(case.steps)

    def regime_start(self, own: Params, shocks: Floats) -> Floats:
        return self.regime.start(own, shocks)

    @abstractmethod
    def regime_variances(self, own: Params, shocks: Floats) -> Floats: ...

    def start(self, params: Params, shocks: Floats) -> Floats:
        states, shares = [self.regime_start(own, shocks) for own in self.split(params)], long_run_shares(params)
        variance = shares @ [VarianceState(each).variance for each in states]
        return RegimeState.pack(variance=variance, first=shares[0], second=shares[1], regimes=np.concatenate(states))

    def filter(self, params: Params, table: Floats, shocks: Floats) -> tuple[Path, Floats, Floats]:
        """The path, and the predicted and filtered probabilities of regime 1."""
        first, second = (self.regime_variances(own, shocks) for own in self.split(params))
        out = np.empty((3, len(shocks)))
        _trace_filter(_chain(params), table, first, second, shocks, out)
        return Path(out[1] * first + (1 - out[1]) * second, 0.0, out[0]), out[1], out[2]

    def path(self, params: Params, table: Floats, shocks: Floats, inputs: Floats) -> Path:
        return self.filter(params, table, shocks)[0]

    def density_changes(self, params: Params, table: Floats, shocks: Floats, moves: Sequence[Params]) -> Floats | None:
        owns, chain = self.split(params), _chain(params)
        variances = np.array([self.regime_variances(own, shocks) for own in owns])
        paths, out = np.zeros((len(moves), *variances.shape)), np.empty((len(moves), len(shocks)))
        for changes, move in zip(paths, moves, strict=True):
            for regime, own in enumerate(self.split(move)):
                if own != owns[regime]:
                    changes[regime] = self.regime_variances(own, shocks) - variances[regime]
        chains = np.array([_chain(move) for move in moves]) - chain
        _trace_changes(chain, table, variances, shocks, chains, paths, np.empty(len(moves)), out)
        return out

    def smoothed(self, params: Params, table: Floats, shocks: Floats) -> Floats:
        """Each regime's probability at each shock given all of them, by Kim's backward pass."""
        _, priors, filtered = self.filter(params, table, shocks)
        first, stay = filtered.copy(), params["p11"]
        for t in range(len(shocks) - 2, -1, -1):
            later, expected = first[t + 1], priors[t + 1]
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

    def relabel(self, params: Params, shocks: Floats) -> dict[str, float]:
        first, second = self.split(params)
        if self.regime_variances(first, shocks).mean() <= self.regime_variances(second, shocks).mean():
            return dict(params)
        return {**params, **joined(second, first, params["p22"], params["p11"])}


class RsGarch(Switching):
    """A calm and a wild regime, each a GARCH(1,1) (Haas, Mittnik and Paolella 2004)."""

    name = "rs-garch"
    multistep = regimes.short_multistep
    one_regime = Garch
    step = regimes.short_step
    nests = ("garch",)

    def regime_start(self, own: Params, shocks: Floats) -> Floats:
        """At its unconditional variance, as in R's MSGARCH, unless that is over 100 times the sample's."""
        level = own["omega"] / max(1 - own["alpha"] - own["beta"], own["omega"] / (100 * mean_square(shocks)))
        return self.regime.start(own, np.sqrt([level]))

    def regime_variances(self, own: Params, shocks: Floats) -> Floats:
        variances, first = np.empty(len(shocks)), VarianceState(self.regime_start(own, shocks)).variance
        fill_path(own["omega"], own["alpha"], own["alpha"], own["beta"], first, shocks, variances)
        return variances

    def regime_coefficients(self, params: Params, own: Params, regime: int) -> Floats:
        return ShortCoefficients.pack(**own)

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        """The spectral radius of Haas, Mittnik and Paolella. One regime may be explosive if it is brief."""
        alpha, beta = ([own[name] for own in self.split(params)] for name in ("alpha", "beta"))
        chain, carried = transitions(params), [np.diag(beta) + np.outer(alpha, unit) for unit in np.eye(2)]
        matrix = np.block([[chain[i, j] * carried[i] for i in range(2)] for j in range(2)])
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    def margins(self, params: Params) -> list[float]:
        return [1 - self.persistence(params)]


class RsFigarch(Switching):
    """A calm and a wild regime, each a FIGARCH (Zhang's dissertation)."""

    name = "rs-figarch"
    multistep = regimes.long_multistep
    one_regime = Figarch
    step = regimes.long_step
    nests = ("figarch",)

    def regime_variances(self, own: Params, shocks: Floats) -> Floats:
        return self.regime.path(own, NOTHING, shocks, NOTHING).variances

    def regime_coefficients(self, params: Params, own: Params, regime: int) -> Floats:
        weights, share = Figarch(self.lags).weights(own), long_run_shares(params)[regime]
        fading = (params["p11"] + params["p22"] - 1) ** np.arange(1, self.lags + 1)
        reached = [weights * (share + fading * ((i == regime) - share)) for i in range(2)]
        return regimes.LongCoefficients.pack(
            omega=own["omega"] / (1 - own["beta"]), weights=np.concatenate([*reached, weights])
        )

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        """The same condition for ARCH(∞) weights: the spectral radius of A[j, i] = Σₖ λₖ(regime j) · Pᵏ[i, j]."""
        weights = np.array([Figarch(self.lags).weights(own) for own in self.split(params)])
        limit = np.outer(long_run_shares(params), np.ones(2))
        fading = weights @ (params["p11"] + params["p22"] - 1) ** np.arange(1, self.lags + 1)
        matrix = weights.sum(axis=1)[:, None] * limit + fading[:, None] * (np.eye(2) - limit)
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    def margins(self, params: Params) -> list[float]:
        return [margin for own in self.split(params) for margin in self.regime.margins(own)]


# Hamilton's filter over a whole sample, for fits.


@entry
def _trace_filter(chain: Floats, table: Floats, first: Floats, second: Floats, shocks: Floats, out: Floats) -> None:
    """Filter given paths of variance. The rows of `out` get log densities, and predicted and filtered P(regime 1)."""
    probability = (1.0 - Chain(chain).p22) / (2.0 - Chain(chain).p11 - Chain(chain).p22)
    for t in range(len(shocks)):
        out[1, t] = regimes.predicted(Chain(chain), probability)
        out[0, t], posterior = regimes.observe(table, out[1, t], first[t], second[t], shocks[t])
        out[2, t] = probability = posterior if t else out[1, t]


@kernel
def _by_variance(table: Floats, variance: float, shock: float) -> float:
    """The derivative of one regime's log density."""
    z = shock / math.sqrt(variance)
    return -0.5 * (1.0 + (log_density(table, z * 1.00001) - log_density(table, z * 0.99999)) / 2e-5) / variance


@entry
def _trace_changes(
    chain: Floats,
    table: Floats,
    variances: Floats,
    shocks: Floats,
    chains: Floats,
    paths: Floats,
    changed: Floats,
    out: Floats,
) -> None:
    """That filter, to first order: `out[i]` gets the change in log densities from `chains[i]` and `paths[i]`.

    These are small changes of the chain and of the two regimes' `variances`. `changed` is scratch.
    """
    turnover = 2.0 - Chain(chain).p11 - Chain(chain).p22
    probability = (1.0 - Chain(chain).p22) / turnover
    for i in range(len(out)):
        changed[i] = (probability * Chain(chains[i]).p11 - (1.0 - probability) * Chain(chains[i]).p22) / turnover
    for t in range(len(shocks)):
        prior = regimes.predicted(Chain(chain), probability)
        posterior = regimes.observe(table, prior, variances[0, t], variances[1, t], shocks[t])[1]
        by_first = _by_variance(table, variances[0, t], shocks[t])
        by_second = _by_variance(table, variances[1, t], shocks[t])
        odds_by_prior = 1.0 / (prior * (1.0 - prior))
        for i in range(len(out)):
            moved = (
                (1.0 - turnover) * changed[i]
                + probability * Chain(chains[i]).p11
                - (1.0 - probability) * Chain(chains[i]).p22
            )
            one, two, log_odds = by_first * paths[i, 0, t], by_second * paths[i, 1, t], odds_by_prior * moved
            out[i, t] = posterior * one + (1.0 - posterior) * two + (posterior - prior) * log_odds
            changed[i] = posterior * (1.0 - posterior) * (one - two + log_odds) if t else moved
        probability = posterior if t else prior


MODELS = [RsGarch, RsFigarch]
