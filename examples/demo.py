"""Every rolling one-year maximum-Sharpe portfolio of 20 stocks, checked against DAQP."""

import time
from collections import Counter

import daqp
import numpy as np
from market import daily_returns, rolling_moments

import pgcore as pg


def by_daqp(mean: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """The equivalent QP: minimise y'Σy / 2 - μ'y over y >= 0, then normalise."""
    n = mean.shape[1]
    limits = np.zeros((0, n)), np.full(n, 1e30), np.zeros(n), np.zeros(n, dtype=np.intc)
    problems = zip(cov, -mean, strict=True)
    scaled = np.array([daqp.solve(H, f, *limits, primal_tol=1e-9)[0] for H, f in problems])
    return scaled / scaled.sum(axis=1, keepdims=True)


def main() -> None:
    mean, cov = rolling_moments(daily_returns())
    time.sleep(0.3)  # lets BLAS's threads, still spinning from the covariances, go to sleep

    started = time.perf_counter()
    results = pg.minimize_batch(pg.Sharpe(mean, cov), constraint=pg.Simplex())
    seconds = time.perf_counter() - started

    started = time.perf_counter()
    difference = np.abs(results.x - by_daqp(mean, cov)).max()
    daqp_seconds = time.perf_counter() - started

    statuses = Counter(pg.Status(status).name for status in results.status)
    print(f"{len(results):,} windows of 252 days, {mean.shape[1]} stocks")
    print(f"pgcore:   {1e3 * seconds:.1f} ms, on all cores")
    print(f"DAQP:     {1e3 * daqp_seconds:.1f} ms, in a Python loop on one")
    print("statuses:", ", ".join(f"{count:,} {name}" for name, count in statuses.items()))
    print(f"largest difference from DAQP's weights: {difference:.1e}")
    if not (results.success.all() and difference <= 1e-6):
        raise SystemExit("the solvers disagree")


if __name__ == "__main__":
    main()
