"""One ball on a polyhedron, with and without a penalty."""

import numpy as np
import pytest

import pgcore as pg

from . import polyhedra
from .polyhedra import definite, gap, with_balls, work_of


def shrunk(z, by):
    return np.sign(z) * (abs(z) - by).clip(min=0)


def onto_ball(z, radius):
    return z * np.minimum(1, radius / np.linalg.norm(z, axis=-1, keepdims=True))


@pytest.mark.parametrize("kind", [polyhedra.general, polyhedra.degenerate, polyhedra.sectors])
@pytest.mark.parametrize("form", ["quadratic", "callable", "paper"])
def test_highs_finds_no_way_down_along_the_tangent(form, kind, rng):
    on_sphere = 0
    for index in range(60):
        case = kind(rng, n := rng.integers(2, 20))
        case = with_balls(rng, case) if index % 3 == 0 else case
        size = abs(case.inside).mean() + 0.01
        middle = case.inside + 0.3 * size * rng.normal(size=n)
        radius = 1.01 * np.linalg.norm(middle - case.inside) + size * rng.random()
        weight, center = rng.random(n) * (index % 2), [0, case.inside][index // 2 % 2]
        fun = pg.Quadratic(definite(rng, n), 10 * rng.normal(size=n))
        result = pg.minimize(
            fun.__call__ if form == "callable" else fun,
            np.zeros(n),
            pg.Intersection(pg.Ball(radius, middle), case.region()),
            jac=True,
            penalty=pg.L1(weight, center) if weight.any() else None,
            method=pg.FeasibleDirection() if form == "paper" else None,
        )
        outward = result.x - middle
        assert result.success
        assert max(case.violation(result.x), np.linalg.norm(outward) - radius) <= 1e-12
        if np.linalg.norm(outward) >= (1 - 1e-9) * radius:
            case = case._replace(
                A=np.vstack([case.A, outward]), b=np.r_[case.b, outward @ result.x]
            )
            on_sphere += 1
        assert gap(case, result.x, result.jac, weight, center) <= 1e-5
    assert on_sphere >= 5


def test_steps_neither_jam_between_round_and_flat_walls_nor_lift_zeros():
    evaluations = []
    for seed in [*range(200), 433, 999, 1492, 1813]:
        rng = np.random.default_rng(seed)
        case = polyhedra.general(rng, n := rng.integers(2, 20))
        size = abs(case.inside).mean() + 0.01
        middle = case.inside + 0.3 * size * rng.normal(size=n)
        radius = 1.01 * np.linalg.norm(middle - case.inside) + size * rng.random()
        scale = 10 ** rng.uniform(-1, 1, n)
        result = pg.minimize(
            pg.Quadratic(scale * definite(rng, n) * scale[:, None], 10 * rng.normal(size=n)),
            np.zeros(n),
            pg.Intersection(pg.Ball(radius, middle), case.region()),
            penalty=pg.L1(rng.random(n), case.inside) if seed % 2 else None,
        )
        trades = abs(result.x - case.inside)
        assert result.success
        assert not trades[trades < 1e-7].any()
        evaluations.append(result.nfev)
    assert np.mean(evaluations) < 60


@pytest.mark.parametrize("method", [None, pg.FeasibleDirection()], ids=["default", "paper"])
def test_a_penalty_on_a_ball_shrinks_and_then_scales(method, rng):
    z, weight = 2 * rng.normal(size=(50, 12)), rng.random((50, 12))
    radius = rng.uniform(0, 8, 50)
    results = pg.minimize_batch(
        pg.Quadratic(np.eye(12), -z), None, pg.Ball(radius), penalty=pg.L1(weight), method=method
    )
    assert results.success.all()
    np.testing.assert_allclose(results.x, onto_ball(shrunk(z, weight), radius[:, None]), rtol=1e-7)


def test_each_block_takes_its_own_part_of_a_penalty(rng):
    z, weight, radius = 2 * rng.normal(size=(5, 4)), rng.random((5, 4)), rng.uniform(0.5, 3, 5)
    nearest, penalty = pg.Quadratic(np.eye(20), -z.ravel()), pg.L1(weight)
    result = pg.minimize(nearest, 0 * z, pg.Rows(pg.Ball(radius)), penalty=penalty)
    assert result.success
    np.testing.assert_allclose(result.x, onto_ball(shrunk(z, weight), radius[:, None]), rtol=1e-7)

    blocks = pg.Product([(pg.Box(0, 1), 2), (pg.Ball(0.5), 3)])
    z, weight = 2 * rng.normal(size=(2, 30, 5))
    results = pg.minimize_batch(
        pg.Quadratic(np.eye(5), -z), None, blocks, penalty=pg.L1(weight**2 / 9)
    )
    free = shrunk(z, weight**2 / 9)
    assert results.success.all()
    np.testing.assert_allclose(results.x[:, :2], free[:, :2].clip(0, 1), rtol=1e-7)
    lengths = np.linalg.norm(free[:, 2:], axis=1, keepdims=True)
    np.testing.assert_allclose(results.x[:, 2:], free[:, 2:] / (2 * lengths).clip(min=1), rtol=1e-7)


@pytest.mark.parametrize("size", [1e-150, 1, 1e150])
@pytest.mark.parametrize("far", [1, 1e9, 1e140])
def test_a_ball_on_a_cone_is_two_projections_at_any_scale(far, size, rng):
    z = far * size * (rng.normal(size=(50, 20)) + 1)
    expected = size * far * onto_ball(z.clip(min=0) / size / far, 1 / far)
    x = pg.Intersection(pg.Box(lower=0), pg.Ball(size)).project_batch(z)
    np.testing.assert_allclose(x, expected, rtol=1e-13)


def test_a_ball_that_only_touches_leaves_one_point_and_a_smaller_one_none():
    touching = pg.Intersection(pg.Simplex(), pg.Ball(3**-0.5))
    np.testing.assert_allclose(touching.project([5, 0, 1]), 1 / 3, rtol=1e-7)
    barely = pg.Intersection(pg.Simplex(), pg.Ball(3**-0.5 * (1 - 1e-12)))
    np.testing.assert_allclose(barely.project([5, 0, 1]), 1 / 3)
    with pytest.raises(ValueError, match="do not meet"):
        pg.Intersection(pg.Simplex(), pg.Ball(0.577)).project([5, 0, 1])


@pytest.mark.parametrize("far", [1, 1e12])
def test_the_ball_s_multiplier_takes_few_projections(far, rng):
    capped, z = pg.BoxSection(0, 0.1), far * rng.normal(size=(200, 40))
    region = pg.Intersection(capped, pg.Ball(0.2))
    np.testing.assert_allclose(np.linalg.norm(region.project_batch(z), axis=1), 0.2, rtol=1e-13)
    overhead = work_of(pg.Intersection(capped, pg.Ball(1)), z)
    assert work_of(region, z) - overhead <= 7 * work_of(pg.Ball(), z)
