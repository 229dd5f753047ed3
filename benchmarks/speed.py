"""Tables and a chart of the time that a solve takes, solver beside solver."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from matplotlib.figure import Figure

from . import race
from .contenders import PEERS, Contender
from .race import Race
from .sequences import Sequence
from .tables import print_table

# The peer that each of our contenders is measured against, or None for the fastest.
RIVALS = {"warmqp": None, "pairs": None, "primal": "qpOASES"}


def compare(
    sequences: Iterable[Sequence], ours: list[str], limit: float, peers: Mapping[str, type[Contender]] = PEERS
) -> list[Race]:
    races: list[Race] = []

    def rows() -> Iterator[list[object]]:
        for sequence in sequences:
            races.append(latest := race.run(sequence, ours, peers, limit))
            ratio = latest.speed_up("warmqp", peers)
            times = map(_microseconds, latest.outcomes.values())
            yield [latest.name, latest.n, latest.m, *times, "" if ratio is None else f"{ratio:.2f}"]

    print_table(["µs a solve", "n", "m", *ours, *peers, "speed-up"], rows())
    for name in ours:
        rival = RIVALS[name]
        mean, worst = race.summary(races, name, [rival] if rival else peers)
        print(f"- {name} over {rival or 'the fastest peer'}: geometric mean {mean:.2f}, worst {worst:.2f}")
    right = {name: sum(isinstance(each.outcomes[name], float) for each in races) for name in [*ours, *peers]}
    print(
        f"- right and in time, of {len(races)}:", ", ".join(f"{name} {n}" for name, n in right.items()), "\n"
    )
    return races


def _microseconds(outcome: float | str) -> str:
    return outcome if isinstance(outcome, str) else f"{1e6 * outcome:,.{1 if outcome < 1e-4 else 0}f}"


def draw(races: list[Race], path: Path) -> None:
    """Plot each peer's time over ours, with a line for each sequence."""
    figure = Figure(figsize=(7.5, 1.2 + 0.22 * len(races)), layout="constrained")
    axes = figure.subplots()
    for peer, marker in zip(PEERS, "osD^v", strict=True):
        ratios = [each.speed_up("warmqp", [peer]) or float("nan") for each in races]
        axes.plot(ratios, range(len(races)), marker, markersize=5, label=peer)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_yticks(range(len(races)), [f"{each.name} (n = {each.n})" for each in races], fontsize=8)
    axes.set(
        xscale="log", ylim=(len(races), -1), xlabel="peer's time / warmqp's time (left of 1: the peer wins)"
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=len(PEERS), frameon=False)
    figure.savefig(path, dpi=100)
