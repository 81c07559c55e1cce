"""Tail calibration: online quantile regression for a multiplier on each of the model's quantiles.

A violation raises the log of a multiplier by rate × (1 − tail), and any other bar lowers it by rate × tail, so it
comes to rest only where violations come as promised. The log multiplier is a sum of terms: one for the side, one for
the half hour, and a slope on each of a few features. A tail also carries the terms of the anchors inside it, which see
many more violations than it does.

The multipliers bend the forecast distribution as a whole: losses map piecewise linearly from the model's quantiles
to the calibrated ones. ES and pit come from that same map, so they agree with VaR.
"""

import math

import numpy as np

from tickvar.arrays import Floats, Record
from tickvar.filters.distributions.table import LONG, SHORT, towards
from tickvar.filters.predictive import MOST_TAILS
from tickvar.jit.compiler import kernel, summing_kernel

ANCHORS = (0.05, 0.01, 0.001)  # always calibrated, so that a level's VaR does not depend on which others are asked for
HALF_HOURS, CLOSURES = 48, 48  # returns over a closure have a bucket of their own, after the half hours'
LEVEL, SCALE, GAP, FEATURES = range(4)  # in logs: the model's volatility, the clock's scale, and bars skipped
SIDE_RATE, BUCKET_RATE, SLOPE_RATE = range(3)
# A closure comes too seldom to learn its tail, which is heavier than a minute's. So its terms start here, by anchor.
CLOSURE_TERMS = (0.05, 0.15, 0.3)
MOST_TERM = 3.0
BINS = 16
STRETCH_RATE, MOST_EXCESS = 0.03, 12.0
TYPICAL_SPAN, ZERO_SPAN = 4000.0, 200.0

CALIBRATION = np.dtype(
    [
        ("seen", "f8"),
        ("zero_share", "f8"),  # of recent returns
        ("stretch", "f8"),  # further slope, less 1, beyond the outermost quantile, which only ES and pit see
        ("typical", "f8", FEATURES),
        # The bar last asked about.
        ("features", "f8", FEATURES),  # less their typical values
        ("bucket", "i8"),
        ("body", "f8", BINS),  # each bin's share of the probabilities in the body, less an even share
        ("by_side", "f8", (MOST_TAILS, 2)),
        ("slopes", "f8", (len(ANCHORS), FEATURES)),
        ("by_bucket", "f8", (HALF_HOURS + 1, len(ANCHORS))),
    ],
    align=True,
)


def learning_rates(tails: Floats) -> Floats:
    """By tail: for the side, the bucket and the slopes. A rarer violation says more, and moves its terms further."""
    at_anchors = [(0.004, 0.006, 0.025), (0.004, 0.012, 0.02), (0.002, 0.004, 0.008)]
    return np.column_stack([np.interp(-np.log(tails), -np.log(ANCHORS), rates) for rates in at_anchors])


@kernel
def describe(calibration: Record, bucket: int, spread: float, scale: float, skipped: float) -> None:
    """Say which bar the next call of `bend` is for."""
    calibration.bucket = bucket
    for feature, value in enumerate((spread, scale, skipped)):
        calibration.features[feature] = (0.0 if value == 1.0 else math.log(value)) - calibration.typical[feature]


@kernel
def _feature(calibration: Record, feature: int) -> float:
    return float(min(max(calibration.features[feature], -2.0), 2.0)) if calibration.seen else 0.0


@kernel
def bend(plan: Record, calibration: Record, outlook: Record, figures: Record) -> None:
    """Put the calibrated VaR and ES, in spreads from the centre, into `figures`."""
    carried, by_side, anchor = 0.0, (0.0, 0.0), 0
    for k in range(plan.tail_count):
        shared = carried
        own = by_side[LONG] + calibration.by_side[k, LONG], by_side[SHORT] + calibration.by_side[k, SHORT]
        if plan.is_anchor[k]:
            shared += calibration.by_bucket[calibration.bucket, anchor]
            shared += CLOSURE_TERMS[anchor] if calibration.bucket == CLOSURES else 0.0
            for feature in range(FEATURES):
                shared += calibration.slopes[anchor, feature] * _feature(calibration, feature)
            carried, by_side, anchor = shared, own, anchor + 1
        for side in range(2):
            figures.multiplier[k, side] = math.exp(shared + own[side])
            var = outlook.var[k, side] * figures.multiplier[k, side]
            if k and var < 1.001 * figures.bent[k - 1, side] and outlook.var[k, side] > 0:
                var = 1.001 * figures.bent[k - 1, side]
                figures.multiplier[k, side] = var / outlook.var[k, side]
            figures.bent[k, side] = var

    for side in range(2):
        last = plan.tail_count - 1
        excess = (outlook.es[last, side] - outlook.var[last, side]) * figures.multiplier[last, side]
        figures.es[last, side] = figures.bent[last, side] + excess * (1.0 + calibration.stretch)
        beyond = plan.tails[last] * figures.es[last, side]  # ∫ loss over the tail
        for k in range(last - 1, -1, -1):
            mass, width = plan.tails[k] - plan.tails[k + 1], outlook.var[k + 1, side] - outlook.var[k, side]
            between = plan.tails[k] * outlook.es[k, side] - plan.tails[k + 1] * outlook.es[k + 1, side]
            share = min(max((between - mass * outlook.var[k, side]) / width, 0.0), mass) if width > 0 else 0.0
            beyond += mass * figures.bent[k, side] + share * (figures.bent[k + 1, side] - figures.bent[k, side])
            figures.es[k, side] = beyond / plan.tails[k]


@kernel
def finish(plan: Record, outlook: Record, figures: Record, is_bent: bool) -> None:
    """Turn VaR and ES in spreads from the centre, `bend`'s or else the outlook's own, into returns."""
    for k in range(plan.tail_count):
        for side in range(2):
            var = figures.bent[k, side] if is_bent else outlook.var[k, side]
            es = figures.es[k, side] if is_bent else outlook.es[k, side]
            figures.var[k, side] = towards(side, figures.centre) + figures.spread * var
            figures.es[k, side] = towards(side, figures.centre) + figures.spread * max(es, var)


@kernel
def unbend(plan: Record, calibration: Record, outlook: Record, figures: Record, z: float) -> float:
    """The point of the model's own distribution that calibration maps to `z`."""
    side = LONG if z < 0 else SHORT
    loss, inner, bent = abs(z), 0.0, 0.0
    for k in range(plan.tail_count):
        if loss <= figures.bent[k, side] and figures.bent[k, side] > bent:
            return towards(
                side, inner + (loss - bent) * (outlook.var[k, side] - inner) / (figures.bent[k, side] - bent)
            )
        inner, bent = outlook.var[k, side], figures.bent[k, side]
    slope = figures.multiplier[plan.tail_count - 1, side] * (1.0 + calibration.stretch)
    return towards(side, inner + (loss - bent) / slope)


@summing_kernel
def level_body(plan: Record, calibration: Record, probability: float, value: float, draw: float) -> float:
    """Calibrate a probability that lies between the innermost quantiles, and then learn from it.

    Prices move in ticks, so the body of the distribution is lumpy. Returns of exactly zero get a step of their own,
    in which `draw` places them, and the rest are spread by a running histogram.
    """
    tail = plan.tails[0]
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
def _limited(term: float) -> float:
    return min(max(term, -MOST_TERM), MOST_TERM)


@kernel
def learn(plan: Record, calibration: Record, figures: Record, value: float, is_trading: bool, weight: float) -> None:
    """Take in the return that `figures` were for. Every rate is multiplied by `weight`."""
    anchor = 0
    for k in range(plan.tail_count):
        error = 0.0
        for side in range(2):
            surprise = weight * ((towards(side, value) > figures.var[k, side]) - plan.tails[k])
            calibration.by_side[k, side] = _limited(calibration.by_side[k, side] + plan.rates[k, SIDE_RATE] * surprise)
            error += surprise
        if plan.is_anchor[k]:
            term = calibration.by_bucket[calibration.bucket, anchor] + plan.rates[k, BUCKET_RATE] * error
            calibration.by_bucket[calibration.bucket, anchor] = _limited(term)
            for feature in range(FEATURES):
                move = plan.rates[k, SLOPE_RATE] * error * _feature(calibration, feature)
                calibration.slopes[anchor, feature] = min(max(calibration.slopes[anchor, feature] + move, -0.4), 0.4)
            anchor += 1
    for side in range(2):
        var, es = figures.var[plan.tail_count - 1, side], figures.es[plan.tail_count - 1, side]
        if towards(side, value) > var and es > var:
            ratio = min((towards(side, value) - var) / (es - var), MOST_EXCESS)
            slope = (1.0 + calibration.stretch) * (1.0 + weight * STRETCH_RATE * (ratio - 1.0))
            calibration.stretch = min(max(slope, 0.1), 5.0) - 1.0
    calibration.seen += 1
    rate = 1.0 / min(calibration.seen, TYPICAL_SPAN)
    for feature in range(FEATURES):
        calibration.typical[feature] += rate * calibration.features[feature]
    if is_trading:
        calibration.zero_share += ((value == 0.0) - calibration.zero_share) / min(calibration.seen + 20, ZERO_SPAN)
