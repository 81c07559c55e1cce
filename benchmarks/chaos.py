"""A thousand faults of workers, brokers and the network, on three Kafka brokers. Exits 1 if they do any harm."""

import argparse
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from deploy.cluster import ThreeBrokers
from tests.rig import saved_fit
from tests.stream.service.chaos.run import chaos


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000, help="each of the ten kinds comes at least once")
    parser.add_argument("--seed", type=int, default=0)
    options, folder = parser.parse_args(), Path(tempfile.mkdtemp(prefix="tickvar-chaos-"))
    print(f"Logs and the brokers' data are in {folder}, and are kept if the run fails.", flush=True)
    with ThreeBrokers(folder) as cluster:
        fit = saved_fit(folder / "fit.json")
        outcome = chaos(cluster, folder, fit, options.faults, options.seed, lambda text: print(text, flush=True))
    print(f"\n{'fault':18}{'times':>6}  longest pause in forecasts")
    for name in sorted({*outcome.dealt, *outcome.pauses}):
        pause = f"{outcome.pauses[name]:5.1f} s" if name in outcome.pauses else "never alone"
        print(f"{name:18}{outcome.dealt.get(name, ''):>6}  {pause}")
    for title, counts in (("Done", outcome.done), ("Found", outcome.found)):
        print(f"\n{title}:", ", ".join(f"{name}: {count:,}" for name, count in counts.items()))
    if not (failed := any(outcome.found.values())):
        shutil.rmtree(folder)
    return failed


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no broker is left running
    sys.exit(main())
