"""Profit and loss under scenarios.

A symbol j with no shock of its own moves by its conditional mean, σⱼ Rⱼₛ Rₛₛ⁻¹ (shockₛ / σₛ), where s are the shocked
symbols and σ is a one-day volatility.
"""

import math

from tickvar.arrays import Floats, Ints, Singles
from tickvar.jit import inner_kernel
from tickvar.portfolio.kernels import valuation
from tickvar.portfolio.kernels.market import daily_volatility
from tickvar.portfolio.kernels.records import KernelParams, Portfolio, State

# Two symbols that are nearly one, shocked apart, would otherwise move all others without bound.
SHRINKAGE, MIN_PIVOT = 0.01, 0.01


@inner_kernel
def _cholesky(correlations: Singles, shocked: Ints, shrinkage: float, factor: Floats) -> bool:
    for i in range(len(shocked)):
        for j in range(i + 1):
            rest = 1.0 if i == j else (1 - shrinkage) * correlations[shocked[i], shocked[j]]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if i == j and rest < MIN_PIVOT:
                return False
            factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
    return True


@inner_kernel
def _solve(correlations: Singles, shocked: Ints, factor: Floats, values: Floats) -> None:
    """In place. Correlations that were learned pair by pair are shrunk until they fit together."""
    shrinkage = SHRINKAGE
    while not _cholesky(correlations, shocked, shrinkage, factor):
        shrinkage = min(2 * shrinkage, 1.0)
    for i in range(len(shocked)):
        for k in range(i):
            values[i] -= factor[i, k] * values[k]
        values[i] /= factor[i, i]
    for i in range(len(shocked) - 1, -1, -1):
        for k in range(i + 1, len(shocked)):
            values[i] -= factor[k, i] * values[k]
        values[i] /= factor[i, i]


@inner_kernel
def _set_moves(state: State, params: KernelParams, scenario: int) -> None:
    """Each symbol's return at its shifted price; NaN where it cannot be told."""
    stress, moves, count, has_others = params.stress, params.moves, 0, False
    values, shocks, is_left_out = stress.factor[-1], stress.shocks[scenario], False
    for slot, quote in enumerate(state.quotes):
        moves[slot] = 0.0
        if not math.isnan(shocks[slot]):
            moves[slot] = shocks[slot] * (quote.close / (quote.close + quote.shift) if quote.shift else 1.0)
            if math.isnan(daily_volatility(quote)):
                is_left_out = True
            else:
                stress.shocked[count], values[count], count = slot, moves[slot] / daily_volatility(quote), count + 1
    for each in state.holdings:
        has_others = has_others or (each.is_held and math.isnan(shocks[each.slot]))
    if stress.propagate and has_others:
        stress.is_partial[scenario] = is_left_out
        _solve(state.correlations, stress.shocked[:count], stress.factor, values)
        for slot, quote in enumerate(state.quotes):
            if math.isnan(shocks[slot]):
                for k in range(count):
                    moves[slot] += state.correlations[slot, stress.shocked[k]] * values[k]
                move = moves[slot] * daily_volatility(quote)
                moves[slot] = -1.0 if move < -1 else move


@inner_kernel
def _revalue(state: State, params: KernelParams, portfolio: Portfolio, scenario: int) -> None:
    held, pnl = state.holdings[portfolio.first : portfolio.last], params.stress.pnl[scenario, portfolio.first :]
    for each in held:
        each.principal, at_risk = valuation.local_values(each, state.quotes[each.slot], 0.0)
        each.gain = at_risk * params.moves[each.slot] if at_risk else 0.0
        each.gain = math.nan if math.isnan(each.at_risk) else each.gain
    valuation.convert_gains(state, params, portfolio)
    total, is_priced = 0.0, not portfolio.positions
    portfolio.is_worst_partial |= params.stress.is_partial[scenario]
    for index, each in enumerate(held):
        pnl[index] = each.gain
        if math.isnan(each.gain):
            portfolio.is_worst_partial = True
        elif each.is_held:
            total, is_priced = total + each.gain, True
    if is_priced and not total >= portfolio.worst_pnl:
        portfolio.worst_scenario, portfolio.worst_pnl = scenario, total
        for each in held:
            each.worst_pnl = each.gain


@inner_kernel
def run(state: State, params: KernelParams) -> None:
    """Give each holding its profit in each scenario, and each portfolio its worst."""
    for portfolio in state.portfolios:
        portfolio.worst_scenario, portfolio.worst_pnl, portfolio.is_worst_partial = -1, math.nan, False
    for each in state.holdings:
        each.worst_pnl = math.nan
    for scenario in range(len(params.stress.shocks)):
        params.stress.is_partial[scenario] = False
        _set_moves(state, params, scenario)
        valuation.move_rates(state, params, False)
        for portfolio in state.portfolios:
            _revalue(state, params, portfolio, scenario)
