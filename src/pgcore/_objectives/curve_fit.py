"""Nonlinear least squares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._alignment import aligned
from .._arrays import Array, Data, as_array, as_data, is_pandas, shaped_data, vector_data
from .._backend import core
from .._labels import Labels
from .._models import Model, PythonModel, address_of, is_compiled, require_parameters
from .._spec import Fields, Layout, Spec
from .._status import REASON, raise_for
from .._threads import Worker, run_ranges, worker_count
from .base import Objective, read_nan_policy

_FITS_WORTH_A_THREAD = 100


@dataclass(frozen=True, eq=False)
class SharedPredictors:
    """A `t` that is known to be shared, whatever the number of problems."""

    t: Any


def _is_own_t(t: Any, y: Any) -> bool:
    """Whether t has a value for each problem. A tuple lists predictors, as it does for SciPy."""
    if isinstance(t, SharedPredictors) or np.ndim(y) < 2:
        return False
    *lead, points = np.shape(y)
    shape = np.shape(t[0] if isinstance(t, tuple) and t else t)
    return list(shape[: len(lead)]) == lead and points in shape[len(lead) :]


def _is_opaque(t: Any) -> bool:
    """As in SciPy, a t that is no array reaches the model as it is."""
    return hasattr(t, "columns") or not (isinstance(t, Sequence) or hasattr(t, "__array__"))


def _aligned_points(t: Any, y: Any, sigma: Any, lazy: bool) -> tuple[Any, Any, Any, Labels]:
    """Bring t, y and sigma into one order along the points and the problems."""
    own = _is_own_t(t, y)
    predictors = list(t) if isinstance(t, tuple) else [t]
    frame = is_pandas(t) and t.ndim == 2 and not own  # the model gets it whole
    if frame:
        predictors = [t.iloc[:, :0].assign(place=np.arange(len(t)))["place"]]
    given, roles = {"y": y}, {"y": "m", "sigma": "M"}
    for place, predictor in enumerate(predictors):
        name = f"t[{place}]" if isinstance(t, tuple) else "t"
        given[name] = predictor
        if own or not _is_opaque(predictor):
            axes = len(getattr(predictor, "shape", ())) - (np.ndim(y) - 1 if own else 0)
            roles[name] = "abcdefgh"[: max(axes - 1, 0)] + "m"
    bare, labels = aligned(roles, given | {"sigma": sigma}, lazy=lazy)
    y, *predictors, sigma = bare.values()
    if frame:
        return t.iloc[predictors[0]], y, sigma, labels
    return tuple(predictors) if isinstance(t, tuple) else predictors[0], y, sigma, labels


def _read_t(t: Any, lead: int, omits: bool) -> Data:
    """`lead` counts its axes that run over the problems."""
    if lead and isinstance(t, tuple):
        predictors = [as_data("t", predictor, np.ndim(predictor), omits) for predictor in t]
        return np.moveaxis(as_array("t", predictors), 0, lead)
    array = as_data("t", t, np.ndim(t) - lead, omits)
    if array.ndim == 0 or 0 in array.shape[lead:]:
        raise ValueError(f"t must have a value for each entry of y; it has shape {array.shape}")
    return array


class CurveFit(Objective):
    """½ Σ ((model(t, *x) − y) / sigma)², with `model` and `jac` as for SciPy's `curve_fit`.

    A model compiled with `numba.njit` runs without the GIL. `y`, `sigma` and `t` may have leading
    axes with a value for each problem. With `nan_policy="omit"`, points that are NaN or masked in
    `y` or `t` are left out. A solve needs `x0`.

    >>> t = np.arange(4.0)
    >>> decay = pg.CurveFit(lambda t, a, rate: a * np.exp(-rate * t), t, 8 * 0.5**t)
    >>> pg.minimize(decay, [1, 1], pg.Box(lower=0)).x.round(6)
    array([8.      , 0.693147])
    """

    _AXES: ClassVar = {"y": "m", "t": "m", "sigma": "M"}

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
        self._model, self._jac, self._omits = model, jac, read_nan_policy(nan_policy)
        t, y, sigma, self._labels = _aligned_points(t, y, sigma, lazy=False)
        self._y = shaped_data("y", y, 1, self._omits)
        if self._y.shape[1:] == (1,) and not _is_opaque(t) and np.shape(t) == self._y.shape[:1]:
            self._y = as_data("y", self._y[:, 0], 1, self._omits)  # a column
        if self._y.shape[-1] == 0:
            raise ValueError(f"y is empty: it has shape {self._y.shape}")
        self._own_t = _is_own_t(t, self._y)
        t = t.t if isinstance(t, SharedPredictors) else t
        lead = self._y.ndim - 1 if self._own_t else 0
        self._opaque = (t,) if not self._own_t and _is_opaque(t) else ()
        self._t = np.zeros(1) if self._opaque else _read_t(t, lead, self._omits)
        self._t_shape = self._t.shape[lead:]
        if sigma is not None:
            sigma = self._read_sigma(sigma)
        self._sigma = np.ones(1) if sigma is None else sigma
        t = t if self._opaque else self._t
        self._arguments = {"model": model, "t": t, "y": self._y, "sigma": sigma}
        self._arguments |= {"jac": jac, "nan_policy": nan_policy}
        self._verify()

    @classmethod
    def _for_chunks(cls, arguments: dict[str, Any]) -> tuple[dict[str, Any], Labels]:
        given = arguments["t"], arguments["y"], arguments.get("sigma")
        t, y, sigma, labels = _aligned_points(*given, lazy=True)
        if not _is_own_t(t, y):
            t = SharedPredictors(t if _is_opaque(t) else as_array("t", t).copy())
        elif isinstance(t, tuple):
            t = np.stack(t, axis=np.ndim(y) - 1)
        return arguments | {"t": t, "y": y, "sigma": sigma}, labels

    def _read_sigma(self, sigma: object) -> Data:
        array, points = as_data("sigma", sigma, 1, self._omits), self._y.shape[-1]
        if array.ndim > self._y.ndim and array.shape != (points, 1):
            raise ValueError(
                f"sigma has shape {array.shape}, but y has shape {self._y.shape}; it holds the "
                "standard deviation of each point, not their covariance"
            )
        one_each = array.shape in ((), (1,), (*self._y.shape[:-1], 1))
        return array if one_each else vector_data("sigma", array, points, "y", self._omits)

    def _lead_axes(self, name: str) -> int:
        return self._t.ndim - len(self._t_shape) if name == "t" else super()._lead_axes(name)

    def _data(self, layout: Layout) -> Fields:
        return {
            "y": layout.data("y", self._y, "m"),
            "sigma": layout.data("sigma", self._sigma, "m"),
            "t": layout.data("t", self._t, "." * len(self._t_shape)),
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
        if layout.lead is None:
            raise_for(core.Evaluator(spec).load())
            return
        if not self._own_t and not (np.isfinite(self._t) | self._omits & np.isnan(self._t)).all():
            raise_for(REASON["BAD_T"])
        sigma = self._sigma
        if sigma.ndim < 2 and not ((sigma > 0) | self._omits & np.isnan(sigma)).all():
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
        points = shaped_data("x", aligned({"x": "X"}, {"x": x}, self._labels, "y")[0]["x"], 1)
        batched = points.ndim > 1 or self._is_batch(points)
        layout = Layout(points.shape[-1:], batched)
        if layout.n == 0:
            raise ValueError("x is empty")
        spec, flat = self._spec(layout), layout.data("x", points, "n")
        count, n = layout.problems, layout.n
        matrices = np.empty((count, n * n))

        def make_worker(cancelled: Callable[[], None]) -> Worker:
            evaluator = core.Evaluator(spec, count, cancelled)
            flags = bool(absolute_sigma), not batched
            return lambda *rows: raise_for(evaluator.covariance_rows(flat, matrices, *flags, *rows))

        threads = worker_count(None, spec.calls_python())
        run_ranges(make_worker, count, threads, _FITS_WORTH_A_THREAD)
        return matrices.reshape((*(layout.lead or (1,)), n, n) if batched else (n, n))
