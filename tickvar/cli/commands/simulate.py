"""tickvar simulate"""

from pathlib import Path
from typing import Annotated, Any

import typer

from tickvar.cli.console import say
from tickvar.cli.options import ModelOptions, assignments
from tickvar.errors import InputError

MAX_DAYS = 60_000


def command(
    model: ModelOptions,
    out: Annotated[Path, typer.Option(help="Write the bars here: .parquet or .csv.")],
    bars: Annotated[int, typer.Option(min=2, max=50_000_000, help="How many minute bars, or days.")] = 10_000,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same bars.")] = 0,
    params: Annotated[Path | None, typer.Option(help="A saved fit to simulate.")] = None,
    fixed: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Set a parameter.")] = None,
    volatility: Annotated[
        float | None,
        typer.Option(min=1e-9, help="The size of returns under default parameters.", show_default="0.0003; 0.01 a day"),
    ] = None,
    symbol: Annotated[str, typer.Option(help="The bars' symbol.")] = "SIM",
) -> None:
    """Write simulated minute bars from any model; from a daily one, days with their realized variance."""
    from tickvar.io.writing import table_writer
    from tickvar.models.model import Model
    from tickvar.models.saved_fit import SavedFit, load_fit
    from tickvar.models.simulation import simulate, simulate_days
    from tickvar.replay.demo import daily_bars, minute_bars

    if params:
        stored = load_fit(params)
        stored.agree(**model.arguments())
    else:
        choices: dict[str, Any] = {"dist": None, "mean": "zero"} | model.arguments()
        named = Model.named(choices.pop("model", "garch"), **choices)
        volatility = volatility or (0.01 if named.variance.daily else 3e-4)
        stored = SavedFit.of(named, named.rescale(named.defaults(), volatility), volatility)
    values = stored.params | assignments("--fixed", fixed)
    stored.named().check(values, stored.scale)
    if not stored.named().variance.daily:
        table = minute_bars(simulate(stored.named(), values, bars - 1, seed, stored.scale, stored.residuals), symbol)
    elif bars <= MAX_DAYS:
        table = daily_bars(*simulate_days(stored.named(), values, bars - 1, seed, stored.scale), symbol)
    else:
        raise InputError(f"{bars:,} days would run past the last date that a stamp can hold. Ask for {MAX_DAYS:,}.")
    with table_writer(out) as write:
        write(table)
    listed = ", ".join(f"{name} {value:.4g}" for name, value in values.items())
    say(f"Wrote {bars:,} simulated bars of {stored.named()} to {out}: {listed}")
