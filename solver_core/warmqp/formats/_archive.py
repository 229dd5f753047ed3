"""Make a problem of the arrays in an .npz or .mat file, under our names, quadprog's or OSQP's."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..model import arrays
from ..model.errors import InvalidProblem
from ..model.problem import FIELDS
from ..model.text import quoted
from ._model import Model, problem_of
from ._size import Extent, check_extents

FIRST_VERSION, SPARSE_VERSION = 1, 2  # the second added sparse matrices to .npz
VERSION_NAME = "warmqp_format"  # an archive without this array is read as version 1

# What people save beside a problem. Any other array of numbers may be a part of it.
_BYSTANDER = re.compile(
    r"x(0|_?(star|opt|sol|ref))|solution|fval|exitflag|output|lambda|options|seed|(?-i:n|m|x)|step_\w+", re.I
)
_DECISIVE_TEXT = re.compile(r"sense|direction|m(ax|in)imi[sz]e|(v|c|var|con)_?type", re.I)

_Fields = dict[str, Any]


@dataclass(frozen=True)
class Member:
    """An array whose header has been read."""

    shape: tuple[int, ...]
    load: Callable[[], Any]  # raises unless it holds real numbers
    text: bool = False
    stored: int | None = None  # the entries of a sparse matrix

    @property
    def extent(self) -> Extent:
        return Extent(self.shape, self.stored)


@dataclass(frozen=True)
class _Convention:
    owner: str
    roles: Mapping[str, str]  # the field that each name's shape is judged as
    needs: tuple[str, ...]  # one of these shows that the convention is meant
    translate: Callable[[_Fields, list[str]], _Fields]


def read_archive(members: Mapping[str, Member], ignore: Collection[str], memory_limit: float) -> Model:
    members = {name: member for name, member in members.items() if name not in ignore}
    if VERSION_NAME in members:
        _check_version(members.pop(VERSION_NAME))
    possible = [c for c in _CONVENTIONS if not c.needs or members.keys() & c.needs]
    convention = max(possible, key=lambda c: len(members.keys() & c.roles))
    others = [name for name in members if name not in convention.roles]
    for name in others:
        if len(others) == len(members) or not _is_bystander(name, members[name]):
            raise _unknown(name, convention)
    members = {name: member for name, member in members.items() if name in convention.roles}
    check_extents(_joint_extents(members, convention), memory_limit)
    for name, member in members.items():
        check_extents({convention.roles[name]: member.extent}, memory_limit)
    notes = [f"these arrays are not fields, and were not read: {quoted(', '.join(others))}"] if others else []
    fields = convention.translate({name: member.load() for name, member in members.items()}, notes)
    try:
        return Model(problem=problem_of(fields), notes=tuple(notes))
    except InvalidProblem as error:
        renamed = [f"{name} is {role}" for name, role in convention.roles.items() if name in members]
        renamed = [phrase for phrase in renamed if len(set(phrase.split())) == 3]
        hint = f" (of {convention.owner} names, {', '.join(renamed)})" if renamed else ""
        raise InvalidProblem(f"{error}{hint}") from None


def _check_version(member: Member) -> None:
    if member.shape not in ((), (1, 1)):
        raise InvalidProblem(f"{VERSION_NAME} must be one number")
    version = arrays.scalar(VERSION_NAME, member.load())
    if version not in (FIRST_VERSION, SPARSE_VERSION):
        known = f"formats {FIRST_VERSION} and {SPARSE_VERSION}"
        raise InvalidProblem(f"the archive has format {version:g}, and this warmqp reads only {known}")


def _is_bystander(name: str, member: Member) -> bool:
    if member.text:
        return not _DECISIVE_TEXT.search(name)
    return 0 in member.shape or bool(_BYSTANDER.fullmatch(name))


def _unknown(name: str, convention: _Convention) -> InvalidProblem:
    rest = " or ".join(f"{c.owner} ({' '.join(c.roles)})" for c in _CONVENTIONS if c is not convention)
    return InvalidProblem(
        f"array {quoted(name)} is not one of the fields {', '.join(convention.roles)}, and may be part of "
        f"the problem. Rename it, or list it in `ignore` (--ignore). All the names may instead be {rest}"
    )


def _joint_extents(members: Mapping[str, Member], convention: _Convention) -> dict[str, Extent]:
    extents = {convention.roles[name]: member.extent for name, member in members.items()}
    blocks = [m.extent for name, m in members.items() if convention.roles[name] == "A" and len(m.shape) == 2]
    if blocks:
        shape = sum(block.shape[0] for block in blocks), max(block.shape[1] for block in blocks)
        extents["A"] = Extent(shape, sum(block.entries for block in blocks))
    return extents


def _matrix(name: str, value: Any, columns: int | None = None) -> Any:
    if not sp.issparse(value):
        return arrays.matrix(name, value, columns)
    if columns not in (None, value.shape[1]):
        raise InvalidProblem(f"{name} has shape {value.shape}, but must have {columns} columns")
    return sp.csr_array(value, dtype=float)


def _from_quadprog(given: _Fields, notes: list[str]) -> _Fields:
    """minimize ½ x'Hx + f'x subject to Ax ≤ b, Aeq x = beq and lb ≤ x ≤ ub."""
    given = {name: value for name, value in given.items() if 0 not in np.shape(value)}
    fields = {"c": given.get("f"), "lb": given.get("lb"), "ub": given.get("ub")}
    n = int(np.prod(np.shape(given["f"]))) if "f" in given else None
    if "H" in given:
        H = fields["H"] = _matrix("H", given["H"])
        n = H.shape[1]
        if H.shape == (n, n) and abs(H - H.T).max() > arrays.SYMMETRY_TOLERANCE * abs(H).max():
            notes.append("H is not symmetric, so (H + H')/2 is used, as in quadprog")
            fields["H"] = 0.5 * H + 0.5 * H.T
    for name in ("lb", "ub"):
        if name in given and np.prod(np.shape(given[name])) == 1 and n != 1:
            raise InvalidProblem(f"{name} is one number, which to quadprog bounds x(1) alone; give a vector")
    if "A" in given and "Aineq" in given:
        raise InvalidProblem("give A or Aineq, not both")
    blocks, lower, upper = [], [], []
    for left, right in (("A", "b"), ("Aineq", "bineq"), ("Aeq", "beq")):
        if (left in given) != (right in given):
            present, absent = (left, right) if left in given else (right, left)
            raise InvalidProblem(f"{present} is given, but {absent} is not")
        if left in given:
            blocks.append(_matrix(left, given[left], n))
            upper.append(arrays.numbers(right, given[right]).ravel())
            if len(upper[-1]) != blocks[-1].shape[0]:
                sizes = f"{len(upper[-1])} entries, but {left} has {blocks[-1].shape[0]} rows"
                raise InvalidProblem(f"{right} has {sizes}")
            lower.append(upper[-1] if left == "Aeq" else np.full(len(upper[-1]), -np.inf))
            n = blocks[-1].shape[1]
    if blocks:
        sparse = any(map(sp.issparse, blocks))
        A = sp.vstack(list(map(sp.csr_array, blocks)), "csr") if sparse else np.vstack(blocks)
        fields |= {"A": A, "lbA": np.concatenate(lower), "ubA": np.concatenate(upper)}
    return fields


def _from_osqp(given: _Fields, notes: list[str]) -> _Fields:
    """minimize ½ x'Px + q'x + r subject to l ≤ Ax ≤ u, where P may be its upper triangle."""
    fields = {_OSQP[name]: value for name, value in given.items() if 0 not in np.shape(value)}
    if "H" in fields:
        P = fields["H"] = _matrix("P", fields["H"])
        lower, upper = (sp.tril, sp.triu) if sp.issparse(P) else (np.tril, np.triu)
        if P.shape[0] == P.shape[1] and not abs(lower(P, -1)).max():
            fields["H"] = P + upper(P, 1).T
    return fields


_QUADPROG = {"H": "H", "f": "c", "A": "A", "b": "ubA", "Aineq": "A", "bineq": "ubA", "Aeq": "A", "beq": "ubA"}
_OSQP = {"P": "H", "q": "c", "r": "constant", "A": "A", "l": "lbA", "u": "ubA"}
_CONVENTIONS = (
    _Convention("warmqp's", {name: name for name in FIELDS}, (), lambda given, notes: given),
    _Convention("quadprog's", _QUADPROG | {"lb": "lb", "ub": "ub"}, ("H", "f"), _from_quadprog),
    _Convention("OSQP's", _OSQP, ("P", "q"), _from_osqp),
)
