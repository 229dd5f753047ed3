"""Turn a library's failure on a damaged file into the documented error."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..model.errors import InvalidProblem
from ..model.text import printable


@contextmanager
def damage_refused(what: str) -> Iterator[None]:
    """Decompressors, zipfile and the parsers of NumPy and SciPy raise many unrelated types."""
    try:
        yield
    except InvalidProblem:
        raise
    except Exception as error:
        raise InvalidProblem(f"{printable(what)}: {printable(str(error)[:200])}") from None
