import pytest

from support import Linmon, Servers


@pytest.fixture
def servers(tmp_path):
    with Servers(tmp_path) as servers:
        yield servers


@pytest.fixture(scope="session")
def shared_linmon(tmp_path_factory):
    """For tests that leave the service alone. A new one judges nothing from hosts for its first seconds."""
    with Servers(tmp_path_factory.mktemp("shared")) as servers:
        yield Linmon(servers)


@pytest.fixture
def linmon(servers):
    return Linmon(servers)
