"""The benchmarks' problems. All are seeded."""

import numpy as np
import scipy.sparse as sp

from examples.market import daily_returns, rolling_moments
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
