"""Stores that release 0.1.0 wrote. Every later release must open them, so they are never made again.

Each holds an unsolved session, and one with a snapshot at revision 3 and a journal up to revision 5.
"""

import shutil
from pathlib import Path

import pytest

from tests.servers import Redis, program, request
from tests.service.common import JSON, assert_same_problem, post
from warmqp import Options, Problem
from warmqp_client import Client
from warmqp_service import running

STORES = Path(__file__).parent
KEY = {"Authorization": "Bearer fixture"}
RETRIED = {"changes": {"shift": 1}}
LONG = b'{"changes": {"c": [-8, -5]}}' + b" " * 70_000  # has the other kind of fingerprint
LONG_HEADERS = KEY | JSON | {"Idempotency-Key": "in the journal"}


@pytest.fixture(params=["sqlite", "redis"])
def old_store(request, tmp_path):
    if request.param == "sqlite":
        yield f"sqlite:///{shutil.copy(STORES / 'version-1.db', tmp_path)}"
        return
    if not program("redis-server"):
        pytest.skip("redis-server is not installed")
    shutil.copy(STORES / "version-1.rdb", tmp_path / "dump.rdb")
    with Redis(tmp_path, appendonly="no") as redis:
        yield redis.url


def test_a_store_of_version_1_carries_on(old_store):
    with running(store=old_store, api_keys="fixture") as url, Client(url, "fixture") as client:
        unsolved, session = sorted(client.sessions(), key=lambda session: session.revision)
        assert unsolved.solve().x == pytest.approx([1])

        solve = f"{url}/v1/sessions/{session.id}/solve"
        assert post(solve, RETRIED, Idempotency_Key="in the snapshot", **KEY).json()["revision"] == 1
        assert request("POST", solve, body=LONG, headers=LONG_HEADERS).json()["revision"] == 5

        expected = Problem(H=[[4, 0], [0, 3]], c=[-8, -5], A=[[1, 1], [0, 1]], lb=0, ubA=[2, 1.25])
        assert_same_problem(session.problem, expected)
        assert session.options == Options(feasibility_tolerance=1e-9)
        result = session.solve()
        assert (result.start, result.iterations, session.revision) == ("warm", 0, 6)
        assert result.x == pytest.approx([9 / 7, 5 / 7])
