"""Quasi-convex ratios."""

from typing import ClassVar

from numpy.typing import ArrayLike

from .._arrays import as_data, is_sparse, shaped_data, vector_data
from .._low_rank import LowRank
from .._matrices import read_square, symmetric
from .._spec import Fields, Layout, Spec
from .base import Objective


class Sharpe(Objective):
    """Minus the Sharpe ratio: −(mean·x − risk_free) / √(xᵀ cov x).

    `cov`, a matrix or `LowRank`, must be positive semidefinite. A start that does not beat the
    risk-free rate is first moved to a point that does, and it is an error if there is none.
    Labelled inputs are aligned by label, and x follows the order of `mean`.

    >>> objective = pg.Sharpe([0.08, 0.09], np.diag([0.04, 0.09]))
    >>> result = pg.minimize(objective, constraint=pg.Simplex())
    >>> result.x.round(3), round(result.fun, 6)
    (array([0.667, 0.333]), -0.5)
    """

    _AXES: ClassVar = {"mean": "n", "cov": "nn", "risk_free": ""}
    _FIELDS: ClassVar = {"mean": "mean", "cov": "values", "risk_free": "risk_free"}

    def __init__(
        self, mean: ArrayLike, cov: ArrayLike | LowRank, risk_free: ArrayLike = 0.0
    ) -> None:
        mean, cov, risk_free = self._aligned(mean=mean, cov=cov, risk_free=risk_free)
        given = read_square("cov", cov)
        self._cov = symmetric("cov", given.toarray() if is_sparse(given) else given)
        self._size = self._cov.columns
        self._mean = vector_data("mean", mean, self._size, f"cov of shape {given.shape}")
        self._risk_free = shaped_data("risk_free", risk_free, 0)
        self._arguments = {
            "mean": self._mean,
            "cov": given if isinstance(given, LowRank) else self._cov.values,
            "risk_free": self._risk_free,
        }
        self._verify()

    def _spec(self, layout: Layout) -> Spec:
        fields: Fields = {"mean": layout.data("mean", self._mean, "n")}
        fields |= self._cov.fields("cov", layout)
        fields["risk_free"] = layout.data("risk_free", self._risk_free, "")
        return Spec("sharpe", layout.n, fields)


class LinearFractional(Objective):
    """(a·x + alpha) / (b·x + beta), on the side where the denominator is positive.

    >>> objective = pg.LinearFractional([1, 2], 1, [1, 4], 1)
    >>> pg.minimize(objective, constraint=pg.Box(0, 1)).x
    array([0., 1.])
    """

    _AXES: ClassVar = {"a": "n", "alpha": "", "b": "n", "beta": ""}

    def __init__(self, a: ArrayLike, alpha: ArrayLike, b: ArrayLike, beta: ArrayLike) -> None:
        a, b, alpha, beta = self._aligned(a=a, b=b, alpha=alpha, beta=beta)
        a, b = shaped_data("a", a, 1), shaped_data("b", b, 1)
        self._size = self._length = n = len(a) if a.shape == (b.shape[-1], 1) else a.shape[-1]
        if n == 0:
            raise ValueError("a is empty")
        self._arguments = {
            "a": vector_data("a", a, n, "b"),
            "alpha": as_data("alpha", alpha, 0),
            "b": vector_data("b", b, n, "a"),
            "beta": as_data("beta", beta, 0),
        }
        self._verify()

    def _spec(self, layout: Layout) -> Spec:
        layout.require_size("a", self._length)
        fields: Fields = {
            name: layout.data(name, self._arguments[name], roles)
            for name, roles in self._AXES.items()
        }
        return Spec("linear_fractional", layout.n, fields)
