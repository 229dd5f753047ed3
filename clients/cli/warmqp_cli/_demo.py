"""`warmqp demo`: solve a nonlinear program through a service of its own, warm beside cold."""

from pathlib import Path
from typing import Annotated

import typer

from . import _inputs
from ._solve import BAD_INPUT, FAILURE, _errors_end_with, _fail


def demo(
    links: Annotated[int, typer.Option(min=20, max=200, help="The number of links in the chain.")] = 60,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw the chain, convergence, and warm against cold."),
    ] = None,
) -> None:
    """Hang a chain over an obstacle by SQP, with the subproblems solved by a service on this machine."""
    with _errors_end_with(BAD_INPUT):
        if plot:
            _inputs.check_plot(plot)
    from ._demo_run import run

    with _errors_end_with(FAILURE):
        record = run(links)
        if plot:
            from ._demo_picture import draw

            draw(plot, record)
            print(f"The picture is in {plot}.")
    if not record.result.success:
        _fail(record.result.message, FAILURE)
