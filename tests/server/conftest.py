import pytest

from tests.server.served import Firm


@pytest.fixture(scope="session")
def firm(tmp_path_factory):
    return Firm(tmp_path_factory.mktemp("firm"))
