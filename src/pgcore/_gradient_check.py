"""Compares a gradient with finite differences."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._callbacks import Callback
from ._minimize import minimize
from ._objectives.base import Objective
from ._objectives.compiled import Compiled
from ._pointers import is_native
from ._sets.base import ConvexSet, largest


def check_gradient(
    fun: Any,
    x0: ArrayLike,
    constraint: ConvexSet | None = None,
    *,
    args: Any = (),
    jac: bool | str | Callable[..., ArrayLike] | None = True,
) -> float:
    """Return the largest error in the gradient at `x0`, relative to the gradient's size.

    The arguments are those of `minimize`. `x0` is projected first, and the differences stay within
    the set's bounds. A right gradient gives about 1e-9, and a wrong one well above 1e-5. Check away
    from a solution, where the gradient is not itself rounding.

    >>> pg.check_gradient(lambda x: (x @ x, 2 * x), [1.0, 2.0]) < 1e-8
    True
    >>> round(pg.check_gradient(lambda x: (x @ x, -2 * x), [1.0, 2.0]), 6)
    2.0
    """
    if is_native(fun):
        fun = Compiled(fun)
    # With an infinite gtol, a solve evaluates its start and returns.
    jac = True if jac is None else jac
    given = minimize(fun, x0, constraint, args=args, jac=jac, gtol=math.inf)
    callback = Callback(fun, True if isinstance(fun, Objective) else jac, args, given.x.shape)
    if callback.jac is None:
        raise ValueError("jac must give the gradient to be checked")

    moved = np.zeros(given.x.shape, dtype=bool)  # a fixed variable has no differences

    def value(x: Any) -> object:
        moved[...] |= np.abs(x - given.x) > 1e-13 * np.abs(given.x)
        return callback.split(callback.fun(x, *callback.args))[0]

    estimated = minimize(value, given.x, constraint, gtol=math.inf)
    if not (given.success and estimated.success):
        raise ValueError("fun or its gradient is not finite at x0; check at another point")
    own, expected = given.jac[moved], estimated.jac[moved]
    size = max(largest(own), largest(expected))
    return largest(own - expected) / size if size > 0 else 0.0
