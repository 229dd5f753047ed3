"""Pack and unpack a file's content. A Python may be built without bz2 or lzma, so they load on demand."""

import importlib
import io
from typing import BinaryIO

from ._damage import damage_refused
from ._size import check_content

SUFFIXES = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}  # with the module for each
_MARKS = {b"\x1f\x8b": ("gzip", "gzip"), b"BZh": ("bz2", "bzip2"), b"\xfd7zXZ": ("lzma", "xz")}


def packed(data: bytes, suffix: str) -> bytes:
    if suffix not in SUFFIXES:
        return data
    module = importlib.import_module(SUFFIXES[suffix])
    return module.compress(data, 6, mtime=0) if suffix == ".gz" else module.compress(data)


def unpacked(stream: BinaryIO, memory_limit: float) -> bytes:
    data = _read_within(stream, memory_limit)
    for mark, (module, name) in _MARKS.items():
        if data.startswith(mark):
            opener = importlib.import_module(module).open
            with damage_refused(f"the {name} data is damaged"), opener(io.BytesIO(data)) as inner:
                return _read_within(inner, memory_limit)
    return data


def _read_within(stream: BinaryIO, memory_limit: float) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(2**20):
        if isinstance(chunk, str):
            raise TypeError("open the file in binary mode, or give its path")
        content.write(chunk)
        check_content(content.tell(), memory_limit)
    return content.getvalue()
