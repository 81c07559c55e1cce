"""What is saved, and what comes back. Transactions go to a dict here; test_serve.py has them go to Kafka."""

import json

import msgspec
import numpy as np
import pytest

from tests.rig import assert_same_rows, market
from tests.state.forging import changed, pack, unpack
from tests.state.samples import assert_carries_on
from tests.stream.service.sample import SAMPLE_SETTINGS, LocalWorker
from tests.support import SAMPLES
from tickvar.errors import InputError
from tickvar.stream.service.bar_stage import BarOptions
from tickvar.stream.service.warm_start import warm_states


def test_state_comes_back_to_the_byte_after_live_refits(refit_process):
    bars, settings = market(2, 1200), {"window": 300, "refit_every": 200, "process": refit_process}
    worker = LocalWorker(**settings)
    for first in range(0, len(bars), 150):
        worker.take(bars[first : first + 150])
        worker.await_refits()
        restored = LocalWorker(worker.records, **settings)
        assert not restored.core.refits.pending
        for name, symbol in worker.core.symbols.items():
            twin = restored.core.symbols[name]
            for field in ("due", "phase", "refits_refused"):  # a refit that was under way begins again
                setattr(twin.head, field, getattr(symbol.head, field))
            assert twin.block.tobytes() == symbol.block.tobytes()
    assert worker.table().fit.max() > 2


def test_snapshots_are_rare_and_the_journal_stays_short(fit):
    bars, worker = market(3, 5000), LocalWorker(params=fit, refit_every=0)
    for first in range(0, 14_700, 300):
        worker.take(bars[first : first + 300])
        assert sum(key.startswith(b"journal/") for key in worker.records) <= 13
    assert 9 <= sum(key.startswith(b"symbol/") for key, _ in worker.written) <= 18
    restored = LocalWorker(worker.records, params=fit, refit_every=0)
    worker.rows.clear()
    for each in (worker, restored):
        each.take(bars[14_700:])
    assert_same_rows(restored.table(), worker.table())


def test_a_large_window_is_saved_within_the_default_message_size(fit):
    settings = {"params": fit, "refit_every": 0, "window": 300_000}
    worker = LocalWorker(**settings)
    worker.take(market(1, 5))
    window = worker.core.symbols["S0"].block["window"]
    window[...] = np.random.default_rng(0).normal(size=window.shape)
    worker.commit(worker.processor.snapshots())
    assert max(size for _, size in worker.written) < 1_000_000 < sum(size for _, size in worker.written)
    assert not any(key.startswith(b"journal/") for key in worker.records)
    np.testing.assert_array_equal(LocalWorker(worker.records, **settings).core.symbols["S0"].block["window"], window)


def test_history_is_not_counted(fit):
    bars, worker = market(1, 900), LocalWorker(params=fit, refit_every=0)
    worker.processor.warm = warm_states(worker.core.settings, [bars[:-1]])
    worker.take(bars[-1:])
    (row,) = worker.rows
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


@pytest.mark.parametrize("version", [1, 2])
def test_released_state_carries_on_as_it_did(version):
    sample = msgspec.msgpack.decode((SAMPLES / f"state-{version}.msgpack").read_bytes())
    worker = LocalWorker(sample["records"], **SAMPLE_SETTINGS)
    worker.take(sample["bars"])
    assert {row["ready"] for row in worker.rows} == {True, False}
    assert [each.reason for each in worker.dead_letters] == ["future"]
    assert_carries_on(worker.rows, sample["rows"])


def test_a_field_that_the_snapshot_lacks_starts_as_in_a_new_symbol(sample):
    fields = unpack(sample["records"][b"symbol/0/S0"][4:])
    assert any(fields.pop("head.phase")[2])
    records = sample["records"] | {b"symbol/0/S0": b"\1\0\0\0" + pack(fields)}
    head = LocalWorker(records, **SAMPLE_SETTINGS).core.symbols["S0"].head
    assert (head.phase, head.fit) == (0, 1)


@pytest.mark.parametrize("name", ["auto", "egarch-jump", "historical", "lhar", "rv-arfima", "sv"])
def test_other_models_of_version_1_carry_on_as_they_did(name):
    sample = msgspec.msgpack.decode((SAMPLES / "models-1.msgpack").read_bytes())[name]
    worker = LocalWorker(sample["records"], **sample["settings"])
    worker.take(sample["bars"])
    assert all(row["ready"] for row in worker.rows)
    assert_carries_on(worker.rows, sample["rows"])


def test_a_snapshot_with_the_inputs_beside_the_returns_gives_the_same_window():
    sample = msgspec.msgpack.decode((SAMPLES / "models-1.msgpack").read_bytes())["auto"]
    fields = unpack(sample["records"][b"symbol/0/S0"][4:])
    inputs = fields.pop("window_inputs")
    inputs = np.frombuffer(inputs[2], inputs[0]).reshape(inputs[1])
    fields["window"] = changed(fields["window"], lambda returns: np.hstack([returns, inputs]))
    first, second = (
        LocalWorker(sample["records"] | more, **sample["settings"]).core.symbols["S0"].window()
        for more in ({}, {b"symbol/0/S0": b"\1\0\0\0" + pack(fields)})
    )
    assert first[:, 1:].all()
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("name", "value"),
    [("head.clock.seen", -5.0), ("head.clock.seen", np.nan), ("head.calibration.bucket", 49), ("head.steps", -1)],
)
def test_an_index_of_version_1_that_is_out_of_range_is_refused(sample, name, value):
    fields = unpack(sample["records"][b"symbol/0/S0"][4:])
    fields[name] = changed(fields[name], lambda _: value)
    with pytest.raises(InputError, match="is out of range"):
        LocalWorker(sample["records"] | {b"symbol/0/S0": b"\1\0\0\0" + pack(fields)}, **SAMPLE_SETTINGS)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("state", SAMPLE_SETTINGS), ("open-bars", SAMPLE_SETTINGS | {"bar_options": BarOptions("1min")})],
)
def test_a_flipped_bit_in_any_record_is_refused_and_leaves_no_symbol(name, settings):
    records, random = (
        msgspec.msgpack.decode((SAMPLES / f"{name}-2.msgpack").read_bytes())["records"],
        np.random.default_rng(0),
    )
    processor = LocalWorker(**settings).processor
    for key in records.keys() - {b"about"}:
        for bit in random.integers(8 * len(records[key]), size=40):
            damaged = bytearray(records[key])
            damaged[bit // 8] ^= 1 << bit % 8
            with pytest.raises(InputError, match="cannot be read"):
                processor.load(0, records | {key: bytes(damaged)})
            assert not processor.core.symbols


@pytest.mark.parametrize(
    ("damage", "settings", "complaint"),
    [
        ({b"about": json.dumps({"version": 99}).encode()}, {}, "has version 99.*Upgrade tickvar"),
        ({}, {"model": "gjr"}, "was made with model garch, not gjr"),
        ({}, {"window": 400}, "was made with window 300, not 400"),
        (
            {
                b"symbol/0/S0": b"\1\0\0\0"
                + pack({"new": ["<f8", [], bytes(8)], "window": ["<f8", [300, 1], bytes(2400)]})
            },
            {},
            "field new is unknown",
        ),
        ({b"symbol/0/S0": b"\1\0\0\0rubbish, and more rubbish"}, {}, "cannot be read"),
        ({b"journal/99": pack("rubbish")}, {}, "cannot be read"),
    ],
)
def test_state_that_does_not_fit_is_refused(sample, damage, settings, complaint):
    with pytest.raises(InputError, match=f"{complaint}.*To start afresh"):
        LocalWorker(sample["records"] | damage, **SAMPLE_SETTINGS | settings)


def test_refits_can_be_turned_on_later(sample, refit_process):
    worker = LocalWorker(sample["records"], refit_process, **SAMPLE_SETTINGS | {"refit_every": 3})
    worker.take(sample["bars"])
    assert "S0" in worker.core.refits.pending or worker.core.symbols["S0"].head.fit == 2
