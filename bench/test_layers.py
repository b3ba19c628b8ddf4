"""A solve and its gradient with respect to Q and c. The error is that of the latter."""

import numpy as np
import pytest
import scipy.linalg
import torch

import pgcore as pg
import pgcore.torch

from . import cores, peers
from .exact import TOUCHING
from .ledger import OURS
from .race import TOLERANCES, Entry, distance_from
from .targets import BACKWARD, FORWARD, LAYER
from .test_portfolios import MANDATES, SAMPLES, mean_variance

MANDATE = MANDATES[20]
FEW = 100  # problems for cvxpylayers


def slope_on_face(Q, x, load):
    """The slope in c of a loss whose slope in x is `load`."""
    bounds = np.eye(len(x))[(x < TOUCHING) | (x > MANDATE.cap - TOUCHING)]
    sectors = MANDATE.members[MANDATE.members @ x > MANDATE.limit - TOUCHING]
    Z = scipy.linalg.null_space(np.vstack([np.ones(len(x)), bounds, sectors]))
    return -Z @ np.linalg.solve(Z.T @ Q @ Z, Z.T @ load)


def leaves(*arrays):
    return [torch.tensor(array, requires_grad=True) for array in arrays]


def with_pgcore(Q, c, loads):
    data, loads = leaves(Q, c), torch.tensor(loads)

    def forward():
        results = pgcore.torch.minimize_batch(pg.Quadratic, data, None, MANDATE.region())
        assert results.success.all()
        return results.x

    def backward(x):
        return torch.autograd.grad(x, data, loads, retain_graph=True)[1].numpy()

    solved = forward()
    return {
        OURS: Entry(lambda: backward(forward()), len(c), threads=True),
        FORWARD: Entry(forward, len(c), threads=True, judged=False),
        BACKWARD: Entry(lambda: backward(solved), len(c), threads=True),
    }


def with_moreau(Q, c, loads):
    solver, solve = peers.moreau_solver(len(c), MANDATE, enable_grad=True)

    def slope():
        solve(Q, c)
        return solver.backward(loads)["dq"]

    return Entry(slope, len(c), threads=True)


def with_cvxpylayers(Q, c, loads):
    """Its rules want a factor of Q, which it is given for free."""
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    n = c.shape[1]
    x, root, linear = cp.Variable(n), cp.Parameter((n, n)), cp.Parameter(n)
    rules = [cp.sum(x) == 1, x >= 0, x <= MANDATE.cap, MANDATE.members @ x <= MANDATE.limit]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(root @ x) / 2 + linear @ x), rules)
    layer = CvxpyLayer(problem, [root, linear], [x])
    data = leaves(np.linalg.cholesky(Q).swapaxes(1, 2), c)

    def slope(tolerance):
        """Its default mode, "lsqr", gives wrong gradients here, and SCS is slower."""
        options = {"solve_method": "Clarabel", "mode": "dense"}
        options |= dict.fromkeys(["n_jobs_forward", "n_jobs_backward"], cores.available())
        options |= dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
        (solutions,) = layer(*data, solver_args=options)
        return torch.autograd.grad(solutions, data, torch.tensor(loads))[1].numpy()

    return Entry(slope, len(c), threads=True, tolerances=TOLERANCES[4:7])


# cvxpylayers calls np.array on four tensors for each problem, and PyTorch's __array__ lacks `copy`.
@pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning:cvxpylayers")
def test_layer(race):
    Q, c, solutions = mean_variance(20)
    loads = np.random.default_rng(0).normal(size=c.shape)
    entries = with_pgcore(Q, c, loads) | {
        "Moreau": with_moreau(*(array[: SAMPLES[20]] for array in (Q, c, loads))),
        "cvxpylayers": with_cvxpylayers(Q[:FEW], c[:FEW], loads[:FEW]),
    }
    race(LAYER, entries, distance_from(np.array(list(map(slope_on_face, Q, solutions, loads)))))
