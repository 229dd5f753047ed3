"""Print a solve as the manuals of QPOPT and E04NFF do: the iteration log and the solution table."""
