"""Times each contender with pytest-benchmark, and prints the ratios at the end."""

import time
from pathlib import Path

import numpy as np
import pytest

from . import plots
from .ledger import Ledger, Timing
from .targets import COMPARISONS

LEDGER = Ledger()
OUTPUT = Path(__file__).parents[1] / "build" / "bench"
SECONDS_EACH, LAPS = 1, 4


def pytest_generate_tests(metafunc):
    if "lap" in metafunc.fixturenames:
        metafunc.parametrize("lap", range(LAPS))


def pytest_collection_modifyitems(items):
    """A shared machine has slow spells, so close contenders take turns over several laps."""
    items.sort(
        key=lambda item: (getattr(item, "callspec", None) and item.callspec.params.get("lap")) or 0
    )


@pytest.fixture
def ledger():
    return LEDGER


@pytest.fixture
def best_time(benchmark):
    """Return the least seconds that a function takes, and what it returns."""

    def measure(function, seconds=SECONDS_EACH):
        time.sleep(0.3)  # BLAS's threads may still be spinning from whatever ran before
        started = time.perf_counter()
        function()  # also compiles whatever needs it
        rounds = np.clip(seconds / (time.perf_counter() - started), 2, 5000)
        returned = benchmark.pedantic(function, rounds=int(rounds))
        return benchmark.stats.stats.min, returned

    return measure


@pytest.fixture
def race(best_time):
    """Time a function that returns solutions, and record its error and time per problem."""

    def enter(workload, name, function, expected=None, problems=1):
        seconds, solutions = best_time(function)
        error = None if expected is None else float(np.abs(solutions - expected).max())
        LEDGER.record(workload, name, Timing(seconds / problems, error))
        return error

    return enter


def pytest_terminal_summary(terminalreporter):
    report = LEDGER.report(COMPARISONS)
    OUTPUT.mkdir(parents=True, exist_ok=True)
    (OUTPUT / "tables.md").write_text(report + "\n", encoding="utf-8")
    plots.draw(LEDGER, COMPARISONS, OUTPUT)
    terminalreporter.write(f"\n{report}\n\nThese tables and their plots are in {OUTPUT}\n")
