"""Named shocks, and the file of them."""

from collections.abc import Mapping

from tickvar.io.reference import Source

Scenarios = dict[str, dict[str, float]]  # by scenario and symbol, a simple return


def read_scenarios(source: Source | Mapping[str, float] | Mapping[str, Mapping[str, float]]) -> Scenarios:
    raise NotImplementedError
