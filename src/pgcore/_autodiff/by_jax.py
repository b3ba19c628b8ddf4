"""Gradients from JAX: compiled where fun can be traced, and otherwise step by step."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._extras import require
from .audit import Audit, cut_off
from .jax_x64 import in_float64, require_isolation, x64_switch
from .jaxprs import narrows, run_wide, stops_gradient

_NARROWED = (
    'with jac="jax", fun casts x, or something computed from it, to float32 or less, which cannot '
    "be undone in this function and is too coarse to confirm a minimum; cast to float64 instead"
)


def _needs_forward_mode(error: Exception) -> bool:
    """JAX has no class for the error that a while_loop gives."""
    return isinstance(error, ValueError) and "Reverse-mode differentiation" in str(error)


class ByJax:
    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self._jax = jax = require("jax", 'jac="jax"', "jax")
        require_isolation(jax)
        self._fun, self._args, self._x64 = fun, args, x64_switch(jax)
        self._compiled: Any = None
        self._loops: Callable[[], Any] = contextlib.nullcontext
        self._calls, self._is_whole = 0, False
        self._audit: Audit | None = None

    def evaluate(self, x: Array) -> tuple[float, Array]:
        if not self._calls:
            self._prepare(x)
        self._calls += 1
        value, gradient = self._stepwise(x) if self._compiled is None else self._run(x)
        if self._audit is not None and (self._compiled is None or self._is_spot_check()):
            self._audit.check(x, value, gradient)
        return value, gradient

    def _is_spot_check(self) -> bool:
        """Calls 1, 2, 4, 8 and so on, whose share of a solve's time vanishes."""
        return self._calls.bit_count() == 1

    def _prepare(self, x: Array) -> None:
        with in_float64(self._jax):
            program = self._trace(x)
            if program is None:
                self._audit = Audit("jax", self._value, self._stepwise)
                return
            if narrows(program):
                self._compiled = self._jax.jit(functools.partial(run_wide, self._jax, program))
                try:
                    self._compiled(x)
                except Exception as error:
                    raise TypeError(_NARROWED) from error
        if self._is_whole:
            raise cut_off("jax", ", not an integer")
        if stops_gradient(program):
            self._audit = Audit("jax", lambda point: self._run(point)[0], self._run)

    def _scalar(self, x: Any) -> Any:
        value = self._jax.numpy.squeeze(self._fun(x, *self._args))
        if value.ndim or value.dtype.kind == "c":
            raise cut_off("jax", f", not one of shape {value.shape} and type {value.dtype}")
        self._is_whole = value.dtype.kind in "biu"  # fine for one branch, but not for all of fun
        return value.astype(np.float64)

    def _trace(self, x: Array) -> Any:
        """Return the program for the value and the gradient, or None if it varies with x."""
        jax = self._jax

        def forward(point: Any) -> tuple[Any, Any]:
            gradient, value = jax.jacfwd(lambda z: (self._scalar(z),) * 2, has_aux=True)(point)
            return value, gradient

        for mode in (jax.value_and_grad(self._scalar), forward):
            compiled = jax.jit(mode)
            try:
                program = jax.make_jaxpr(compiled)(x)  # the first call reuses this trace
            except Exception as error:  # one that tracing did not cause comes again, stepwise
                if _needs_forward_mode(error):
                    continue
                break
            self._compiled = compiled
            return program
        return None

    def _run(self, x: Array) -> tuple[float, Array]:
        with self._x64(True):  # only here, so that the user's own setting stands
            value, gradient = self._compiled(x)
            return float(value), np.asarray(gradient)

    def _value(self, x: Array) -> float:
        with in_float64(self._jax), self._loops():
            return float(self._scalar(self._jax.numpy.asarray(x)))

    def _stepwise(self, x: Array) -> tuple[float, Array]:
        jax = self._jax
        try:
            with in_float64(jax), self._loops():
                value, pull_back = jax.vjp(self._scalar, x)
                one = np.float64(1)
                if self._is_spot_check() and narrows(jax.make_jaxpr(pull_back)(one)):
                    raise TypeError(_NARROWED)
                return float(value), np.asarray(pull_back(one)[0])
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise cut_off("jax") from error
        except ValueError as error:
            if not _needs_forward_mode(error) or self._loops is jax.disable_jit:
                raise
        self._loops = jax.disable_jit  # which makes JAX's loops Python's
        return self._stepwise(x)
