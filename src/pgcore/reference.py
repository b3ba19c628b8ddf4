"""The projected gradient method in plain NumPy, to be read beside the paper.

It is the oracle of the differential tests and the baseline of the benchmarks. It takes the same
steps as the C loop, but has no steps within faces (`method=None` is Algorithm A), and only the core
of the stopping test. Trust `pgcore.minimize`, not this, on badly scaled problems.

>>> objective = pg.Quadratic(np.diag([1.0, 3.0]))
>>> pg.reference.minimize(objective, None, pg.Simplex()).x.round(6)
array([0.75, 0.25])
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _minimize
from ._arrays import Array, as_array, require_finite
from ._backend import core
from ._callbacks import Callback
from ._methods import Method, Rule
from ._objectives.base import Objective
from ._options import settings
from ._problem import as_set, pose
from ._result import History, Result, State
from ._sets.base import EPSILON, ConvexSet
from ._sets.sections import Halfspace
from ._sets.simple import Ball, Box, Simplex
from ._status import MESSAGES, REASON, Status

__all__ = ["minimize", "project_ball", "project_box", "project_halfspace", "project_simplex"]


def project_box(x: Array, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> Array:
    """Project onto lower ≤ x ≤ upper.

    >>> pg.reference.project_box(np.array([-1.0, 2.0]), 0, 1)
    array([0., 1.])
    """
    return np.minimum(np.maximum(x, lower), upper)


def project_ball(x: Array, radius: float = 1.0, center: ArrayLike = 0.0) -> Array:
    """Project onto ‖x − center‖ ≤ radius.

    >>> pg.reference.project_ball(np.array([3.0, 4.0]))
    array([0.6, 0.8])
    """
    offset = x - np.asarray(center)
    distance = math.sqrt(np.vdot(offset, offset))
    return x if distance <= radius else np.asarray(center + offset * (radius / distance))


def project_simplex(x: Array, total: float = 1.0) -> Array:
    """Project onto x ≥ 0, Σx = total, by sorting.

    >>> pg.reference.project_simplex(np.array([0.5, 1.0, -1.0]))
    array([0.25, 0.75, 0.  ])
    """
    shifted = np.subtract(x, np.max(x))
    thresholds = (np.sort(shifted, axis=None)[::-1].cumsum() - total) / np.arange(1, np.size(x) + 1)
    return np.asarray(np.maximum(shifted - thresholds.max(), 0))


def project_halfspace(x: Array, a: Array, b: float) -> Array:
    """Project onto a·x ≤ b.

    >>> pg.reference.project_halfspace(np.array([1.0, 1.0]), np.array([1.0, 1.0]), 1)
    array([0.5, 0.5])
    """
    a = np.broadcast_to(a, x.shape)
    return np.asarray(x - a * (max(np.vdot(a, x) - b, 0) / np.vdot(a, a)))


_PROJECTIONS: dict[type, Callable[..., Array]] = {
    Box: project_box,
    Ball: project_ball,
    Simplex: project_simplex,
    Halfspace: project_halfspace,
}


class _Point(NamedTuple):
    x: Array
    f: float
    g: Array


class _EndError(Exception):
    """Ends a solve with a status and the name of a reason."""


def _largest(values: Array) -> float:
    return float(np.abs(values).max())


class _Solve:
    """One solve: the counted calls, and the five strategies."""

    def __init__(self, fun: Callback, region: ConvexSet, rule: Rule, maxfev: int) -> None:
        self.fun, self.rule, self.maxfev = fun, rule, maxfev
        own = _PROJECTIONS.get(type(region))
        self.projection = partial(own, **region._arguments) if own else region.project
        self.nit = self.nfev = self.njev = self.nproj = 0
        self.beta = self.spectral = rule.beta
        self.short_steps, self.threshold = [math.inf] * 3, 0.5

    def call(self, x: Array) -> tuple[float, object]:
        if self.nfev >= self.maxfev:
            raise _EndError(Status.MAX_EVAL, "MAX_EVAL")
        self.nfev += 1
        value, gradient = self.fun.split(self.fun.fun(x.copy(), *self.fun.args))
        return self.fun.value(value), gradient

    def evaluate(self, x: Array) -> _Point:
        f, g = self.call(x)
        if not math.isfinite(f):
            g = np.full(x.shape, math.nan)
        elif g is None and callable(self.fun.jac):
            g = self.fun.jac(x.copy(), *self.fun.args)
        elif g is None:  # central differences, which unlike the C loop's ignore the bounds
            h = 6e-6 * (_largest(x) or 1)
            steps = h * np.eye(x.size).reshape(x.size, *x.shape)
            g = [(self.call(x + step)[0] - self.call(x - step)[0]) / (2 * h) for step in steps]
        self.njev += 1
        gradient = self.fun.gradient(g).reshape(x.shape).copy()
        return _Point(x, f if np.isfinite(gradient).all() else math.nan, gradient)

    def project(self, z: Array) -> Array:
        self.nproj += 1
        return self.projection(z)

    def passes(self, here: _Point, trial: _Point, beta: float) -> bool:
        """Armijo's test, where `beta` is the length of the trial as a multiple of the gradient."""
        s = trial.x - here.x
        if not s.any():
            raise _EndError(Status.STALLED, "NO_PROGRESS")
        change, slope = trial.f - here.f, np.vdot(here.g, s)
        if abs(change) <= 1e-13 * (abs(here.f) + np.vdot(np.abs(here.g), np.abs(here.x))):
            # Lost in rounding: take the slope from Lemma 1, and the change from the derivatives.
            slope = -np.vdot(s, s) / beta
            change = slope + 0.5 * np.vdot(trial.g - here.g, s)
        return bool(math.isfinite(change) and change <= self.rule.delta * slope)

    def choose_beta(self, here: _Point) -> float:
        rule = self.rule
        if rule.kind == "exogenous":
            length = rule.schedule(self.nit) if rule.schedule else 1 / (self.nit + 1)
            return length / (math.sqrt(np.vdot(here.g, here.g)) or 1)
        if rule.kind == "calamai_more":
            return self.beta
        if not self.spectral:
            self.spectral = 1e-4 * (_largest(here.x) or 1) / (_largest(here.g) or 1)
        beta = rule.schedule(self.nit) if rule.schedule else rule.beta or self.spectral
        return min(max(beta, rule.beta_min), rule.beta_max)

    def learn(self, s: Array, y: Array) -> float:
        """Update the adaptive Barzilai-Borwein step, and return the curvature along s."""
        bend, squares = float(np.vdot(s, y)), float(np.vdot(s, s))
        if not (bend > 0 and squares > 0):
            self.spectral = min(100 * self.spectral, 1e300)
            return 0.0
        free = y[s != 0]
        if abs(s.sum()) <= 1e-6 * _largest(s):  # on a simplex, the mean of y moves nothing
            free = free - free.mean()
        self.spectral = squares / bend
        self.short_steps = [bend / (float(free @ free) or 1e-300), *self.short_steps[:2]]
        if self.short_steps[0] < self.threshold * self.spectral:
            self.spectral, self.threshold = min(self.short_steps), 0.9 * self.threshold
        else:
            self.threshold = min(1.1 * self.threshold, 0.9)
        return bend / squares

    def along_segment(self, here: _Point, p: Array) -> tuple[_Point, float]:
        """Strategy (c), Algorithm A."""
        alpha, trial = 1.0, self.evaluate(p)
        while not self.passes(here, trial, alpha * self.beta):
            alpha /= 2
            trial = self.evaluate(here.x + alpha * (p - here.x))
        return trial, alpha

    def along_arc(self, here: _Point, p: Array, factor: float) -> _Point:
        """Strategy (b), and the shortening in (e)."""
        trial = self.evaluate(p)
        while not self.passes(here, trial, self.beta):
            self.beta *= factor
            if self.beta < 1e-300:
                raise _EndError(Status.STALLED, "NO_PROGRESS")
            trial = self.evaluate(self.project(here.x - self.beta * here.g))
        return trial

    def calamai_more(self, here: _Point, p: Array) -> _Point:
        """Strategy (e): lengthen a first trial that passed, to gamma1 and then while it helps."""
        first, factor = self.beta, max(self.rule.gamma2, 0.5)
        trial, optional = self.along_arc(here, p, factor), 0
        while self.beta >= first and optional < 30:
            required, s = self.beta < self.rule.gamma1, trial.x - here.x
            promising = np.vdot(trial.g - here.g, s) * (1 + 1 / factor) < -2 * np.vdot(here.g, s)
            if not (required or promising):
                break
            longer = self.evaluate(self.project(here.x - self.beta / factor * here.g))
            if not (
                self.passes(here, longer, self.beta / factor) and (required or longer.f < trial.f)
            ):
                break
            trial, self.beta = longer, self.beta / factor
            optional += not required
        failed = self.beta / factor
        for _ in range(12 if self.rule.delta2 < self.rule.delta else 0):
            if self.beta >= self.rule.gamma1 or self.is_witness(here, self.beta / self.rule.gamma2):
                break
            middle = (self.beta + failed) / 2
            longer = self.evaluate(self.project(here.x - middle * here.g))
            if self.passes(here, longer, middle):
                trial, self.beta = longer, middle
            else:
                failed = middle
        return trial

    def is_witness(self, here: _Point, beta: float) -> bool:
        """Condition (6), which any beta that fails (5) meets unless delta2 is below delta1."""
        far = self.evaluate(self.project(here.x - beta * here.g))
        return not far.f - here.f <= self.rule.delta2 * np.vdot(here.g, far.x - here.x)

    def step(self, here: _Point, p: Array) -> tuple[_Point, float]:
        kind = self.rule.kind
        if kind == "projection_arc":
            return self.along_arc(here, p, 0.5), 1.0
        if kind == "calamai_more":
            return self.calamai_more(here, p), 1.0
        if kind not in ("constant_step", "exogenous"):
            return self.along_segment(here, p)
        trial = self.evaluate(p)  # strategies (a) and (d) make no search
        if not math.isfinite(trial.f):
            raise _EndError(Status.NOT_FINITE, "STEP_NOT_FINITE")
        return trial, 1.0


def minimize(
    fun: Any,
    x0: ArrayLike | None = None,
    constraint: ConvexSet | None = None,
    *,
    args: Any = (),
    jac: Any = None,
    method: Method | None = None,
    tol: float = 1e-8,
    gtol: float | None = None,
    maxiter: int = 10_000,
    maxfev: int | None = None,
    maxtime: float | None = None,
    callback: Callable[[State], object] | None = None,
    history: bool = False,
    progress: bool = False,
) -> Result:
    """Solve as `pgcore.minimize` does, in NumPy. `gap` is always NaN.

    >>> result = pg.reference.minimize(lambda x: (x @ x, 2 * x), [3.0], pg.Box(1, 5), jac=True)
    >>> result.success, result.x
    (True, array([1.]))
    """
    options = settings(method, tol, gtol, maxiter, maxfev, None)
    deadline = math.inf if maxtime is None else time.monotonic() + maxtime
    fun = pose(fun, x0, constraint, jac, args, batched=False).objective_source
    if isinstance(fun, Objective) or x0 is None:  # these have rules of their own for the start
        x0 = _minimize.minimize(fun, x0, constraint, args=args, jac=jac, gtol=math.inf).x
    start = as_array("x0", x0)
    require_finite("x0", start)
    objective = Callback(fun, True if isinstance(fun, Objective) else jac, args, start.shape)
    solve = _Solve(objective, as_set("constraint", constraint), options.rule, options.maxfev)
    here = best = _Point(solve.project(start.copy()), math.nan, np.full(start.shape, math.nan))
    reach, residual = _largest(here.x), math.nan
    curvatures: list[float] = []  # over the last long step, and the short ones since
    rows = []

    with _minimize.observing(callback, progress, start.shape) as observe:
        try:
            here = best = solve.evaluate(here.x)
            if not math.isfinite(here.f):
                raise _EndError(Status.NOT_FINITE, "START_NOT_FINITE")
            while True:
                beta = solve.beta = solve.choose_beta(here)
                p = solve.project(here.x - beta * here.g)
                length, size = _largest(p - here.x), _largest(here.x)
                residual, scale = length / beta, max(size, 1e-4 * reach)
                if gtol is not None:
                    residual = _largest(solve.projection(here.x - here.g) - here.x)
                    if residual <= gtol:
                        raise _EndError(Status.CONVERGED, "CONVERGED_GTOL")
                elif length <= 4 * EPSILON * size and (
                    beta * _largest(here.g) > 1e-6 * size or not here.g.any()
                ):
                    raise _EndError(Status.CONVERGED, "CONVERGED")  # the paper's test: p = x
                elif len(curvatures) > 1:
                    flattest = min(*curvatures, 1e-4 * max(curvatures))
                    if max(length, residual / flattest) <= tol * scale:
                        raise _EndError(Status.CONVERGED, "CONVERGED")
                if solve.nit >= options.maxiter:
                    raise _EndError(Status.MAX_ITER, "MAX_ITER")
                if time.monotonic() > deadline:
                    raise _EndError(Status.MAX_TIME, "MAX_TIME")

                trial, alpha = solve.step(here, p)
                curvature = solve.learn(trial.x - here.x, trial.g - here.g)
                if _largest(trial.x - here.x) > 1e-3 * scale:
                    curvatures.clear()
                if curvature > 0:
                    curvatures.append(curvature)
                if len(curvatures) > 2:
                    curvatures = [min(curvatures), max(curvatures)]
                here, best = trial, min(trial, best, key=lambda point: point.f)
                reach = max(reach, _largest(here.x))
                solve.nit += 1
                rows.append((here.f, residual, alpha, solve.beta))
                try:
                    observe(here.x.copy(), here.f, solve.nit)
                except StopIteration:
                    raise _EndError(Status.STOPPED, "STOPPED") from None
                if reach > 1e100:
                    raise _EndError(Status.DIVERGED, "DIVERGED")
        except _EndError as end:
            status, reason = end.args

    x, f, g = here if status is Status.CONVERGED else best
    record = None
    if history:
        values, residuals, alphas, betas = np.reshape(rows, (-1, 4)).T.copy()
        kinds = np.full(len(rows), core.GRADIENT_STEP)
        record = History._from_steps(values, residuals, alphas, betas, kinds, residual)
    return Result(
        x=x,
        fun=f,
        jac=g,
        status=status,
        message=MESSAGES[REASON[reason]],
        nit=solve.nit,
        nfev=solve.nfev,
        njev=solve.njev,
        nproj=solve.nproj,
        residual=residual,
        gap=math.nan,
        history=record,
    )
