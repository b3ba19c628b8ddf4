from collections.abc import Callable
from typing import Any, TypeGuard

from numpy.typing import NDArray

from ._arrays import Array, Shape
from ._options import Settings
from ._spec import Field, Spec

SMALL_FACE: int
STATUS_NAMES: tuple[str, ...]
STEP_KINDS: tuple[str, ...]
GRADIENT_STEP: str
OBJECTIVE_SIGNATURE: str
PROJECTION_SIGNATURE: str

class Solver:
    def __init__(
        self,
        objective: Spec,
        constraint: Spec,
        start: Field | None,
        settings: Settings,
        problems: int = 1,
        cancelled: Callable[[], None] | None = None,
    ) -> None: ...
    def solve_rows(self, results: dict[str, NDArray[Any]], first: int, end: int) -> None:
        """Fill in these problems' rows of arrays like those of `empty_results`."""

    def solve_one(
        self, shape: Shape, callback: Callable[[Array, float, int], None] | None, records: bool
    ) -> list[Any]:
        """Return the first problem's results, in the order of results.def. x has this `shape`."""

    def work(self) -> float: ...
    def history(self) -> dict[str, NDArray[Any]]:
        """Return the recorded iterations, as arguments of `History._from_steps`."""

class Projector:
    def __init__(
        self, spec: Spec, problems: int = 1, cancelled: Callable[[], None] | None = None
    ) -> None: ...
    def load(self) -> int:
        """Return the reason why the first problem's data is invalid, or 0."""

    def work(self) -> float: ...
    def project_rows(self, points: Array, out: Array, first: int, end: int) -> tuple[int, int]:
        """Return a reason (0 for none) and the row at which it arose."""

class Evaluator:
    def __init__(
        self, spec: Spec, problems: int = 1, cancelled: Callable[[], None] | None = None
    ) -> None: ...
    def covariance_rows(
        self, points: Field, out: Array, absolute: bool, strict: bool, first: int, end: int
    ) -> int: ...
    def load(self) -> int: ...
    def evaluate_rows(self, points: Field, values: Array, gradients: Array) -> tuple[int, int]: ...

class Differentiator:
    def __init__(
        self,
        objective: Spec,
        constraint: Spec,
        problems: int = 1,
        cancelled: Callable[[], None] | None = None,
    ) -> None: ...
    def covers_set(self) -> bool: ...
    def gradient_length(self, field: str) -> int: ...
    def differentiate_rows(
        self,
        x: Array,
        slopes: tuple[Array | None, Array | None, Array | None],
        reasons: NDArray[Any],
        gradients: dict[str, tuple[Array, int]],
        first: int,
        end: int,
    ) -> None:
        """See csrc/derivative/derivative.h. Each field's gradient comes with its `group`."""

def empty_results(problems: int, n: int) -> dict[str, NDArray[Any]]:
    """Return an array for each result in csrc/base/results.def, with a row for each problem."""

def is_clean(value: object) -> TypeGuard[Array]:
    """Whether it is a bare array of float64 that the core can read as it is."""

def shared_copy(value: object, most_axes: int) -> Array | None:
    """Return a Python number, or a clean array of so few axes, as a new array; otherwise None."""

def all_finite(array: Array) -> bool: ...
def is_symmetric(matrix: Array) -> bool: ...
def check_bounds(lower: Array, upper: Array) -> int:
    """Return the reason why these make no box, or 0. Either may be a single number.

    One with a leading axis is left to be checked as each problem loads.
    """

def reasons() -> list[tuple[str, int, str]]:
    """Return the name, status and message of each reason, in the order of their codes."""

def now() -> float: ...
def cpu_has_avx2() -> bool: ...
