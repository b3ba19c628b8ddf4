"""Derivatives of solutions against linear algebra, and where they do not exist. All in PyTorch."""

import pickle
import tracemalloc
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
import torch
from numpy.testing import assert_allclose, assert_array_equal

import pgcore as pg
from pgcore.dask import LazyBatchResult
from pgcore.torch import minimize_batch, project

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def leaf(array, dtype=torch.float64):
    return torch.tensor(np.asarray(array), dtype=dtype, requires_grad=True)


def slope_in_c(Q, c, region, load, x0=None, **options):
    """Return the solution of one quadratic, and the gradient of load.x with respect to c."""
    c = leaf(c)
    results = minimize_batch(pg.Quadratic, (Q, c), x0, region, **options)
    assert results.success.all()
    results.x[0].backward(torch.tensor(load, dtype=torch.float64))
    return results.x[0].detach().numpy(), c.grad.numpy()


def along_face(Q, held, load):
    """The same gradient from the rows that hold."""
    Z = scipy.linalg.null_space(held) if len(held) else np.eye(len(Q))
    return -Z @ np.linalg.solve(Z.T @ Q @ Z, Z.T @ load)


def conditioned(rng, n, condition):
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return (basis * np.geomspace(1, 1 / condition, n)) @ basis.T


def gradcheck(function, *arrays):
    return torch.autograd.gradcheck(function, [*map(leaf, arrays)], eps=1e-5, atol=1e-7, rtol=1e-5)


@pytest.mark.parametrize(("n", "condition"), [(5, 1e10), (40, 1e8), (300, 1e6)])
def test_ill_conditioning_costs_only_its_own_digits(rng, n, condition):
    Q, load = conditioned(rng, n, condition), rng.normal(size=n)
    planted = rng.normal(size=n)
    _, slope = slope_in_c(Q, -Q @ planted, None, load, planted, gtol=1e-9)
    expected = along_face(Q, [], load)
    assert_allclose(slope, expected, atol=1e-14 * condition * abs(expected).max())


@pytest.mark.parametrize("seed", range(10))
def test_each_variable_is_right_in_its_own_unit(seed):
    rng = np.random.default_rng(seed)
    Q, c, load = conditioned(rng, 8, 100), rng.normal(size=8), rng.normal(size=8)
    rows, unit = rng.normal(size=(2, 8)), 10 ** rng.uniform(-4, 4, 8)
    region = pg.Polyhedron(None, None, rows / unit, [0, 0], -2 * unit, 2 * unit)
    x, slope = slope_in_c(Q / unit / unit[:, None], c / unit, region, load / unit)
    held = np.vstack([rows, np.eye(8)[abs(x) == 2 * unit]])
    assert_allclose(slope / unit, along_face(Q, held, load), atol=1e-7)


def test_a_large_sparse_face(rng):
    n = 5000
    Q = sp.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    load = rng.normal(size=n)
    x, slope = slope_in_c(Q, rng.normal(-0.05, 1, n), pg.Box(lower=0), load)
    free = np.flatnonzero(x > 0)
    assert 2048 < len(free) < n
    assert_allclose(slope[free], -sp.linalg.spsolve(Q[free][:, free], load[free]), atol=1e-8)
    assert not slope[x == 0].any()


@pytest.mark.parametrize(("n", "rank"), [(3, 2), (12, 4), (60, 45), (2500, 10)])
def test_a_singular_face_takes_the_pseudo_inverse(rng, n, rank):
    F = rng.normal(size=(n, rank))
    F /= np.linalg.norm(F, axis=1, keepdims=True)
    load, inverse = rng.normal(size=n), np.linalg.pinv(F)
    _, slope = slope_in_c(pg.LowRank(F), np.zeros(n), None, load)
    expected = -inverse.T @ (inverse @ load)
    assert_allclose(slope, expected, atol=1e-5 * abs(expected).max())


def test_a_loss_on_which_all_solutions_agree_has_its_true_gradient(rng):
    A = rng.random((8, 3))[:, [0, 1, 2, 2]]

    def fitted(b):
        return minimize_batch(pg.LeastSquares, (A, b), None, pg.Simplex()).x @ torch.tensor(A.T)

    assert gradcheck(fitted, rng.dirichlet([5] * 4, 3) @ A.T + 0.01 * rng.normal(size=(3, 8)))


def test_a_variable_without_curvature_follows_its_row():
    region = pg.Halfspace([1, 1, -1e-9], 0)  # the last is a slack, in tiny units
    _, slope = slope_in_c(np.diag([1.0, 2.0, 0.0]), [-3, -4, 1e-9], region, [1, 1, 0])
    assert_allclose(slope, [-1, -0.5, -1.5e9])


def test_a_linear_objective(rng):
    c, load, zero = rng.normal(size=4), rng.normal(size=4), np.zeros((4, 4))
    assert not slope_in_c(zero, c, pg.Simplex(), load)[1].any()
    assert not slope_in_c(zero, [0, 0, 1, 1], pg.Simplex(), load)[1].any()  # a whole edge is best
    unit = c / np.linalg.norm(c)
    expected = (unit * (unit @ load) - load) / np.linalg.norm(c)
    for size in (1e-30, 1, 1e30):
        assert_allclose(slope_in_c(zero, size * c, pg.Ball(), load)[1], expected / size)


@pytest.mark.parametrize(
    ("region", "z", "expected"),
    [
        (pg.Box(lower=0), [0, 1, 1], [0, 2, 3]),
        (pg.Simplex(), [0, 0.5, 0.5], [0, -0.5, 0.5]),
        (pg.Halfspace([1, 0, 0], 1), [1, 5, 5], [0, 2, 3]),
        (pg.Ball(), [1, 0, 0], [0, 2, 3]),
        (pg.L1Ball(), [0, 0.5, -0.5], [0, 2.5, 2.5]),
        (pg.BoxSection(0, 0.5), [3, 2, 0], [0, 0, 0]),
        (pg.Ball(0), [3, 2, 0], [0, 0, 0]),
        (pg.Product([(pg.SecondOrderCone(), 2), (pg.Box(0, 9), 1)]), [-3, 2, 1], [0, 0, 3]),
        (pg.Simplex(), [-np.inf, 0.1, 0.2], [0, -0.5, 0.5]),
    ],
)
def test_whatever_x_touches_holds_it(region, z, expected):
    z = leaf(z)
    project(region, z).backward(torch.tensor([1.0, 2, 3], dtype=torch.float64))
    assert_allclose(z.grad, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("region", "penalty"),
    [
        (pg.Box(-0.1, 9), None),
        (pg.Ball(0.5), None),
        (pg.L1Ball(), None),
        (pg.Polyhedron(np.eye(6) + 0.3, np.full(6, 0.2)), None),
        (pg.Intersection(pg.L1Ball(), pg.Box(-0.4, 0.4)), None),
        (None, pg.L1(0.8)),
    ],
)
def test_a_solve_that_ends_just_short_of_its_face(rng, region, penalty):
    Q, c, load = (
        conditioned(rng, 6, 10),
        rng.normal(size=6) - [1, 1, 1, 0, 0, 0],
        rng.normal(size=6),
    )
    x, expected = slope_in_c(Q, c, region, load, penalty=penalty)
    near = x * (1 - 1e-9) + 1e-11
    ended, slope = slope_in_c(Q, c, region, load, near, penalty=penalty, gtol=1e-6)
    assert abs(ended - x).max() > 1e-12
    assert_allclose(slope, expected, atol=1e-7)


def test_an_infinite_slope_at_a_zero_weight_does_no_harm():
    z = leaf([0.5, 1.0, -1.0])
    project(pg.Simplex(), z).sqrt().sum().backward()
    difference = (0.5 / 0.25**0.5 - 0.5 / 0.75**0.5) / 2
    assert_allclose(z.grad, [difference, -difference, 0])


@pytest.mark.parametrize("fault", ["data", "maxiter"])
def test_a_failed_problem_adds_nothing_and_warns_unless_it_is_masked(rng, fault):
    A, B = rng.random((20, 4)), rng.random((5, 20))
    start = pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex()).x
    (B if fault == "data" else start)[2] = np.nan if fault == "data" else [1, 0, 0, 0]
    options = {"method": pg.FeasibleDirection(beta=1e-3), "maxiter": 2, "gtol": 1e-9}

    def gradients(given, used):
        data = leaf(A), leaf(B[given])
        results = minimize_batch(pg.LeastSquares, data, start[given], pg.Simplex(), **options)
        return torch.autograd.grad((results.x[used] ** 2).sum() + results.fun[used].sum(), data)

    good, every = [0, 1, 3, 4], slice(None)
    with pytest.warns(RuntimeWarning, match="1 of 5 problems.*Problem 2: (b cont|reached max)"):
        unmasked = gradients(every, every)
    expected = gradients(good, every)
    for in_A, in_B in (unmasked, gradients(every, good)):
        assert_allclose(in_A, expected[0], rtol=1e-12)
        assert_array_equal(in_B[good], expected[1])
        assert not in_B[2].any()


def test_a_face_that_cannot_be_described_warns():
    with pytest.warns(RuntimeWarning, match="no smooth face"):
        project(pg.Ellipsoid(np.diag([1, 0]), 0), leaf([1, 2])).sum().backward()


def test_shared_data_gets_the_same_sum_from_any_number_of_threads(rng):
    A, B = rng.random((30, 5)), rng.random((3001, 30))

    def gradient(matrix, workers):
        matrix = leaf(matrix)
        results = minimize_batch(pg.LeastSquares, (matrix, B), None, pg.Simplex(), workers=workers)
        return torch.autograd.grad((results.x**2).sum(), matrix)[0]

    assert_array_equal(gradient(A, 1), gradient(A, 3))
    assert_allclose(gradient(A, 1), gradient(np.tile(A, (3001, 1, 1)), 2).sum(0), atol=1e-9)


def test_shared_data_is_not_copied_for_each_problem(rng):
    Q = leaf(conditioned(rng, 100, 10))
    results = minimize_batch(pg.Quadratic, (Q, rng.normal(size=(2000, 100))), None, pg.Simplex())
    tracemalloc.start()
    results.fun.sum().backward()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.05 * 2000 * Q.numel() * 8
    x = results.x.detach()
    assert_allclose(Q.grad, x.T @ x / 2, atol=1e-12)


_rng = np.random.default_rng(3)
_Q, _F, _A = conditioned(_rng, 4, 5), _rng.normal(size=(4, 2)), _rng.random((6, 4))
_gaps = torch.tensor([[0, np.nan, 0, 0, 0, 0], [0, 0, 0, 0, np.nan, 0]])
_unlisted = torch.tensor([0, 0, 0, np.nan])
_tiny = torch.tensor([[1e-150], [1], [1e150], [1], [1], [1]], dtype=torch.float64)
_c, _b = 0.2 * _rng.normal(size=(2, 4)), _rng.dirichlet([5] * 4, 2) @ _A.T + 0.03

# name: (the class, its arguments from the tensors, those tensors' values)
FORMS = {
    "one number for c": (pg.Quadratic, lambda Q, c: (Q, c), (_Q, -0.1)),
    "a column": (pg.Quadratic, lambda c: {"c": c, "Q": _Q}, (_c[0][:, None],)),
    "Q that is not symmetric": (pg.Quadratic, lambda Q: (Q, _c), (_Q + np.triu(_Q, 1) / 9,)),
    "an expanded Q": (pg.Quadratic, lambda Q: (Q.expand(2, 4, 4), _c), (_Q,)),
    "a sparse constant": (pg.LeastSquares, lambda b: (sp.csr_array(_A), b), (_b,)),
    "several leading axes": (pg.LeastSquares, lambda A, b: (A, b), (_A, [_b, 1.1 * _b])),
    "a matrix each": (pg.LeastSquares, lambda A, b: (A, b), ([_A, _A[::-1]], _b[0])),
    "a wide matrix": (pg.LeastSquares, lambda A: (A, -np.ones(3)), (_rng.normal(1, 1, (3, 16)),)),
    "omitted rows": (
        pg.LeastSquares,
        lambda A, b: {"A": A, "b": b + _gaps, "nan_policy": "omit"},
        (_A, _b),
    ),
    "an unlisted asset": (pg.Sharpe, lambda mean, cov: (mean + _unlisted, cov), (_c + 1, _Q)),
    "one number for a diagonal": (pg.Sharpe, lambda d: (_c + 1, pg.LowRank(_F, d)), (0.7,)),
    "factors each": (
        pg.Sharpe,
        lambda F, d, rate: (_c[0] + 1, pg.LowRank(F, d), rate),
        ([_F, _F[::-1]], [[0.5], [0.9]], [0.1, 0.2]),
    ),
    "labels each": (pg.Logistic, lambda A: (A, _b > 0.5, 0.1), ([_A, _A[::-1]],)),
    "extreme rows": (pg.Mixture, lambda L, w: (_tiny * L, w), (_A**2 + 0.01, _b)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_gradient_has_the_form_of_its_argument(form):
    kind, arguments, values = FORMS[form]
    region = pg.BoxSection(0, [1, 1, 1, 0]) if "unlisted" in form else pg.Simplex()

    def solve(*tensors):
        return minimize_batch(kind, arguments(*tensors), None, region, tol=1e-11)[:2]

    assert gradcheck(solve, *values)


def test_matrix_variables(rng):
    def solve(c):
        return minimize_batch(pg.Quadratic, (_Q, c), np.zeros((2, 2, 2)), pg.Rows(pg.Simplex())).x

    assert gradcheck(solve, _c)


def test_a_mixture_row_without_weight_or_likelihood():
    L, weights = leaf([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]), leaf([0.4, 0.6, 0])
    results = minimize_batch(pg.Mixture, (L, weights), None, pg.Simplex())
    (results.x[0, 0] + results.fun[0]).backward()
    assert weights.grad[:2].all()
    assert not weights.grad[2].any() | L.grad[2].any()


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16])
def test_results_and_gradients_keep_the_dtype_and_the_face(dtype):
    c = leaf([[-0.75, -0.5, -0.25, -3]], dtype)
    region = pg.Polyhedron([[0.3, 0.7, 0.1, 0]], [0.1], upper=0.9)
    results = minimize_batch(pg.Quadratic, (_Q, c), None, region)
    results.x.sum().backward()
    assert {item.dtype for item in (*results[:3], c.grad, project(region, c))} == {dtype}
    assert (results.success.dtype, results.nit.dtype) == (torch.bool, torch.int64)
    expected = slope_in_c(_Q, c.tolist()[0], region, np.ones(4))[1]
    assert_array_equal(c.grad[0].double(), torch.tensor(expected).to(dtype).double())


def test_a_start_is_a_constant():
    c, x, slopes = leaf(_c), None, []
    for _ in range(2):
        x = minimize_batch(pg.Quadratic, (_Q, c), x, pg.Simplex()).x
        slopes += torch.autograd.grad(x[:, 0].sum(), c)
    assert_allclose(*slopes, atol=1e-12)


def test_a_constant_may_be_refilled_before_the_backward_pass():
    Q, c = np.stack([np.eye(4)] * 2), leaf(_c)
    x = minimize_batch(pg.Quadratic, (Q, c)).x
    Q *= 10
    assert_allclose(torch.autograd.grad(x.sum(), c)[0], -1)


def test_many_sparse_rows(rng):
    n = 500
    rising = pg.Polyhedron(sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1), 0)
    z, load = leaf(np.linspace(0, 30, n) + rng.normal(size=n)), rng.normal(size=n)
    x = project(rising, z)
    x.backward(torch.tensor(load))
    runs = np.cumsum(np.diff(x.detach(), prepend=0) > 1e-9)
    assert_allclose(z.grad, pd.Series(load).groupby(runs).transform("mean"), atol=1e-10)


@pytest.mark.parametrize("penalty", [None, pg.L1(0.1)])
def test_many_blocks(rng, penalty):
    n, region = 4500, pg.Product([(pg.Simplex(), 3)] * 1500)
    c, load = 0.01 * rng.normal(size=n), rng.normal(size=(1500, 3))
    _, slope = slope_in_c(pg.LowRank(np.zeros((n, 1)), 1), c, region, load.ravel(), penalty=penalty)
    assert_allclose(slope.reshape(-1, 3), load.mean(axis=1, keepdims=True) - load, atol=1e-12)


def test_an_empty_batch():
    Q, c = leaf(_Q), leaf(np.zeros((0, 4)))
    minimize_batch(pg.Quadratic, (Q, c), None, pg.Simplex()).x.sum().backward()
    assert_array_equal(Q.grad, np.zeros((4, 4)))
    assert project(pg.Simplex(), c).shape == c.grad.shape == (0, 4)


def test_a_set_with_data_for_each_point_on_several_axes(rng):
    region = pg.Ball(rng.uniform(0.5, 2, (2, 3)))
    assert gradcheck(lambda z: project(region, z), rng.normal(size=(2, 3, 2)))


def test_functional_gradients():
    slope = torch.func.grad(lambda z: project(pg.Simplex(), z)[0])(torch.tensor([0.5, 1.0, -1.0]))
    assert_allclose(slope, [0.5, -0.5, 0])


def _on(region, penalty=None):
    return minimize_batch(pg.Quadratic, (_Q, _c), None, region, penalty=penalty).x


UNCOVERED = {
    "LinearFractional's a": lambda t: (
        minimize_batch(pg.LinearFractional, (t, 1, np.ones(4), 1), None, pg.Simplex()).fun
    ),
    "Logistic's y": lambda t: minimize_batch(pg.Logistic, (_Q, t, 0.1)).x,
    "Box's upper": lambda t: _on(pg.Box(0, t)),
    "Ball's center": lambda t: _on(pg.Intersection(pg.Box(), pg.Product([(pg.Ball(1, t), 4)]))),
    "LowRank's diagonal": lambda t: project(pg.Ellipsoid(pg.LowRank(_F, t)), _c),
    "L1's weight": lambda t: _on(None, pg.L1(t)),
    "on Projection": lambda t: project(pg.Projection(lambda z: z.clip(0)), t),
    "on PSDCone": lambda t: minimize_batch(pg.Quadratic, (_Q, t), np.eye(2)[None], pg.PSDCone()).x,
    "second derivatives": lambda t: (
        t + torch.autograd.grad(project(pg.Ball(), t).sum(), t, create_graph=True)[0]
    ),
}


@pytest.mark.parametrize("what", UNCOVERED)
def test_what_is_not_covered_solves_but_refuses_a_gradient(what):
    output = UNCOVERED[what](leaf(np.ones(4)))
    assert output.isfinite().all()
    with pytest.raises(NotImplementedError, match=what):
        output.sum().backward()


def test_bad_input():
    c = leaf(_c)
    with pytest.raises(TypeError, match="c is a list of arrays; stack"):
        minimize_batch(pg.Quadratic, (_Q, list(c)))
    with pytest.raises(TypeError, match="objective_type must be a class"):
        minimize_batch(pg.Quadratic(_Q, c), ())
    with pytest.raises(TypeError, match="Q must be a dense tensor"):
        minimize_batch(pg.Quadratic, (torch.eye(4).to_sparse(), c))
    with pytest.raises(TypeError, match="Q mixes labelled data"):
        minimize_batch(pg.Quadratic, (pg.LowRank(pd.DataFrame(_F, list("abcd")), c[0] ** 2), c))
    with pytest.raises(TypeError, match="set must be a pgcore set"):
        project(c, pg.Simplex())
    with pytest.raises(ValueError, match="x needs entries on its last axis"):
        project(pg.Simplex(), c[0, 0])
    with pytest.raises(ValueError, match="row 0 of x: x contains NaN"):
        project(pg.Simplex(), c * np.nan)


def test_changes_in_place_cannot_corrupt_a_gradient():
    c = leaf(_c) * 1
    x = minimize_batch(pg.Quadratic, (_Q, c), None, pg.Simplex()).x
    expected = torch.autograd.grad(x[:, 0].sum(), c, retain_graph=True)[0]
    x += 5
    assert_array_equal(torch.autograd.grad(x[:, 0].sum(), c, retain_graph=True)[0], expected)
    c += 1
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        x.sum().backward()


@pytest.mark.parametrize(("requires_grad", "enabled"), [(False, True), (True, False)])
def test_x_is_not_copied_unless_a_gradient_is_wanted(rng, requires_grad, enabled):
    z = torch.tensor(rng.normal(size=(1000, 100)), requires_grad=requires_grad)
    tracemalloc.start()
    with torch.set_grad_enabled(enabled):
        project(pg.Simplex(), z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * z.nbytes


def test_every_kind_of_batch_has_the_same_fields():
    names = [item.name for item in fields(pg.BatchResult)]
    assert [item.name for item in fields(LazyBatchResult)] == names
    public = [name for name in names if not name.startswith("_")]
    assert minimize_batch(pg.Quadratic, (torch.eye(2),))._fields == (*public, "success")


def test_a_set_made_of_tensors_pickles_without_them():
    region = pickle.loads(pickle.dumps(pg.Box(0, 2 * leaf([1, 2]))))
    assert not project(region, torch.ones(2)).requires_grad
