"""Check and time each contender on each sequence."""

import multiprocessing
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from multiprocessing.connection import Connection
from statistics import geometric_mean
from time import perf_counter

import numpy as np

from warmqp._internal.solving import load_kernels

from . import judge
from .contenders import OURS, Contender
from .sequences import Sequence

TIMING_SECONDS = 0.5  # passes over a sequence are repeated for this long, and the best one counts


@dataclass(frozen=True)
class Race:
    name: str
    n: int
    m: int
    outcomes: dict[str, float | str]  # seconds a solve, or why there is no time

    def speed_up(self, ours: str, peers: Iterable[str]) -> float | None:
        """The fastest peer's time over ours: zero if we have no time, and None if no peer has one."""
        times = [time for peer in peers if isinstance(time := self.outcomes[peer], float)]
        own = self.outcomes[ours]
        return None if not times else min(times) / own if isinstance(own, float) else 0.0


def run(sequence: Sequence, ours: Iterable[str], peers: Mapping[str, type[Contender]], limit: float) -> Race:
    load_kernels()  # for the children to inherit
    contenders = {name: OURS[name] for name in ours} | dict(peers)
    outcomes = {name: _in_child(kind, sequence, limit) for name, kind in contenders.items()}
    return Race(sequence.name, *sequence.shape, outcomes)


def summary(races: list[Race], ours: str, peers: Iterable[str]) -> tuple[float, float]:
    """Return the geometric mean and the least of the speed-ups. One failure of ours makes both zero."""
    ratios = [ratio for race in races if (ratio := race.speed_up(ours, peers)) is not None] or [0.0]
    return geometric_mean(ratios) if min(ratios) else 0.0, min(ratios)


def _in_child(kind: type[Contender], sequence: Sequence, limit: float) -> float | str:
    """A peer may crash, hang or print, so each runs in a process of its own."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_report, args=(kind, sequence, sender))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else "slow"
    except EOFError:
        return "failed"
    finally:
        child.kill()
        child.join()
        receiver.close()


def _report(kind: type[Contender], sequence: Sequence, sender: Connection) -> None:
    silence = os.open(os.devnull, os.O_WRONLY)
    os.dup2(silence, 1)
    os.dup2(silence, 2)
    sender.send(measure(kind, sequence))


def measure(kind: type[Contender], sequence: Sequence) -> float | str:
    """Return the time of a re-solve, or of set-up and solve if the sequence has one step."""
    contender = kind(sequence.steps[0])
    first, *later = encoded = [contender.encode(step) for step in sequence.steps]
    for step, arguments in zip(sequence.steps, encoded, strict=True):
        call = contender.start if arguments is first else contender.advance
        if fault := judge.fault(step, contender.answer(call(arguments)), sequence.convex):
            return fault
    best, passes, until = np.inf, 0, perf_counter() + TIMING_SECONDS
    while passes < 2 or perf_counter() < until:
        began = perf_counter()
        contender.start(first)
        if later:
            began = perf_counter()
        for arguments in later:
            contender.advance(arguments)
        best, passes = min(best, perf_counter() - began), passes + 1
    return best / max(len(later), 1)
