"""Living in a process: signals, deadlines, threads, fork and memory."""

import gc
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import pgcore as pg
from pgcore import Status

from .catalogue import CONVEX, SETS

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")
unsanitised = pytest.mark.skipif(
    "asan" in os.environ.get("LD_PRELOAD", ""), reason="the sanitiser has an allocator of its own"
)
FOR_EVER = {"maxiter": 10**12, "tol": 0}
CRAWL = FOR_EVER | {"method": pg.ConstantStep(1e-12)}
# A generous bound on "promptly", since these calls would otherwise run for hours.
PATIENCE = 10


def long_chain(n=200_000):
    return pg.Quadratic(sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)), -1)


ENDLESS = {
    "tiny": lambda **o: pg.minimize(pg.Quadratic(np.eye(2), -1), **CRAWL, **o),
    "conjugate_gradients": lambda **o: pg.minimize(long_chain(), **FOR_EVER, **o),
    "batch": lambda **o: pg.minimize_batch(
        pg.Quadratic(np.eye(2), -np.ones((5000, 2))), workers=3, **CRAWL, **o
    ),
    "many_short": lambda **o: pg.minimize_batch(
        pg.Quadratic(np.eye(2), -np.ones((200_000, 2))), **CRAWL | {"maxiter": 10_000}, **o
    ),
}


def endless_in_lapack(side=170, **options):
    objective = pg.Quadratic(sp.diags_array(np.arange(1.0, side**2 + 1)), -1)
    starts = np.zeros((2, side, side))
    return pg.minimize_batch(objective, starts, pg.PSDCone(1), workers=2, **CRAWL, **options)


@posix_only
@pytest.mark.parametrize("solve", [*ENDLESS.values(), endless_in_lapack], ids=[*ENDLESS, "lapack"])
def test_ctrl_c(solve):
    # The timer is a Python thread, so it fires only if the solve has released the GIL.
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    started = time.monotonic()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(maxtime=3 * PATIENCE)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert time.monotonic() - started < PATIENCE
    busy = time.process_time()
    time.sleep(0.2)
    assert time.process_time() - busy < 0.15  # no worker is left running


@pytest.mark.parametrize("name", ENDLESS)
def test_maxtime_keeps_the_progress_made(name):
    result = ENDLESS[name](maxtime=0.3)
    assert np.ravel(result.status)[-1] == Status.MAX_TIME
    assert np.isfinite(result.fun).all()
    assert np.min(result.fun) < 0


@pytest.mark.parametrize("name", ["tiny", "conjugate_gradients", "batch"])
def test_maxfev(name):
    result = ENDLESS[name](maxfev=25)
    assert np.all(result.status == Status.MAX_EVAL)
    assert np.all(result.nfev == 25)
    assert np.all(result.fun < 0)


def test_a_batch_out_of_time_stops_calling_user_code():
    def slow(x):
        time.sleep(0.02)
        return x @ x, 2 * x

    results = pg.minimize_batch(slow, np.full((500, 2), 3.0), pg.Box(-1, 2), maxtime=0.05)
    assert results.nfev.sum() <= 4
    assert (results[-1].status, results[-1].x.tolist()) == (Status.MAX_TIME, [2, 2])
    slow_set = pg.Projection(lambda x: slow(x)[1] / 2)
    results = pg.minimize_batch(pg.Quadratic(np.eye(2)), np.ones((500, 2)), slow_set, maxtime=0.05)
    assert results.nproj.sum() <= 4


@pytest.mark.parametrize("name", SETS)
def test_threads_share_sets_and_objectives(rng, name):
    (region, shape), objective = SETS[name], CONVEX["least_squares"][0]
    starts = rng.normal(size=(12, *shape))

    def solve(x0):
        return pg.minimize(objective, x0, region, maxiter=30).x

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(solve, starts)), list(map(solve, starts)))


def run_script(source, **environment):
    script = "import os, numpy as np, pgcore as pg\n" + textwrap.dedent(source)
    options = {
        "env": os.environ | environment,
        "capture_output": True,
        "text": True,
        "timeout": 300,
    }
    finished = subprocess.run([sys.executable, "-c", script], **options)
    return finished.stdout.strip() or finished.stderr


@posix_only
def test_solving_after_fork():
    script = """
        objective = pg.Quadratic(np.eye(3), np.random.default_rng(0).normal(size=(5000, 3)))
        before = pg.minimize_batch(objective, None, pg.Simplex(), workers=2).x
        if os.fork() == 0:
            after = pg.minimize_batch(objective, None, pg.Simplex(), workers=2).x
            os._exit(7 if (after == before).all() else 1)
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert run_script(script) == "7"


@posix_only
def test_workers_share_a_threaded_lapack_before_and_after_fork():
    script = """
        import signal
        X = np.random.default_rng(0).normal(size=(3, 260, 260))
        def project(workers):
            sets = pg.PSDCone(), pg.NuclearBall(100)
            return np.array([region.project_batch(X, workers=workers) for region in sets])
        before = project(3)  # each of them is the first to need SciPy
        assert (project(1) == before).all()
        if os.fork() == 0:
            signal.alarm(250)
            os._exit(7 if (project(2) == before).all() else 1)
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert run_script(script, OPENBLAS_NUM_THREADS="2") == "7"


@pytest.mark.skipif(sys.platform != "linux", reason="needs SciPy's OpenBLAS")
def test_openblas_is_kept_to_one_thread_and_then_restored():
    script = """
        import ctypes, zlib, scipy.linalg.cython_lapack as lapack
        library = ctypes.CDLL(lapack.__file__)
        threads = getattr(library, "scipy_openblas_get_num_threads", lambda: None)
        before, X = threads(), np.random.default_rng(0).normal(size=(4, 300, 300))
        x = pg.PSDCone().project_batch(X, workers=2)
        print(threads() == before, before and zlib.crc32(x))
    """
    one, two = (run_script(script, OPENBLAS_NUM_THREADS=count) for count in "12")
    assert one.startswith("True")
    assert two == one  # threads would group the sums differently


def test_only_the_spectrum_of_a_large_matrix_needs_scipy():
    script = """
        import sys
        pg.PSDCone().project(-np.eye(160)), pg.NuclearBall().project(np.eye(256))
        pg.PSDCone().project(np.eye(300))  # it has a Cholesky factor
        print("scipy" in sys.modules)
        sys.modules["scipy"] = None
        large, f = -np.eye(300), lambda x: (np.sum(x * x + x), 2 * x + 1)
        for use in (
            lambda: pg.PSDCone().project(large),
            lambda: pg.NuclearBall().project_batch([large] * 4, workers=2),
            lambda: pg.Intersection(pg.PSDCone(), pg.Box(0, 1)).project(large),
            lambda: pg.minimize(f, 1e-3 * np.eye(300), pg.PSDCone(), jac=True),
            lambda: pg.minimize_batch(f, [large] * 2, pg.PSDCone(1), workers=2),
        ):
            try:
                use()
            except ImportError as error:
                print(error.name.partition(".")[0])
        del sys.modules["scipy"]
        print(pg.PSDCone().project(large).any())
    """
    assert run_script(script).split() == ["False", *5 * ["scipy"], "False"]


def test_a_failure_of_lapack_is_reported():
    script = """
        from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_void_p, py_object, pythonapi
        from scipy.linalg.cython_lapack import __pyx_capi__ as routines

        pythonapi.PyCapsule_New.argtypes = c_void_p, c_char_p, c_void_p
        pythonapi.PyCapsule_New.restype = py_object
        def fail(*arguments):
            arguments[-1][0] = 1
        signature, counts = b"void (char *, int *)", {"dstedc": 11, "dgesdd": 14}
        mocks = {name: CFUNCTYPE(None, *n * [POINTER(c_int)])(fail) for name, n in counts.items()}
        for name, mock in mocks.items():
            routines[name] = pythonapi.PyCapsule_New(mock, signature, None)

        f = lambda x: (np.sum(x * x + x), 2 * x + 1)
        for region in pg.PSDCone(), pg.NuclearBall():
            try:
                region.project(-np.eye(300))
            except RuntimeError as error:
                print("did not converge" in str(error))
            print(pg.minimize(f, np.eye(300), region, jac=True).status.name)
    """
    assert run_script(script).split() == 2 * ["True", "OBJECTIVE_FAILED"]


@unsanitised
@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_too_big_for_memory():
    script = """
        import resource, psutil
        x, f = np.zeros(10**7), lambda x: (x @ x, 2 * x)
        huge = np.broadcast_to(0.0, (10**10, 3))
        cap = psutil.Process().memory_info().vms + 2**29
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        for request in (
            lambda: pg.minimize(f, x, jac=True),
            lambda: pg.minimize_batch(f, x.reshape(2, -1), workers=2),
            lambda: pg.minimize(pg.Quadratic(np.eye(2)), [1, 1], history=True, maxiter=10**12,
                                method=pg.ConstantStep(1e-10)),
            lambda: pg.minimize_batch(pg.Quadratic(np.eye(3), huge)),
            lambda: pg.Simplex().project_batch(huge),
            lambda: pg.BoxSection(0, 1).project(x),
        ):
            try:
                request()
            except MemoryError:
                print("refused")
        print(pg.minimize(f, [1.0], jac=True).success)
    """
    assert run_script(script, OPENBLAS_NUM_THREADS="1").split() == 6 * ["refused"] + ["True"]


@unsanitised
def test_memory_stays_flat_over_a_hundred_thousand_solves():
    def fail(*_):
        raise ZeroDivisionError(np.ones(100))

    def square(x):
        return x @ x, 2 * x

    x0, objective = np.ones(4), pg.Quadratic(np.eye(4), 1)
    kinds = [
        lambda: pg.minimize(objective, x0, pg.Simplex(), history=True),
        lambda: pg.minimize(square, x0, pg.Box(0.5, 2), jac=True),
        lambda: pg.minimize(fail, x0),
        lambda: pg.minimize(square, x0, jac=True, callback=fail),
        lambda: pg.minimize_batch(objective, x0, pg.Projection(fail)),
    ]

    def resident_after(rounds):
        for _ in range(rounds):
            for kind in kinds:
                with suppress(ZeroDivisionError):
                    kind()
        gc.collect()
        return psutil.Process().memory_info().rss

    settled = resident_after(2000)
    assert resident_after(20_000) - settled < 1_000_000  # ten bytes a solve


def test_the_kernels_can_be_chosen():
    script = "print(pg._backend.core.__name__)"
    assert run_script(script, PGCORE_KERNELS="baseline") == "pgcore._core"
    assert "PGCORE_KERNELS must be" in run_script(script, PGCORE_KERNELS="sse9")
    best = "pgcore._core_avx2" if pg._core.cpu_has_avx2() else "pgcore._core"
    assert run_script(script, PGCORE_KERNELS="") == best


def test_extras_are_imported_lazily_and_named_when_missing():
    script = """
        import sys
        import pgcore.dask
        extras = {"daqp", "dask", "jax", "matplotlib", "numba", "pandas", "scipy", "torch"}
        extras |= {"polars", "xarray"}
        print(sorted(extras & sys.modules.keys()))
        sys.modules.update(dict.fromkeys(extras))
        objective = pg.Quadratic([[1.0]])
        assert pg.minimize(objective, None, pg.Polyhedron([[1]], [1])).success
        for use in (
            lambda: pgcore.dask.minimize_batch(pg.Quadratic, ()),
            lambda: pg.minimize(sum, [1], jac="jax"),
            lambda: pg.minimize(objective, history=True).plot(),
            lambda: pg.jit(sum),
            lambda: pg.minimize_batch(objective).to_frame(),
            lambda: pg.minimize(sum, [1], jac="torch"),
            lambda: pg.minimize_batch(objective).to_xarray(),
            lambda: __import__("pgcore.torch"),
            lambda: __import__("pgcore.jax"),
        ):
            try:
                use()
            except ImportError as error:
                print(str(error).split()[-1])
    """
    extras = ["dask", "jax", "plot", "numba", "pandas", "torch", "xarray", "torch", "jax"]
    assert run_script(script).split() == ["[]", *(f"pgcore-opt[{extra}]" for extra in extras)]
