"""Kinds of problem that look solved before they are. Each must succeed, at the right answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, rosen, rosen_der

import pgcore as pg

either_gradient = pytest.mark.parametrize("gradient", [True, False], ids=["given", "differenced"])


def solve(fun, x0, region=None, gradient=True):
    """`fun` returns the value and the gradient, whether or not the solver gets to see both."""
    with np.errstate(all="ignore"):
        if gradient:
            return pg.minimize(fun, x0, region, jac=True)
        return pg.minimize(lambda x: fun(x)[0], x0, region)


def check(result, expected, unit=1.0):
    """Each variable is right to 1e-6 of its size, or of its unit where it should be zero."""
    size = np.where(np.equal(expected, 0), unit, np.abs(expected))
    assert_allclose(result.x / size, expected / size, rtol=0, atol=1e-6, err_msg=result.message)
    assert result.success, result.message


def bowl(Q, solution, unit=1.0):
    def fun(x):
        shift = (x - solution) / unit
        return 0.5 * shift @ Q @ shift, Q @ shift / unit

    return fun


def sum_of_squares(model, t, y):
    def fun(p):
        values, jacobian = model(t, *p)
        return (values - y) @ (values - y), 2 * (values - y) @ jacobian

    return fun


def saturation(t, height, rate):
    remaining = np.exp(-rate * t)
    return height * (1 - remaining), np.column_stack([1 - remaining, height * t * remaining])


def decay(t, lifetime, height, floor):
    left = np.exp(-t / lifetime)
    jacobian = np.column_stack([height * left * t / lifetime**2, left, np.ones_like(t)])
    return height * left + floor, jacobian


@either_gradient
@pytest.mark.parametrize("unit", [[1e-6, 1e3], [1e3, 1e-6], [1e-12, 1e-3], [1, 1e10]], ids=str)
@pytest.mark.parametrize(
    "region",
    [pg.Box(lower=0), None, pg.Halfspace([-1, -1], 0), pg.Projection(lambda x: x.clip(0))],
    ids=["box", "free", "halfspace", "projection"],
)
def test_coupled_variables_in_different_units(region, unit, gradient):
    """At the start, the slope along the second variable is zero."""
    unit = np.array(unit)
    fun = bowl(np.array([[2, 1], [1, 2]]), unit * [3, 2], unit)
    check(solve(fun, unit * [5, 1], region, gradient), unit * [3, 2])


@pytest.mark.parametrize("n", [3, 8, 40])
@pytest.mark.parametrize("seed", range(3))
def test_many_coupled_variables_in_different_units(seed, n):
    rng = np.random.default_rng(seed)
    unit, root = 10 ** rng.uniform(-6, 6, n), rng.normal(size=(2 * n, n))
    solution, x0 = unit * rng.uniform(1, 5, (2, n))
    check(solve(bowl(root.T @ root, solution, unit), x0, pg.Box(lower=0)), solution)


@either_gradient
@pytest.mark.parametrize(
    ("unit", "start", "region"),
    [
        ([1, 1], [200, 5e-4], pg.Box(lower=0)),
        ([1, 1], [200, 5e-4], None),
        ([1, 1], [500, 1e-4], pg.Box(lower=0)),
        ([1e4, 1e-3], [200, 5e-4], pg.Box(lower=0)),
        ([1e-9, 1e6], [300, 4e-4], pg.Box(lower=0)),
    ],
)
def test_a_fit_of_a_large_height_and_a_small_rate(unit, start, region, gradient):
    t, truth = np.arange(100, 900, 100) / unit[1], np.multiply(unit, [240, 5.5e-4])
    fun = sum_of_squares(saturation, t, saturation(t, *truth)[0])
    check(solve(fun, np.multiply(unit, start), region, gradient), truth)


@either_gradient
@pytest.mark.parametrize(
    ("second", "count", "start"),
    [
        (1, 1, [1.5e-6, 1800, 600]),
        (1, 1, [0.5e-6, 3000, 100]),
        (1e-3, 1e3, [1.5e-6, 1800, 600]),
        (1e12, 1e-9, [1.5e-6, 1800, 600]),
    ],
)
def test_a_fit_of_a_short_lifetime_to_large_counts(second, count, start, gradient):
    unit, t = np.array([second, count, count]), second * np.linspace(0, 5e-6, 20)
    truth = unit * [1e-6, 2000, 500]
    fun = sum_of_squares(decay, t, decay(t, *truth)[0])
    check(solve(fun, unit * start, pg.Box(unit * [1e-9, 0, 0]), gradient), truth)


def fit_by_scipy(t, y, start):
    return least_squares(
        lambda p: saturation(t, *p)[0] - y,
        start,
        lambda p: saturation(t, *p)[1],
        method="lm",
        x_scale=start,
        **dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15),
    ).x


@pytest.mark.parametrize(
    ("refits", "region", "gradient"),
    [(100, None, True), (25, pg.Box(lower=0), True), (25, None, False)],
)
def test_bootstrap_refits_from_the_estimate(refits, region, gradient, rng):
    t, truth = np.linspace(75, 760, 14), np.array([240, 5.5e-4])
    y = saturation(t, *truth)[0] + 0.1 * rng.normal(size=14)
    estimate = fit_by_scipy(t, y, truth)
    fitted = saturation(t, *estimate)[0]
    for sample in fitted + rng.choice(y - fitted, (refits, 14)):
        result = solve(sum_of_squares(saturation, t, sample), estimate, region, gradient)
        check(result, fit_by_scipy(t, sample, estimate))


@pytest.mark.parametrize("d", [[1, 1e8], [1e-8, 1], [1, 1e12], [1, 1e4, 1e8]], ids=str)
@pytest.mark.parametrize("kind", ["halfspace", "tight_halfspace", "section", "polyhedron", "ball"])
def test_a_flat_variable_on_a_set_that_is_not_a_box(kind, d):
    d, first = np.array(d), np.eye(len(d))[0]
    region = {
        "halfspace": pg.Halfspace(first, 3 * d[0]),
        "tight_halfspace": pg.Halfspace(first, 0.5 * d[0]),
        "section": pg.BoxSection(0, np.inf, first, 3 * d[0], equality=False),
        "polyhedron": pg.Polyhedron([first], [3 * d[0]]),
        "ball": pg.Ball(5 * d[-1]),
    }[kind]
    expected = d * (1 - 0.5 * first * (kind == "tight_halfspace"))
    check(solve(bowl(np.eye(len(d)), d, d), d * (2 - 0.5 * first), region), expected)


@either_gradient
@pytest.mark.parametrize("unit", [1, 1e-7, 1e5])
def test_a_warm_start_along_a_flat_direction(unit, gradient):
    fun = bowl(np.array([[250001, 249999], [249999, 250001]]), unit, unit)
    check(solve(fun, unit * np.array([1.00001, 0.999990001]), None, gradient), np.full(2, unit))


@pytest.mark.parametrize("distance", [1e-3, 1e-5])
@pytest.mark.parametrize("n", [3, 10, 60])
@pytest.mark.parametrize("kind", ["free", "box", "ball", "simplex"])
def test_a_warm_start_in_many_variables(kind, n, distance, rng):
    # The first axis is normal to the simplex, so the others run along it.
    axes = np.linalg.qr(np.column_stack([np.ones(n), rng.normal(size=(n, n - 1))]))[0]
    curvatures = np.r_[rng.uniform(2e5, 5e5, n - 1), 1]
    x0 = 1 + distance * (axes[:, -1] / np.abs(axes[:, -1]).max() + 1e-4 * axes[:, 1])
    region = {"free": None, "box": pg.Box(0, 2), "ball": pg.Ball(n), "simplex": pg.Simplex(n)}[kind]
    check(solve(bowl(axes * curvatures @ axes.T, 1), x0, region), np.ones(n))


@pytest.mark.parametrize(
    ("start", "unit", "region"),
    [
        ([3e4, 3e4], 1, None),
        ([3e4, 3e4], 1, pg.Box(lower=0)),
        ([3e4, 3e4], 1, pg.Ball(1e5)),
        ([3e4, 3e4], 1e-8, None),
        ([3e4, 3e4], [1e-3, 1e3], None),
        ([1e3, 1e3], 1, None),
        ([-1e4, 1e4], 1, None),
        ([1e5, 1e5], 1, None),
    ],
)
def test_a_far_start_in_a_curved_valley(start, unit, region):
    unit = np.ones(2) * unit
    result = solve(lambda x: (rosen(x / unit), rosen_der(x / unit) / unit), unit * start, region)
    check(result, unit)


@pytest.mark.parametrize(
    ("large", "rest", "region"),
    [
        ([1e10, 1e10], 0, None),
        ([1e10, 1e10], 0, pg.Box(lower=-2)),
        ([1e10, 1e10], 0, pg.Halfspace([1, 1, 0, 0], 5)),
        ([1e10, -1e10], 3, None),
        ([1e7], 0, None),
        ([1e14] * 10, 0, None),
    ],
)
def test_a_few_variables_that_start_far_too_large(large, rest, region):
    def fun(x):
        shift = x[2:] - rest
        return rosen(x[:2]) + 0.5 * shift @ shift, np.r_[rosen_der(x[:2]), shift]

    check(solve(fun, [-1.2, 1, *large], region), np.r_[1, 1, np.full(len(large), rest)])


@pytest.mark.parametrize("built_in", [True, False], ids=["built_in", "callable"])
@pytest.mark.parametrize(
    ("Q", "region", "least"),
    [
        ([[1, 1.01], [1.01, 1]], pg.BoxSection(-1, 2), 0.48),
        (1e-9 * np.array([[1, 1.01], [1.01, 1]]), pg.BoxSection(-1, 2), 0.48e-9),
        ([[1, 1.01], [1.01, 1]], pg.BoxSection(-1e6, 2e6, b=1e6), 0.48e12),
        (1.01 - 0.01 * np.eye(3), pg.BoxSection(-1, 2), 0.48),  # at any order of [2, 0, -1]
        (1.5 - 0.5 * np.eye(6), pg.Simplex(), 0.5),  # at any vertex
        ([[1, 2], [2, 1]], pg.Box(-1, 1), -1),  # from a saddle to ±[1, -1]
    ],
)
def test_a_start_at_a_maximum_or_a_saddle(Q, region, least, built_in):
    if built_in:
        result = pg.minimize(pg.Quadratic(Q), None, region)
    else:
        result = solve(bowl(np.array(Q), 0), np.zeros(len(Q)), region)
    assert_allclose(result.fun, least, rtol=1e-6)
    assert result.success, result.message


@either_gradient
@pytest.mark.parametrize("unit", [1e-3, 1, 10, 100, 1e4])
def test_a_saddle_is_left_in_any_unit(unit, gradient):
    def wells(x):
        y = x[1] / unit
        return x[0] ** 2 + (y**2 - 1) ** 2, [2 * x[0], 4 * y * (y**2 - 1) / unit]

    result = solve(wells, [0, 0], gradient=gradient)
    check(result, np.array([0, np.copysign(unit, result.x[1])]))


def peak(t, height, centre, width, floor):
    z = (t - centre) / width
    bell = np.exp(-0.5 * z**2)
    flank = height * bell * z / width
    return height * bell + floor, np.column_stack([bell, flank, flank * z, np.ones_like(t)])


@pytest.mark.parametrize("tol", [1e-8, 1e-10, 1e-12])
def test_a_narrow_peak_at_a_timestamp(tol, rng):
    solved = 0
    for width in np.geomspace(1, 1e3, 60):
        truth = np.array([5, 1.7e9, width, 1])
        t = truth[1] + width * np.linspace(-5, 6, 60)
        box = pg.Box([0, t[0], width / 100, 0], [np.inf, t[-1], np.inf, np.inf])
        start = truth + [5, width, width, 1] * rng.uniform(-0.3, 0.3, 4)
        fun = sum_of_squares(peak, t, peak(t, *truth)[0])
        result = pg.minimize(fun, start, box, jac=True, tol=tol)
        if result.success and result.fun < 1:
            assert_allclose(result.x, truth, rtol=100 * tol)
            solved += 1
    assert solved >= 57


@pytest.mark.parametrize("hair", [1e-17, 1e-12, 1e-9])
@pytest.mark.parametrize("built_in", [True, False])
def test_a_start_a_hair_on_the_wrong_side_of_a_kink(hair, built_in):
    target = np.array([3.0, 3.5])
    fun = pg.Quadratic(np.eye(2), -target) if built_in else bowl(np.eye(2), target)
    result = pg.minimize(fun, [-hair, 1 - hair], pg.L1Ball(1), jac=None if built_in else True)
    check(result, np.array([0.25, 0.75]))


@pytest.mark.parametrize("powers", [[6], [4, 2], [6, 2], [8, 2], [3, 4, 2], [6, 2.5]], ids=str)
def test_a_minimum_as_flat_as_a_high_power(powers, rng):
    powers = np.array(powers)
    for _ in range(12):
        solution = 10 ** rng.uniform(-6, 6, len(powers))

        def fun(x, solution=solution):
            shift = x / solution - 1
            return np.sum(abs(shift) ** powers), powers * shift * abs(shift) ** (
                powers - 2
            ) / solution

        start = solution * rng.uniform(2, 3, len(powers))
        if powers.max() <= 4:
            check(solve(fun, start), solution)
        for gradient in (True, False):
            result = solve(fun, start, gradient=gradient)
            assert not result.success or np.allclose(result.x, solution, rtol=1e-6, atol=0)


@pytest.mark.parametrize("start", [[100, 1], [300, 1], [600, 30]], ids=str)
def test_differences_after_a_fall_from_a_great_height(start):
    result = solve(lambda x: (np.sum(np.exp(x - 1) - x), None), start, pg.Box(0, 1000), False)
    check(result, np.ones(2))


@pytest.mark.parametrize("nudge", [0, 1e-45])
@pytest.mark.parametrize("built_in", [True, False])
def test_a_saddle_on_a_sphere_is_left(nudge, built_in):
    fun = pg.Quadratic(-np.diag([1.0, 2, 3, 4]))
    start = [1, nudge, 0, 0]
    result = pg.minimize(fun if built_in else fun.__call__, start, pg.Ball(), jac=True)
    assert result.success
    assert result.fun == pytest.approx(-2)


def test_differences_do_not_step_over_a_trace_amount(rng):
    """The slope of x log x turns nearer to zero than the first difference reaches."""
    for _ in range(25):
        energy = rng.uniform(-12, 12, 5)
        exact = np.exp(-energy) / np.exp(-energy).sum()

        def fun(x, energy=energy):
            return x @ (energy + np.log(np.maximum(x, 1e-300)))

        result = pg.minimize(fun, np.eye(5)[energy.argmin()], pg.Simplex())
        assert not result.success or result.fun - fun(exact) <= 1e-12 * abs(result.fun)
