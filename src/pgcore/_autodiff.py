"""Gradients by automatic differentiation, in float64."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Array
from ._extras import require

ValueAndGradient = Callable[[Array], tuple[Any, Any]]


def _by_jax(fun: Callable[..., Any], args: tuple[Any, ...]) -> ValueAndGradient:
    jax = require("jax", 'jac="jax"', "jax")
    home = jax if hasattr(jax, "enable_x64") else require("jax.experimental", 'jac="jax"', "jax")
    eager = jax.value_and_grad(lambda x: jax.numpy.squeeze(fun(x, *args)))
    function = jax.jit(eager)

    def evaluate(x: Array) -> tuple[Any, Any]:
        nonlocal function
        with home.enable_x64(True):  # only here, so that the user's own setting stands
            try:
                value, gradient = function(x)
            except (jax.errors.ConcretizationTypeError, jax.errors.NonConcreteBooleanIndexError):
                function = eager  # control flow that depends on x cannot be traced
                value, gradient = function(x)
            return float(value), np.asarray(gradient)

    return evaluate


def _by_torch(fun: Callable[..., Any], args: tuple[Any, ...]) -> ValueAndGradient:
    torch = require("torch", 'jac="torch"', "torch")

    def evaluate(x: Array) -> tuple[Any, Any]:
        with torch.inference_mode(False), torch.enable_grad():
            point = torch.from_numpy(x).requires_grad_()
            value = fun(point, *args)
            gradient = None
            if torch.is_tensor(value) and value.numel() == 1 and value.requires_grad:
                (gradient,) = torch.autograd.grad(value, point, allow_unused=True)
        if gradient is None:  # a gradient of zero would pass for a solution
            raise TypeError(
                'with jac="torch", fun must return a scalar tensor computed from x by torch'
            )
        return value.item(), gradient.numpy()

    return evaluate


def with_gradient(library: str, fun: Callable[..., Any], args: tuple[Any, ...]) -> ValueAndGradient:
    return {"jax": _by_jax, "torch": _by_torch}[library](fun, args)
