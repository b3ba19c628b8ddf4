"""The coefficients of a linear function that can only be called, and checks that it is linear."""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ._arrays import Array, as_array

# A step this long rounds away any constant term, and dividing by a power of two is exact, so the
# slopes are the function's own in any units. It also magnifies the slightest curvature.
FAR = 2.0**300
# The share of a value's terms that rounding may take: a few thousand roundings' worth.
_ROUNDING = 1e-12
# A bend above this share of the values is plain without knowing the terms behind them.
_PLAIN_BEND = 1e-3
# A variable that cancels, as x[0] does in 0.1 * x.sum() - x[0] / 10, can leave a slope of pure
# rounding, which would pin it against a bound. Such a slope comes out differently over a step that
# is no simple multiple of the first, by more than this share.
_IRREGULAR = (1 + math.sqrt(5)) / 2
_UNREPEATED = 1e-3
# Terms that cancel inside a function, as in (x[0] + 1) - (x[1] + 1), leave rounding that its
# coefficients do not show. It may blur a variable by this much, well under the default `tol`,
_BLUR = 1e-9
# and by this share of the largest variable, which is some tens of roundings,
_RELATIVE_BLUR = 1e-14
# if the function is blind to this share of the misfit, as a sum of many rounded terms is.
_UNSEEN = 1 / 64
# Distances from a point at which to check, as shares of each variable and, since a variable may
# be zero, as lengths in any plausible unit.
_SHARES = 2.0 ** np.arange(-30, 7, 3)
_LENGTHS = 2.0 ** np.arange(-80, 81, 4)
# Random points far away, and as many within the bounds. Each tests every variable at once.
_SAMPLES = 8

_NOT_LINEAR = """\
{name} is not linear: {evidence}. pg.scipy_method takes only functions that are linear for every \
x, in float64. For another convex set, call pg.minimize(fun, x0, set) with
    pg.L1Ball(r)        for  abs(x).sum() <= r
    pg.Box(low, high)   for  x.max() <= high, x.min() >= low or abs(x) <= high
    pg.Ball(r)          for  x @ x <= r**2
    pg.Ellipsoid(Q, r)  for  x @ Q @ x <= r**2
    pg.Projection(fn)   for  any set that you can project onto
and pg.Intersection to combine sets. If it is linear, write LinearConstraint(A, lb, ub)."""


def _show(x: Array) -> str:
    return np.array2string(x, precision=4, threshold=6, edgeitems=2, max_line_width=200)


class ProbedFunction:
    """A function found to equal `matrix @ x + offset`. One that does not is a ValueError."""

    def __init__(self, name: str, function: Callable[[Array], object], start: Array) -> None:
        self._name, self._function, self._shape = name, function, start.shape
        self._size: int | None = None
        n, rng = start.size, np.random.default_rng(0)
        with np.errstate(all="ignore"):
            self._refuse_plain_bend(start.ravel(), rng)
            self.offset = self._value(np.zeros(n))
            self.matrix = self._slopes(n)
            self._magnitudes = np.abs(self.matrix)
            for _ in range(_SAMPLES):
                self._verify_pair(np.zeros(n), FAR * rng.uniform(-1, 1, n))

    def verify_around(self, x: Array, lower: Array, upper: Array) -> None:
        """Look for a bend that fades far away, such as a sine's, near x and within the bounds."""
        x, rng = x.ravel(), np.random.default_rng(1)
        with np.errstate(all="ignore"):
            self._verify(x)
            for share in _SHARES:
                self._verify_pair(x, share * x * rng.uniform(-1, 1, x.size))
            for length in _LENGTHS:
                self._verify_pair(x, length * rng.uniform(-1, 1, x.size))
            low, high = (np.where(np.abs(side) < FAR, side, x) for side in (lower, upper))
            for _ in range(_SAMPLES):
                self._verify(low + (high - low) * rng.random(x.size))

    def _refuse(self, evidence: str, cause: Exception | None = None) -> NoReturn:
        raise ValueError(_NOT_LINEAR.format(name=self._name, evidence=evidence)) from cause

    def _value(self, x: Array) -> Array:
        # Both are copied, since the function may write to its argument or reuse its result.
        try:
            returned = self._function(x.reshape(self._shape).copy())
        except Exception as error:
            self._refuse(f"it raised {error!r} at x = {_show(x)}", error)
        value = as_array(f"the value of {self._name}", returned).flatten()
        if self._size is None:
            self._size = value.size
        if value.size != self._size:
            self._refuse(f"its length changes from {self._size} to {value.size} at x = {_show(x)}")
        if not np.isfinite(value).all():
            self._refuse(f"it returned NaN or infinity at x = {_show(x)}")
        return value

    def _refuse_plain_bend(self, x: Array, rng: np.random.Generator) -> None:
        """Spare most curved functions, which may be costly simulations, the calls far away."""
        step = (np.abs(x) + 1) * rng.uniform(0.25, 0.5, x.size)
        middle, ahead, behind = (self._value(point) for point in (x, x + step, x - step))
        size = (np.abs(middle) + np.abs(ahead) + np.abs(behind)).max(initial=0)
        if (np.abs(ahead + behind - 2 * middle) > _PLAIN_BEND * size).any():
            self._refuse("it bends near x0")

    def _slopes(self, n: int) -> Array:
        slopes, bends, again = np.empty((3, self.offset.size, n))
        for j in range(n):
            step = np.zeros(n)
            step[j] = FAR
            ahead, behind = self._value(step) / FAR, self._value(-step) / FAR
            slopes[:, j], bends[:, j] = (ahead - behind) / 2, np.abs(ahead + behind) / 2
            again[:, j] = self._value(_IRREGULAR * step) / (_IRREGULAR * FAR)
        # Where a variable drops out, constants remain. They are far below sqrt(FAR) in any units.
        steepest = np.abs(slopes).max(axis=1, initial=0)
        constants = 2 * np.abs(self.offset) / FAR + steepest / math.sqrt(FAR)
        bent = (bends > _ROUNDING * np.abs(slopes) + constants[:, None]).any(axis=0)
        if bent.any():
            self._refuse(f"its slope changes along x[{bent.argmax()}]")
        return np.where(np.abs(again - slopes) > _UNREPEATED * np.abs(slopes), 0.0, slopes)

    def _verify_pair(self, x: Array, step: Array) -> None:
        self._verify(x + step)
        self._verify(x - step)

    def _verify(self, x: Array) -> None:
        value, expected = self._value(x), self.matrix @ x + self.offset
        misfit = np.abs(value - expected)
        terms = self._magnitudes @ np.abs(x) + np.abs(self.offset)
        for i in np.flatnonzero(~(misfit <= _ROUNDING * terms + np.finfo(float).tiny)):
            if not self._is_blurred(x, int(i), value[i], misfit[i]):
                self._refuse(
                    f"at x = {_show(x)} it gives {value[i]}, where its slopes give {expected[i]}"
                )

    def _is_blurred(self, x: Array, i: int, value: float, misfit: float) -> bool:
        """Whether rounding inside the function explains the misfit of its entry i."""
        shifts = misfit / self._magnitudes[i]
        for j in np.flatnonzero(shifts <= _BLUR + _RELATIVE_BLUR * np.abs(x).max()):
            for sign in (1, -1):  # one side may cross to the next number
                moved = x.copy()
                moved[j] += sign * _UNSEEN * shifts[j]
                if self._value(moved)[i] == value:
                    return True
        return False
