"""Tail calibration: online quantile regression for a multiplier on each of the model's quantiles.

A violation raises the log of a multiplier by rate × (1 − tail), and any other bar lowers it by rate × tail, so it
comes to rest only where violations come as promised. The log multiplier is a sum of terms: one for the side, one for
the half hour, and a slope on each of a few features. A tail also carries the terms of the anchors inside it, which see
many more violations than it does.

The multipliers calibrate the forecast distribution as a whole: losses map piecewise linearly from the model's quantiles
to the calibrated ones. ES and pit come from that same map, so they agree with VaR.
"""

import math

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import LONG, SHORT, towards
from tickvar.filters.layout import ANCHOR_COUNT, MAX_TAILS, EngineLayout
from tickvar.filters.predictive import Predictive
from tickvar.jit import Record, field, kernel, summing_kernel

ANCHORS = (0.05, 0.01, 0.001)  # always calibrated, so that a level's VaR does not depend on which others are asked for
HALF_HOURS, CLOSURES = 48, 48  # returns over a closure have a bucket of their own, after the half hours'
FEATURES = 3  # in logs: the model's volatility, the seasonal factor, and bars skipped
SIDE_RATE, BUCKET_RATE, SLOPE_RATE = range(3)
# A closure comes too seldom to learn its tail, which is heavier than a minute's. So its terms start here, by anchor.
CLOSURE_TERMS = (0.08, 0.24, 0.26)
MAX_TERM = 3.0
BINS = 16
ES_RATE, MAX_EXCESS = 0.03, 12.0
TYPICAL_SPAN, ZERO_SPAN = 4000.0, 200.0


class Calibration(Record):
    seen: float = field(low=0)
    zero_share: float = field(low=0, high=1)  # of recent returns
    es_multiplier: float  # less 1, on losses beyond the outermost quantile, which only ES and pit see
    typical: Floats = field(FEATURES)
    features: Floats = field(FEATURES)  # of the bar last described, less their typical values
    bucket: int = field(low=0, high=CLOSURES)  # of that bar
    body: Floats = field(BINS)  # each bin's share of the probabilities in the body, less an even share
    by_side: Floats = field((MAX_TAILS, 2))
    slopes: Floats = field((len(ANCHORS), FEATURES))
    by_bucket: Floats = field((HALF_HOURS + 1, len(ANCHORS)))


class RiskForecast(Record):
    """The forecast of one return, as it is published. The arrays are by tail and side."""

    scale: float  # from the model's unit to the return's: the seasonal factor, and those for announcements and gaps
    mean: float
    sigma: float  # the standard deviation, if the price moves at all
    volatility: float
    correction: Floats = field((ANCHOR_COUNT, 2))  # to the log multiplier, by anchor
    multiplier: Floats = field((MAX_TAILS, 2), start=1.0)
    calibrated: Floats = field((MAX_TAILS, 2))  # VaR, in sigmas from the mean
    var: Floats = field((MAX_TAILS, 2))
    es: Floats = field((MAX_TAILS, 2))


def learning_rates(tails: Floats) -> Floats:
    """By tail: for the side, the bucket and the slopes. A rarer violation says more, and moves its terms further."""
    at_anchors = [(0.004, 0.006, 0.025), (0.004, 0.012, 0.02), (0.002, 0.004, 0.008)]
    return np.column_stack([np.interp(-np.log(tails), -np.log(ANCHORS), rates) for rates in at_anchors])


@kernel
def describe(calibration: Calibration, bucket: int, sigma: float, scale: float, skipped: float) -> None:
    """Say which bar the next call of `calibrate` is for."""
    calibration.bucket = bucket
    for feature, value in enumerate((sigma, scale, skipped)):
        calibration.features[feature] = (0.0 if value == 1.0 else math.log(value)) - calibration.typical[feature]


@kernel
def _feature(calibration: Calibration, feature: int) -> float:
    return float(min(max(calibration.features[feature], -2.0), 2.0)) if calibration.seen else 0.0


@kernel
def calibrate(layout: EngineLayout, calibration: Calibration, predictive: Predictive, forecast: RiskForecast) -> None:
    """Put the calibrated VaR and ES, in sigmas from the mean, into `forecast`."""
    inherited, by_side, anchor = 0.0, (0.0, 0.0), 0
    for k in range(layout.tail_count):
        shared = inherited
        own = by_side[LONG] + calibration.by_side[k, LONG], by_side[SHORT] + calibration.by_side[k, SHORT]
        if layout.is_anchor[k]:
            shared += calibration.by_bucket[calibration.bucket, anchor]
            shared += CLOSURE_TERMS[anchor] if calibration.bucket == CLOSURES else 0.0
            for feature in range(FEATURES):
                shared += calibration.slopes[anchor, feature] * _feature(calibration, feature)
            inherited, by_side, anchor = shared, own, anchor + 1
        for side in range(2):
            forecast.multiplier[k, side] = math.exp(shared + own[side] + forecast.correction[max(anchor - 1, 0), side])
            var = predictive.var[k, side] * forecast.multiplier[k, side]
            if k and var < 1.001 * forecast.calibrated[k - 1, side] and predictive.var[k, side] > 0:
                var = 1.001 * forecast.calibrated[k - 1, side]
                forecast.multiplier[k, side] = var / predictive.var[k, side]
            forecast.calibrated[k, side] = var

    for side in range(2):
        last = layout.tail_count - 1
        excess = (predictive.es[last, side] - predictive.var[last, side]) * forecast.multiplier[last, side]
        forecast.es[last, side] = forecast.calibrated[last, side] + excess * (1.0 + calibration.es_multiplier)
        beyond = layout.tails[last] * forecast.es[last, side]  # ∫ loss over the tail
        for k in range(last - 1, -1, -1):
            mass, width = layout.tails[k] - layout.tails[k + 1], predictive.var[k + 1, side] - predictive.var[k, side]
            between = layout.tails[k] * predictive.es[k, side] - layout.tails[k + 1] * predictive.es[k + 1, side]
            share = min(max((between - mass * predictive.var[k, side]) / width, 0.0), mass) if width > 0 else 0.0
            inner, outer = forecast.calibrated[k, side], forecast.calibrated[k + 1, side]
            beyond += mass * inner + share * (outer - inner)
            forecast.es[k, side] = beyond / layout.tails[k]


@kernel
def to_returns(layout: EngineLayout, predictive: Predictive, forecast: RiskForecast, is_calibrated: bool) -> None:
    """Turn VaR and ES in sigmas from the mean, calibrated or not, into returns."""
    for k in range(layout.tail_count):
        for side in range(2):
            var = forecast.calibrated[k, side] if is_calibrated else predictive.var[k, side]
            es = forecast.es[k, side] if is_calibrated else predictive.es[k, side]
            forecast.var[k, side] = towards(side, forecast.mean) + forecast.sigma * var
            forecast.es[k, side] = towards(side, forecast.mean) + forecast.sigma * max(es, var)


@kernel
def invert(
    layout: EngineLayout, calibration: Calibration, predictive: Predictive, forecast: RiskForecast, z: float
) -> float:
    """The point of the model's own distribution that calibration maps to `z`."""
    side = LONG if z < 0 else SHORT
    loss, inner, calibrated = abs(z), 0.0, 0.0
    for k in range(layout.tail_count):
        outer, mapped = predictive.var[k, side], forecast.calibrated[k, side]
        if loss <= mapped and mapped > calibrated:
            return towards(side, inner + (loss - calibrated) * (outer - inner) / (mapped - calibrated))
        inner, calibrated = outer, mapped
    slope = forecast.multiplier[layout.tail_count - 1, side] * (1.0 + calibration.es_multiplier)
    return towards(side, inner + (loss - calibrated) / slope)


@summing_kernel
def calibrate_body(
    layout: EngineLayout, calibration: Calibration, probability: float, value: float, draw: float
) -> float:
    """Calibrate a probability that lies between the innermost quantiles, and then learn from it.

    Prices move in ticks, so the body of the distribution is lumpy. Returns of exactly zero get a step of their own,
    in which `draw` places them, and the rest are evened out by a running histogram.
    """
    tail = layout.tails[0]
    if not tail < probability < 1.0 - tail:
        return probability
    width = 1.0 - 2.0 * tail
    place = min((probability - tail) / width * BINS, BINS - 1e-9)
    share, rate = place / BINS, 0.0 if value == 0.0 else 1.0 / min(calibration.seen + 300.0, TYPICAL_SPAN)
    for each in range(BINS):
        share += calibration.body[each] * min(max(place - each, 0.0), 1.0)
        calibration.body[each] += rate * ((each == int(place)) - 1.0 / BINS - calibration.body[each])
    step = min(calibration.zero_share, 0.99 * width)
    below = draw if value == 0.0 else 1.0 if value > 0.0 else 0.0
    return float(tail + share * (width - step) + step * below)


@kernel
def _clipped(term: float) -> float:
    return min(max(term, -MAX_TERM), MAX_TERM)


@kernel
def learn(
    layout: EngineLayout,
    calibration: Calibration,
    forecast: RiskForecast,
    value: float,
    is_trading: bool,
    weight: float,
) -> None:
    """Take in the return that `forecast` was for. Every rate is multiplied by `weight`."""
    anchor = 0
    for k in range(layout.tail_count):
        error = 0.0
        for side in range(2):
            surprise = weight * ((towards(side, value) > forecast.var[k, side]) - layout.tails[k])
            term = calibration.by_side[k, side] + layout.rates[k, SIDE_RATE] * surprise
            calibration.by_side[k, side] = _clipped(term)
            error += surprise
        if layout.is_anchor[k]:
            term = calibration.by_bucket[calibration.bucket, anchor] + layout.rates[k, BUCKET_RATE] * error
            calibration.by_bucket[calibration.bucket, anchor] = _clipped(term)
            for feature in range(FEATURES):
                move = layout.rates[k, SLOPE_RATE] * error * _feature(calibration, feature)
                calibration.slopes[anchor, feature] = min(max(calibration.slopes[anchor, feature] + move, -0.4), 0.4)
            anchor += 1
    for side in range(2):
        var, es = forecast.var[layout.tail_count - 1, side], forecast.es[layout.tail_count - 1, side]
        if towards(side, value) > var and es > var:
            ratio = min((towards(side, value) - var) / (es - var), MAX_EXCESS)
            slope = (1.0 + calibration.es_multiplier) * (1.0 + weight * ES_RATE * (ratio - 1.0))
            calibration.es_multiplier = min(max(slope, 0.1), 5.0) - 1.0
    calibration.seen += 1
    rate = 1.0 / min(calibration.seen, TYPICAL_SPAN)
    for feature in range(FEATURES):
        calibration.typical[feature] += rate * calibration.features[feature]
    if is_trading:
        calibration.zero_share += ((value == 0.0) - calibration.zero_share) / min(calibration.seen + 20, ZERO_SPAN)
