"""Runs ranges of a batch on threads.

Threads live only as long as the call, so there is no pool to break across a fork.
"""

import _thread
import os
import threading
from collections.abc import Callable

from ._backend import core

Worker = Callable[[int, int], None]


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def worker_count(workers: object, calls_python: bool) -> int:
    if workers is not None:
        return core.whole("workers", workers, 1)
    return 1 if calls_python else usable_cores()


class _CancelledError(Exception):
    """Unwinds a worker after another has failed."""


class _Batch:
    def __init__(
        self, count: int, workers: int, smallest: int, report: Callable[[int], object] | None
    ) -> None:
        self.count, self.workers, self.smallest, self.report = count, workers, smallest, report
        self.taken = 0
        self.lock = threading.Lock()
        self.errors: list[BaseException] = []

    def check(self) -> None:
        if self.errors:
            raise _CancelledError

    def take(self) -> tuple[int, int]:
        """Ranges shrink as the batch runs out, so that the workers end together."""
        with self.lock:
            first = self.taken
            size = self.count if self.workers == 1 else (self.count - first) // (3 * self.workers)
            if self.report is not None:
                size = min(size, self.count // 100)
            self.taken = min(first + max(size, self.smallest), self.count)
            return first, self.taken

    def work(self, make_worker: Callable[[Callable[[], None]], Worker]) -> None:
        try:
            worker = make_worker(self.check)
            while not self.errors:
                first, end = self.take()
                if first == end:
                    return
                worker(first, end)
                if self.report is not None:
                    with self.lock:
                        self.report(end - first)
        except BaseException as error:
            self.errors.append(error)

    def help(
        self, make_worker: Callable[[Callable[[], None]], Worker], finished: threading.Event
    ) -> None:
        try:
            self.work(make_worker)
        finally:
            finished.set()


def run_ranges(
    make_worker: Callable[[Callable[[], None]], Worker],
    count: int,
    workers: int,
    smallest: int = 1,
    report: Callable[[int], object] | None = None,
) -> None:
    """Cover range(count) with calls `worker(first, end)`, one worker for each thread.

    `make_worker` receives a function that raises once the batch is cancelled. The calling thread
    works too, which is how Ctrl-C gets noticed. The first error is raised after all have stopped.
    """
    if count == 0:
        return
    batch = _Batch(count, max(1, min(workers, count // smallest)), smallest, report)
    helpers = []
    try:
        for _ in range(batch.workers - 1):
            finished = threading.Event()
            try:  # Thread.start would idle until the new thread is awake
                _thread.start_new_thread(batch.help, (make_worker, finished))
            except RuntimeError:  # out of threads or memory: those that started do it all
                break
            helpers.append(finished)
        batch.work(make_worker)
        for finished in helpers:
            while not finished.wait(0.05):  # an endless wait cannot be interrupted on Windows
                pass
    except BaseException as interrupt:
        batch.errors.insert(0, interrupt)
        for finished in helpers:
            finished.wait()
    if batch.errors:
        try:
            raise batch.errors[0]
        finally:
            batch.errors.clear()  # the traceback refers back to the batch
