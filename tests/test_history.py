"""The history says which kind of step each iteration took."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import rosen, rosen_der

import pgcore as pg
from pgcore._backend import core
from pgcore._result import History

OBJECTIVE = pg.Quadratic(np.diag([1.0, 30.0]), -1)


def test_a_small_quadratic_takes_a_newton_step():
    assert "newton" in pg.minimize(OBJECTIVE, history=True).history.kind


def test_only_gradient_steps_have_a_beta():
    result = pg.minimize(rosen, np.full(30, -1.0), pg.Box(-2, 2), jac=rosen_der, history=True)
    kinds = result.history.kind
    assert len(kinds) == result.nit
    assert {"gradient"} < set(kinds) <= set(core.STEP_KINDS)
    assert_array_equal(np.isnan(result.history.beta), kinds != "gradient")


@pytest.mark.parametrize(
    ("minimize", "method"),
    [
        (pg.minimize, pg.FeasibleDirection()),
        (pg.minimize, pg.ProjectionArc()),
        (pg.reference.minimize, None),
    ],
)
@pytest.mark.parametrize("maxiter", [0, 3])
def test_the_strategies_and_the_reference_take_gradient_steps(minimize, method, maxiter):
    history = minimize(OBJECTIVE, method=method, maxiter=maxiter, history=True).history
    assert history.kind.dtype.kind == "U"
    assert history.kind.tolist() == maxiter * ["gradient"]
    assert {len(array) for array in dict(history).values()} == {maxiter}


def test_a_history_can_be_built_from_four_arrays():
    history = History(*np.ones((4, 2)))
    assert history.keys() == ("fun", "residual", "alpha", "beta", "kind")
    assert history["kind"].tolist() == ["gradient", "gradient"]
    assert repr(history) == "History(2 iterations of fun, residual, alpha, beta, kind)"


def test_the_docstring_names_every_kind():
    assert [kind for kind in core.STEP_KINDS if f'"{kind}"' not in History.__doc__] == []
