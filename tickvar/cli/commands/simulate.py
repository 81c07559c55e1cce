"""tickvar simulate"""

from pathlib import Path
from typing import Annotated, Any

import typer

from tickvar.cli.console import say
from tickvar.cli.options import ModelOptions, assignments


def command(
    model: ModelOptions,
    out: Annotated[Path, typer.Option(help="Write the bars here: .parquet or .csv.")],
    bars: Annotated[int, typer.Option(min=2, max=50_000_000, help="How many minute bars.")] = 10_000,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same bars.")] = 0,
    params: Annotated[Path | None, typer.Option(help="A saved fit to simulate.")] = None,
    fixed: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Set a parameter.")] = None,
    volatility: Annotated[float, typer.Option(min=1e-9, help="The size of returns under default parameters.")] = 3e-4,
    symbol: Annotated[str, typer.Option(help="The bars' symbol.")] = "SIM",
) -> None:
    """Write simulated minute bars from any model."""
    from tickvar.models.model import Model
    from tickvar.models.simulation import simulate
    from tickvar.models.stored import StoredFit, load_fit
    from tickvar.replay.demo import minute_bars
    from tickvar.replay.writing import table_writer

    if params:
        stored = load_fit(params)
        stored.agree(**model.arguments())
    else:
        choices: dict[str, Any] = {"dist": None, "mean": "zero"} | model.arguments()
        named = Model.named(choices.pop("model", "garch"), **choices)
        stored = StoredFit.of(named, named.rescale(named.defaults(), volatility), volatility)
    values = stored.params | assignments("--fixed", fixed)
    stored.named().check(values, stored.scale)
    returns = simulate(stored.named(), values, bars - 1, seed, stored.scale, stored.residuals)
    with table_writer(out) as write:
        write(minute_bars(returns, symbol))
    listed = ", ".join(f"{name} {value:.4g}" for name, value in values.items())
    say(f"Wrote {bars:,} simulated bars of {stored.named()} to {out}: {listed}")
