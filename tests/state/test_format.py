import msgspec
import pytest

from tests.state.forging import of_version
from tickvar.state import Saved, decode, encode

DATA = encode("example", {"model": "garch"}, {"count": 3})


class Before(Saved):
    count: int


class After(Before):
    added: int = 7


def test_every_flipped_bit_and_every_cut_is_noticed():
    flipped = (DATA[: i // 8] + bytes([DATA[i // 8] ^ 1 << i % 8]) + DATA[i // 8 + 1 :] for i in range(8 * len(DATA)))
    for damaged in (*flipped, *(DATA[:size] for size in range(len(DATA))), DATA + b"\0"):
        with pytest.raises(ValueError, match="damaged"):
            decode(damaged, "example", {"model": "garch"})


@pytest.mark.parametrize(
    ("data", "kind", "settings", "complaint"),
    [
        (of_version(3), "example", {}, "has version 3.*Upgrade"),
        (DATA, "engine", None, "state of example, not of engine"),
        (DATA, "example", {"model": "gjr"}, "made with model garch, not gjr"),
        (DATA, "example", {"model": "garch", "horizons": ["1h"]}, "made with horizons None"),
    ],
)
def test_state_that_belongs_elsewhere_is_refused(data, kind, settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        decode(data, kind, settings)


def test_a_part_that_came_later_starts_afresh_and_an_unknown_one_is_not_dropped():
    assert decode(DATA, "example", {"model": "garch", "later": None}).read(After) == After(3, 7)
    with pytest.raises(msgspec.ValidationError, match="added"):
        decode(encode("example", {}, After(3, 8)), "example").read(Before)
