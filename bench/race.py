"""Times the contenders on one workload, on one core and on two, and measures their errors."""

import math
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pgcore._arrays import Array

from . import cores
from .ledger import OURS, Ledger, Record

ACCURACY = 1e-6  # what pgcore must reach, and what a peer's tolerance is chosen to reach
TOLERANCES = tuple(10.0**-digits for digits in range(4, 14))
SLOW = 2  # seconds; a call this long evens out the machine's slow spells by itself
OVERRUN = 1.05  # the most CPU time for each second and core, allowing for the clocks' grain

Judge = Callable[[Any], float]


class Pace(NamedTuple):
    """A shared machine has slow spells, so the contenders take turns over several laps."""

    laps: int
    seconds: float  # of each turn


class Entry(NamedTuple):
    solve: Callable[..., Any]
    problems: int = 1
    threads: bool = False  # whether it can use a second core
    tolerances: Sequence[float] = ()  # loosest first; if there are any, `solve` takes one
    judged: bool = True  # false for a yardstick, which returns no solution


class Unsuccessful(UserWarning):
    """A few problems of a batch did not end in success. The record lists them."""


def converged(result: Any) -> Array:
    # The peers pay for no such check, and on a cold cache np.all takes a tenth of a small solve.
    if result.success is not True and not np.all(result.success):
        count, failed = np.size(result.success), np.count_nonzero(np.logical_not(result.success))
        assert failed <= count // 1000, f"{failed} of {count} did not end in success"
        warnings.warn(f"{failed} of {count:,}", Unsuccessful, stacklevel=2)
    return result.x


def distance_from(expected: Array) -> Judge:
    """The largest difference. In a batch, either side may hold only the first problems."""

    def error(found: Any) -> float:
        count = min(len(found), len(expected))
        return float(np.abs(np.asarray(found[:count]) - expected[:count]).max())

    return error


def least_seconds(function: Callable[[], Any], seconds: float) -> tuple[float, Any]:
    """Call it for so long, and at least once. Return its least time and its last result."""
    least, end = math.inf, time.perf_counter() + seconds
    while True:
        started = time.perf_counter()
        returned = function()
        finished = time.perf_counter()
        least = min(least, finished - started)
        if finished >= end:
            return least, returned
        del returned  # so that the next call can reuse its memory


def _qualify(entry: Entry, judge: Judge, accuracy: float) -> tuple[Callable[[], Any], Record]:
    """Warm up, at the loosest tolerance that is accurate enough or else at the most accurate.

    A pool that cannot be resized is made here, and so has a thread for each core.
    """
    attempts = []
    with cores.limited(2 if entry.threads else 1):
        for tolerance in entry.tolerances or [None]:
            solve = entry.solve if tolerance is None else partial(entry.solve, tolerance)
            started = time.perf_counter()
            found = solve()
            seconds = (time.perf_counter() - started) / entry.problems
            record = Record(judge(found) if entry.judged else None, tolerance)
            if not entry.threads:
                record.seconds[1] = seconds
            attempts.append((solve, record))
            if record.error is None or record.error <= accuracy:
                return solve, record
    return min(attempts, key=lambda attempt: np.nan_to_num(attempt[1].error, nan=math.inf))


def _take_turn(entry: Entry, solve: Callable[[], Any], record: Record, seconds: float) -> None:
    for count in (1, 2) if entry.threads and len(cores.CPUS) > 1 else (1,):
        with cores.limited(count):
            started, spent = time.perf_counter(), time.process_time()
            least = least_seconds(solve, seconds)[0] / entry.problems
            busy = (time.process_time() - spent) / (time.perf_counter() - started)
        assert busy <= OVERRUN * count, f"{busy:.2f} cores were busy, of {count} allowed"
        record.seconds[count] = min(least, record.seconds.get(count, math.inf))
        record.busy[count] = max(busy, record.busy.get(count, 0))


def run(
    ledger: Ledger,
    pace: Pace,
    workload: str,
    entries: dict[str, Entry],
    judge: Judge,
    accuracy: float = ACCURACY,
) -> None:
    """A contender that raises drops out, and fails the test once the others have finished."""
    running, failures = {}, []
    for lap in range(pace.laps + 1):
        for name, entry in entries.items():
            try:
                if lap == 0:
                    running[name] = _qualify(entry, judge, accuracy)
                elif name in running:
                    solve, record = running[name]
                    if record.seconds.get(1, 0) * entry.problems < SLOW:
                        _take_turn(entry, solve, record, pace.seconds)
            except Exception:
                running.pop(name, None)
                failures.append(f"{name} on {workload}\n{traceback.format_exc()}")
    ledger.records |= {(workload, name): record for name, (_, record) in running.items()}
    assert not failures, "\n".join(failures)
    error = ledger.records[workload, OURS].error
    assert error <= accuracy, f"pgcore's error is {error:.0e}"
