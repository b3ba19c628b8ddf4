"""CurveFit, against SciPy and against Newton's step from exact derivatives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import pgcore as pg

from .catalogue import SETS, N

T = np.linspace(0, 1, 32)
TIGHT = {"xtol": 1e-15, "ftol": 1e-15}


def decay(t, height, lifetime, base):
    return height * np.exp(-t / lifetime) + base


def peak(t, height, centre, width):
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2)


def step(t, height, centre, width):
    return height / (1 + np.exp((centre - t) / width))


MODELS = {
    decay: [3, 0.3, 0.5],
    peak: [2, 0.5, 0.1],
    step: [2, 0.5, 0.08],
    lambda t, top, half: top * t / (half + t): [2, 0.2],
    lambda t, size, rate, phase: size * np.sin(rate * t + phase): [1, 9, 0.5],
}


def slopes_of(model):
    """By complex steps, which are exact."""

    def jac(t, *x):
        steps = 1e-40j * np.eye(len(x)) * np.maximum(np.abs(x), 1e-20)
        return np.stack([model(t, *(x + row)).imag / row.imag.sum() for row in steps], axis=1)

    return jac


def newton(model, t, y, x):
    """The largest share of a parameter in Newton's step, and the least scaled curvature."""

    def gradient(x):
        return slopes_of(model)(t, *x).T @ (model(t, *x) - y)

    hessian = np.array([gradient(x + h) - gradient(x - h) for h in 1e-6 * np.diag(x)]) * x / 2e-6
    roots = np.sqrt(abs(hessian.diagonal()))
    least = np.linalg.eigvalsh(hessian / roots / roots[:, None])[0]
    return abs(np.linalg.solve(hessian, x * gradient(x))).max(), least


def noisy(rng, model, noise=0.05, count=()):
    return model(T, *MODELS[model]) + noise * rng.normal(size=(*count, len(T)))


@pytest.mark.parametrize("with_jac", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_a_fit_is_right_in_any_units_and_costs_few_calls(model, with_jac, rng):
    calls = []
    for noise in [0, 1e-8, 1e-3, 0.03, 0.2] * 6:
        y, n = noisy(rng, model, noise), len(MODELS[model])
        unit, scale = 10 ** rng.uniform(-9, 9, n), 10 ** rng.uniform(-9, 9)

        def scaled(t, *x, unit=unit, scale=scale):
            return scale * model(t, *(x / unit))

        fit = pg.CurveFit(scaled, T, scale * y, jac=slopes_of(scaled) if with_jac else None)
        result = pg.minimize(fit, unit * MODELS[model] * rng.uniform(0.9, 1.1, n))
        distance, least = newton(model, T, y, result.x / unit)
        assert result.success
        assert distance <= 1e-7
        assert least > 0
        calls.append(result.nfev)
    assert np.mean(calls) <= (20 if with_jac else 42)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_the_estimate_and_its_covariance_are_scipy_s(model, absolute, rng):
    y, sigma, start = noisy(rng, model), rng.uniform(0.5, 2, len(T)), MODELS[model]
    x, covariance = curve_fit(model, T, y, start, sigma, absolute, jac=slopes_of(model), **TIGHT)
    for jac in (None, slopes_of(model)):
        fit = pg.CurveFit(model, T, y, sigma, jac=jac)
        result = pg.minimize(fit, start)
        np.testing.assert_allclose(result.x, x, rtol=1e-6)
        np.testing.assert_allclose(fit.covariance(x, absolute), covariance, rtol=1e-6)
        assert result.fun == pytest.approx(0.5 * np.sum(((model(T, *x) - y) / sigma) ** 2))
        gradient = slopes_of(model)(T, *start).T @ ((model(T, *start) - y) / sigma**2)
        np.testing.assert_allclose(fit(start)[1], gradient, rtol=1e-8)


@pytest.mark.parametrize("offset", [1e4, 1e6, 1.7e9])
def test_a_centre_far_from_zero_is_differenced_by_its_width(offset, rng):
    t = offset + 100 * T
    y = peak(t, 2, offset + 50, 10) + 0.05 * rng.normal(size=len(t))
    near = curve_fit(peak, t - offset, y, [2, 50, 10], jac=slopes_of(peak), **TIGHT)[0]
    result = pg.minimize(pg.CurveFit(peak, t, y), [1.8, offset + 53, 12])
    assert result.success
    np.testing.assert_allclose(result.x, near + np.array([0, offset, 0]), rtol=1e-6)


@pytest.mark.parametrize("with_jac", [False, True])
def test_gauss_and_newton_do_not_certify_a_saddle(with_jac):
    """Between twin peaks, symmetry keeps the centre's slope at zero, and J has full rank."""

    def model(t, height, centre):
        return peak(t, height, centre, 0.1)

    y = model(T, 1, 0.25) + model(T, 1, 0.75)
    result = pg.minimize(
        pg.CurveFit(model, T, y, jac=slopes_of(model) if with_jac else None), [1, 0.5]
    )
    assert result.success
    assert abs(abs(result.x[1] - 0.5) - 0.25) < 0.01


@pytest.mark.parametrize("left", [1e-2, 1e-4, 1e-5])
def test_residuals_that_nearly_cancel_j_t_j_hide_no_distance(left):
    """The Hessian at x = 1 is `left`, where J'J is one."""

    def model(t, x):
        return np.array([x - 1, (x - 1) ** 2])

    result = pg.minimize(pg.CurveFit(model, [0, 1], [0, (1 - left) / 2]), [1 + 5e-9 / left])
    assert not result.success or abs(result.x[0] - 1) <= 1e-6


def test_large_residuals_do_not_slow_a_fit(rng):
    t = np.arange(1, 21) / 5

    def brown_and_dennis(t, a, b, c, d):
        return (a + t * b - np.exp(t)) ** 2 + (c + d * np.sin(t) - np.cos(t)) ** 2

    result = pg.minimize(pg.CurveFit(brown_and_dennis, t, 0 * t), [25, 5, -5, -1])
    assert result.success
    assert newton(brown_and_dennis, t, 0 * t, result.x)[0] <= 1e-7
    assert result.nit <= 50


def test_a_fit_that_runs_to_a_limit_is_no_success(rng):
    for _ in range(10):
        y = 2.0 * (T > 0.5) + np.where(T > 0.5, 1, -1) * abs(0.1 * rng.normal(size=len(T)))
        y[np.argmax(T > 0.5)] = 2.5
        for jac in (None, slopes_of(step)):
            fit = pg.CurveFit(step, T, y, jac=jac)
            assert not pg.minimize(fit, MODELS[step], maxfev=5000).success


@pytest.mark.parametrize("with_jac", [False, True])
def test_a_plateau_is_no_success_unless_a_bound_makes_it_the_minimum(with_jac, rng):
    def step(t, height, centre, width):  # unlike exp, it does not overflow
        return height * (1 + np.tanh((t - centre) / width / 2)) / 2

    def solve(model, y, start, lower):
        fit = pg.CurveFit(model, T, y, jac=slopes_of(model) if with_jac else None)
        return pg.minimize(fit, start, pg.Box(lower), maxfev=5000)

    for sign in (1, -1):  # f would fall, or rise, as the peak entered the data
        assert not solve(peak, sign * noisy(rng, peak), [2, 3, 0.05], -np.inf).success
    lower = [0, 0, 1e-5]
    smooth = solve(step, step(T, 2, 0.5, 0.08), [2, 0.5, 1e-5], lower)
    assert not smooth.success or smooth.fun < 1e-12
    sharp = 2.0 * (T > 0.5) + np.where(T > 0.5, 1, -1) * abs(0.01 * rng.normal(size=len(T)))
    sharp[np.argmax(T > 0.5)] = 2.1
    result = solve(step, sharp, [2, 0.5, 1e-5], lower)
    assert result.success
    assert result.x[0] == pytest.approx(sharp[T > 0.5].mean())


@pytest.mark.parametrize("unit", [1e-9, 1, 100, 1e9])
def test_a_zero_at_which_the_model_is_flat_or_jumps_is_no_solution(unit):
    def hill(t, top, half, power):
        return top * t**power / (half**power + t**power)

    t = np.linspace(0.1, 10, 11)
    for model, true, start in [
        (hill, [5, 3, 2], [0, 0, 0]),
        (hill, [2, 3, 2], [2, 0, 2]),
        (decay, [3, 2, 0.5], [3, 0, 0.5]),
    ]:
        result = pg.minimize(pg.CurveFit(model, unit * t, model(t, *true)), start, maxfev=10_000)
        assert not result.success or result.fun < 1e-12


def test_the_rounding_of_terms_that_cancel_is_not_taken_for_curvature(rng):
    def model(t, height, centre, width, base):
        return peak(t, height, centre, width) + base

    for _ in range(12):  # the best peak is infinitely wide, and its base as far below zero
        y = 60 - 300 * (T - 0.5) ** 2 - 900 * (T - 0.5) ** 4 + np.sin(rng.uniform(50, 99) * T)
        start = [3e5, 0.5, 25, 60 - 3e5] * rng.uniform([1, 0.99, 0.9, 1], [1, 1.01, 1.1, 1])
        assert not pg.minimize(
            pg.CurveFit(model, T, y + 20 * (-1) ** np.arange(32)), start, maxfev=10_000
        ).success


def test_a_curve_that_straightens_in_pure_noise_is_no_success(rng):
    t, y = 0.25 + 10 * T, rng.normal(size=(150, len(T)))
    fit = pg.CurveFit(lambda t, top, rate: top * (1 - np.exp(-rate * t)), t, y)
    results = pg.minimize_batch(fit, [1, 0.5], maxfev=2000)
    straight = abs(results.x[:, 1]) < 1e-5
    assert straight.sum() > 10
    assert not results.success[straight].any()


def test_a_lifetime_that_runs_off_behind_a_large_base_is_no_success():
    def model(t, height, lifetime):
        return 1000 + height * np.exp(-t / lifetime)

    for start in (1, 1e3, 1e11):
        assert not pg.minimize(pg.CurveFit(model, T, 1001 + 0.1 * T), [1, start]).success


@pytest.mark.parametrize("height", [1.5, -1.5])
def test_a_sine_that_starts_at_zero_and_becomes_a_line_is_no_success(height):
    def model(t, height, rate, base):
        return height * np.sin(rate * t) + base

    t = np.linspace(0, 4e-9, 20)
    result = pg.minimize(pg.CurveFit(model, t, model(t, height, 8e8, 0.3)), [0, 0, 0])
    assert not result.success or result.fun < 1e-12


def test_redundant_or_switched_off_parameters_do_not_prevent_success(rng):
    y = noisy(rng, decay)
    product = pg.CurveFit(lambda t, a, b: a * b * t, T, y)
    result = pg.minimize(product, [1, 2])
    assert result.success
    assert result.x.prod() == pytest.approx(T @ y / (T @ T))
    assert np.isinf(product.covariance(result.x)).all()
    result = pg.minimize(pg.CurveFit(peak, T, -abs(y)), MODELS[peak], pg.Box([0, 0, 0.01], 5))
    assert result.success
    assert result.x[0] == 0


@pytest.mark.parametrize("name", SETS)
def test_every_set_takes_gauss_newton_steps(name, rng):
    (region, shape), A = SETS[name], rng.normal(size=(40, N))
    y = np.tanh(A @ rng.normal(size=N) / 3) + 0.05 * rng.normal(size=40)
    fit = pg.CurveFit(lambda t, *x: np.tanh(t @ np.array(x)), A, y)
    result = pg.minimize(fit, np.zeros(shape), region, history=True)
    values = np.tanh(A @ result.x.ravel())
    gradient = (A.T @ ((values - y) * (1 - values**2))).reshape(shape)
    assert result.success
    assert abs(region.project(result.x - gradient) - result.x).max() <= 1e-6
    assert result.history.kind[0] == "newton"


def test_the_model_is_called_only_within_the_bounds_and_on_copies(rng):
    seen, t, y = [], T.copy(), noisy(rng, decay)

    def model(t, *x):
        seen.append(x)
        values, t[:] = decay(t, *x), np.nan
        return values

    lower, upper = np.array([0, 0.4, 0.2]), np.array([2.5, 0.41, 0.2])
    result = pg.minimize(pg.CurveFit(model, t, y), [1, 0.4, 0.2], pg.Box(lower, upper))
    pair = curve_fit(
        lambda t, *x: decay(t, *x, 0.2), T, y, [1, 0.4], bounds=(lower[:2], upper[:2]), **TIGHT
    )[0]
    assert result.success
    np.testing.assert_allclose(result.x[:2], pair, rtol=1e-6)
    assert ((lower <= seen) & (seen <= upper)).all()
    assert len(seen) == result.nfev
    np.testing.assert_array_equal(t, T)


@pytest.mark.parametrize("maxfev", [1, 3, 7, 20])
def test_differences_keep_to_maxfev(maxfev, rng):
    result = pg.minimize(pg.CurveFit(decay, T, noisy(rng, decay)), [1, 1, 1], maxfev=maxfev)
    assert (result.status, result.nfev) == (pg.Status.MAX_EVAL, maxfev)


@pytest.mark.parametrize("factor", [[1, 1.5, 1], [1, 1, 1.01], [1, -1, 1]])
def test_a_wrong_jacobian_is_no_success(factor, rng):
    def jac(t, *x):
        return slopes_of(decay)(t, *x) * factor + 1e-2 * np.sin(9 * t)[:, None]

    assert not pg.minimize(pg.CurveFit(decay, T, noisy(rng, decay), jac=jac), MODELS[decay]).success


def test_a_model_in_float32_is_never_falsely_certified(rng):
    for _ in range(20):
        y = noisy(rng, decay)
        fit = pg.CurveFit(lambda t, *x: decay(t, *x).astype(np.float32), T, y)
        for tol in (1e-8, 1e-5):
            result = pg.minimize(fit, MODELS[decay], tol=tol)
            assert result.success or tol == 1e-8
            assert newton(decay, T, y, result.x)[0] <= (100 * tol if result.success else 1e-3)


def test_each_problem_of_a_batch_has_its_own_data(rng):
    t, sigma = T * rng.uniform(1, 2, (5, 1)), rng.uniform(1, 2, (5, len(T)))
    y = decay(t, *MODELS[decay]) + 0.05 * rng.normal(size=t.shape)
    starts = MODELS[decay] * rng.uniform(0.9, 1.1, (5, 3))
    y[1, 3] = t[2, 7] = sigma[1, 3] = y[4] = np.nan
    fit = pickle.loads(pickle.dumps(pg.CurveFit(decay, t, y, sigma, nan_policy="omit")))
    results = pg.minimize_batch(fit, starts)
    covariances = fit.covariance(results.x)
    for k in range(4):
        kept = ~np.isnan(y[k] + t[k])
        x, covariance = curve_fit(decay, t[k, kept], y[k, kept], starts[k], sigma[k, kept], **TIGHT)
        np.testing.assert_allclose(results.x[k], x, rtol=1e-6)
        np.testing.assert_allclose(covariances[k], covariance, rtol=1e-4)
    assert results.status[4] == pg.Status.INVALID_DATA
    assert np.isnan(covariances[4]).all()
    masked = pg.CurveFit(decay, t, np.ma.masked_invalid(y), sigma, nan_policy="omit")
    np.testing.assert_array_equal(pg.minimize_batch(masked, starts).x, results.x)
    strict = pg.minimize_batch(pg.CurveFit(decay, t, y), starts)
    assert strict.success.tolist() == [True, False, False, True, False]


def plane(t, a, b):
    return a * t[0] + b * t[1] ** 2


@pytest.mark.parametrize("own", [False, True])
def test_a_tuple_lists_predictors_however_many_the_problems(own, rng):
    t, x = rng.random((2, *[2] * own, 9)), np.array([[1.0, 2.0], [3.0, 4.0]])
    fit = pg.CurveFit(plane, tuple(t), plane(t, *x.T[:, :, None]))
    np.testing.assert_allclose(pg.minimize_batch(fit, [1, 1]).x, x)


def fussy(t, height, lifetime, base):
    if height > 100:
        raise ValueError("too high")
    return height * np.exp(-t / lifetime) + base


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.integration)])
def test_a_model_that_raises_or_overflows_fails_that_problem_alone(compiled, rng):
    model = pytest.importorskip("numba").njit(fussy) if compiled else fussy
    starts = [[3, 0.3, 0], [200, 0.3, 0], [3, -1e-5, 0], [2, 0.5, 1]]
    results = pg.minimize_batch(pg.CurveFit(model, T, noisy(rng, decay, count=[4])), starts)
    names = [pg.Status(code).name for code in results.status]
    assert names == ["CONVERGED", "OBJECTIVE_FAILED", "NOT_FINITE", "CONVERGED"]


def test_outside_a_batch_a_python_model_s_exception_passes_through():
    with pytest.raises(ValueError, match="too high"):
        pg.minimize(pg.CurveFit(fussy, T, T), [200, 1, 1])


@pytest.mark.integration
def test_a_compiled_model_is_compiled_once_and_gives_the_same_on_any_threads(rng, monkeypatch):
    import numba

    @numba.njit
    def slopes(t, height, lifetime, base):
        fall = np.exp(-t / lifetime)
        return np.vstack((fall, height * fall * t / lifetime**2, 1 + 0 * t)).T

    model, y = numba.njit(decay), noisy(rng, decay, count=[300])
    expected = pg.minimize_batch(pg.CurveFit(decay, T, y), MODELS[decay]).x
    for jac in (None, slopes):
        one = pg.minimize_batch(pg.CurveFit(model, T, y, jac=jac), MODELS[decay], workers=1)
        with monkeypatch.context() as patch:
            patch.setattr(numba, "cfunc", None)
            three = pg.minimize_batch(pg.CurveFit(model, T, y, jac=jac), MODELS[decay], workers=3)
        np.testing.assert_array_equal(one.x, three.x)
        np.testing.assert_allclose(one.x, expected, rtol=1e-6)
    with pytest.raises(ValueError, match="model must return a value for each"):
        pg.minimize(pg.CurveFit(model, T, T[1:]), MODELS[decay])
    with pytest.raises(TypeError, match="Numba cannot compile model"):
        pg.minimize(pg.CurveFit(numba.njit(lambda t, a: "text"), T, T), [1])


@pytest.mark.integration
def test_vector_forms_give_numpy_s_values(rng):
    import numba

    from pgcore import _models, _vector_math

    @numba.njit
    def nested(t, rate):
        return np.exp(-rate * t)

    @numba.njit
    def model(t, a, b):
        waves = np.sin(a * t) + np.cos(b * t) + np.tanh(t - b) + np.arctan(a * t)
        return nested(t, a) + waves + t**b + np.log1p(t) * np.log(t) + np.hypot(a, t)

    t = np.r_[rng.uniform(0.1, 3, 36), 800]
    fit = pg.CurveFit(model, t, model(t, 1.3, 0.7))
    assert fit([1.3, 0.7])[0] <= 1e-26
    np.testing.assert_allclose(pg.minimize(fit, [1.3001, 0.7001]).x, [1.3, 0.7], rtol=1e-8)
    code = _models._compile_entry_point(model, 2, 1, False).inspect_llvm()
    for name, form in _vector_math._available_forms().items():
        assert (f"call <4 x double> @{form}(" in code) or name not in ("exp", "sin", "tanh", "pow")


@pytest.mark.integration
def test_dask_tells_shared_predictors_from_a_chunk_s_own(rng):
    import dask.array as da

    import pgcore.dask

    t, x = rng.random((2, 9)), rng.uniform(1, 2, (6, 2))
    y = da.from_array(plane(t, *x.T[:, :, None]), chunks=(2, 9))
    own = tuple(np.broadcast_to(predictor, y.shape) for predictor in t)
    for given in (t, own):
        results = pgcore.dask.minimize_batch(pg.CurveFit, (plane, given, y), [1, 1])
        np.testing.assert_allclose(results.x.compute(), x)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"model": 1}, TypeError, "model must be a callable"),
        ({"jac": "2-point"}, TypeError, "jac must be None or a callable"),
        ({"nan_policy": "propagate"}, ValueError, "nan_policy must be"),
        ({"y": T + np.nan}, ValueError, "y contains NaN.*omit"),
        ({"y": T + np.nan, "nan_policy": "omit"}, ValueError, "y has no points left"),
        ({"y": T + np.inf, "nan_policy": "omit"}, ValueError, "y contains NaN or infinity"),
        ({"y": []}, ValueError, "y is empty"),
        ({"y": T[1:]}, ValueError, r"model returned shape \(32,\), but y has 31 points"),
        ({"t": T + np.inf}, ValueError, "t contains NaN or infinity"),
        ({"t": T + np.nan, "y": [T, T]}, ValueError, "t contains NaN"),
        ({"sigma": T}, ValueError, "sigma must be positive"),
        ({"sigma": -1, "y": [T, T]}, ValueError, "sigma must be positive"),
        ({"sigma": [1, 2]}, ValueError, "sigma has length 2"),
        ({"sigma": np.eye(32)}, ValueError, "not their covariance"),
        ({"model": plane}, ValueError, r"x \(or x0\) has 3 entries, but model\(t, a, b\)"),
        ({"jac": lambda t, *x: np.ones((3, 32))}, ValueError, r"jac returned shape \(3, 32\)"),
        ({"model": lambda t, *x: 1j * t}, TypeError, "model has complex values"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        pg.minimize(pg.CurveFit(**{"model": decay, "t": T, "y": T} | changes), [1, 1, 1])


def test_a_fit_needs_a_start():
    with pytest.raises(ValueError, match="x0 is needed"):
        pg.minimize(pg.CurveFit(decay, T, T), None, pg.Box([0, 0, 0]))


@pytest.mark.parametrize("how", ["differences", "jac", "callable"])
def test_a_tiny_amplitude_that_starts_at_zero_does_not_freeze_the_rest(how):
    def diode(volts, leak, ideality):
        return leak * np.expm1(0.7 * volts / ideality / 0.02585)

    def slopes(t, leak, ideality):
        power = 0.7 * t / ideality / 0.02585
        return np.c_[np.expm1(power), -leak * np.exp(power) * power / ideality]

    fit = pg.CurveFit(diode, T, diode(T, 1e-14, 1.3), jac=None if how == "differences" else slopes)
    result = pg.minimize(fit.__call__ if how == "callable" else fit, [0, 1.5], jac=True)
    assert result.success
    np.testing.assert_allclose(result.x, [1e-14, 1.3], rtol=1e-6)


def test_squares_that_start_at_zero_are_no_solution():
    def model(t, a, b, c):
        return a * a * t + b * b * t * t + c

    for c in np.linspace(0.05, 2, 40):
        result = pg.minimize(pg.CurveFit(model, T, model(T, 1, 0.3, 1)), [0, 0, c])
        assert result.success
        np.testing.assert_allclose(abs(result.x), [1, 0.3, 1], rtol=1e-6)


def test_a_step_that_jumps_a_faint_feature_is_not_taken_for_noise(rng):
    def model(t, height, centre, width, base):
        return step(t, height, centre, width) + base

    t = 1.7e9 + 600 * T
    for _ in range(60):
        x = [5, 1.7e9 + rng.uniform(250, 350), rng.uniform(15, 60), 1e5]
        y = model(t, *x) + 0.1 * rng.normal(size=len(t))
        assert pg.minimize(pg.CurveFit(model, t, y, jac=slopes_of(model)), x).success
        assert pg.minimize(pg.CurveFit(model, t, y), x, tol=1e-7).success


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.integration)])
def test_the_model_sees_what_scipy_would_show_it(compiled, rng):
    def model(t, height, lifetime):
        return height * np.exp((t.min() - t) * (1 / lifetime))

    t, y, sigma = T.copy(), decay(T, 3, 0.2, 0) + 0.01 * rng.normal(size=len(T)), np.ones(len(T))
    y[0], t[5], sigma[9] = np.nan, np.nan, np.inf
    x, covariance = curve_fit(model, t, y, [1, 1], sigma, nan_policy="omit", **TIGHT)
    given = pytest.importorskip("numba").njit(model) if compiled else model
    fit = pg.CurveFit(given, t, y, sigma, nan_policy="omit")
    np.testing.assert_allclose(pg.minimize(fit, [1, 20], pg.Box(0)).x, x, rtol=1e-6)
    np.testing.assert_allclose(fit.covariance(x), covariance, rtol=1e-4)


def test_a_t_that_is_no_array_reaches_the_model_as_it_is():
    for t in ({"time": T}, pd.DataFrame({"time": T})):
        fit = pg.CurveFit(lambda t, a: a * t["time"], t, 2 * T, nan_policy=None)
        np.testing.assert_allclose(pg.minimize(fit, [1]).x, 2)
    assert pg.minimize(pg.CurveFit(lambda t, a: a * T, None, 2 * T), 1).x == pytest.approx(2)


def test_a_stiffness_that_has_passed_does_not_hold_a_parameter_back(rng):
    def diode(volts, leak, ideality):
        return leak * np.expm1(27 * volts / ideality)

    y = diode(T, 1e-14, 1.3)
    fit = pg.CurveFit(diode, T, y + 0.02 * y.max() * rng.normal(size=len(T)))
    results = pg.minimize_batch(fit, [1e-14, 1.3] * rng.uniform(0.5, 1.5, (20, 2)), maxiter=500)
    assert results.success.all()


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("shape", [np.tanh, np.arctan])
def test_parameters_that_act_only_together_leave_zero(shape, plain, sign, unit):
    def model(t, height, rate, base):
        return height * shape(rate * t) + base

    t = np.linspace(0, 4, 20) * unit
    y = model(t, sign * 1.5, 0.8 / unit, 0.3)
    fit = pg.CurveFit(model, t, y)
    objective = (lambda x: np.sum((model(t, *x) - y) ** 2)) if plain else fit
    result = pg.minimize(objective, [0, 0, y.mean()])
    assert result.success or unit != 1  # zero tells nothing of a unit
    assert not result.success or model(t, *result.x) == pytest.approx(y, abs=1e-6)


def test_a_linear_parameter_recovers_from_a_time_of_no_effect():
    def model(t, signal, share, fast, slow):
        return signal * (share * np.exp(-t * fast) + (1 - share) * np.exp(-t * slow))

    t = np.array([0, 10, 20, 30, 50, 80, 100, 200, 400, 600, 800, 1000.0])
    true = np.array([800, 0.15, 2e-2, 1e-3])
    for offset in (1e-7, 1e-6, 1e-5, 1e-4):  # at equal rates, the share has no effect
        y = model(t, *true) + np.sin(np.arange(12.0) ** 2)
        result = pg.minimize(pg.CurveFit(model, t, y), [800, 0.3, 2e-3 * (1 + offset), 2e-3])
        assert result.success
        assert result.fun == pytest.approx(
            0.5 * np.sum((model(t, *curve_fit(model, t, y, true)[0]) - y) ** 2)
        )
