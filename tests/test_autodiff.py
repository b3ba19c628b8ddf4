"""Gradients from JAX and PyTorch."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import pgcore as pg

pytestmark = pytest.mark.integration

COSTS = np.array([[0.1, 0.7], [1.3, 0.4]])


@pytest.mark.parametrize(("library", "xp"), [("jax", jnp), ("torch", torch)])
def test_entropy_gives_the_softmax_in_float64(library, xp):
    def fun(x, costs):
        return (x * (xp.asarray(costs) + xp.log(x))).sum()

    result = pg.minimize(fun, np.ones((2, 2)), pg.Simplex(), args=(COSTS,), jac=library)
    assert result.success
    assert_allclose(result.x, np.exp(-COSTS) / np.exp(-COSTS).sum(), rtol=1e-9)
    assert_allclose(result.jac, COSTS + np.log(result.x) + 1, rtol=0, atol=1e-14)
    assert pg.check_gradient(fun, result.x, args=(COSTS,), jac=library) < 1e-7
    assert jax.numpy.ones(1).dtype == np.float32
    assert torch.get_default_dtype() == torch.float32


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_control_flow_that_depends_on_x(library):
    def huber(x):
        return (x[0] - 1) ** 2 if abs(x[0] - 1) < 1 else 2 * abs(x[0] - 1) - 1

    with torch.no_grad():
        assert_allclose(pg.minimize(huber, [9], jac=library).x, 1)


@pytest.mark.parametrize(("library", "xp"), [("jax", jnp), ("torch", torch)])
def test_a_constant_infinity_outside_the_domain(library, xp):
    def barrier(x):
        return 10 * x[0] - xp.log(x[0]) if x[0] > 0 else xp.asarray(np.inf)

    assert_allclose(pg.minimize(barrier, [1], pg.Box(0, 5), jac=library).x, 0.1)


def test_a_value_cut_off_from_x_is_an_error():
    with pytest.raises(TypeError, match="scalar array computed from x"):
        pg.minimize(lambda x: (x**2).sum().item(), [1, 2], jac="jax")
    for fun in (lambda x: x.detach().sum(), lambda x: 1.0, lambda x: x):
        with pytest.raises(TypeError, match="scalar tensor computed from x"):
            pg.minimize(fun, [1, 2], jac="torch")


@pytest.fixture
def regression(rng):
    """Conditioned so that float32 data moves the answer far more than the tests allow."""
    A = 1 + 0.01 * rng.normal(size=(12, 3))
    b = rng.normal(size=12)
    return A, b, np.linalg.lstsq(A, b, rcond=None)[0]


def assert_solves(fun, x0, library, expected, rtol=1e-7, **options):
    result = pg.minimize(fun, x0, jac=library, **options)
    assert result.success
    assert_allclose(result.x, expected, rtol=rtol)


SQUARES = {
    "operators": lambda x, A, b: ((A @ x - b) ** 2).sum(),
    "asarray": lambda x, A, b: ((jnp.asarray(A) @ x - jnp.array(b)) ** 2).sum(),
    "constants": lambda x, A, b: ((jnp.negative(A) @ x + jax.device_put(b)) ** 2).sum(),
    "scan": lambda x, A, b: jax.lax.scan(
        lambda total, row: (total + (row[0] @ x - row[1]) ** 2, None), 0 * x[0], (A, b)
    )[0],
}


@pytest.mark.parametrize(
    ("form", "branches"),
    [(form, False) for form in SQUARES] + [(form, True) for form in SQUARES if form != "scan"],
)
def test_data_that_jax_has_used_in_float32(regression, form, branches):
    A, b, expected = regression
    single = jax.jit(lambda x: SQUARES[form](x, A, b))
    before = single(np.ones(3))

    def fun(x, A, b):
        return np.inf if branches and x[0] > 1e9 else SQUARES[form](x, A, b)

    assert_solves(fun, expected + 1, "jax", expected, args=(A, b))
    assert single(np.ones(3)) == before


@pytest.mark.parametrize("called_before", [False, True])
def test_the_users_jitted_functions_stay_as_they_were(regression, called_before):
    A, b, expected = regression
    traces = []

    @jax.jit
    def other(x):
        traces.append(x.dtype)
        return x + 1

    fun = jax.jit(lambda x: ((A @ x - b) ** 2).sum())
    x = np.ones(3)
    other(x)
    if called_before:
        fun(x)
    for _ in range(2):
        assert_solves(fun, x, "jax", expected)
        for value in (fun(x), jax.jit(lambda x: ((A @ x - b) ** 2).sum())(x)):
            assert value.dtype == np.float32
            assert_allclose(value, ((A @ x - b) ** 2).sum(), rtol=1e-5)
    other(x)
    assert traces == [np.float32]


def test_shared_copies_that_cannot_be_avoided_are_an_error(monkeypatch):
    monkeypatch.setattr("pgcore._autodiff.jax_x64._is_isolated", lambda jax: False)
    with pytest.raises(RuntimeError, match="jax_enable_x64"):
        pg.minimize(lambda x: x @ x, [1.0], jac="jax")


def into_a_buffer(x, A, b):
    residuals = torch.zeros(len(b))
    for i in range(len(b)):
        residuals[i] = A[i].double() @ x - b[i]
    return residuals @ residuals


def in_a_loop(x, A, b):
    x = x.astype("float32")
    return jax.lax.fori_loop(0, len(b), lambda i, s: s + (A[i] @ x - b[i]) ** 2, jnp.float32(0))


IN_FLOAT32 = [
    ("jax", lambda x, A, b: ((A @ x - b) ** 2).sum()),
    ("jax", lambda x, A, b: ((A @ x.astype("float32") - b) ** 2).sum()),
    ("jax", lambda x, A, b: jax.nn.relu((A @ x - b).astype("float32")[np.arange(12)] ** 2).sum()),
    ("jax", jax.jit(lambda x, A, b: ((A @ x - b) ** 2).sum().astype(jnp.bfloat16))),
    ("jax", in_a_loop),
    ("torch", lambda x, A, b: ((A.double() @ x - b) ** 2).sum()),
    ("torch", lambda x, A, b: ((A @ x.float() - b) ** 2).sum()),
    ("torch", lambda x, A, b: ((A @ x.to(A) - b) ** 2).sum(dtype=torch.float32)),
    ("torch", lambda x, A, b: ((sum(x[j] * A[:, j] for j in range(3)) - b) ** 2).sum()),
    ("torch", into_a_buffer),
]


@pytest.mark.parametrize(("library", "fun"), IN_FLOAT32)
def test_float32_data_is_exact_and_x_stays_in_float64(regression, library, fun):
    A, b = (array.astype(np.float32) for array in regression[:2])
    expected = np.linalg.lstsq(A.astype(float), b.astype(float), rcond=None)[0]
    convert = jnp.asarray if library == "jax" else torch.tensor
    assert_solves(fun, np.ones(3), library, expected, args=(convert(A), convert(b)))


def test_float32_that_cannot_be_widened_is_an_error():
    buffer = torch.zeros(2)
    with pytest.raises(TypeError, match=r"dtype=torch\.float64"):
        pg.minimize(lambda x: (buffer.copy_(x) ** 2).sum(), [1, 2], jac="torch")
    with pytest.raises(TypeError, match="cast to float64"):
        pg.minimize(lambda x: x[0].astype("float32") ** 2 if x[0] > 0 else 0, [1], jac="jax")


LEAKS = [
    *[(library, lambda v: v.item()) for library in ("jax", "torch")],
    ("jax", jax.lax.stop_gradient),
    ("torch", float),
    ("torch", lambda v: v.detach()),
    ("torch", lambda v: v.data),
    ("torch", lambda v: torch.tensor(v, requires_grad=True)),
    ("torch", torch.no_grad()(lambda v: v[None])),
    ("torch", lambda v: v.tolist()),
    ("torch", lambda v: torch.tensor([v], dtype=torch.float64)[0]),
    ("torch", lambda v: 0.5 * (v + v.detach())),
]


@pytest.mark.filterwarnings("ignore:Converting a tensor", "ignore:To copy construct")
@pytest.mark.parametrize("x0", [[0, 0], [5, -7], [1, 1e-17]])
@pytest.mark.parametrize(("library", "leak"), LEAKS)
def test_an_entry_cut_off_from_the_gradient_is_named(library, leak, x0):
    with pytest.raises(TypeError, match=r"slope in x\[1\].*\.item\(\)"):
        pg.minimize(lambda x: (x[0] - 1) ** 2 + (leak(x[1]) - 2) ** 2, x0, jac=library)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_an_entry_cut_off_beside_much_larger_terms(library):
    def fun(x):
        return 1e8 + 1e6 * (x[0] - 1e3) ** 2 + 1e-2 * (x[1].item() - 2) ** 2

    with pytest.raises(TypeError, match=r"slope in x\[1\]"):
        pg.minimize(fun, [0, 0], jac=library)


@pytest.mark.parametrize("leak", [float, np.asarray, math.exp])
def test_an_entry_that_jax_will_not_convert(leak):
    with pytest.raises(TypeError, match=r"float\(\).*math or NumPy"):
        pg.minimize(lambda x: x[0] ** 2 + leak(x[1]), [1, 1], jac="jax")


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_an_entry_cut_off_only_near_the_answer(library):
    def fun(x):
        return (x[0] - 1) ** 2 + (0 if x[0] > 2 else (x[1].item() - 2) ** 2 - 4)

    with pytest.raises(TypeError, match=r"slope in x\[1\]"):
        pg.minimize(fun, [9, 0], jac=library)


@pytest.mark.parametrize(("library", "xp"), [("jax", jnp), ("torch", torch)])
def test_numbers_taken_from_x_that_cost_no_gradient(library, xp):
    def shifted(x):
        top = x.max().item()  # the start is on this kink
        return top + xp.log(xp.exp(x - top).sum()) - 0.25 * x[0] - 0.75 * x[1] + x[0] ** 2

    result = pg.minimize(shifted, [0, 0], jac=library)
    assert result.success
    assert_allclose(result.x, [0, np.log(3)], atol=1e-7)


@pytest.mark.parametrize("constant", [100, 100.0, np.float32(100)])
@pytest.mark.parametrize(("library", "xp"), [("jax", jnp), ("torch", torch)])
def test_a_branch_that_returns_a_constant(library, xp, constant):
    def walled(x):
        return 10 * x[0] - xp.log(x[0]) if x[0] > 0 else constant

    def hinge(x):
        return (x[0] - 1) ** 2 if x[0] > 1 else 0 * constant

    assert_solves(walled, [1], library, 0.1)
    result = pg.minimize(hinge, [3], jac=library)
    assert result.success
    assert result.fun < 1e-12


def count_of(x):
    return jnp.ceil(x[0]).astype(int)


LOOPS = {
    "int": lambda x, term: sum(term for _ in range(int(x[0]) + 1)),
    "index": lambda x, term: sum(term for _ in range(count_of(x))),
    "slice": lambda x, term: jnp.ones(9)[: count_of(x)].sum() * term,
    "fori": lambda x, term: jax.lax.fori_loop(0, count_of(x), lambda i, s: s + term, 0.0),
    "traced_while": lambda x, term: jax.lax.while_loop(
        lambda c: c[0] < x[0], lambda c: (c[0] + 1, c[1] + term), (0.0, 0.0)
    )[1],
    "while": lambda x, term: jax.lax.while_loop(
        lambda c: c[0] < x[0], lambda c: (c[0] + 1, c[1] + term), (0.0 if x[0] > 0 else 1.0, 0.0)
    )[1],
}


@pytest.mark.parametrize("loop", LOOPS)
def test_a_loop_bound_from_x(loop):
    def fun(x):
        return (x[0] - 2.5) ** 2 + LOOPS[loop](x, (x[1] - 1) ** 2)

    assert_solves(fun, [3.7, 0], "jax", [2.5, 1])


def test_torch_may_overwrite_x():
    def fun(x):
        x -= 1
        x[0] *= 2
        return x @ x

    assert_solves(fun, [3, -2], "torch", 1)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_a_plain_function_is_called_no_more_than_needed(library):
    calls = []

    def fun(x):
        value = ((x - 1) ** 4 + x**2).sum()
        calls.append(value.item() if library == "torch" else None)
        return value

    result = pg.minimize(fun, [3, -2], jac=library)
    assert len(calls) == (1 if library == "jax" else result.nfev)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_the_users_exception_passes_through(library):
    def fun(x):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        pg.minimize(fun, [1], jac=library)
