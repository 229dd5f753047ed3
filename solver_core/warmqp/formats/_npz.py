"""Read and write a problem as NumPy's archive of arrays, one for each field. Nothing is unpickled."""

import io
import zipfile
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ..model.text import printable, quoted
from ._archive import VERSION, VERSION_NAME, Member, read_archive
from ._damage import damage_refused
from ._foreign import refusal
from ._model import Model


def write_npz(problem: Problem) -> bytes:
    buffer = io.BytesIO()
    fields = problem._fields().items()
    arrays = {name: getattr(problem, name) for name, array in fields if array is not None}
    arrays[VERSION_NAME] = VERSION
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def read_npz(data: bytes, ignore: Collection[str], memory_limit: float) -> Model:
    with damage_refused("not an .npz archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    files = archive.namelist()
    if files and not any(file.endswith(".npy") for file in files):
        spreadsheet = "xl/workbook.xml" in files or "content.xml" in files
        raise refusal("a spreadsheet" if spreadsheet else "a zip archive of other files; unpack it")
    members: dict[str, Member] = {}
    for file in files:
        name = file.removesuffix(".npy")
        if name in members:
            raise InvalidProblem(f"array {quoted(name)} is given twice")
        if name not in ignore:
            members[name] = _member(archive, file)
    return read_archive(members, ignore, memory_limit)


def _member(archive: zipfile.ZipFile, file: str) -> Member:
    with damage_refused(f"{file} is damaged"), archive.open(file) as stream:
        first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = npy.read_array_header_1_0(stream) if first else npy.read_array_header_2_0(stream)
    if not all(0 <= length < 2**63 for length in shape):
        raise InvalidProblem(f"{printable(file)} is damaged: it has shape {shape}")

    def load() -> Any:
        if dtype.hasobject:
            raise InvalidProblem(
                f"{file} holds pickled objects; save dense arrays, and leave out absent ones"
            )
        if dtype.kind not in "fiub":
            raise InvalidProblem(f"{file} must hold real numbers, not {printable(dtype.name)}")
        if len(shape) > 2:
            raise InvalidProblem(f"{file} must be a number, a vector or a matrix, but has shape {shape}")
        with damage_refused(f"{file} is damaged"), archive.open(file) as stream:
            return npy.read_array(stream, allow_pickle=False)

    return Member(shape, load, text=dtype.kind in "USMm")
