import pytest

from tests.servers import Redis, program
from warmqp_service import running


@pytest.fixture(scope="module")
def url():
    with running() as url:
        yield url


@pytest.fixture
def redis(tmp_path):
    if not program("redis-server"):
        pytest.skip("redis-server is not installed")
    with Redis(tmp_path, appendfsync="everysec") as server:
        yield server


@pytest.fixture(params=["sqlite", "redis"])
def store_url(request, tmp_path):
    """Each store that outlasts a service."""
    if request.param == "redis":
        return request.getfixturevalue("redis").url
    return f"sqlite:///{tmp_path / 'sessions.db'}"
