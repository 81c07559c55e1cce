"""The options that choose a model and set up an engine."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from tickvar.errors import InputError

if TYPE_CHECKING:
    from tickvar.bars.instruments import Instruments
    from tickvar.stream.settings import Settings

Number = TypeVar("Number", int, float)

OF_INSTRUMENTS = "A table of symbols with a timezone, calendar or shift of their own."
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def _in(panel: str, meaning: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=meaning, rich_help_panel=panel, **more)


def comma_separated(option: str, text: str, kind: Callable[[str], Number], example: str) -> tuple[Number, ...]:
    try:
        return tuple(kind(part) for part in text.split(","))
    except ValueError:
        raise InputError(f"{option} is {text!r}. Give numbers with commas between them, as in {example}.") from None


def assignments(option: str, texts: list[str] | None) -> dict[str, float]:
    """Read NAME=VALUE pairs, given one to an option or with commas between them."""
    pairs = [pair.partition("=") for text in texts or [] for pair in text.split(",")]
    try:
        return {name.strip(): float(value) for name, _, value in pairs}
    except ValueError:
        raise InputError(f"{option} is {' '.join(texts or [])!r}. Give NAME=VALUE, as in d=0.4.") from None


@dataclass(frozen=True)
class MarketOptions:
    """For commands that read bars and run no engine."""

    timezone: Annotated[
        str | None,
        typer.Option(help="The market's clock, and the zone of timestamps that carry none; UTC if not given."),
    ] = None
    calendar: Annotated[str | None, typer.Option(help="An exchange, such as XNYS, for its half days and holidays.")] = (
        None
    )
    instruments: Annotated[Path | None, typer.Option(help=OF_INSTRUMENTS, metavar="FILE")] = None

    def known(self) -> "Instruments":
        from tickvar.io.reference import instruments_of

        return instruments_of(self.timezone, self.calendar, self.instruments)


@dataclass(frozen=True)
class ModelOptions:
    model: Annotated[str | None, _in("Model", "The variance model; `tickvar models` lists them.")] = None
    dist: Annotated[str | None, _in("Model", "The distribution; the model's own choice if not given.")] = None
    mean: Annotated[str | None, _in("Model", "zero, constant, ar1, ma1 or arma11.")] = None
    lags: Annotated[int | None, _in("Model", "The length of a long-memory sum.", show_default="1000")] = None
    order: Annotated[str | None, _in("Model", "A short-memory model's orders.", metavar="P,Q", show_default="1,1")] = (
        None
    )

    def arguments(self) -> dict[str, Any]:
        """The choices that were made, as keyword arguments."""
        order = comma_separated("--order", self.order, int, "2,1") if self.order else None
        chosen = {"model": self.model, "dist": self.dist, "mean": self.mean, "lags": self.lags, "order": order}
        return {name: value for name, value in chosen.items() if value is not None}


@dataclass(frozen=True)
class EngineOptions(ModelOptions):
    params: Annotated[Path | None, _in("Model", "Start from this saved fit, with no warm-up.")] = None
    plain: Annotated[bool, _in("Model", "As published: no seasonality, no tail calibration.", "--plain")] = False
    levels: Annotated[str | None, _in("Engine", "Confidence levels.", show_default="0.99,0.999")] = None
    horizons: Annotated[str | None, _in("Engine", "Longer horizons to forecast too, as in 30min,close,10sessions.")] = (
        None
    )
    timezone: Annotated[
        str | None, _in("Engine", "The market's clock, and the zone of timestamps that carry none.")
    ] = None
    calendar: Annotated[str | None, _in("Engine", "An exchange, such as XNYS, for sessions and holidays.")] = None
    instruments: Annotated[Path | None, _in("Engine", OF_INSTRUMENTS, metavar="FILE")] = None
    announcements: Annotated[
        Path | None, _in("Engine", "A table of scheduled news: timestamp, kind and perhaps symbol.", metavar="FILE")
    ] = None
    window: Annotated[int | None, _in("Engine", "Returns that a refit sees.", show_default="by model")] = None
    refit_every: Annotated[
        int | None, _in("Engine", "Returns between refits; 0 fits once.", show_default="by model")
    ] = None
    warm_up: Annotated[int | None, _in("Engine", "Returns before the first fit.", show_default="by model")] = None

    def chosen(self) -> dict[str, Any]:
        """The options that were given, as keyword arguments of an engine."""
        given = {name: value for name, value in asdict(self).items() if value is not None and value is not False}
        if self.levels is not None:
            given["levels"] = comma_separated("--levels", self.levels, float, "0.99,0.999")
        return {name: value for name, value in given.items() if name != "order"} | self.arguments()

    def settings(self, live: bool = False) -> "Settings":
        from tickvar.stream.settings import Settings

        return Settings.chosen(**self.chosen(), live=live)

    def check_agree(self, saved: "Settings", source: Path) -> None:
        """Refuse options that contradict a saved engine's."""
        from tickvar.stream.settings import Settings

        theirs, given = saved.described(), dict[str, Any](params=saved.given)
        try:
            without_tables = replace(self, instruments=None, announcements=None)
            ours = Settings.chosen(**theirs | given | without_tables.chosen()).described()
        except InputError as error:
            raise InputError(f"The options contradict those in {source}, which --resume takes: {error}") from None
        for name in (each for each in theirs | ours if theirs.get(each) != ours.get(each)):
            differs = f"was saved with {name} {theirs.get(name)}, not {ours.get(name)}"
            raise InputError(f"{source} {differs}. Leave out --{name.replace('_', '-')}, or replay without --resume.")
