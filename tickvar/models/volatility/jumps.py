"""Wang and Hsu's models: log variance plus Poisson jumps whose intensity feeds on recent jumps."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility import jumps
from tickvar.filters.volatility.interface import VARIANCE
from tickvar.models.kernels import jump_gradient as jump_tangents
from tickvar.models.parameters import Parameter, Params, starting_values
from tickvar.models.volatility.egarch import Egarch, Fiegarch

JUMPS = (
    Parameter("lambda0", 0.02, 0.0, 2.0),
    Parameter("rho", 0.8, 0.0, 0.999),
    Parameter("excitation", 0.2, 0.0, 0.999),
    Parameter("jump_mean", 0.0, -10.0, 10.0, unit=1),
    Parameter("jump_sd", 1.5, 0.01, 50.0, unit=1),
    # A short window holds few jumps, and would fit these to them so closely that the next one blows the variance up.
    Parameter("gamma_jump", 0.0, -2.0, 2.0, prior=0.05),
    Parameter("alpha_jump", 0.0, -2.0, 2.0, prior=0.05),
)
# The likelihood has a peak for rare, large jumps, and others for many small ones that stand in for slow changes.
OTHER_PEAKS = (
    {"lambda0": 0.003, "rho": 0.7, "excitation": 0.1, "jump_sd": 4.0},
    {"lambda0": 0.02, "rho": 0.99, "excitation": 0.4, "jump_sd": 0.45, "psi": 0.8, "alpha": 0.03, "omega": -1.0},
)


class EgarchJump(Egarch):
    """EGARCH plus jumps that come in clusters.

    ε = σ z + (n normal jumps) − jump_mean·λ, with n Poisson of intensity
    λ = lambda0 + rho λ₋₁ + excitation (E[n₋₁] − λ₋₁)
    """

    name = "egarch-jump"
    step = jumps.step
    mix = jumps.mix
    nests: ClassVar[Sequence[str]] = ("egarch",)
    neutral: ClassVar[Params] = {"lambda0": 0.0, "d": 0.0}
    default_dist = "normal"
    reported: ClassVar[dict[str, str]] = {
        "jump_intensity": "The expected number of jumps in the coming bar.",
        "jump_probability": "The probability that the last bar held a jump.",
    }

    def declare(self) -> list[Parameter]:
        return [*super().declare(), *JUMPS]

    def refusal(self, dist: str) -> str | None:
        return None if dist == "normal" else "its tails come from the jumps, which are added to a normal. Use normal."

    def constants(self, params: Params, law: Floats) -> Floats:
        return np.append([params[each.name] for each in JUMPS], super().constants(params, law))

    def start(self, params: Params, shocks: Floats) -> Floats:
        state = np.append(np.zeros(jumps.SMOOTH_STATE), super().start(params, shocks))
        state[jumps.INTENSITY] = min(params["lambda0"] / (1 - params["rho"]), jumps.MOST_INTENSITY)
        size = params["jump_mean"] ** 2 + params["jump_sd"] ** 2
        state[VARIANCE] = state[jumps.SMOOTH_STATE + VARIANCE] + size * state[jumps.INTENSITY]
        return state

    def density_changes(self, params: Params, law: Floats, shocks: Floats, moves: Sequence[Params]) -> Floats | None:
        if {each.name for each in self.parameters} != set(jump_tangents.NAMES):
            return None
        state = self.start(params, shocks)
        changes = np.array([[move[name] - params[name] for move in moves] for name in jump_tangents.NAMES])
        carried, out = np.zeros((jump_tangents.CARRIED, len(moves))), np.empty((len(shocks), len(moves)))
        carried[jump_tangents.INTENSITY] = [self.start(move, shocks)[jumps.INTENSITY] for move in moves]
        carried[jump_tangents.INTENSITY] -= state[jumps.INTENSITY]
        jump_tangents.trace(self.step_address, self.constants(params, law), state, shocks, changes, carried, out)
        return out.T

    def margins(self, params: Params) -> list[float]:
        return [*super().margins(params), params["rho"] - params["excitation"]]

    def starts(self) -> list[dict[str, float]]:
        first = starting_values(self.parameters)
        return [first, *(first | peak for peak in OTHER_PEAKS)]


class FiegarchJump(EgarchJump, Fiegarch):
    """FIEGARCH plus jumps that come in clusters."""

    name = "fiegarch-jump"
    nests = ("fiegarch", "egarch-jump")

    def starts(self) -> list[dict[str, float]]:
        return [starting_values(self.parameters)]


MODELS = [EgarchJump, FiegarchJump]
