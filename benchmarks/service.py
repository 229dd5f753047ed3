"""Time the service: python -m benchmarks.service

Round trips go to `warmqp serve` with its defaults (SQLite, a log line for each request), in turns with
an empty FastAPI route under the same uvicorn and through the same urllib3. The throughput runs need
HAProxy and Redis. Every remote answer is checked.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np
import urllib3
from threadpoolctl import threadpool_limits

from tests.kkt import kkt_error
from tests.servers import HAProxy, Redis, Server, Service, program
from tests.service.common import random_problem
from warmqp import Problem, Result, Solver
from warmqp_client import Client

Changes = dict[str, Any]

# The name, n, m, whether each step also brings a BFGS pair and a Jacobian, and the steps in a turn.
ROUND_TRIPS = (
    ("n = 10, m = 5, new c", 10, 5, False, 200),
    ("n = 50, m = 25, new c", 50, 25, False, 200),
    ("n = 50, m = 25, SQP step", 50, 25, True, 200),
    ("n = 300, m = 300, SQP step", 300, 300, True, 20),
)
THROUGHPUT = (("n = 50, m = 25, new c", 50, 25, False), ("n = 150, m = 150, SQP step", 150, 150, True))
CLIENTS = 8

EMPTY_APP = """
import sys, fastapi, uvicorn
app = fastapi.FastAPI()

@app.api_route("/readyz", methods=["GET", "POST"])
async def empty():
    return {}

uvicorn.run(app, port=int(sys.argv[1]), access_log=False, proxy_headers=False, server_header=False)
"""


class EmptyRoute(Server):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.command = [sys.executable, "-c", EMPTY_APP, str(self.port)]


def steps(problem: Problem, rng: np.random.Generator, sqp: bool) -> Iterator[Changes]:
    """Small moves about one problem, as in the later steps of an outer solver."""
    while True:
        changes: Changes = {"c": problem.c + 0.05 * rng.standard_normal(problem.n)}
        if sqp:
            s = rng.standard_normal(problem.n)
            changes["bfgs"] = (s, problem.H @ s + 0.01 * s)
            changes["A"] = problem.A + 0.001 * rng.standard_normal(problem.A.shape)
        yield changes


def timed(calls: list[Callable[[], Any]]) -> tuple[float, list[Any]]:
    """Return the mean time of a call, so that compactions count, and what the calls returned."""
    started = time.perf_counter()
    answers = [call() for call in calls]
    return (time.perf_counter() - started) / len(calls), answers


def check(remote: list[Result], local: list[Result]) -> None:
    for theirs, ours in zip(remote, local, strict=True):
        if not (theirs.success and np.allclose(theirs.x, ours.x, atol=1e-8)):
            raise AssertionError("the service's answer is not the local one")


def round_trips(folder: Path, turns: int) -> None:
    print("| Request | Local solve | Round trip | Less the solve | Empty route | ÷ empty route | ÷ solve |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with Service(folder) as service, EmptyRoute(folder) as empty, Client(service.url) as client:
        pool = urllib3.HTTPConnectionPool("127.0.0.1", empty.port, retries=False, timeout=60)
        for name, n, m, sqp, length in ROUND_TRIPS:
            rng = np.random.default_rng(0)
            problem = random_problem(rng, n, m)
            solver, session, sequence = Solver(problem), client.session(problem), steps(problem, rng, sqp)
            check([session.solve()], [solver.solve()])
            times = []
            for _ in range(turns):
                turn = [next(sequence) for _ in range(length)]
                solve, local = timed([partial(solver.solve, **changes) for changes in turn])
                trip, remote = timed([partial(session.solve, **changes) for changes in turn])
                floor, _ = timed([partial(pool.urlopen, "POST", "/readyz")] * length)
                check(remote, local)
                times.append((solve, trip, trip - solve, floor))
            solve, trip, extra, floor = map(median, zip(*times, strict=True))
            cells = " | ".join(f"{1e6 * seconds:,.0f} µs" for seconds in (solve, trip, extra, floor))
            print(f"| {name} | {cells} | {extra / floor:.2f} | {extra / solve:.2f} |", flush=True)


def solve_for(url: str, n: int, m: int, sqp: bool, seconds: float, seed: int) -> float:
    """Return one client's solves a second. It has four sessions, so that the replicas' shares are even."""
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, n, m)
    sequence = steps(problem, rng, sqp)
    turn = [next(sequence) for _ in range(25)]
    with Client(url) as client, ExitStack() as stack:
        sessions = [stack.enter_context(client.session(problem)) for _ in range(4)]
        for session in sessions:
            session.solve()
        count, started = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - started) < seconds:
            session = sessions[count % len(sessions)]
            result = session.solve(**turn[count % len(turn)])
            if not result.success:
                raise AssertionError(f"a solve ended as {result.status}")
            count += 1
        if kkt_error(session.problem, result) > 1e-7:
            raise AssertionError("the last answer is wrong")
    return count / elapsed


def throughput(folder: Path, seconds: float) -> None:
    if not (program("haproxy") and program("redis-server")):
        print("Solves a second were not measured: haproxy or redis-server is not installed.")
        return
    print(f"| Solves a second, {CLIENTS} clients | " + " | ".join(name for name, *_ in THROUGHPUT) + " |")
    print("|---|" + "--:|" * len(THROUGHPUT))

    def measure(name: str, url: str) -> None:
        runs = (partial(solve_for, url, *work, seconds) for _, *work in THROUGHPUT)
        rates = [CLIENTS * mean(clients.map(run, range(CLIENTS))) for run in runs]
        print(f"| {name} | " + " | ".join(f"{rate:,.0f}" for rate in rates) + " |", flush=True)

    with ProcessPoolExecutor(CLIENTS, initializer=threadpool_limits, initargs=(1,)) as clients:
        with Service(folder) as service:
            measure("one service, SQLite", service.url)
        with Redis(folder) as redis, ExitStack() as stack:
            replicas = [stack.enter_context(Service(folder, store=redis.url)) for _ in range(2)]
            for count, name in ((1, "one replica"), (2, "two replicas")):
                with HAProxy(folder, replicas[:count]) as proxy:
                    measure(f"{name}, HAProxy and Redis", proxy.url)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=15, help="of round trips; the median turn is shown")
    parser.add_argument("--seconds", type=float, default=5, help="of each throughput run; 0 for none")
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        round_trips(Path(folder), arguments.turns)
        if arguments.seconds:
            print()
            throughput(Path(folder), arguments.seconds)


if __name__ == "__main__":
    main()
