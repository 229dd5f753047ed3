"""python -m benchmarks.reliability.bad_requests"""

import random
import struct
import subprocess
import sys
from collections import Counter
from pathlib import Path

import msgspec
import urllib3

from tests.servers import Service, metric
from tests.service.common import MSGPACK, SMALL, new_session, post
from tests.service.streams import open_stream, receive
from warmqp import Problem
from warmqp.formats._document import problem_to_document

from .report import Report, main, require

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
BODIES_PER_SESSION = 500


def schemathesis(url: str, folder: Path, examples: int, seed: int, phases: str) -> None:
    """Require that no request made from the OpenAPI schema gets a 5xx, or a reply outside the schema."""
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"]
    command += ["run", f"{url}/openapi.json", "--checks", CHECKS, "--phases", phases]
    command += ["--seed", str(seed), "--max-examples", str(examples)]
    finished = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    require(finished.returncode == 0, f"schemathesis found nothing:\n{finished.stdout}{finished.stderr}")


def send_damaged(url: str, bodies: int, seed: int) -> Counter[int]:
    """Send valid MessagePack bodies with a few bytes changed, added or cut, and count each status."""
    rng, statuses = random.Random(seed), Counter[int]()
    with urllib3.PoolManager(retries=False, timeout=120) as pool:
        for k in range(bodies):
            if k % BODIES_PER_SESSION == 0:  # the damaged changes that are accepted add up
                requests = _valid_requests(url)
            method, target, valid = rng.choice(requests)
            body = _damaged(valid, rng)
            status = pool.request(method, target, body=body, headers=MSGPACK).status
            require(status < 500, f"{method} {target} answered {body!r} without a {status}")
            statuses[status] += 1
    return statuses


def stream_damaged(url: str, messages: int, seed: int) -> Counter[int]:
    """Do the same on the streams of sparse sessions, with the compact forms of arrays."""
    rng, statuses = random.Random(seed), Counter[int]()
    places = {"shape": [2], "data": struct.pack("<2i", 0, 1), "type": "int32"}
    H = {"shape": [2, 2], "rows": places, "cols": places, "values": [2, 2]}
    added = {"add_rows": [H | {"dense": True}, None, 1], "drop_rows": [0, 1]}
    valid = [
        {"op": "solve", "body": {"changes": {"H": H, "A": H, "ubA": 1}}, "if_match": "*"},
        {"op": "solve", "body": {"changes": {"H": {"values": [3, 1]}}, "state": places | {"shape": [4]}}},
        {"op": "update", "body": {"changes": added | {"G": H}}, "key": None},
        {"op": "sensitivity", "body": {"c": places}},
    ]
    for first in range(0, messages, BODIES_PER_SESSION):
        created = post(f"{url}/v1/sessions", {"problem": SMALL, "options": {"engine": "sparse"}})
        with open_stream(url + created.headers["Location"]) as stream:
            for _ in range(min(BODIES_PER_SESSION, messages - first)):
                stream.send(message := _damaged(msgspec.msgpack.encode(rng.choice(valid)), rng))
                status = receive(stream)["status"]
                require(status < 500, f"the stream answered {message!r} without a {status}")
                statuses[status] += 1
    return statuses


def _damaged(valid: bytes, rng: random.Random) -> bytes:
    body = bytearray(valid)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(body))
        body[at : at + rng.choice([0, 1, 1, 1, 9])] = rng.randbytes(rng.choice([0, 1, 1, 1, 5]))
    return bytes(body)


def _valid_requests(url: str) -> list[tuple[str, str, bytes]]:
    session, problem = new_session(url), problem_to_document(Problem(**SMALL), binary=True)
    row = {"shape": [1, 2], "rows": [0], "cols": [1], "values": [1.5]}
    changes = problem | {"bfgs": [[1, 0], [3, 1]], "add_rows": [row, None, 1], "drop_rows": [0]}
    options = {"options": {"iteration_limit": 50, "log": True}}
    start = options | {"x0": [0, 0], "state": [0, 1, 0], "elastic": 2.5}
    directions = {"c": problem["c"], "lb": [0.5, 0], "ub": 1, "lbA": None, "ubA": problem["ubA"]}
    requests = [
        ("POST", f"{url}/v1/solve", {"problem": problem, **start}),
        ("POST", f"{url}/v1/sessions", {"problem": problem, **options}),
        ("POST", f"{session}/solve", {"changes": changes, **start}),
        ("PATCH", session, {"changes": changes}),
        ("POST", f"{session}/sensitivity", directions),
    ]
    return [(method, target, msgspec.msgpack.encode(document)) for method, target, document in requests]


def run(folder: Path, examples: int, bodies: int, seed: int) -> Report:
    """Try a service of its own with schemathesis, and then with damaged MessagePack."""
    with Service(folder, max_sessions=10_000 + bodies) as service:
        schemathesis(service.url, folder, examples, seed, "examples,coverage,fuzzing,stateful")
        generated = int(metric(service.url, "warmqp_requests_total"))
        statuses = send_damaged(service.url, bodies, seed) + stream_damaged(service.url, bodies, seed)
        faults = int(metric(service.url, "warmqp_requests_total", code="500"))
    require(not faults, "the service counted no 500")
    return {
        "requests from schemathesis": generated,
        "damaged bodies and messages": 2 * bodies,
        **{f"of them answered with {status}": count for status, count in sorted(statuses.items())},
        "replies with a 500": faults,
    }


if __name__ == "__main__":
    main(run, examples=100, bodies=50_000, seed=0)
