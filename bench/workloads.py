"""The benchmarks' problems. All are seeded."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import expit

import pgcore as pg
from examples.market import YEAR, daily_returns, rolling_moments
from pgcore._arrays import Array

HUGE = 1e30  # DAQP's infinity


class Constraints(NamedTuple):
    """In DAQP's form: limits on x first, then on each row."""

    rows: Array
    upper: Array
    lower: Array
    sense: Any


def orthant(n: int) -> Constraints:
    return Constraints(np.zeros((0, n)), np.full(n, HUGE), np.zeros(n), np.zeros(n, np.intc))


def simplex(n: int, total: float = 1.0) -> Constraints:
    limits = np.r_[np.full(n, HUGE), total], np.r_[np.zeros(n), total]
    return Constraints(np.ones((1, n)), *limits, np.r_[np.zeros(n), 5].astype(np.intc))


def inequalities(
    rows: Array, limits: Array, lower: float = -HUGE, upper: float = HUGE
) -> Constraints:
    m, n = rows.shape
    sides = np.r_[np.full(n, upper), limits], np.r_[np.full(n, lower), np.full(m, -HUGE)]
    return Constraints(rows, *(side.astype(float) for side in sides), np.zeros(n + m, np.intc))


@cache
def sharpe_windows() -> tuple[Array, Array]:
    """Mean and covariance of the daily returns in each rolling window, in shuffled order."""
    mean, cov = rolling_moments(daily_returns())
    order = np.random.default_rng(0).permutation(len(mean))
    return mean[order], cov[order]


def spectra(
    pixels: int, evenness: float = 1, bands: int = 200, members: int = 10
) -> tuple[Array, Array]:
    """Smooth, similar spectra (Gram condition near 1e5), and mixtures of them with 1% noise."""
    rng = np.random.default_rng(0)
    grid = np.linspace(0, 1, bands)[:, None, None]
    centres, widths = rng.random((members, 6)), rng.uniform(0.04, 0.15, (members, 6))
    bumps = (rng.normal(size=(members, 6)) * np.exp(-0.5 * ((grid - centres) / widths) ** 2)).sum(2)
    A = 0.5 + 0.2 * np.sin(3 * grid[:, 0]) + 0.22 * bumps
    clean = rng.dirichlet(np.full(members, evenness), pixels) @ A.T
    return A, clean + 0.01 * np.sqrt(np.mean(clean**2)) * rng.normal(size=clean.shape)


def _wavy(rng: np.random.Generator, bands: int, count: int) -> Array:
    waves = np.arange(1, bands)
    cosines = np.cos(np.pi * np.outer(np.arange(bands) + 0.5, waves) / bands)
    sizes = waves**-1.1 / (1 + (waves / 50) ** 2)
    return cosines @ (rng.normal(size=(bands - 1, count)) * sizes[:, None])


def library(pixels: int, scene: bool, bands: int = 198, members: int = 498) -> tuple[Array, Array]:
    """Families of reflectances, with the singular values and angles of the USGS mineral library.

    A scene is of four dark materials that the library lacks, as Jasper Ridge is, and a pixel takes
    about 7 spectra. Otherwise each pixel mixes four of the library's, and takes about 20.
    """
    rng, kinds = np.random.default_rng(0), 170
    families = rng.normal(0, 1.1, kinds) + 0.6 * _wavy(rng, bands, kinds) * rng.lognormal(
        0, 0.4, kinds
    )
    logits = families[:, rng.integers(kinds, size=members)] + rng.normal(0, 0.4, members)
    A = expit(logits + _wavy(rng, bands, members) * rng.lognormal(-2, 0.7, members))
    if scene:
        materials = expit(1.2 * _wavy(rng, bands, 4) - [1, 1.5, 2, 4])
        clean = rng.dirichlet(np.full(4, 0.3), pixels) @ materials.T
    else:
        chosen = A[:, rng.integers(members, size=(pixels, 4))]
        clean = np.einsum("pk,bpk->pb", rng.dirichlet(np.ones(4), pixels), chosen)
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


def kernel_quadratic(n: int, condition: float) -> tuple[Array, Array]:
    """A Gaussian kernel with a ridge, most of whose eigenvalues are near the least."""
    rng = np.random.default_rng(0)
    points = rng.random((n, 3))
    Q = np.exp(-4 * ((points[:, None] - points) ** 2).sum(axis=2))
    Q = Q / np.linalg.eigvalsh(Q)[-1] + np.eye(n) / condition
    return Q, -Q @ rng.normal(size=n)


def factor_model(n: int, factors: int, seed: int = 0) -> tuple[Array, Array, Array]:
    """Daily means, loadings and specific variances: a market factor, and smaller ones beside it."""
    rng = np.random.default_rng(seed)
    loadings = 0.003 * rng.normal(size=(n, factors))
    loadings[:, 0] = 0.01 * rng.normal(1, 0.3, n)
    return rng.normal(4e-4, 3e-4, n), loadings, rng.uniform(0.008, 0.025, n) ** 2


@cache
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

    def constraints(self) -> Constraints:
        sectors, n = self.members.shape
        upper = np.r_[np.full(n, self.cap), np.full(sectors, self.limit), 1]
        lower = np.r_[np.zeros(n), np.full(sectors, -HUGE), 1]
        sense = np.r_[np.zeros(n + sectors), 5].astype(np.intc)
        return Constraints(np.vstack([self.members, np.ones(n)]), upper, lower, sense)

    def cone(self) -> Constraints:
        """The multiples of these weights, on which the best Sharpe ratio is a QP."""
        rows = np.vstack([self.members - self.limit, np.eye(self.members.shape[1]) - self.cap])
        return inequalities(rows, np.zeros(len(rows)), lower=0)


def mandate(n: int, sectors: int, cap: float) -> Mandate:
    members = np.arange(n) % sectors == np.arange(sectors)[:, None]
    return Mandate(members.astype(float), 1.5 / sectors, cap)
