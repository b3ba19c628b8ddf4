"""Many small problems. Slow peers get a sample, and every time is per problem."""

from functools import partial
from itertools import repeat

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, nnls

import pgcore as pg

from . import cores, exact, peers, workloads
from .exact import CHECKED
from .ledger import OURS, Record
from .race import TOLERANCES, Entry, converged, distance_from
from .targets import JITTED, LIBRARY, NNLS, ONE_CORE, PLAIN, SHARPE, UNMIXING
from .workloads import orthant, simplex

FEW = 50  # problems for the solvers that iterate in Python
SLSQP_TOLERANCES = (1e-12, 1e-13, 1e-14, 1e-15)  # of f


def normalised(weights):
    return weights / weights.sum(axis=1, keepdims=True)


def numpy_sharpe(mean, cov):
    def fun(x):
        exposure, excess = cov @ x, mean @ x
        variance = x @ exposure
        return -excess / variance**0.5, (excess / variance * exposure - mean) / variance**0.5

    return fun


def record_daqps_own_time(ledger, pace, workload, *problems):
    with cores.limited(1):
        seconds = min(peers.daqp_own_seconds(*problems) for _ in range(pace.laps))
    assert seconds > 0
    ledger.records[workload, "DAQP's own time"] = Record(None, seconds={1: seconds})


@pytest.mark.filterwarnings("ignore:JAXopt is no longer maintained")
@pytest.mark.parametrize("kind", SHARPE)
def test_sharpe(race, ledger, pace, kind):
    real = kind == "real"
    mean, cov = workloads.sharpe_windows() if real else workloads.simulated_windows(20, 8000)
    gains = mean.max(axis=1) > 0
    mean, cov, count = mean[gains], cov[gains], gains.sum()
    # Daily returns are scaled to a size that suits the peers' absolute tolerances.
    Q, c = 1e4 * cov, -1e3 * mean
    guesses = peers.daqp_loop(Q, c[:CHECKED], orthant(20), 1e-11)
    expected = normalised(exact.minimisers(Q, c, orthant(20), guesses))
    # The local solvers get a start with a gain, which pgcore finds for itself.
    starts = np.where(mean.sum(axis=1, keepdims=True) > 0, 0.05, np.eye(20)[mean.argmax(axis=1)])
    few = [(numpy_sharpe(mean[i], cov[i]), starts[i]) for i in range(FEW)]

    def ours(**options):
        return converged(pg.minimize_batch(pg.Sharpe(mean, cov), None, pg.Simplex(), **options))

    def reference():
        return [pg.reference.minimize(*problem, pg.Simplex(), jac=True).x for problem in few]

    def daqp(tolerance):
        return normalised(peers.daqp_loop(Q, c, orthant(20), tolerance))

    def proxqp(tolerance):
        return normalised(peers.proxqp_batch(Q, c[:1000], False, tolerance))

    def slsqp(tolerance):
        return [peers.slsqp_on_simplex(*problem, tolerance) for problem in few]

    def jaxopt(tolerance):
        return normalised(peers.jaxopt_batch(Q[:100], c[:100], tolerance))

    entries = {
        OURS: Entry(ours, count, threads=True),
        "DAQP loop": Entry(daqp, count, tolerances=peers.DAQP_TOLERANCES),
    }
    if real:
        entries |= {
            ONE_CORE: Entry(partial(ours, workers=1), count),
            PLAIN: Entry(partial(ours, method=pg.FeasibleDirection()), count, threads=True),
            "pgcore.reference": Entry(reference, FEW),
            "ProxQP batch": Entry(proxqp, 1000, threads=True, tolerances=TOLERANCES),
            "SLSQP loop": Entry(slsqp, FEW, tolerances=SLSQP_TOLERANCES),
            "jaxopt": Entry(jaxopt, 100, threads=True, tolerances=(1e-8, 1e-9, 1e-10)),
        }
        record_daqps_own_time(ledger, pace, SHARPE[kind], Q, c, orthant(20))
    race(SHARPE[kind], entries, distance_from(expected))


def unmix(A, B, region, **options):
    return converged(pg.minimize_batch(pg.LeastSquares(A, B), None, region, **options))


def abundance_error(A, B, region, limits):
    guesses = unmix(A, B[:CHECKED], region)
    error = distance_from(exact.least_squares(A, B, limits, guesses))
    return lambda found: error(found.toarray() if sp.issparse(found) else found)


@pytest.mark.parametrize("kind", UNMIXING)
def test_unmixing(race, ledger, pace, kind):
    A, B = workloads.spectra(50_000, evenness=1 if kind == "even" else 0.2)
    limits, some = simplex(10), B[:20_000]

    def daqp_loop(tolerance):
        return peers.daqp_loop(repeat(A.T @ A), some @ -A, limits, tolerance)

    def daqp_model(tolerance):
        return peers.daqp_model(A.T @ A, some @ -A, limits, tolerance)

    def proxqp(tolerance):
        return peers.proxqp_batch(repeat(A.T @ A), B[:1000] @ -A, True, tolerance)

    def slsqp(tolerance):
        gram, x0 = A.T @ A, np.full(10, 0.1)
        functions = [lambda x, c=c: (x @ (0.5 * gram @ x + c), gram @ x + c) for c in B[:FEW] @ -A]
        return [peers.slsqp_on_simplex(fun, x0, tolerance) for fun in functions]

    entries = {
        OURS: Entry(lambda: unmix(A, B, pg.Simplex()), len(B), threads=True),
        "DAQP loop": Entry(daqp_loop, len(some), tolerances=peers.DAQP_TOLERANCES),
        "DAQP model reused": Entry(daqp_model, len(some), tolerances=peers.DAQP_TOLERANCES),
        "SPAMS": Entry(lambda: peers.spams_on_simplex(A, B[:5000]), 5000, threads=True),
    }
    if kind == "even":
        plain = partial(unmix, A, B[:1000], pg.Simplex(), method=pg.FeasibleDirection())
        entries |= {
            PLAIN: Entry(plain, 1000, threads=True),
            "ProxQP batch": Entry(proxqp, 1000, threads=True, tolerances=TOLERANCES),
            "SLSQP loop": Entry(slsqp, FEW, tolerances=SLSQP_TOLERANCES),
        }
        record_daqps_own_time(ledger, pace, UNMIXING[kind], repeat(A.T @ A), some @ -A, limits)
    race(UNMIXING[kind], entries, abundance_error(A, B, pg.Simplex(), limits))


@pytest.mark.parametrize("kind", LIBRARY)
def test_library(race, kind):
    A, B = workloads.library(1000, scene=kind == "a scene")
    entries = {
        OURS: Entry(lambda: unmix(A, B, pg.Simplex()), len(B), threads=True),
        "SPAMS": Entry(lambda: peers.spams_on_simplex(A, B), len(B), threads=True),
    }
    race(LIBRARY[kind], entries, abundance_error(A, B, pg.Simplex(), simplex(A.shape[1])))


def test_nnls(race):
    A, B = workloads.spectra(50_000)

    def peer():
        Q, R = np.linalg.qr(A)  # ten rows rather than two hundred
        return [nnls(R, b)[0] for b in B[:10_000] @ Q]

    entries = {
        OURS: Entry(lambda: unmix(A, B, pg.Box(lower=0)), len(B), threads=True),
        "nnls loop": Entry(peer, 10_000),
    }
    race(NNLS, entries, abundance_error(A, B, pg.Box(lower=0), orthant(10)))


def test_numba_objective(race):
    @pg.jit
    def smooth_denoising(x, grad, data):
        value = 0.0
        for i in range(len(x)):
            root = np.sqrt(1 + (x[i] - data[i]) ** 2)
            value += root
            grad[i] = (x[i] - data[i]) / root
        for i in range(1, len(x)):
            jump = x[i] - x[i - 1]
            value += 2 * jump * jump
            grad[i] += 4 * jump
            grad[i - 1] -= 4 * jump
        return value

    data = np.random.default_rng(0).normal(0.5, 1, (10_000, 10))
    x0, objective, gtol = np.full(10, 0.5), pg.Compiled(smooth_denoising, data), 1e-7

    def derivatives(x):
        jumps, offsets = np.diff(np.eye(10), axis=0), x - data[:CHECKED]
        coupling, roots = 4 * jumps.T @ jumps, np.hypot(1, offsets)
        return offsets / roots + x @ coupling, coupling + np.eye(10) / roots[:, None] ** 3

    def function(row):
        gradient = np.empty(10)
        return lambda x: (smooth_denoising(x, gradient, row), gradient.copy())

    def peer():
        return [peers.lbfgsb(function(row), x0, Bounds(0, 1), gtol).x for row in data[:100]]

    def ours():
        return converged(pg.minimize_batch(objective, x0, pg.Box(0, 1), gtol=gtol))

    entries = {OURS: Entry(ours, len(data), threads=True), "L-BFGS-B loop": Entry(peer, 100)}
    race(JITTED, entries, distance_from(exact.by_newton(derivatives, ours()[:CHECKED], 0, 1)))
