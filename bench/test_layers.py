"""A solve and its gradient with respect to Q and c. The error is that of the latter."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg
import torch

import pgcore as pg
import pgcore.torch

from . import peers
from .targets import BACKWARD, FORWARD, LAYER
from .test_portfolios import MANDATES, mean_variance

MANDATE = MANDATES[20]
FEW = 200  # problems for cvxpylayers
TOUCHING = 1e-9


@cache
def problems():
    """Q, c, the loss's slope in x, and its slope in c by algebra on the face of DAQP's solution."""
    Q, c, solutions = mean_variance(20)
    loads, slopes = np.random.default_rng(0).normal(size=c.shape), []
    for hessian, x, load in zip(Q, solutions, loads, strict=True):
        bounds = np.eye(len(x))[(x < TOUCHING) | (x > MANDATE.cap - TOUCHING)]
        sectors = MANDATE.members[MANDATE.members @ x > MANDATE.limit - TOUCHING]
        Z = scipy.linalg.null_space(np.vstack([np.ones(len(x)), bounds, sectors]))
        slopes.append(-Z @ np.linalg.solve(Z.T @ hessian @ Z, Z.T @ load))
    return Q, c, loads, np.array(slopes)


def leaves(*arrays):
    return [torch.tensor(array, requires_grad=True) for array in arrays]


def solve(data):
    results = pgcore.torch.minimize_batch(pg.Quadratic, data, None, MANDATE.region())
    assert results.success.all()
    return results.x


@pytest.mark.parametrize("name", ["pgcore", FORWARD, BACKWARD])
def test_passes(race, name, lap):
    Q, c, loads, expected = problems()
    data, loads = leaves(Q, c), torch.tensor(loads)

    def slope(x):
        return torch.autograd.grad(x, data, loads, retain_graph=True)[1].numpy()

    if name == FORWARD:
        race(LAYER, name, lambda: solve(data), None, len(c))
        return
    x = solve(data)
    passes = (lambda: slope(x)) if name == BACKWARD else lambda: slope(solve(data))
    assert race(LAYER, name, passes, expected, len(c)) < 1e-9


def test_moreau(race, lap):
    Q, c, loads, expected = problems()
    solver, rows, offsets = peers.moreau_solver(len(c), *MANDATE, enable_grad=True)

    def slope():
        solver.setup(Q.reshape(len(c), -1), rows)
        solver.solve(c, offsets)
        return solver.backward(loads)["dq"]

    race(LAYER, "Moreau", slope, expected, len(c))


def test_cvxpylayers(race):
    """Its rules want a factor of Q, which it is given for free."""
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    Q, c, loads, expected = (array[:FEW] for array in problems())
    n = c.shape[1]
    x, root, linear = cp.Variable(n), cp.Parameter((n, n)), cp.Parameter(n)
    rules = [cp.sum(x) == 1, x >= 0, x <= MANDATE.cap, MANDATE.members @ x <= MANDATE.limit]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(root @ x) / 2 + linear @ x), rules)
    layer = CvxpyLayer(problem, [root, linear], [x])
    data = leaves(np.linalg.cholesky(Q).swapaxes(1, 2), c)

    def slope():
        """Its default mode, "lsqr", gives wrong gradients here, and SCS is slower."""
        (solutions,) = layer(*data, solver_args={"solve_method": "Clarabel", "mode": "dense"})
        return torch.autograd.grad(solutions, data, torch.tensor(loads))[1].numpy()

    race(LAYER, "cvxpylayers", slope, expected, FEW)
