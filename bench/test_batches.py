"""Many small problems. Slow peers get a sample, and every time is per problem."""

from itertools import repeat

import numpy as np
import pytest
from scipy.optimize import Bounds, nnls

import pgcore as pg

from . import peers, workloads
from .ledger import Timing
from .targets import JITTED, NNLS, ONE_CORE, PLAIN, SHARPE, UNMIXING

OURS = {"pgcore": {}, ONE_CORE: {"workers": 1}, PLAIN: {"method": pg.FeasibleDirection()}}
SAMPLES = {"pgcore.reference": 30, "SLSQP loop": 100, "jaxopt": 100, "ProxQP batch": 2000}


def converged(results):
    assert results.success.all()
    return results.x


def skip_slow_laps(name, lap):
    if lap and (name in SAMPLES or name == PLAIN):
        pytest.skip("far from any target, so one lap will do")


def normalised(weights):
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.fixture(scope="session")
def windows():
    mean, cov = workloads.sharpe_windows()
    return mean, cov, normalised(peers.daqp_exact(cov, -mean, peers.orthant(20)))


def numpy_sharpe(mean, cov):
    def fun(x):
        exposure, excess = cov @ x, mean @ x
        variance = x @ exposure
        return -excess / variance**0.5, (excess / variance * exposure - mean) / variance**0.5

    return fun


@pytest.mark.parametrize("name", [*OURS, "DAQP loop", *SAMPLES])
def test_sharpe(race, windows, name, lap):
    skip_slow_laps(name, lap)
    mean, cov, expected = (array[: SAMPLES.get(name)] for array in windows)
    # The local solvers get a start with a gain, which pgcore finds for itself.
    starts = np.where(mean.sum(axis=1, keepdims=True) > 0, 0.05, np.eye(20)[mean.argmax(axis=1)])
    problems = [(numpy_sharpe(*data), x0) for *data, x0 in zip(mean, cov, starts, strict=True)]
    solvers = {
        "DAQP loop": lambda: normalised(peers.daqp_loop(cov, -mean, peers.orthant(20))),
        "pgcore.reference": lambda: [
            pg.reference.minimize(*problem, pg.Simplex(), jac=True).x for problem in problems
        ],
        "SLSQP loop": lambda: [peers.slsqp_on_simplex(*problem) for problem in problems],
        "jaxopt": lambda: normalised(peers.jaxopt_batch(cov, -mean, False)),
        # Daily returns are scaled to a size that suits its absolute tolerance.
        "ProxQP batch": lambda: normalised(peers.proxqp_batch(1e4 * cov, -1e3 * mean, False)),
    }

    def ours():
        return converged(pg.minimize_batch(pg.Sharpe(mean, cov), None, pg.Simplex(), **OURS[name]))

    error = race(SHARPE, name, solvers.get(name, ours), expected, len(mean))
    assert error <= 1e-6 or name not in OURS


@pytest.fixture(scope="session")
def pixels():
    A, B = workloads.spectra(50_000)
    return A, B, peers.daqp_exact(repeat(A.T @ A), -B @ A, peers.simplex(10))


@pytest.mark.parametrize("name", [*OURS, "DAQP loop", "DAQP model reused", *SAMPLES])
def test_unmixing(race, pixels, name, lap):
    skip_slow_laps(name, lap)
    sample = 2000 if name == PLAIN else SAMPLES.get(name)
    A, B, expected = pixels[0], pixels[1][:sample], pixels[2][:sample]
    gram, x0 = A.T @ A, np.full(10, 0.1)

    def functions():
        return [lambda x, c=c: (x @ (0.5 * gram @ x + c), gram @ x + c) for c in -B @ A]

    solvers = {
        "DAQP loop": lambda: peers.daqp_loop(repeat(A.T @ A), B @ -A, peers.simplex(10)),
        "DAQP model reused": lambda: peers.daqp_model(A.T @ A, B @ -A, peers.simplex(10)),
        "pgcore.reference": lambda: [
            pg.reference.minimize(fun, x0, pg.Simplex(), jac=True).x for fun in functions()
        ],
        "SLSQP loop": lambda: [peers.slsqp_on_simplex(fun, x0) for fun in functions()],
        "jaxopt": lambda: peers.jaxopt_batch(A.T @ A, B @ -A, True),
        "ProxQP batch": lambda: peers.proxqp_batch(repeat(A.T @ A), B @ -A, True),
    }

    def ours():
        return converged(pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex(), **OURS[name]))

    error = race(UNMIXING, name, solvers.get(name, ours), expected, len(B))
    assert error <= 1e-6 or name not in OURS


def test_daqps_own_time(ledger, windows, pixels, lap):
    (mean, cov, _), (A, B, _) = windows, pixels
    for workload, arguments in {
        SHARPE: (cov, -mean, peers.orthant(20)),
        UNMIXING: (repeat(A.T @ A), B @ -A, peers.simplex(10)),
    }.items():
        seconds = min(peers.daqp_own_seconds(*arguments) for _ in range(2))
        assert seconds > 0
        ledger.record(workload, "DAQP's own time", Timing(seconds, None))


@pytest.mark.parametrize("name", ["pgcore", "nnls loop"])
def test_nnls(race, pixels, name):
    A, B = pixels[0], pixels[1][:20_000]

    def peer():
        Q, R = np.linalg.qr(A)  # ten rows rather than two hundred
        return np.array([nnls(R, b)[0] for b in B @ Q])

    def ours():
        return converged(pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Box(lower=0)))

    assert race(NNLS, name, ours if name == "pgcore" else peer, peer(), len(B)) <= 1e-6


@pytest.mark.parametrize("name", ["pgcore", "L-BFGS-B loop"])
def test_numba_objective(race, name):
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

    data = np.random.default_rng(0).normal(0.5, 1, (20_000 if name == "pgcore" else 200, 10))
    x0, objective = np.full(10, 0.5), pg.Compiled(smooth_denoising, data)

    def peer():
        def function(row):
            gradient = np.empty(10)
            return lambda x: (smooth_denoising(x, gradient, row), gradient.copy())

        return [peers.lbfgsb(function(row), x0, Bounds(0, 1), 1e-7).x for row in data]

    def ours():
        return converged(pg.minimize_batch(objective, x0, pg.Box(0, 1), gtol=1e-7))

    plain = pg.minimize_batch(objective, x0, pg.Box(0, 1), method=pg.FeasibleDirection())
    assert (
        race(JITTED, name, ours if name == "pgcore" else peer, converged(plain), len(data)) <= 1e-6
    )
