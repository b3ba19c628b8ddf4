"""General linear constraints, projected by DAQP."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Shape, shaped_data
from .._extras import require
from .._labels import aligned, labels_of
from .._spec import Fields, Layout, Spec
from .._status import REASON, raise_for
from .affine import System, first_fault, orthonormalise, read_system, unit_rows
from .base import EPSILON, ConvexSet, largest
from .simple import within_bounds

_EQUALITY = 5  # DAQP's code for the sense of a constraint
_INFEASIBLE = (-1, -6)


class _Constraints(NamedTuple):
    """One problem's constraints in DAQP's form: the bounds on x come first, then the rows."""

    rows: Array
    floor: Array
    ceiling: Array
    sense: np.typing.NDArray[np.intc]

    def violation(self, x: Array) -> float:
        levels = np.concatenate([x, self.rows @ x])
        return float(max((levels - self.ceiling).max(), (self.floor - levels).max(), 0))


def _power_of_two(size: float) -> float:
    return math.ldexp(0.5, math.frexp(size)[1])


class _Projector:
    """The host of one call. DAQP keeps no state between solves, so threads can share this."""

    def __init__(self, polyhedron: "Polyhedron", shape: Shape) -> None:
        self.polyhedron, self.shape = polyhedron, shape
        self.solve = require("daqp", "Polyhedron", "polyhedron").solve
        self.identity = np.eye(polyhedron._columns)

    def attempt(
        self, limits: _Constraints, hessian: Array, linear: Array, scale: float
    ) -> tuple[Array, float] | int:
        """Minimise xᵀ hessian x / 2 + linear·x. DAQP's tolerances suit a solution of size one."""
        n, linear = len(linear), linear / scale
        ends = np.minimum(limits.ceiling / scale, 1e30), np.maximum(limits.floor / scale, -1e30)
        options = {"iter_limit": 1000 + 20 * len(limits.sense), "fval_bound": 1e300}
        # A tolerance near rounding can make a degenerate corner look empty.
        for tolerance in (4e-15, 1e-12, 1e-9):
            x, _, flag, info = self.solve(
                hessian,
                linear,
                limits.rows,
                *ends,
                limits.sense.copy(),
                primal_tol=tolerance,
                **options,
            )
            if flag == 1:
                break
        else:
            return REASON["EMPTY_POLYHEDRON" if flag in _INFEASIBLE else "INEXACT_PROJECTION"]
        multipliers = info["lam"]
        unbalanced = hessian @ x + linear + multipliers[:n] + multipliers[n:] @ limits.rows
        x *= scale
        # Faces are told apart by which variables are exactly on their bounds.
        lower, upper, near = limits.floor[:n], limits.ceiling[:n], 16 * EPSILON * scale
        x = np.where((multipliers[:n] > 0) | (upper - x < near), upper, x)
        x = np.where((multipliers[:n] < 0) | (x - lower < near), lower, x)
        return x, scale * (largest(unbalanced) + 4 * EPSILON)

    def solve_model(self, row: int, hessian: Array, x: Array, g: Array) -> Array | None:
        x, g, curvature = x.reshape(-1), g.reshape(-1), hessian.diagonal().max()
        if not 0 < curvature < math.inf:
            return None
        hessian /= curvature
        hessian += 1e-9 * self.identity  # DAQP needs it definite; face steps undo the bias
        scale = _power_of_two(max(largest(x), largest(g) / curvature))
        linear = g / curvature - hessian @ x
        outcome = self.attempt(self.polyhedron._constraints(row), hessian, linear, scale)
        if not isinstance(outcome, int):
            outcome = self.project(row, outcome[0])
        return None if isinstance(outcome, int) else outcome[0]

    def project(self, row: int, z: Array) -> tuple[Array, float] | int:
        limits = self.polyhedron._constraints(row)
        x, error = z.reshape(-1), 0.0
        # The rounding of a far z is large beside the answer, which then needs projecting itself.
        for attempt in range(30):
            violation, size = limits.violation(x), largest(x)
            if violation <= (1e-13 if attempt else 4 * EPSILON) * size or violation < 1e-300:
                return np.clip(
                    x, limits.floor[: len(x)], limits.ceiling[: len(x)]
                ), error + violation
            if attempt >= 3 and violation <= 1e-9 * size:
                return x, error + violation
            outcome = self.attempt(limits, self.identity, -x, _power_of_two(max(size, violation)))
            if isinstance(outcome, int):
                return outcome
            x, error = outcome[0], error + outcome[1] + (violation if attempt else 0)
        return REASON["INEXACT_PROJECTION"]


def _stack(first: Array, second: Array, ndim: int) -> Array:
    """Join data of `ndim` axes along the first of them, sharing whichever is not per problem."""
    lead = max(first.shape[:-ndim], second.shape[:-ndim])
    parts = [np.broadcast_to(part, lead + part.shape[-ndim:]) for part in (first, second)]
    return np.ascontiguousarray(np.concatenate(parts, axis=-ndim))


class Polyhedron(ConvexSet):
    """Ax ≤ b, A_eq x = b_eq and lower ≤ x ≤ upper. Each projection is a QP, solved by DAQP.

    `A` and `b` may be None. An empty polyhedron is an error.

    >>> triangle = pg.Polyhedron([[1, 2]], [2], lower=0)
    >>> triangle.project([2, 2]).round(6)
    array([1.2, 0.4])
    """

    _AXES: ClassVar = {"A": 2, "b": 1, "A_eq": 2, "b_eq": 1, "lower": 1, "upper": 1}

    def __init__(
        self,
        A: ArrayLike | None,
        b: ArrayLike | None,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> None:
        require("daqp", "Polyhedron", "polyhedron")
        self._read(A, b, A_eq, b_eq, lower, upper)
        layout = Layout((self._columns,), batched=True)
        self._count(layout)
        self._prepare()
        self._shared = None
        if layout.count is None:
            self._shared = self._constraints(0)
            outcome = _Projector(self, layout.shape).project(0, np.zeros(layout.n))
            raise_for(outcome if isinstance(outcome, int) else 0)

    def _read(
        self, A: object, b: object, A_eq: object, b_eq: object, lower: object, upper: object
    ) -> None:
        self._labels = labels = labels_of(A, A_eq, lower, upper)
        self._arguments = dict.fromkeys(self._AXES)
        given = self._arguments
        for names, matrix, vector in ((("A", "b"), A, b), (("A_eq", "b_eq"), A_eq, b_eq)):
            if (matrix is None) != (vector is None):
                raise ValueError(f"{names[0]} and {names[1]} must be given together")
            if matrix is not None:
                matrix = aligned(names[0], matrix, labels, "A")
                given[names[0]], given[names[1]] = read_system(names, matrix, vector)
        widths = {given[name].shape[-1] for name in ("A", "A_eq") if given[name] is not None}
        if len(widths) != 1:
            raise ValueError("A or A_eq must be given, and both must have as many columns as x")
        self._size = self._columns = n = widths.pop()
        for name, bound in (("lower", lower), ("upper", upper)):
            value = aligned(name, bound, labels, "A")
            value = shaped_data(name, [value] if np.ndim(value) == 0 else value, 1)
            if value.shape[-1] not in (1, n):
                raise ValueError(f"{name} has length {value.shape[-1]}, but x has {n} entries")
            given[name] = np.ascontiguousarray(np.broadcast_to(value, (*value.shape[:-1], n)))

    def _count(self, layout: Layout) -> None:
        for name, ndim in self._AXES.items():
            if self._arguments[name] is not None:
                layout.data(name, self._arguments[name], ndim)

    def _prepare(self) -> None:
        given = self._arguments
        lower, upper = given["lower"], given["upper"]
        system = System(np.zeros((0, self._columns)), np.zeros(0), np.zeros(()))
        if given["A_eq"] is not None:
            faults = ("BAD_A_EQ", "BAD_B_EQ", "EMPTY_POLYHEDRON")
            system = orthonormalise(given["A_eq"], given["b_eq"], faults)
        self._equalities = system.rows.shape[-2]
        rows, offsets = system.rows, system.offsets
        checks = [
            (~(lower < math.inf).all(axis=-1), "BAD_LOWER"),
            (~(upper > -math.inf).all(axis=-1), "BAD_UPPER"),
            ((lower > upper).any(axis=-1), "CROSSED_BOUNDS"),
        ]
        if given["A"] is not None:
            normals, limits = unit_rows(given["A"], given["b"])
            checks += [
                (~np.isfinite(given["A"]).all(axis=(-2, -1)), "BAD_A_MATRIX"),
                (~(limits > -math.inf).all(axis=-1), "BAD_B"),
                ((~normals.any(axis=-1) & (limits < 0)).any(axis=-1), "EMPTY_POLYHEDRON"),
            ]
            rows, offsets = _stack(rows, normals, 2), _stack(offsets, limits, 1)
        verdict = np.where(system.verdict == 0, first_fault(*checks), system.verdict)
        self._system = System(rows, offsets, verdict)
        self._magnitude = np.asarray(
            np.maximum.reduce(
                np.broadcast_arrays(
                    *(
                        np.abs(part).max(axis=-1, initial=0, where=np.isfinite(part))
                        for part in (offsets, lower, upper)
                    )
                )
            )
        )

    def _constraints(self, row: int) -> _Constraints:
        if self._shared is not None:
            return self._shared
        data = (self._system.offsets, self._arguments["lower"], self._arguments["upper"])
        offsets, lower, upper = (part[row] if part.ndim == 2 else part for part in data)
        rows = self._system.rows[row] if self._system.rows.ndim == 3 else self._system.rows
        is_equality = np.arange(len(rows)) < self._equalities
        used = rows.any(axis=1)
        sense = np.concatenate([np.zeros(len(lower)), _EQUALITY * is_equality[used]])
        return _Constraints(
            rows[used],
            np.concatenate([lower, np.where(is_equality, offsets, -math.inf)[used]]),
            np.concatenate([upper, offsets[used]]),
            sense.astype(np.intc),
        )

    def _spec(self, layout: Layout) -> Spec:
        layout.require_size("A", self._columns)
        self._count(layout)
        fields: Fields = {
            "verdict": layout.data("b", self._system.verdict, 0),
            "size": layout.data("b", self._magnitude, 0),
            "unverified": False,
            "rows": layout.data("A", self._system.rows, 2),
            "offsets": layout.data("b", self._system.offsets, 1),
            "lower": layout.data("lower", self._arguments["lower"], 1),
            "upper": layout.data("upper", self._arguments["upper"], 1),
            "equalities": self._equalities,
        }
        return Spec("polyhedron", layout.n, fields, host=_Projector(self, layout.shape))

    def _contains(self, x: Array, tol: float) -> bool:
        x = x.reshape(-1)
        inside = within_bounds(x, self._arguments["lower"], self._arguments["upper"], tol)
        return inside and self._constraints(0).violation(x) <= tol * largest(x) + 1e-300
