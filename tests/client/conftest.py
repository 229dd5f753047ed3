import pytest

from warmqp_client import Client
from warmqp_service import running


@pytest.fixture(scope="module")
def url():
    with running() as url:
        yield url


@pytest.fixture
def client(url):
    with Client(url) as client:
        yield client
