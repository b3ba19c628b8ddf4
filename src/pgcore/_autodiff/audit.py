"""Finds a dependence on x that automatic differentiation missed, which would pass for a solution.

Taking a number out of x is harmless in a test or a log, so only the values of fun can tell.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array

# As a share of each variable: the accuracy that success promises.
_STEP = 1e-6
# An entry this far below the largest, or below 1, may be a zero and say nothing of its scale.
_SMALL = 1e-3
# Where the gradient stays zero, a step this wide shows a slope that a large value would hide.
_WIDE_STEP = 1e-3
# The rounding allowed to fun, relative to its value, and to a slope, relative to its terms.
_VALUE_ROUNDING, _SLOPE_ROUNDING = 1e-14, 1e-6
# Differences cancel curvature but not its change, which is allowed this share of it.
_THIRD_ORDER = 1e-4
# A missing term is the same at every step, to within _AGREEMENT; noise and truncation are not.
_CONFIRMING_STEPS, _AGREEMENT = (0.27, 3.7), 0.1

_KINDS = {"jax": "array", "torch": "tensor"}
_CAUSES = {
    "jax": ".item(), float(), stop_gradient, or a function of math or NumPy",
    "torch": ".item(), float(), .detach(), torch.tensor(), or a function of math or NumPy",
}


def cut_off(library: str, evidence: str = "") -> TypeError:
    return TypeError(
        f'with jac="{library}", fun must return a scalar {_KINDS[library]} computed from x by '
        f"{library}{evidence}. The gradient is lost where an entry of x, or anything computed from "
        f"it, goes through {_CAUSES[library]}: use {library}'s own operations, or pass jac=None"
    )


class Audit:
    """Holds gradients against differences. It raises only on a mismatch that it can repeat."""

    def __init__(
        self,
        library: str,
        value_at: Callable[[Array], float],
        gradient_at: Callable[[Array], tuple[float, Array]],
    ) -> None:
        self._library, self._value_at, self._gradient_at = library, value_at, gradient_at
        self._last: Array | None = None
        self._weights: Array = np.empty(0)
        self._unfelt: Any = True  # the entries whose gradient has been zero throughout

    def check(self, x: Array, value: float, gradient: Array) -> None:
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            return
        size = np.abs(x)
        self._unfelt = self._unfelt & (gradient == 0)
        if self._last is None:
            # Unequal weights, so that two missing terms do not cancel.
            self._weights = np.random.default_rng(0).uniform(0.5, 1, x.shape)
        elif (np.abs(x - self._last) <= _STEP * (size + _STEP * size.max())).all():
            return  # as good as checked
        self._last = x.copy()
        floor = _SMALL * max(1.0, size.max())
        for length in (
            _STEP * size,
            _STEP * floor * (size < floor),
            _WIDE_STEP * np.maximum(size, 1) * self._unfelt,
        ):
            # Away from zero, where most domains end; if that leaves the domain, then back.
            step = np.where(x < 0, -length, length) * self._weights
            for way in (step, -step) if step.any() else ():
                missing = self._missing(x, value, gradient, way)
                if not math.isnan(missing):
                    if missing:
                        self._confirm(x, way)
                    break

    def _missing(self, x: Array, value: float, gradient: Array, step: Array) -> float:
        """The change along step that the gradient omits: 0 if rounding, NaN if unknown."""
        try:
            near, far = (self._value_at(np.asarray(x + k * step)) - value for k in (1, 2))
        except Exception:  # the solve never asked for these points, so they must not end it
            return math.nan
        if not math.isfinite(near + far):
            return math.nan
        bend, terms = far - 2 * near, gradient * step
        missing = near - bend / 2 - float(terms.sum())
        allowed = _VALUE_ROUNDING * abs(value) + _SLOPE_ROUNDING * np.abs(terms).sum()
        return missing if abs(missing) > allowed + _THIRD_ORDER * abs(bend) else 0.0

    def _confirm(self, x: Array, step: Array) -> None:
        x = np.asarray(x + step)  # off any kink, where a right gradient also fails to predict
        value, gradient = self._gradient_at(x.copy())

        def missing_along(entries: Any) -> float:
            part = np.zeros(x.shape)
            part.flat[entries] = step.flat[entries]
            first = self._missing(x, value, gradient, part)
            repeats = abs(first) > 0 and all(
                abs(self._missing(x, value, gradient, k * part) / k - first)
                < _AGREEMENT * abs(first)
                for k in _CONFIRMING_STEPS
            )
            return first if repeats else 0.0

        entries = np.flatnonzero(step)
        missing = missing_along(entries)
        while missing and len(entries) > 1:
            for entries in np.array_split(entries, 2):  # noqa: B020, to keep the guilty half
                if missing := missing_along(entries):
                    break
        if missing:
            (entry,) = entries
            index = ", ".join(map(str, np.unravel_index(entry, x.shape or (1,))))
            given = gradient.flat[entry]
            raise cut_off(
                self._library,
                f", but its slope in x[{index}] is {given + missing / step.flat[entry]:.6g} "
                f"where {self._library} finds {given:.6g}",
            )
