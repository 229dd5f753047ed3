"""Check the framing of a MATLAB file before SciPy reads it.

SciPy's compiled reader trusts the types and sizes that a file declares, so damage can crash the process, and
it unpacks without a limit.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from ..model.errors import InvalidProblem
from ._size import check_content

_HEADER = 128
_INT32, _UINT32, _MATRIX, _COMPRESSED = 5, 6, 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCTURE, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800
_DEPTH = 50


def checked_elements(data: bytes, memory_limit: float) -> bytes:
    """Return the file with nothing compressed."""
    order = "<" if data[126:128] == b"IM" else ">"
    parts, size = [data[:_HEADER]], 0
    for kind, body in _elements(memoryview(data)[_HEADER:], order):
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            unpacked = unpacker.decompress(body, int(min(memory_limit - size, 2**40)) + 1)
            check_content(size + len(unpacked), memory_limit)
            _require(unpacker.eof)
            ((kind, body),) = _elements(memoryview(unpacked), order)
        _require(kind == _MATRIX)
        _check_matrix(body, order, 0)
        parts += [struct.pack(f"{order}II", kind, len(body)), bytes(body)]
        size += len(body)
    return b"".join(parts)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        _require(len(data) >= 8)
        kind, size = struct.unpack_from(f"{order}II", data)
        start, end = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # a small element, whose data are in its tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
            _require(kind in _PLAIN)
        _require(start + size <= min(end, len(data)))
        yield kind, data[start : start + size]
        data = data[end:]


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    """A matrix is its flags, shape and name, then more plain elements, then the matrices that it holds."""
    elements = list(_elements(data, order))
    if not elements:
        return
    plain = [body for kind, body in elements if kind in _PLAIN]
    inner = elements[len(plain) :]
    _require(depth < _DEPTH and len(plain) >= 3 and all(kind == _MATRIX for kind, _ in inner))
    _require(elements[0][0] == _UINT32 and len(plain[0]) == 8)
    (flags,) = struct.unpack_from(f"{order}I", plain[0])
    group = flags & 0xFF
    if group in (_FUNCTION, _OPAQUE):
        wanted = 3 + (group == _OPAQUE), 1
    else:
        _require(elements[1][0] in (_INT32, _UINT32) and len(plain[1]) >= 4)
        shape = struct.unpack(f"{order}{len(plain[1]) // 4}i", plain[1])
        _require(min(shape) >= 0)
        size = math.prod(shape)
        if group == _CELL:
            wanted = 3, size
        elif group in (_STRUCTURE, _OBJECT):
            (width,) = struct.unpack(f"{order}i", plain[-2])
            _require(width > 0 and size <= len(data))
            wanted = 5 + (group == _OBJECT), size * (len(plain[-1]) // width)
        else:
            _require(group == _SPARSE or size <= len(data))
            wanted = (6 if group == _SPARSE else 4) + bool(flags & _COMPLEX and group != _TEXT), 0
    _require((len(plain), len(inner)) == wanted)
    for _, body in inner:
        _check_matrix(body, order, depth + 1)


def _require(condition: bool) -> None:
    if not condition:
        raise InvalidProblem("the MATLAB file is damaged or cut short")
