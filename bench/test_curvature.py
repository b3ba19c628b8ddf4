"""Curve fits, mixtures and curved boundaries."""

from functools import partial

import numba
import numpy as np
import pytest
from scipy.optimize import curve_fit

import pgcore as pg
from tests.rounds import trust_region

from . import exact, peers, workloads
from .ledger import OURS
from .race import TOLERANCES, Entry, converged, distance_from
from .targets import MIXTURE, PEAKS, VOLATILITY
from .test_portfolios import windows

SAMPLE = 500  # of the fits, for the loops over a peer
LOWER, UPPER = np.array([[0, 0, 0.1, 0], [1000, 31, 20, 100]])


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


@pytest.mark.parametrize("jac", [None, compiled_slopes], ids=["differences", "jac"])
def test_peaks(race, jac):
    rng, t = np.random.default_rng(0), np.arange(32.0)
    true = rng.uniform([50, 12, 2, 5], [150, 20, 4, 15], (20_000, 4))
    y = peak(t, *true.T[:, :, None]) + 2 * rng.normal(size=(len(true), len(t)))
    starts = true * rng.uniform(0.85, 1.15, true.shape)

    def gauss_newton(x):
        J = np.array([compiled_slopes(t, *params) for params in x])
        residuals = peak(t, *x.T[:, :, None]) - y[:SAMPLE]
        return np.einsum("pti,pt->pi", J, residuals), J.swapaxes(1, 2) @ J

    def ours():
        fit = pg.CurveFit(compiled_peak, t, y, jac=jac)
        return converged(pg.minimize_batch(fit, starts, pg.Box(LOWER, UPPER)))

    def loop(model, tolerance):
        options = {"jac": jac, "check_finite": False, "ftol": tolerance, "xtol": tolerance}
        fits = zip(y[:SAMPLE], starts, strict=False)
        return np.array([curve_fit(model, t, *fit, **options)[0] for fit in fits])

    models = {"curve_fit, compiled": compiled_peak} | ({} if jac else {"curve_fit loop": peak})
    entries = {OURS: Entry(ours, len(y), threads=True)}
    for name, model in models.items():
        entries[name] = Entry(partial(loop, model), SAMPLE, tolerances=TOLERANCES[3:])
    expected = exact.by_newton(gauss_newton, true[:SAMPLE], LOWER, UPPER)
    race(PEAKS[jac is not None], entries, lambda x: np.abs(x[:SAMPLE] / expected - 1).max())


def test_mixture(race):
    L, even = workloads.scale_mixture(10_000, 100), np.full(100, 0.01)

    def ours():
        return converged(pg.minimize(pg.Mixture(L), None, pg.Simplex()))

    def gradients():
        return [L.T @ (1 / (L @ even)) for _ in range(100)]

    def gap(x):
        """By convexity, f is within this of its least."""
        return max(abs((L.T @ (1 / (L @ x))).max() / len(L) - 1), abs(x.sum() - 1), -x.min())

    entries = {
        OURS: Entry(ours, threads=True),
        "100 NumPy gradients": Entry(gradients, threads=True, judged=False),
    }
    race(MIXTURE, entries, gap, accuracy=1e-8)


def test_volatility(race):
    """Half of the limits are below the volatility of equal weights, where the solve starts."""
    (mean, cov), cap, few = windows(64), 0.1, 50
    risk = np.sqrt(cov.mean(axis=(1, 2))) * np.random.default_rng(0).uniform(0.85, 1.15, len(cov))
    clarabel = partial(peers.clarabel_within_risk, mean[:few], cov[:few], risk[:few], cap)
    limits = workloads.simplex(64)
    limits.upper[:64] = cap

    def ours():
        region = pg.Intersection(pg.BoxSection(0, cap), pg.Ellipsoid(cov, risk))
        return converged(pg.minimize_batch(pg.Quadratic(np.zeros((64, 64)), -mean), None, region))

    problems = zip(mean, cov, risk, ours()[:few], strict=False)
    expected = np.array([exact.within_risk(*data, limits, x) for *data, x in problems])
    entries = {
        OURS: Entry(ours, len(mean), threads=True),
        "Clarabel loop": Entry(clarabel, few, tolerances=TOLERANCES[4:]),
    }
    race(VOLATILITY, entries, distance_from(expected))


def test_trust_regions(ledger):
    count, local = 3000, 0
    for seed in range(count):
        objective, radius, start, least = trust_region(seed, [2, 3, 5, 10, 30, 100, 200])
        result = pg.minimize(objective, start, pg.Ball(radius))
        assert result.success, seed
        local += result.fun - least > 1e-8 * abs(least) + 1e-15 * radius**2
    ledger.note("Trust regions", {"converged": f"{count:,}", "not to the global minimum": local})
