import pytest

from fake_service import FakeService


@pytest.fixture
def service():
    with FakeService() as service:
        yield service
