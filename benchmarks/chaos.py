"""A hundred kills of the service's workers, and other blows, against Apache Kafka. Exits 1 on any fault."""

import argparse
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from deploy.broker import Broker
from tests.rig import Rig, saved_fit
from tests.stream.service.chaos import chaos

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, Broker(folder := Path(name)) as broker:
        fit = saved_fit(folder / "fit.json")
        with closing(Rig(broker.address, folder, partitions=6)) as rig:
            done, found = chaos(broker, rig, fit, options.kills, 5, options.seed, lambda t: print(t, file=sys.stderr))
    for counts in (done, found):
        print(", ".join(f"{name}: {count:,}" for name, count in counts.items()))
    sys.exit(any(found.values()))
