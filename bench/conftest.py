"""Gives each benchmark the ledger and the clock, and writes the tables and pictures."""

import shutil
from functools import partial
from pathlib import Path

import pytest

from . import plots, tables
from .ledger import Ledger
from .race import Pace, Unsuccessful, run

LEDGER = Ledger()
OUTPUT = Path(__file__).parents[1] / "build" / "bench"


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="one short lap, to see that all works")


def pytest_sessionstart():
    shutil.rmtree(OUTPUT, ignore_errors=True)  # nothing of an earlier run may pass for this one's
    OUTPUT.mkdir(parents=True)


@pytest.fixture
def ledger():
    return LEDGER


@pytest.fixture
def pace(request):
    return Pace(1, 0.02) if request.config.getoption("quick") else Pace(4, 0.2)


@pytest.fixture
def race(pace):
    return partial(run, LEDGER, pace)


def pytest_collectreport(report):
    if report.failed:
        LEDGER.failures.append(report.nodeid)


def pytest_warning_recorded(warning_message, nodeid):
    row, title = {"benchmark": nodeid, "problems": str(warning_message.message)}, "Without success"
    if warning_message.category is Unsuccessful and row not in LEDGER.tables.get(title, []):
        LEDGER.note(title, row)


def pytest_runtest_logreport(report):
    pytest_collectreport(report)
    if report.when == "teardown":  # after every benchmark, in case the next one crashes
        tables.write(LEDGER, OUTPUT)


def pytest_terminal_summary(terminalreporter):
    tables.write(LEDGER, OUTPUT)
    terminalreporter.write(f"\n{tables.full_record(LEDGER)}\n\nThe results are in {OUTPUT}\n")
    plots.draw(LEDGER, OUTPUT)
