"""Put finished requests into the metrics and the log."""

import asyncio
import logging
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

from .._logs import Line, log_all, logger
from .._metrics import Metrics

BATCH_SECONDS = 0.05


class Outcome(NamedTuple):
    time: float
    operation: str
    request_id: bytes
    code: int
    seconds: float
    owner: str
    session_id: str
    solved: tuple[str, str, int, float] | None  # status, start, iterations and seconds
    detail: str
    streamed: bool


class Recorder:
    """Works in batches, which cost a fraction of the time and hold up no reply. Any thread may `add`."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._waiting: deque[Outcome] = deque()
        self._flush_is_due = False

    def start(self) -> None:
        self._loop = asyncio.get_running_loop()

    def add(self, outcome: Outcome) -> None:
        self._waiting.append(outcome)
        if not self._flush_is_due:
            self._flush_is_due = True
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._loop.call_later, BATCH_SECONDS, self.flush)

    def flush(self) -> None:
        self._flush_is_due, lines = False, []
        for _ in range(len(self._waiting)):
            outcome = self._waiting.popleft()
            self._metrics.record_request(outcome.operation, outcome.code, outcome.seconds)
            if outcome.solved:
                self._metrics.record_solve(*outcome.solved)
            level = logging.WARNING if outcome.code >= 429 else logging.INFO
            if logger.isEnabledFor(level):
                lines.append(Line(outcome.time, level, outcome.operation, _fields(outcome)))
        log_all(lines)


def _fields(outcome: Outcome) -> dict[str, Any]:
    fields = {"request_id": outcome.request_id.decode(), "code": outcome.code}
    fields["seconds"] = round(outcome.seconds, 6)
    if outcome.owner:
        fields["owner"] = outcome.owner[:12]
    if outcome.session_id:
        fields["session"] = outcome.session_id[:64]
    if solved := outcome.solved:
        fields["status"], fields["start"], fields["iterations"], _ = solved
    if outcome.streamed:
        fields["stream"] = True
    if outcome.detail:
        fields["detail"] = outcome.detail
    return fields
