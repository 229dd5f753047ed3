"""Follow the solution from a problem that the present point solves to the true one, a pivot at a time.

The first problem has its cost and its limits moved to fit the point. Both carry the shifts as proximal terms
round the point, so every working set has a factor, however its rows depend on one another.
"""

import math

from ...machine.jit import kernel
from ...machine.pointers import Indices, Matrix, Vector, tail
from .factor import hold, release, solve
from .layout import (
    AT_LOWER,
    AT_UPPER,
    COST,
    EQUAL,
    FREE,
    HELD,
    K_NODE,
    K_START,
    LOWER,
    LOWER_RATE,
    LOWER_SLACK,
    MULTIPLIER,
    PRODUCT,
    Q_RATE,
    RESIDUAL,
    SIGN,
    SIGN_ALLOWED,
    SIZE,
    SLACK_ALLOWED,
    STATE,
    TERMS,
    UPPER,
    UPPER_RATE,
    UPPER_SLACK,
    VALUE,
    VECTOR,
    Z_RATE,
    Z,
)


@kernel
def multiply(P: Indices, K: Vector, T: Matrix, v: Vector) -> None:
    start, node = tail(P, P[K_START]), tail(P, P[K_NODE])
    for k in range(P[SIZE]):
        total = terms = 0.0
        for p in range(start[k], start[k + 1]):
            term = K[p] * v[node[p]]
            total += term
            terms += abs(term)
        T[PRODUCT, k], T[TERMS, k] = total, terms


@kernel
def measure(P: Indices, K: Vector, T: Matrix) -> None:
    """Give the multipliers their signs, and compute the values and dual residuals from the data itself."""
    for k in range(P[SIZE]):
        state, multiplier = T[STATE, k], T[MULTIPLIER, k]
        if state == FREE or (state == AT_LOWER and multiplier < 0) or (state == AT_UPPER and multiplier > 0):
            T[MULTIPLIER, k] = 0.0
        if T[SIGN, k] < 0:
            T[Z, k] = -T[MULTIPLIER, k]
    multiply(P, K, T, T[Z])
    for k in range(P[SIZE]):
        if T[SIGN, k] > 0:
            T[VALUE, k], T[RESIDUAL, k] = T[Z, k], T[PRODUCT, k] + T[COST, k] - T[MULTIPLIER, k]
        else:
            T[VALUE, k], T[RESIDUAL, k] = T[PRODUCT, k], 0.0


@kernel
def move_limits(T: Matrix, size: int) -> None:
    """Violated limits all start equally far off, so that the worst is met first."""
    worst = 0.0
    for k in range(size):
        if T[STATE, k] == FREE:
            miss = max(T[LOWER, k] - T[VALUE, k], T[VALUE, k] - T[UPPER, k])
            worst = max(worst, miss / T[SLACK_ALLOWED, k])
    for k in range(size):
        state, allowed = T[STATE, k], T[SLACK_ALLOWED, k]
        above, below = T[VALUE, k] - T[LOWER, k], T[UPPER, k] - T[VALUE, k]
        if state != FREE and state != AT_UPPER:
            T[LOWER_SLACK, k], T[LOWER_RATE, k] = 0.0, -above
            T[UPPER_SLACK, k], T[UPPER_RATE, k] = T[UPPER, k] - T[LOWER, k], -above
        elif state == AT_UPPER:
            T[UPPER_SLACK, k], T[UPPER_RATE, k] = 0.0, below
            T[LOWER_SLACK, k], T[LOWER_RATE, k] = T[UPPER, k] - T[LOWER, k], below
        else:
            far = worst * allowed
            T[LOWER_SLACK, k], T[LOWER_RATE, k] = (far, far - above) if above < -allowed else (above, 0.0)
            T[UPPER_SLACK, k], T[UPPER_RATE, k] = (far, below - far) if below < -allowed else (below, 0.0)


@kernel
def limit_rate(T: Matrix, k: int) -> float:
    return T[UPPER_RATE, k] if T[STATE, k] == AT_UPPER else T[LOWER_RATE, k]


@kernel
def prescribe(P: Indices, K: Vector, T: Matrix, k: int, change: float) -> None:
    """Change the rate of a held node, and put what that does to the others on the right-hand side."""
    start, node = tail(P, P[K_START]), tail(P, P[K_NODE])
    T[VECTOR, k] = change
    for p in range(start[k], start[k + 1]):
        if T[HELD, node[p]] == 0:
            T[VECTOR, node[p]] -= K[p] * change


@kernel
def turn(P: Indices, K: Vector, L: Vector, T: Matrix) -> None:
    """Add the solution for the right-hand side in VECTOR to the rates, and leave VECTOR zero."""
    start, node, v, rate = tail(P, P[K_START]), tail(P, P[K_NODE]), T[VECTOR], T[Z_RATE]
    solve(P, L, T, v)
    for k in range(P[SIZE]):
        rate[k] += v[k]
        v[k] = 0.0
    for k in range(P[SIZE]):
        if T[HELD, k] != 0:
            total = T[RESIDUAL, k]
            for p in range(start[k], start[k + 1]):
                total += K[p] * rate[node[p]]
            T[Q_RATE, k] = total


@kernel
def value_rate(T: Matrix, k: int) -> float:
    return T[Z_RATE, k] if T[SIGN, k] > 0 else T[Q_RATE, k]


@kernel
def multiplier_rate(T: Matrix, k: int) -> float:
    return T[Q_RATE, k] if T[SIGN, k] > 0 else -T[Z_RATE, k]


@kernel
def first_block(T: Matrix, size: int, step: float) -> tuple[float, int, int]:
    """Return the longest step up to `step`, the node that stops it or -1, and that node's next state."""
    block, state = -1, FREE
    for k in range(size):
        if T[STATE, k] == FREE:
            rate, allowed = value_rate(T, k), T[SLACK_ALLOWED, k]
            closing = T[LOWER_RATE, k] - rate
            if closing > 0 and T[LOWER_SLACK, k] + allowed < step * closing:
                step, block, state = max(T[LOWER_SLACK, k] + allowed, 0.0) / closing, k, AT_LOWER
            closing = rate - T[UPPER_RATE, k]
            if closing > 0 and T[UPPER_SLACK, k] + allowed < step * closing:
                step, block, state = max(T[UPPER_SLACK, k] + allowed, 0.0) / closing, k, AT_UPPER
        elif T[STATE, k] != EQUAL:
            side = 1.0 if T[STATE, k] == AT_LOWER else -1.0
            closing, room = -side * multiplier_rate(T, k), side * T[MULTIPLIER, k] + T[SIGN_ALLOWED, k]
            if closing > 0 and room < step * closing:
                step, block, state = max(room, 0.0) / closing, k, FREE
    return step, block, state


@kernel
def advance(T: Matrix, size: int, step: float) -> None:
    for k in range(size):
        T[Z, k] += step * T[Z_RATE, k]
        if T[STATE, k] != EQUAL:
            if T[STATE, k] == FREE:
                rate = value_rate(T, k)
            else:
                rate = limit_rate(T, k)
                T[MULTIPLIER, k] += step * multiplier_rate(T, k)
            T[LOWER_SLACK, k] += step * (rate - T[LOWER_RATE, k])
            T[UPPER_SLACK, k] += step * (T[UPPER_RATE, k] - rate)
        else:
            T[MULTIPLIER, k] += step * multiplier_rate(T, k)


@kernel
def pivot(P: Indices, K: Vector, L: Vector, T: Matrix, k: int, state: int) -> None:
    T[STATE, k] = state
    goal = 0.0 if state == FREE else limit_rate(T, k)
    if state == AT_LOWER:
        T[LOWER_SLACK, k] = 0.0
    elif state == AT_UPPER:
        T[UPPER_SLACK, k] = 0.0
    if T[HELD, k] != 0:
        release(P, K, L, T, k)
        T[VECTOR, k] = goal - T[Q_RATE, k]
    else:
        hold(P, L, T, k)
        prescribe(P, K, T, k, goal - T[Z_RATE, k])
    T[MULTIPLIER, k] = 0.0
    turn(P, K, L, T)


@kernel
def follow(P: Indices, K: Vector, L: Vector, T: Matrix, most: int) -> int:
    """Go from a measured point. Return the number of pivots, or `most` + 1 if more than `most` are needed."""
    size = P[SIZE]
    move_limits(T, size)
    for k in range(size):
        T[Z_RATE, k] = T[VECTOR, k] = 0.0
        if T[HELD, k] == 0:
            T[VECTOR, k] = -T[RESIDUAL, k] if T[SIGN, k] > 0 else limit_rate(T, k)
    for k in range(size):
        if T[HELD, k] != 0 and T[SIGN, k] > 0 and limit_rate(T, k) != 0:
            prescribe(P, K, T, k, limit_rate(T, k))
    turn(P, K, L, T)
    left, pivots = 1.0, 0
    while True:
        step, block, state = first_block(T, size, left)
        advance(T, size, step)
        left -= step
        if block < 0 or not left < math.inf:
            break
        pivots += 1
        if pivots > most:
            return pivots
        pivot(P, K, L, T, block, state)
    for k in range(size):
        if T[SIGN, k] > 0 and T[STATE, k] != FREE:
            T[Z, k] = T[UPPER, k] if T[STATE, k] == AT_UPPER else T[LOWER, k]
    return pivots
