"""The way of one timestamp: take in its bars, score each portfolio, learn, forecast again, and check the limits."""

import math

from tickvar.jit import entry, kernel
from tickvar.portfolio.kernels import aggregation, market, scoring
from tickvar.portfolio.kernels.records import KernelParams, OutputBuffers, Portfolio, Rows, State


@kernel
def _check_limit(params: KernelParams, portfolio: Portfolio, var: float) -> None:
    """A VaR that is unknown leaves the portfolio as it stood, and so does that of its very first bars."""
    portfolio.event = 0
    if portfolio.is_watched and not portfolio.breached and var > portfolio.limit:
        portfolio.breached, portfolio.breaches, portfolio.event = True, portfolio.breaches + 1, 1
    elif portfolio.breached and var <= params.clear_below * portfolio.limit:
        portfolio.breached, portfolio.event = False, -1


@kernel
def _copy(state: State, number: int, output: OutputBuffers, row: int, place: int) -> int:
    portfolio, risks, first = state.portfolios[number], state.risks[number], place
    output.portfolios[row] = portfolio
    for horizon in range(risks.shape[0]):
        for level in range(risks.shape[1]):
            output.risks[row][horizon][level] = risks[horizon][level]
    for index in range(portfolio.first, portfolio.last if portfolio.has_row and len(output.holdings) else 0):
        if state.holdings[index].size:
            output.holdings[place] = state.holdings[index]
            for view in range(state.contributions.shape[1]):
                for level in range(risks.shape[1]):
                    output.contributions[place][view][level] = state.contributions[index][view][level]
            place += 1
    output.origins[row, 0], output.origins[row, 1] = number, place - first
    return place


@entry
def process(state: State, params: KernelParams, rows: Rows, output: OutputBuffers) -> int:
    """Book all the rows, and return how many copies of portfolios were made."""
    count = place = 0
    has_bars = False
    for index, now in enumerate(rows.timestamps):
        if math.isnan(rows.closes[index]):
            has_bars = market.reject(state, rows, index) or has_bars
        elif rows.slots[index] >= 0:
            market.take(state, rows, index)
            has_bars = True
        if index + 1 < len(rows.timestamps) and rows.timestamps[index + 1] == now:
            continue
        for number, portfolio in enumerate(state.portfolios):
            risks = state.risks[number]
            portfolio.time, portfolio.has_row = now, scoring.revalue(state, portfolio, now) and has_bars
            for horizon in range(len(risks)):
                for risk in risks[horizon]:
                    risk.pnl, risk.var, risk.es, risk.violation = math.nan, math.nan, math.nan, False
                if horizon and has_bars and not math.isnan(risks[horizon][0].open_var):
                    scoring.score_horizon(state, params, portfolio, risks[horizon], horizon, now)
                elif not horizon and portfolio.has_row:
                    scoring.score_bar(state, params, portfolio, risks[0], now)
        if has_bars:
            market.learn_correlations(state, params, now)
        for number, portfolio in enumerate(state.portfolios):
            for horizon in range(state.risks.shape[1]):
                scoring.look_ahead(state, params, portfolio, state.risks[number][horizon], horizon, now)
            for horizon in range(1, state.risks.shape[1]):
                for shorter in range(state.risks.shape[1]):
                    aggregation.floor(state, portfolio, state.risks[number], horizon, shorter)
                scoring.open_horizon(state, params, portfolio, state.risks[number][horizon], horizon)
            _check_limit(params, portfolio, state.risks[number][0][params.limit_level].next_var)
            if portfolio.has_row or portfolio.event:
                place, count = _copy(state, number, output, count, place), count + 1
        has_bars = False
    return count
