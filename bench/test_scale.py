"""Growth of time and memory with the batch and with n, and a batch larger than memory."""

import ctypes
import multiprocessing
import re
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
from dask.distributed import Client, LocalCluster

import pgcore as pg
import pgcore.dask

from . import cores, workloads
from .race import least_seconds
from .tables import duration


def unmixing(count):
    A, B = workloads.spectra(count, bands=50)
    return lambda: pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex())


def torsion(n):
    Q, c, bound, _ = workloads.torsion(round(n**0.5))
    objective, box = pg.Quadratic(Q, c), pg.Box(-bound, bound)
    return lambda: pg.minimize(objective, None, box, maxfev=20)


def simplex(n):
    Q, _, _, _ = workloads.torsion(round(n**0.5))
    objective = pg.Quadratic(Q, 1e-3 * np.random.default_rng(0).normal(size=Q.shape[0]))
    return lambda: pg.minimize(
        objective, None, pg.Simplex(n / 100), method=pg.FeasibleDirection(), maxiter=10
    )


def bytes_beyond_results(make, size):
    """The peak of resident memory during a solve, less the results. Run in a new process."""
    solve, process = make(size), psutil.Process()
    ctypes.CDLL(None).malloc_trim(0)  # or memory freed while making the data would hide the need
    samples, finished = [process.memory_info().rss], threading.Event()

    def watch():
        while not finished.wait(0.001):
            samples.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    result = solve()
    finished.set()
    watcher.join()
    results = 2 * result.x.nbytes + 9 * 8 * np.size(result.fun)
    return max(*samples, process.memory_info().rss) - samples[0] - results


@pytest.mark.parametrize(
    ("label", "make", "size"),
    [
        pytest.param(label, make, size, id=f"{make.__name__}-{size}")
        for label, make in (
            ("unmixing; size is problems", unmixing),
            ("torsion, default method; size is n", torsion),
            ("simplex, Algorithm A; size is n", simplex),
        )
        for size in ((10**5, 10**6) if make is unmixing else (5 * 10**5, 5 * 10**6))
    ],
)
def test_growth(pace, ledger, label, make, size):
    solve = make(size)
    with cores.limited(1):
        seconds, result = least_seconds(solve, 3 * pace.laps * pace.seconds)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        extra = pool.submit(bytes_beyond_results, make, size).result()
    assert np.isfinite(result.fun).all()
    row = {
        "workload": label,
        "size": f"{size:,}",
        "time per evaluation and unit of size": duration(seconds / np.mean(result.nfev) / size),
        "memory beyond inputs and results": f"{max(extra, 0) / 1e6:.1f} MB",
    }
    ledger.note("Growth, timed on one core", row)


def peak_bytes():
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def test_ten_million_problems_stream_through_small_workers(ledger):
    count, limit = 10**7, 10**9
    A, _ = workloads.spectra(1, bands=50)
    rng = da.random.default_rng(0)
    weights = rng.random((count, 10), chunks=(50_000, -1))
    B = (weights / weights.sum(axis=1, keepdims=True)).map_blocks(
        lambda block: block @ A.T, chunks=(50_000, 50), meta=A
    )
    B = B + 0.005 * rng.standard_normal(B.shape, chunks=B.chunks)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, memory_limit=limit, **options) as cluster,
        Client(cluster) as client,
    ):
        started = time.perf_counter()
        results = pgcore.dask.minimize_batch(pg.LeastSquares, (A, B), None, pg.Simplex())
        solved, mean = dask.compute(results.success.sum(), results.x.mean(axis=0))
        seconds = time.perf_counter() - started
        peaks = client.run(peak_bytes)
    assert solved == count
    assert np.abs(mean - 0.1).max() < 0.01
    row = {
        "converged": f"{solved:,}",
        "data": f"{B.nbytes / 1e9:.1f} GB",
        "limit per worker": f"{limit / 1e9:.1f} GB",
        "peak per worker": f"{max(peaks.values()) / 1e9:.2f} GB",
        "time, making the data included": duration(seconds),
    }
    ledger.note("Dask, two workers", row)
