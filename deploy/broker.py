"""Apache Kafka as one node on loopback, with no Docker. It needs Java 17 and, the first time, Maven."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

VERSION = "4.1.0"
CLUSTER_ID = "dGlja3Zhci1vbmUtbm9kZQ"
POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>tickvar</groupId><artifactId>broker</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{VERSION}</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>"""
ONE_SMALL_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 500,
    "log.cleaner.dedupe.buffer.size": 2**23,
    "log.cleaner.backoff.ms": 2000,
}
# A short life on a small machine favours a quick start over the best machine code.
QUICK_START = ["-Xmx512m", "-Xms128m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
QUICK_START += ["-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"]


class Unavailable(Exception):
    """The broker cannot run here."""


def free_port(wanted: int = 0) -> int:
    with socket.create_server(("127.0.0.1", wanted)) as server:
        return server.getsockname()[1]


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:  # all at once, so that they differ
        return [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def jars() -> Path:
    """The folder of Kafka's jars, which Maven fills once."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / f"tickvar-kafka-{VERSION}"
    if missing := [name for name in ("java", "mvn")[: 1 if folder.exists() else 2] if not shutil.which(name)]:
        raise Unavailable(f"Kafka needs {missing[0]}. Install Java 17 and Maven, as with `apt-get install maven`.")
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as draft:
            Path(draft, "pom.xml").write_text(POM)
            fetch = ["mvn", "--quiet", "--batch-mode", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
            done = subprocess.run(fetch, cwd=draft, capture_output=True, text=True)
            if not folder.exists():  # another process may have been quicker
                if done.returncode:
                    raise Unavailable(f"Maven could not fetch Kafka:\n{done.stdout[-2000:]}")
                Path(draft, "jars").rename(folder)
    return folder


class Node:
    """One Kafka process. It keeps its data in `folder`, so it can be stopped and started again."""

    java_options: Sequence[str] = QUICK_START

    def __init__(self, folder: Path, ports: Sequence[int], settings: dict) -> None:
        self.folder, self.process, self._ports = folder, None, ports
        self.log, self._properties = folder / "broker.log", folder / "server.properties"
        self._properties.write_text(
            "".join(f"{k}={v}\n" for k, v in (settings | {"log.dirs": folder / "data"}).items())
        )
        self._classes = ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", str(jars() / "*")]

    def format(self, *options: str) -> None:
        formatting = ["kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", self._properties, *options]
        done = subprocess.run(["java", *QUICK_START, *self._classes, *formatting], capture_output=True, text=True)
        if done.returncode:
            raise Unavailable(f"Kafka could not format its storage. It needs Java 17 or later.\n{done.stderr[-2000:]}")

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def launch(self) -> None:
        """Start it unless it runs, and do not wait."""
        if not self.running:
            with self.log.open("ab") as output:
                command = ["java", *self.java_options, *self._classes, "kafka.Kafka", self._properties]
                self.process = subprocess.Popen(command, stdout=output, stderr=output, process_group=0)

    def start(self) -> None:
        self.launch()
        deadline = time.monotonic() + 300
        while self.running and time.monotonic() < deadline:
            if all(map(_listens, self._ports)):
                return
            time.sleep(0.1)
        self.stop()
        raise Unavailable(f"Kafka did not start:\n{self.log.read_text()[-2000:]}")

    def stop(self, gently: bool = False) -> None:
        if self.process:
            self.process.terminate() if gently else self.process.kill()
            self.process.wait()

    def freeze(self) -> None:
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.process.send_signal(signal.SIGCONT)

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Broker(Node):
    """A cluster of one node. `addresses` has a listener for each of `protocols`, and `address` is the plain one."""

    def __init__(
        self,
        folder: Path,
        port: int = 0,
        settings: dict | None = None,
        protocols: Sequence[str] = (),
        formatting: Sequence[str] = (),
    ) -> None:
        controller, spare, *others = free_ports(2 + len(protocols))
        self.port = port or spare
        ports = dict(zip(["PLAINTEXT", *protocols], [self.port, *others], strict=True))
        self.addresses = {protocol: f"127.0.0.1:{number}" for protocol, number in ports.items()}
        self.address = self.addresses["PLAINTEXT"]
        listeners = ",".join(f"{protocol}://{address}" for protocol, address in self.addresses.items())
        places = {
            "listeners": f"{listeners},CONTROLLER://127.0.0.1:{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(["CONTROLLER:PLAINTEXT", *(f"{each}:{each}" for each in ports)]),
            "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        }
        super().__init__(folder, list(ports.values()), ONE_SMALL_NODE | places | (settings or {}))
        self.format(*formatting)
