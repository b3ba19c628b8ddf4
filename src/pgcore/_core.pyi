from collections.abc import Callable
from typing import Any, Final, TypeGuard

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, Data, Shape
from ._labels import Labels
from ._methods import Rule
from ._spec import Field, Fields
from ._spec import Layout as WholeLayout

MOST_ENTRIES: int
SMALL_FACE: int
STATUS_NAMES: tuple[str, ...]
STEP_KINDS: tuple[str, ...]
GRADIENT_STEP: str
OBJECTIVE_SIGNATURE: str
PROJECTION_SIGNATURE: str

class Layout:
    shape: Final[Shape]
    n: Final[int]
    batched: Final[bool]
    lead: Shape | None
    expected: Shape | None  # the lead of the whole, for a part
    counted_by: str
    by_blocks: bool  # whether a product's blocks stay apart, where a solve joins them
    # Which variables are fixed at zero, for all problems or with a row for each.
    absent: NDArray[np.bool_] | None
    def __init__(self, shape: Shape, batched: bool = False) -> None: ...
    def data(self, name: str, array: Data, roles: str) -> Field:
        """Flatten data that has an axis for each role, and join any before them into one."""

    def per_variable(self, name: str, array: Data) -> Field:
        """Flatten data that broadcasts to the variables: to one entry, or to all."""

    def require_size(self, owner: str, size: int) -> None: ...

class Spec:
    """The Python side of csrc/base/spec.h. The kind's file in csrc/ declares its fields."""

    kind: Final[str]
    n: Final[int]
    fields: Final[Fields]
    children: Final[tuple[Spec, ...]]
    host: Final[object]
    def __init__(
        self,
        kind: str,
        n: int,
        fields: Fields,
        children: tuple[Spec, ...] = (),
        host: object = None,
    ) -> None: ...
    def _replace(self, **changes: Any) -> Spec: ...
    def calls_python(self) -> bool: ...

class Problem:
    objective: Final[Spec]
    constraint: Final[Spec]
    shares_constraint: Final[bool]
    start: Final[Field | None]
    layout: Final[WholeLayout]
    objective_source: Final[Any]  # also keeps alive any native code that the spec points to
    labels: Final[Labels]
    def __init__(
        self,
        specs: tuple[Spec, Spec, bool],
        start: Field | None,
        layout: WholeLayout,
        objective_source: Any,
        labels: Labels,
    ) -> None: ...

class Settings:
    """Checks the options of a solve. `maxtime` runs from now."""

    rule: Final[Rule]
    maxiter: Final[int]
    maxfev: Final[int]
    def __init__(
        self,
        rule: Rule,
        tol: object,
        gtol: object,
        maxiter: object,
        maxfev: object,
        maxtime: object,
    ) -> None: ...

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

def are_bare(values: dict[str, Any]) -> bool:
    """Whether each is a NumPy array, a number, a list of numbers or None, and so has no labels."""

def shared_copy(value: object, most_axes: int) -> Array | None:
    """Return a new array for a number, a list of them or a clean array, or else None.

    It may have at most so many axes.
    """

def shared_copies(values: dict[str, Any], most_axes: int) -> dict[str, Array] | None:
    """Return the `shared_copy` of each, or None if any has none."""

def all_finite(array: Array) -> bool: ...
def is_finite_and_symmetric(matrix: Array) -> bool: ...
def gram(matrix: Array) -> Array: ...
def common_size(vectors: dict[str, Array]) -> int | None:
    """Return the length that the last axes fix, if any is longer than one."""

def check_bounds(lower: Array, upper: Array) -> int:
    """Return the reason why these make no box, or 0. Either may be a single number.

    One with a leading axis is left to be checked as each problem loads.
    """

def positive(name: str, value: object) -> float: ...
def non_negative(name: str, value: object) -> float: ...
def fraction(name: str, value: object) -> float: ...
def whole(name: str, value: object, least: int) -> int:
    """Return a count that fits the core's integers. Floats such as 1e6 are welcome."""

def reasons() -> list[tuple[str, int, str]]:
    """Return the name, status and message of each reason, in the order of their codes."""

def now() -> float: ...
def cpu_has_avx2() -> bool: ...
