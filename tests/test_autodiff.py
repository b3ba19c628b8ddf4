"""Gradients from JAX and PyTorch."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import pgcore as pg

pytestmark = pytest.mark.integration

COSTS = np.array([[0.1, 0.7], [1.3, 0.4]])


@pytest.mark.parametrize(("library", "xp"), [("jax", jnp), ("torch", torch)])
def test_entropy_gives_the_softmax_in_float64(library, xp):
    def fun(x, costs):
        return (x * (xp.asarray(costs) + xp.log(x))).sum()

    result = pg.minimize(fun, np.ones((2, 2)), pg.Simplex(), args=(COSTS,), jac=library)
    assert result.success
    assert_allclose(result.x, np.exp(-COSTS) / np.exp(-COSTS).sum(), rtol=1e-9)
    assert_allclose(result.jac, COSTS + np.log(result.x) + 1, rtol=0, atol=1e-14)
    assert pg.check_gradient(fun, result.x, args=(COSTS,), jac=library) < 1e-7
    assert jax.numpy.ones(1).dtype == np.float32
    assert torch.get_default_dtype() == torch.float32


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_control_flow_that_depends_on_x(library):
    def huber(x):
        return (x[0] - 1) ** 2 if abs(x[0] - 1) < 1 else 2 * abs(x[0] - 1) - 1

    with torch.no_grad():
        assert_allclose(pg.minimize(huber, [9], jac=library).x, 1)


@pytest.mark.parametrize(("library", "xp"), [("jax", jnp), ("torch", torch)])
def test_a_constant_infinity_outside_the_domain(library, xp):
    def barrier(x):
        return 10 * x[0] - xp.log(x[0]) if x[0] > 0 else xp.asarray(np.inf)

    assert_allclose(pg.minimize(barrier, [1], pg.Box(0, 5), jac=library).x, 0.1)


def test_a_value_cut_off_from_x_is_an_error():
    with pytest.raises(TypeError, match="scalar array computed from x"):
        pg.minimize(lambda x: (x**2).sum().item(), [1, 2], jac="jax")
    for fun in (lambda x: x.detach().sum(), lambda x: 1.0, lambda x: x):
        with pytest.raises(TypeError, match="scalar tensor computed from x"):
            pg.minimize(fun, [1, 2], jac="torch")
