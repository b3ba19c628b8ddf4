"""The arguments and results of `minimize`."""

import traceback
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog, rosen, rosen_der

import pgcore as pg
from pgcore import Status

from .catalogue import CONVEX, SEARCHES, SETS, recording

START = np.array([-1.2, 1.0, 0.5])


def rosenbrock(x):
    return rosen(x), rosen_der(x)


def test_every_way_to_give_the_gradient():
    def value(x, centre, weight):
        return weight * np.sum((x - centre) ** 2)

    def slope(x, centre, weight):
        return 2 * weight * (x - centre)

    for fun, jac in ((value, slope), (value, None), (lambda *a: (value(*a), slope(*a)), True)):
        result = pg.minimize(fun, [0, 0], pg.Box(0, 1), args=([0.5, 3], 2), jac=jac)
        assert result.success
        assert_allclose(result.x, [0.5, 1], atol=1e-7)
    assert_allclose(pg.minimize(lambda x, c: (x[0] - c) ** 2, [0], args=3).x, 3)


@pytest.mark.parametrize("shape", [(), (1,), (2, 3), (2, 1, 2)])
def test_callbacks_and_results_have_the_shape_of_x0(shape):
    target = np.arange(1, 1 + np.prod(shape)).reshape(shape)
    fun, points = recording(lambda x: (np.sum((x - target) ** 2), 2 * (x - target)))
    states = []
    result = pg.minimize(fun, np.zeros(shape), pg.Box(0, 3), jac=True, callback=states.append)
    assert {x.shape for x in [*points, result.x, result.jac, states[0].x]} == {shape}
    assert_allclose(result.x, np.minimum(target, 3))


def test_counts_history_and_callback_tell_one_story():
    fun, points = recording(rosen)
    jac, slopes = recording(rosen_der)
    states = []
    result = pg.minimize(fun, START, jac=jac, history=True, callback=states.append)
    assert (result.nfev, result.njev) == (len(points), len(slopes))
    assert [state.nit for state in states] == list(range(1, result.nit + 1))
    assert_array_equal(result.history.fun, [rosen(state.x) for state in states])
    assert_array_equal(result.history["fun"], [state.fun for state in states])
    assert_allclose(result.history.residual, [np.abs(rosen_der(state.x)).max() for state in states])
    assert {len(array) for array in dict(result.history).values()} == {result.nit}
    assert_array_equal(pg.minimize(rosen, START, jac=rosen_der).x, result.x)


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("limit", [1, 2, 7, 20])
def test_limits_are_exact_and_leave_the_best_point(method, limit):
    options = {"method": SEARCHES[method], "jac": True}
    by_iterations = pg.minimize(rosenbrock, START, maxiter=limit - 1, **options)
    assert (by_iterations.status, by_iterations.nit) == (Status.MAX_ITER, limit - 1)
    fun, points = recording(rosenbrock)
    by_evaluations = pg.minimize(fun, START, maxfev=limit, **options)
    assert (by_evaluations.status, len(points)) == (Status.MAX_EVAL, limit)
    assert by_evaluations.fun == rosen(by_evaluations.x) == min(map(rosen, points))
    assert_array_equal(by_evaluations.jac, rosen_der(by_evaluations.x))
    assert pg.minimize(rosen, START, maxfev=limit, method=SEARCHES[method]).nfev == limit


def test_stop_iteration_ends_the_solve_only_from_the_callback():
    def stop(state):
        if state.nit == 3:
            raise StopIteration

    result = pg.minimize(rosenbrock, START, jac=True, callback=stop)
    assert (result.status, result.nit, result.success) == (Status.STOPPED, 3, False)
    with pytest.raises(StopIteration):
        pg.minimize(lambda x: next(iter([])), START)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("method", ["default", "spectral", "projection_arc"])
def test_gtol_means_the_unit_projected_step(name, method):
    (region, shape), (objective, formula) = SETS[name], CONVEX["logistic"]
    result = pg.minimize(objective, np.ones(shape), region, method=SEARCHES[method], gtol=1e-4)
    step = region.project(result.x - formula(result.x.ravel())[1].reshape(shape)) - result.x
    assert result.success
    assert result.residual <= 1e-4
    assert_allclose(result.residual, np.abs(step).max(), atol=1e-13)


def test_the_gap_is_that_of_the_linearised_problem(rng):
    g = rng.normal(size=4)
    a, upper = np.array([1, 2, 0, -1]), np.array([0.3, 0.5, 1, 0.4])
    matrix = g.reshape(2, 2)
    least = {
        pg.Box(-1, upper): np.minimum(-g, g * upper).sum(),
        pg.Simplex(2): 2 * g.min(),
        pg.Ball(2, 1): g.sum() - 2 * np.linalg.norm(g),
        pg.L1Ball(2, 1): g.sum() - 2 * np.abs(g).max(),
        pg.BoxSection(0, upper, a, 0.5): linprog(
            g, None, None, [a], [0.5], [(0, u) for u in upper]
        ).fun,
        pg.BoxSection(0, np.inf, equality=False): min(g.min(), 0),
        pg.Rows(pg.Simplex()): matrix.min(axis=1).sum(),
        pg.PSDCone(3): 3 * np.linalg.eigvalsh((matrix + matrix.T) / 2)[0],
        pg.NuclearBall(3): -3 * np.linalg.norm(matrix, 2),
        pg.Box(upper=0): -np.inf,
        pg.Halfspace(a, 1): np.nan,
        pg.SecondOrderCone(): np.nan,
    }
    for region, value in least.items():
        shape = (2, 2) if isinstance(region, (pg.Rows, pg.PSDCone, pg.NuclearBall)) else (4,)
        x0 = rng.normal(size=shape)
        result = pg.minimize(pg.Quadratic(np.zeros((4, 4)), g), x0, region, maxfev=1)
        assert_allclose(result.gap, g @ result.x.ravel() - value, atol=1e-12, err_msg=repr(region))


def test_finite_differences_stay_within_bounds():
    lower, upper = np.array([2, -1, 0, 0]), np.array([2, 1, 1e-9, np.inf])
    fun, points = recording(lambda x: np.sum((x - [0, 0, 1, -1]) ** 2))
    result = pg.minimize(fun, [2, 1, 0, 1], pg.Box(lower, upper))
    assert result.success
    assert_allclose(result.x, [2, 0, 1e-9, 0], atol=1e-6)
    assert_array_equal(np.clip(points, lower, upper), points)


DIFFERENCED = {
    "rosenbrock": (rosen, START, None, [1, 1, 1]),
    "zero_solution": (lambda x: 1 + x @ x, [1, -2], None, [0, 0]),
    "zero_start_and_solution": (lambda x: 1 + x @ x, [0, 0], None, [0, 0]),
    "tiny_start": (lambda x: 3 + np.sum((x - 1) ** 2), [1e-14, 1e-14], None, [1, 1]),
    "far_start": (lambda x: np.sum(np.hypot(1, x - 1)), [1e4, -1e4], None, [1, 1]),
    "unused_variable": (lambda x: 2 + (x[0] - 1) ** 2, [0, 5], None, [1, 5]),
    "constant": (lambda x: 1.0, [0.3, 0.7], pg.Simplex(), [0.3, 0.7]),
    "no_curvature": (lambda x: -x[0], [0, 0.5], pg.Box(-1, 1), [1, 0.5]),
    "ties": (lambda x: x @ [1, 1, 2], [0, 0, 1], pg.Simplex(), [0.5, 0.5, 0]),
    "vertex": (lambda x: x @ [2, 1, 3], [1, 1, 1], pg.Simplex(), [0, 1, 0]),
    "small_weights": (
        lambda x: -np.log(x) @ [1e-4, 0.4, 0.5999],
        [1, 1, 1],
        pg.Simplex(),
        [1e-4, 0.4, 0.5999],
    ),
    "infinite_at_a_bound": (lambda x: 10 * x[0] - np.log(x[0]), [1], pg.Box(0, 5), [0.1]),
    "huge_first_gradient": (lambda x: np.cosh(x[0]) + (x[1] - 1) ** 2, [40, 5], None, [0, 1]),
    "offset": (lambda x: 1e4 + np.sum((x - 0.3) ** 2), [1, 1], pg.Box(0, 1), [0.3, 0.3]),
    "ball": (lambda x: x @ [3, 4], [0, 0], pg.Ball(), [-0.6, -0.8]),
}


@pytest.mark.parametrize("name", DIFFERENCED)
def test_finite_differences_reach_the_tolerance(name):
    fun, x0, region, expected = DIFFERENCED[name]
    with np.errstate(all="ignore"):
        result = pg.minimize(fun, x0, region)
        again = pg.minimize(fun, result.x, region)
    for solved in (result, again):
        assert solved.success, solved
        assert_allclose(solved.x, expected, atol=1e-6)


@pytest.mark.parametrize("gtol", [None, 1e-6])
def test_differences_that_drown_are_no_success(gtol):
    result = pg.minimize(lambda x: 1e13 + np.sum(np.cosh(x - 0.3)), [1, 1], gtol=gtol)
    assert result.status is Status.STALLED
    assert "finite differences" in result.message


def test_an_infinite_value_needs_no_gradient():
    def barrier(x):
        return (10 * x[0] - np.log(x[0]), 10 - 1 / x) if x[0] > 0 else (np.inf, None)

    assert_allclose(pg.minimize(barrier, [1], pg.Box(0, 5), jac=True).x, 0.1)


def test_user_code_may_keep_or_overwrite_x():
    kept = []

    def vandal(x):
        returned = rosenbrock(x)
        kept.append((x, -x))
        x *= -1
        return returned

    result = pg.minimize(vandal, START, jac=True, callback=lambda state: state.x.fill(np.nan))
    assert_array_equal(result.x, pg.minimize(rosenbrock, START, jac=True).x)
    assert all((x == copy).all() for x, copy in kept)


@pytest.mark.parametrize("keep", [lambda x: x[:], memoryview, weakref.ref])
def test_x_is_not_reused_while_user_code_can_reach_it(keep):
    kept = []

    def fun(x):
        for held, copy in kept:
            old = held() if callable(held) else held
            assert old is None or (np.asarray(old) == copy).all()
        kept.append((keep(x), x.copy()))
        return rosenbrock(x)

    assert pg.minimize(fun, START, jac=True).success


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x.fill(np.nan),
        lambda x: x.resize(1, refcheck=False),
        lambda x: x.setflags(write=False),
        lambda x: setattr(x, "shape", (3, 1)),
        lambda x: setattr(x, "dtype", np.int64),
    ],
)
def test_what_user_code_does_to_x_never_shows_in_the_next(spoil):
    gradient = np.empty(3)

    def fun(x):
        assert (x.shape, x.dtype, x.flags.writeable) == (START.shape, np.float64, True)
        value, gradient[:] = rosenbrock(x)
        spoil(x)
        return value, gradient

    expected = pg.minimize(rosenbrock, START, jac=True)
    assert_array_equal(pg.minimize(fun, START, jac=True).x, expected.x)


@pytest.mark.parametrize("place", ["fun", "jac", "callback", "projection", "beta"])
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_arrives_whole(place, kind):
    error = kind("from user code")

    def fail(*_):
        raise error

    arguments = {
        "fun": {"fun": fail},
        "jac": {"jac": fail},
        "callback": {"callback": fail},
        "projection": {"constraint": pg.Product([(pg.Projection(fail), 3)])},
        "beta": {"method": pg.FeasibleDirection(fail)},
    }
    with pytest.raises(kind) as caught:
        pg.minimize(**{"fun": rosen, "x0": START, "jac": rosen_der} | arguments[place])
    assert caught.value is error
    assert traceback.extract_tb(error.__traceback__)[-1].name == "fail"


def test_an_objective_may_itself_minimize():
    box = pg.Box(0, 1)

    def distance_to_box(x):
        inner = pg.minimize(lambda y: (np.sum((y - x) ** 2), 2 * (y - x)), [0, 0], box, jac=True)
        return inner.fun, -inner.jac

    assert_allclose(
        pg.minimize(distance_to_box, [9, 9], pg.Ball(1, [3, 1]), jac=True).x, [2, 1], atol=1e-6
    )


def test_reprs_are_short_and_say_what_happened():
    result = pg.minimize(pg.Quadratic(np.eye(500)), None, pg.Simplex())
    assert "CONVERGED" in repr(result)
    assert len(repr(result)) < 500
    assert repr(pg.Box(0, [1, 2])) == "Box(lower=0, upper=[1, 2])"
    assert repr(pg.LeastSquares(np.eye(9), np.ones((4, 9)))).count("shape") == 2
    assert all(len(repr(region)) < 260 for region, _ in SETS.values())


def test_progress_bars(capsys):
    result = pg.minimize(rosenbrock, START, jac=True, progress=True)
    assert f"{result.nit} iterations" in capsys.readouterr().err
    pg.minimize_batch(pg.Quadratic(np.eye(2), np.ones((250, 2))), progress=True)
    assert "250/250" in capsys.readouterr().err


def test_plot_draws_the_history():
    result = pg.minimize(rosenbrock, START, jac=True, history=True)
    assert_array_equal(result.plot().lines[1].get_ydata()[:-1], result.history.residual[:-1])
    with pytest.raises(ValueError, match="history=True"):
        pg.minimize(rosenbrock, START, jac=True).plot()
