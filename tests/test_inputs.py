"""Every form of array gives the result of clean float64, and bad input names its cause."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import pgcore as pg

A = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4]])
B = np.array([[1.0, 2, 3], [3, 1, 1]])
NAN = np.nan


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


FORMS = {
    "list": np.ndarray.tolist,
    "integers": lambda a: a.astype(int),
    "bytes": lambda a: a.astype(np.uint8),
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "objects": lambda a: a.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.stack([a, -a], axis=-1)[..., 0],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "read_only": read_only,
    "big_endian": lambda a: a.astype(">f8"),
    "unaligned": unaligned,
    "unmasked": np.ma.array,
    "pandas": lambda a: pd.Series(a) if a.ndim == 1 else pd.DataFrame(a),
    "nullable": lambda a: FORMS["pandas"](a).astype("Float64"),
}


def everything(form):
    inputs = matrix, vector, rows = form(A.copy()), form(B[0].copy()), form(B.copy())
    box = pg.Box(0, vector)
    outputs = [
        pg.minimize(pg.LeastSquares(matrix, vector), vector, box).x,
        pg.minimize(pg.Sharpe(vector, matrix), None, pg.BoxSection(0, vector, vector, 2)).x,
        pg.minimize_batch(pg.Quadratic(matrix, rows), rows, pg.Ball(1, rows)).x,
        pg.Polyhedron(rows, [1, 1]).project(vector),
        pg.Affine(rows, [1, 1]).project_batch(matrix),
        pg.PSDCone(1).project(matrix),
    ]
    return inputs, outputs


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_bits_and_is_left_alone(name):
    inputs, outputs = everything(FORMS[name])
    clean_inputs, expected = everything(np.array)
    for own, clean in zip([*inputs, *outputs], [*clean_inputs, *expected], strict=True):
        assert_array_equal(np.asarray(own, dtype=float), clean)
    assert_array_equal(clean_inputs[0], A)


@pytest.mark.parametrize(
    "numbers",
    [[1, 2.5], (1, 2.5), [np.float64(1), True], [2**53 + 1, -(2**63)], [2**63, 1], [10**30, 0.5]],
)
def test_plain_numbers_are_read_as_numpy_reads_them(numbers):
    expected = np.array(numbers, float)
    assert_array_equal(pg.Box(numbers, numbers).project([0, 0]), expected)
    assert_array_equal(pg.Box().project(numbers), expected)
    assert pg.Box(numbers[0], numbers[0]).project([0]) == expected[0]


def test_broadcast_data_is_neither_copied_nor_confused():
    skew = A + np.triu(A, 1) - np.tril(A, -1)
    Q, c = np.broadcast_to(skew, (10**9, 3, 3)), np.broadcast_to(B[0], (10**9, 3))
    objective = pg.Quadratic(Q, c)
    results = pg.minimize_batch(pg.Quadratic(Q[:5], c[:5]), np.broadcast_to(1.0, (5, 3)))
    assert "1000000000" in repr(objective)
    assert_allclose(results.x, np.tile(-np.linalg.solve(A, B[0]), (5, 1)))


def test_changing_shared_data_afterwards_changes_nothing():
    matrix, upper = A.copy(), np.ones(3)
    objective, box = pg.LeastSquares(matrix, B[0]), pg.Box(0, upper)
    before = pg.minimize(objective, None, box)
    matrix[:] = upper[:] = NAN
    assert_array_equal(pg.minimize(objective, None, box).x, before.x)


BUFFER = np.empty(3)
GRADIENTS = {
    "column_view": lambda g: np.stack([g, g], axis=1)[:, 0],
    "column": lambda g: g[:, None],
    "row": lambda g: g[None],
    "list": list,
    "tuple": tuple,
    "reused": lambda g: np.positive(g, out=BUFFER),
    **{
        name: FORMS[name] for name in ("big_endian", "reversed", "read_only", "unaligned", "pandas")
    },
}


@pytest.mark.parametrize("name", GRADIENTS)
@pytest.mark.parametrize("value_form", [float, np.array, np.atleast_2d, np.longdouble])
def test_every_form_of_returned_gradient(name, value_form):
    objective = pg.Quadratic(A, -B[0])
    expected = pg.minimize(objective.__call__, np.ones(3), jac=True)
    result = pg.minimize(
        lambda x: (value_form(objective(x)[0]), GRADIENTS[name](objective(x)[1])),
        np.ones(3),
        jac=True,
    )
    assert_array_equal(result.x, expected.x)


def test_pandas_inputs_are_aligned_by_label():
    names, shuffled = list("abc"), list("cab")
    mean, cov = pd.Series(B[0], names), pd.DataFrame(A, names, names)
    expected = pg.minimize(pg.Sharpe(B[0], A), None, pg.Simplex()).x
    scrambled = cov.loc[shuffled, list("bca")]
    assert_array_equal(pg.minimize(pg.Sharpe(mean, scrambled), None, pg.Simplex()).x, expected)
    fit = pg.LeastSquares(cov, mean[shuffled])
    assert_array_equal(fit(mean)[1], pg.LeastSquares(A, B[0])(B[0])[1])
    numbered = cov.loc[shuffled, shuffled].reset_index(drop=True)
    assert_array_equal(pg.minimize(pg.Sharpe(mean, numbered), None, pg.Simplex()).x, expected)
    dated = pg.Sharpe(
        pd.DataFrame([mean, mean], ["may", "june"]), cov, pd.Series([1, 0], ["june", "may"])
    )
    assert_array_equal(dated(B[0])[0], pg.Sharpe(B[0], A, [0, 1])(B[0])[0])
    assert_array_equal(pg.minimize(fit, mean[shuffled], maxfev=1).x, B[0])
    assert_array_equal(pg.Box(-mean, mean[shuffled]).project([9, 9, 9]), B[0])
    with pytest.raises(ValueError, match=r"labels of cov differ.*'d'"):
        pg.Sharpe(mean.rename({"c": "d"}), cov)
    capped = pg.BoxSection(0, mean[shuffled])
    for mismatch in (
        lambda: pg.minimize(pg.Sharpe(mean, cov), None, capped),
        lambda: pg.minimize(pg.Sharpe(mean, cov), None, pg.Product([(capped, 3)])),
        lambda: pg.minimize(np.sum, mean, capped),
        lambda: pg.minimize(np.sum, pd.Series(B[0]), pg.Box(0, pd.Series(B[0], [2, 0, 1]))),
        lambda: capped.project(mean),
        lambda: fit(mean[shuffled]),
    ):
        with pytest.raises(ValueError, match="different orders"):
            mismatch()


def malformed_sparse():
    matrix = sp.csr_array(np.eye(3))
    matrix.indices[1] = 10**6
    return matrix


def solve(fun=None, x0=(1.0, 2.0, 3.0), constraint=None, **options):
    return pg.minimize(fun or pg.Quadratic(A), x0, constraint, **options)


def returning(*returned):
    return solve(lambda x: returned, jac=True)


BAD = [
    (lambda: pg.Box(1, 0), "lower exceeds upper"),
    (lambda: pg.Box([0, NAN], 1), "lower"),
    (lambda: pg.Box(0, -np.inf), "upper"),
    (lambda: pg.Box([0, 0], [1, 1, 1]), "lower has shape"),
    (lambda: pg.Box(None, 1), "lower"),
    (lambda: pg.Box([], []), "empty"),
    (lambda: pg.Box("0", 1), "lower"),
    (lambda: pg.Ball(-1), "radius"),
    (lambda: pg.Ball(-1, B), "radius"),
    (lambda: pg.L1Ball(1, [NAN]), "center"),
    (lambda: pg.Simplex(-1), "total"),
    (lambda: pg.Simplex(A).project(B[0]), "total"),
    (lambda: pg.Halfspace([0, 0], 1), "a is zero"),
    (lambda: pg.Hyperplane([1, 1], NAN), "b contains"),
    (lambda: pg.Hyperplane([1], 1).project([1, 2]), "a needs size 1"),
    (lambda: pg.BoxSection(0, [0.3] * 3), "empty"),
    (lambda: pg.BoxSection(0, 0.3).project([0.8, 0.5, 0]), "empty"),
    (lambda: pg.BoxSection(1, 2, b=1, equality=False).project([0, 0]), "empty"),
    (lambda: pg.BoxSection(0, 1, equality="no"), "equality"),
    (lambda: pg.Affine([[1, 1], [2, 2]], [1, 3]), "inconsistent"),
    (lambda: pg.Affine([[0, 0]], [1e-20]), "inconsistent"),
    (lambda: pg.Affine([[1, NAN]], [1]), "A contains"),
    (lambda: pg.Affine(A, [1, 2]), "b has length 2"),
    (lambda: pg.Polyhedron([[1], [-1]], [0, -1]), "empty"),
    (lambda: pg.Polyhedron([[1, 1]], [-1], lower=0), "empty"),
    (lambda: pg.Polyhedron([[0, 0]], [-1]), "empty"),
    (lambda: pg.Polyhedron(A, [1, NAN, 1]), "b contains"),
    (lambda: pg.Polyhedron(A, B[0], A_eq=A), "b_eq"),
    (lambda: pg.Polyhedron(A, B[0], lower=[0, 0]), "lower"),
    (lambda: pg.PSDCone(-1), "trace"),
    (lambda: pg.PSDCone().project(B), "square"),
    (lambda: pg.NuclearBall().project(B[0]), "matrix"),
    (lambda: pg.Product([]), "blocks"),
    (lambda: pg.Product([pg.Simplex()]), "blocks"),
    (lambda: pg.Product([(pg.Simplex(), 0)]), "size"),
    (lambda: pg.Product([(pg.Simplex(), 2)]).project(B[0]), "size 2"),
    (lambda: pg.Rows(pg.Simplex()).project(B[0]), "matrix"),
    (lambda: pg.Rows(pg.Simplex([1, 2, 3])).project(B), "total"),
    (lambda: pg.Intersection(), "sets"),
    (lambda: pg.Intersection(pg.Ball(), 3), r"sets\[1\]"),
    (lambda: pg.Projection(3), "fn"),
    (lambda: pg.Projection(lambda x: x[:1]).project([1, 2]), "projection.*shape"),
    (lambda: pg.Projection(lambda x: x * NAN).project([1, 2]), "projection.*NaN"),
    (lambda: pg.Simplex().project([1, NAN]), "x contains NaN"),
    (lambda: pg.Simplex().project([1] * 99 + [NAN]), "x contains NaN"),
    (lambda: pg.Simplex().project([1, np.inf]), "x contains"),
    (lambda: pg.Simplex().project([-np.inf] * 70), "x contains"),
    (lambda: pg.Box(0, 1).project([NAN]), "x contains NaN"),
    (lambda: pg.Ball().project([np.inf]), "x contains"),
    (lambda: pg.Simplex().project([]), "x is empty"),
    (lambda: pg.Simplex().project([[1, 2], [3]]), "x is not a rectangular"),
    (lambda: pg.Simplex().project(B[0], out=np.empty(2)), "out has shape"),
    (lambda: pg.Simplex().project(B[0], out=np.empty(3, int)), "out must be"),
    (lambda: pg.Simplex().project(B[0], out=read_only(B[0])), "out is read-only"),
    (lambda: pg.Simplex().project_batch(B[0]), "X must"),
    (lambda: pg.Simplex().project_batch([[1, 2]] * 6 + [[NAN, 1]] * 2), "row 6 of X"),
    (lambda: pg.Simplex([1, 2, 3]).project_batch(B), "total has shape"),
    (lambda: pg.Quadratic(B), "Q must be square"),
    (lambda: pg.Quadratic(A * NAN, B), "Q contains"),
    (lambda: pg.Quadratic(A * 1j), "Q has complex"),
    (lambda: pg.Quadratic(sp.csr_array(A * 1j)), "Q has complex"),
    (lambda: pg.Quadratic(malformed_sparse()), "Q is a malformed"),
    (lambda: pg.Quadratic(A, [1, 2]), "c has length 2"),
    (lambda: pg.Quadratic([A, A], [1, NAN, 1]), "c contains"),
    (lambda: pg.Quadratic([A] * 3, B), "c has shape"),
    (lambda: pg.LeastSquares(A, [1, 2]), "b has length 2"),
    (lambda: pg.LeastSquares(A, [1, np.inf, 2]), "b contains"),
    (lambda: pg.LeastSquares(sp.csr_array(A * NAN), B[0]), "A contains"),
    (lambda: pg.LeastSquares(np.empty((0, 3)), []), "A is empty"),
    (lambda: pg.LeastSquares(A, np.ma.masked_less(B[0], 2)), "b has masked"),
    (lambda: pg.LeastSquares(A, list(np.ma.masked_less(B, 2))), "b has masked"),
    (lambda: pg.LeastSquares(A, pd.Series([1, None, 2], dtype="Int64")), "b contains NaN"),
    (lambda: pg.Sharpe([1, 2], A), "mean has length 2"),
    (lambda: pg.Sharpe(B[0], -A), "cov has a negative variance"),
    (lambda: pg.Sharpe(B[0], A, NAN), "risk_free"),
    (lambda: pg.LinearFractional([1], 0, [1, 2], 1), "b has length 2"),
    (lambda: pg.LinearFractional([1], NAN, [1], 1), "alpha"),
    (lambda: pg.Logistic(A, [0, 1, 2]), "y must"),
    (lambda: pg.Logistic(A, [0, 1, -1]), "y must"),
    (lambda: pg.Logistic(A, [0, 1, 1], -1), "l2"),
    (lambda: pg.Quadratic(A)([1, 2]), "Q needs size 3"),
    (lambda: solve(x0=[1, 2]), "x0"),
    (lambda: solve(x0=[1, NAN, 2]), "x0 contains NaN"),
    (lambda: solve(x0=[1j, 0, 0]), "x0 has complex"),
    (lambda: solve(np.sum, x0=None), "x0 is needed"),
    (lambda: solve(np.sum, x0=[]), "x0"),
    (lambda: solve("f"), "fun must be"),
    (lambda: solve(pg.Quadratic(A, B)), "minimize_batch"),
    (lambda: solve(constraint=[(0, 1)] * 3), "constraint must be"),
    (lambda: solve(constraint=pg.Simplex), "constraint must be"),
    (lambda: solve(constraint=pg.Box([0, 0], 1)), "lower has shape"),
    (lambda: solve(method="L-BFGS-B"), "method"),
    (lambda: solve(args=(1,)), "args"),
    (lambda: solve(jac=np.sign), "jac"),
    (lambda: solve(np.sum, jac="exact"), "jac"),
    (lambda: solve(callback=3), "callback"),
    (lambda: solve(tol=-1), "tol"),
    (lambda: solve(tol=NAN), "tol"),
    (lambda: solve(gtol="small"), "gtol"),
    (lambda: solve(maxiter=-1), "maxiter"),
    (lambda: solve(maxiter=2.5), "maxiter"),
    (lambda: solve(maxfev=0), "maxfev"),
    (lambda: solve(maxtime=-1), "maxtime"),
    (lambda: solve(method=pg.FeasibleDirection(lambda k: -1)), r"beta\(0\)"),
    (lambda: solve(np.sum, jac=True), r"\(value, gradient\)"),
    (lambda: solve(lambda x: (1.0, x)), "jac=True"),
    (lambda: solve(lambda x: x), "scalar"),
    (lambda: solve(lambda x: None), "returned by fun"),
    (lambda: returning(1.0, [1, 2]), "gradient.*length"),
    (lambda: returning(1.0, np.ones(4)), "gradient.*length"),
    (lambda: returning(1.0, None), "gradient"),
    (lambda: returning(1j, np.ones(3)), "complex"),
    (lambda: returning(1.0, np.ones(3) * 1j), "complex"),
    (lambda: returning(1.0, np.ma.masked_less(B[0], 2)), "masked"),
    (lambda: returning(np.ma.masked, B[0]), "masked"),
    (lambda: solve(lambda x: (1.0, B.T), x0=B, jac=True), "gradient"),
    (lambda: pg.minimize_batch(pg.Quadratic(A, B), np.ones((3, 3))), "x0 has 3 problems"),
    (lambda: pg.minimize_batch(pg.Quadratic(A, B), [NAN, 0, 0]), "x0 contains"),
    (lambda: pg.minimize_batch(pg.Quadratic(A, B), None, pg.BoxSection(0, 0.3)), "empty"),
    (lambda: pg.minimize_batch(pg.Quadratic(A, B), workers=0), "workers"),
    (lambda: pg.FeasibleDirection(0), "beta"),
    (lambda: pg.FeasibleDirection(delta=1), "delta"),
    (lambda: pg.FeasibleDirection(beta_min=2, beta_max=1), "beta_min"),
    (lambda: pg.FeasibleDirection(3, beta_max=1), "beta"),
    (lambda: pg.ConstantStep(np.inf), "beta"),
    (lambda: pg.ProjectionArc(delta=0), "delta"),
    (lambda: pg.Exogenous(0.1), "steps"),
    (lambda: pg.CalamaiMore(delta1=0.9, delta2=0.1), "delta1"),
    (lambda: pg.CalamaiMore(gamma2=1), "gamma2"),
]


@pytest.mark.parametrize(("action", "cause"), BAD, ids=[cause for _, cause in BAD])
def test_bad_input_names_its_cause(action, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        action()


def test_limits_beyond_32_bits():
    assert solve(maxiter=2**32, maxfev=10**30, history=True).success
    assert solve(maxiter=1e4, maxtime=np.inf).success
