"""Read and write MATLAB's .mat files, through SciPy."""

import io
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..model.errors import InvalidProblem
from ..model.problem import FIELDS, Problem
from ..model.text import printable
from ._archive import FIRST_VERSION, VERSION_NAME, Member, read_archive
from ._damage import damage_refused
from ._mat_elements import checked_elements
from ._model import Model

_SCALARS = ("lb", "ub", "lbA", "ubA")  # MATLAB has only matrices, and these may be one number for all


def is_mat(data: bytes) -> bool:
    return data[124:128] in (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM", b"\x02\x00MI")


def write_mat(problem: Problem) -> bytes:
    from scipy.io import savemat

    buffer = io.BytesIO()
    arrays = {name: array for name, array in problem._fields().items() if array is not None}
    savemat(buffer, arrays | {VERSION_NAME: float(FIRST_VERSION)}, do_compression=True, oned_as="column")
    return buffer.getvalue()


def read_mat(data: bytes, ignore: Collection[str], memory_limit: float) -> Model:
    from scipy.io import loadmat

    if is_mat(data) and 2 in data[124:126]:
        raise InvalidProblem("this is a MATLAB 7.3 file, which is HDF5; save it with the option -v7")
    with damage_refused("not a whole MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a repeated or unreadable variable
        warnings.simplefilter("ignore", DeprecationWarning)
        found = loadmat(io.BytesIO(checked_elements(data, memory_limit) if is_mat(data) else data))
    variables = {name: value for name, value in found.items() if not name.startswith("__")}
    structures = [name for name, value in variables.items() if _is_structure(value) and name not in ignore]
    if len(structures) == 1 and len(variables.keys() - set(ignore)) == 1:
        record = variables[structures[0]].ravel()[0]
        variables = {name: record[name] for name in record.dtype.names}
    members = {name: _member(name, value) for name, value in variables.items()}
    present = {name: member for name, member in members.items() if not _is_absent(name, member)}
    return read_archive(present, ignore, memory_limit)


def _is_structure(value: Any) -> bool:
    return isinstance(value, np.ndarray) and bool(value.dtype.names) and value.size == 1


def _is_absent(name: str, member: Member) -> bool:
    """MATLAB writes [] for what is absent."""
    return 0 in member.shape and name in FIELDS


def _member(name: str, value: Any) -> Member:
    if not sp.issparse(value):
        value = np.asarray(value)

    def load() -> Any:
        if value.dtype.kind not in "fiub":
            kinds = {"c": "complex numbers", "U": "text", "O": "a cell array"}
            found = kinds.get(value.dtype.kind, "a structure")
            raise InvalidProblem(f"{printable(name)} must hold real numbers, not {found}")
        if not sp.issparse(value):
            return value.reshape(()) if name in _SCALARS and value.size == 1 else value
        with damage_refused(f"{name} is damaged"):
            if value.format == "csc":
                value.check_format(full_check=True)
            return value

    return Member(value.shape, load, text=value.dtype.kind == "U", stored=getattr(value, "nnz", None))
