"""Our speed beside arch's, in one run, on real bars."""

import numpy as np
from arch import arch_model
from arch.univariate import FIGARCH

import tickvar
from benchmarks.common import DATA, best_time
from tickvar.models.model import Model

BARS = tickvar.read_bars(DATA / "bars" / "spx_2018.parquet")
RETURNS = np.diff(np.log(BARS.close.to_numpy()))
SCALED = RETURNS / RETURNS.std()


def filtering() -> tuple[float, float]:
    model, peer = Model.named("figarch", "t", "zero"), FIGARCH()
    params, inputs = model.defaults(), np.empty((len(SCALED), 0))
    values = np.array([params[name] for name in ("omega", "phi", "d", "beta")])
    running, out = model.start(params, SCALED), np.empty(len(SCALED))
    backcast, bounds = peer.backcast(SCALED), peer.variance_bounds(SCALED)
    ours = best_time(lambda: model.variance.path(params, running.law, SCALED, inputs))
    return ours / len(out), best_time(lambda: peer.compute_variance(values, SCALED, out, backcast, bounds)) / len(out)


def update() -> tuple[float, float]:
    with tickvar.Engine("figarch", "t", refit_every=0) as engine:
        engine.run(BARS[:5000])
        bars = iter(list(zip(BARS.timestamp[5000:], BARS.close[5000:], strict=True)))
        ours = best_time(lambda: [engine.update("SPXUSD", *next(bars)).next_var_long_99 for _ in range(10_000)])
    peer = arch_model(SCALED[:5000], mean="Zero", vol="FIGARCH", dist="t", rescale=False)
    params, later = peer.fit(disp="off").params, iter(SCALED[5000:])

    def append_and_forecast() -> None:
        peer.append(next(later))
        peer.forecast(params, horizon=1, reindex=False)

    return ours / 10_000, best_time(append_and_forecast, 20)


if __name__ == "__main__":
    for work in (filtering, update):
        ours, theirs = work()
        print(
            f"{work.__name__}: {ours * 1e6:.3f} µs a bar; arch {theirs * 1e6:.3f} µs; {theirs / ours:.1f} times faster"
        )
