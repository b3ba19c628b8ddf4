"""JAX's transformations, against PyTorch's gradients of one problem at a time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import pgcore as pg
import pgcore.torch
from pgcore._autodiff.jax_x64 import x64_switch
from pgcore._layers import solving
from pgcore.jax import minimize_batch, project

pytestmark = pytest.mark.integration

_rng = np.random.default_rng(0)
A, B = _rng.random((3, 20, 4)), _rng.random((3, 2, 20))
REGION = pg.Polyhedron([[0.3, 0.7, 0.1, 0.9]], [0.35], lower=0)


def loss(A, b, region=REGION, solve=minimize_batch):
    results = solve(pg.LeastSquares, (A, b), None, region)
    return (results.x**3).sum() + results.fun.sum()


def expected_slopes(A, b, region=REGION):
    data = [torch.tensor(np.asarray(array, float), requires_grad=True) for array in (A, b)]
    return torch.autograd.grad(loss(*data, region, pgcore.torch.minimize_batch), data)


@pytest.fixture
def doubles():
    with x64_switch(jax)(True):
        yield


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit, jax.checkpoint])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_gradients_keep_the_dtype_and_the_face(dtype, wrap):
    with x64_switch(jax)(dtype is np.float64):
        data = jnp.asarray(A[0]), jnp.asarray(B[0])
        value, slopes = jax.value_and_grad(wrap(loss), (0, 1))(*data)
    assert {item.dtype for item in (value, *slopes)} == {np.dtype(dtype)}
    for slope, expected in zip(slopes, expected_slopes(*data), strict=True):
        assert_allclose(slope, expected, atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", [np.float32, jnp.bfloat16])
def test_narrow_types_stay_narrow_in_64_bit_mode(doubles, dtype):
    z = jnp.array([0.5, 1, -1], dtype)
    x, pull = jax.vjp(jax.jit(lambda z: project(pg.Simplex(), z)), z)
    (slope,) = pull(jnp.array([1, 0, 0], dtype))
    assert x.dtype == slope.dtype == dtype
    assert (x.tolist(), slope.tolist()) == ([0.25, 0.75, 0], [0.5, -0.5, 0])


@pytest.mark.parametrize("axes", [(0, 0), (None, 0), (0, None)])
@pytest.mark.parametrize(
    ("b", "region"),
    [
        (B[:, 0], REGION),
        (B[:, :1], REGION),
        (B[:, 0, :, None], REGION),
        (B, REGION),
        (B[:, 0], pg.Simplex([1, 2, 3])),
        (B[:, 0], pg.Simplex([2])),
    ],
)
def test_vmap_over_single_problems_and_over_batches(doubles, axes, b, region):
    data = [whole if axis == 0 else whole[0] for whole, axis in zip((A, b), axes, strict=True)]
    slopes = jax.jit(jax.vmap(jax.grad(lambda *data: loss(*data, region), (0, 1)), axes))(*data)
    for k in range(3):
        own = [item if axis is None else item[k] for item, axis in zip(data, axes, strict=True)]
        for slope, expected in zip(slopes, expected_slopes(*own, region), strict=True):
            assert_allclose(slope[k], expected, atol=1e-11)


def test_nested_vmaps_make_one_batch(doubles, monkeypatch):
    calls = []

    def counted(*arguments):
        calls.append(arguments)
        return pg.minimize_batch(*arguments)

    monkeypatch.setattr(solving, "minimize_batch", counted)
    slope = jax.grad(lambda A: jax.vmap(jax.vmap(loss, (None, 0)))(A, B).sum())(A)
    assert len(calls) == 1
    assert_allclose(slope, [expected_slopes(A[k], B[k])[0] for k in range(3)], atol=1e-11)


def test_vmap_over_a_number_and_over_traced_factors(doubles):
    def value(factors, diagonal, c):
        return minimize_batch(pg.Quadratic, (pg.LowRank(factors, diagonal), c)).fun[0]

    numbers = jnp.array([1.0, 2.0])  # as many as the variables, and so easily mistaken for them
    slopes = jax.vmap(jax.grad(value, (1, 2)), (None, 0, 0))(
        jnp.zeros((2, 1)), numbers, 3 * numbers
    )
    assert_allclose(slopes, [[9, 9], [-6, -6]])


@pytest.mark.parametrize("shape", [(3,), (2, 3)])
def test_the_jacobian_of_sparsemax(shape):
    z = jnp.broadcast_to(jnp.array([0.5, 1, -jnp.inf]), shape)
    jacobian = jax.jacrev(lambda z: project(pg.Simplex(), z))(z)
    block = [[0.5, -0.5, 0], [-0.5, 0.5, 0], [0, 0, 0]]
    assert_allclose(jacobian.reshape(z.size, -1), np.kron(np.eye(z.size // 3), block), atol=1e-15)


def test_a_scan_that_carries_its_start(doubles):
    def total(A):
        def step(x, b):
            results = minimize_batch(pg.LeastSquares, (A, b), x, REGION)
            return results.x, (results.x**3).sum() + results.fun.sum()

        return jax.lax.scan(step, jnp.zeros((2, 4)), B)[1].sum()

    assert_allclose(jax.grad(total)(A[0]), expected_slopes(A[0], B)[0], atol=1e-7)


def test_a_failed_problem_warns_under_jit_and_spares_the_rest(doubles):
    b = np.vstack([B[0], np.full(20, np.nan)])
    with pytest.warns(RuntimeWarning, match="1 of 3 problems"):
        slope = jax.jit(jax.grad(loss))(A[0], b).block_until_ready()
    assert_allclose(slope, expected_slopes(A[0], B[0])[0], atol=1e-11)


def _ball(z):
    return project(pg.Ball(), z).sum()


UNCOVERED = {
    "Logistic's y": lambda t: minimize_batch(pg.Logistic, (A[0, :4], t, 0.1)).x.sum(),
    "on Projection": lambda t: project(pg.Projection(lambda z: z.clip(0)), t).sum(),
    "upper is traced": lambda t: project(pg.Box(0, t), t).sum(),
    "weight is traced": lambda t: minimize_batch(pg.Quadratic, (A[0, :4],), penalty=pg.L1(t)),
    "Q is traced": lambda t: pg.Ellipsoid(pg.LowRank(A[0, :4], t)),
    "second derivatives": lambda t: jax.grad(_ball)(t).sum(),
    "forward-mode": lambda t: jax.jvp(_ball, (t,), (t,))[1],
}


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
@pytest.mark.parametrize("what", UNCOVERED)
def test_what_is_not_covered_refuses_a_gradient(what, wrap):
    with pytest.raises((NotImplementedError, TypeError), match=what):
        wrap(jax.grad(UNCOVERED[what]))(jnp.ones(4))


def test_wrong_shapes_are_found_while_tracing():
    with pytest.raises(ValueError, match="b has length 2"):
        jax.jit(loss).lower(A[0], B[0, 0, :2])
