import pytest

import tickvar
from tickvar.stream.process import RefitProcess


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
