"""Apache Kafka as one node on loopback, with no Docker. It needs Java 17 and, the first time, Maven."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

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


class Unavailable(Exception):
    """The broker cannot run here."""


def free_port(wanted: int = 0) -> int:
    with socket.create_server(("127.0.0.1", wanted)) as server:
        return server.getsockname()[1]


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


class Broker:
    """Keeps its data in `folder`, so it can be stopped and started again. `secure_port` adds a SASL_SSL listener."""

    def __init__(self, folder: Path, port: int = 0, secure_port: int = 0, settings: dict | None = None) -> None:
        self.folder, self.port, self.process = folder, port or free_port(), None
        self.address, controller = f"127.0.0.1:{self.port}", f"127.0.0.1:{free_port()}"
        listeners = f"PLAINTEXT://{self.address}" + (f",SASL_SSL://127.0.0.1:{secure_port}" if secure_port else "")
        places = {
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
            "controller.quorum.voters": f"1@{controller}",
            "log.dirs": folder / "data",
        }
        self._properties = folder / "server.properties"
        self._properties.write_text(
            "".join(f"{k}={v}\n" for k, v in (ONE_SMALL_NODE | places | (settings or {})).items())
        )
        small = [
            "-Xmx512m",
            "-XX:+UseSerialGC",
            "-XX:TieredStopAtLevel=1",
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
        ]
        self._java = ["java", *small, "-cp", str(jars() / "*")]
        formatting = ["kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", self._properties]
        done = subprocess.run([*self._java, *formatting], capture_output=True, text=True)
        if done.returncode:
            raise Unavailable(f"Kafka could not format its storage. It needs Java 17 or later.\n{done.stderr[-2000:]}")

    def start(self) -> None:
        log = self.folder / "broker.log"
        with log.open("ab") as output:
            command = [*self._java, "kafka.Kafka", self._properties]
            self.process = subprocess.Popen(command, stdout=output, stderr=output, process_group=0)
        deadline = time.monotonic() + 180
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.1)
        self.stop()
        raise Unavailable(f"Kafka did not start:\n{log.read_text()[-2000:]}")

    def stop(self, gently: bool = False) -> None:
        if self.process:
            self.process.terminate() if gently else self.process.kill()
            self.process.wait()

    def __enter__(self) -> "Broker":
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
