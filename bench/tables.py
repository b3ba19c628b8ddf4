"""Lays out a run's measurements as Markdown."""

from pathlib import Path

from .ledger import OURS, Ledger, Outcome
from .targets import COMPARISONS, STRATEGIES, STRATEGIES_IN_BRIEF, SUMMARY, SWEEP

LEGEND = (
    "Times are for each problem. A ratio is the peer's time over pgcore's, so above 1 pgcore is "
    "faster.\n† The peer stays on one core: it has no threads, or is no faster with them. "
    "A dash: neither side has threads."
)


def duration(seconds: float) -> str:
    seconds = float(f"{seconds:.3g}")
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def figure(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 9.95 else f"{ratio:#.2g}"


def markdown(header: list[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def _table(rows: list[dict]) -> str:
    return markdown(list(rows[0]), [[str(cell) for cell in row.values()] for row in rows])


def _small(number: float | None) -> str:
    return "-" if number is None else f"{number:.0e}" if number else "0"


def _brief(outcome: Outcome) -> dict[str, str]:
    row, ours, peer = outcome
    on_two = outcome.ratio(2)
    return {
        "workload": row.workload + ("" if row.ours == OURS else f" ({row.ours})"),
        "peer": row.peer,
        "pgcore, one core": duration(ours.seconds[1]),
        "ratio, one core": figure(outcome.ratio(1)),
        "ratio, two cores": figure(on_two) + " †" * (not outcome.peer_threads) if on_two else "-",
        "errors: pgcore's, the peer's": f"{_small(ours.error)}, {_small(peer.error)}",
    }


def _full(outcome: Outcome) -> dict[str, str]:
    row, ours, peer = outcome
    targets = [
        f"{round(target, 2):g} on {name}" + (" MISSED" if (outcome.ratio(n) or 0) < target else "")
        for n, name, target in ((1, "one", row.on_one), (2, "two", row.on_two))
        if target
    ]
    return _brief(outcome) | {
        "target": ", ".join(targets),
        "pgcore, two cores": duration(ours.seconds[2]) if 2 in ours.seconds else "-",
        "peer: one core, two": ", ".join(map(duration, peer.seconds.values())),
        "peer's cores busy": ", ".join(f"{busy:.1f}" for busy in peer.busy.values()) or "-",
        "peer's tolerance": _small(peer.tolerance),
    }


def summary(ledger: Ledger) -> dict[str, list[Outcome]]:
    groups = {
        title: [outcome for row in rows for outcome in ledger.against_the_best(row[0], row[1:])]
        for title, rows in SUMMARY.items()
    }
    return {title: outcomes for title, outcomes in groups.items() if outcomes}


def full_record(ledger: Ledger) -> str:
    parts = [f"FAILED: {name}" for name in ledger.failures]
    if outcomes := ledger.outcomes(COMPARISONS):
        parts += [LEGEND, _table(list(map(_full, outcomes)))]
    if outcomes := ledger.outcomes(SWEEP):
        parts += ["Dense quadratics with no constraints, by size"]
        parts += [_table(list(map(_brief, outcomes)))]
    for title, notes in ledger.tables.items():
        parts += [title, _table(notes)]
    return "\n\n".join(parts)


def _strategies_in_brief(notes: list[dict]) -> str:
    rows = {method: {"method": method} for method in STRATEGIES_IN_BRIEF}
    for note in notes:
        if note["method"] in rows:
            cell = f"{note['projections']} / {note['evaluations']} / {note['ms']}"
            short = "" if note["error"] == "reached" else f" (error {note['error']})"
            rows[note["method"]][note["problem"]] = cell + short
    blank = dict.fromkeys(["method", *(note["problem"] for note in notes)], "-")
    table = _table([blank | row for row in rows.values()])
    return f"{table}\n\nEach cell is projections / evaluations / milliseconds."


def write(ledger: Ledger, folder: Path) -> None:
    pages = {"tables.md": full_record(ledger)}
    if rows := [_brief(outcome) for group in summary(ledger).values() for outcome in group]:
        pages["summary.md"] = f"{_table(rows)}\n\n{LEGEND}"
    if STRATEGIES in ledger.tables:
        pages["strategies.md"] = _strategies_in_brief(ledger.tables[STRATEGIES])
    for name, text in pages.items():
        (folder / name).write_text(text + "\n", encoding="utf-8")
