"""What is saved, and what comes back. Transactions go to a dict here; test_serve.py has them go to Kafka."""

import json

import msgspec
import numpy as np
import pytest

from tests.rig import assert_same_rows, market
from tests.stream.service.sample import SAMPLE_SETTINGS, LocalWorker
from tests.support import SAMPLES
from tickvar.errors import InputError
from tickvar.stream.service.processor import warm_states


def test_state_comes_back_to_the_byte_after_live_refits(refit_process):
    bars, settings = market(2, 1200), {"window": 300, "refit_every": 200, "process": refit_process}
    desk = LocalWorker(**settings)
    for first in range(0, len(bars), 150):
        desk.take(bars[first : first + 150])
        desk.await_refits()
        restored = LocalWorker(desk.records, **settings)
        assert not restored.core.refits.pending
        for name, symbol in desk.core.symbols.items():
            twin = restored.core.symbols[name]
            for field in ("due", "phase", "refits_refused"):  # a refit that was under way begins again
                twin.head[field] = symbol.head[field]
            assert twin.block.tobytes() == symbol.block.tobytes()
    assert desk.table().fit.max() > 2


def test_snapshots_are_rare_and_the_journal_stays_short(fit):
    bars, desk = market(3, 5000), LocalWorker(params=fit, refit_every=0)
    for first in range(0, 14_700, 300):
        desk.take(bars[first : first + 300])
        assert sum(key.startswith(b"journal/") for key in desk.records) <= 13
    assert 9 <= sum(key.startswith(b"symbol/") for key, _ in desk.written) <= 18
    restored = LocalWorker(desk.records, params=fit, refit_every=0)
    desk.rows.clear()
    for each in (desk, restored):
        each.take(bars[14_700:])
    assert_same_rows(restored.table(), desk.table())


def test_a_large_window_is_saved_within_the_default_message_size(fit):
    settings = {"params": fit, "refit_every": 0, "window": 300_000}
    desk = LocalWorker(**settings)
    desk.take(market(1, 5))
    window = desk.core.symbols["S0"].block["window"]
    window[...] = np.random.default_rng(0).normal(size=window.shape)
    desk.commit(desk.processor.snapshots())
    assert max(size for _, size in desk.written) < 1_000_000 < sum(size for _, size in desk.written)
    assert not any(key.startswith(b"journal/") for key in desk.records)
    np.testing.assert_array_equal(LocalWorker(desk.records, **settings).core.symbols["S0"].block["window"], window)


def test_history_is_not_counted(fit):
    bars, desk = market(1, 900), LocalWorker(params=fit, refit_every=0)
    desk.processor.warm = warm_states(desk.core.settings, [bars[:-1]])
    desk.take(bars[-1:])
    (row,) = desk.rows
    assert not row["violation_long_99"]
    assert (row["ready"], row["scored"], row["violation_count_long_99"], row["uncalibrated_rate_long_99"]) == (
        True,
        1,
        0,
        0,
    )


@pytest.fixture
def sample():
    return msgspec.msgpack.decode((SAMPLES / "state-1.msgpack").read_bytes())


def test_state_of_version_1_carries_on_as_it_did(sample):
    desk = LocalWorker(sample["records"], **SAMPLE_SETTINGS)
    desk.take(sample["bars"])
    assert {row["ready"] for row in desk.rows} == {True, False}
    assert [each.reason for each in desk.dead_letters] == ["future"]
    for row, expected in zip(desk.rows, sample["rows"], strict=True):
        for name, value in expected.items():
            assert row[name] == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value), name


def test_a_field_that_the_snapshot_lacks_starts_as_in_a_new_symbol(sample):
    fields = unpack(sample["records"][b"symbol/0/S0"][4:], dict[str, Array])
    assert fields.pop("head.phase").values()
    records = sample["records"] | {b"symbol/0/S0": b"\1\0\0\0" + pack(fields)}
    head = LocalWorker(records, **SAMPLE_SETTINGS).core.symbols["S0"].head
    assert (head["phase"], head["fit"]) == (0, 1)


def test_a_snapshot_with_the_inputs_beside_the_returns_gives_the_same_window():
    saved, desk = LocalWorker(window=300), LocalWorker(window=300)
    bars = market(1, 200)
    saved.take(bars.assign(high=bars.close * 1.001, low=bars.close * 0.998, volume=np.arange(200.0)))
    symbol, twin = saved.core.symbols["S0"], desk.core.symbol("S0")
    fields = unpack(snapshot(symbol), dict[str, Array])
    fields["window"] = Array.of(np.hstack([fields["window"].values(), fields.pop("window_inputs").values()]))
    restore(twin, pack(fields))
    assert twin.window().shape == (199, 4)
    assert twin.window()[:, 1:].all()
    np.testing.assert_array_equal(twin.window(), symbol.window())


@pytest.mark.parametrize(
    ("damage", "settings", "complaint"),
    [
        ({b"about": json.dumps({"version": 99}).encode()}, {}, "has version 99.*Upgrade tickvar"),
        ({}, {"model": "gjr"}, "was made with model garch, not gjr"),
        ({}, {"window": 400}, "was made with window 300, not 400"),
        ({b"symbol/0/S0": b"\1\0\0\0" + pack({"new": Array.of(np.zeros(2))})}, {}, "field new is unknown"),
        ({b"symbol/0/S0": b"\1\0\0\0rubbish, and more rubbish"}, {}, "cannot be read"),
        ({b"journal/99": pack("rubbish")}, {}, "cannot be read"),
    ],
)
def test_state_that_does_not_fit_is_refused(sample, damage, settings, complaint):
    with pytest.raises(InputError, match=f"{complaint}.*To start afresh"):
        LocalWorker(sample["records"] | damage, **SAMPLE_SETTINGS | settings)


def test_refits_can_be_turned_on_later(sample, refit_process):
    desk = LocalWorker(sample["records"], refit_process, **SAMPLE_SETTINGS | {"refit_every": 3})
    desk.take(sample["bars"])
    assert "S0" in desk.core.refits.pending or desk.core.symbols["S0"].head.fit == 2
