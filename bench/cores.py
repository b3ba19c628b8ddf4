"""Confines the whole process, and so every library's threads, to some cores. Linux only."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from threadpoolctl import threadpool_limits

CPUS = sorted(os.sched_getaffinity(0))


def available() -> int:
    """Also the number of workers that pgcore takes by default."""
    return len(os.sched_getaffinity(0))


def _pin(cpus: list[int]) -> None:
    for thread in os.listdir("/proc/self/task"):
        with suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread), cpus)


def _await_idle_threads() -> None:
    """BLAS's and OpenMP's threads go on spinning after their work, at the next contender's cost."""
    nap = 0.01
    for _ in range(50):
        spent = time.process_time()
        time.sleep(nap)
        if time.process_time() - spent < nap / 10:
            return


@contextmanager
def limited(count: int) -> Iterator[None]:
    """Pools that can shrink do, so as not to fight over a core. Rayon's and XLA's cannot."""
    torch = sys.modules.get("torch")
    with threadpool_limits(count):
        if torch:
            torch.set_num_threads(count)
        _await_idle_threads()
        _pin(CPUS[-count:])
        try:
            yield
        finally:
            _pin(CPUS)
