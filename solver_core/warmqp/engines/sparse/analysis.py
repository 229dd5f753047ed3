"""Order a symmetric pattern for elimination, and lay out its factor."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...model.capacity import NoRoom
from ...model.sparse import Csr
from ..machine.jit import entry_point
from ..machine.pointers import Indices
from .kernels import entry
from .kernels.factorize import WIDEST
from .kernels.records import Factor, Tree, Workspace

# QDLDL gives its AMD ordering only with a whole factorization. So that is tried when another ordering has
# shown that it takes at most this many multiplications, and these for each entry of the pattern.
CHEAP, CHEAP_BY_ENTRY = 2e7, 400
MOST_ENTRIES = 2**31 - 1


@cache
def load_kernels() -> Callable[..., int]:
    return entry_point(entry.serve)


def operations(tree: Tree) -> float:
    """Return the multiplications in a factorization."""
    return float(np.square(tree.count, dtype=np.float64).sum()) / 2


def best_tree(pattern: Csr) -> Tree:
    """Minimum degree wins on chains, such as control problems, and nested dissection on grids."""
    size, degrees = pattern.shape[0], np.diff(pattern.indptr)
    crowded = degrees > max(16, 10 * size**0.5)  # these go last, as they would slow every ordering down
    rest, last = np.flatnonzero(~crowded), np.flatnonzero(crowded)
    graph = _without_loops(pattern[rest][:, rest] if len(last) else pattern)

    def surveyed(method: Callable[[Csr], Any]) -> Tree:
        order = np.concatenate([rest[method(graph)] if graph.nnz else rest, last])
        tree = Tree(size=size, start=pattern.indptr, node=pattern.indices, order=order)
        tree.place, tree.parent, tree.count = np.empty((3, size), np.int32)
        tree.work = np.empty(4 * size, np.int32)
        load_kernels()(entry.SURVEY, tree.operand, None, None, None, 0.0)
        return tree

    cheap = CHEAP + CHEAP_BY_ENTRY * pattern.nnz
    trees = [surveyed(_banded)] if size**3 / 6 > cheap else []
    if trees and operations(trees[0]) > cheap:
        trees.append(surveyed(_nested_dissection))
    if not trees or operations(trees[-1]) <= cheap:
        trees.append(surveyed(_minimum_degree))
    return min(trees, key=lambda tree: operations(tree) + 100.0 * tree.count.sum())  # solves are many


def _without_loops(pattern: Csr) -> Csr:
    rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    kept = pattern.indices != rows
    starts = np.concatenate([[0], np.cumsum(kept)])[pattern.indptr].astype(np.int32)
    return sparse.csr_array((np.ones(starts[-1]), pattern.indices[kept], starts), shape=pattern.shape)


def _banded(graph: Csr) -> Any:
    return reverse_cuthill_mckee(graph, symmetric_mode=True)


def _nested_dissection(graph: Csr) -> Any:
    import pymetis

    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    return np.asarray(pymetis.nested_dissection(adjacency)[0])


def _minimum_degree(graph: Csr) -> Any:
    """QDLDL is given the upper triangle, by columns, of a matrix whose diagonal dominates."""
    nodes, degrees = np.arange(graph.shape[0]), np.diff(graph.indptr)
    above = graph.indices < np.repeat(nodes, degrees)
    ends = np.append(0, np.cumsum(above))[graph.indptr[1:]]
    rows, values = np.insert(graph.indices[above], ends, nodes), np.ones(ends[-1] + len(nodes))
    values[ends + nodes] += degrees
    dominant = sparse.csc_matrix((values, rows, np.append(0, ends + nodes + 1)), graph.shape)
    return np.asarray(qdldl.Solver(dominant, upper=True).factors()[2])


def supernodes_of(tree: Tree) -> Indices:
    """Return each supernode's first column, and then the number of columns."""
    columns = np.arange(tree.size)
    goes_on = (tree.parent[:-1] == columns[1:]) & (tree.count[:-1] == tree.count[1:] + 1)
    began = np.maximum.accumulate(np.where(np.append(False, goes_on), 0, columns))
    return np.append(np.flatnonzero((columns - began) % WIDEST == 0), tree.size).astype(np.int32)


def factor_bytes(tree: Tree, first: Indices) -> int:
    heights = tree.count[first[:-1]].astype(np.int64)
    entries = int(heights @ np.diff(first))
    if entries > MOST_ENTRIES:
        raise NoRoom(
            f"the sparse factor would have {entries:,} entries ({8 * entries / 1e9:,.0f} GB), and at most "
            f"{MOST_ENTRIES:,} are possible; couple fewer variables in H and A"
        )
    return 8 * entries + 12 * int(heights.sum()) + 8 * WIDEST * int(heights.max())


def lay_out(w: Workspace, tree: Tree, first: Indices) -> None:
    """Give the workspace's factor, which has K's pattern, the arrays of L."""
    f: Factor = w.factor
    widths, heights = np.diff(first), tree.count[first[:-1]]
    heads, panels = np.cumsum(heights) - heights, np.cumsum(widths * heights) - widths * heights
    supernode = np.repeat(np.arange(len(widths), dtype=np.int32), widths)
    within = np.arange(f.size) - first[supernode]
    f.supernodes, f.first = len(widths), first
    f.wide = np.flatnonzero((widths >= 3) & (heights >= 32)).astype(np.int32)
    f.wide_count = len(f.wide)
    f.begin, f.end = heads[supernode] + within + 1, (heads + heights)[supernode]
    f.offset = (panels - heads)[supernode] + within * heights[supernode]
    f.node, f.row_supernode, f.row_place = np.empty((3, heights.sum()), np.int32)
    f.row_start, f.where = np.empty(f.size + 1, np.int32), np.zeros(f.size, np.int32)
    f.L = np.zeros(panels[-1] + widths[-1] * heights[-1])
    f.scaled, f.product = np.zeros(widths.max() ** 2), np.zeros(widths.max() * heights.max())
    above = supernode[tree.parent[first[1:] - 1]]
    load_kernels()(entry.LIST_NODES, w.operand, supernode, above, heads.astype(np.int32), 0.0)
