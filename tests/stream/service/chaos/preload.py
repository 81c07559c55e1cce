"""Imported by the process that workers are forked from. It loads, or compiles, the kernels that each would."""

import gc
import tempfile
from pathlib import Path

import tickvar
import tickvar.portfolio.live.worker
import tickvar.server.probes
import tickvar.stream.service.worker
from tests.rig import saved_fit, trades
from tests.stream.service.sample import LocalWorker
from tickvar.io.writing import json_rows
from tickvar.stream.service.bar_stage import BarOptions

with tempfile.TemporaryDirectory() as folder:
    options = {"params": saved_fit(Path(folder, "fit.json")), "refit_every": 0, "horizons": ["1min"]}
    worker = LocalWorker(bar_options=BarOptions("10s"), **options)
    worker.processor.compile()
    worker.take(list(json_rows(trades(500))))
    with tickvar.Engine(**options) as engine:
        rows = engine.run(tickvar.read_bars(trades(500), bar="10s"))
json_rows(tickvar.PortfolioEngine([{"portfolio": "book", "symbol": "A", "quantity": 1}]).run(rows))
gc.freeze()
