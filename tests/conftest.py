from contextlib import closing

import pytest

import tickvar
from deploy.broker import Unavailable
from deploy.cluster import ThreeBrokers
from deploy.secured import SecuredBroker
from tests.rig import Rig, saved_fit
from tests.support import unavailable
from tickvar.stream.refit.process import RefitProcess

collect_ignore = ["stream/service/chaos/preload.py"]  # importing it compiles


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
    """One node of Apache Kafka. At `broker.address` anyone may do anything, in plain text.

    `broker.login("SASL_SSL", "SCRAM-SHA-512")` gives the fields of `Cluster` for another listener, and `broker.flags`
    the same as options. The user `desk` may do anything. `guest` may do only what has been granted:

        broker.grant("topic", rig.topics.bars, "Read")
        rig.serve(*broker.flags(user="guest"))
    """
    try:
        with SecuredBroker(tmp_path_factory.mktemp("kafka")) as running:
            yield running
    except Unavailable as reason:
        unavailable(str(reason))


@pytest.fixture(scope="session")
def _three_brokers(tmp_path_factory):
    try:
        with ThreeBrokers(tmp_path_factory.mktemp("cluster")) as running:
            yield running
    except Unavailable as reason:
        unavailable(str(reason))


@pytest.fixture
def cluster(_three_brokers, request):
    """Three nodes at `cluster.address`. A topic has one replica unless it asks for more, as Kafka has it.

    `cluster.nodes[i]` is broker i, with `stop`, `start`, `freeze` and `thaw`. `with cluster.relay.cut(pid):` cuts one
    process off, or with no pid all that use `cluster.address`; `cluster.direct` is never cut. Whatever a test leaves
    stopped or frozen is brought back for the next. It is slow to start, so use `broker` where one node will do.
    """
    _three_brokers.start()
    yield _three_brokers
    if request.node is [each for each in request.session.items if "cluster" in each.fixturenames][-1]:
        _three_brokers.stop()  # even idle, they take much of a core


def pytest_collection_modifyitems(items):
    """The tests of three brokers come first, so that one process runs them all, on one cluster."""
    items.sort(key=lambda item: "cluster" not in getattr(item, "fixturenames", ()))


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
