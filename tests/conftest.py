import shutil
import subprocess
from contextlib import closing

import pytest

import tickvar
from deploy.broker import Broker, Unavailable, free_port
from tests.rig import Rig, saved_fit
from tests.support import unavailable
from tickvar.stream.refit.process import RefitProcess


@pytest.fixture(scope="session")
def refit_process():
    process = RefitProcess()
    yield process
    process.close()


@pytest.fixture
def new_engine(refit_process):
    """Makes engines that share one real refit process, because each new one takes a second to start."""

    def make(*arguments, **options):
        engine = tickvar.Engine(*arguments, **options)
        engine._core.refits.process = refit_process
        return engine

    return make


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """Apache Kafka, with a second listener that demands TLS and a password."""
    folder, secure_port = tmp_path_factory.mktemp("kafka"), free_port()
    if not shutil.which("keytool"):
        unavailable("Kafka needs Java 17 or later")
    store = ["-keystore", folder / "keys.p12", "-storepass", "generated", "-alias", "broker"]
    subject = ["-keyalg", "EC", "-dname", "CN=broker", "-ext", "san=ip:127.0.0.1"]
    subprocess.run(["keytool", "-genkeypair", *subject, *store], check=True, capture_output=True)
    subprocess.run(
        ["keytool", "-exportcert", "-rfc", "-file", folder / "ca.pem", *store], check=True, capture_output=True
    )
    login = 'org.apache.kafka.common.security.plain.PlainLoginModule required user_desk="open-sesame";'
    security = {
        "ssl.keystore.location": folder / "keys.p12",
        "ssl.keystore.password": "generated",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
    }
    try:
        with Broker(folder, secure_port=secure_port, settings=security) as running:
            running.secure_address = f"127.0.0.1:{secure_port}"
            yield running
    except Unavailable as reason:
        unavailable(str(reason))


@pytest.fixture
def rig(broker, tmp_path):
    with closing(Rig(broker.address, tmp_path)) as made:
        yield made
    for worker in made.workers:
        print(worker.log.read_text())


@pytest.fixture
def fit(tmp_path):
    return saved_fit(tmp_path / "fit.json")


@pytest.fixture
def fixed(fit):
    return "--params", fit, "--refit-every", 0


@pytest.fixture
def resumed(refit_process, tmp_path):
    """Saves an engine, and gives the one that is loaded from the file."""

    def through_file(engine):
        engine.save(tmp_path / "resumed.state")
        engine = tickvar.Engine.load(tmp_path / "resumed.state")
        engine._core.refits.process = refit_process
        return engine

    return through_file
