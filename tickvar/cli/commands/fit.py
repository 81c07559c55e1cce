"""tickvar fit"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tickvar.cli.console import new_table, print_json, results, say
from tickvar.cli.input import InputOptions
from tickvar.cli.options import AsJson, MarketOptions, ModelOptions, assignments
from tickvar.errors import InputError

if TYPE_CHECKING:
    from tickvar.arrays import Floats


def command(
    file: Annotated[Path, typer.Argument(help="Bars of one symbol, or a table with a column of returns.")],
    model: ModelOptions,
    source: InputOptions,
    timezone: Annotated[str | None, typer.Option(help="The zone of timestamps that carry none.")] = None,
    burn_in: Annotated[int, typer.Option(help="Returns at the start that are filtered but not scored.")] = 0,
    fixed: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter.")] = None,
    against: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL[,DIST[,MEAN]]", help="Test a nested model, or restrictions NAME=VALUE, against this one."
        ),
    ] = None,
    bootstrap: Annotated[int, typer.Option(min=0, help="Replications for the test of a second regime.")] = 0,
    smoothed: Annotated[Path | None, typer.Option(help="Write smoothed regime probabilities here.")] = None,
    out: Annotated[Path | None, typer.Option(help="Save the fit as JSON, for --params.")] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate a model on returns as they are, with no seasonality and no calibration."""
    import pandas as pd

    from tickvar.io.writing import table_writer
    from tickvar.models.fitting import fit
    from tickvar.models.model import Model

    if file.resolve() in [path.resolve() for path in (out, smoothed) if path]:
        raise InputError(f"That would overwrite the input {file}. Choose another name.")
    choices, held = model.arguments(), assignments("--fixed", fixed)
    returns, realized = _series(file, source, timezone, model.model or "garch")
    result = fit(returns, **choices, realized=realized, burn_in=burn_in, fixed=held)
    if out:
        result.save(out)
    facts = result.as_dict()
    if against:
        names = [part for part in against.split(",") if "=" not in part]
        named = {key: name for key, name in zip(("model", "dist", "mean"), names, strict=False) if name}
        simpler: dict[str, Any] = {"model": result.model, "dist": result.dist, "mean": result.mean} | named
        simpler["order"] = None if names else choices.get("order")
        nested = Model.named(simpler["model"], simpler["dist"], simpler["mean"], order=simpler["order"])
        held = {name: value for name, value in held.items() if name in nested.defaults()}
        held |= assignments("--against", [part for part in against.split(",") if "=" in part])
        simpler["realized"] = realized if nested.variance.realized else None
        other = fit(returns, **simpler, lags=model.lags, burn_in=burn_in, fixed=held)
        facts["likelihood_ratio"] = result.likelihood_ratio(other)._asdict()
        if not other.converged:
            say("The nested model's search did not reach a peak, so the likelihood ratio may be too large.", "yellow")
    if bootstrap:
        facts["second_regime_test"] = result.second_regime_test(bootstrap)._asdict()
    if smoothed:
        if result.smoothed_probabilities is None:
            raise InputError(f"{result.model} has no regimes. Leave out --smoothed, or choose rs-garch or rs-figarch.")
        with table_writer(smoothed) as write:
            columns = ["regime1_probability", "regime2_probability"]
            write(pd.DataFrame(result.smoothed_probabilities, columns=columns).assign(**{"return": returns}))
    (print_json if as_json else _print)(facts)
    if (zeros := (returns == 0).mean()) > 0.3:
        say(f"{zeros:.0%} of the returns are zero, which can collapse any such fit. Use longer bars.", "yellow")
    if not result.converged:
        say("The search did not reach a peak: do not rely on these estimates. Try a simpler model.", "yellow")


def _series(file: Path, source: InputOptions, timezone: str | None, name: str) -> tuple["Floats", "Floats | None"]:
    """The returns, and their realized variances if the model needs them."""
    from tickvar.io.read_bars import with_returns
    from tickvar.models import catalogue

    kind = catalogue.find("model", name, catalogue.VARIANCES)
    if source.realized is not None and not kind.realized:
        raise InputError(f"{name} uses no realized variance. Drop --realized, or pass --model rv-arfima.")
    if not kind.daily or (source.returns is not None and not kind.realized):
        return source.series(file, timezone), None
    days = with_returns(file, source.days([file], MarketOptions(timezone).known()))
    if kind.realized and "realized" not in days:
        raise InputError(f"{name} needs each day's realized variance. Name its column in {file} with --realized.")
    return days["log_return"].to_numpy(), days["realized"].to_numpy() if kind.realized else None


def _print(facts: dict[str, Any]) -> None:
    results.print(
        f"{facts['model']}, {facts['dist']}, {facts['mean']} mean; {facts['observations']:,} returns", style="bold"
    )
    table = new_table("", "estimate", "s.e. Hessian", "outer product", "sandwich")
    for name, value in (facts["params"] | facts["derived"]).items():
        errors = (kind.get(name, math.nan) for kind in facts["std_errors"].values())
        table.add_row(name, f"{value:.6g}", *("-" if math.isnan(error) else f"{error:.4g}" for error in errors))
    results.print(table)
    state = "converged" if facts["converged"] else "NOT CONVERGED"
    loglik, error = facts["loglik"], facts["simulation_error"]
    stated = f"{loglik:.3f} ± {error:.3f}" if error else f"{loglik:.4f}"
    results.print(f"\nlog-likelihood {stated} ({state}), AIC {facts['aic']:.2f}, BIC {facts['bic']:.2f}")
    results.print(f"persistence {facts['persistence']:.5f} ({'' if facts['stationary'] else 'not '}stationary)")
    if facts["expected_durations"]:
        results.print("expected durations: calm {:,.1f} bars, wild {:,.1f} bars".format(*facts["expected_durations"]))
        if "second_regime_test" not in facts:
            results.print("--bootstrap 99 tests whether the second regime is needed")
    for key, label in (("likelihood_ratio", "against the nested model"), ("second_regime_test", "against one regime")):
        if test := facts.get(key):
            results.print(f"{label}: likelihood ratio {test['statistic']:.2f}, p = {test['p_value']:.3g}")
