import json
import socket
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from distributed import Client

from tests.support import bars_of, clustered_returns, eventually, run_tickvar, tickvar_command

OPTIONS = ["--model", "garch", "--refit-every", 5000, "--json"]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """Symbols of unequal lengths with some bad bars, and what one process makes of them."""
    folder = tmp_path_factory.mktemp("parallel")
    bars = pd.concat(bars_of(clustered_returns(500 + 5000 * seed, seed), f"S{seed}") for seed in range(5))
    bars = bars.sort_values("timestamp", kind="stable", ignore_index=True)
    bars.loc[[7, 4000, 40_001], "close"] = -1
    bars.to_parquet(folder / "bars.parquet")
    done = run_tickvar("replay", folder / "bars.parquet", *OPTIONS, "--out", folder / "rows.parquet")
    return folder / "bars.parquet", pd.read_parquet(folder / "rows.parquet"), json.loads(done.stdout)


def test_several_processes_give_the_rows_and_the_summary_of_one(alone, tmp_path):
    file, rows, summary = alone
    done = run_tickvar("replay", file, *OPTIONS, "--jobs", 3, "--out", tmp_path / "rows.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "rows.parquet"), rows, check_exact=True)
    assert json.loads(done.stdout) == summary


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers, on loopback."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, quiet = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    commands = [
        ["dask_scheduler", "--port", str(port)],
        *[["dask_worker", address, "--nthreads", "1", "--no-nanny"]] * 2,
    ]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.{name}", *rest, *quiet], cwd=tmp_path, stderr=subprocess.DEVNULL
        )
        for name, *rest in commands
    ]
    try:
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_rows_though_a_worker_is_killed_mid_run(alone, cluster, tmp_path):
    (file, rows, summary), (address, workers) = alone, cluster
    command = tickvar_command("replay", file, *OPTIONS, "--dask", address, "--out", tmp_path / "rows.parquet")
    with subprocess.Popen(command, stdout=subprocess.PIPE) as replay:
        eventually(psutil.Process(workers[0].pid).children)  # its refit process: it is in the middle of a shard
        workers[0].kill()
        printed = replay.communicate(timeout=300)[0]
    assert replay.returncode == 0
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "rows.parquet"), rows, check_exact=True)
    assert json.loads(printed) == summary
