"""What the runs share: a check that `python -O` cannot remove, and a command line."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

Report = dict[str, float]


def require(holds: object, claim: str) -> None:
    if not holds:
        raise AssertionError(f"it is not true that {claim}")


def main(run: Callable[..., Report], **defaults: int | str) -> None:
    """Call `run` in a temporary folder, with a flag for each default, and print its report."""
    parser = argparse.ArgumentParser(description=run.__doc__)
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=type(default), default=default, help=f"default {default}")
    arguments = vars(parser.parse_args())
    with tempfile.TemporaryDirectory() as folder:
        report = run(Path(folder), **arguments)
    print("| Measure | Value |\n|---|---|")
    for name, value in report.items():
        print(f"| {name} | {value:{',' if isinstance(value, int) else '.4g'}} |")
