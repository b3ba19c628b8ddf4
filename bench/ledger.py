"""Collects a run's measurements, and lays them out as Markdown tables."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Timing(NamedTuple):
    seconds: float  # per problem
    error: float | None


class Comparison(NamedTuple):
    workload: str
    peer: str
    target: float | None = None  # the least ratio of the peer's time to ours
    ours: str = "pgcore"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def markdown(header: list[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


@dataclass
class Ledger:
    timings: dict[tuple[str, str], Timing] = field(default_factory=dict)
    tables: dict[str, list[dict[str, object]]] = field(default_factory=dict)

    def record(self, workload: str, name: str, timing: Timing) -> None:
        """Keep a contender's best lap."""
        earlier = self.timings.get((workload, name), timing)
        self.timings[workload, name] = min(earlier, timing, key=lambda lap: lap.seconds)

    def note(self, table: str, row: dict[str, object]) -> None:
        """Record a measurement that is not a ratio of times."""
        self.tables.setdefault(table, []).append(row)

    def ratios(self, comparisons: list[Comparison]) -> list[tuple[Comparison, Timing, Timing]]:
        pairs = (
            (row, *(self.timings.get((row.workload, name)) for name in (row.ours, row.peer)))
            for row in comparisons
        )
        return [(row, ours, peer) for row, ours, peer in pairs if ours and peer]

    def report(self, comparisons: list[Comparison]) -> str:
        rows = []
        for row, ours, peer in self.ratios(comparisons):
            ratio = peer.seconds / ours.seconds
            target = "" if row.target is None else f"{round(row.target, 2):g}"
            target += " MISSED" * (ratio < (row.target or 0))
            label = row.workload + ("" if row.ours == "pgcore" else f" ({row.ours})")
            errors = ", ".join("-" if t.error is None else f"{t.error:.0e}" for t in (ours, peer))
            shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
            times = duration(ours.seconds), duration(peer.seconds)
            rows.append([label, row.peer, *times, shown, target, errors])
        header = ["workload", "peer", "ours", "peer's", "ratio", "target", "errors"]
        parts = [markdown(header, rows)] if rows else []
        for title, notes in self.tables.items():
            cells = [[str(value) for value in note.values()] for note in notes]
            parts.append(f"{title}\n\n{markdown(list(notes[0]), cells)}")
        return "\n\n".join(parts)
