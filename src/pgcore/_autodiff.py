"""Gradients by automatic differentiation, in float64."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Array
from ._extras import require

ValueAndGradient = Callable[[Array], tuple[Any, Any]]

# Such a value has a gradient of zero, which would pass for a solution.
_DETACHED = 'with jac="{0}", fun must return a scalar {1} computed from x by {0}'


def _by_jax(fun: Callable[..., Any], args: tuple[Any, ...]) -> ValueAndGradient:
    jax = require("jax", 'jac="jax"', "jax")
    home = jax if hasattr(jax, "enable_x64") else require("jax.experimental", 'jac="jax"', "jax")

    def traced(x: Any) -> Any:
        value = jax.numpy.squeeze(fun(x, *args))
        if not isinstance(value, jax.core.Tracer) and np.isfinite(value):
            raise TypeError(_DETACHED.format("jax", "array"))
        return value

    eager = jax.value_and_grad(traced)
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
        if gradient is None:
            if np.ndim(value) == 0 and not math.isfinite(value):
                return float(value), None
            raise TypeError(_DETACHED.format("torch", "tensor"))
        return value.item(), gradient.numpy()

    return evaluate


def with_gradient(library: str, fun: Callable[..., Any], args: tuple[Any, ...]) -> ValueAndGradient:
    return {"jax": _by_jax, "torch": _by_torch}[library](fun, args)
