"""The Monte Carlo of Asai, McAleer and Medeiros (2010, table 1): how well `rv-arfima` recovers its own parameters.

python -m benchmarks.realized [REPLICATIONS]

It exits with 1 if an RMSE other than the level's is over 1.5 times theirs, or if a fit takes a minute.
"""

import sys
import time

import pandas as pd

import tickvar
from tickvar.models.model import Model
from tickvar.models.simulation import simulate_days

DAYS, REPLICATIONS, MAX_RATIO, MAX_SECONDS = 2500, 50, 1.5, 60
PUBLISHED = pd.DataFrame(
    {
        "d": (0.4727, 0.4588, 0.0392),
        "phi": (0.4373, 0.4453, 0.0660),
        "shock_sd": (0.1739, 0.1792, 0.0165),
        "level": (0.0046, -0.0018, 0.0067),
        "gamma": (-0.0274, -0.0160, 0.0193),
        "alpha": (0.0511, 0.1179, 0.0686),
        "kink_slope": (-0.2428, -0.2954, 0.0754),
        "kink": (0.8841, 0.8413, 0.1332),
        "noise_sd": (0.3858, 0.3845, 0.0090),
    },
    index=["true", "their mean", "their RMSE"],
).T


def replicate(seed: int) -> dict[str, float]:
    """Fit one simulated series as a user would: from the usual starts, with no knowledge of the truth."""
    truth = PUBLISHED["true"].to_dict() | {"return_ratio": 1.0}
    returns, realized = simulate_days(Model.named("rv-arfima", None, "zero"), truth, DAYS, seed)
    started = time.process_time()
    fitted = tickvar.fit(returns, "rv-arfima", mean="zero", realized=realized)
    seconds = time.process_time() - started
    print(f"seed {seed}, {seconds:.1f} s: {fitted}", file=sys.stderr)
    return fitted.params | {"seconds": seconds, "converged": fitted.converged, "error": fitted.simulation_error}


def main(replications: int = REPLICATIONS) -> bool:
    fits = pd.DataFrame(replicate(seed) for seed in range(replications))
    estimates = fits[PUBLISHED.index]
    table = PUBLISHED.assign(mean=estimates.mean(), RMSE=((estimates - PUBLISHED["true"]) ** 2).mean() ** 0.5)
    table["ratio"] = table["RMSE"] / table["their RMSE"]
    print(table.round(4).to_string())
    print(
        f"{fits['converged'].sum()} of {replications} converged; median simulation error {fits['error'].median():.3f}"
    )
    print(f"CPU seconds a fit: median {fits['seconds'].median():.1f}, most {fits['seconds'].max():.1f}")
    return bool(table["ratio"].drop("level").max() <= MAX_RATIO and fits["seconds"].max() < MAX_SECONDS)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
