"""Each symbol's latest bar and forecasts: taking them in, and what they say of it and of its correlations."""

import math

from tickvar.calendars.units import DAY, NAT, SECOND
from tickvar.filters.symbol import HALT_BARS
from tickvar.jit import inner_kernel
from tickvar.portfolio.kernels import aggregation, correlation
from tickvar.portfolio.kernels import records as at
from tickvar.portfolio.kernels.aggregation import reference_width
from tickvar.portfolio.kernels.records import AHEAD, BOOKED, KernelParams, Quote, Rows, State

STALE_BARS = 10
MAX_SHOCK = 3.5
MEMORY_DAYS, MEMORY_BARS = 20.0, 60.0  # of a one-day volatility: the longer of the two
MIN_RETURNS = 20


@inner_kernel
def reject(state: State, rows: Rows, index: int) -> bool:
    """Note that a symbol has no price, unless that is old news."""
    quote = state.quotes[rows.slots[index]]
    is_news = bool(rows.times[index] > max(quote.time, quote.rejected))
    if is_news:
        quote.rejected, quote.rejected_booked = rows.times[index], rows.timestamps[index]
    return is_news


@inner_kernel
def take(state: State, rows: Rows, index: int) -> None:
    slot, time, move = rows.slots[index], rows.times[index], rows.moves[index]
    quote, forecasts, given = state.quotes[slot], state.forecasts[slot], rows.forecasts[index]
    is_further = quote.booked == rows.timestamps[index] and not math.isnan(quote.move)  # late bars are booked together
    wait = rows.ends[index, 0] - time if rows.ends[index, 0] != NAT else 0
    if wait and (wait < quote.bar or wait == quote.wait or not quote.bar):  # a longer one may be only a night
        quote.bar = wait
    quote.wait, quote.unchanged_bars = wait, quote.unchanged_bars + 1 if move == 0.0 else 0
    if is_further:
        quote.move = (1 + quote.move) * (1 + move) - 1
    else:
        # Portfolios may meet a symbol in the middle of its history, with a return whose start it never saw.
        quote.start, quote.move = quote.time if quote.time != NAT else time - max(quote.bar, 1), move
    quote.time, quote.booked = time, rows.timestamps[index]
    quote.close, quote.shift, quote.ready = rows.closes[index], rows.shifts[index], rows.ready[index]
    for view in range(len(forecasts)):
        for level in range(forecasts.shape[1]):
            for side in range(4):
                figure = given[view, level, side]
                is_summed = is_further and view == BOOKED
                forecasts[view, level, side] = math.hypot(forecasts[view, level, side], figure) if is_summed else figure
    for horizon in range(state.ends.shape[1]):
        state.ends[slot, horizon] = rows.ends[index, horizon]


@inner_kernel
def shock_of(state: State, params: KernelParams, slot: int) -> float:
    """The symbol's booked return, in about its standard deviations; NaN if there is none."""
    width = reference_width(state, params, slot, BOOKED)
    if not width > 0 or math.isnan(state.quotes[slot].move):
        return math.nan
    return float(min(max(state.quotes[slot].move * params.quantile / width, -MAX_SHOCK), MAX_SHOCK))


@inner_kernel
def status_of(state: State, slot: int, now: int) -> int:
    quote, due = state.quotes[slot], state.ends[slot, 0]
    if due == NAT or quote.rejected > quote.time or not aggregation.width_of(state.forecasts[slot, AHEAD, -1]) > 0:
        return at.UNKNOWN
    if now - due >= min(STALE_BARS * quote.bar, DAY):
        return at.STALE
    return at.TRADING if quote.booked == now else at.CLOSED if due > now else at.MISSING


@inner_kernel
def _learn_volatility(quote: Quote, move: float) -> None:
    """Squared returns for each day that passed. Of a weekend or a holiday, the whole days do not count."""
    days = max((quote.time - quote.start - 1) % DAY + 1, quote.bar) / DAY
    decay = math.exp(-days / max(MEMORY_DAYS, MEMORY_BARS * quote.bar / DAY))
    quote.squares, quote.days = decay * quote.squares + move**2, decay * quote.days + days
    quote.returns += 1


@inner_kernel
def daily_volatility(quote: Quote) -> float:
    return math.sqrt(quote.squares / quote.days) if quote.squares > 0 and quote.returns >= MIN_RETURNS else math.nan


@inner_kernel
def learn(state: State, params: KernelParams, now: int) -> None:
    """Take the returns of this timestamp into the correlations and the one-day volatilities."""
    quotes, correlations, count = state.quotes, state.correlations, 0
    for slot, quote in enumerate(quotes):
        if quote.booked == now:
            quote.shock = shock_of(state, params, slot) if quote.unchanged_bars <= HALT_BARS else math.nan
        if math.isnan(quote.shock):
            correlation.note(params.work, slot, 0.0, 0.0, 0.0, 0)
            continue
        start, end = (quote.start - now) / SECOND, (quote.time - now) / SECOND
        correlation.note(params.work, slot, quote.shock, start, end, quote.learned)
        if quote.booked == now:
            _learn_volatility(quote, quote.shock * reference_width(state, params, slot, BOOKED) / params.quantile)
            quote.learned, params.booked[count], count = quote.learned + 1, slot, count + 1
    for slot in params.booked[:count]:
        correlation.learn(correlations[slot], params.work, slot)
    for slot, quote in enumerate(quotes):
        for other in params.booked[: count if quote.booked != now else 0]:  # the mirror image of the rows that learned
            correlations[slot, other] = correlations[other, slot]
