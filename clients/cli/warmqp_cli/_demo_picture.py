"""Draw the demo: the chain, convergence, working-set changes, and warm against cold."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Circle, Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from warmqp._internal.files import replace_file

from ._demo_chain import CENTRE, FLOOR, POSTS, RADIUS
from ._demo_run import Record
from ._solve_picture import BLUE, GREEN, GREY, ORANGE

PALE = "#DDDDDD"


def draw(path: Path, record: Record) -> None:
    figure = Figure(figsize=(12, 6.8), layout=ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.1))
    layout = [["chain"] * 3 + ["convergence"] * 3, ["sets"] * 2 + ["iterations"] * 2 + ["time"] * 2]
    panels = figure.subplot_mosaic(layout, height_ratios=[1.1, 1])  # type: ignore[arg-type]
    _chain(panels["chain"], record)
    _convergence(panels["convergence"], record)
    _working_sets(panels["sets"], record)
    _iterations(panels["iterations"], record)
    _time(panels["time"], record)
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=100)
    replace_file(path, picture.getvalue())


def _chain(axes: Axes, record: Record) -> None:
    chain, result = record.chain, record.result
    axes.add_patch(Circle((CENTRE[0], CENTRE[1]), RADIUS, color=PALE, linewidth=0))
    axes.axhspan(FLOOR - 0.6, FLOOR, color=PALE, linewidth=0)
    axes.vlines(POSTS[:, 0], FLOOR, POSTS[:, 1], color=PALE, linewidth=5)
    axes.plot(*chain.joints(chain.start()).T, "--", color=GREY, linewidth=1, label="start")
    axes.plot(*chain.joints(result.x).T, "o-", color=BLUE, markersize=3, label="solution")
    joints = result.x.reshape(-1, 2)
    on_disc, on_floor = result.multipliers[chain.links :] > 0, result.bound_multipliers[1::2] > 0
    axes.plot(*joints[on_disc].T, "o", color=ORANGE, markersize=5, label="on the disc")
    axes.plot(*joints[on_floor].T, "o", color=GREEN, markersize=5, label="on the floor")
    axes.set(aspect="equal", ylim=(FLOOR - 0.6, POSTS[:, 1].max() + 0.2), anchor="N")
    _finish(axes, f"A chain of {chain.links} links, {len(result.x)} variables", "")
    axes.set_axis_off()


def _convergence(axes: Axes, record: Record) -> None:
    numbers = [iterate.nit for iterate in record.iterates]
    for name, label, color in (("optimality", "optimality error", BLUE), ("maxcv", "violation", ORANGE)):
        values = [iterate[name] or np.nan for iterate in record.iterates]
        axes.semilogy(numbers, values, "o-", color=color, markersize=3, label=label)
    _finish(axes, "Convergence", "SQP iteration")


def _working_sets(axes: Axes, record: Record) -> None:
    n, links = len(record.result.x), record.chain.links
    states = np.array([warm.result.state for warm, _ in record.pairs])
    on_disc, at_bound = states[:, n + links :] > 0, (states[:, 1:n:2] > 0) | (states[:, 0:n:2] > 0)
    extent = (0.5, len(states) + 0.5, 0.5, links - 0.5)
    colors = ListedColormap(["white", GREEN, ORANGE])
    kinds = np.where(on_disc, 2, at_bound).T
    axes.imshow(
        kinds, colors, vmin=0, vmax=2, aspect="auto", origin="lower", extent=extent, interpolation="none"
    )
    axes.set_ylabel("Joint")
    handles = [Patch(color=ORANGE, label="disc"), Patch(color=GREEN, label="floor or step limit")]
    _finish(axes, "Inequalities in the working set", "Subproblem", handles)


def _iterations(axes: Axes, record: Record) -> None:
    _warm_and_cold(axes, [[solve.result.iterations for solve in pair] for pair in record.pairs])
    _finish(axes, "QP iterations", "Subproblem")


def _time(axes: Axes, record: Record) -> None:
    _warm_and_cold(axes, [[1e3 * solve.seconds for solve in pair] for pair in record.pairs])
    _finish(axes, "Round trip in milliseconds", "Subproblem")


def _warm_and_cold(axes: Axes, pairs: list[list[float]]) -> None:
    numbers = np.arange(1, len(pairs) + 1)
    for values, name, color in zip(np.transpose(pairs), ("warm", "cold"), (BLUE, ORANGE), strict=True):
        label = f"{name}: {values.sum():,.0f} in all"
        axes.plot(numbers, values, "o-", color=color, markersize=2.5, linewidth=1, label=label)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def _finish(axes: Axes, title: str, across: str, handles: list[Patch] | None = None) -> None:
    axes.set_title(title, loc="left", pad=22)
    axes.set_xlabel(across)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    entries = handles or axes.get_legend_handles_labels()[0]
    axes.legend(
        handles=entries,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=len(entries),
        frameon=False,
        borderaxespad=0,
        columnspacing=1,
        handlelength=1.4,
    )
