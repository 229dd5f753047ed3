"""python -m benchmarks.reliability.kill"""

import random
from pathlib import Path
from typing import Any

from tests.servers import Service, metric
from warmqp import Solver
from warmqp_client import Client

from . import sqp_run
from .report import Report, main, require


def run(folder: Path, kills: int, seed: int = 0, transport: Any = "stream") -> Report:
    """Kill the service with SIGKILL at random moments of an SQP run on SQLite, and start it again."""
    rng, undisturbed = random.Random(seed), sqp_run.minimize(Solver(sqp_run.FIRST_PROBLEM))
    replays = 0

    def kill_and_restart() -> None:
        service.kill()
        service.start()

    def before_step(step: int) -> None:
        nonlocal replays
        if step in steps:  # the count dies with the process
            saboteur.finish()
            replays += int(metric(service.url, "warmqp_replays_total"))
        saboteur(step)

    steps = set(rng.sample(range(1, undisturbed.steps * 4 // 5, 3), kills))
    saboteur = sqp_run.Saboteur(steps, kill_and_restart, rng)
    with Service(folder) as service, Client(service.url, transport=transport) as client:
        session = client.session(sqp_run.FIRST_PROBLEM)
        try:
            disturbed = sqp_run.minimize(session, before_step)
        finally:
            saboteur.finish()
        replays += int(metric(service.url, "warmqp_replays_total"))
        require(saboteur.strikes == kills, "the run lasted through every kill")
        report = sqp_run.check(disturbed, client.attach(session.id), undisturbed)
    return {"kills": kills, "kills between a commit and its reply": replays, **report}


if __name__ == "__main__":
    main(run, kills=50, seed=0, transport="stream")
