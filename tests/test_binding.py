"""The binding refuses whatever does not match a kind's declaration, and says where."""

import ctypes
import pickle
import platform
import re
from dataclasses import asdict

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

import pgcore as pg
from pgcore._backend import core
from pgcore._options import settings
from pgcore._spec import Layout, Spec

N = 3
OPTIONS = settings(None, 1e-8, None, 100, None, None)
TALL = np.arange(12.0).reshape(4, N) ** 2


def spec_of(described, n=N, **changes):
    spec = described._spec(Layout((n,)))
    return spec._replace(fields=spec.fields | changes)


def box(n=N, **changes):
    return spec_of(pg.Box(0, 1), n, **changes)


def quadratic(**changes):
    return spec_of(pg.Quadratic(np.eye(N), -1), **changes)


def least_squares(**changes):
    return spec_of(pg.LeastSquares(TALL, np.ones(4)), **changes)


def compressed(**changes):
    matrix = {"starts": np.arange(N + 1), "indices": np.arange(N), "values": np.ones(N)}
    return quadratic(layout="compressed", **matrix | changes)


def banded(**changes):
    return quadratic(layout="banded", **{"indices": np.arange(2), "values": np.ones(6)} | changes)


def section(**changes):
    return spec_of(pg.BoxSection(0, 1), **changes)


def product(n, blocks, *children, data_per_block=False):
    return Spec("product", n, {"blocks": blocks, "data_per_block": data_per_block}, children)


def refused(error, message):
    return pytest.raises(error, match=re.escape(message))


def read_only(array):
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(bytearray(b"\0" + array.tobytes()), offset=1).reshape(array.shape)


HOSTED = spec_of(pg.Projection(abs))
BAD_SETS = [
    (Spec("bocks", N, {}), ValueError, " is unknown; the kinds are affine, ball, box,"),
    (quadratic(), ValueError, " is unknown"),
    (box(floor=np.zeros(1)), TypeError, ": field 'floor' is unknown; the fields are lower, upper"),
    (Spec("box", N, {"lower": np.zeros(1)}), TypeError, ": field 'upper' is missing"),
    (box(lower=None), TypeError, ": field 'lower' is missing"),
    (section(is_equality=None), TypeError, ": field 'is_equality' is missing"),
    (box(lower=np.arange(N)), TypeError, ": field 'lower' must be an array of float64, not of int"),
    (box(lower=np.zeros(N, "f4")), TypeError, ": field 'lower' must be an array of float64"),
    (box(lower=np.zeros(N, np.dtype(float).newbyteorder())), TypeError, ": field 'lower' must be"),
    (box(lower=[0.0]), TypeError, ": field 'lower' must be an array of float64, not list"),
    (box(lower=np.zeros(2 * N)[::2]), ValueError, ": field 'lower' must be contiguous"),
    (box(upper=np.ones(2)), ValueError, ": field 'upper' has length 2, but needs 3 or 1"),
    (section(offset=np.ones(N)), ValueError, ": field 'offset' has length 3, but needs 1"),
    (spec_of(pg.Affine(np.eye(2, N), [1, 1]), basis=np.ones(N)), ValueError,
     ": field 'basis' has length 3, but needs 6"),
    (box(lower=np.zeros(())), ValueError, ": field 'lower' has 0 axes, but needs 1, or 2"),
    (box(lower=np.zeros((1, 1, N))), ValueError, ": field 'lower' has 3 axes"),
    (box(lower=np.zeros((2, N))), ValueError, ": field 'lower' has rows for 2 problems"),
    (section(is_equality=1), TypeError, ": field 'is_equality' must be True or False"),
    (product(N, 1.0, box()), TypeError, ": field 'blocks' must be an integer"),
    (product(N, True, box()), TypeError, ": field 'blocks' must be an integer"),
    (product(N, 0, box()), ValueError, ": field 'blocks' must be at least 1"),
    (product(N, 2**63, box()), ValueError, ": field 'blocks' must be at least 1 and fit 64 bits"),
    (box()._replace(n=0), ValueError, ": n must be at least 1"),
    (HOSTED._replace(host=None), TypeError, " needs a host"),
    (box()._replace(host=HOSTED.host), TypeError, " takes no host"),
    (Spec("psd_cone", 6, {"rows": 2}), ValueError, ": field 'rows' must be the root of n"),
    (Spec("psd_cone", 4, {"rows": 2**62}), ValueError, ": field 'rows' must be the root of n"),
    (Spec("nuclear_ball", N, {"rows": 2, "radius": np.ones(1)}), ValueError,
     ": field 'rows' must divide n"),
    (Spec("intersection", N, {}), TypeError, " needs children"),
    (box()._replace(children=(box(),)), TypeError, " takes no children"),
    (Spec("intersection", N, {}, (box(), box(2))), ValueError, ": each of the children must"),
    (product(7, 2, box()), ValueError, ": the children's blocks must add up to n"),
    (product(4, 2, box(), box(2)), ValueError, ": the children's blocks must add up to n"),
    (product(6, 3, box(), box()), ValueError, ": field 'blocks' must be the number of children"),
    (product(6, 2, box(), box(), data_per_block=True), ValueError, ": field 'data_per_block'"),
]  # fmt: skip
BAD_OBJECTIVES = [
    (box(), ValueError, " is unknown; the kinds are compiled, compiled_fit, host,"),
    (Spec("host", N, {"has_hessian": False}), TypeError, " needs a host"),
    (quadratic(layout="dense"), ValueError, ": field 'layout' must be one of by_rows, by_columns"),
    (quadratic(values=np.ones(N), linear=np.ones(N * N)), ValueError,
     ": field 'values' has length 3, but needs 9"),
    (quadratic(rows=2, values=np.ones(6)), ValueError, ": field 'rows' must equal n"),
    (quadratic(rows=2**62), ValueError, ": field 'values' has length 9"),
    (quadratic(starts=np.arange(4)), ValueError, ": field 'starts' has length 4, but needs 0"),
    (compressed(starts=None), TypeError, ": field 'starts' is missing"),
    (compressed(starts=np.arange(N)), ValueError, ": field 'starts' has length 3, but needs 4"),
    (compressed(indices=np.arange(2)), ValueError, ": field 'indices' has length 2, but needs 3"),
    (compressed(indices=np.zeros(N)), TypeError, ": field 'indices' must be an array of int64"),
    (compressed(values=np.ones(4)), ValueError, ": field 'values' has length 4, but needs 3"),
    (compressed(values=np.ones((1, N))), ValueError, ": field 'values' can be per problem only"),
    (banded(values=np.ones(5)), ValueError, ": field 'values' has length 5, but needs 6"),
    (banded(indices=np.arange(0), values=np.ones(0)), ValueError, ": field 'indices' lacks"),
    (least_squares(target=np.ones(N)), ValueError, ": field 'target' has length 3, but needs 4"),
    (least_squares(gram=np.ones((1, 9))), ValueError, ": field 'gram' has 2 axes, but needs 1:"),
    (least_squares(gram=None, through_gram=True), ValueError, ": field 'through_gram' needs"),
    (least_squares(values=np.ones((1, 12))), ValueError, ": field 'gram' needs all problems"),
    (least_squares(layout="banded", indices=np.arange(N)), ValueError, ": field 'layout' cannot"),
]  # fmt: skip


@pytest.mark.parametrize(("spec", "error", "fault"), BAD_SETS)
def test_a_bad_set_is_refused_by_kind_and_field(spec, error, fault):
    with refused(error, f"set '{spec.kind}'{fault}"):
        core.Projector(spec)
    with refused(error, f"set '{spec.kind}'{fault}"):
        core.Solver(quadratic(), Spec("intersection", N, {}, (spec,)), None, OPTIONS)


@pytest.mark.parametrize(("spec", "error", "fault"), BAD_OBJECTIVES)
def test_a_bad_objective_is_refused_by_kind_and_field(spec, error, fault):
    with refused(error, f"objective '{spec.kind}'{fault}"):
        core.Evaluator(spec)
    with refused(error, f"objective '{spec.kind}'{fault}"):
        core.Solver(spec, box(), None, OPTIONS)


@pytest.mark.parametrize(
    "spec", [quadratic(), compressed(), banded(), least_squares(gram=None, through_gram=False)]
)
def test_the_specs_that_those_cases_spoil_are_accepted(spec):
    assert core.Evaluator(spec).load() == 0


@pytest.mark.parametrize(
    "convert", [np.copy, read_only, unaligned, lambda array: pickle.loads(pickle.dumps(array))]
)
def test_fields_are_read_by_name_from_any_sound_array(convert):
    spec = Spec("box", N, {"upper": convert(np.arange(3.0)), "lower": np.zeros(1)})
    out = np.empty((1, N))
    core.Projector(spec).project_rows(np.array([[5.0, -5.0, 5.0]]), out, 0, 1)
    assert_array_equal(out, [[0, 0, 2]])


def test_data_per_block_has_a_row_for_each_block():
    member = box(upper=np.ones((2, N)))
    assert core.Projector(product(6, 2, member, data_per_block=True)).load() == 0
    with refused(ValueError, "set 'box': field 'upper' has rows for 2 problems, but needs 3"):
        core.Projector(product(9, 3, member, data_per_block=True), 2)


def test_a_set_and_an_objective_must_agree_in_size():
    with refused(ValueError, "set 'box' has 2 variables, but objective 'quadratic' has 3"):
        core.Solver(quadratic(), box(2), None, OPTIONS)


@pytest.mark.parametrize(
    ("points", "error", "fault"),
    [
        (np.zeros(2), ValueError, "has length 2, but needs 3"),
        (np.zeros((3, N)), ValueError, "has rows for 3 problems, but needs 2"),
        (np.zeros((2, 1, N)), ValueError, "has 3 axes"),
        (np.arange(N), TypeError, "must be an array of float64"),
    ],
)
def test_bad_points_are_refused(points, error, fault):
    with refused(error, f"start {fault}"):
        core.Solver(quadratic(), box(), points, OPTIONS, 2)
    with refused(error, f"points {fault}"):
        core.Evaluator(quadratic(), 2).evaluate_rows(points, np.empty(2), np.empty((2, N)))


BAD_TABLES = [
    (np.zeros((1, N)), ValueError, "has shape (1, 3), but needs (2, 3)"),
    (np.zeros((2, 2)), ValueError, "has shape (2, 2), but needs (2, 3)"),
    (np.zeros(2 * N), ValueError, "has shape (6,), but needs (2, 3)"),
    (np.zeros((2, N), "f4"), TypeError, "must be an array of float64"),
    (np.zeros((2, N), order="F"), ValueError, "must be contiguous"),
    (unaligned(np.zeros((2, N))), ValueError, "is not aligned"),
    (read_only(np.zeros((2, N))), ValueError, "is read-only"),
]


@pytest.mark.parametrize(("table", "error", "fault"), BAD_TABLES)
def test_a_bad_buffer_is_refused(table, error, fault):
    with refused(error, f"out {fault}"):
        core.Projector(box(), 2).project_rows(np.zeros((2, N)), table, 0, 2)
    with refused(error, f"gradients {fault}"):
        core.Evaluator(quadratic(), 2).evaluate_rows(np.zeros(N), np.empty(2), table)
    results = core.empty_results(2, N) | {"jac": table}
    with refused(error, f"result 'jac' {fault}"):
        core.Solver(quadratic(), box(), None, OPTIONS, 2).solve_rows(results, 0, 2)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"gap": None}, TypeError, "result 'gap' is missing"),
        ({"gaps": np.empty(2)}, TypeError, "result 'gaps' is unknown"),
        ({"nit": np.empty(2)}, TypeError, "result 'nit' must be an array of int64"),
        ({"fun": np.empty(1)}, ValueError, "result 'fun' has shape (1,), but needs (2,)"),
    ],
)
def test_bad_results_are_refused_by_name(changes, error, message):
    solver = core.Solver(quadratic(), box(), None, OPTIONS, 2)
    with refused(error, message):
        solver.solve_rows(core.empty_results(2, N) | changes, 0, 2)


def test_a_single_result_must_have_the_size_of_x():
    with refused(ValueError, "result 'x' has shape (2, 2), but needs 3 entries"):
        core.Solver(quadratic(), box(), None, OPTIONS).solve_one((2, 2), None, False)


def test_a_single_result_has_every_field():
    found = core.Solver(quadratic(), box(), None, OPTIONS).solve_one((N,), None, False)
    given = dict(zip(core.empty_results(0, N), found, strict=True))
    given |= {"message": core.reasons()[given.pop("reason")][2], "history": None}
    assert_equal(asdict(pg.Result._from_core(found)), given)


def test_a_rule_is_read_in_the_order_of_its_fields():
    steps = ("beta", "beta_min", "beta_max", "delta", "delta2", "gamma1", "gamma2")
    assert OPTIONS.rule._fields == ("kind", *steps, "schedule")


@pytest.mark.parametrize("n", range(1, 10))
def test_any_one_entry_spoils_a_symmetric_matrix(n):
    root = np.random.default_rng(n).normal(size=(n, n))
    assert core.is_finite_and_symmetric(root + root.T)
    for row, column in np.ndindex(n, n):
        matrix = root + root.T
        matrix[row, column] = np.nextafter(matrix[row, column], np.inf)
        assert core.is_finite_and_symmetric(matrix) == (row == column)
        matrix[row, column] = matrix[column, row] = np.inf
        assert not core.is_finite_and_symmetric(matrix)
        assert not core.all_finite(matrix)


@pytest.mark.skipif(
    (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"), reason="needs their flags"
)
def test_a_callback_finds_no_floating_point_faults_for_numpy_to_clear():
    raised, faults, seen = ctypes.CDLL("libm.so.6").fetestexcept, 0x1D, []
    weights = np.arange(1.0, 11)

    def fun(x):
        seen.append(raised(faults))
        return weights @ (x - 1) ** 2, 2 * weights * (x - 1)

    assert pg.minimize(fun, np.zeros(10), pg.Box(-2, 2), jac=True, gtol=1e-6).nit > 3
    assert not any(seen[1:])


def test_only_specs_are_read():
    with pytest.raises(TypeError):
        core.Projector(None)
    with pytest.raises(TypeError):
        core.Projector(Spec("intersection", N, {}, (None,)))


def test_an_unknown_method_is_refused():
    options = core.Settings(OPTIONS.rule._replace(kind="newton"), 1e-8, None, 100, None, None)
    with refused(ValueError, "the rule's kind must be one of default, feasible_direction"):
        core.Solver(quadratic(), box(), None, options)


def test_points_to_project_and_values_need_a_row_for_each_problem():
    with refused(ValueError, "points has shape (1, 3), but needs (2, 3)"):
        core.Projector(box(), 2).project_rows(np.zeros((1, N)), np.empty((2, N)), 0, 2)
    with refused(ValueError, "values has shape (1,), but needs (2,)"):
        core.Evaluator(quadratic(), 2).evaluate_rows(np.zeros(N), np.empty(1), np.empty((2, N)))


@pytest.mark.parametrize(("first", "end"), [(-1, 1), (0, 3), (2, 1)])
def test_a_range_must_lie_among_the_problems(first, end):
    message = f"range({first}, {end}) is not among 2 problems"
    with refused(ValueError, message):
        core.Projector(box(), 2).project_rows(np.zeros((2, N)), np.empty((2, N)), first, end)
    solver = core.Solver(quadratic(), box(), None, OPTIONS, 2)
    with refused(ValueError, message):
        solver.solve_rows(core.empty_results(2, N), first, end)


def test_an_empty_batch_has_no_problem_to_load():
    with refused(ValueError, "not among 0 problems"):
        core.Projector(box(lower=np.zeros((0, N))), 0).load()
    with refused(ValueError, "not among 0 problems"):
        core.Evaluator(quadratic(linear=np.zeros((0, N))), 0).load()


def test_status_agrees_with_the_core():
    assert [(status.value, status.name) for status in pg.Status] == list(
        enumerate(core.STATUS_NAMES)
    )
