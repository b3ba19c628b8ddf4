"""Portfolios with linear rows, trading costs and factor models."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

import pgcore as pg

from . import peers, workloads
from .targets import FACTORS, FRONTIER, ONE_CORE, SECTORS, TRADING

AVERSION = 10
DAILY = 1e4  # brings daily variances to a size that suits the peers' absolute tolerances
MANDATES = {20: workloads.mandate(20, 5, 0.15), 64: workloads.mandate(64, 8, 0.1)}
WORKERS = {"pgcore": None, ONE_CORE: 1}


def converged(results):
    assert np.all(results.success)
    return results.x


@cache
def windows(n):
    return workloads.sharpe_windows() if n == 20 else workloads.simulated_windows(n, 2000)


@cache
def mean_variance(n):
    mean, cov = windows(n)
    Q, c = DAILY * AVERSION * cov, -DAILY * mean
    return Q, c, peers.daqp_exact(Q, c, peers.limited(*MANDATES[n]))


@cache
def best_ratios(n):
    """The windows in which some allowed portfolio gained, and multiples of their best ones."""
    mean, cov = windows(n)
    scaled = peers.daqp_exact(DAILY * cov, -DAILY * mean, peers.cone_over(*MANDATES[n]))
    gained = scaled.sum(axis=1) > 1e-6
    return DAILY * mean[gained], DAILY * cov[gained], scaled[gained]


def normalised(weights):
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("n", MANDATES)
@pytest.mark.parametrize("name", [*WORKERS, "DAQP loop", "Moreau"])
def test_mean_variance(race, name, n, lap):
    Q, c, expected = mean_variance(n)
    mandate = MANDATES[n]
    solvers = {
        "DAQP loop": lambda: peers.daqp_loop(Q, c, peers.limited(*mandate)),
        "Moreau": lambda: peers.moreau_batch(Q, c, *mandate),
    }

    def ours():
        objective = pg.Quadratic(Q, c)
        return converged(
            pg.minimize_batch(objective, None, mandate.region(), workers=WORKERS[name])
        )

    error = race(SECTORS[n][0], name, solvers.get(name, ours), expected, len(c))
    assert error <= 1e-6 or name not in WORKERS


@pytest.mark.parametrize("n", MANDATES)
@pytest.mark.parametrize("name", [*WORKERS, "DAQP loop"])
def test_limited_sharpe(race, name, n, lap):
    mean, cov, expected = best_ratios(n)
    mandate = MANDATES[n]

    def solve():
        if name not in WORKERS:
            return normalised(peers.daqp_loop(cov, -mean, peers.cone_over(*mandate)))
        objective = pg.Sharpe(mean, cov)
        return converged(
            pg.minimize_batch(objective, None, mandate.region(), workers=WORKERS[name])
        )

    error = race(SECTORS[n][1], name, solve, normalised(expected), len(mean))
    assert error <= 1e-6 or name not in WORKERS


@pytest.mark.parametrize("name", ["pgcore", "DAQP model reused"])
def test_frontier(race, name, lap):
    mean, cov = (DAILY * moment[0] for moment in windows(64))
    c, limits = -np.geomspace(1e-3, 1, 100)[:, None] * mean, peers.limited(*MANDATES[64])

    def solve():
        if name == "pgcore":
            return converged(pg.minimize_batch(pg.Quadratic(cov, c), None, MANDATES[64].region()))
        return peers.daqp_model(cov, c, limits)

    error = race(FRONTIER, name, solve, peers.daqp_exact([cov] * 100, c, limits), 100)
    assert error <= 1e-6 or name != "pgcore"


@pytest.mark.parametrize("name", ["pgcore", "PIQP"])
def test_trading(race, name, lap):
    n, cost, turnover = 431, DAILY * 1e-4, 0.3
    mean, cov = (DAILY * moment[0] for moment in workloads.simulated_windows(n, 1))
    mandate, Q = workloads.mandate(n, 10, 0.02), AVERSION * cov
    held = mandate.region().project(np.random.default_rng(0).dirichlet(np.ones(n)))

    def ours():
        region = pg.Intersection(mandate.region(), pg.L1Ball(turnover, held))
        return converged(
            pg.minimize(pg.Quadratic(Q, -mean), None, region, penalty=pg.L1(cost, held))
        )

    def split(accuracy):
        """The variables are purchases and sales, so the caps are bounds."""
        both = np.hstack([np.eye(n), -np.eye(n)])
        slope = Q @ held - mean
        trades = peers.piqp_solve(
            accuracy,
            sparse=False,
            P=np.block([[Q, -Q], [-Q, Q]]),
            c=np.r_[slope, -slope] + cost,
            A=both.sum(axis=0, keepdims=True),
            b=np.zeros(1),
            G=np.vstack([np.hstack([mandate.members, -mandate.members]), np.ones(2 * n)]),
            h_u=np.r_[mandate.limit - mandate.members @ held, turnover],
            x_l=np.zeros(2 * n),
            x_u=np.r_[mandate.cap - held, held],
        )
        return held + trades[:n] - trades[n:]

    error = race(TRADING, name, ours if name == "pgcore" else lambda: split(1e-8), split(1e-11))
    assert error <= 1e-6 or name != "pgcore"


@pytest.mark.parametrize("name", ["pgcore", "PIQP"])
def test_factors(race, name, lap):
    n, k = 2000, 20
    mean, loadings, specific = workloads.factor_model(n, k)
    c, F, d = -DAILY * mean, np.sqrt(DAILY * AVERSION) * loadings, DAILY * AVERSION * specific
    mandate = workloads.mandate(n, 10, 0.01)

    def ours():
        return converged(pg.minimize(pg.Quadratic(pg.LowRank(F, d), c), None, mandate.region()))

    def with_exposures(accuracy):
        free = np.full(k, np.inf)
        return peers.piqp_solve(
            accuracy,
            sparse=True,
            P=sp.diags_array(np.r_[d, np.ones(k)]),
            c=np.r_[c, np.zeros(k)],
            A=np.block([[F.T, -np.eye(k)], [np.ones(n), np.zeros(k)]]),
            b=np.r_[np.zeros(k), 1],
            G=np.hstack([mandate.members, np.zeros((10, k))]),
            h_u=np.full(10, mandate.limit),
            x_l=np.r_[np.zeros(n), -free],
            x_u=np.r_[np.full(n, mandate.cap), free],
        )[:n]

    solve = ours if name == "pgcore" else lambda: with_exposures(1e-8)
    assert race(FACTORS, name, solve, with_exposures(1e-11)) <= 1e-6 or name != "pgcore"
