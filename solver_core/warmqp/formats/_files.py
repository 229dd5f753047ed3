"""Read and write problem files: choose the format, and see to compression."""

import gzip
import io
import os
import warnings
import zlib
from pathlib import Path
from typing import BinaryIO, Literal, get_args

from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ..model.text import open_text, printable
from ._json import read_json, write_json
from ._model import Model
from ._mps_read import read_mps
from ._mps_write import write_mps
from ._npz import read_npz, write_npz
from ._replace import replace_file
from ._size import MEMORY_LIMIT, gibibytes

Format = Literal["mps", "mps-fixed", "mps-free", "json", "npz"]
File = str | os.PathLike[str] | BinaryIO

_SUFFIXES: dict[str, Format] = {".mps": "mps", ".qps": "mps", ".json": "json", ".npz": "npz"}
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_OTHER_COMPRESSORS = {b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}


def read(file: File, format: Format | None = None, *, memory_limit: float = MEMORY_LIMIT) -> Problem:
    """Return the problem in an MPS, QPS, JSON or .npz file, which may be gzipped.

    `file` is a path or a binary stream. A file that maximizes gives the problem with its objective
    negated. Bad content raises `InvalidProblem`, as does a problem whose solver would need more than
    `memory_limit` bytes. `read_model` gives the names and the sense too.
    """
    model = read_model(file, format, memory_limit=memory_limit)
    for note in model.notes:
        warnings.warn(note, stacklevel=2)
    if model.options or model.start:
        warnings.warn("the file also holds options or a start, which read_model returns", stacklevel=2)
    return model.problem


def read_model(file: File, format: Format | None = None, *, memory_limit: float = MEMORY_LIMIT) -> Model:
    """Read as `read` does, and keep what else the file says. Doubts go to `Model.notes`, not to warnings."""
    _check_file(file, "read")
    _check_format(format)
    if not memory_limit > 0:
        raise InvalidProblem(f"memory_limit must be positive, not {memory_limit}")
    if not isinstance(file, str | os.PathLike):
        return _read_stream(file, format, memory_limit)
    with open(file, "rb") as stream:
        try:
            return _read_stream(stream, format or _by_suffix(Path(file)), memory_limit)
        except InvalidProblem as error:
            raise InvalidProblem(f"{printable(os.fspath(file))}: {error}") from None


def _read_stream(stream: BinaryIO, format: Format | None, memory_limit: float) -> Model:
    data = _content(stream, memory_limit)
    format = format or _by_content(data)
    if format == "npz":
        return read_npz(data, memory_limit)
    return read_json(data, memory_limit) if format == "json" else read_mps(data, format, memory_limit)


def write(file: File, problem: Problem, format: Format | None = None) -> None:
    """Write a problem in the format that the path's suffix names, and gzip it if the path ends in .gz.

    A path is replaced whole or not at all. Every number is kept exactly, except in "mps-fixed".
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"write takes a file and then a Problem, not {type(problem).__name__}")
    _check_file(file, "write")
    _check_format(format)
    if isinstance(file, str | os.PathLike):
        path = Path(file)
        data = _encoded(problem, format or _by_suffix(path))
        replace_file(path, gzip.compress(data, 6, mtime=0) if path.suffix.lower() == ".gz" else data)
    else:
        file.write(_encoded(problem, format))


def _encoded(problem: Problem, format: Format | None) -> bytes:
    if format is None:
        raise InvalidProblem(f"give a format, or a path that ends in one of {', '.join(_SUFFIXES)}")
    if format == "npz":
        return write_npz(problem)
    return write_json(problem) if format == "json" else write_mps(problem, fixed=format == "mps-fixed")


def _check_file(file: object, method: str) -> None:
    if not (isinstance(file, str | os.PathLike) or hasattr(file, method)):
        raise TypeError(f"file must be a path or a binary stream, not {type(file).__name__}")


def _check_format(format: str | None) -> None:
    if format is not None and format not in get_args(Format):
        raise InvalidProblem(f"format must be one of {', '.join(get_args(Format))}, not {format!r:.80}")


def _by_suffix(path: Path) -> Format | None:
    return _SUFFIXES.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def _by_content(data: bytes) -> Format:
    if data.startswith(_ZIP):
        return "npz"
    return "json" if open_text(data).read(4096).lstrip().startswith(("{", "[")) else "mps"


def _content(stream: BinaryIO, memory_limit: float) -> bytes:
    data = _read_within(stream, memory_limit)
    for mark, name in _OTHER_COMPRESSORS.items():
        if data.startswith(mark):
            raise InvalidProblem(f"the file is compressed with {name}; unpack it, or use gzip")
    if not data.startswith(_GZIP):
        return data
    try:
        return _read_within(gzip.GzipFile(fileobj=io.BytesIO(data)), memory_limit)
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidProblem(f"the gzip data is damaged: {error}") from None


def _read_within(stream: BinaryIO | gzip.GzipFile, memory_limit: float) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(2**20):
        if isinstance(chunk, str):
            raise TypeError("open the file in binary mode, or give its path")
        content.write(chunk)
        if content.tell() > memory_limit:
            raise InvalidProblem(f"the content is larger than the memory limit of {gibibytes(memory_limit)}")
    return content.getvalue()
