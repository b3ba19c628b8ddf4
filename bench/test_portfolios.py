"""Portfolios with linear rows, trading costs and factor models."""

from functools import cache, partial

import numpy as np
import pytest
import scipy.sparse as sp

import pgcore as pg

from . import exact, peers, workloads
from .exact import CHECKED
from .ledger import OURS
from .peers import DAQP_TOLERANCES
from .race import TOLERANCES, Entry, converged, distance_from
from .targets import FACTORS, FRONTIER, LIMITED_SHARPE, LONG_SHORT, MEAN_VARIANCE, TRADING
from .test_batches import normalised
from .workloads import HUGE, Constraints

AVERSION = 10
DAILY = 1e4  # brings daily variances to a size that suits the peers' absolute tolerances
MANDATES = {20: workloads.mandate(20, 5, 0.15), 64: workloads.mandate(64, 8, 0.1)}
SAMPLES = {20: 4000, 64: 500}  # of the problems, for the peers


def windows(n):
    moments = workloads.sharpe_windows() if n == 20 else workloads.simulated_windows(n, 2000)
    return [DAILY * moment for moment in moments]


def solutions(Q, c, limits):
    return exact.minimisers(Q, c, limits, peers.daqp_loop(Q, c[:CHECKED], limits, 1e-11))


@cache
def mean_variance(n):
    mean, cov = windows(n)
    Q, c = AVERSION * cov, -mean
    return Q, c, solutions(Q, c, MANDATES[n].constraints())


@pytest.mark.parametrize("n", MANDATES)
def test_mean_variance(race, n):
    (Q, c, expected), mandate, sample = mean_variance(n), MANDATES[n], SAMPLES[n]
    daqp = partial(peers.daqp_loop, Q, c[:sample], mandate.constraints())
    _, moreau = peers.moreau_solver(sample, mandate)

    def ours():
        return converged(pg.minimize_batch(pg.Quadratic(Q, c), None, mandate.region()))

    entries = {
        OURS: Entry(ours, len(c), threads=True),
        "DAQP loop": Entry(daqp, sample, tolerances=DAQP_TOLERANCES),
        "Moreau": Entry(lambda: moreau(Q[:sample], c[:sample]), sample, threads=True),
    }
    race(MEAN_VARIANCE[n], entries, distance_from(expected))


@pytest.mark.parametrize("n", MANDATES)
def test_limited_sharpe(race, n):
    """On the windows in which some allowed portfolio gained."""
    (mean, cov), mandate, sample = windows(n), MANDATES[n], SAMPLES[n]
    cone = mandate.cone()
    gained = peers.daqp_loop(cov, -mean, cone, 1e-11).sum(axis=1) > 1e-6
    mean, cov = mean[gained], cov[gained]

    def ours():
        return converged(pg.minimize_batch(pg.Sharpe(mean, cov), None, mandate.region()))

    def daqp(tolerance):
        return normalised(peers.daqp_loop(cov, -mean[:sample], cone, tolerance))

    entries = {
        OURS: Entry(ours, len(mean), threads=True),
        "DAQP loop": Entry(daqp, sample, tolerances=DAQP_TOLERANCES),
    }
    race(LIMITED_SHARPE[n], entries, distance_from(normalised(solutions(cov, -mean, cone))))


def test_frontier(race):
    mean, cov = (moment[0] for moment in windows(64))
    c, limits = -np.geomspace(1e-3, 1, 100)[:, None] * mean, MANDATES[64].constraints()
    daqp = partial(peers.daqp_model, cov, c, limits)

    def ours():
        return converged(pg.minimize_batch(pg.Quadratic(cov, c), None, MANDATES[64].region()))

    entries = {
        OURS: Entry(ours, len(c), threads=True),
        "DAQP model reused": Entry(daqp, len(c), tolerances=DAQP_TOLERANCES),
    }
    race(FRONTIER, entries, distance_from(solutions([cov] * len(c), c, limits)))


def test_trading(race):
    n, cost, turnover = 431, DAILY * 1e-4, 0.3
    mean, cov = (DAILY * moment[0] for moment in workloads.simulated_windows(n, 1))
    mandate, Q = workloads.mandate(n, 10, 0.02), AVERSION * cov
    held = mandate.region().project(np.random.default_rng(0).dirichlet(np.ones(n)))

    def ours():
        region = pg.Intersection(mandate.region(), pg.L1Ball(turnover, held))
        return converged(
            pg.minimize(pg.Quadratic(Q, -mean), None, region, penalty=pg.L1(cost, held))
        )

    # With purchases and sales as the variables, the caps are bounds.
    net = np.hstack([np.eye(n), -np.eye(n)])
    P, c, most = net.T @ Q @ net, (Q @ held - mean) @ net + cost, np.r_[mandate.cap - held, held]
    A, G = net.sum(axis=0, keepdims=True), np.vstack([mandate.members @ net, np.ones(2 * n)])
    h = np.r_[mandate.limit - mandate.members @ held, turnover]
    piqp = peers.piqp_solver(False, P=P, c=c, A=A, b=np.zeros(1), G=G, h_u=h, x_l=0 * c, x_u=most)
    lower = np.r_[0 * c, np.full(len(h), -HUGE), 0]
    limits = Constraints(np.vstack([G, A]), np.r_[most, h, 0], lower, None)
    trades = exact.minimiser(P, c, limits, np.maximum((ours() - held) @ net, 0))
    entries = {
        OURS: Entry(ours, threads=True),
        "PIQP": Entry(lambda tolerance: held + net @ piqp(tolerance), tolerances=TOLERANCES),
    }
    race(TRADING, entries, distance_from(held + net @ trades))


def test_factors(race):
    n, k = 2000, 20
    mean, loadings, specific = workloads.factor_model(n, k)
    c, F, d = -DAILY * mean, np.sqrt(DAILY * AVERSION) * loadings, DAILY * AVERSION * specific
    mandate, free = workloads.mandate(n, 10, 0.01), np.full(k, np.inf)

    def ours():
        return converged(pg.minimize(pg.Quadratic(pg.LowRank(F, d), c), None, mandate.region()))

    with_exposures = peers.piqp_solver(
        sparse=True,
        P=sp.diags_array(np.r_[d, np.ones(k)]),
        c=np.r_[c, np.zeros(k)],
        A=np.block([[F.T, -np.eye(k)], [np.ones(n), np.zeros(k)]]),
        b=np.r_[np.zeros(k), 1],
        G=np.hstack([mandate.members, np.zeros((10, k))]),
        h_u=np.full(10, mandate.limit),
        x_l=np.r_[np.zeros(n), -free],
        x_u=np.r_[np.full(n, mandate.cap), free],
    )
    entries = {
        OURS: Entry(ours),
        "PIQP": Entry(lambda tolerance: with_exposures(tolerance)[:n], tolerances=TOLERANCES),
    }
    expected = exact.minimiser(F @ F.T + np.diag(d), c, mandate.constraints(), ours())
    race(FACTORS, entries, distance_from(expected))


@pytest.mark.parametrize("bound", LONG_SHORT)
def test_long_short(race, bound):
    """The covariance is singular and x need not be unique. The wider bounds allow no variance."""
    n = 431
    Q, ones = DAILY * workloads.simulated_windows(n, 1)[1][0], np.ones(n)
    piqp = peers.piqp_solver(
        False, P=Q, c=0 * ones, A=ones[None], b=ones[:1], x_l=-bound * ones, x_u=bound * ones
    )

    def ours():
        return converged(pg.minimize(pg.Quadratic(Q), None, pg.BoxSection(-bound, bound)))

    least = max(exact.least_in_section(Q, bound, x) for x in (ours(), piqp(1e-12)))

    def error(x):
        """The greater of the infeasibility and the excess variance over equal weights' variance."""
        return max(abs(x @ Q @ x - 2 * least) / Q.mean(), abs(x.sum() - 1), abs(x).max() - bound)

    entries = {OURS: Entry(ours, threads=True), "PIQP": Entry(piqp, tolerances=TOLERANCES)}
    race(LONG_SHORT[bound], entries, error, accuracy=1e-9)
