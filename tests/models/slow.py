"""Each model's variance, written out from its equation with no thought for speed. A new model needs one here."""

import math

import numpy as np
from scipy.special import binom

C = math.sqrt(2 / math.pi)


def lags_of(p, name):
    return [value for key, value in p.items() if key == name or key.removeprefix(f"{name}_").isdigit()]


def fractional(d, lags):
    """a₀ = −1, a₁, a₂, …: the coefficients of −(1−L)^d."""
    k = np.arange(lags + 1)
    return -binom(d, k) * (-1.0) ** k


def garch(p, e, lags):
    alphas, betas, gammas = lags_of(p, "alpha"), lags_of(p, "beta"), lags_of(p, "gamma")
    before, h = np.mean(e**2), []
    for t in range(len(e)):
        total = p.get("omega", 0)
        total += sum(a * (e[t - i] ** 2 if t >= i else before) for i, a in enumerate(alphas, 1))
        total += sum(g * (min(e[t - i], 0) ** 2 if t >= i else before / 2) for i, g in enumerate(gammas, 1))
        h.append(total + sum(b * (h[t - i] if t >= i else before) for i, b in enumerate(betas, 1)))
    return np.array(h)


def figarch(p, e, lags):
    a, delta = p.get("amplitude", 1) * fractional(p["d"], lags), p.get("delta", 2)
    weights = [p["phi"] - p["beta"] + a[1]]
    for k in range(2, lags + 1):
        weights.append(p["beta"] * weights[-1] + a[k] - p["phi"] * a[k - 1])
    news = (np.abs(e) - p.get("gamma", 0) * e) ** delta
    padded = np.append(np.full(lags, news.mean()), news)
    sums = [np.dot(weights, padded[t : t + lags][::-1]) for t in range(len(e))]
    return (p["omega"] / (1 - p["beta"]) + np.array(sums)) ** (2 / delta)


def log_weights(p, lags):
    if "d" not in p:
        return lags_of(p, "phi")
    a = fractional(p["d"], lags)
    return a[1:] - p["phi"] * a[:-1]


def egarch(p, e, lags):
    weights, log_h, z, g = log_weights(p, lags), [math.log(np.mean(e**2))], [], [0.0]
    for shock in e[:-1]:
        z.insert(0, shock / math.exp(log_h[0] / 2))
        terms = zip(lags_of(p, "gamma"), lags_of(p, "alpha"), z, strict=False)
        g.insert(0, sum(gamma * past + alpha * (abs(past) - C) for gamma, alpha, past in terms))
        memory = sum(b * (past - p["omega"]) for b, past in zip(weights, log_h, strict=False))
        log_h.insert(0, p["omega"] + memory + g[0] + p["psi"] * g[1])
    return np.exp(log_h[::-1])


VARIANCES = {"garch": garch, "figarch": figarch, "egarch": egarch, "fiegarch": egarch}
