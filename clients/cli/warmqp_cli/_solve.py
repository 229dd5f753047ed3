"""`warmqp solve`: solve the problem in a file, here or on a service."""

import json
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn

import typer

import warmqp
from warmqp import InvalidProblem, Model, Options, Problem, Result, Status, WarmqpError
from warmqp._internal import printable
from warmqp._internal.files import GIB, LONG_FORM_WIDTH, MEMORY_LIMIT, Format, solving_within
from warmqp._internal.solving import progress_of
from warmqp._internal.wire import result_to_document

from . import _inputs
from ._progress import progress

FAILURE, BAD_INPUT = 1, 2
_EXITS = {
    Status.OPTIMAL: 0,
    Status.LOCAL_MINIMUM: 0,
    Status.INFEASIBLE: 3,
    Status.RELAXED: 3,
    Status.UNBOUNDED: 4,
    Status.ITERATION_LIMIT: 5,
    Status.TIME_LIMIT: 5,
    Status.DEGREES_OF_FREEDOM_LIMIT: 5,
    Status.DEAD_POINT: 6,
    Status.INACCURATE: 6,
}
EXIT_CODES = (
    "Exit codes: 0 solved, 1 the service or an output failed, 2 bad input, 3 infeasible, 4 unbounded, "
    "5 stopped at a limit, 6 not shown to be a minimizer, 130 interrupted."
)


def solve(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="An MPS, QPS, JSON, .npz or .mat file, compressed or not; - reads standard input.",
        ),
    ],
    options_file: Annotated[
        Path | None, typer.Option("--options", metavar="FILE", help="Read options, one on each line.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help='Set an option, such as "Feasibility tolerance 1e-6". Repeatable.'),
    ] = None,
    engine: Annotated[
        Literal["auto", "dense", "sparse"] | None,
        typer.Option(metavar="NAME", show_default="auto", help="auto, dense or sparse."),
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Print a line for each iteration.")] = False,
    warm_start: Annotated[
        Path | None, typer.Option(metavar="RESULT.json", help="Start from an earlier output of --json.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the result document and nothing else.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw convergence and working-set changes.")
    ] = None,
    url: Annotated[
        str | None, typer.Option("--url", metavar="URL", help="Solve on the service at this address.")
    ] = None,
    api_key: Annotated[
        str | None, typer.Option(envvar="WARMQP_API_KEY", metavar="KEY", help="The key for that service.")
    ] = None,
    format: Annotated[
        Format | None,
        typer.Option(metavar="NAME", help="mps, mps-fixed, mps-free, json, npz or mat, whatever the suffix."),
    ] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Leave out this array of an .npz or .mat file. Repeatable."),
    ] = None,
    memory_limit: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE", show_default=f"{MEMORY_LIMIT // GIB}GiB", help="Refuse a problem that needs more."
        ),
    ] = None,
) -> None:
    """Solve the problem in a file, and print its solution."""
    with _errors_end_with(BAD_INPUT):
        if plot:
            _inputs.check_plot(plot)
        limit = MEMORY_LIMIT if memory_limit is None else _inputs.memory_limit(memory_limit)
        source = sys.stdin.buffer if file == "-" else file
        model = warmqp.read_model(source, format, memory_limit=limit, ignore=ignore or ())
        options = _inputs.options(model, options_file, option or [], engine, log)
        start = dict(model.start) | (_inputs.warm_start(warm_start, model) if warm_start else {})
    for note in model.notes:
        _tell(f"warning: {file}: {note}")
    with _errors_end_with(FAILURE):
        logged = replace(options, log=True) if plot else options
        if url is None:
            with solving_within(limit):
                result = _solve_here(model.problem, logged, start)
        else:
            result = _solve_on(url, api_key, model.problem, logged, start)
        result = model.in_own_sense(result)
        if as_json:
            print(json.dumps(result_to_document(result) | ({} if options.log else {"log": None})))
        else:
            _print_report(model, result, options)
        sys.stdout.flush()
        if plot:
            from ._solve_picture import draw

            draw(plot, model, result, printable(model.title or Path(file).name))
    raise typer.Exit(_EXITS[result.status])


def _solve_here(problem: Problem, options: Options, start: dict[str, Any]) -> Result:
    solver = warmqp.Solver(problem, options)
    with progress(lambda: "Iteration {:,} of the {} method".format(*progress_of(solver))):
        return solver.solve(**start)


def _solve_on(
    url: str, api_key: str | None, problem: Problem, options: Options, start: dict[str, Any]
) -> Result:
    from warmqp_client import Client

    try:
        client = Client(url, api_key=api_key)
    except ValueError as error:
        raise InvalidProblem(str(error)) from None
    with client, progress(lambda: "Waiting for the service"):
        return client.solve(problem, options, **start)


def _print_report(model: Model, result: Result, options: Options) -> None:
    if options.print_level == 0:
        return
    problem, title = model.problem, f"{printable(model.title)}: " if model.title else ""
    sense = ", maximized" if model.maximize else ""
    print(f"Problem     {title}n = {problem.n}, m = {problem.m}{sense}\n")
    narrow = sys.stdout.isatty() and shutil.get_terminal_size().columns < LONG_FORM_WIDTH
    stream = "summary" if narrow and options.print_level < 20 else "long_form"
    warmqp.report(problem, result, options, names=model.names, **{stream: sys.stdout})


@contextmanager
def _errors_end_with(code: int) -> Iterator[None]:
    try:
        yield
    except InvalidProblem as error:
        _fail(str(error), BAD_INPUT)
    except BrokenPipeError:
        raise  # the reader has left, as `head` does, and typer ends quietly
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), code)
    except (WarmqpError, MemoryError) as error:
        _fail(str(error) or "out of memory", FAILURE)


def _fail(message: str, code: int) -> NoReturn:
    _tell(f"error: {message}")
    raise typer.Exit(code)


def _tell(message: str) -> None:
    print(f"warmqp: {printable(message)}", file=sys.stderr)
