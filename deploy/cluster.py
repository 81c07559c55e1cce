"""Apache Kafka as three nodes on loopback, each a broker and a controller, behind a relay that can be cut."""

import shutil
import socket
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from deploy.broker import ONE_SMALL_NODE, Node
from deploy.relay import Relay

LISTENERS = "PLAINTEXT", "RELAYED", "CONTROLLER"
REPLICATED = {
    "offsets.topic.replication.factor": 3,
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 3,
    "listener.security.protocol.map": ",".join(f"{name}:PLAINTEXT" for name in LISTENERS),
    "num.network.threads": 1,
    "num.io.threads": 3,
    "background.threads": 2,
}
# Kafka's defaults take 9 s to notice a dead broker, 30 s a slow one, and 5 minutes to give one back its partitions.
QUICK_FAILOVER = {
    "broker.session.timeout.ms": 3000,
    "broker.heartbeat.interval.ms": 500,
    "replica.lag.time.max.ms": 5000,
    "replica.fetch.backoff.ms": 200,
    "leader.imbalance.check.interval.seconds": 5,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "initial.broker.registration.timeout.ms": 300_000,
}


class ThreeBrokers:
    """`nodes[i]` is broker i. Clients of `address` go through `relay`, and those of `direct` do not."""

    def __init__(self, folder: Path, settings: dict = QUICK_FAILOVER) -> None:
        self.folder, self.nodes, self._held = folder, [], ExitStack()
        plain, relayed, controllers = ([self._reserve() for _ in range(3)] for _ in LISTENERS)
        self.relay = Relay(relayed)
        self._held.callback(self.relay.close)
        self.address, self.direct = (",".join(f"127.0.0.1:{n}" for n in ports) for ports in (self.relay.ports, plain))
        voters = ",".join(f"{number}@127.0.0.1:{port}" for number, port in enumerate(controllers))
        for number, ports in enumerate(zip(plain, relayed, controllers, strict=True)):
            places = {
                "node.id": number,
                "listeners": _listeners(*ports),
                "advertised.listeners": _listeners(plain[number], self.relay.ports[number]),
                "controller.quorum.voters": voters,
            }
            (own := folder / f"node-{number}").mkdir()
            self.nodes.append(Node(own, ports, ONE_SMALL_NODE | REPLICATED | places | settings))
        self._format()

    def _reserve(self) -> int:
        """A port that is bound and not listening, so that nothing else is given it while its node is down."""
        held = self._held.enter_context(socket.socket())
        held.bind(("127.0.0.1", 0))
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        return held.getsockname()[1]

    def _format(self) -> None:
        """Once, and copied, which spares two starts of Java. A node gives its own folder an id if that has none."""
        first, *others = self.nodes
        first.format()
        for number, node in enumerate(others, 1):
            identity = shutil.copytree(first.folder / "data", node.folder / "data") / "meta.properties"
            kept = [line for line in identity.read_text().splitlines() if line.startswith(("version=", "cluster.id="))]
            identity.write_text("\n".join([*kept, f"node.id={number}", ""]))

    def start(self) -> None:
        """Bring back, all at once, the nodes that are stopped or frozen."""
        for node in self.nodes:
            node.launch()
            node.thaw()
        for node in self.nodes:
            node.start()

    def stop(self) -> None:
        for node in self.nodes:
            node.stop()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._held.close()


def _listeners(*ports: int) -> str:
    return ",".join(f"{name}://127.0.0.1:{port}" for name, port in zip(LISTENERS, ports, strict=False))
