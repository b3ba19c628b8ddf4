"""Projections on their own."""

import numpy as np
import pytest

import pgcore as pg

from . import exact
from .ledger import OURS
from .race import Entry, distance_from
from .targets import LONG, PSD, SHORT

N, CAP = 10**6, 1e-3
VALUES = {
    "normal": lambda rng: rng.normal(size=N),
    "uniform": lambda rng: rng.random(N),
    "narrow": lambda rng: rng.normal(0, 1e-4, N),
    "near-simplex": lambda rng: rng.dirichlet(np.ones(N)) + rng.normal(0, 0.1 / N, N),
    "spiked": lambda rng: rng.normal(0, 3 / N, N) + 0.05 * (rng.random(N) < 10 / N),
}
REGIONS = {
    "Simplex": (pg.Simplex(), exact.capped_simplex),
    "L1Ball": (pg.L1Ball(), lambda x: np.sign(x) * exact.capped_simplex(np.abs(x))),
    "BoxSection": (pg.BoxSection(0, CAP), lambda x: exact.capped_simplex(x, CAP)),
}


def by_sorting(X):
    thresholds = np.sort(X, axis=-1)[..., ::-1].cumsum(axis=-1)
    thresholds -= 1
    thresholds /= np.arange(1, X.shape[-1] + 1)
    shifted = X - thresholds.max(axis=-1, keepdims=True)
    return np.maximum(shifted, 0, out=shifted)


@pytest.mark.parametrize(("name", "kind"), LONG)
def test_long(race, name, kind):
    x, out = VALUES[kind](np.random.default_rng(0)), np.empty(N)
    assert np.abs(x).sum() > 1  # outside the ball
    region, nearest = REGIONS[name]
    entries = {
        OURS: Entry(lambda: region.project(x, out=out)),
        "np.copyto": Entry(lambda: np.copyto(out, x), judged=False),
    }
    if name == "Simplex" and kind in ("normal", "near-simplex"):
        entries["NumPy sort"] = Entry(lambda: by_sorting(x))
    race(LONG[name, kind], entries, distance_from(nearest(x)), accuracy=1e-14)


def test_short(race):
    X = np.random.default_rng(0).normal(size=(100_000, 16))
    entries = {
        OURS: Entry(lambda: pg.Simplex().project_batch(X), len(X), threads=True),
        "NumPy sort": Entry(lambda: by_sorting(X), len(X)),
    }
    race(SHORT, entries, distance_from(exact.capped_simplex(X[:10_000])), accuracy=1e-14)


def with_spectrum(values, vectors):
    return (vectors * values[:, None]) @ vectors.swapaxes(1, 2)


@pytest.mark.parametrize("side", PSD)
def test_psd(race, side):
    """The eigenvalues and eigenvectors are planted."""
    rng, count = np.random.default_rng(0), 30_000 // side
    values = rng.normal(size=(count, side))
    vectors = np.linalg.qr(rng.normal(size=(count, side, side)))[0]
    X = with_spectrum(values, vectors)

    def by_eigh():
        found = np.linalg.eigh(X)
        return with_spectrum(np.maximum(found.eigenvalues, 0), found.eigenvectors)

    entries = {
        OURS: Entry(lambda: pg.PSDCone().project_batch(X), count, threads=True),
        "NumPy eigh": Entry(by_eigh, count),
    }
    expected = with_spectrum(np.maximum(values, 0), vectors)
    race(PSD[side], entries, distance_from(expected), accuracy=1e-12)
