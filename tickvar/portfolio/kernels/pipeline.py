"""The way of one timestamp: take in its bars, score each portfolio, learn, forecast again, and check the limits."""

import math

from tickvar.jit import entry, inner_kernel
from tickvar.portfolio.kernels import (
    aggregation,
    attribution,
    limits,
    market,
    readiness,
    scoring,
    stress,
    trading_day,
    valuation,
)
from tickvar.portfolio.kernels.records import KernelParams, OutputBuffers, Rows, State


@inner_kernel
def _copy(state: State, number: int, output: OutputBuffers, row: int, place: int) -> int:
    portfolio, risks, first = state.portfolios[number], state.risks[number], place
    output.portfolios[row] = portfolio
    for horizon in range(risks.shape[0]):
        for level in range(risks.shape[1]):
            output.risks[row][horizon][level] = risks[horizon][level]
    for index in range(portfolio.first, portfolio.last if len(output.holdings) else 0):
        if state.holdings[index].is_held:
            output.holdings[place] = state.holdings[index]
            for view in range(state.contributions.shape[1]):
                for level in range(risks.shape[1]):
                    output.contributions[place][view][level] = state.contributions[index][view][level]
            place += 1
    output.origins[row, 0], output.origins[row, 1] = number, place - first
    return place


@inner_kernel
def _score(state: State, params: KernelParams, number: int, now: int, has_bars: bool) -> None:
    portfolio, risks = state.portfolios[number], state.risks[number]
    portfolio.time = now
    valuation.revalue(state, params, portfolio)
    portfolio.has_row = readiness.assess(state, params, portfolio) and has_bars
    for horizon in range(len(risks)):
        for risk in risks[horizon]:
            risk.pnl, risk.var, risk.es, risk.violation = math.nan, math.nan, math.nan, False
        if horizon and has_bars and not math.isnan(risks[horizon][0].open_var):
            scoring.score_horizon(state, params, portfolio, risks[horizon], horizon, now)
        elif not horizon and portfolio.has_row:
            scoring.score_bar(state, params, portfolio, risks[0], now)
            trading_day.add_loss(state, params, portfolio, state.days[number])


@inner_kernel
def _forecast(state: State, params: KernelParams, number: int, in_detail: bool) -> None:
    portfolio, risks = state.portfolios[number], state.risks[number]
    for horizon in range(len(risks)):
        scoring.look_ahead(state, params, portfolio, risks[horizon], horizon, in_detail)
    for horizon in range(1, len(risks)):
        for shorter in range(len(risks)):
            aggregation.floor(state, portfolio, risks, horizon, shorter)
        scoring.open_horizon(state, params, portfolio, risks[horizon], horizon)


@entry
def process(state: State, params: KernelParams, rows: Rows, output: OutputBuffers) -> tuple[int, int]:
    """Book all the rows, and return how many copies of portfolios and how many events were made."""
    count = place = events = 0
    has_bars = False
    for index, now in enumerate(rows.timestamps):
        if math.isnan(rows.closes[index]):
            has_bars = market.reject(state, rows, index) or has_bars
        elif rows.slots[index] >= 0:
            market.take(state, rows, index)
            has_bars = True
        is_last = index + 1 == len(rows.timestamps)
        if not is_last and rows.timestamps[index + 1] == now:
            continue
        valuation.take_moves(state, params, now)
        for number in range(len(state.portfolios)):
            _score(state, params, number, now, has_bars)
        if has_bars:
            market.learn(state, params, now)
        for number, portfolio in enumerate(state.portfolios):
            _forecast(
                state,
                params,
                number,
                (is_last and params.in_detail) or (portfolio.has_row and len(output.holdings) > 0),
            )
        stress.run(state, params)
        events = limits.check(state, params, output.events, events)
        for number, portfolio in enumerate(state.portfolios):
            if portfolio.parent >= 0:
                attribution.of_child(state, portfolio, state.risks[number])
            if portfolio.has_row:
                place, count = _copy(state, number, output, count, place), count + 1
        has_bars = False
    return count, events
