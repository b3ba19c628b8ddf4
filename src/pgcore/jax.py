"""Solves and projections that JAX can differentiate, compile and map."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import as_numbers, require_real
from ._extras import require
from ._layers.backward import Solved
from ._layers.jax_host import from_words, on_host, to_words
from ._layers.layer import DIFFERENTIABLE, REASONS, START, Arrays, Layer, Solutions
from ._layers.mapping import Mapped
from ._layers.projecting import Projecting
from ._layers.solving import Solving
from ._objectives.base import Objective
from ._sets.base import ConvexSet

__all__ = ["minimize_batch", "project"]

_jax = require("jax", "pgcore.jax", "jax")
_EXACT = "exact"  # x in float64, since a rounded one would have left its face


def _is_array(value: Any) -> bool:
    return isinstance(value, _jax.Array)


def _as_array(x: Any) -> Any:
    return x if _is_array(x) else _jax.numpy.asarray(as_numbers("x", x))


def _is_real(array: Any) -> bool:
    return bool(_jax.numpy.issubdtype(array.dtype, np.floating))


def _at_least_single(array: Any) -> Any:
    """NumPy lacks some of the narrower types."""
    return array.astype(np.float32) if _is_real(array) and array.dtype.itemsize < 4 else array


def _forward(mapped: Mapped, inputs: Arrays, real: Any) -> Any:
    def exported(outputs: Arrays) -> Arrays:
        types = {"f": real, "i": np.int32, "b": bool}
        cast = {name: np.asarray(item, types[item.dtype.kind]) for name, item in outputs.items()}
        return cast | {_EXACT: to_words(outputs["x"])}

    def solve(arrays: Arrays) -> Arrays:
        return exported(mapped.forward(arrays))

    return on_host(_jax, solve, lambda: exported(mapped.outline), inputs)


def _backward(mapped: Mapped, wanted: list[str], inputs: Arrays, kept: Any, slopes: Arrays) -> Any:
    dtypes = {name: inputs[name].dtype for name in wanted}

    def differentiate(given: Any) -> Arrays:
        arrays, (exact, reasons), host_slopes = given
        found = mapped.backward(arrays, Solved(from_words(exact), reasons), host_slopes, wanted)
        return {name: np.asarray(found[name], dtypes[name]) for name in wanted}

    def outline() -> Arrays:
        mapped.require_derivative(wanted)
        return {name: inputs[name] for name in wanted}

    return on_host(_jax, differentiate, outline, (inputs, kept, slopes))


def _apply(layer: Layer) -> dict[str, Any]:
    for name, array in layer.tensors.items():
        require_real(name, np.dtype(np.float32) if _is_real(array) else array.dtype)
    data = [item for name, item in layer.tensors.items() if name != START and _is_real(item)]
    real = _jax.numpy.result_type(*data or [float])
    computed, mapped = np.float64 if real == np.float64 else np.float32, Mapped(layer)

    def forward(primals: Arrays) -> tuple[Any, Any]:
        inputs = {name: _jax.numpy.asarray(primal.value) for name, primal in primals.items()}
        layer.keep_constants()
        outputs = _forward(mapped, inputs, computed)
        # Only as the keys of a dict do names pass through JAX's transformations.
        wanted = {name: None for name in primals if primals[name].perturbed and name != START}
        return outputs, (wanted, inputs, (outputs[_EXACT], outputs[REASONS]))

    def backward(residuals: Any, slopes: Arrays) -> tuple[dict[str, Any]]:
        wanted, inputs, kept = residuals
        used = {
            name: _jax.numpy.asarray(slope)
            for name, slope in slopes.items()
            if name in DIFFERENTIABLE
            and not isinstance(slope, _jax.custom_derivatives.SymbolicZero)
        }
        found = _backward(mapped, [*wanted], inputs, kept, used) if wanted and used else {}
        return ({name: found.get(name) for name in inputs},)

    solve = _jax.custom_vjp(lambda inputs: _forward(mapped, inputs, computed))
    solve.defvjp(forward, backward, symbolic_zeros=True)
    outputs = solve({name: _at_least_single(array) for name, array in layer.tensors.items()})
    # Without this even `success` would carry a tangent, which `success.all()` cannot take.
    outputs |= _jax.lax.stop_gradient({k: outputs[k] for k in outputs.keys() - DIFFERENTIABLE})
    return {name: item.astype(real) if _is_real(item) else item for name, item in outputs.items()}


def minimize_batch(
    objective_type: Callable[..., Objective],
    data: Any,
    x0: Any = None,
    constraint: ConvexSet | None = None,
    **options: Any,
) -> Solutions:
    """Solve `objective_type(*data)`, and return `BatchResult`'s fields and `success` as JAX arrays.

    `data` is a tuple of the objective's arguments, or a dict of them by name. `x`, `fun` and `jac`
    are differentiable in it, in reverse mode. `options` are those of `pgcore.minimize_batch`.

    >>> import jax, pgcore.jax
    >>> def first_weight(b):
    ...     data = (np.eye(3), b)
    ...     return pgcore.jax.minimize_batch(pg.LeastSquares, data, None, pg.Simplex()).x[0, 0]
    >>> print(jax.grad(first_weight)(jax.numpy.array([[0.5, 1.0, -1.0]])))
    [[ 0.5 -0.5  0. ]]
    """
    outputs = _apply(Solving(objective_type, data, x0, constraint, options, _is_array))
    return Solutions(*(outputs[name] for name in Solutions._fields))


def project(set: ConvexSet, x: Any) -> Any:
    """Project along the last axis of an array, differentiably. On a `Simplex` this is sparsemax.

    >>> import jax, pgcore.jax
    >>> print(pgcore.jax.project(pg.Simplex(), jax.numpy.array([0.5, 1.0, -1.0])))
    [0.25 0.75 0.  ]
    """
    return _apply(Projecting(set, x, _as_array))["x"]
