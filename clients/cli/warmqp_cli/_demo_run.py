"""Run the demo: `minimize` sends its subproblems to a session, and each is solved again from scratch."""

from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, Self

import numpy as np
from scipy.optimize import OptimizeResult

import warmqp
import warmqp_service
from warmqp import Options, Problem, Result
from warmqp_client import Client

from ._demo_chain import Chain

HEADER = """\
                            warm (session)            cold (one-off)
 QP  Start  Status      iterations       ms      iterations       ms"""


@dataclass(frozen=True)
class Solve:
    result: Result
    seconds: float  # as the client sees it


@dataclass
class Record:
    chain: Chain
    pairs: list[tuple[Solve, Solve]] = field(default_factory=list)  # warm and cold, for each subproblem
    iterates: list[OptimizeResult] = field(default_factory=list)
    result: OptimizeResult = field(default_factory=OptimizeResult)


class SideBySide:
    """A backend for `minimize` that is its own session. The answers are those of the real session."""

    def __init__(self, client: Client, record: Record) -> None:
        self._client, self._record = client, record

    def session(self, problem: Problem, options: Options) -> Self:
        self._session = self._client.session(problem, options)
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._session.delete()

    def solve(self, **changes: Any) -> Result:
        began = perf_counter()
        warm = Solve(self._session.solve(**changes), perf_counter() - began)
        whole, began = self._session.problem, perf_counter()
        result = self._client.solve(whole, self._session.options, elastic=changes.get("elastic"))
        cold = Solve(result, perf_counter() - began)
        self._record.pairs.append((warm, cold))
        label = f"{len(self._record.pairs):3}  {warm.result.start:5}  {warm.result.status}"
        print(_line(label, [warm], [cold]), flush=True)
        return warm.result


def run(links: int) -> Record:
    chain = Chain(links)
    record, start = Record(chain), chain.start()
    print(f"A chain of {links} links hangs over a disc: {len(start)} variables, {2 * links - 1} constraints.")
    with warmqp_service.running(store="memory", blas_threads=1) as url, Client(url) as client:
        print(f"warmqp.minimize sends its quadratic subproblems to a service at {url}.")
        print("Each is solved warm in a session, then cold as a whole new problem. Times are round trips.\n")
        print(HEADER)
        record.result = warmqp.minimize(
            chain.energy,
            start,
            jac=True,
            bounds=chain.bounds(),
            constraints=chain.constraints(),
            callback=lambda intermediate_result: record.iterates.append(intermediate_result),
            backend=SideBySide(client, record),
        )
    _summarize(record)
    return record


def _line(label: str, *columns: list[Solve]) -> str:
    return (
        f"{label:23}"
        + "    ".join(f"{_iterations(c):11,} {1e3 * _seconds(c):8.1f} " for c in columns).rstrip()
    )


def _iterations(solves: list[Solve]) -> int:
    return sum(solve.result.iterations for solve in solves)


def _seconds(solves: list[Solve]) -> float:
    return sum(solve.seconds for solve in solves)


def _summarize(record: Record) -> None:
    warm, cold = ([pair[k] for pair in record.pairs] for k in (0, 1))
    result, solved = record.result, [(a.result, b.result) for a, b in record.pairs if a.result.success]
    gap = max(float(np.abs(a.x - b.x).max()) for a, b in solved)
    print(_line("All", warm, cold), end="\n\n")
    print(f"{result.message} That took {result.nit} SQP iterations.")
    print(f"Energy {result.fun:.8f}, violation {result.maxcv:.0e}, optimality {result.optimality:.0e}.")
    print(f"Warm and cold solutions differ by at most {gap:.0e}.")
    fewer, faster = _iterations(cold) / max(1, _iterations(warm)), _seconds(cold) / _seconds(warm)
    print(f"Cold solves took {fewer:.1f} times the iterations of warm ones, and {faster:.1f} times the time.")
