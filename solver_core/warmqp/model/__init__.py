"""Internal: problems, changes, options, results and errors. Nothing here loads numba."""
