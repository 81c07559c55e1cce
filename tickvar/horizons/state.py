"""Horizons as users spell them, and an engine's part in them: its share of the plan, and of each symbol's state."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tickvar.arrays import Floats, Record
from tickvar.calendars.durations import DAY, SECOND, duration, spelled
from tickvar.errors import InputError
from tickvar.filters import warmup as fallback
from tickvar.filters.calibration import ANCHORS
from tickvar.filters.records import MOST_HORIZONS
from tickvar.filters.seasonality import DAILY
from tickvar.horizons import tails as spread
from tickvar.horizons import term_structure as curve
from tickvar.horizons import update as horizons
from tickvar.horizons.update import CLOSE
from tickvar.models import forecasting as projection
from tickvar.models.distributions.normal import Normal
from tickvar.models.model import Model
from tickvar.models.parameters import Params

LONGEST = 31 * DAY
OUTER_TERM = 0.06  # where calibration starts at 99.9%: too few windows break that for it to learn much


def length_of(horizon: str) -> int:
    return CLOSE if horizon == "close" else duration("A horizon", horizon)


def spellings(given: Sequence[str] | str, model: Model) -> tuple[str, ...]:
    """Check a user's horizons, and spell them as they end the names of fields.

    >>> spellings("5m, 1.5h,60min,Close", Model.named("garch", None, "zero"))
    ('5min', '90min', '60min', 'close')
    """
    if not isinstance(given, str | Sequence):
        raise InputError(f"horizons is {given!r}. Give lengths as text, such as ('5min', '30min', 'close').")
    found: dict[int, str] = {}
    for each in given.split(",") if given and isinstance(given, str) else given:
        text = "close" if str(each).strip().lower() == "close" else str(each).strip()
        try:
            length = length_of(text)
        except InputError:
            raise InputError(f"There is no horizon {each!r}. Give close, or a length such as 30min or 1h.") from None
        if text != "close" and (not SECOND <= length <= LONGEST or length % SECOND):
            raise InputError(f"The horizon {text} is out of range. Give whole seconds, from 1s to {spelled(LONGEST)}.")
        if length in found:
            raise InputError(f"The horizons {found[length]} and {text} are the same. Keep one.")
        found[length] = text if re.fullmatch(r"close|[1-9][0-9]*(s|min|h|d)", text) else spelled(length)
    if len(found) > MOST_HORIZONS:
        raise InputError(f"There are {len(found)} horizons. Give at most {MOST_HORIZONS}.")
    if found:
        projection.family(model)
    return tuple(found.values())


def misfit(horizon: str, bar: int, whose: str) -> str | None:
    """Why bars of this length cannot have that horizon, if they cannot."""
    if horizon == "close" and bar >= DAILY:
        return f"The horizon close needs bars within the day, and {whose} are {spelled(bar)} long. Give one such as 7d."
    if horizon != "close" and length_of(horizon) < bar:
        return f"The horizon {horizon} is shorter than {whose}, which are {spelled(bar)} long. Give a longer one."
    return None


def check_bar(names: Sequence[str], bar: int) -> None:
    for name in names:
        if reason := misfit(name, bar, "the bars of --bar"):
            raise InputError(reason)


class _Implied(NamedTuple):
    terms: Floats
    curve: dict[str, Any]  # fields of `tickvar.horizons.term_structure.CURVE`


class Horizons:
    def __init__(self, names: tuple[str, ...], model: Model, plain: bool) -> None:
        self.names, self._model, self._plain = names, model, plain
        self._scratch = np.zeros(horizons.SCRATCH_SIZE)
        self._given: _Implied | None = None
        # This also compiles what a refit will need, so that no bar waits for that.
        start = model.start(model.defaults(), np.array([1.0, -1.0]))
        self._terms = len(self._implied(model.defaults(), start.constants, start.state, None).terms)

    @property
    def fields(self) -> list[Any]:
        """What a symbol's block gains."""
        count = len(self.names)
        own = ("horizons", horizons.HORIZON, count), ("trials", spread.TRIAL, (count, spread.TRIALS))
        return [("ahead", horizons.AHEAD), *own, ("terms", "f8", self._terms)]

    def fill_plan(self, plan: Record, block: np.dtype[Any], tails: Floats, first_field: int) -> None:
        assert block.fields
        lengths = [length_of(name) for name in self.names]
        plan["advance"], plan["project"] = horizons.advance_address(), projection.hook_address(self._model)
        plan["count"], plan["lengths"][: len(lengths)] = len(lengths), lengths
        plan["reach"] = max(DAY if length == CLOSE else length for length in lengths)
        plan["ahead_at"], plan["at"], plan["trials_at"] = (block.fields[n][1] for n in ("ahead", "horizons", "trials"))
        plan["terms"], plan["scratch"] = (block.fields["terms"][1], self._terms), self._scratch.ctypes.data
        plan["first_field"], plan["anchor"] = first_field, np.argmax(tails == ANCHORS[0])
        # A model's sums tend to the normal. Real ones keep heavy tails, as volatility moves more than any model says.
        normal = [each[:, 0] for each in Normal().var_and_es(tails, {})]
        plan["limit"][:, : len(tails)] = normal if self._plain else fallback.tails(tails)

    def start(self, block: Record, tails: Floats) -> None:
        by_side = block["horizons"]["spread"]["calibration"]["by_side"]
        by_side[:, np.flatnonzero(tails == ANCHORS[-1])] = OUTER_TERM
        block["ahead"]["curve"]["carried"] = 1.0

    def refusal(self, name: str, block: Record) -> str | None:
        """Why a symbol's bars, as far as they have shown their length, cannot have one of the horizons."""
        unfit = block["horizons"]["unfit"].tolist()
        if not any(unfit):
            return None
        return misfit(self.names[unfit.index(1)], int(block["head"]["sessions"]["bar"]), f"the bars of {name!r}")

    def install(self, block: Record, window: Floats | None) -> None:
        """Put in what the parameters in a block imply for the steps ahead. With no window, they are the given ones."""
        made = self._given if window is None else None
        if made is None:
            params = dict(zip((each.name for each in self._model.parameters), block["params"].tolist(), strict=True))
            made = self._implied(params, block["constants"], block["state"], window)
            self._given = made if window is None else self._given
        block["terms"] = made.terms
        for name, values in made.curve.items():
            block["ahead"]["curve"][name] = values

    def _implied(self, params: Params, constants: Floats, state: Floats, window: Floats | None) -> _Implied:
        model = self._model
        made = projection.prepare(model, params, curve.STEPS, window)
        far = np.append(projection.response(model, made, state, constants), np.zeros(curve.NEAR))[curve.NEAR - 1 : -1]
        own = {"convexity": made.convexity, "carried": made.carried[::-1], "response": far / far[0] if far[0] else 0.0}
        return _Implied(made.terms, own | {"is_linear": projection.is_linear(model, params)})
