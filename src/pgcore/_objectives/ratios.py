"""Quasi-convex ratios."""

from typing import ClassVar

from numpy.typing import ArrayLike

from .._arrays import is_sparse, require_length, shaped_data
from .._labels import aligned, labels_of
from .._low_rank import LowRank
from .._matrices import read_square, symmetric
from .._spec import Fields, Layout, Spec
from .base import Objective


class Sharpe(Objective):
    """Minus the Sharpe ratio: −(mean·x − risk_free) / √(xᵀ cov x).

    `cov`, a matrix or `LowRank`, must be positive semidefinite. A start that does not beat the
    risk-free rate is first moved to a point that does, and it is an error if there is none. pandas
    inputs are aligned by label, and x follows the order of `mean`.

    >>> objective = pg.Sharpe([0.08, 0.09], np.diag([0.04, 0.09]))
    >>> result = pg.minimize(objective, constraint=pg.Simplex())
    >>> result.x.round(3), round(result.fun, 6)
    (array([0.667, 0.333]), -0.5)
    """

    _AXES: ClassVar = {"mean": 1, "cov": 2, "risk_free": 0}

    def __init__(
        self, mean: ArrayLike, cov: ArrayLike | LowRank, risk_free: ArrayLike = 0.0
    ) -> None:
        given, self._labels = read_square("cov", cov, mean, "mean")
        self._cov = symmetric("cov", given.toarray() if is_sparse(given) else given)
        self._size = self._cov.columns
        self._mean = shaped_data("mean", mean, 1)
        require_length("mean", self._mean, self._size, f"cov of shape {given.shape}")
        if self._mean.ndim == 2:
            risk_free = aligned("risk_free", risk_free, labels_of(mean, axis=0), "the rows of mean")
        self._risk_free = shaped_data("risk_free", risk_free, 0)
        self._arguments = {
            "mean": self._mean,
            "cov": given if isinstance(given, LowRank) else self._cov.values,
            "risk_free": self._risk_free,
        }
        self._verify()

    def _spec(self, layout: Layout) -> Spec:
        fields: Fields = {"mean": layout.data("mean", self._mean, 1)}
        fields |= self._cov.fields("cov", layout)
        fields["risk_free"] = layout.data("risk_free", self._risk_free, 0)
        return Spec("sharpe", layout.n, fields)


class LinearFractional(Objective):
    """(a·x + alpha) / (b·x + beta), on the side where the denominator is positive.

    >>> objective = pg.LinearFractional([1, 2], 1, [1, 4], 1)
    >>> pg.minimize(objective, constraint=pg.Box(0, 1)).x
    array([0., 1.])
    """

    _AXES: ClassVar = {"a": 1, "alpha": 0, "b": 1, "beta": 0}

    def __init__(self, a: ArrayLike, alpha: ArrayLike, b: ArrayLike, beta: ArrayLike) -> None:
        self._labels = labels_of(a, b)
        given = {"a": a, "alpha": alpha, "b": aligned("b", b, self._labels, "a"), "beta": beta}
        self._arguments = {
            name: shaped_data(name, value, self._AXES[name]) for name, value in given.items()
        }
        self._size = self._length = self._arguments["a"].shape[-1]
        if self._length == 0:
            raise ValueError("a is empty")
        require_length("b", self._arguments["b"], self._length, "a")
        self._verify()

    def _spec(self, layout: Layout) -> Spec:
        layout.require_size("a", self._length)
        fields: Fields = {
            name: layout.data(name, self._arguments[name], ndim)
            for name, ndim in self._AXES.items()
        }
        return Spec("linear_fractional", layout.n, fields)
