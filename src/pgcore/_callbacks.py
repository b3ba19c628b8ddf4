"""A Python objective, and the checks on what it returns."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Array, Shape, as_array, is_sparse, require_real
from ._autodiff import with_gradient
from ._spec import Layout, Spec

EITHER = "either"  # as `jac`: fun may return its value, or its value and gradient


def like_x(name: str, returned: object, shape: Shape) -> Array:
    """Flatten a returned array that should have x's shape, give or take axes of length one."""
    array = as_array(name, returned)
    own, wanted = ([length for length in axes if length != 1] for axes in (array.shape, shape))
    if own != wanted and own != [math.prod(shape)]:
        raise ValueError(
            f"{name} has shape {array.shape}, but x has shape {shape}: their lengths must agree"
        )
    return array.reshape(-1)


class Callback:
    """The trampoline calls `fun` and `jac` itself, and comes here for all but plain returns."""

    __slots__ = ("args", "fun", "hess", "hess_args", "jac", "matrix", "shape")
    _absent = None  # as for an Objective

    def __init__(
        self, fun: Callable[..., Any], jac: object, args: object, shape: Shape, hess: Any = None
    ) -> None:
        if hess is not None and not callable(hess):
            raise TypeError(f"hess must be None or a callable hess(x, *args), not {hess!r}")
        self.hess_args = self.args = args if isinstance(args, tuple) else (args,)
        self.shape, self.hess = shape, hess
        if jac is True or jac is None or jac is EITHER or callable(jac):
            self.fun, self.jac = fun, jac
        elif isinstance(jac, str) and jac in ("jax", "torch"):
            self.fun, self.jac, self.args = with_gradient(jac, fun, self.args), True, ()
        elif jac is False or (isinstance(jac, str) and jac in ("2-point", "3-point")):
            self.fun, self.jac = fun, None
        else:
            raise ValueError(f'jac must be True, None, a callable, "jax" or "torch", not {jac!r}')

    def _spec(self, layout: Layout) -> Spec:
        return Spec("host", layout.n, {"has_hessian": self.hess is not None}, (), self)

    def split(self, returned: Any) -> tuple[object, object]:
        """Return the value, and the gradient or None."""
        is_pair = isinstance(returned, (tuple, list)) and len(returned) == 2
        if is_pair and (self.jac is True or self.jac is EITHER):
            return returned[0], returned[1]
        if self.jac is True:
            raise TypeError(
                "with jac=True, fun must return (value, gradient); "
                f"it returned {type(returned).__name__}"
            )
        if is_pair:
            raise TypeError("fun returned a pair; if that is (value, gradient), pass jac=True")
        return returned, None

    def value(self, returned: object) -> float:
        array = as_array("the value returned by fun", returned)
        if array.size != 1:
            raise ValueError(f"fun must return a scalar, not an array of shape {array.shape}")
        return float(array.item())

    def gradient(self, returned: object) -> Array:
        return like_x("the gradient (jac)", returned, self.shape)

    def hessian(self, x: Array, whole: bool) -> Array:
        """Keep the symmetric part of the Hessian at x, and return it dense, or its diagonal."""
        name, n = "the Hessian (hess)", x.size
        matrix = self.hess(x, *self.hess_args)
        if is_sparse(matrix) and not whole:
            require_real(name, matrix.dtype)
            matrix = matrix.tocsr().astype(np.float64, copy=False)
        else:
            matrix = as_array(name, matrix)
            if matrix.shape == 2 * self.shape or matrix.size == n == 1:
                matrix = matrix.reshape(n, n)
        if matrix.shape != (n, n):
            raise ValueError(f"{name} has shape {matrix.shape}, but x of size {n} needs {(n, n)}")
        with np.errstate(all="ignore"):
            self.matrix = 0.5 * matrix + 0.5 * matrix.T
        return np.ascontiguousarray(self.matrix if whole else self.matrix.diagonal())

    def hessian_product(self, v: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.matrix @ v)
