"""The simplex projection on its own."""

import numpy as np
import pytest

import pgcore as pg

from .targets import LONG, SHORT


@pytest.mark.parametrize("name", ["pgcore", "np.copyto"])
def test_long(race, name, lap):
    x = np.random.default_rng(0).normal(size=10**6)
    out, simplex = np.empty_like(x), pg.Simplex()
    if name == "pgcore":
        expected = pg.reference.project_simplex(x)
        assert race(LONG, name, lambda: simplex.project(x, out=out), expected) <= 1e-14
    else:
        race(LONG, name, lambda: np.copyto(out, x))


def by_sorting(X):
    thresholds = np.sort(X, axis=1)[:, ::-1].cumsum(axis=1)
    thresholds -= 1
    thresholds /= np.arange(1, X.shape[1] + 1)
    shifted = X - thresholds.max(axis=1, keepdims=True)
    return np.maximum(shifted, 0, out=shifted)


@pytest.mark.parametrize("name", ["pgcore", "NumPy sort"])
def test_short(race, name, lap):
    X = np.random.default_rng(0).normal(size=(100_000, 16))
    project = pg.Simplex().project_batch if name == "pgcore" else by_sorting
    assert race(SHORT, name, lambda: project(X), by_sorting(X)) <= 1e-14
