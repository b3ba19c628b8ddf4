"""What makes a map the projection onto a convex set, and the projections known in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import pgcore as pg

from .catalogue import SETS, N

every_set = pytest.mark.parametrize("name", SETS)
moderate = arrays(float, N, elements=st.floats(-30, 30))


@every_set
@given(moderate, moderate)
def test_projection_is_feasible_idempotent_non_expansive_and_nearest(name, x, y):
    region, shape = SETS[name]
    x, y = x.reshape(shape), y.reshape(shape)
    p, q = region.project(x), region.project(y)
    assert region.contains(p)
    assert_allclose(region.project(p), p, rtol=0, atol=1e-12)
    assert np.linalg.norm(p - q) <= np.linalg.norm(x - y) + 1e-10
    assert np.vdot(x - p, q - p) <= 1e-9


@pytest.mark.parametrize("name", sorted(SETS.keys() - {"dykstra"}))
@given(arrays(float, N, elements=st.floats(-1e306, 1e306)))
def test_any_finite_point_projects_into_the_set(name, x):
    region, shape = SETS[name]
    assert region.contains(region.project(x.reshape(shape)))


@pytest.mark.parametrize("name", ["box_section", "polyhedron"])
@pytest.mark.parametrize("decades", [30, 306])
def test_far_points_with_ties_project_into_the_set(name, decades, rng):
    region, _ = SETS[name]
    points = rng.choice([-1, 1], (3000, N)) * 10 ** (decades - 4 * rng.random((3000, N)))
    points = np.where(rng.random(points.shape) < 0.4, points[:, :1], points)
    assert all(map(region.contains, region.project_batch(points)))


@pytest.mark.parametrize("size", [1e3, 1e17, 1e150, 1e300])
def test_a_far_point_along_the_normal_lands_on_the_set(rng, size):
    a = rng.normal(size=5)
    for b in (0, 1):
        for region in (pg.Hyperplane(a, b), pg.Affine([a], [b]), pg.Polyhedron([a], [b])):
            p = region.project(size * a)
            assert a @ p - b <= 1e-12 * np.abs(a * p).sum()


def test_far_points_whose_breakpoints_round_to_jumps(rng):
    for _ in range(3000):
        a, far = rng.uniform(0.1, 2, 9), 10 ** rng.uniform(14, 40) * rng.choice([1, 1, 0, -0.9], 9)
        assert abs(a @ pg.BoxSection(0, 1, a, 0.7).project(far) - 0.7) < 1e-13


DEFINITIONS = [
    (pg.Box(0, 1), [0, 1], [0, 1.001]),
    (pg.Box(0, [1, 1e12]), [1, 1e12], [2, 1e12]),
    (pg.Ball(1, 1e9), [1e9 + 1, 1e9], [1e9 + 1.01, 1e9]),
    (pg.Ball(1e-200), [6e-201, 8e-201], [7e-201, 8e-201]),
    (pg.Simplex(), [0.3, 0.7], [0.3, 0.701]),
    (pg.L1Ball(), [-0.3, 0.7], [-0.301, 0.7]),
    (pg.Halfspace([1, 1], 1), [2, -1], [2, -0.999]),
    (pg.BoxSection(0, 0.6), [0.4, 0.6], [0.3, 0.7]),
    (pg.Affine([[1, 2]], [3]), [1, 1], [1, 1.001]),
    (pg.SecondOrderCone(), [5, 3, 4], [4.99, 3, 4]),
    (pg.Polyhedron([[1, 2]], [3], lower=0), [1, 1], [1, 1.001]),
    (pg.PSDCone(), [[1, 1], [1, 1]], [[1, 0], [0.1, 1]]),
    (pg.NuclearBall(), [[0.5, 0], [0, -0.5]], [[0.5, 0], [0, -0.51]]),
    (pg.Rows(pg.Simplex([1, 2])), [[1, 0], [1, 1]], [[1, 0], [1, 0]]),
    (pg.Product([(pg.Box(0, 1), 1), (pg.Box(), 1)]), [1, 1e12], [2, 1e12]),
    (pg.Intersection(pg.Ball(), pg.Box(lower=0)), [0, 1], [-0.1, 0.5]),
]


@pytest.mark.parametrize(("region", "inside", "outside"), DEFINITIONS)
def test_contains_follows_the_definition(region, inside, outside):
    assert region.contains(inside)
    assert not region.contains(outside)
    assert not region.contains(np.full(np.shape(inside), np.nan))


KNOWN = [
    (pg.Simplex(), [0.1, -0.3, 0.2], np.array([13, 1, 16]) / 30),
    (pg.Simplex(), [1e17, 0, -1], [1, 0, 0]),
    (pg.Simplex(), [1e308, -1e308, 1e308], [0.5, 0, 0.5]),
    (pg.Simplex(), [0.5, -np.inf, 0.1], [0.7, 0, 0.3]),
    (pg.Simplex(), [0.5, 0.1] + [-np.inf] * 200, [0.7, 0.3] + [0] * 200),
    (pg.Simplex(), [5, 5, 5, 5], [0.25] * 4),
    (pg.Simplex(3), [-7], [3]),
    (pg.Simplex(0), [1, 2], [0, 0]),
    (pg.Ball(), [3e200, 4e200], [0.6, 0.8]),
    (pg.Ball(), [1.2e308, 1.6e308], [0.6, 0.8]),
    (pg.Ball(1e-200), [3e-200, 4e-200], [6e-201, 8e-201]),
    (pg.Ball(1e-200), [3e200, 4e200], [6e-201, 8e-201]),
    (pg.Ball(0, [1, 2]), [3, 4], [1, 2]),
    (pg.L1Ball(), [0.8, -0.6, 0.1], [0.6, -0.4, 0]),
    (pg.L1Ball(), [-1e17, 3], [-1, 0]),
    (pg.Box(0, 1), [-np.inf, np.inf], [0, 1]),
    (pg.BoxSection(0, 0.45), [0.8, 0.5, 0], [0.45, 0.45, 0.1]),
    (pg.BoxSection(0, np.inf), [0.8, 0.5, 0], [0.65, 0.35, 0]),
    (pg.BoxSection(0, 0.45), [1e17, 0.5, 0.4], [0.45, 0.325, 0.225]),
    (pg.BoxSection(0, 0.1), np.arange(10), [0.1] * 10),
    (pg.Hyperplane([1e-200, 1e-200], 1e-200), [0, 0], [0.5, 0.5]),
    (pg.Halfspace([1e200, 0], 0), [1, 2], [0, 2]),
    (pg.SecondOrderCone(), [-5, 3, 4], [0, 0, 0]),
    (pg.SecondOrderCone(), [-1], [0]),
    (pg.Affine([[1, 1], [2, 2], [0, 0]], [1, 2, 0]), [1, 0], [1, 0]),
    (pg.PSDCone(1), [[2, 0], [0, -1]], [[1, 0], [0, 0]]),
    (pg.Product([(pg.PSDCone(), (2, 2))]), [1, 0, 0, -1], [1, 0, 0, 0]),
]


@pytest.mark.parametrize(("region", "x", "expected"), KNOWN)
def test_known_projection(region, x, expected):
    assert_allclose(region.project(x), expected, rtol=0, atol=1e-15 * np.abs(expected).max())


@pytest.mark.parametrize("n", [1, 3, 17, 64, 65, 1000])
def test_a_point_of_the_simplex_is_returned_untouched(rng, n):
    x = np.floor(rng.dirichlet(np.ones(n)) * 2**40) / 2**40
    x[0] += 1 - x.sum()
    assert_array_equal(pg.Simplex().project(x), x)


LONG = {
    "ascending": lambda n: np.linspace(0, 1, n),
    "descending": lambda n: np.linspace(1, 0, n),
    "geometric": lambda n: np.geomspace(1e-300, 1, n),
    "minus_geometric": lambda n: -np.geomspace(1e-300, 1, n),
    "equal": lambda n: np.full(n, 0.3),
    "one_large": lambda n: np.r_[0.5, np.full(n - 1, 1e-7)],
    "normal": lambda n: np.random.default_rng(0).normal(size=n),
}


@pytest.mark.parametrize("kind", LONG)
def test_a_million_entries(kind):
    x = LONG[kind](10**6)
    p = pg.Simplex().project(x)
    assert abs(p.sum() - 1) < 1e-10
    assert_allclose(p, pg.reference.project_simplex(x), rtol=0, atol=1e-10)
    assert_allclose(pg.BoxSection(0, np.inf).project(x), p, rtol=0, atol=1e-10)


@pytest.mark.parametrize("seed", range(60))
def test_box_section_against_root_finding(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 40)
    a = rng.normal(size=n) * 10 ** rng.uniform(-2, 2, n) * (rng.random(n) < 0.8)
    a[0] = 1
    inside = rng.normal(size=n)
    lower, upper = (inside + sign * rng.choice([0, 0.1, 1, np.inf], n) for sign in (-1, 1))
    x = 5 * rng.normal(size=n)
    lower[0], upper[0] = -np.inf, np.inf
    shift = brentq(lambda t: a @ (np.clip(x - t * a, lower, upper) - inside), -1e7, 1e7, xtol=1e-15)
    projected = pg.BoxSection(lower, upper, a, a @ inside).project(x)
    assert_allclose(projected, np.clip(x - shift * a, lower, upper), atol=1e-9)


def test_three_ways_to_the_same_set_agree(rng):
    cap = pg.BoxSection(0, 0.3)
    polyhedron = pg.Polyhedron(None, None, np.ones((2, 6)), [1, 1], 0, 0.3)
    intersection = pg.Intersection(pg.Box(0, 0.3), pg.Hyperplane(1, 1))
    for x in 3 * rng.normal(size=(30, 6)):
        assert_allclose(polyhedron.project(x), cap.project(x), atol=1e-12)
        assert_allclose(intersection.project(x), cap.project(x), atol=1e-11)


@every_set
@pytest.mark.parametrize("workers", [1, 3])
def test_a_batch_equals_its_rows(rng, name, workers):
    region, shape = SETS[name]
    points = rng.normal(size=(11, *shape))
    expected = [region.project(point) for point in points]
    assert_array_equal(region.project_batch(points, workers=workers), expected)


@pytest.mark.parametrize("n", [1, 2, 7, 16, 64, 65])
def test_simplex_batches_are_the_same_to_the_bit_on_threads(rng, n):
    points = rng.normal(size=(60_000 // n + 3, n)) * rng.choice([0.01, 1], (60_000 // n + 3, 1))
    points[5], points[9, 1:] = 1 / n, -np.inf
    projected = pg.Simplex().project_batch(points, workers=2)
    assert_array_equal(projected, pg.Simplex(np.ones(len(points))).project_batch(points, workers=1))
    assert_allclose(projected[-1], pg.reference.project_simplex(points[-1]), atol=1e-15)


@every_set
def test_out_may_be_the_input_or_strided(rng, name):
    region, shape = SETS[name]
    x = rng.normal(size=shape)
    expected = region.project(x)
    strided = np.empty((*shape, 2))[..., 0]
    assert region.project(x, out=strided) is strided
    assert region.project(x, out=x) is x
    assert_array_equal(strided, expected)
    assert_array_equal(x, expected)


def test_an_intersection_from_afar():
    capped = pg.Intersection(pg.Simplex(), pg.Box(0, 0.45))
    assert_allclose(capped.project([8000, 5000, 0]), [0.45, 0.45, 0.1], atol=1e-8)
    rounded = pg.Intersection(pg.Ball(0.8), pg.Box(-0.5, 0.5))
    assert_allclose(rounded.project([1e4, 2e4, 3e4]), [0.14**0.5, 0.5, 0.5], atol=1e-6)


def test_out_may_be_the_sets_own_data(rng):
    centres, points = rng.normal(size=(2, 5, 3))
    expected = pg.Ball(0.1, centres).project_batch(points)
    assert_array_equal(pg.Ball(0.1, centres).project_batch(points, out=centres), expected)


def test_disjoint_sets_are_reported():
    with pytest.raises(ValueError, match="do not meet"):
        pg.Intersection(pg.Ball(), pg.Ball(1, [3, 0])).project([1, 5])
    with pytest.raises(ValueError, match="do not meet"):
        pg.minimize(pg.Quadratic(np.eye(2)), None, pg.Intersection(pg.Simplex(), pg.Box(2, 3)))


def test_sets_that_only_touch_do_not_converge():
    touching = pg.Intersection(pg.Ball(), pg.Ball(1, [2, 0]))
    with pytest.raises(ValueError, match="did not converge"):
        touching.project([1, 5])
