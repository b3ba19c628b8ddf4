"""The pictures in the docs."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from . import tables
from .ledger import Ledger, Outcome
from .targets import STRATEGIES

FASTER, SLOWER = "#1b6ca8", "#c8402f"
MARKS = {1: {"marker": "o", "markersize": 7}, 2: {"marker": "D", "markersize": 6, "mfc": "white"}}


def _draw_ratios(groups: dict[str, list[Outcome]], path: Path) -> None:
    lines = [line for title, outcomes in groups.items() for line in (title, *outcomes)]
    height = 0.9 + 0.205 * len(lines)
    figure = Figure(figsize=(8.4, height))
    axes = figure.add_axes((0.325, 0.5 / height, 0.41, 1 - 0.9 / height))
    across = {"transform": axes.get_yaxis_transform(), "va": "center", "size": 9}
    for place, line in enumerate(lines):
        if isinstance(line, str):
            axes.text(-0.02, place, line, ha="right", weight="bold", **across)
            continue
        one, two = line.ratio(1), line.ratio(2)
        colours = {n: FASTER if (line.ratio(n) or 1) >= 1 else SLOWER for n in MARKS}
        axes.axhline(place, color="0.93", linewidth=0.8, zorder=0)
        axes.plot([1, one], [place] * 2, color=colours[1], lw=3, alpha=0.35, solid_capstyle="butt")
        if two:
            axes.plot(two, place, color=colours[2], **MARKS[2])
        axes.plot(one, place, color=colours[1], **MARKS[1])
        axes.text(-0.02, place, line.comparison.workload, ha="right", **across)
        peer = line.comparison.peer + " †" * bool(two and not line.peer_threads)
        axes.text(1.15, place, f"{tables.figure(one)}×", ha="right", color=colours[1], **across)
        axes.text(1.18, place, peer, color="0.25", **across)
    axes.text(1.15, 0, "one core", ha="right", weight="bold", **across)
    axes.text(1.18, 0, "against", weight="bold", **across)
    axes.axvline(1, color="black", linewidth=1, zorder=1)
    axes.set(xscale="log", yticks=[], ylim=(len(lines) - 0.3, -0.7))
    axes.set_xlabel("pgcore's speed over the peer's", size=9)
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.tick_params(labelsize=9)
    axes.grid(axis="x", color="0.85")
    axes.spines[["left", "right", "top"]].set_visible(False)
    keys = [Line2D([], [], linestyle="", color=FASTER, **mark) for mark in MARKS.values()]
    names = ["one core each", "two cores († the peer stays on one)"]
    figure.legend(keys, names, loc="upper center", ncols=2, frameon=False, fontsize=9)
    figure.savefig(path, dpi=200)


def _draw_strategies(notes: list[dict], path: Path) -> None:
    problems = list(dict.fromkeys(note["problem"] for note in notes))
    figure = Figure(figsize=(10, 2.6 * len(problems)), layout="constrained")
    grid = figure.subplots(len(problems), 3, sharey="row", squeeze=False)
    for panels, problem in zip(grid, problems, strict=True):
        rows = [note for note in notes if note["problem"] == problem][::-1]
        colours = ["C0" if note["error"] == "reached" else "0.75" for note in rows]
        for axes, column in zip(panels, ("projections", "evaluations", "ms"), strict=True):
            axes.barh(
                [note["method"] for note in rows], [note[column] for note in rows], color=colours
            )
            axes.set(xscale="log", title=f"{problem}: {column}")
            axes.tick_params(axis="x", which="minor", labelbottom=False)
    figure.suptitle(f"{STRATEGIES} (grey: not reached)")
    figure.savefig(path, dpi=90)


def draw(ledger: Ledger, folder: Path) -> None:
    if groups := tables.summary(ledger):
        _draw_ratios(groups, folder / "ratios.png")
    if STRATEGIES in ledger.tables:
        _draw_strategies(ledger.tables[STRATEGIES], folder / "strategies.png")
