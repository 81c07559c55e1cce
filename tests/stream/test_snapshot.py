"""`Engine.save` and `Engine.load`. `python -m tests.stream.test_snapshot` writes the present version's sample."""

import copy
import os
import pickle

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.rig import market
from tests.state.forging import changed, edited, of_version
from tests.state.samples import assert_carries_on, assert_holds_all_of
from tests.support import SAMPLES, write_new
from tickvar.state import VERSION

SETTINGS = {"window": 300, "warm_up": 200, "refit_every": 100, "horizons": ("10min",), "timezone": "Asia/Tokyo"}
BARS = market(2, 520).assign(high=lambda bars: bars.close * 1.0002, low=lambda bars: bars.close * 0.9997, volume=5.0)
SAMPLE_CUT = 700


def same(rows, expected):
    pd.testing.assert_frame_equal(rows.reset_index(drop=True), expected.reset_index(drop=True), check_exact=True)


@pytest.fixture
def saved(new_engine, tmp_path):
    engine = new_engine("garch", **SETTINGS)
    engine.run(BARS[:600])
    engine.save(tmp_path / "risk.state")
    return tmp_path / "risk.state"


def test_a_run_that_is_resumed_at_every_few_bars_equals_one_that_never_stopped(new_engine, resumed):
    bars = pd.concat([BARS[:500], BARS[490:492], BARS[500:]])
    whole, engine, parts, on_their_way = new_engine(**SETTINGS), new_engine(**SETTINGS), [], 0
    for first in range(0, len(bars), 7):
        parts.append(engine.run(bars[first : first + 7]))
        on_their_way += bool(engine._core.refits.pending)
        engine = resumed(engine)
    same(pd.concat(parts), whole.run(bars))
    assert on_their_way > 5
    assert engine.rejected == whole.rejected == {"late": 2}


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda engine: pickle.loads(pickle.dumps(engine))])
def test_a_copy_carries_on_alone_even_after_the_first_is_closed(copied):
    fit = tickvar.fit(np.diff(np.log(BARS.close[::2])), "garch", "empirical")
    with tickvar.Engine(params=fit, **SETTINGS) as engine:
        engine.run(BARS[:600].query("symbol == 'S0'"))
        twin, expected = copied(engine), engine.run(BARS[600:])
    with twin, copied(engine) as later:
        same(twin.run(BARS[600:]), expected)
        assert later.update("S0", BARS.timestamp.iloc[-1], 100.0) is None


def test_a_live_engine_starts_its_refit_again(new_engine, resumed):
    engine = new_engine("garch", live=True, **SETTINGS)
    engine.run(BARS[:402])
    engine = resumed(engine)
    assert not engine.run(BARS[402:404]).ready.any()
    for pending in engine._core.refits.pending.values():
        pending.answer.result()
    assert engine.run(BARS[404:408]).ready.tolist() == [False, False, True, True]


def test_the_sample_of_version_2_opens_whole_and_carries_on():
    with tickvar.Engine.load(SAMPLES / "engine-2.state") as engine:
        assert engine._core.refits.pending
        assert_holds_all_of(engine, SAMPLES / "engine-2.state")
        rows = engine.run(BARS[SAMPLE_CUT : SAMPLE_CUT + 30])
    expected = pd.read_parquet(SAMPLES / "engine-2.parquet")
    assert_carries_on(rows, expected, rtol=0.02)  # a refit stops within its tolerance


def test_every_flipped_bit_is_refused(saved):
    data = saved.read_bytes()
    for bit in np.random.default_rng(0).integers(8 * len(data), size=400):
        saved.write_bytes(data[: bit // 8] + bytes([data[bit // 8] ^ 1 << bit % 8]) + data[bit // 8 + 1 :])
        with pytest.raises(tickvar.InputError, match=r"risk\.state cannot be read: .*damaged.* Give a file"):
            tickvar.Engine.load(saved)


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (None, "No such file"),
        (b"", "not saved state"),
        (pickle.dumps({}), "not saved state"),
        (of_version(9), "Upgrade"),
    ],
)
def test_what_is_no_state_of_this_release_is_refused(tmp_path, data, complaint):
    if data is not None:
        (tmp_path / "x").write_bytes(data)
    with pytest.raises(tickvar.InputError, match=complaint):
        tickvar.Engine.load(tmp_path / "x")


def edit_symbol(path, edit):
    def of_engine(content):
        content["symbols"]["S0"] = edited(content["symbols"]["S0"], "symbol", edit)

    path.write_bytes(edited(path.read_bytes(), "engine", of_engine))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("head.seasonality.seen", lambda _: -1.0),
        ("head.steps", lambda steps: steps + 10**6),
        ("head.sessions.week", lambda values: values[:1]),
        ("window", lambda values: values.astype(np.float32)),
        ("distribution", lambda values: values + 1),
        ("horizons.latest", lambda values: values + 16),
        ("horizons.training.bucket", lambda values: values - 49),
        ("shared.schedule.segments", lambda _: 0),
        ("shared.schedule.next", lambda _: 65),
        ("shared.term_structure.steps", lambda _: 10**6),
    ],
)
def test_a_wrong_shape_or_index_is_refused_whatever_the_checksum(saved, name, change):
    edit_symbol(saved, lambda arrays: arrays.update({name: changed(arrays[name], change)}))
    with pytest.raises(tickvar.InputError, match="its field"):
        tickvar.Engine.load(saved)


def test_a_part_that_the_state_lacks_starts_afresh(saved):
    edit_symbol(
        saved, lambda arrays: [arrays.pop(name) for name in list(arrays) if name.startswith("head.calibration")]
    )
    saved.write_bytes(edited(saved.read_bytes(), "engine", lambda content: content.pop("rejected")))
    with tickvar.Engine.load(saved) as engine:
        first, second = (engine._core.symbols[name].head for name in ("S0", "S1"))
        assert first.calibration.seen == 0 < second.calibration.seen
        assert engine.run(BARS[600:620]).ready.all()


def test_a_save_that_fails_leaves_the_old_file(saved, new_engine, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        new_engine("gjr").save(saved)
    assert [each.read_bytes() for each in saved.parent.iterdir()] == [before]


if __name__ == "__main__":
    with tickvar.Engine(**SETTINGS) as sample:
        sample.run(BARS[:SAMPLE_CUT])
        write_new(f"engine-{VERSION}.state", sample.__getstate__())
        write_new(f"engine-{VERSION}.parquet", sample.run(BARS[SAMPLE_CUT : SAMPLE_CUT + 30]).to_parquet())
