"""Imported by the process that workers are forked from. It loads, or compiles, the kernels that each would."""

import gc
import tempfile
from pathlib import Path

import tickvar
import tickvar.portfolio.live.worker
import tickvar.server.app
import tickvar.stream.service.worker
from tests.rig import saved_fit, trades

with (
    tempfile.TemporaryDirectory() as folder,
    tickvar.Engine(params=saved_fit(Path(folder, "fit.json")), refit_every=0, horizons=["1min"]) as engine,
):
    rows = engine.run(tickvar.read_bars(trades(500), bar="10s"))
tickvar.PortfolioEngine([{"portfolio": "book", "symbol": "A", "quantity": 1}]).run(rows)
gc.freeze()
