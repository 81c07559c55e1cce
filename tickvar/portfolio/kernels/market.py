"""Each symbol's latest bar and forecasts: taking them in, and what they say of it and of its correlations."""

import math

from tickvar.calendars.sessions import DAY, NEVER
from tickvar.filters.records import STILL_FOR_MODEL
from tickvar.jit.compiler import kernel
from tickvar.portfolio.kernels import aggregation as risk
from tickvar.portfolio.kernels import correlation as dependence
from tickvar.portfolio.kernels import records as at
from tickvar.portfolio.kernels.records import AHEAD, BOOKED, Rows, Rules, State

STALE_BARS = 10
MOST_SHOCK = 3.5
SECOND = 1e9


@kernel
def take(state: State, rows: Rows, index: int) -> None:
    slot, time, move = rows.slots[index], rows.times[index], rows.moves[index]
    quote, figures, given = state.quotes[slot], state.figures[slot], rows.figures[index]
    is_further = quote.booked == rows.stamps[index] and not math.isnan(quote.move)  # late bars are booked together
    wait = rows.ends[index, 0] - time if rows.ends[index, 0] != NEVER else 0
    if wait and (wait < quote.bar or wait == quote.wait or not quote.bar):  # a longer one may be only a night
        quote.bar = wait
    quote.wait, quote.still = wait, quote.still + 1 if move == 0.0 else 0
    if is_further:
        quote.move = (1 + quote.move) * (1 + move) - 1
    else:
        # A desk may meet a symbol in the middle of its history, with a return whose start it never saw.
        quote.start, quote.move = quote.time if quote.time != NEVER else time - max(quote.bar, 1), move
    quote.time, quote.booked, quote.close, quote.ready = time, rows.stamps[index], rows.closes[index], rows.ready[index]
    for view in range(len(figures)):
        for level in range(figures.shape[1]):
            for side in range(4):
                figure = given[view, level, side]
                is_summed = is_further and view == BOOKED
                figures[view, level, side] = math.hypot(figures[view, level, side], figure) if is_summed else figure
    for span in range(state.ends.shape[1]):
        state.ends[slot, span] = rows.ends[index, span]


@kernel
def shock_of(state: State, rules: Rules, slot: int) -> float:
    """The symbol's booked return, in about its standard deviations; NaN if there is none."""
    width = risk.width_of(state.figures[slot, BOOKED, rules.yardstick])
    if not width > 0 or math.isnan(state.quotes[slot].move):
        return math.nan
    return float(min(max(state.quotes[slot].move * rules.quantile / width, -MOST_SHOCK), MOST_SHOCK))


@kernel
def status_of(state: State, slot: int, now: int) -> int:
    quote, due = state.quotes[slot], state.ends[slot, 0]
    if due == NEVER or not risk.width_of(state.figures[slot, AHEAD, -1]) > 0:
        return at.UNKNOWN
    if now - due >= min(STALE_BARS * quote.bar, DAY):
        return at.STALE
    return at.TRADING if quote.booked == now else at.CLOSED if due > now else at.MISSING


@kernel
def learn_dependence(state: State, rules: Rules, now: int) -> None:
    quotes, correlations = state.quotes, state.correlations
    for slot, quote in enumerate(quotes):
        if quote.booked == now:
            quote.shock = shock_of(state, rules, slot) if quote.still <= STILL_FOR_MODEL else math.nan
        if math.isnan(quote.shock):
            dependence.note(rules.work, slot, 0.0, 0.0, 0.0, 0)
        else:
            start, end = (quote.start - now) / SECOND, (quote.time - now) / SECOND
            dependence.note(rules.work, slot, quote.shock, start, end, quote.learned)
            quote.learned += quote.booked == now
    for slot, quote in enumerate(quotes):
        if quote.booked == now and not math.isnan(quote.shock):
            dependence.learn(correlations[slot], rules.work, slot)
    for slot, quote in enumerate(quotes):
        for other in range(len(quotes) if quote.booked != now else 0):  # the mirror image of the rows that learned
            if quotes[other].booked == now:
                correlations[slot, other] = correlations[other, slot]
