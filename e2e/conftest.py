import pytest

from support import Linmon, Servers


@pytest.fixture
def servers(tmp_path):
    with Servers(tmp_path) as servers:
        yield servers


@pytest.fixture
def linmon(servers):
    return Linmon(servers)
