"""Nonlinear least squares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_array, as_data, require_length, shaped_data
from .._backend import core
from .._labels import aligned, labels_of
from .._models import Model, PythonModel, address_of, is_compiled, require_parameters
from .._spec import Fields, Layout, Spec
from .._status import REASON, raise_for
from .._threads import Worker, run_ranges, worker_count
from .base import Objective

_FITS_WORTH_A_THREAD = 100


@dataclass(frozen=True, eq=False)
class SharedPredictors:
    """A `t` that is known to be shared, whatever the number of problems."""

    t: Any


def _unmasked(value: Any, omits: bool) -> Any:
    if omits and isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(np.float64), np.nan)
    return value


def _is_own_t(t: Any, y: Any) -> bool:
    """Whether t has a value for each problem. A tuple lists predictors, as it does for SciPy."""
    if isinstance(t, SharedPredictors) or np.ndim(y) != 2:
        return False
    shape = np.shape(t[0] if isinstance(t, tuple) and t else t)
    return len(shape) > 1 and shape[0] == np.shape(y)[0] and np.shape(y)[1] in shape[1:]


def _is_opaque(t: Any) -> bool:
    """As in SciPy, a t that is no array reaches the model as it is."""
    return hasattr(t, "columns") or not (isinstance(t, Sequence) or hasattr(t, "__array__"))


def _read_t(t: Any, own: bool, omits: bool) -> Array:
    if own and isinstance(t, tuple):
        return as_array("t", [_unmasked(predictor, omits) for predictor in t]).swapaxes(0, 1).copy()
    t = _unmasked(t, omits)
    array = as_data("t", t, np.ndim(t) - 1) if own else as_array("t", t).copy()
    if array.ndim == 0 or 0 in array.shape[own:]:
        raise ValueError(f"t must have a value for each entry of y; it has shape {array.shape}")
    return array


class CurveFit(Objective):
    """½ Σ ((model(t, *x) − y) / sigma)², with `model` and `jac` as for SciPy's `curve_fit`.

    A model compiled with `numba.njit` runs without the GIL. `y`, `sigma` and `t` may have a leading
    axis with a value for each problem. With `nan_policy="omit"`, points that are NaN or masked in
    `y` or `t` are left out. A solve needs `x0`.

    >>> t = np.arange(4.0)
    >>> decay = pg.CurveFit(lambda t, a, rate: a * np.exp(-rate * t), t, 8 * 0.5**t)
    >>> pg.minimize(decay, [1, 1], pg.Box(lower=0)).x.round(6)
    array([8.      , 0.693147])
    """

    _AXES: ClassVar = {"t": 1, "y": 1, "sigma": 1}

    def __init__(
        self,
        model: Model,
        t: Any,
        y: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        jac: Model | None = None,
        nan_policy: str | None = "raise",
    ) -> None:
        if not callable(model):
            raise TypeError(f"model must be a callable model(t, *params), not {model!r}")
        if jac is not None and not callable(jac):
            raise TypeError(f"jac must be None or a callable jac(t, *params), not {jac!r}")
        if nan_policy not in ("raise", "omit", None):
            raise ValueError(f'nan_policy must be "raise" or "omit", not {nan_policy!r}')
        self._model, self._jac, self._omits = model, jac, nan_policy == "omit"
        self._y = shaped_data("y", _unmasked(y, self._omits), 1)
        points = self._y.shape[-1]
        if points == 0:
            raise ValueError(f"y is empty: it has shape {self._y.shape}")
        self._own_t = _is_own_t(t, self._y)
        t = t.t if isinstance(t, SharedPredictors) else t
        if labels_of(t, axis=0) is not None and np.ndim(t) == 1:
            t = aligned("t", t, labels_of(y), "y")
        self._opaque = (t,) if not self._own_t and _is_opaque(t) else ()
        self._t = np.zeros(1) if self._opaque else _read_t(t, self._own_t, self._omits)
        self._t_shape = self._t.shape[self._own_t :]
        if sigma is not None:
            sigma = _unmasked(aligned("sigma", sigma, labels_of(y), "y"), self._omits)
            sigma = self._read_sigma(sigma)
        self._sigma = np.ones(1) if sigma is None else sigma
        t = t if self._opaque else self._t
        self._arguments = {"model": model, "t": t, "y": self._y, "sigma": sigma}
        self._arguments |= {"jac": jac, "nan_policy": nan_policy}
        self._verify()

    @classmethod
    def _for_chunks(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        t = arguments["t"]
        if not _is_own_t(t, arguments["y"]):
            return arguments | {
                "t": SharedPredictors(t if _is_opaque(t) else as_array("t", t).copy())
            }
        return arguments | {"t": np.stack(t, axis=1)} if isinstance(t, tuple) else arguments

    def _read_sigma(self, sigma: object) -> Array:
        array = as_data("sigma", sigma, 1)
        if array.ndim > self._y.ndim:
            raise ValueError(
                f"sigma has shape {array.shape}, but y has shape {self._y.shape}; it holds the "
                "standard deviation of each point, not their covariance"
            )
        if array.ndim and array.shape[-1] != 1:
            require_length("sigma", array, self._y.shape[-1], "y")
        return array

    def _is_per_problem(self, name: str) -> bool:
        return self._own_t if name == "t" else super()._is_per_problem(name)

    def _data(self, layout: Layout) -> Fields:
        return {
            "y": layout.data("y", self._y, 1),
            "sigma": layout.data("sigma", self._sigma, 1),
            "t": layout.data("t", self._t, len(self._t_shape)),
            "t_shape": np.array(self._t_shape, np.int64),
            "omits": self._omits,
            "t_by_point": self._t_shape[-1] == self._y.shape[-1] and not self._opaque,
            "has_jacobian": self._jac is not None,
        }

    def _shaped_t(self, entries: Array) -> Any:
        return self._opaque[0] if self._opaque else entries.reshape(*self._t_shape[:-1], -1)

    def _in_python(self, layout: Layout) -> Spec:
        host = PythonModel(self._model, self._jac, self._shaped_t, layout.n, layout.batched)
        return Spec("host_fit", layout.n, self._data(layout), host=host)

    def _verify(self) -> None:
        layout = Layout((1,), batched=True)
        spec = self._in_python(layout)
        if layout.count is None:
            raise_for(core.Evaluator(spec).load())
            return
        if not self._own_t and not (np.isfinite(self._t) | self._omits & np.isnan(self._t)).all():
            raise_for(REASON["BAD_T"])
        sigma = self._sigma[~np.isnan(self._sigma)] if self._omits else self._sigma
        if self._sigma.ndim < 2 and not (sigma > 0).all():
            raise_for(REASON["BAD_SIGMA"])

    def _spec(self, layout: Layout) -> Spec:
        functions = {"model": self._model} | ({} if self._jac is None else {"jac": self._jac})
        for name, function in functions.items():
            require_parameters(name, function, layout.n)
        if self._opaque or not all(map(is_compiled, functions.values())):
            return self._in_python(layout)
        fields, sizes = self._data(layout), (layout.n, len(self._t_shape))
        fields["model"] = address_of(self._model, *sizes, is_jacobian=False)
        fields["jacobian"] = 0 if self._jac is None else address_of(self._jac, *sizes, True)
        return Spec("compiled_fit", layout.n, fields)

    def covariance(self, x: ArrayLike, absolute_sigma: bool = False) -> Array:
        """Return SciPy's `pcov` at x: a matrix, or for a batch one for each problem.

        The roots of its diagonal are the standard errors. It takes no account of constraints, and
        is infinite where the data cannot determine x, and NaN where x or the model is not finite.

        >>> level = pg.CurveFit(lambda t, level: level + 0 * t, range(4), [1, 2, 3, 6], sigma=2)
        >>> level.covariance([3], absolute_sigma=True).round(6)
        array([[1.]])
        """
        points = shaped_data("x", x, 1)
        batched = points.ndim > 1 or self._is_batch(points)
        layout = Layout(points.shape[-1:], batched)
        if layout.n == 0:
            raise ValueError("x is empty")
        spec, flat = self._spec(layout), layout.data("x", points, 1)
        count, n = layout.problems, layout.n
        matrices = np.empty((count, n * n))

        def make_worker(cancelled: Callable[[], None]) -> Worker:
            evaluator = core.Evaluator(spec, count, cancelled)
            flags = bool(absolute_sigma), not batched
            return lambda *rows: raise_for(evaluator.covariance_rows(flat, matrices, *flags, *rows))

        threads = worker_count(None, spec.calls_python())
        run_ranges(make_worker, count, threads, _FITS_WORTH_A_THREAD)
        return matrices.reshape((count, n, n) if batched else (n, n))
