"""What a portfolio learns from its own profit and loss: its present size against the forecast, and its tail."""

import math

from tickvar.calendars.timezones import offset_at
from tickvar.calendars.units import DAY, MINUTE
from tickvar.jit import Records, inner_kernel
from tickvar.portfolio.kernels.records import ALIGNED, KernelParams, Portfolio, Risk

# Correlations move faster than a whole matrix can be estimated, but their effect on one portfolio is a single number.
FAST, FAST_POWER, SLOW, SLOW_POWER = 8.0, 0.07, 80.0, 0.42
FIRST_WINDOWS, WINDOWS = 20.0, 200.0  # what the start counts for, and the memory, of a horizon's sizes
FIRST_BARS, BARS = 200.0, 500.0  # the same, of a half hour's factor
LOSS_WEIGHT, GAIN_WEIGHT, SHRINKAGE = 15.0, 5.0, 0.2
TIMING_RATE, ES_RATE = 0.005, 0.03
MAX_RATIO, MAX_TERM, MAX_EXCESS = 3.0, 2.0, 8.0


@inner_kernel
def _log_ratio(size: float, own: float) -> float:
    return math.log(min(max((size + 1e-3) / (own + 1e-3), 1 / MAX_RATIO), MAX_RATIO))


@inner_kernel
def _clipped(term: float) -> float:
    return min(max(term, -MAX_TERM), MAX_TERM)


@inner_kernel
def half_hour_of(params: KernelParams, time: int) -> int:
    return int((time + offset_at(params.zone, time)) % DAY // (30 * MINUTE))


@inner_kernel
def usual_correction(portfolio: Portfolio, timing: int, half_hour: int) -> float:
    return float(portfolio.by_timing[timing] + portfolio.by_half_hour[half_hour])


@inner_kernel
def present_correction(portfolio: Portfolio) -> float:
    """With the usual one, the log factor on a forecast for one bar."""
    slow, fast = _log_ratio(portfolio.slow, portfolio.slow_own), _log_ratio(portfolio.fast, portfolio.fast_own)
    return SLOW_POWER * slow + FAST_POWER * fast


@inner_kernel
def horizon_correction(risk: Risk) -> float:
    """The same for a horizon, over which symbols are more alike than over a bar."""
    return _log_ratio(risk.size, risk.own)


@inner_kernel
def learn_horizon_size(risk: Risk, size: float, own: float) -> None:
    rate = 1 / min(risk.seen + FIRST_WINDOWS, WINDOWS)
    risk.size, risk.own = risk.size + rate * (size - risk.size), risk.own + rate * (own - risk.own)


@inner_kernel
def learn_half_hour(params: KernelParams, portfolio: Portfolio, half_hour: int, risk: Risk, size: float) -> None:
    """Each half hour has a factor, since symbols part ways at an open or a rollover.

    It follows the `size` of the portfolio's returns, and also those beyond its VaR, since only the tails may differ.
    """
    tail = params.tails[params.reference_level]
    beyond = LOSS_WEIGHT * ((-risk.pnl > risk.var) - tail) + GAIN_WEIGHT * ((risk.pnl > risk.var) - tail)
    surprise = min((size + 1e-3) / (portfolio.slow + 1e-3), 5.0) - 1.0 + beyond * min(0.01 / tail, 1.0)
    portfolio.seen_by_half_hour[half_hour] += 1
    rate = 1 / min(portfolio.seen_by_half_hour[half_hour] + FIRST_BARS, BARS)
    # Against the portfolio's running size nothing holds the factors' common level, so each also leans back towards 1.
    portfolio.by_half_hour[half_hour] += rate * (surprise - SHRINKAGE * portfolio.by_half_hour[half_hour])


@inner_kernel
def learn_size(portfolio: Portfolio, timing: int, size: float, own: float) -> None:
    """Take in the sizes of the portfolio's standardised return and, on average, of its symbols'.

    Each timing has a factor, since a bar may be missing because the price stood still or because the feed dropped it.
    """
    if timing != ALIGNED:
        surprise = min(size / (portfolio.slow_own + 1e-3), 5.0) - 1.0
        portfolio.by_timing[timing] = _clipped(portfolio.by_timing[timing] + TIMING_RATE * surprise)
    portfolio.fast += (size - portfolio.fast) / FAST
    portfolio.fast_own += (own - portfolio.fast_own) / FAST
    portfolio.slow += (size - portfolio.slow) / SLOW
    portfolio.slow_own += (own - portfolio.slow_own) / SLOW


@inner_kernel
def open_window(risks: Records[Risk]) -> None:
    for risk in risks:
        risk.open_pnl, risk.open_var, risk.open_es = 0.0, risk.next_var, risk.next_es
        risk.open_net, risk.open_diversification = risks[0].next_net, risks[0].next_diversification


@inner_kernel
def close_window(params: KernelParams, risks: Records[Risk], is_scored: bool, is_sound: bool) -> None:
    """Close the open window. Its loss moves each level's VaR towards the promised rate, as for a symbol."""
    for level, risk in enumerate(risks):
        risk.pnl, risk.var, risk.es, risk.open_var = risk.open_pnl, risk.open_var, risk.open_es, math.nan
        risk.booked_var, risk.booked_es = (
            (risk.priced_var, risk.priced_es) if math.isnan(risk.var) else (risk.var, risk.es)
        )
        risk.violation = is_scored and -risk.pnl > risk.var
        risk.violations += risk.violation
        risk.scored += is_scored
        if is_scored and is_sound:
            risk.seen += risk.open_diversification
            tail = params.tails[level]
            rate = params.rates[level] * risk.open_diversification * (1 + 3 / (1 + risk.seen * tail / 10))
            risk.log_correction = _clipped(risk.log_correction + rate * (risk.violation - tail))
            if risk.violation and risk.es > risk.var:
                ratio = min((-risk.pnl - risk.var) / (risk.es - risk.var), MAX_EXCESS)
                move = ES_RATE * risk.open_diversification * (ratio - 1.0)
                risk.log_es_multiplier = _clipped(risk.log_es_multiplier + move)
