"""Logistic regression."""

from typing import Any, ClassVar

from numpy.typing import ArrayLike

from .._arrays import shaped_data, vector_data
from .._matrices import general, read_matrix
from .._spec import Layout, Spec
from .base import Objective


class Logistic(Objective):
    """The mean of log(1 + exp(−yᵢ aᵢ·x)), plus ½ l2 ‖x‖².

    A is dense or SciPy sparse. The labels y are −1 and 1, or 0 and 1.

    >>> objective = pg.Logistic([[1], [1], [1], [1]], [1, 1, 1, 0])
    >>> np.exp(pg.minimize(objective).x).round(6)
    array([3.])
    """

    _AXES: ClassVar = {"A": "mn", "y": "m", "l2": ""}
    _FIELDS: ClassVar = {"A": "values", "l2": "l2"}

    def __init__(self, A: Any, y: ArrayLike, l2: ArrayLike = 0.0) -> None:
        A, y, l2 = self._aligned(A=A, y=y, l2=l2)
        given = read_matrix("A", A)
        self._A = general(given)
        self._size = self._A.columns
        self._y = vector_data("y", y, self._A.rows, f"A of shape {given.shape}")
        self._l2 = shaped_data("l2", l2, 0)
        self._arguments = {"A": self._A.original(given), "y": self._y, "l2": self._l2}
        self._verify()

    def _spec(self, layout: Layout) -> Spec:
        fields = self._A.fields("A", layout)
        fields["labels"] = layout.data("y", self._y, "m")
        fields["l2"] = layout.data("l2", self._l2, "")
        return Spec("logistic", layout.n, fields)
