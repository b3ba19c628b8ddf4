"""The pictures in the docs."""

from pathlib import Path

from matplotlib.figure import Figure

from .ledger import Comparison, Ledger

STRATEGIES = "The strategies, to a relative error of 1e-6"


def _draw_ratios(ledger: Ledger, comparisons: list[Comparison], path: Path) -> None:
    rows = ledger.ratios([row for row in comparisons if row.ours == "pgcore"])[::-1]
    figure = Figure(figsize=(8, 1 + 0.24 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for place, (row, ours, peer) in enumerate(rows):
        ratio = peer.seconds / ours.seconds
        axes.barh(place, ratio - 1, left=1, color="C0" if ratio > 1 else "C3")
        if row.target:
            axes.plot(row.target, place, "k|", markersize=12)
    axes.set_yticks(range(len(rows)), [f"{row.workload}: {row.peer}" for row, _, _ in rows])
    axes.set(xscale="log", xlabel="the peer's time over pgcore's (| is the target)", ymargin=0.01)
    axes.set_xlim(left=0.03)
    axes.grid(axis="x", alpha=0.3)
    figure.savefig(path, dpi=90)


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


def draw(ledger: Ledger, comparisons: list[Comparison], folder: Path) -> None:
    if ledger.timings:
        _draw_ratios(ledger, comparisons, folder / "ratios.png")
    if STRATEGIES in ledger.tables:
        _draw_strategies(ledger.tables[STRATEGIES], folder / "strategies.png")
