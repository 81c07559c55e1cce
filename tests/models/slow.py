"""Each model's variance, written out from its equation with no thought for speed. A new model needs one here."""

import math

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import binom, softmax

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


def igarch(p, e, lags):
    others = {name: value for name, value in p.items() if name.startswith(("alpha", "beta"))}
    return garch({"beta": 1 - sum(others.values())} | p, e, lags)


def ewma(p, e, lags):
    return garch({"alpha": 1 - p["decay"], "beta": p["decay"]}, e, lags)


def aparch(p, e, lags):
    news = [(np.abs(e) - gamma * e) ** p["delta"] for gamma in lags_of(p, "gamma")]
    before, levels = np.mean(e**2) ** (p["delta"] / 2), []
    for t in range(len(e)):
        pairs = enumerate(zip(lags_of(p, "alpha"), news, strict=True), 1)
        total = p["omega"] + sum(a * (own[t - i] if t >= i else own.mean()) for i, (a, own) in pairs)
        levels.append(
            total + sum(b * (levels[t - i] if t >= i else before) for i, b in enumerate(lags_of(p, "beta"), 1))
        )
    return np.array(levels) ** (2 / p["delta"])


def ngarch(p, e, lags):
    h = [p["omega"] + (p["alpha"] * (1 + p["theta"] ** 2) + p["beta"]) * np.mean(e**2)]
    for z in e[:-1]:
        h.append(p["omega"] + h[-1] * (p["alpha"] * (z / math.sqrt(h[-1]) - p["theta"]) ** 2 + p["beta"]))
    return np.array(h)


def cgarch_as_garch(p):
    """The GARCH(2,2) that is left when q is eliminated. Its second alpha is negative."""
    rho, phi, alpha, beta = (p[name] for name in ("rho", "phi", "alpha", "beta"))
    first = {"omega": p["omega"] * (1 - alpha - beta), "alpha": phi + alpha, "beta": rho - phi + beta}
    return first | {"alpha_2": -(phi * (alpha + beta) + alpha * rho), "beta_2": phi * (alpha + beta) - beta * rho}


def cgarch(p, e, lags):
    g, before = cgarch_as_garch(p), np.mean(e**2)
    h, squares = [before, p["omega"] + p["rho"] * before], np.append(before, e**2)
    for t in range(1, len(e)):
        news = g["alpha"] * squares[t] + g["alpha_2"] * squares[t - 1]
        h.append(g["omega"] + news + g["beta"] * h[-1] + g["beta_2"] * h[-2])
    return np.array(h[1:])


def with_jumps(p, e, lags):
    """EGARCH in all its forms. For each shock: the mixture's weights, centres and spreads, and P(n = 0) after it."""
    weights, log_h, z, g = log_weights(p, lags), [math.log(np.mean(e**2))], [], [0.0]
    mean, sd, n = p.get("jump_mean", 0), p.get("jump_sd", 0), np.arange(51)
    intensity, kink = p.get("lambda0", 0) / (1 - p.get("rho", 0)), p.get("kink", 0)
    kink_mean = stats.norm.expect(lambda x: x, lb=0, ub=kink) + kink * stats.norm.sf(kink)
    for shock in e:
        prior, centres = stats.poisson.pmf(n, intensity), mean * (n - intensity)
        spreads = np.sqrt(math.exp(log_h[0]) + n * sd**2)
        posterior = softmax(stats.poisson.logpmf(n, intensity) + stats.norm.logpdf(shock, centres, spreads))
        yield prior, centres, spreads, posterior[0]
        expected = posterior @ n
        z.insert(0, shock / math.sqrt(prior @ (centres**2 + spreads**2)))
        terms = zip(lags_of(p, "gamma"), lags_of(p, "alpha"), z, strict=False)
        g.insert(0, sum(gamma * past + alpha * (abs(past) - C) for gamma, alpha, past in terms))
        g[0] += expected * (p.get("gamma_jump", 0) * z[0] + p.get("alpha_jump", 0) * (abs(z[0]) - C))
        g[0] += p.get("kink_slope", 0) * (np.clip(z[0], 0, kink) - kink_mean)
        memory = sum(b * (past - p["omega"]) for b, past in zip(weights, log_h, strict=False))
        log_h.insert(0, p["omega"] + memory + g[0] + p["psi"] * g[1])
        intensity = p.get("lambda0", 0) + p.get("rho", 0) * intensity + p.get("excitation", 0) * (expected - intensity)


def egarch(p, e, lags):
    return np.array([prior @ (centres**2 + spreads**2) for prior, centres, spreads, _ in with_jumps(p, e, lags)])


def regime_variances(p, e, lags):
    paths = []
    for prefix in ("regime1_", "regime2_"):
        own = {name.removeprefix(prefix): value for name, value in p.items() if name.startswith(prefix)}
        if "d" in own:
            paths.append(figarch(own, e, lags))
        else:
            paths.append([own["omega"] / (1 - own["alpha"] - own["beta"])])
            for shock in e[:-1]:
                paths[-1].append(own["omega"] + own["alpha"] * shock**2 + own["beta"] * paths[-1][-1])
    return np.transpose(paths)


def switching(p, e, lags):
    chain = np.array([[p["p11"], 1 - p["p11"]], [1 - p["p22"], p["p22"]]])
    predicted, h = np.linalg.matrix_power(chain, 10_000)[0], []
    for t, variances in enumerate(regime_variances(p, e, lags)):
        h.append(predicted @ variances)
        if t:
            predicted = softmax(np.log(predicted) + stats.norm.logpdf(e[t], scale=np.sqrt(variances))) @ chain
    return np.array(h)


def auto(p, e, lags):
    """On closes alone, where a bar's range is its move and the volume says nothing."""

    def average(values, life, first):
        return pd.Series(np.append(first, values[:-1])).ewm(halflife=life, adjust=False).mean().to_numpy()

    size, spread = np.abs(e).mean(), p["omega"] + p["nonzero"] * average(np.abs(e), 30, np.abs(e).mean())
    for name, weight in p.items():
        kind, _, life = name.partition("_")
        if kind in ("range", "move", "square"):
            power = 2 if kind == "square" else 1
            spread = spread + weight * average(np.abs(e) ** power, int(life), size**power) ** (1 / power)
    leverage = 6.5 * average(e, 10, 0) / (average(np.abs(e), 25, size) + average(np.abs(e), 150, size))
    return (spread * np.exp(p["leverage"] * leverage + p["trend"] * np.abs(leverage))) ** 2


VARIANCES = {
    "auto": auto,
    **dict.fromkeys(["arch", "garch", "gjr", "historical"], garch),
    **dict.fromkeys(["figarch", "hygarch", "fiaparch"], figarch),
    **dict.fromkeys(["egarch", "fiegarch", "egarch-as", "fiegarch-as", "egarch-jump", "fiegarch-jump"], egarch),
    **dict.fromkeys(["rs-garch", "rs-figarch"], switching),
    "igarch": igarch,
    "ewma": ewma,
    "aparch": aparch,
    "ngarch": ngarch,
    "cgarch": cgarch,
}


def latent_news(name, p, e, h):
    """What a daily model adds to the next log volatility, after a shock `e` on a day whose own was `h`."""
    z, gamma, alpha = e / p.get("return_ratio", 1) * np.exp(-h), p.get("gamma", 0), p.get("alpha", 0)
    if name in ("sv-return", "sv-mixed"):
        return gamma * (e if name == "sv-return" else z) + alpha * np.abs(e) + 0 * h
    kink = p.get("kink", 0)
    kink_mean = stats.norm.pdf(0) - stats.norm.pdf(kink) + kink * stats.norm.sf(kink)
    return gamma * z + alpha * (np.abs(z) - C) + p.get("kink_slope", 0) * (np.clip(z, 0, kink) - kink_mean)


def measurement(p, e, y, h):
    """The density of a day's log realized volatility `y`, or for want of that, of its shock."""
    if np.isnan(y):
        return stats.norm.pdf(e, scale=p.get("return_ratio", 1) * np.exp(h))
    return stats.norm.pdf(y, h, p["noise_sd"])


def on_a_grid(name, p, e, y):
    """A daily model of short memory, integrated numerically: each day's log density, and its forecast variance."""
    h, width = np.linspace(p["level"] - 3, p["level"] + 3.5, 200, retstep=True)
    above = p["alpha"] * C * np.sqrt(np.mean(e**2)) / (1 - p["phi"]) if name in ("sv-return", "sv-mixed") else 0
    prior = width * stats.norm.pdf(h, p["level"] + above, p["shock_sd"] / math.sqrt(1 - p["phi"] ** 2))
    for shock, log in zip(e, y, strict=True):
        joint = prior * measurement(p, shock, log, h)
        yield math.log(joint.sum()), p.get("return_ratio", 1) ** 2 * prior @ np.exp(2 * h)
        means = p["level"] + p["phi"] * (h - p["level"]) + latent_news(name, p, shock, h)
        moves = np.exp(-0.5 * ((h[:, None] - means) / p["shock_sd"]) ** 2) / (p["shock_sd"] * math.sqrt(2 * math.pi))
        prior = width * moves @ joint / joint.sum()


def by_particles(p, e, y, lags, count):
    """The log-likelihood of rv-arfima, by the bootstrap particle filter."""
    random, weights, past, loglik = np.random.default_rng(0), log_weights(p, lags), np.zeros((count, lags)), 0.0
    latest = random.normal(0, p["shock_sd"] / math.sqrt(1 - p["phi"] ** 2), count)
    for shock, log in zip(e, y, strict=True):
        chances = measurement(p, shock, log, p["level"] + latest)
        loglik += math.log(chances.mean())
        kept = np.searchsorted(chances.cumsum() / chances.sum(), (np.arange(count) + random.random()) / count)
        past = np.column_stack([latest, past[:, :-1]])[kept]
        news = latent_news("rv-arfima", p, shock, p["level"] + past[:, 0])
        latest = past @ weights + news + random.normal(0, p["shock_sd"], count)
    return loglik
