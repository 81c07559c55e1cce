"""Our speed beside the peers', in one run, on real bars: `python -m benchmarks.speed [ROW ...]`."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cache, partial
from itertools import count
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import scivol
from arch import arch_model
from arch.univariate import FIGARCH

import tickvar
from benchmarks.common import DATA, best_time
from tickvar.jit import push, weighted_sum
from tickvar.models.estimation.estimator import Estimator
from tickvar.models.estimation.likelihood import Sample
from tickvar.models.model import Model
from tickvar.stream.refit.process import RefitProcess

BARS = pd.read_parquet(DATA / "bars" / "spx_2018.parquet")
RETURNS = np.diff(np.log(BARS.close.to_numpy()))
SCALED = RETURNS / RETURNS.std()  # for the peers, which need it
FITTED = 20_000
Row = tuple[str, float, float]  # what, our seconds, the peer's


def peer_model(volatility: str, returns: np.ndarray):
    return arch_model(returns, mean="Zero", vol=volatility, o=int(volatility == "EGARCH"), dist="t", rescale=False)


@cache
def own_fit(model: str, dist: str | None = None) -> tickvar.FitResult:
    return tickvar.fit(RETURNS[:3000], model, dist, "zero")


def fixed_engine(model: str, dist: str | None = None, **options: bool) -> tickvar.Engine:
    return tickvar.Engine(params=own_fit(model, dist), refit_every=0, timezone="America/New_York", **options)


@numba.njit
def bare_sums(weights, rings, values):
    """One push and one 1000-lag dot product for each value, taking the rings in turn."""
    head, total = 0, 0.0
    for turn in range(len(values) // len(rings)):
        for i in range(len(rings)):
            moved = push(rings[i], head, values[turn * len(rings) + i])
            total += weighted_sum(weights, rings[i, moved:])
        head = moved
    return total


def filtering() -> Iterator[Row]:
    model, peer, out = Model.named("figarch", "t", "zero"), FIGARCH(), np.empty(len(SCALED))
    params, inputs = model.defaults(), np.empty((len(SCALED), 0))
    values = np.array([params[name] for name in ("omega", "phi", "d", "beta")])
    model_state, backcast, bounds = model.start(params, SCALED), peer.backcast(SCALED), peer.variance_bounds(SCALED)
    theirs = best_time(lambda: peer.compute_variance(values, SCALED, out, backcast, bounds)) / len(out)
    ours = best_time(
        lambda: model.variance.path(params, model_state.distribution, SCALED.copy(), inputs)
    )  # a copy is not cached
    yield "FIGARCH filter of a whole series, a bar / arch's recursion", ours / len(out), theirs
    ours = best_time(lambda: model.variance.run(model_state.constants, model_state.state, SCALED, inputs))
    yield "FIGARCH online step / arch's recursion", ours / len(out), theirs


def update() -> Iterator[Row]:
    def ours(model: str, dist: str | None = None) -> float:
        engine = fixed_engine(model, dist)
        engine.run(BARS[:5000])
        bars = iter(list(BARS[5000:][["timestamp", "close", "high", "low"]].itertuples(index=False, name=None)))

        def feed() -> None:
            for _, (stamp, close, high, low) in zip(range(5000), bars, strict=False):
                engine.update("SPXUSD", stamp, close, high=high, low=low)

        return best_time(feed, 10) / 5000

    peer = peer_model("FIGARCH", SCALED[:5000])
    params, later = peer.fit(disp="off").params, iter(SCALED[5000:])
    theirs = best_time(lambda: (peer.append(next(later)), peer.forecast(params, horizon=1, reindex=False)), 30)
    yield "Engine.update, FIGARCH-t / arch's append and forecast", (figarch := ours("figarch")), theirs
    for model in ("auto", "egarch-jump", "fiegarch-jump", "rs-garch", "rs-figarch"):
        yield f"Engine.update, {model} / our FIGARCH-t", ours(model), figarch


def run() -> Iterator[Row]:
    bare = best_time(partial(bare_sums, np.ones(1000), np.ones((1, 2000)), SCALED)) / len(SCALED)
    for plain in (True, False):
        engines = iter([fixed_engine("figarch", plain=plain) for _ in range(11)])
        ours = best_time(lambda engines=engines: next(engines).run(BARS), 10) / len(BARS)
        yield f"Engine.run, FIGARCH-t{', plain' * plain}, a bar / a bare dot product", ours, bare


def fits() -> Iterator[Row]:
    returns = SCALED[:FITTED] / SCALED[:FITTED].std()
    for name in ("GARCH", "EGARCH", "FIGARCH"):
        peers = [partial(peer_model(name, returns).fit, disp="off")]
        if name != "FIGARCH":
            peers.append(partial((getattr(scivol, name)(1, 1) + scivol.StudentT()).fit, returns))
        ours, theirs = (
            partial(tickvar.fit, returns, name.lower(), "t", "zero"),
            min(best_time(each, 3) for each in peers),
        )
        # Start-up conventions differ, so arch's estimate is scored by our likelihood.
        found = peers[0]().params.rename(lambda key: key.removesuffix("[1]")).to_dict()
        if name == "EGARCH":
            found |= {"omega": found["omega"] / (1 - found["beta"]), "phi": found.pop("beta"), "psi": 0.0}
        margin = ours().loglik - ours(fixed=found).loglik
        yield f"cold fit, {name}-t (log-likelihood {margin:+.2f}) / the faster peer", best_time(ours), theirs
    for name in ("egarch-jump", "rs-figarch"):
        model, sample = Model.named(name, None, "zero"), Sample(returns, np.empty((FITTED, 0)))
        ours = partial(Estimator(sample).warm, model, model.defaults())
        yield f"fit from one start, {name} / arch's FIGARCH-t", best_time(ours, 2), theirs


def walk_forward() -> Iterator[Row]:
    window, cadence = 5000, 1000

    def ours(process: RefitProcess | None = None) -> None:
        with tickvar.Engine("figarch", "t", plain=True, window=window, warm_up=window, refit_every=cadence) as engine:
            engine._core.refits.process = process or engine._core.refits.process
            engine.run(BARS)

    # The kindest loop: one fit and one vectorised forecast for each thousand bars, not a forecast for each bar.
    started = time.perf_counter()
    for start in range(window, len(RETURNS), cadence):
        returns = RETURNS[start - window : start + cadence]
        fit = peer_model("FIGARCH", returns / returns[:window].std()).fit(
            last_obs=window, disp="off", show_warning=False
        )
        fit.forecast(start=window - 1, reindex=False)
    theirs = time.perf_counter() - started
    yield "walk-forward replay, FIGARCH-t, 100,000 bars / a loop over arch", best_time(ours, 2), theirs
    with closing(RefitProcess()) as process:
        yield "the same, with the refit process already started", best_time(partial(ours, process), 3), theirs


def symbols() -> Iterator[Row]:
    engine, names, minutes = fixed_engine("auto"), [f"S{i}" for i in range(10_000)], count()

    def burst() -> pd.DataFrame:
        minute = next(minutes)
        return BARS[minute : minute + len(names)].assign(symbol=names, timestamp=BARS.timestamp[minute])

    for _ in range(30):
        engine.run(burst())
    bursts = iter([burst() for _ in range(11)])
    bare = best_time(partial(bare_sums, np.ones(1000), np.ones((len(names), 2000)), SCALED[: len(names)]), 10)
    yield (
        "a bar for each of 10,000 symbols, auto / bare dot products",
        best_time(lambda: engine.run(next(bursts)), 10),
        bare,
    )


def start() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        BARS[:500].to_parquet(small := Path(folder, "small.parquet"))
        call = partial(subprocess.run, check=True, capture_output=True, env=os.environ | {"TICKVAR_CACHE": folder})
        replay = partial(
            call, [sys.executable, "-m", "tickvar", "replay", small, "--out", Path(folder, "rows.parquet")]
        )
        started = time.perf_counter()
        replay()
        first, theirs = time.perf_counter() - started, best_time(partial(call, [sys.executable, "-c", "import arch"]))
        yield "tickvar replay of 500 bars, first start / import arch", first, theirs
        yield "tickvar replay of 500 bars, second start / import arch", best_time(replay), theirs


def seconds(value: float) -> str:
    size, unit = next(
        (size, unit) for size, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if value >= size
    )
    return f"{value / size:.3g} {unit}"


ROWS: list[Callable[[], Iterator[Row]]] = [filtering, update, run, fits, walk_forward, symbols, start]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for work in (each for each in ROWS if each.__name__ in sys.argv or len(sys.argv) == 1):
        for what, ours, theirs in work():
            ratio = f"{theirs / ours:.1f} times faster" if ours < theirs else f"{ours / theirs:.2f} times as long"
            print(f"{what:72} {seconds(ours):>9} {seconds(theirs):>9}  {ratio}", flush=True)
