"""The TQ factorization of the working set, and its updates by rotations.

The rows of Q are a basis for the nf free variables, orthonormal in the scaled variables D⁻¹x:

    rows 0 to nr       Z_R   the null space of the k working rows, as far as R'R = Z_R'HZ_R covers it
    rows nr to nf - k  Z_A   the rest of that null space, held by artificial constraints
    the last k rows    Y     its complement

T[r, i] is the product of row r of Q with working row i. It is zero, and not stored, for r < nf - 1 - i.
The papers have the transposes of Q and T; ours make every rotation run along memory.
"""

from warmqp.engines.machine.jit import kernel
from warmqp.engines.machine.lapack import dgeqrf, dorgqr
from warmqp.engines.machine.pointers import Vector

from ..codes import FREE, NONE, PRIMAL
from ..dense import accumulate, axpy, clear_subdiagonal, dot, fill, givens, multiply, norm, rotate, swap
from ..rows import DENSE
from ..workspace import Workspace

# Both are relative to the length of a normal.
NEGLIGIBLE = 1e-15  # a coordinate that is not worth a rotation
INDEPENDENT = 1e-9  # the least part outside the span of the others, for an inherited working set


@kernel
def nullity(w: Workspace) -> int:
    return w.nf - w.k


@kernel
def reduce(w: Workspace, g: Vector, lo: int, hi: int, out: Vector) -> None:
    """out[lo:hi] = Q[lo:hi] g, for a g over all variables."""
    for i in range(w.nf):
        w.z[i] = g[w.free[i]]
    multiply(w.Q, lo, hi, w.nf, w.z, out)


@kernel
def scatter(w: Workspace, compact: Vector, out: Vector) -> None:
    fill(out, 0.0, 0, w.n)
    for i in range(w.nf):
        out[w.free[i]] = compact[i]


@kernel
def expand(w: Workspace, alpha: float, coordinates: Vector, lo: int, hi: int, out: Vector) -> None:
    """out = alpha Q[lo:hi]' coordinates[lo:hi], over all variables."""
    fill(w.z, 0.0, 0, w.nf)
    accumulate(alpha, w.Q, lo, hi, w.nf, coordinates, w.z)
    scatter(w, w.z, out)


@kernel
def reduce_normal(w: Workspace, j: int, out: Vector) -> None:
    """out = Q a_j."""
    Q, nf = w.Q, w.nf
    if j < w.n:
        for r in range(nf):
            out[r] = Q[r, w.place[j]]
    elif w.count[j] == DENSE or 8 * w.count[j] > nf:
        reduce(w, w.data[j], 0, nf, out)
    else:
        fill(out, 0.0, 0, nf)
        for e in range(j * w.capacity, j * w.capacity + w.count[j]):
            column, entry = w.place[w.columns[e]], w.entries[e]
            for r in range(nf if column != NONE else 0):
                out[r] += entry * Q[r, column]


@kernel
def null_space_part(w: Workspace, j: int) -> float:
    """Return the sine of the angle between a normal and the span of the working set."""
    reduce_normal(w, j, w.v)
    return norm(w.v, 0, nullity(w)) / w.length[j]


@kernel
def range_step(w: Workspace, misses: Vector, out: Vector) -> None:
    """out = the shortest step that changes the working rows by `misses`, which are overwritten."""
    for i in range(w.k):
        r = w.nf - 1 - i
        w.u[r] = misses[i] / w.T[r, i]
        axpy(-w.u[r], w.T[r], misses, i + 1, w.k)
    expand(w, 1.0, w.u, nullity(w), w.nf, out)


@kernel
def row_multipliers(w: Workspace, g: Vector, out: Vector) -> None:
    """out = the combination of the working rows that is nearest to g on the free variables."""
    reduce(w, g, nullity(w), w.nf, w.u)
    for i in range(w.k - 1, -1, -1):
        r = w.nf - 1 - i
        out[i] = (w.u[r] - dot(w.T[r], out, i + 1, w.k)) / w.T[r, i]


@kernel
def rotate_into(w: Workspace, v: Vector, source: int, receiver: int) -> tuple[float, float]:
    """Rotate two rows of Q so that the vector with coordinates v has none along the first."""
    c, s, v[receiver] = givens(v[receiver], v[source])
    v[source] = 0.0
    rotate(w.Q[receiver], w.Q[source], c, s, 0, w.nf)
    return c, s


@kernel
def gather_artificial(w: Workspace, v: Vector, receiver: int, negligible: float) -> None:
    """Rotate Z_A so that one of its rows has all of v's part in it."""
    for r in range(w.nr, nullity(w)):
        if r != receiver and abs(v[r]) > negligible:
            rotate_into(w, v, r, receiver)


@kernel
def gather_null_space(w: Workspace, v: Vector, negligible: float) -> None:
    """Rotate Z so that only its last row has a part of v. If v has one in Z_R, then R loses a column."""
    R, nr, first = w.R, w.nr, 0
    while first < nr and abs(v[first]) <= negligible:
        first += 1
    for i in range(first, nr - 1):
        c, s = rotate_into(w, v, i, i + 1)
        R[i + 1, i] = 0.0
        for r in range(i + 2):
            row = R[r]
            row[i + 1], row[i] = c * row[i + 1] + s * row[i], c * row[i] - s * row[i + 1]
        clear_subdiagonal(R, i, nr)
    w.nr -= first < nr
    gather_artificial(w, v, nullity(w) - 1, negligible)


@kernel
def add(w: Workspace, j: int) -> None:
    """Add a constraint that is independent of the working set."""
    v, T, nf, k = w.v, w.T, w.nf, w.k
    reduce_normal(w, j, v)
    gather_null_space(w, v, NEGLIGIBLE * w.length[j])
    if j >= w.n:
        for r in range(nf - k - 1, nf):
            T[r, k] = v[r]
        w.active[k], w.k = j, k + 1
        return
    for r in range(nf - k - 1, nf - 1):  # turn the last row of Q into e_j, which then leaves with x_j
        c, s = rotate_into(w, v, r, r + 1)
        T[r, nf - 2 - r] = 0.0
        rotate(T[r + 1], T[r], c, s, nf - 2 - r, k)
    column, last = w.place[j], nf - 1
    for r in range(last):
        w.Q[r, column] = w.Q[r, last]
    w.free[column], w.place[w.free[last]] = w.free[last], column
    w.place[j], w.nf = NONE, last


@kernel
def drop(w: Workspace, j: int) -> None:
    """Drop a constraint. The direction that this frees becomes the first row of Z_A."""
    Q, T, nf, first = w.Q, w.T, w.nf, 0
    if j < w.n:
        for r in range(nf):
            Q[r, nf] = Q[nf, r] = 0.0
        Q[nf, nf] = w.scale[j]
        for i in range(w.k):
            T[nf, i] = w.scale[j] * w.data[w.active[i], j]
        w.free[nf], w.place[j], w.nf = j, nf, nf + 1
    else:
        while w.active[first] != j:
            first += 1
        w.k -= 1
        for i in range(first, w.k):
            w.active[i] = w.active[i + 1]
        for r in range(nf - w.k - 1, nf):
            row = T[r]
            for i in range(max(first, nf - 2 - r), w.k):
                row[i] = row[i + 1]
    for i in range(first, w.k):
        r = w.nf - 1 - i
        c, s, T[r, i] = givens(T[r, i], T[r - 1, i])
        rotate(T[r], T[r - 1], c, s, i + 1, w.k)
        rotate(Q[r], Q[r - 1], c, s, 0, w.nf)
    swap(Q[nullity(w) - 1], Q[w.nr], w.nf)


@kernel
def list_working_set(w: Workspace) -> None:
    w.nf = w.k = 0
    for j in range(w.n):
        w.place[j] = w.nf if w.state[j] <= FREE else NONE
        if w.state[j] <= FREE:
            w.free[w.nf], w.nf = j, w.nf + 1
    for j in range(w.n, w.size):
        if w.state[j] > FREE:
            w.active[w.k], w.k = j, w.k + 1


@kernel
def factorize(w: Workspace) -> bool:
    """Compute T and Q for the working set that the states give, or return False if it is dependent."""
    list_working_set(w)
    Q, T, nf, k = w.Q, w.T, w.nf, w.k
    if k > nf:
        return False
    for i in range(k):
        for column in range(nf):
            Q[i, column] = w.data[w.active[i], w.free[column]] * w.scale[w.free[column]]
    dgeqrf(nf, k, Q, w.u, w.R[0], w.n * w.n, w.info)
    for i in range(k):
        if not abs(Q[i, i]) > INDEPENDENT * w.length[w.active[i]]:
            return False
        for r in range(i + 1):
            T[nf - 1 - r, i] = Q[i, r]
    dorgqr(nf, nf, k, Q, w.u, w.R[0], w.n * w.n, w.info)
    for r in range(nf // 2):
        swap(Q[r], Q[nf - 1 - r], nf)
    for column in range(nf):
        factor = w.scale[w.free[column]]
        for r in range(nf if factor != 1 else 0):
            Q[r, column] *= factor
    w.factors, w.nr, w.pending, w.extended = PRIMAL, 0, False, False
    return True
