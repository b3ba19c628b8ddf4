"""Each framework's own check by finite differences, over all objectives and sets."""

import jax
import numpy as np
import pytest
import torch
from jax.test_util import check_grads

import pgcore.jax
import pgcore.torch
from pgcore._autodiff.jax_x64 import x64_switch

from . import layers

every_case = pytest.mark.parametrize(("objective", "region", "penalised"), layers.CASES)
every_set = pytest.mark.parametrize("region", layers.SETS)
POINTS = np.random.default_rng(1).normal(size=(layers.PROBLEMS, layers.N))
STEP, ACCURACY = 1e-5, 1e-5


@every_case
def test_gradcheck(objective, region, penalised):
    solve, data = layers.case(pgcore.torch.minimize_batch, objective, region, penalised)
    tensors = [torch.tensor(array, requires_grad=True) for array in data]
    torch.manual_seed(0)
    assert torch.autograd.gradcheck(
        solve, tensors, eps=STEP, atol=1e-8, rtol=ACCURACY, fast_mode=True
    )


@every_set
def test_gradcheck_of_a_projection(region):
    def project(z):
        return pgcore.torch.project(layers.SETS[region], z)

    points = torch.tensor(POINTS, requires_grad=True)
    assert torch.autograd.gradcheck(project, points, eps=STEP, atol=1e-8, rtol=ACCURACY)


@pytest.mark.integration
@every_case
def test_check_grads(objective, region, penalised):
    solve, data = layers.case(pgcore.jax.minimize_batch, objective, region, penalised)
    with x64_switch(jax)(True):
        arrays = tuple(map(jax.numpy.asarray, data))
        check_grads(solve, arrays, 1, ["rev"], atol=ACCURACY, rtol=ACCURACY, eps=STEP / 10)


@pytest.mark.integration
@every_set
def test_check_grads_of_a_compiled_projection(region):
    with x64_switch(jax)(True):
        project = jax.jit(lambda z: pgcore.jax.project(layers.SETS[region], z))
        check_grads(project, (POINTS,), 1, ["rev"], atol=ACCURACY, rtol=ACCURACY, eps=STEP)
