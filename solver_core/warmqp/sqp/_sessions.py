"""Open the solver or session of a run, and let a run hand its solver on to the next."""

from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

from ..model.options import Options
from ..model.problem import Problem
from ..model.result import Result

MOST_SPARES = 8


class Session(Protocol):
    @property
    def solve(self) -> Callable[..., Result]: ...

    @property
    def update(self) -> Callable[..., Any]: ...


def open_session(problem: Problem, options: Options, backend: Any) -> AbstractContextManager[Session]:
    if backend is None:
        from .._solver import Solver  # with a backend, numba is never loaded

        return nullcontext(Solver(problem, options))
    session = backend.session(problem, options)
    return session if isinstance(session, AbstractContextManager) else nullcontext(session)


class Spare:
    """A finished run's solver, whose ordering the first run that starts from its result takes over.

    Only the latest few hold theirs, so that a list of results stays small. A copy holds none.
    """

    def __init__(self, session: Session | None = None, options: Options | None = None) -> None:
        self._held, self._options = [] if session is None else [session], options
        if session is not None:
            _latest.append(self._held)
            while len(_latest) > MOST_SPARES:
                _latest.popleft().clear()

    def take(self, options: Options) -> Session | None:
        try:
            return self._held.pop() if options == self._options else None
        except IndexError:
            return None

    def __del__(self) -> None:
        self._held.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return Spare, ()


_latest: deque[list[Session]] = deque()
