"""The arrays that the sparse kernels share.

K = [H A'; A 0] has a *node* for each variable and each row, in elimination order. Let z be x and the rows'
negated multipliers, and q = Kz. A variable has the value z and the multiplier q + c. A row has the value q.

A node is *held* if its z is prescribed: a variable on a bound, or a row outside the working set. LDL' is the
factor of K + diag(SHIFT) without the held nodes' rows and columns, so one pattern serves every working set.
"""

# The head of the pattern array: the number of nodes, and where each part begins. K is stored by rows, with
# both triangles. L is stored by columns, and ROW_* lists it by rows, with each entry's place in L.
SIZE, K_START, K_NODE, L_START, L_NODE, ROW_START, ROW_NODE, ROW_PLACE, HEAD = range(9)

# The rows of the table, which has a column for each node.
(
    SIGN,  # 1 for a variable and -1 for a row, which is the sign of its pivot
    HELD,
    SHIFT,
    PIVOT,  # D
    SCRATCH,  # zero between calls
    VECTOR,  # what is solved for, or multiplied
    PRODUCT,
    TERMS,
    LOWER,
    UPPER,
    COST,
    STATE,
    Z,
    MULTIPLIER,
    VALUE,
    RESIDUAL,
    SLACK_ALLOWED,
    SIGN_ALLOWED,
    Z_RATE,
    Q_RATE,
    LOWER_SLACK,
    UPPER_SLACK,
    LOWER_RATE,
    UPPER_RATE,
    ROWS,
) = range(25)

FACTORIZE, SOLVE, MULTIPLY, MEASURE, FOLLOW = range(5)
FREE, AT_LOWER, AT_UPPER, EQUAL = range(4)
