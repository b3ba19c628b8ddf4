"""Native objectives and projections, from every source."""

import ctypes
import gc
import os
import pickle
import subprocess
import sys

import cffi
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import LowLevelCallable
from scipy.optimize import rosen, rosen_der

import pgcore as pg
from pgcore import Status

DOUBLES = ctypes.POINTER(ctypes.c_double)
OBJECTIVE = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_int64, DOUBLES, DOUBLES, DOUBLES, ctypes.c_void_p
)
PROJECTION = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, DOUBLES, DOUBLES, ctypes.c_void_p)
CFFI_OBJECTIVE = "int(*)(int64_t, const double *, double *, double *, void *)"
POINTER = numba.types.CPointer(numba.float64)
FFI = cffi.FFI()


def address(function):
    return ctypes.cast(function, ctypes.c_void_p).value


def numba_cfunc(function):
    @numba.cfunc(numba.intc(numba.int64, POINTER, POINTER, POINTER, numba.types.voidptr))
    def forward(n, x, value, gradient, data):
        return function(n, x, value, gradient, data)

    return forward


SOURCES = {
    "ctypes": lambda f: f,
    "cffi": lambda f: FFI.cast(CFFI_OBJECTIVE, address(f)),
    "numba": numba_cfunc,
    "low_level_callable": LowLevelCallable,
    "capsule": lambda f: tuple.__getitem__(LowLevelCallable(f), 0),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_of_function(c_rosenbrock, source):
    objective = pg.Compiled(SOURCES[source](c_rosenbrock), [100], size=3)
    gc.collect()
    x = np.array([0.3, -0.2, 0.9])
    assert_allclose(objective(x)[0], rosen(x))
    assert_allclose(objective(x)[1], rosen_der(x))
    result = pg.minimize(objective, None, pg.Box(0, 2))
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)
    with pytest.raises(TypeError, match="raw function pointer"):
        pickle.dumps(objective)


def test_the_cython_example_gives_each_problem_its_row(native_examples, tmp_path, rng):
    counts = rng.integers(1, 100, (50, 4))
    objective = pg.Compiled(native_examples["build_cython"](tmp_path), counts, size=4)
    results = pg.minimize_batch(objective, None, pg.Simplex())
    assert results.success.all()
    assert_allclose(results.x, counts / counts.sum(axis=1, keepdims=True), atol=1e-7)


def test_a_low_level_callable_brings_its_user_data(c_rosenbrock):
    steepness = ctypes.c_double(100)
    bound = LowLevelCallable(c_rosenbrock, ctypes.cast(ctypes.pointer(steepness), ctypes.c_void_p))
    assert_allclose(pg.minimize(bound, [-1, 2], maxfev=1).fun, rosen([-1, 2]))
    with pytest.raises(ValueError, match="data must be left out"):
        pg.Compiled(bound, [1])


@pytest.mark.parametrize(
    "function",
    [
        PROJECTION(lambda *_: 0),
        ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int32, DOUBLES, DOUBLES, DOUBLES, ctypes.c_void_p)(
            lambda *_: 0
        ),
        ctypes.CFUNCTYPE(None, ctypes.c_int64, DOUBLES, DOUBLES, DOUBLES, ctypes.c_void_p)(
            lambda *_: None
        ),
        FFI.cast("int(*)(int64_t, float *, double *, double *, void *)", 1),
        FFI.new("double *"),
        numba.cfunc("float64(float64)")(lambda x: x),
        LowLevelCallable(PROJECTION(lambda *_: 0)),
        rosen,
        12345,
    ],
    ids=lambda function: type(function).__name__,
)
def test_a_wrong_signature_is_a_clear_error(function):
    with pytest.raises(TypeError, match=r"function .*signature.*int64_t"):
        pg.Compiled(function)


def test_a_null_pointer_is_an_error():
    with pytest.raises(ValueError, match="null"):
        pg.Compiled(OBJECTIVE())


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("failure", ["code", "exception", "no_gradient"])
def test_a_failure_midway_leaves_the_best_point(failure):
    @OBJECTIVE
    def fails_below_two(n, x, value, gradient, data):
        if x[0] < 2 and failure == "exception":
            raise ValueError
        value[0] = x[0] ** 2
        if x[0] >= 2 or failure == "code":
            gradient[0] = 2 * x[0]
        return x[0] < 2 and failure == "code"

    result = pg.minimize(fails_below_two, [3])
    assert result.status is Status.OBJECTIVE_FAILED
    assert 2 <= result.x[0] < 3
    assert result.fun == result.x[0] ** 2
    with pytest.raises(RuntimeError, match="compiled objective"):
        pg.Compiled(fails_below_two)([1])


def test_a_compiled_projection():
    @PROJECTION
    def at_most(n, x, nearest, data):
        cap = ctypes.cast(data, DOUBLES)[0]
        for i in range(n):
            nearest[i] = min(x[i], cap)
        return cap < 0

    results = pg.minimize_batch(
        pg.Quadratic(np.eye(2), [-1, -3]), None, pg.Projection(at_most, [[2], [0.5], [-1]])
    )
    assert_allclose(results.x[:2], [[1, 2], [0.5, 0.5]])
    assert results.status.tolist() == [0, 0, Status.OBJECTIVE_FAILED]


@pg.jit
def picky(x, grad, data):
    if data[0] < 0:
        raise ValueError("negative")
    grad[:] = 2 * (x - data[int(data[0])])
    return np.sum((x - data[int(data[0])]) ** 2) + len(data)


def test_jit_solves_batches_and_reports_exceptions():
    data = [[1, 0.5, 9], [-1, 0, 0], [2, 9, 0.25], [7, 0, 0]]  # the last indexes out of range
    results = pg.minimize_batch(pg.Compiled(picky, data, size=2), None, pg.Box(0, 1), workers=1)
    assert results.status.tolist() == [0, Status.OBJECTIVE_FAILED] * 2
    assert_allclose(results.x[::2], [[0.5, 0.5], [0.25, 0.25]])
    assert_allclose(results.fun, [3, np.nan, 3, np.nan])
    assert pg.minimize(picky, [0.0]).status is Status.OBJECTIVE_FAILED  # no data to index


def test_nan_data_is_invalid_only_if_it_spoils_the_start():
    objective = pg.Compiled(picky, [[1, 0.5, np.nan], [2, 0.5, np.nan]], size=1)
    assert pg.minimize_batch(objective).status.tolist() == [0, Status.INVALID_DATA]
    assert objective([0.5])[0] == 6  # beside one point, all six numbers are its data


def test_jit_divides_by_zero_as_numpy_does_and_pickles():
    @pg.jit
    def barrier(x, grad, data):
        grad[0] = 10 - 1 / x[0]
        return 10 * x[0] - np.log(x[0])

    objective = pickle.loads(pickle.dumps(pg.Compiled(barrier)))
    assert_allclose(pg.minimize(objective, [1], pg.Box(0, 5)).x, 0.1)


def test_jit_refuses_to_write_to_x_or_take_other_arguments():
    def overwrites(x, grad, data):
        x[0] = 0
        return 0.0

    with pytest.raises(numba.TypingError, match="readonly"):
        pg.jit(overwrites)
    with pytest.raises(TypeError, match=r"\(x, grad, data\)"):
        pg.jit(lambda x: 0.0)


def shifts_x(x, grad, data):
    x -= data
    grad[:] = 2 * x
    return (x * x).sum()


def shifts_data(x, grad, data):
    data -= x
    grad[:] = -2 * data
    return (data * data).sum()


@pytest.mark.parametrize(("function", "name"), [(shifts_x, "x"), (shifts_data, "data")])
def test_a_write_in_place_says_what_to_write(function, name):
    with pytest.raises(numba.TypingError, match=f"writes to {name}.*x = x - data"):
        pg.jit(function)


def test_an_njit_function_is_taken_as_jit_takes_it():
    @numba.njit
    def distance(x, grad, data):
        grad[:] = 2 * (x - data)
        return ((x - data) ** 2).sum()

    objective = pickle.loads(pickle.dumps(pg.Compiled(distance, [0.5, 2], size=2)))
    assert_allclose(pg.minimize(objective, None, pg.Box(0, 1)).x, [0.5, 1])
    for other in (numba.njit(lambda x: x @ x), distance.py_func):
        with pytest.raises(TypeError, match=r"@pg.jit def f\(x, grad, data\)"):
            pg.Compiled(other)


def test_an_exception_in_a_cfunc_is_a_failure():
    @numba.cfunc(numba.intc(numba.int64, POINTER, POINTER, POINTER, numba.types.voidptr))
    def zeroes_first(n, x, value, gradient, data):
        value[0] = gradient[0] = 0
        if x[0] < 0:
            raise ValueError("negative")
        value[0], gradient[0] = (x[0] - 1) ** 2, 2 * (x[0] - 1)
        return 1 // int(x[0] < 9) - 1

    @numba.cfunc(numba.intc(numba.int64, POINTER, POINTER, numba.types.voidptr))
    def projection(n, x, nearest, data):
        nearest[0] = 0
        raise ValueError("always")

    results = pg.minimize_batch(zeroes_first, [[-1], [1.5], [10]])
    assert results.status.tolist() == [Status.OBJECTIVE_FAILED, 0, Status.OBJECTIVE_FAILED]
    assert_allclose(results.x[1], 1)
    results = pg.minimize_batch(pg.Quadratic([[1]], [1]), [[1]], pg.Projection(projection))
    assert results.status.tolist() == [Status.OBJECTIVE_FAILED]


WITHOUT_JIT = """
import pickle, numba, numpy as np, pgcore as pg

def distance(x, grad, data):
    grad[:] = 2 * (x - data[1])
    if data[0] < 0:
        raise ValueError("negative")
    return ((x - data[1]) ** 2).sum()

for wrap in (numba.njit, pg.jit):
    distance = wrap(distance)
    objective = pickle.loads(pickle.dumps(pg.Compiled(distance, [[1, 3], [-1, 0]], size=2)))
    results = pg.minimize_batch(objective)
    assert results.status.tolist() == [0, pg.Status.OBJECTIVE_FAILED]
    assert np.allclose(results.x[0], 3)
assert pg.minimize(distance, [0]).status is pg.Status.OBJECTIVE_FAILED  # no data to index

doubles = numba.types.CPointer(numba.float64)
@numba.cfunc(numba.intc(numba.int64, doubles, doubles, doubles, numba.types.voidptr))
def square(n, x, value, gradient, data):
    value[0], gradient[0] = (x[0] - 2) ** 2, 2 * (x[0] - 2)
    return 0
assert np.allclose(pg.minimize(square, [0]).x, 2)

line = pg.CurveFit(numba.njit(lambda t, a, b: a * t + b), [0, 1, 2], [1, 3, 5])
assert np.allclose(pg.minimize(line, [0, 0]).x, [2, 1])
"""


def test_numba_with_its_jit_disabled():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    flags = ["-S"] if sys.flags.no_site else []
    command = [sys.executable, *flags, "-c", WITHOUT_JIT]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    assert "ValueError: negative" in run.stderr
