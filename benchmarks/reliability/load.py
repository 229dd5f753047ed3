"""python -m benchmarks.reliability.load"""

import statistics
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np

from tests.kkt import kkt_error
from tests.servers import Service, metric
from tests.service.common import random_problem
from warmqp import Problem
from warmqp_client import Client

from .report import Report, main, require

MIB = 2**20
SOLVES_PER_SESSION = 300


def drive(url: str, seed: int, solves: int) -> float:
    """Solve in session after session, leave each behind, and return the worst KKT error."""
    rng, worst = np.random.default_rng(seed), 0.0
    with Client(url, retry_for=0) as client:  # without retries, every failure shows
        for k in range(solves):
            if k % SOLVES_PER_SESSION == 0:
                n = int(rng.integers(10, 80))
                problem = random_problem(rng, n, n // 2)
                session = client.session(problem)
            changes = {"c": problem.c + 0.1 * rng.standard_normal(n)}
            if k % 4 == 0:
                changes["A"] = problem.A + 0.01 * rng.standard_normal(problem.A.shape)
            problem = Problem(**problem._fields() | changes)
            result = session.solve(**changes)
            require(result.success and session.revision == k % SOLVES_PER_SESSION + 1, "a solve succeeded")
            worst = max(worst, kkt_error(problem, result))
    return worst


def run(folder: Path, clients: int, solves: int, mebibytes: int) -> Report:
    """Load one service on SQLite. The abandoned sessions overfill its memory budget, so it must evict."""
    resident, held = [], []
    with Service(folder, max_memory=mebibytes * MIB) as service, ThreadPoolExecutor(clients) as threads:
        idle = metric(service.url, "process_resident_memory_bytes")
        drivers = [threads.submit(drive, service.url, k, -(-solves // clients)) for k in range(clients)]
        while wait(drivers, timeout=0.5).not_done:
            resident.append(metric(service.url, "process_resident_memory_bytes"))
            held.append(metric(service.url, "warmqp_live_solver_bytes"))
        worst = max(driver.result() for driver in drivers)
        solved = int(metric(service.url, "warmqp_solves_total"))
        evictions = int(metric(service.url, "warmqp_evictions_total"))
    quarters = [statistics.median(part) for part in np.array_split(resident, 4)]
    require(worst < 1e-7, f"every answer meets the KKT conditions (error {worst:.1e})")
    require(max(held) <= mebibytes * MIB, "the solvers stayed within the budget")
    require(quarters[3] <= 1.05 * quarters[2], f"memory is level (by quarter: {quarters})")
    return {
        "solves, none failed or retried": solved,
        "worst KKT error": worst,
        "evictions": evictions,
        "most held by solvers, MiB": max(held) / MIB,
        "resident before the load, MiB": idle / MIB,
        **{f"resident in quarter {k + 1}, MiB": size / MIB for k, size in enumerate(quarters)},
    }


if __name__ == "__main__":
    main(run, clients=32, solves=100_000, mebibytes=32)
