from functools import partial

import pytest

from tests import servers
from tests.servers import Redis, program
from tests.service.streams import by_stream
from warmqp_service import running


@pytest.fixture(scope="module")
def url():
    with running() as url:
        yield url


@pytest.fixture(params=["route", "stream"])
def both_ways(request, monkeypatch):
    """Run a test a second time, with each solve, update and sensitivity of a session on a stream."""
    if request.param == "stream":
        monkeypatch.setattr(servers, "send", partial(by_stream, servers.send))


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
