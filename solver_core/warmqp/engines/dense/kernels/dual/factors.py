"""The dual method's factorization of the working set.

With H = U'U, the k working normals become the rows of M = A_W U⁻¹, and M = R'Q, where R is upper
triangular and the rows of Q are orthonormal.

The array `Q` holds one of two things. If `orthonormal`, it is Q, updated by Gram-Schmidt with
reorthogonalization and by rotations. Otherwise it is M, and Q is applied as R⁻ᵀM. That form comes from a
Cholesky factor of MM' at a fraction of the cost, but squares the condition number, so it is given up at
the first sign of ill-conditioning.
"""

import math

from warmqp.engines.machine.jit import kernel
from warmqp.engines.machine.lanes import WIDTH
from warmqp.engines.machine.lapack import LEFT, LOWER, NON_UNIT, PLAIN, TRANSPOSED, dgemm, dsyrk, dtrsm
from warmqp.engines.machine.pointers import Vector, block

from ..codes import DUAL, FREE
from ..constraints import set_aside
from ..dense import (
    accumulate,
    clear_subdiagonal,
    copy,
    fill,
    multiply,
    norm,
    rescale,
    rotate,
    solve_transposed,
    solve_upper,
)
from ..rows import add_normal, put_in_column
from ..tiles import LARGE, TINY, add_products, cholesky, substitute, transpose
from ..workspace import PANEL, Workspace

# Sines of the angle between a normal and the span of the others.
WELL_SEPARATED = 1e-4  # MM' then keeps half the digits, which one step of refinement restores
DEPENDENT = 1e-10  # the rounding in a row of M is ε times the condition number of U


@kernel
def leading_zeros(w: Workspace, j: int) -> int:
    return j if j < w.n else w.first[j]


@kernel
def transform(w: Workspace, j: int, out: Vector) -> None:
    """out = U⁻ᵀa_j."""
    fill(out, 0.0, 0, w.n)
    add_normal(w, 1.0, j, out)
    solve_transposed(w.U, leading_zeros(w, j), w.n, w.band, out)
    w.length[j] = norm(out, 0, w.n)


@kernel
def coordinates(w: Workspace, v: Vector, out: Vector) -> None:
    """out = Qv."""
    multiply(w.Q, 0, w.k, w.n, v, out)
    if not w.orthonormal:
        solve_transposed(w.R, 0, w.k, w.k, out)


@kernel
def add_combination(w: Workspace, alpha: float, r: Vector, weights: Vector, out: Vector) -> None:
    """out += alpha Q'r, given also weights = R⁻¹r."""
    accumulate(alpha, w.Q, 0, w.k, w.n, r if w.orthonormal else weights, out)


@kernel
def solve_weights(w: Workspace, r: Vector, weights: Vector) -> None:
    copy(r, weights, 0, w.k)
    solve_upper(w.R, w.k, w.k, weights)


@kernel
def decompose(w: Workspace, normal: Vector, length: float) -> float:
    """Split a transformed normal into Q'u + z with Qz = 0, set v = R⁻¹u, and return ‖z‖."""
    n, k, u, v, z = w.n, w.k, w.u, w.v, w.z
    copy(normal, z, 0, n)
    coordinates(w, z, u)
    solve_weights(w, u, v)
    add_combination(w, -1.0, u, v, z)
    remainder = norm(z, 0, n)
    if w.orthonormal and remainder < 0.5 * length:  # cancellation cost z its orthogonality; twice is enough
        coordinates(w, z, v)
        add_combination(w, -1.0, v, v, z)
        for i in range(k):
            u[i] += v[i]
        solve_weights(w, u, v)
        remainder = norm(z, 0, n)
    return remainder if k < n else 0.0


@kernel
def combined_length(w: Workspace, length: float) -> float:
    """Return the size of the terms that cancelled in the last decomposition."""
    for i in range(w.k):
        length = max(length, abs(w.v[i]) * w.length[w.active[i]])
    return length


@kernel
def append(w: Workspace, j: int, normal: Vector, remainder: float) -> None:
    """Add the constraint that was last decomposed."""
    k = w.k
    for i in range(k):
        w.R[i, k] = w.u[i]
    w.R[k, k] = remainder
    copy(w.z if w.orthonormal else normal, w.Q[k], 0, w.n)
    if w.orthonormal:
        rescale(w.Q[k], 1 / remainder, w.n)
    w.active[k], w.k = j, k + 1


@kernel
def remove(w: Workspace, position: int) -> None:
    """Delete a constraint's column of R and restore the triangle. The vector t is rotated along."""
    k, R, Q, t = w.k - 1, w.R, w.Q, w.t
    for i in range(k + 1):
        row = R[i]
        for j in range(max(position, i - 1), k):
            row[j] = row[j + 1]
    for i in range(position, k):
        c, s = clear_subdiagonal(R, i, k)
        t[i], t[i + 1] = c * t[i] + s * t[i + 1], c * t[i + 1] - s * t[i]
        if w.orthonormal:
            rotate(Q[i], Q[i + 1], c, s, 0, w.n)
        else:
            copy(Q[i + 1], Q[i], 0, w.n)
        w.active[i] = w.active[i + 1]
    w.k, w.contracting = k, False


@kernel
def orthonormalize(w: Workspace) -> bool:
    """Turn M into Q and R, row by row. Return False if that showed some constraints to be dependent."""
    count, w.k, w.orthonormal = w.k, 0, True
    for i in range(count):
        j = w.active[i]
        if i >= w.n:  # there was no room for it in M
            transform(w, j, w.y)
        remainder = decompose(w, w.Q[i] if i < w.n else w.y, w.length[j])
        if remainder > 10 * DEPENDENT * combined_length(w, w.length[j]):
            append(w, j, w.z, remainder)
        else:
            set_aside(w, j, 0.0)
    w.contracting &= w.k == count
    return w.k == count


@kernel
def list_working_set(w: Workspace) -> None:
    """Fill `active` from the states, in order of leading zeros (a counting sort)."""
    starts = w.order
    for i in range(w.n + 1):
        starts[i] = 0
    for j in range(w.size):
        if w.state[j] > FREE:
            starts[leading_zeros(w, j) + 1] += 1
    for i in range(w.n):
        starts[i + 1] += starts[i]
    w.k = starts[w.n]
    for j in range(w.size):
        if w.state[j] > FREE:
            w.active[starts[leading_zeros(w, j)]] = j
            starts[leading_zeros(w, j)] += 1


@kernel
def form_in_loops(w: Workspace, k: int) -> None:
    """Compute M and the upper triangle of MM'."""
    for i in range(k):
        transform(w, w.active[i], w.Q[i])
    for i in range(k):
        multiply(w.Q, i, k, w.n, w.Q[i], w.R[i])


@kernel
def form_in_tiles(w: Workspace, k: int) -> None:
    """Compute M' and MM' by panels of normals, each from its first nonzero on, and then transpose M'."""
    n, Mt, R = w.n, w.Q, w.R
    width = min(n, k + -k % WIDTH)  # whole tiles, or old numbers there would decay to slow subnormal ones
    for i in range(n):
        fill(Mt[i], 0.0, 0, width)
    for i in range(k):
        put_in_column(w, w.active[i], Mt, i)
        fill(R[i], 0.0, i, width)
    for j in range(0, k, WIDTH):
        first = leading_zeros(w, w.active[j])
        for i in range(first, n, 4):
            substitute(w.U, i, n, Mt, j, first)
        for i in range(0, min(j + WIDTH, k), 4):
            add_products(R, i, j, k, -1.0, Mt, first, n)
    transpose(Mt, n, k)
    for i in range(k):
        w.length[w.active[i]] = math.sqrt(R[i, i])


@kernel
def form_in_blocks(w: Workspace, k: int) -> None:
    """Compute M and MM' by panels of columns. M inherits the staircase of zeros of the sorted normals."""
    n, M, U = w.n, w.Q, w.U
    for i in range(k):
        fill(M[i], 0.0, 0, n)
        add_normal(w, 1.0, w.active[i], M[i])
        fill(w.R[i], 0.0, i, k)
    rows = 0
    for start in range(0, n, PANEL):
        end = min(n, start + PANEL)
        while rows < k and leading_zeros(w, w.active[rows]) < end:
            rows += 1
        panel, width = block(M, 0, start), end - start
        # panel = panel U₁₁⁻¹; the columns to its right -= panel U₁₂; MM' += panel panel'
        dtrsm(LEFT, LOWER, PLAIN, NON_UNIT, width, rows, 1.0, block(U, start, start), panel)
        dgemm(PLAIN, PLAIN, n - end, rows, width, -1.0, block(U, start, end), panel, 1.0, block(M, 0, end))
        dsyrk(LOWER, TRANSPOSED, rows, width, 1.0, panel, 1.0, w.R)
    for i in range(k):
        w.length[w.active[i]] = norm(M[i], 0, n)


@kernel
def rebuild(w: Workspace) -> None:
    """Factorize the working set that the states give, leaving out constraints that depend on others."""
    list_working_set(w)
    k = min(w.k, w.n)
    if k < 3 or w.n < TINY or w.band < w.n:
        form_in_loops(w, k)
    elif w.n < LARGE:
        form_in_tiles(w, k)
    else:
        form_in_blocks(w, k)
    w.factors, w.orthonormal, w.contracting = DUAL, False, False
    separated = 0 < w.k <= w.n and cholesky(w.R, k, k, w.info)
    for i in range(k):
        separated &= w.R[i, i] > WELL_SEPARATED * w.length[w.active[i]]
    if not separated:
        orthonormalize(w)


@kernel
def solve_multipliers(w: Workspace, d: Vector, misses: Vector, t: Vector) -> None:
    """t = R⁻ᵀmisses + Qd, which is Rλ for the solution of Hx + U'd = A_W'λ, A_W x = misses."""
    multiply(w.Q, 0, w.k, w.n, d, t)
    if w.orthonormal:
        solve_transposed(w.R, 0, w.k, w.k, misses)
    for i in range(w.k):
        t[i] += misses[i]
    if not w.orthonormal:
        solve_transposed(w.R, 0, w.k, w.k, t)


@kernel
def solve_point(w: Workspace, d: Vector, t: Vector, weights: Vector, x: Vector) -> None:
    """x = U⁻¹(Q't - d), given also weights = R⁻¹t."""
    for j in range(w.n):
        x[j] = -d[j]
    add_combination(w, 1.0, t, weights, x)
    solve_upper(w.U, w.n, w.band, x)


@kernel
def solve_kkt(w: Workspace, gradient: Vector, misses: Vector) -> None:
    """Solve Hz + gradient = A_W'v, A_W z = misses for z and v. Both arguments are overwritten."""
    solve_transposed(w.U, 0, w.n, w.band, gradient)
    solve_multipliers(w, gradient, misses, w.u)
    solve_weights(w, w.u, w.v)
    solve_point(w, gradient, w.u, w.v, w.z)
