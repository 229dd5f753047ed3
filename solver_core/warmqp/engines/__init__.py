"""Internal: the engines behind `Solver`."""
