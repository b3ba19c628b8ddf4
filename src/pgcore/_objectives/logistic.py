"""Logistic regression."""

from typing import Any, ClassVar

from numpy.typing import ArrayLike

from .._arrays import require_length, shaped_data
from .._labels import aligned, labels_of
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

    _AXES: ClassVar = {"A": 2, "y": 1, "l2": 0}

    def __init__(self, A: Any, y: ArrayLike, l2: ArrayLike = 0.0) -> None:
        self._labels = labels_of(A)
        given = read_matrix("A", A)
        self._A = general(given)
        self._size = self._A.columns
        self._y = shaped_data("y", aligned("y", y, labels_of(A, axis=0), "the rows of A"), 1)
        require_length("y", self._y, self._A.rows, f"A of shape {given.shape}")
        self._l2 = shaped_data("l2", l2, 0)
        self._arguments = {"A": self._A.original(given), "y": self._y, "l2": self._l2}
        self._verify()

    def _spec(self, layout: Layout) -> Spec:
        fields = self._A.fields("A", layout)
        fields["labels"] = layout.data("y", self._y, 1)
        fields["l2"] = layout.data("l2", self._l2, 0)
        return Spec("logistic", layout.n, fields)
