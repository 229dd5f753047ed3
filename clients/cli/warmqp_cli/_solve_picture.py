"""Draw a solve from its log: how it converged, and how its working set changed."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from warmqp import Iteration, Model, Result
from warmqp._internal import printable
from warmqp._internal.files import replace_file

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"  # distinct to colour-blind eyes too
ROUNDING = 1e-13  # a smaller relative difference would only stretch a logarithmic axis
MOST_NAMES = 24  # on an axis
MOST_MARKERS = 60  # on a line


def draw(path: Path, model: Model, result: Result, title: str) -> None:
    log = result.log or ()
    figure = Figure(figsize=(11, 7), layout="constrained")
    count = f"{result.iterations:,} iteration{'s' * (result.iterations != 1)}"
    how = f"{result.engine} engine, {result.method} method"
    figure.suptitle(f"{title[:50]}: {result.status} after {count} ({how})", parse_math=False)
    (objective, sizes), (convergence, changes) = panels = figure.subplots(2, 2, sharex=True)
    _objective(objective, log)
    _convergence(convergence, log, result)
    _sizes(sizes, log)
    _changes(changes, log, model)
    for axes in panels.flat:
        _finish(axes)
    for axes in panels[-1]:
        axes.set_xlabel("Iteration")
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(picture, format=path.suffix[1:].lower(), dpi=110)
    replace_file(path, picture.getvalue())


def _line(
    axes: Axes, log: Sequence[Iteration], values: Sequence[float | None], color: str, label: str
) -> None:
    """None leaves a gap."""
    heights = np.array(values, dtype=float)
    if not np.isnan(heights).all():
        size = 4 if len(log) <= MOST_MARKERS else 1.5  # a point between two gaps needs a marker to be seen
        axes.plot([r.iteration for r in log], heights, "o-", color=color, label=label, markersize=size)


def _objective(axes: Axes, log: Sequence[Iteration]) -> None:
    axes.set_title("Objective", loc="left")
    _line(axes, log, [r.objective if r.infeasibilities else None for r in log], GREY, "x infeasible")
    _line(axes, log, [None if r.infeasibilities else r.objective for r in log], BLUE, "x feasible")


def _convergence(axes: Axes, log: Sequence[Iteration], result: Result) -> None:
    axes.set_title("Convergence", loc="left")
    _line(axes, log, [r.sum_of_infeasibilities or None for r in log], ORANGE, "sum of infeasibilities")
    if result.success:
        gaps, noise = [abs(r.objective - result.objective) for r in log], ROUNDING * abs(result.objective)
        _line(
            axes, log, [gap if gap > noise else None for gap in gaps], GREEN, "|objective − its last value|"
        )
    if axes.has_data():
        axes.set_yscale("log")


def _sizes(axes: Axes, log: Sequence[Iteration]) -> None:
    axes.set_title("Size of the working set", loc="left")
    _line(axes, log, [r.active_bounds for r in log], BLUE, "bounds")
    _line(axes, log, [r.active_rows for r in log], ORANGE, "rows")
    if any(r.artificial for r in log):
        _line(axes, log, [r.artificial for r in log], GREY, "artificial")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _changes(axes: Axes, log: Sequence[Iteration], model: Model) -> None:
    n, m = model.problem.n, model.problem.m
    axes.set_title("Changes: bounds below the line, rows above" if m else "Changes of bounds", loc="left")
    added = [(r.iteration, r.added + 1) for r in log if r.added is not None]
    dropped = [(r.iteration, r.dropped + 1) for r in log if r.dropped is not None and r.dropped_kind != "A"]
    size = 36 if len(log) <= MOST_MARKERS else 12
    for points, marker, color, label in ((added, "^", BLUE, "added"), (dropped, "v", ORANGE, "dropped")):
        if points:
            x, y = zip(*points, strict=True)
            axes.scatter(x, y, size, color, marker=marker, label=label, linewidths=0)
    margin = max(0.5, 0.02 * (n + m))
    axes.set_ylim(1 - margin, n + m + margin)
    if m:
        axes.axhline(n + 0.5, color=GREY, linewidth=0.8)
    if model.names and n + m <= MOST_NAMES:
        axes.set_yticks(range(1, n + m + 1), [printable(name)[:16] for name in model.names], parse_math=False)
        axes.tick_params(axis="y", labelsize=8)
    else:
        axes.set_ylabel("Constraint, as numbered in the log")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _finish(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    if labels := axes.get_legend_handles_labels()[1]:
        # Above the data, under the title.
        axes.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=len(labels), frameon=False, borderaxespad=0
        )
    else:
        axes.text(0.5, 0.5, "nothing to show", color=GREY, ha="center", transform=axes.transAxes)
        axes.set_yticks([])
    axes.set_title(axes.get_title("left"), loc="left", pad=22)
