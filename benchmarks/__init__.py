"""Measurements beside other solvers. `python -m benchmarks --help` lists them."""
