"""Collects a run's measurements."""

from dataclasses import dataclass, field
from typing import NamedTuple

OURS = "pgcore"
THREADED = 1.05  # cores kept busy, beyond the clocks' grain


@dataclass
class Record:
    """One contender on one workload. The dictionaries are by the number of cores allowed."""

    error: float | None
    tolerance: float | None = None
    seconds: dict[int, float] = field(default_factory=dict)  # per problem
    busy: dict[int, float] = field(default_factory=dict)  # CPU time over elapsed time


class Comparison(NamedTuple):
    """A target is the least ratio of the peer's time to ours, on one core or on two."""

    workload: str
    peer: str
    on_one: float | None = None
    on_two: float | None = None
    ours: str = OURS


class Outcome(NamedTuple):
    comparison: Comparison
    ours: Record
    peer: Record

    @property
    def peer_threads(self) -> bool:
        """A peer that leaves the second core idle, or is slowed by it, keeps its time on one."""
        seconds = self.peer.seconds
        return self.peer.busy.get(2, 0) > THREADED and seconds[2] < seconds[1]

    def ratio(self, cores: int) -> float | None:
        """None on two cores if neither side can use them."""
        if cores == 1:
            return self.peer.seconds[1] / self.ours.seconds[1]
        if 2 not in self.ours.seconds | self.peer.seconds:
            return None
        theirs = self.peer.seconds[2 if self.peer_threads else 1]
        return theirs / self.ours.seconds.get(2, self.ours.seconds[1])


@dataclass
class Ledger:
    records: dict[tuple[str, str], Record] = field(default_factory=dict)
    tables: dict[str, list[dict[str, object]]] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    def note(self, table: str, row: dict[str, object]) -> None:
        """Record a measurement that is not a ratio of times."""
        self.tables.setdefault(table, []).append(row)

    def outcomes(self, comparisons: list[Comparison]) -> list[Outcome]:
        pairs = (
            (row, *(self.records.get((row.workload, name)) for name in (row.ours, row.peer)))
            for row in comparisons
        )
        return [Outcome(row, ours, peer) for row, ours, peer in pairs if ours and peer]

    def against_the_best(self, workload: str, peers: tuple[str, ...]) -> list[Outcome]:
        """The outcome against whichever peer is fastest on one core, if any finished."""
        outcomes = self.outcomes([Comparison(workload, peer) for peer in peers])
        return sorted(outcomes, key=lambda outcome: outcome.peer.seconds[1])[:1]
