import pytest

from warmqp_client import Client
from warmqp_service import running


@pytest.fixture(scope="module")
def url():
    with running() as url:
        yield url


@pytest.fixture(params=["http", "stream"])
def client(url, request):
    with Client(url, transport=request.param) as client:
        yield client
