"""The correction's pooled coefficients, as `python -m benchmarks.pooled` writes them to pooled.csv."""

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.tails.correction import NAMES

PATH = Path(__file__).with_suffix(".csv")
TERMS = ("in_session", "over_closure")


class Pooled(NamedTuple):
    """Coefficients are by stage (in warm-up, then round a model) and by anchor."""

    deviations: Floats  # of the features
    slopes: Floats  # for one standard deviation of each
    terms: Floats  # by TERMS


@cache
def shipped() -> Pooled:
    _, *lines = csv.reader(PATH.read_text().splitlines())
    rows = {name: [float(cell or 0) for cell in cells] for name, *cells in lines}
    features, terms = (np.array([rows[name] for name in names]).T for names in (NAMES, TERMS))
    return Pooled(features[0], features[1:].reshape(2, -1, len(NAMES)), terms[1:].reshape(2, -1, len(TERMS)))
