from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array
from ._options import Settings
from ._spec import Spec

class Solver:
    def __init__(
        self,
        objective: Spec,
        constraint: Spec,
        start: Array | None,
        settings: Settings,
        problems: int = 1,
        cancelled: Callable[[], None] | None = None,
    ) -> None: ...
    def solve_rows(
        self, x: Array, jac: Array, reals: Array, counts: NDArray[np.int64], first: int, end: int
    ) -> None:
        """Fill in these problems.

        The rows of `reals` are fun, residual and gap; those of `counts` are reason, status, nit,
        nfev, njev and nproj.
        """

    def solve_one(
        self,
        x: Array,
        jac: Array,
        callback: Callable[[Array, float, int], None] | None,
        records: bool,
    ) -> tuple[list[float], list[int]]:
        """Fill in `x` and `jac`, and return the reals and the counts."""

    def history(self) -> Array:
        """Return fun, the starting residual, alpha and beta, in a row for each iteration."""

class Projector:
    def __init__(
        self, spec: Spec, problems: int = 1, cancelled: Callable[[], None] | None = None
    ) -> None: ...
    def load(self) -> int:
        """Return the reason why the first problem's data is invalid, or 0."""

    def project_rows(self, points: Array, out: Array, first: int, end: int) -> tuple[int, int]:
        """Return a reason (0 for none) and the row at which it arose."""

class Evaluator:
    def __init__(self, spec: Spec, problems: int = 1) -> None: ...
    def load(self) -> int: ...
    def evaluate_rows(self, points: Array, values: Array, gradients: Array) -> tuple[int, int]: ...

def reasons() -> list[tuple[str, int, str]]:
    """Return the name, status and message of each reason, in the order of their codes."""

def now() -> float: ...
def cpu_has_avx2() -> bool: ...
