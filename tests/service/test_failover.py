"""Short versions of the runs in benchmarks/reliability, which check themselves."""

import pytest

from benchmarks.reliability import kill, replica_loss
from tests.servers import program


def test_an_sqp_run_survives_kill_9(tmp_path):
    assert kill.run(tmp_path, kills=3)["kills"] == 3


@pytest.mark.skipif(not (program("haproxy") and program("redis-server")), reason="needs HAProxy and Redis")
def test_an_sqp_run_survives_the_loss_of_its_replica_behind_haproxy(tmp_path):
    report = replica_loss.run(tmp_path)
    assert report["solves on the other replica before the loss"] == 0
    assert report["solves on it afterwards"] > 0
