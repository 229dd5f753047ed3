"""The records that the sparse kernels share.

K = [H A'; A 0] has a *node* for each variable and each row, in elimination order. Let z be x and the rows'
negated multipliers, and q = Kz. A variable has the value z and the multiplier q + c. A row has the value q.

A node is *held* if its z is prescribed: a variable on a bound, or a row outside the working set. LDL' is the
factor of K + diag(shift) without the held nodes' rows and columns, so one pattern serves every working set.
"""

from ...machine.pointers import Indices, Vector
from ...machine.record import Record, opener

EPSILON = 2.0**-52
NONE = -1

# A node's state: QPOPT's `istate`. The first two are the violated rows of an elastic solve.
BELOW, ABOVE, FREE, AT_LOWER, AT_UPPER, EQUAL = range(-2, 4)

# What is known of H.
# DOUBTFUL: semidefinite if its small rows hold the rounding of large ones, but not if their units differ.
UNKNOWN, DEFINITE, SEMIDEFINITE, NEARLY_SEMIDEFINITE, INDEFINITE, DOUBTFUL = range(6)


class Tree(Record):
    """The elimination tree of a symmetric pattern under one ordering."""

    size: int
    start: Indices  # the pattern by rows, in the caller's numbering
    node: Indices
    order: Indices  # the caller's number of each node
    place: Indices  # the inverse of `order`
    parent: Indices
    count: Indices  # the entries in each column of L, with the diagonal
    work: Indices  # 4 × size


class Factor(Record):
    """A *supernode* is a run of columns of L that share a list of nodes, which begins with the run itself.

    Its *panel* has a row for each of those columns, as long as the list.
    """

    size: int
    sign: Vector  # 1 for a variable and -1 for a row
    K_start: Indices  # K by rows, with both triangles
    K_node: Indices
    K: Vector
    held: Indices
    shift: Vector

    supernodes: int
    first: Indices  # supernode s has the columns first[s] to first[s + 1]
    wide: Indices  # those whose part of a solution is worth gathering before it is used
    wide_count: int
    node: Indices  # the supernodes' lists
    begin: (
        Indices  # below its diagonal, column j has L[offset[j] + p] in row node[p], for begin[j] ≤ p < end[j]
    )
    end: Indices
    offset: Indices
    row_start: Indices  # row k lies in row_supernode[r] at row_place[r] of `node`, from r = row_start[k] on
    row_supernode: Indices
    row_place: Indices
    L: Vector
    pivot: Vector  # D

    convex: bool  # so each pivot has its node's sign, and any other is rounding
    wrong: int  # if convex, the pivots that had to be mended; otherwise the negative ones, less the rows
    spoilt: bool  # an update has lost a pivot to rounding

    scratch: Vector  # zero between calls
    where: Indices  # each node's place in the list of the supernode that is being made
    scaled: Vector  # room for a block of LD
    product: Vector  # and for its product with a panel


class Workspace(Record):
    """A problem and a point, by node."""

    factor: Factor
    order: Indices  # each node's number among the constraints, bounds first
    source: Indices  # each entry's place among the values of H and then A
    length: Vector  # of each constraint's normal
    lone: Indices  # the place in K of a row's only nonzero, which makes it a bound; or NONE
    leverage: Vector  # the most that a unit of each variable does to any other row, or to the root of x'Hx
    diagonal: Vector  # of H
    spread: Vector  # the length of each row of H
    hessian_size: float  # the longest
    curvature: int  # what its diagonal shows

    lower: Vector
    upper: Vector
    least: Vector  # the box: each variable's limits, with those of the rows that involve it alone
    greatest: Vector
    cost: Vector
    objective_size: float  # the larger of `hessian_size` and the largest cost
    price: Vector  # of a unit of violation, which bounds the multiplier; infinite but for elastic rows
    tolerance: Vector  # of feasibility, beside rounding
    optimality: float  # the relative tolerance of a dual residual
    dual_tolerance: float  # and the absolute one
    fineness: Vector  # the share of that which is left to a variable's residual, or to a row's multiplier

    state: Indices
    z: Vector
    multiplier: Vector
    value: Vector  # this and the next five are what `measure` found
    residual: Vector  # q + c - multiplier
    terms: Vector  # |K||z|
    infeasibility: float  # the largest distance from where a state puts a value, over what is allowed
    error: float  # the same with the dual residuals and the gap, so that 1 or less passes
    violation: float  # the largest, in the caller's units
    objective: float  # this and the next are what `read_point` found
    largest_residual: float

    # The path. Each node has one quantity that *moves* between two ends: its multiplier if it is in the
    # working set, and otherwise its value. The nodes with an end that it can reach are *watched*.
    left: float  # the share of the path still to go
    rate: Vector  # of z
    turn: Vector  # the right-hand side for the next change in the rates
    lower_rate: Vector  # the lower limit is now lower - left × lower_rate
    upper_rate: Vector
    watching: int
    watched: Indices  # this and the next five have an entry for each watched node
    speed: Vector  # of what moves
    floor_room: Vector  # how far that is from its lower end, with a margin
    ceiling_room: Vector
    floor_rate: Vector
    ceiling_rate: Vector
    block: int  # the watched node that has reached an end, or NONE
    at_floor: bool
    pivots: int  # since the workspace was made
    changed: int  # the node of the last pivot
    former_state: int


as_tree, as_workspace = opener(Tree), opener(Workspace)
