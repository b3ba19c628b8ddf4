"""PSDCone and NuclearBall against NumPy, on both sides of the size at which LAPACK takes over."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pgcore as pg
from pgcore._backend import core
from pgcore._spec import Layout, Spec
from pgcore._status import raise_for

EPSILON = np.finfo(float).eps
SQUARES = [(side, side) for side in (1, 2, 3, 4, 5, 9, 33, 70, 161)]
OBLONGS = [(1, 6), (6, 1), (2, 3), (7, 5), (5, 41), (41, 9), (257, 257), (3, 22_001), (601, 170)]
KINDS = {"cone": lambda bound: pg.PSDCone(), "trace": pg.PSDCone, "nuclear": pg.NuclearBall}
CASES = [(kind, shape) for kind in KINDS for shape in SQUARES + OBLONGS * (kind == "nuclear")]
EACH_ROUTE = [
    *((kind, (4, 4)) for kind in KINDS),
    *[("cone", (161, 161)), ("trace", (161, 161)), ("nuclear", (5, 3)), ("nuclear", (170, 601))],
]


def on_simplex(values, total):
    levels = (np.cumsum(np.sort(values)[::-1]) - total) / np.arange(1, len(values) + 1)
    return np.maximum(values - levels.max(), 0)


def nearest(kind, z, bound):
    if kind == "nuclear":
        left, values, right = np.linalg.svd(z, full_matrices=False)
        return z if values.sum() <= bound else (left * on_simplex(values, bound)) @ right
    values, vectors = np.linalg.eigh((z + z.T) / 2)
    weights = on_simplex(values, bound) if kind == "trace" else np.maximum(values, 0)
    return (vectors * weights) @ vectors.T


def awkward_matrices(rng, shape):
    z, eye, grades = rng.normal(size=shape), np.eye(*shape), np.logspace(0, -40, shape[1])
    yield from (z, 0 * z, eye, eye[::-1], np.ones(shape), np.outer(z[:, 0], z[0]))
    yield from (z * grades, z * grades[::-1], z * 10.0 ** rng.integers(-300, 1, shape))
    yield from (eye + 3e-16 * z, np.eye(*shape, 1), eye + np.eye(*shape, -1))
    for band in (1, -1):  # already reduced, with zeros on the diagonal
        yield eye * rng.integers(-1, 2, shape) + np.eye(*shape, band) * z


@pytest.mark.parametrize(("kind", "shape"), CASES, ids=str)
def test_projections_agree_with_numpy(rng, kind, shape):
    for z in awkward_matrices(rng, shape):
        size = np.linalg.norm(z, 2)
        for bound in (0.3, 1 + size):
            x = KINDS[kind](bound).project(z)
            rounding = 20 * np.sqrt(max(shape)) * EPSILON * (size + bound * (kind == "trace"))
            assert np.abs(x - nearest(kind, z, bound)).max() <= rounding
            assert kind == "nuclear" or (x == x.T).all()


@pytest.mark.parametrize("kind", KINDS)
def test_every_small_matrix_of_signs_and_zeros(kind):
    signs = np.indices(9 * [3]).reshape(9, -1).T.reshape(-1, 3, 3) - 1.0
    x = KINDS[kind](1.5).project_batch(signs)
    assert_allclose(x[::37], [nearest(kind, z, 1.5) for z in signs[::37]], rtol=0, atol=1e-14)
    assert_allclose(np.sum((signs - x) * (x - x[::-1]), axis=(1, 2)).clip(max=0), 0, atol=1e-13)


@pytest.mark.parametrize(("kind", "shape"), EACH_ROUTE, ids=str)
@pytest.mark.parametrize("scale", [2.0**-1010, 2.0**-520, 2.0**520, 2.0**1021])
def test_the_scale_does_not_matter(rng, kind, shape, scale):
    z = rng.uniform(-1, 1, shape)
    x = KINDS[kind](2 * scale).project(z * scale / 4)
    assert_allclose(x / scale, nearest(kind, z / 4, 2), rtol=0, atol=1e-13)


@pytest.mark.parametrize("make", [pg.PSDCone, pg.NuclearBall])
def test_a_bound_and_a_matrix_at_opposite_ends_of_the_range(make):
    z = np.array([[2.0, 1], [1, 2]])
    assert_allclose(make(1e-300).project(8e307 * z), np.full((2, 2), 5e-301))
    x = make(1.6e308).project(5e-324 * z)
    if make is pg.PSDCone:
        assert_allclose(x / 8e307, np.eye(2), atol=1e-15)
    else:
        assert_array_equal(x, 5e-324 * z)
    assert not make(0).project(z).any()


def test_a_point_inside_is_returned_as_it_is(rng):
    factor = rng.normal(size=(6, 9))
    for x in (factor @ factor.T, np.diag([3.0, 0, 1e-320])):
        assert_array_equal(pg.PSDCone().project(x), x)
        assert_array_equal(pg.PSDCone().project(x.ravel()), x.ravel())
    assert_array_equal(pg.NuclearBall(100).project(factor), factor)


@pytest.mark.parametrize(("kind", "shape"), EACH_ROUTE, ids=str)
def test_the_gap_is_that_of_the_extreme_value(rng, kind, shape):
    g = rng.normal(size=shape)
    result = pg.minimize(
        lambda x: (np.sum(g * x), g), np.zeros(shape), KINDS[kind](2), jac=True, maxiter=0
    )
    if kind == "cone":
        assert np.isnan(result.gap)
    else:
        least = np.linalg.eigvalsh(g + g.T)[0] / 2 if kind == "trace" else -np.linalg.norm(g, 2)
        assert_allclose(result.gap, result.fun - 2 * least, rtol=1e-12)


@pytest.mark.parametrize(("kind", "shape"), EACH_ROUTE, ids=str)
def test_a_batch_is_its_single_projections_for_any_workers(rng, kind, shape):
    count = max(4, 50_000 // np.prod(shape))
    points, bounds = rng.normal(size=(count, *shape)), rng.uniform(0, 9, count)
    region = pickle.loads(pickle.dumps(KINDS[kind](bounds)))
    x = region.project_batch(points, workers=1)
    assert_array_equal(region.project_batch(points, workers=3), x)
    assert_array_equal(KINDS[kind](bounds[-1]).project(points[-1]), x[-1])


@pytest.mark.parametrize("make", [pg.PSDCone, pg.NuclearBall])
def test_bad_data_spoils_only_its_own_problem(make):
    region, starts = make([1, -1, np.nan, np.inf, 2]), np.ones((5, 2, 2))
    results = pg.minimize_batch(pg.Quadratic(np.eye(4), -5), starts, region)
    assert results.success.tolist() == [True, False, False, False, True]
    assert "must be finite and not negative" in results[2].message
    assert_allclose(results.x[4], np.ones((2, 2)))
    for bad in (np.nan, np.inf):
        with pytest.raises(ValueError, match="must be finite and not negative"):
            make(bad)
        with pytest.raises(ValueError, match="x contains NaN"):
            make(1).project([[1, bad], [0, 1]])


@pytest.mark.parametrize("kind", KINDS)
def test_no_python_is_called(kind):
    assert not KINDS[kind](1)._spec(Layout((3, 3))).calls_python()


@pytest.mark.parametrize(
    "spec",
    [
        Spec("psd_cone", 46_300**2, {"rows": 46_300}),
        Spec("nuclear_ball", 23_200**2, {"rows": 23_200, "radius": np.ones(1)}),
        Spec("nuclear_ball", 2**31, {"rows": 2, "radius": np.ones(1)}),
        Spec("nuclear_ball", 2**56, {"rows": 2**56, "radius": np.ones(1)}),
    ],
)
def test_a_matrix_beyond_lapacks_integers_is_refused(spec):
    with pytest.raises(ValueError, match="too large a matrix for LAPACK"):
        raise_for(core.Projector(spec).load())
