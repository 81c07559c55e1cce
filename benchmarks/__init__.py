"""Measurements beside peers, on one thread each. Run one with `python -m benchmarks.NAME`."""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
