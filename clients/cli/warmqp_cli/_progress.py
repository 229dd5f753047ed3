"""Show on a terminal that a long solve is alive."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 0.5  # a quick solve shows nothing


@contextmanager
def progress(describe: Callable[[], str]) -> Iterator[None]:
    """Keep one line of standard error up to date, from another thread, and erase it at the end."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    started = time.monotonic()

    def line() -> Text:
        elapsed = time.monotonic() - started
        return Text(f"{describe()}, {elapsed:.0f} s" if elapsed > QUIET_SECONDS else "")

    with Live(get_renderable=line, console=Console(stderr=True), transient=True, redirect_stdout=False):
        yield
