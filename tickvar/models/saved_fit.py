"""A fit as a versioned JSON file."""

import os
from pathlib import Path
from typing import Annotated

import msgspec

from tickvar.errors import InputError
from tickvar.files import atomic
from tickvar.models.estimation.likelihood import MIN_RETURNS
from tickvar.models.model import Model

FORMAT, VERSION = "tickvar-fit", 1
LARGEST_SCALE = 1e15
CURE = "Give a file that `tickvar fit --out` wrote."


class _Header(msgspec.Struct, kw_only=True, frozen=True):
    format: str
    version: int


class SavedFit(_Header, kw_only=True, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """All that an engine or a simulation needs of a fit."""

    model: str
    dist: str
    mean: str
    lags: int
    order: tuple[int, int]
    params: dict[str, float]
    scale: Annotated[float, msgspec.Meta(gt=0)]  # the typical size of the returns, from which a recursion starts
    residuals: tuple[float, ...] = ()  # for the empirical distribution

    @classmethod
    def of(cls, model: Model, params: dict[str, float], scale: float, residuals: tuple[float, ...] = ()) -> "SavedFit":
        return cls(format=FORMAT, version=VERSION, **model.described(), params=params, scale=scale, residuals=residuals)

    def named(self) -> Model:
        return Model.named(self.model, self.dist, self.mean, self.lags, self.order)

    def agree(self, **choices: object) -> None:
        """Refuse a user's choice of model that contradicts this fit's."""
        for name, choice in choices.items():
            if choice is not None and (tuple(choice) if isinstance(choice, list) else choice) != getattr(self, name):
                raise InputError(f"{name} is {choice}, but the parameters are for {getattr(self, name)}. Leave it out.")

    def check(self) -> None:
        model = self.named()
        if not 1 / LARGEST_SCALE < self.scale < LARGEST_SCALE:
            raise InputError(f"its scale is {self.scale:g}, which is the size of no returns. {CURE}")
        model.check(self.params, self.scale)
        if model.distribution.from_residuals and len(self.residuals) < MIN_RETURNS:
            raise InputError(f"the empirical distribution needs at least {MIN_RETURNS} residuals. {CURE}")

    def save(self, path: str | os.PathLike[str]) -> None:
        with atomic(Path(path)) as file:
            file.write(msgspec.json.format(msgspec.json.encode(self)) + b"\n")


def load_fit(path: str | os.PathLike[str]) -> SavedFit:
    try:
        text = Path(path).read_bytes().removeprefix(b"\xef\xbb\xbf")
        header = msgspec.json.decode(text, type=_Header)
        if header.format != FORMAT:
            raise InputError(f"it is no saved fit. {CURE}")
        if header.version != VERSION:
            raise InputError(f"it has version {header.version}, and this release reads {VERSION}. Upgrade tickvar.")
        saved = msgspec.json.decode(text, type=SavedFit)
        saved.check()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {CURE}") from None
    except (msgspec.DecodeError, UnicodeError, RecursionError, ArithmeticError) as error:
        raise InputError(f"{path}: {error}. {CURE}") from None
    return saved
