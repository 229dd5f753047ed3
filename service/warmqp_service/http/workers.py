"""The threads that do the requests' work."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

_Answer = TypeVar("_Answer")


class Workers:
    """A thread for each job under way, so that none waits behind another. Only the event loop uses this.

    It is not `run_in_executor`, because being woken through the loop takes longer than a small solve.
    Here the loop may first stand and wait for a moment.
    """

    def __init__(self) -> None:
        self._idle: list[_Worker] = []  # the last to finish, whose caches are warm, goes first

    async def run(self, job: Callable[[], _Answer], wait_seconds: float) -> _Answer:
        worker = self._idle.pop() if self._idle else _Worker(asyncio.get_running_loop())
        worker.begin(job)
        while not worker.finished.acquire(timeout=wait_seconds):
            wait_seconds = 0
            await worker.wake_up_call()
        self._idle.append(worker)
        return worker.answer()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().begin(None)


class _Worker:
    """Two locks serve as signals: each is held until the other side releases it."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._begun, self.finished = threading.Lock(), threading.Lock()
        self._begun.acquire()
        self.finished.acquire()
        self._job: Callable[[], Any] | None = None
        self._outcome: list[Any] = []
        self._sleeper: asyncio.Event | None = None
        threading.Thread(target=self._serve, name="warmqp-request", daemon=True).start()

    def begin(self, job: Callable[[], Any] | None) -> None:
        """Start a job. None ends the thread."""
        self._job, self._sleeper = job, None
        self._begun.release()

    async def wake_up_call(self) -> None:
        """Return when the job may have finished."""
        self._sleeper = asyncio.Event()
        if self.finished.locked():  # else it finished before it could see the event
            await self._sleeper.wait()

    def answer(self) -> Any:
        self._job = None
        if isinstance(self._outcome[0], BaseException):
            raise self._outcome.pop()
        return self._outcome.pop()

    def _serve(self) -> None:
        while self._begun.acquire() and self._job is not None:
            try:
                self._outcome.append(self._job())
            except BaseException as error:
                self._outcome.append(error)
            self.finished.release()
            if (sleeper := self._sleeper) is not None:
                with suppress(RuntimeError):  # the loop has closed
                    self._loop.call_soon_threadsafe(sleeper.set)
