"""Curve fits, mixtures and curved boundaries."""

from functools import cache

import numba
import numpy as np
import pytest
from scipy.optimize import curve_fit

import pgcore as pg
from tests.rounds import trust_region

from . import peers, workloads
from .targets import MIXTURE, ONE_CORE, PEAKS, VOLATILITY
from .test_portfolios import DAILY, converged, windows

SAMPLE = 500  # of the problems, for the loops over a peer
LIMITS = pg.Box([0, 0, 0.1, 0], [1000, 31, 20, 100])


def peak(t, height, centre, width, base):
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + base


compiled_peak = numba.njit(peak)


@numba.njit
def compiled_slopes(t, height, centre, width, base):
    slopes = np.ones((len(t), 4))
    for i in range(len(t)):
        z = (t[i] - centre) / width
        slopes[i, 0] = np.exp(-0.5 * z * z)
        slopes[i, 1] = height * slopes[i, 0] * z / width
        slopes[i, 2] = slopes[i, 1] * z
    return slopes


def loop_over_curve_fit(model, t, y, starts, **options):
    fits = zip(y[:SAMPLE], starts, strict=False)
    return np.array([curve_fit(model, t, *fit, check_finite=False, **options)[0] for fit in fits])


@cache
def peaks():
    rng, t = np.random.default_rng(0), np.arange(32.0)
    true = rng.uniform([50, 12, 2, 5], [150, 20, 4, 15], (50_000, 4))
    y = peak(t, *true.T[:, :, None]) + 2 * rng.normal(size=(len(true), len(t)))
    data = t, y, true * rng.uniform(0.85, 1.15, true.shape)
    return data, loop_over_curve_fit(peak, *data, jac=compiled_slopes, xtol=1e-15, ftol=1e-15)


@pytest.mark.parametrize("jac", [None, compiled_slopes], ids=["differences", "jac"])
@pytest.mark.parametrize("name", ["pgcore", ONE_CORE, "curve_fit loop", "curve_fit, compiled"])
def test_peaks(race, name, jac, lap):
    (t, y, starts), expected = peaks()
    ours = name in ("pgcore", ONE_CORE)
    if jac and name == "curve_fit loop":
        pytest.skip("the plain loop takes no jac")

    def solve():
        if name == "curve_fit loop":
            return loop_over_curve_fit(peak, t, y, starts) / expected
        if not ours:
            return loop_over_curve_fit(compiled_peak, t, y, starts, jac=jac) / expected
        fit, workers = pg.CurveFit(compiled_peak, t, y, jac=jac), 1 if name == ONE_CORE else None
        results = pg.minimize_batch(fit, starts, LIMITS, workers=workers)
        assert results.success.mean() > 0.999
        return results.x[:SAMPLE] / expected

    error = race(PEAKS[jac is not None], name, solve, 1, len(y) if ours else SAMPLE)
    assert error <= 1e-5 or not ours


@pytest.mark.parametrize("name", ["pgcore", "100 NumPy gradients"])
def test_mixture(race, name, lap):
    L = workloads.scale_mixture(10_000, 100)
    x = np.full(100, 0.01)

    def solve():
        if name != "pgcore":
            return [L.T @ (1 / (L @ x)) for _ in range(100)]
        result = pg.minimize(pg.Mixture(L), None, pg.Simplex())
        assert result.gap <= 1e-8
        return converged(result)

    race(MIXTURE, name, solve)


@cache
def risk_limited():
    """Half of the limits are below the volatility of equal weights, where the solve starts."""
    mean, cov = (DAILY * moment for moment in windows(64))
    limit = np.sqrt(cov.mean(axis=(1, 2))) * np.random.default_rng(0).uniform(0.85, 1.15, len(cov))
    sample = mean[:50], cov[:50], limit[:50]
    return mean, cov, limit, peers.clarabel_within_risk(*sample, 0.1, 1e-12)


@pytest.mark.parametrize("name", ["pgcore", "Clarabel loop"])
def test_volatility(race, name, lap):
    mean, cov, limit, expected = risk_limited()

    def solve():
        if name != "pgcore":
            return peers.clarabel_within_risk(mean[:50], cov[:50], limit[:50], 0.1, 1e-8)
        region = pg.Intersection(pg.BoxSection(0, 0.1), pg.Ellipsoid(cov, limit))
        gain = pg.Quadratic(np.zeros((64, 64)), -mean)
        return converged(pg.minimize_batch(gain, None, region))[:50]

    race(VOLATILITY, name, solve, expected, len(mean) if name == "pgcore" else 50)


def test_trust_regions(capsys):
    count, local = 3000, 0
    for seed in range(count):
        objective, radius, start, least = trust_region(seed, [2, 3, 5, 10, 30, 100, 200])
        result = pg.minimize(objective, start, pg.Ball(radius))
        assert result.success, seed
        local += result.fun - least > 1e-8 * abs(least) + 1e-15 * radius**2
    with capsys.disabled():
        print(f"\n{count} trust-region problems converged, {local} not to the global minimum")
