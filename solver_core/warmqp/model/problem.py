"""The data of one quadratic program."""

import difflib
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from . import arrays
from .arrays import Array
from .errors import InvalidProblem

FIELDS = ("H", "G", "c", "A", "lb", "ub", "lbA", "ubA", "constant")


class Problem:
    """minimize constant + c'x + ½ x'Hx subject to lb ≤ x ≤ ub and lbA ≤ Ax ≤ ubA.

    Each field is optional, and `G` stands for H = G'G. A problem holds checked, read-only float64
    copies, in which an absent `c` is zero, an absent `A` has no rows and an absent bound is infinite.
    """

    G: Array | None
    c: Array
    A: Array
    lb: Array
    ub: Array
    lbA: Array
    ubA: Array
    constant: float
    n: int
    m: int
    _H: Array | None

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
        if H is not None and G is not None:
            raise InvalidProblem("give H or its factor G, not both")
        n = None
        if H is not None:
            H = arrays.hessian(H)
            n = len(H)
        if c is not None:
            c = arrays.vector("c", c, n)
            n = len(c)
        if G is not None:
            G = factor(G, n)
            n = G.shape[1]
        if A is not None:
            A = arrays.matrix("A", A, n)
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
        m = len(A)
        lb, ub = arrays.bound("lb", lb, n), arrays.bound("ub", ub, n)
        lbA, ubA = arrays.bound("lbA", lbA, m), arrays.bound("ubA", ubA, m)
        arrays.check_order(lb, ub, "")
        arrays.check_order(lbA, ubA, "A")
        constant = 0.0 if constant is None else arrays.scalar("constant", constant)
        for array in (H, G, c, A, lb, ub, lbA, ubA):
            if array is not None:
                array.setflags(False)
        vars(self).update(_H=H, G=G, c=c, A=A, lb=lb, ub=ub, lbA=lbA, ubA=ubA, constant=constant, n=n, m=m)

    @property
    def H(self) -> Array | None:
        """The Hessian: G'G if `G` was given, and None in a linear program."""
        if self._H is None and self.G is not None:
            H = vars(self)["_H"] = self.G.T @ self.G
            H.setflags(write=False)
        return self._H

    def _fields(self) -> dict[str, Any]:
        """Return the keywords that make this problem again."""
        hessian = {"H": self._H} if self.G is None else {"G": self.G}
        return hessian | {name: getattr(self, name) for name in FIELDS[2:]}

    def __getstate__(self) -> dict[str, Any]:
        return self._fields()

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Problem.__init__(self, **fields)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a Problem is read-only: pass {name} to Solver.solve or Solver.update")

    def __repr__(self) -> str:
        kind = "linear" if self._H is None and self.G is None else "quadratic"
        return f"<Problem: {kind}, n={self.n}, m={self.m}>"


def factor(value: Any, n: int | None) -> Array:
    G = arrays.matrix("G", value, n)
    if not np.isfinite(np.vdot(G, G)):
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
