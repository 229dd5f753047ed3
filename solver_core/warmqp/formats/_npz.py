"""Read and write a problem as NumPy's archive of arrays, one for each field. Nothing is unpickled."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..model.errors import InvalidProblem
from ..model.problem import FIELDS, Problem
from ..model.text import printable, quoted
from ._model import Model
from ._size import check_shapes

VERSION = 1
VERSION_NAME = "warmqp_format"  # an archive without this array is read as version 1

# A file with one of these was meant for another convention, and would be misread without it.
_MISTAKEN = {name.lower() for name in FIELDS} | {"p", "q", "f", "b", "l", "u", "aeq", "beq", "bl", "bu"}


def write_npz(problem: Problem) -> bytes:
    buffer = io.BytesIO()
    arrays = {name: array for name, array in problem._fields().items() if array is not None}
    arrays[VERSION_NAME] = VERSION
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def read_npz(data: bytes, memory_limit: float) -> Model:
    with _damage_refused("not an .npz archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = {member.removesuffix(".npy"): member for member in archive.namelist()}
    if VERSION_NAME in members:
        _check_version(archive, members.pop(VERSION_NAME))
    others = [name for name in members if name not in FIELDS]
    for name in others:
        if name.lower() in _MISTAKEN or len(others) == len(members):
            raise InvalidProblem(f"array {quoted(name)} is not one of the fields {', '.join(FIELDS)}")
    members = {name: member for name, member in members.items() if name in FIELDS}
    check_shapes({name: _shape(archive, member) for name, member in members.items()}, memory_limit)
    problem = Problem(**{name: _array(archive, member) for name, member in members.items()})
    note = f"these arrays are not fields, and were not read: {quoted(', '.join(others))}"
    return Model(problem=problem, notes=(note,) if others else ())


def _check_version(archive: zipfile.ZipFile, member: str) -> None:
    if _shape(archive, member) != ():
        raise InvalidProblem(f"{VERSION_NAME} must be one number")
    version = _array(archive, member)
    if version != VERSION:
        raise InvalidProblem(f"the archive has format {version}, and this warmqp reads only format {VERSION}")


def _shape(archive: zipfile.ZipFile, member: str) -> tuple[int, ...]:
    with _damage_refused(f"{member} is damaged"), archive.open(member) as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = npy.read_array_header_1_0(file) if first else npy.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InvalidProblem(f"{member} holds pickled objects; save dense arrays, and leave out absent ones")
    if dtype.kind not in "fiub":
        raise InvalidProblem(f"{member} must hold real numbers, not {printable(dtype.name)}")
    if len(shape) > 2 or not all(0 <= length < 2**63 for length in shape):
        raise InvalidProblem(f"{member} must be a number, a vector or a matrix, but has shape {shape}")
    return shape


def _array(archive: zipfile.ZipFile, member: str) -> Any:
    with _damage_refused(f"{member} is damaged"), archive.open(member) as file:
        return npy.read_array(file, allow_pickle=False)


@contextmanager
def _damage_refused(what: str) -> Iterator[None]:
    """zipfile, its decompressors and NumPy's header parser raise many unrelated types for damaged input."""
    try:
        yield
    except Exception as error:
        raise InvalidProblem(f"{what}: {printable(str(error)[:200])}") from None
