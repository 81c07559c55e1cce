"""`tickvar.diagnose`: which kind of model a series calls for, or what a model has left unexplained."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.models.fitting import fit
from tickvar.stats import diagnostics, long_memory
from tickvar.stats.quiet import quietly
from tickvar.stats.result import Outcome
from tickvar.stats.verdicts import UNLIKELY

MIN_COUNT = 100
Test = Callable[[Floats], Outcome]

MOMENTS: dict[str, Callable[[Floats], Any]] = {
    "count": len,
    "mean": np.mean,
    "standard_deviation": lambda values: values.std(ddof=1),
    "skewness": lambda values: scipy.stats.skew(values),
    "excess_kurtosis": lambda values: scipy.stats.kurtosis(values),
    "minimum": np.min,
    "maximum": np.max,
    "zero_share": lambda values: np.mean(values == 0),
}
OF_VALUES: dict[str, Test] = {
    "jarque_bera": diagnostics.jarque_bera,
    "shapiro_wilk": diagnostics.shapiro_wilk,
    "arch_lm": diagnostics.arch_lm,
    "sign_bias": diagnostics.sign_bias,
    "adf": diagnostics.dickey_fuller,
    "phillips_perron": diagnostics.phillips_perron,
    "kpss": diagnostics.kpss,
}
OF_EACH_FORM: dict[str, Test] = {
    "ljung_box": diagnostics.ljung_box,
    "hurst": long_memory.hurst,
    "lo": long_memory.modified_range,
    "gph": long_memory.gph,
    "whittle": long_memory.whittle,
}


class Advice(NamedTuple):
    finding: str
    options: dict[str, str]  # that would deal with it


class Diagnosis(NamedTuple):
    values: Floats
    model: str | None  # whose residuals they are
    rows: list[dict[str, Any]]
    advice: list[Advice]


def diagnose(returns: ArrayLike, model: str | None = None, **options: Any) -> pd.DataFrame:
    """Test one series of returns or, given a `model`, the standardised residuals of its fit.

    `options` are those of `tickvar.fit`. There is a row for each moment and test, with the plain words in `finding`.

    >>> import numpy as np, tickvar
    >>> table = tickvar.diagnose(np.random.default_rng(0).standard_t(5, size=3000))
    >>> table.dropna(subset="finding")["test"].tolist()
    ['jarque_bera']
    """
    return pd.DataFrame(examine(returns, options | {"model": model} if model else options).rows)


@quietly()
def examine(returns: ArrayLike, choices: dict[str, Any]) -> Diagnosis:
    """With any `choices` of `tickvar.fit`, the residuals are examined."""
    values, name, advice = _checked(returns), None, []
    if choices:
        result = fit(values, **choices)
        values, name = result.residuals[choices.get("burn_in", 0) :], f"{result.model}:{result.dist}:{result.mean}"
        if not result.converged:
            advice.append(Advice("The fit did not converge, so these residuals may not be the model's best.", {}))
    found = {("values", moment): Outcome(float(measure(values))) for moment, measure in MOMENTS.items()}
    found |= {("values", test): run(values) for test, run in OF_VALUES.items()}
    for form, series in {"values": values, "absolute": np.abs(values), "squared": values**2}.items():
        varies = series.std() > 1e-9 * np.abs(series).mean()
        found |= {(form, test): run(series) if varies else Outcome() for test, run in OF_EACH_FORM.items()}
    findings = _findings(found, bool(choices))
    rows = [
        {
            "series": key[0],
            "test": key[1],
            **outcome._asdict(),
            "finding": findings[key].finding if key in findings else None,
        }
        for key, outcome in found.items()
    ]
    return Diagnosis(values, name, rows, advice + list(findings.values()))


def suggestion(diagnosis: Diagnosis) -> dict[str, str]:
    """The options that the findings call for; a later finding refines an earlier one."""
    return {} if diagnosis.model else {key: value for each in diagnosis.advice for key, value in each.options.items()}


def _checked(returns: ArrayLike) -> Floats:
    try:
        values = np.array(returns, dtype=np.float64).squeeze()
    except (TypeError, ValueError):
        values = np.zeros((0, 0))
    if values.ndim != 1:
        raise InputError("That is not one series of returns. From bars, pass np.log(bars.close).diff().dropna().")
    if not np.isfinite(values).all():
        raise InputError(f"Return {np.isfinite(values).argmin() + 1:,} is missing or infinite. Drop such values first.")
    if len(values) < MIN_COUNT or len(np.unique(values[1:-1])) < 2:
        raise InputError(f"There are {len(values):,} returns. Give at least {MIN_COUNT}, and returns that vary.")
    return values


def _findings(found: dict[tuple[str, str], Outcome], residuals: bool) -> dict[tuple[str, str], Advice]:
    """What is both beyond luck and large enough to matter, under the test that shows it."""
    findings = {}

    def note(key: tuple[str, str], holds: bool, finding: str, **options: str) -> None:
        if holds:
            findings[key] = Advice(finding.format(size=found[key].size), options)

    def large(key: tuple[str, str], limit: float) -> bool:
        return found[key].p_value < UNLIKELY and abs(found[key].size) > limit

    key = "values", "adf"
    wanders = found[key].p_value > UNLIKELY and found[key].size > 0.9
    note(key, wanders, "The series wanders like a price (AR root {size:.3f}). Give returns, or a file of closes.")
    if wanders:
        return findings
    zeros = found[key := ("values", "zero_share")].statistic
    note(key, zeros > 0.2, f"{zeros:.0%} of the values are zero, which no smooth law allows for.", dist="empirical")
    key, skew = ("values", "jarque_bera"), found["values", "skewness"].statistic
    # Fat tails make the sample's skewness far noisier than a normal's.
    skewed = abs(skew) > max(0.3, 3 * (found[key].size + 3) ** 1.5 / math.sqrt(found["values", "count"].statistic))
    shape = "The tails are fatter than a normal's (excess kurtosis {size:,.1f})"
    shape += f", and lopsided (skewness {skew:.1f})" if skewed else ""
    shape += ", so the distribution must not be normal." if residuals else "."
    note(
        key,
        found[key].size > 0.5 and large(key, 0),
        shape,
        **({} if zeros > 0.2 else {"dist": "skewt" if skewed else "t"}),
    )
    key = "values", "ljung_box"
    # Clustered volatility widens the luck in an autocorrelation, which Ljung and Box do not allow for.
    limit = max(0.05, 4 / math.sqrt(found["values", "count"].statistic))
    note(key, large(key, limit), "The values are autocorrelated (up to {size:.2f}).", mean="ar1")
    key = "absolute", "ljung_box"
    clusters = large(key, 0.05)
    note(key, clusters, "Volatility clusters: sizes are autocorrelated (up to {size:.2f}).", model="garch")
    key = "absolute", "whittle"
    lasting = all(large(each, 0) and found[each].size > 0.1 for each in (key, ("absolute", "gph")))
    note(key, lasting, "Volatility has long memory (d = {size:.2f}), or shifts in level.", model="figarch")
    key = "values", "sign_bias"
    lopsided = large(key, 0) and not 1 / 1.2 < found[key].size < 1.2
    finding = "The sign matters: the variance after a fall is {size:.2f} times that after a rise."
    note(key, lopsided, finding, model="fiaparch" if lasting else "gjr")
    return findings
