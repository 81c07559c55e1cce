"""A worker of the released version stops in mid-stream, and one of this version carries on."""

import io
import json
import subprocess
import tarfile

import numpy as np
import pandas as pd
import pytest

from tests.rig import market, saved_fit
from tests.support import ROOT, run_tickvar, unavailable
from tickvar.state import VERSION

RELEASED = "b3e49fd"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Options that make a worker run the released source. It is compiled anew for each folder."""
    folder = tmp_path_factory.mktemp("released")
    try:
        archive = subprocess.run(["git", "archive", RELEASED, "tickvar"], cwd=ROOT, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        unavailable(f"the release {RELEASED} is not in this checkout's history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return {"cwd": folder}


def state_version(rig):
    reader = rig.reader(rig.topics.state, rig.partitions)
    for partition, end in reader.consumer.end_offsets(reader.partitions).items():
        while reader.consumer.position(partition) < end:
            reader.poll()
    return [json.loads(each.value)["version"] for each in reader.messages if each.key == b"about"][-1]


@pytest.mark.parametrize("plain", [True, False])
def test_rows_and_portfolios_carry_on_from_a_killed_worker_of_the_release(rig, released, tmp_path, new_engine, plain):
    """Only a plain engine's tails are the same in both releases."""
    bars, fit = market(4, 1500), saved_fit(tmp_path / "auto.json", "auto")
    (tmp_path / "book.csv").write_text("portfolio,symbol,value\nbook,S0,1e6\nbook,S1,-5e5\nbook,S3,2e5\n")
    topics = {each: f"{each}-{rig.topics.bars}" for each in ("positions", "portfolios", "events")}
    options = ["--params", fit, "--refit-every", 0, "--horizons", "10min", "--positions", tmp_path / "book.csv"]
    replayed_with = options = options + ["--plain"] * plain
    options = options + [word for each, name in topics.items() for word in (f"--{each}-topic", name)]

    old = rig.serve(*options, **released).ready()
    old.said("keeps the portfolios")
    rig.publish(bars[:4800])  # enough for snapshots, with a journal after them
    rig.reader(topics["portfolios"], 1).read(1200)
    rig.publish(bars[4800:5400])
    rig.forecasts(4801)
    old.kill()
    assert state_version(rig) == 1
    rig.publish(bars[5400:])
    rig.serve(*options)

    expected = new_engine(params=fit, refit_every=0, horizons=("10min",), plain=plain).run(bars)
    rows = rig.forecasts(len(bars)).fillna({"split": 1})  # the release had no such field
    rows["next_timestamp_10min"] = pd.to_datetime(rows.next_timestamp_10min).dt.as_unit("ns")
    expected = expected.sort_values("symbol", kind="stable", ignore_index=True)
    same = expected.columns if plain else expected.columns[~expected.columns.str.contains("_long|_short|pit")]
    pd.testing.assert_frame_equal(rows[same], expected[same], rtol=1e-12, atol=0, check_dtype=False)
    assert (
        (rows.next_var_long_99 / expected.next_var_long_99)
        .groupby(rows.index % 1500 // 100)
        .median()
        .between(0.8, 1.25)
        .all()
    )
    assert state_version(rig) == VERSION
    bars.to_parquet(tmp_path / "bars.parquet")
    run_tickvar("replay", tmp_path / "bars.parquet", *replayed_with, "--portfolio-out", tmp_path / "book.parquet")
    live, replayed = (
        pd.DataFrame(rig.reader(topics["portfolios"], 1).read(1500)),
        pd.read_parquet(tmp_path / "book.parquet"),
    )
    numbers = ["pnl", "gross", "net", "scored"]
    if plain:  # the release learned a half hour's factor more slowly, and a horizon has none
        numbers += [*replayed.filter(regex="^(pnl|scored|(next_)?(var|es)_.*)_10min$")]
        assert (live.next_var_99 / replayed.next_var_99)[1:].between(0.85, 1.15).all()
    assert (live.next_var_99 / replayed.next_var_99)[-150:].median() == pytest.approx(1, abs=0.15)
    np.testing.assert_allclose(live[numbers].astype(float), replayed[numbers], rtol=1e-6)
