"""The data of one quadratic program."""

import difflib
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from . import arrays, sparse
from .arrays import Array
from .capacity import require_room
from .errors import InvalidProblem
from .sparse import Csr

FIELDS = ("H", "G", "c", "A", "lb", "ub", "lbA", "ubA", "constant")


class Problem:
    """minimize constant + c'x + ½ x'Hx subject to lb ≤ x ≤ ub and lbA ≤ Ax ≤ ubA.

    Each field is optional, and `G` stands for H = G'G. A problem holds checked, read-only float64
    copies, in which an absent `c` is zero, an absent `A` has no rows and an absent bound is infinite.
    A sparse H, G or A is kept sparse, and made dense only if `H`, `G` or `A` is read.
    """

    c: Array
    lb: Array
    ub: Array
    lbA: Array
    ubA: Array
    constant: float
    n: int
    m: int
    _A: Any  # as given: an array or a CSR array
    _G: Any  # likewise, or None
    _unexpanded: Any  # an H that has a compact form, until `_H` is read

    def __init__(
        self,
        H: Any = None,
        c: Any = None,
        A: Any = None,
        lb: Any = None,
        ub: Any = None,
        lbA: Any = None,
        ubA: Any = None,
        *,
        G: Any = None,
        constant: Any = 0.0,
        **unknown: NoReturn,
    ) -> None:
        if unknown:
            refuse_keyword(next(iter(unknown)), FIELDS)
        if G is None and (plain := arrays.plain_fields(H, c, A, lb, ub, lbA, ubA)):
            plain["constant"] = 0.0 if constant is None else arrays.scalar("constant", constant)
            vars(self).update(plain)
            return
        if H is not None and G is not None:
            raise InvalidProblem("give H or its factor G, not both")
        n = None
        if H is not None:
            H = arrays.hessian(H) if type(H) is np.ndarray or not sparse.is_sparse(H) else sparse.hessian(H)
            n = H.shape[0]
        if c is not None:
            c = arrays.vector("c", c, n)
            n = len(c)
        if G is not None:
            G = factor(G, n)
            n = G.shape[1]
        if A is not None:
            is_dense = type(A) is np.ndarray or not sparse.is_sparse(A)
            A = arrays.matrix("A", A, n) if is_dense else sparse.matrix("A", A, n)
            n = A.shape[1]
        n = n if n is not None else _length_of_bounds(lb, ub)
        if n == 0:
            raise InvalidProblem("the problem has no variables: give H, G, c, A, or lb or ub as a vector")
        c = np.zeros(n) if c is None else c
        if A is None:
            A = np.zeros((0, n))
            for name, limit in (("lbA", lbA), ("ubA", ubA)):
                if limit is not None and np.isfinite(arrays.bound(name, limit, None)).any():
                    raise InvalidProblem(f"{name} is given, but A is not")
        m = A.shape[0]
        lb, ub = arrays.bound("lb", lb, n), arrays.bound("ub", ub, n)
        lbA, ubA = arrays.bound("lbA", lbA, m), arrays.bound("ubA", ubA, m)
        arrays.check_order(lb, ub, "")
        arrays.check_order(lbA, ubA, "A")
        constant = 0.0 if constant is None else arrays.scalar("constant", constant)
        for array in (H, G, c, A, lb, ub, lbA, ubA):
            if type(array) is np.ndarray:
                array.setflags(False)  # type: ignore[call-arg]  # quicker than by keyword
            elif array is not None:
                sparse.read_only(array)
        vars(self).update(_H=H, _G=G, c=c, _A=A, lb=lb, ub=ub, lbA=lbA, ubA=ubA, constant=constant, n=n, m=m)

    @cached_property
    def _H(self) -> Any:
        """H as given: an array, a CSR array or None."""
        return _dense("H", self._unexpanded)

    def _with_hessian(self, H: Any) -> "Problem":
        """Return the problem with a checked H. One that is neither an array nor sparse is expanded on use."""
        twin, is_plain = object.__new__(Problem), type(H) is np.ndarray or sparse.is_sparse(H)
        forms = ("H", "G", "_H", "_unexpanded")
        kept = {name: value for name, value in vars(self).items() if name not in forms}
        vars(twin).update(kept | {"_G": None, "_H" if is_plain else "_unexpanded": H})
        return twin

    @cached_property
    def H(self) -> Array | None:
        """The Hessian: G'G if `G` was given, and None in a linear program."""
        if (G := self._G) is None:
            return None if self._H is None else _dense("H", self._H)
        require_room(8 * self.n**2, f"G'G, of order {self.n:,},", "use sparse_G or sparse_H")
        H: Array = G.T @ G if type(G) is np.ndarray else sparse.gram(G).toarray()
        H.setflags(write=False)
        return H

    @cached_property
    def G(self) -> Array | None:
        """The factor of the Hessian, if it was given."""
        return None if self._G is None else _dense("G", self._G)

    @cached_property
    def A(self) -> Array:
        return _dense("A", self._A)

    @property
    def sparse_H(self) -> Csr | None:
        """The Hessian as a CSR array with both triangles, and None in a linear program."""
        if self._G is not None:
            return sparse.gram(self._G)
        return None if self._H is None else _sparse(self._H)

    @property
    def sparse_G(self) -> Csr | None:
        """G as a CSR array, if it was given."""
        return None if self._G is None else _sparse(self._G)

    @property
    def sparse_A(self) -> Csr:
        """A as a CSR array."""
        return _sparse(self._A)

    def _fields(self) -> dict[str, Any]:
        """Return the keywords that make this problem again. Matrices are sparse if they came so."""
        hessian = {"H": self._H} if self._G is None else {"G": self._G}
        return hessian | {name: getattr(self, "_A" if name == "A" else name) for name in FIELDS[2:]}

    def __getstate__(self) -> dict[str, Any]:
        return self._fields()

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Problem.__init__(self, **fields)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a Problem is read-only: pass {name} to Solver.solve or Solver.update")

    def __repr__(self) -> str:
        kind = "linear" if vars(self).get("_H", True) is None and self._G is None else "quadratic"
        return f"<Problem: {kind}, n={self.n}, m={self.m}>"


def _dense(name: str, M: Any) -> Array:
    if type(M) is np.ndarray:
        return M
    if sparse.is_sparse(M):  # a compact H asks for its own room
        rows, columns = M.shape
        subject = f"the dense form of {name}, {rows:,} × {columns:,},"
        require_room(8 * rows * columns, subject, f"use sparse_{name}")
    array: Array = M.toarray()
    array.setflags(write=False)
    return array


def _sparse(M: Any) -> Csr:
    """The caller gets an object of its own, because SciPy changes a pattern by replacing its arrays."""
    return sparse.from_dense(M) if type(M) is np.ndarray else sparse.with_values(M, M.data)


def factor(value: Any, n: int | None) -> Any:
    """Return a checked G, which is a CSR array if it came sparse."""
    G = sparse.matrix("G", value, n) if sparse.is_sparse(value) else arrays.matrix("G", value, n)
    entries: Any = G if type(G) is np.ndarray else G.data
    if not np.isfinite(np.vdot(entries, entries)):
        raise InvalidProblem("G is so large that G'G overflows")
    return G


def _length_of_bounds(lb: Any, ub: Any) -> int:
    bounds = (arrays.bound("lb", lb, None), arrays.bound("ub", ub, None))
    return next((len(bound) for bound in bounds if bound.ndim), 0)


def refuse_keyword(name: str, known: Iterable[str]) -> NoReturn:
    by_lower_case = {word.lower(): word for word in known}
    close = difflib.get_close_matches(name[:80].lower(), by_lower_case, n=1)
    hint = f"; did you mean {by_lower_case[close[0]]!r}?" if close else ""
    if len(name) == 1:  # P, q, h or b from another solver's notation, where a likeness would mislead
        hint = f"; the keywords are {', '.join(sorted(by_lower_case.values()))}"
    raise InvalidProblem(f"unknown keyword {name[:80]!r}{hint}")
