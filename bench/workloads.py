"""The benchmarks' problems. All are seeded."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

import pgcore as pg
from examples.market import YEAR, daily_returns, rolling_moments
from pgcore._arrays import Array


def sharpe_windows() -> tuple[Array, Array]:
    """Mean and covariance of the daily returns in each rolling window, in shuffled order."""
    mean, cov = rolling_moments(daily_returns())
    order = np.random.default_rng(0).permutation(len(mean))
    return mean[order], cov[order]


def spectra(pixels: int, seed: int = 0, bands: int = 200, members: int = 10) -> tuple[Array, Array]:
    """Smooth, similar spectra (Gram condition near 1e5), and mixtures of them with 1% noise."""
    rng = np.random.default_rng(seed)
    grid = np.linspace(0, 1, bands)[:, None, None]
    centres, widths = rng.random((members, 6)), rng.uniform(0.04, 0.15, (members, 6))
    bumps = (rng.normal(size=(members, 6)) * np.exp(-0.5 * ((grid - centres) / widths) ** 2)).sum(2)
    A = 0.5 + 0.2 * np.sin(3 * grid[:, 0]) + 0.22 * bumps
    clean = rng.dirichlet(np.ones(members), pixels) @ A.T
    return A, clean + 0.01 * np.sqrt(np.mean(clean**2)) * rng.normal(size=clean.shape)


def torsion(side: int, twist: float = 5.0) -> tuple[sp.csr_array, Array, Array, float]:
    """Elastic-plastic torsion of a square bar: Q, c, the bound on |x|, and the grid spacing."""
    h = 1 / (side + 1)
    second = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    Q = sp.csr_array(sp.kronsum(second, second))
    ticks = h * np.arange(1, side + 1)
    to_edge = np.minimum(ticks, 1 - ticks)
    return Q, np.full(side**2, -twist * h * h), np.minimum.outer(to_edge, to_edge).ravel(), h


def dense_quadratic(n: int, condition: float = 1e4, seed: int = 0) -> tuple[Array, Array]:
    """Q and c, with the free minimiser standard normal: about half of it lies outside [0, inf)."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    Q = (basis * np.geomspace(1, 1 / condition, n)) @ basis.T
    Q = 0.5 * (Q + Q.T)
    return Q, -Q @ rng.normal(size=n)


def factor_model(n: int, factors: int, seed: int = 0) -> tuple[Array, Array, Array]:
    """Daily means, loadings and specific variances: a market factor, and smaller ones beside it."""
    rng = np.random.default_rng(seed)
    loadings = 0.003 * rng.normal(size=(n, factors))
    loadings[:, 0] = 0.01 * rng.normal(1, 0.3, n)
    return rng.normal(4e-4, 3e-4, n), loadings, rng.uniform(0.008, 0.025, n) ** 2


def simulated_windows(n: int, count: int) -> tuple[Array, Array]:
    """Like `sharpe_windows`, for returns drawn from a factor model."""
    rng = np.random.default_rng(1)
    mean, loadings, specific = factor_model(n, 8)
    days = count + YEAR
    returns = mean + rng.normal(size=(days, 8)) @ loadings.T
    returns += np.sqrt(specific) * rng.normal(size=(days, n))
    order = rng.permutation(count)
    means, covariances = rolling_moments(pd.DataFrame(returns))
    return means[order], covariances[order]


def scale_mixture(rows: int, columns: int) -> Array:
    """The likelihoods of noisy, heavy-tailed effects under normals of many widths."""
    rng = np.random.default_rng(0)
    effects = rng.choice([0, 1, 3], rows, p=[0.5, 0.3, 0.2]) * rng.standard_t(4, rows)
    z = effects + rng.normal(size=rows)
    widths = np.hypot(1, np.r_[0, np.geomspace(0.1, 2 * abs(z).max(), columns - 1)])
    return np.exp(-0.5 * (z[:, None] / widths) ** 2) / widths


class Mandate(NamedTuple):
    """Long-only weights that sum to one, with a cap on each and a limit on each sector."""

    members: Array
    limit: float
    cap: float

    def region(self) -> pg.Polyhedron:
        budget = np.ones((1, self.members.shape[1]))
        return pg.Polyhedron(self.members, self.limit, budget, 1, 0, self.cap)


def mandate(n: int, sectors: int, cap: float) -> Mandate:
    members = np.arange(n) % sectors == np.arange(sectors)[:, None]
    return Mandate(members.astype(float), 1.5 / sectors, cap)
