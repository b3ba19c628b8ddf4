"""The economies of long projections, in the entries that they read. Each bound lies between the
passes with its economy and the passes without."""

import numpy as np
import pytest

import pgcore as pg

from .polyhedra import work_of

N, POINTS = 100_003, 8


def passes(region, points):
    """The mean for a point, less the flat charge that a short one has too."""
    short = pg.BoxSection(0, 1) if isinstance(region, pg.BoxSection) else pg.Simplex()
    return work_of(region, points) / points.size - work_of(short, np.ones((1, 8))) / 8


def normal(scale, offset=0):
    return lambda rng: offset + scale * rng.normal(size=N)


def shares(x, total=1):
    return total * x / x.sum()


def sparse(rng, total=1):
    return shares(rng.random(N) * (rng.random(N) < 0.3), total)


def nearly_sparse(rng):
    return sparse(rng) + rng.normal(0, 1e-12, N)


def wave(rng):
    return np.sin(2 * np.pi * (np.arange(N) / 512 + rng.random()))


def spikes(rng):
    z = rng.normal(0, 3 / N, N)
    z[rng.choice(N, 10)] += 0.06
    return z


def nearly_constant(rng):
    return 1 + 3 / N * (rng.random(N) < 3e-4) - 3 / N * (rng.random(N) < 1e-4)


def ties(scale):
    return lambda rng: scale * rng.integers(4, size=N)


def periodic(rng):
    return (rng.random(N) + 6 * (np.arange(N) % 8 > 3)) / N


def capped(cap, total=1, **options):
    return pg.BoxSection(0, cap * total / N, b=total, **options)


def weighted(spread):
    a = np.random.default_rng(0).lognormal(0, spread, N)
    return pg.BoxSection(0, 1 / N, a, a.mean() / 3)


SIMPLEX = pg.Simplex()
CASES = {
    "only blocks with high peaks are read again": (SIMPLEX, normal(1e-2), 2.6),
    "the tail bounds the threshold": (SIMPLEX, lambda rng: np.sort(rng.normal(0, 300 / N, N)), 2.7),
    "nothing is listed if all survive": (SIMPLEX, lambda rng: sparse(rng, 0.5), 3.03),
    "a sample brackets the threshold": (SIMPLEX, normal(3 / N), 4),
    "and that of a ball": (pg.L1Ball(), normal(3 / N), 4),
    "spikes do not mislead the sample": (SIMPLEX, spikes, 3.8),
    "nor does a period mislead the tail": (SIMPLEX, periodic, 3.2),
    "a crowd is split before it is listed": (
        SIMPLEX,
        lambda rng: 1 + sparse(rng) + rng.normal(0, 1e-12, N),
        4.3,
    ),
    "but one at zero needs no pass of its own": (SIMPLEX, nearly_sparse, 3.5),
    "nor does it for a ball": (pg.L1Ball(), nearly_sparse, 3.5),
    "a sample brackets the multiplier": (capped(2), normal(1 / N), 3),
    "a period does not mislead it": (capped(3), periodic, 3),
    "nor do tiny terms": (capped(2, 1e-200), normal(1e-200 / N), 3.5),
    "nor huge ones": (capped(2, 1e200), normal(1e200 / N), 3.5),
    "terms that are alike leave little doubt": (capped(1.05), normal(1), 2.9),
    "but they leave some": (capped(N), nearly_constant, 3),
    "a root beyond the sample is not missed": (capped(N / 5), normal(1), 2.8),
    "a miss improves the next guess": (capped(N), spikes, 5),
    "a blind sample is given up": (weighted(4), normal(1), 20),
    "a point near the set is measured first": (
        capped(N),
        lambda rng: shares(sparse(rng) + 1e-12 * rng.random(N)),
        2,
    ),
    "and so is one that seems inside": (
        capped(N, equality=False),
        lambda rng: rng.random(N) / N,
        1.5,
    ),
    "a staircase is halved": (capped(2), normal(1), 3.1),
    "even if its steps are ties": (capped(5), wave, 3),
    "a slope is not": (capped(N), normal(3 / N), 2.65),
    "ties are not sifted": (capped(2), ties(1.0), 3.8),
    "nor are ties beyond a double's digits": (capped(2), ties(1e17), 8),
    "a large offset costs nothing": (capped(2), normal(1, 1e15), 4),
    "nor does a huge scale": (weighted(0.3), normal(1e300), 4),
}


@pytest.mark.parametrize("name", CASES)
def test_passes(rng, name):
    region, point, bound = CASES[name]
    assert passes(region, np.array([point(rng) for _ in range(POINTS)])) < bound
