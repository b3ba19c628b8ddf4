"""The l1 penalty and factor models."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import pgcore as pg
import pgcore.dask

from . import polyhedra
from .catalogue import CONVEX, SETS, N
from .polyhedra import gap, plus_quartic, with_balls

INEXACT = {"second_order_cone", "psd_cone", "spectraplex", "nuclear_ball", "projection", "dykstra"}


def objective_of(form, rng, n):
    """Return the arguments that give an objective, and the function behind it."""
    F, d, c = rng.normal(size=(n, rng.integers(1, n))), rng.uniform(0.1, 1, n), rng.normal(size=n)
    fun = pg.Quadratic(F @ F.T + np.diag(d), 3 * c)
    built_in = {
        "dense": fun,
        "low rank": pg.Quadratic(pg.LowRank(F, d), 3 * c),
        "logistic": pg.Logistic(rng.normal(size=(40, n)), rng.choice([-1, 1], 40), 0.1),
    }
    if form in built_in:
        return {"fun": built_in[form]}, built_in[form]
    if form == "differenced":
        return {"fun": lambda x: fun(x)[0]}, fun
    method = pg.FeasibleDirection() if form == "paper" else None
    return {"fun": fun.__call__, "jac": True, "method": method}, fun


@pytest.mark.parametrize("kind", [polyhedra.general, polyhedra.redundant, polyhedra.sectors])
@pytest.mark.parametrize(
    "form", ["dense", "low rank", "logistic", "callable", "differenced", "paper"]
)
def test_highs_finds_no_way_down(form, kind, rng):
    for index in range(15):
        case = kind(rng, n := rng.integers(2, 16))
        case = with_balls(rng, case) if index % 2 else case
        weight = rng.random(n) * (rng.random(n) < 0.8) * rng.choice([0.1, 1])
        center = [0, case.inside, rng.normal(size=n) / n][index % 3]
        arguments, fun = objective_of(form, rng, n)
        penalty = pg.L1(weight, center)
        result = pg.minimize(x0=np.zeros(n), constraint=case.region(), penalty=penalty, **arguments)
        value, gradient = fun(result.x)
        assert result.success
        assert case.violation(result.x) <= 1e-10
        assert gap(case, result.x, gradient, weight, center) <= 1e-5
        assert result.fun == pytest.approx(value + weight @ abs(result.x - center), abs=1e-12)
        np.testing.assert_allclose(result.jac, gradient, atol=1e-3)


@pytest.mark.parametrize("method", [None, pg.FeasibleDirection()], ids=["default", "paper"])
@pytest.mark.parametrize("shape", [(100, 20), (60, 300), (400, 1500)], ids=str)
def test_the_lasso_has_exact_zeros(shape, method, rng):
    A, b = rng.normal(size=shape), rng.normal(size=shape[0])
    weight = 0.4 * abs(A.T @ b).max()
    result = pg.minimize(pg.LeastSquares(A, b), penalty=pg.L1(weight), method=method)
    gradient, used = A.T @ (A @ result.x - b), result.x != 0
    assert result.success
    assert 0 < used.sum() < shape[1]
    assert abs(gradient[~used]).max() <= weight
    np.testing.assert_allclose(gradient[used], -weight * np.sign(result.x[used]), rtol=1e-6)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("objective", CONVEX)
def test_every_set_takes_a_penalty_or_says_why_not(objective, name):
    (region, shape), (fun, _) = SETS[name], CONVEX[objective]
    if name in INEXACT:
        with pytest.raises(ValueError, match="penalty cannot be exact"):
            pg.minimize(fun, np.zeros(shape), region, penalty=pg.L1(0.1))
        return
    default, paper = (
        pg.minimize(fun, np.zeros(shape), region, penalty=pg.L1(0.1, 0.05), method=method)
        for method in (None, pg.FeasibleDirection())
    )
    assert default.success
    assert paper.success
    assert region.contains(default.x)
    np.testing.assert_allclose(default.x, paper.x, atol=1e-6)


def test_costs_that_forbid_trading_leave_the_portfolio_as_it_is(rng):
    held, F = rng.dirichlet(np.ones(N)), rng.normal(size=(N, N))
    for fun in (pg.Quadratic(F @ F.T), pg.Sharpe(rng.random(N), F @ F.T)):
        result = pg.minimize(fun, None, pg.Simplex(held.sum()), penalty=pg.L1(100, held))
        assert result.success
        np.testing.assert_array_equal(result.x, held)


def test_a_penalty_can_hold_a_falling_objective_or_fail_to():
    falling = pg.Quadratic(np.zeros((2, 2)), [1, -1])
    held = pg.minimize(falling, [3, 3], penalty=pg.L1(2, [1, 5]))
    assert (held.success, held.x.tolist()) == (True, [1, 5])
    assert pg.minimize(falling, [3, 3], penalty=pg.L1(0.5)).status == pg.Status.DIVERGED


def test_gtol_judges_the_proximal_step():
    result = pg.minimize(pg.Quadratic(np.eye(2), [-3, 0.5]), [1, 1], penalty=pg.L1(), gtol=1e-9)
    assert (result.success, result.x.tolist()) == (True, [2, 0])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pg.L1(-1), "weight must be finite and not negative"),
        (lambda: pg.L1([1, np.nan]), "weight must be finite"),
        (lambda: pg.L1(1, np.inf), "center contains NaN or infinity"),
        (lambda: pg.L1([1, 2], [1, 2, 3]), "lengths differ"),
        (lambda: pg.minimize(sum, [1, 2], penalty=pg.L1([1, 2, 3])), "weight has shape"),
        (lambda: pg.minimize(sum, [1], penalty=0.1), "penalty must be pg.L1"),
        (
            lambda: pg.minimize(sum, [1], penalty=pg.L1(), method=pg.ProjectionArc()),
            "penalty needs",
        ),
        (lambda: pg.LowRank([1, 2]), "factors must be a matrix"),
        (lambda: pg.LowRank([[1], [np.nan]]), "factors contains NaN"),
        (lambda: pg.LowRank([[1], [2]], [1, 2, 3]), "diagonal has length 3"),
        (lambda: pg.Sharpe([1, 2], pg.LowRank([[1], [2]], -2)), "negative variance"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


@pytest.mark.parametrize("diagonal", [0, 1e-9, 0.5])
@pytest.mark.parametrize("name", ["box", "simplex", "ball", "l1_ball", "polyhedron"])
def test_a_factor_model_is_its_matrix(name, diagonal, rng):
    F, c = rng.normal(size=(N, N + 2)), rng.random(N)
    for make in (lambda M: pg.Quadratic(M, -c), lambda M: pg.Sharpe(c, M, 0.01)):
        factored, dense = make(pg.LowRank(F, diagonal)), make(F @ F.T + diagonal * np.eye(N))
        np.testing.assert_allclose(factored(c)[1], dense(c)[1], atol=1e-12)
        ours, expected = (pg.minimize(fun, c, SETS[name][0]) for fun in (factored, dense))
        assert ours.success
        assert ours.fun == pytest.approx(expected.fun, rel=1e-9)


def test_a_factor_model_is_never_formed(rng):
    n = 100_000
    F, d = rng.normal(size=(n, 3)), rng.uniform(1, 2, n)
    result = pg.minimize(pg.Quadratic(pg.LowRank(F, d)), None, pg.Hyperplane(1, 1))
    scaled = F / d[:, None]
    woodbury = 1 / d - scaled @ np.linalg.solve(np.eye(3) + F.T @ scaled, scaled.sum(axis=0))
    assert result.success
    np.testing.assert_allclose(result.x, woodbury / woodbury.sum(), rtol=1e-7)


def test_labels_are_aligned_or_refused(rng):
    names = list("abcd")
    F, d = pd.DataFrame(rng.normal(size=(4, 2)), names), pd.Series(rng.random(4), names)
    mean = pd.Series(rng.random(4), names)
    shuffled = pg.Sharpe(mean, pg.LowRank(F.iloc[::-1], d.iloc[[1, 0, 3, 2]]))
    plain = pg.Sharpe(mean.values, pg.LowRank(F.values, d.values))
    np.testing.assert_allclose(shuffled(np.arange(4.0))[1], plain(np.arange(4.0))[1])
    with pytest.raises(ValueError, match="different orders"):
        pg.minimize(shuffled, None, pg.Simplex(), penalty=pg.L1(0.1, mean.iloc[::-1]))


def test_each_problem_has_its_own_factors_and_costs_here_and_through_dask(rng):
    count, n = 30, 8
    F, d, c = rng.normal(size=(count, n, 2)), rng.random((count, n)), rng.normal(size=(count, n))
    weight, held = rng.random((count, 1)), rng.dirichlet(np.ones(n), count)
    weight[3], F[5, 0, 0] = -1, np.nan
    risk, penalty = pickle.loads(pickle.dumps((pg.LowRank(F, d), pg.L1(weight, held))))
    local = pg.minimize_batch(pg.Quadratic(risk, c), None, pg.Simplex(), penalty=penalty)
    assert np.flatnonzero(~local.success).tolist() == [3, 5]
    for k in np.flatnonzero(local.success):
        fun = pg.Quadratic(F[k] @ F[k].T + np.diag(d[k]), c[k])
        alone = pg.minimize(fun, None, pg.Simplex(), penalty=pg.L1(weight[k], held[k]))
        np.testing.assert_allclose(local.x[k], alone.x, atol=1e-10)
    data = (risk, da.from_array(c, chunks=(7, n)))
    lazy = pgcore.dask.minimize_batch(pg.Quadratic, data, None, pg.Simplex(), penalty=penalty)
    np.testing.assert_array_equal(lazy.x.compute(scheduler="sync"), local.x)


@pytest.mark.parametrize("form", ["ratio", "quartic", "factors"])
@pytest.mark.parametrize(
    "kind", [polyhedra.degenerate, polyhedra.redundant, polyhedra.nearly_parallel]
)
def test_awkward_corners_neither_fake_a_success_nor_let_x_out(kind, form):
    successes = 0
    for seed in range(1, 56, 2):
        rng = np.random.default_rng(seed)
        case = kind(rng, n := rng.integers(2, 25))
        case = with_balls(rng, case) if seed % 3 == 0 else case
        size = abs(case.inside).mean() + 0.01
        weight = rng.random(n) * (rng.random(n) < 0.8) * rng.choice([0.1, 1, 5])
        center = [0, case.inside, size * rng.normal(size=n)][seed // 2 % 3]
        F = rng.normal(size=(n, rng.integers(1, n + 1))) / np.sqrt(size)
        risk, c = pg.LowRank(F, rng.uniform(0.05, 1, n) / size), 3 * rng.normal(size=n)
        fun, x0 = pg.Quadratic(risk, c), np.zeros(n)
        if form == "ratio":
            near = case.lower.clip(min=case.inside - 5), case.upper.clip(max=case.inside + 5)
            case, weight = case._replace(lower=near[0], upper=near[1]), 0.1 * weight
            fun, x0 = pg.Sharpe(c, risk, c @ case.inside - 0.3), case.inside
        elif form == "quartic":
            fun = plus_quartic(fun)
        result = pg.minimize(fun, x0, case.region(), jac=True, penalty=pg.L1(weight, center))
        assert case.violation(result.x) <= 1e-9
        if result.success:
            assert gap(case, result.x, result.jac, weight, center) <= 1e-6 * abs(result.jac).max()
            successes += 1
        if form == "factors" and kind is polyhedra.degenerate:
            distance = abs(result.x - center)[weight > 0]
            assert not distance[distance < 1e-11].any()
    assert successes >= (26 if kind is polyhedra.nearly_parallel else 28)


def test_a_wide_lasso_does_not_free_its_variables_one_by_one(rng):
    A = rng.normal(size=(400, 2000))
    b = A[:, :20].sum(axis=1) + rng.normal(size=400)
    result = pg.minimize(pg.LeastSquares(A, b), penalty=pg.L1(0.02 * abs(A.T @ b).max()))
    assert result.success
    assert result.nfev < 600
