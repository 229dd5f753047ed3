"""The one function that Python calls."""

from ...machine.operands import Operand, as_indices, as_matrix, as_vector
from .factor import factorize, solve
from .layout import FACTORIZE, FOLLOW, MULTIPLY, SOLVE, VECTOR
from .path import follow, measure, multiply


def serve(request: int, pattern: Operand, matrix: Operand, factor: Operand, table: Operand, most: int) -> int:
    P, K, L, T = as_indices(pattern), as_vector(matrix), as_vector(factor), as_matrix(table)
    outcome = 0
    if request == FACTORIZE:
        outcome = factorize(P, K, L, T)
    elif request == SOLVE:
        solve(P, L, T, T[VECTOR])
    elif request == MULTIPLY:
        multiply(P, K, T, T[VECTOR])
    else:
        if request == FOLLOW:
            outcome = follow(P, K, L, T, most)
        measure(P, K, T)
    return outcome
