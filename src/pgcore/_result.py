"""What solves return."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from itertools import chain, repeat
from typing import Any, Self, SupportsIndex, overload

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array
from ._backend import core
from ._export import batch_to_pandas, batch_to_xarray, point_to_pandas, problem_axes
from ._extras import require
from ._labels import NO_LABELS, Labels
from ._status import CONVERGED, MESSAGES, STATUSES, Status

Counts = NDArray[np.int64]
Names = NDArray[np.str_]


@dataclass(frozen=True, slots=True, eq=False)
class State:
    """What a callback receives after each iteration. `x` is the callback's own copy.

    >>> seen = []
    >>> _ = pg.minimize(pg.Quadratic([[2.0]], -2), callback=seen.append)
    >>> seen[0].nit, seen[0].x.round(6), round(seen[0].fun, 6)
    (1, array([1.]), -1.0)
    """

    x: Array
    fun: float
    nit: int


@dataclass(frozen=True, slots=True, eq=False)
class History:
    """One entry for each iteration: `fun` and `residual` after it, and its step.

    The step's `kind` is "gradient", "newton", "conjugate" or "quasi-newton". `alpha` is the
    fraction of it that was taken. `beta` is the length of a gradient step before projecting, and
    NaN for the other kinds. A History built without `kind` has only gradient steps.

    >>> method = pg.FeasibleDirection(beta=0.25)
    >>> result = pg.minimize(pg.Quadratic([[2.0]]), [1.0], method=method, history=True)
    >>> result.history.fun[:3]
    array([0.25    , 0.0625  , 0.015625])
    >>> result.history.kind[:3].tolist()
    ['gradient', 'gradient', 'gradient']
    """

    fun: Array
    residual: Array
    alpha: Array
    beta: Array
    kind: Names = field(default_factory=lambda: np.empty(0, np.str_))

    def __post_init__(self) -> None:
        if len(self.kind) == 0:
            object.__setattr__(self, "kind", np.full(np.shape(self.fun), core.GRADIENT_STEP))

    @classmethod
    def _from_steps(
        cls,
        fun: Array,
        starting_residual: Array,
        alpha: Array,
        beta: Array,
        kind: Names,
        last_residual: float,
    ) -> "History":
        """A residual is known only when the next iteration starts, so it arrives a row late."""
        return cls(fun, np.append(starting_residual, last_residual)[1:], alpha, beta, kind)

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.keys():
            raise KeyError(name)
        array: NDArray[Any] = getattr(self, name)
        return array

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> tuple[str, ...]:
        """Return the names of the arrays, so that `dict(history)` works."""
        return tuple(item.name for item in fields(self))

    def __repr__(self) -> str:
        return f"History({len(self.fun)} iterations of {', '.join(self.keys())})"


def _summary(title: str, rows: dict[str, Any]) -> str:
    with np.printoptions(precision=6, threshold=12, edgeitems=3, linewidth=80):
        lines = [
            f"{name:>10}: " + str(value).replace("\n", "\n" + " " * 12)
            for name, value in rows.items()
        ]
    return "\n".join([title, *lines])


class Labelled:
    """Keeps the inputs' labels apart from a result's fields, which users list and unpack."""

    __slots__ = ("_labels",)
    _labels: Labels

    def __post_init__(self) -> None:
        object.__setattr__(self, "_labels", NO_LABELS)  # a lazy result is frozen

    def _with(self, labels: Labels) -> Self:
        object.__setattr__(self, "_labels", labels)
        return self


@dataclass(slots=True, eq=False)
class Result(Labelled):
    """The outcome of one solve.

    `x`, `fun` and `jac` are the point, f and ∇f there. `status` and `message` say how the solve
    ended. `nit`, `nfev`, `njev` and `nproj` count iterations, values, gradients and projections.
    `residual` is the largest entry of the projected gradient. `gap` is the maximum over feasible y
    of ⟨∇f(x), x − y⟩, which bounds f − f* for convex f; it is NaN where the set cannot give it.

    >>> result = pg.minimize(pg.Quadratic(np.diag([1.0, 3.0])), None, pg.Simplex())
    >>> result.success, result.x.round(6), round(result.fun, 6)
    (True, array([0.75, 0.25]), 0.375)
    """

    x: Array
    fun: float
    jac: Array
    status: Status
    message: str
    nit: int
    nfev: int
    njev: int
    nproj: int
    residual: float
    gap: float
    history: History | None = None

    @classmethod
    def _from_core(cls, found: list[Any], labels: Labels = NO_LABELS) -> "Result":
        """Take over one problem's results, in the order of csrc/base/results.def."""
        new = cls.__new__(cls)  # in half the time of __init__
        (
            new.x, new.fun, new.jac, status, reason,
            new.nit, new.nfev, new.njev, new.nproj, new.residual, new.gap,
        ) = found  # fmt: skip
        new.status, new.message = STATUSES[status], MESSAGES[reason]
        new.history, new._labels = None, labels  # type: ignore[misc]
        return new

    @property
    def success(self) -> bool:
        """Whether the status is `CONVERGED`."""
        return self.status is CONVERGED

    def to_pandas(self) -> Any:
        """Return x as a Series with the labels of the inputs, or a matrix x as a DataFrame.

        >>> import pandas as pd
        >>> caps = pd.Series({"bonds": 0.7, "stocks": 0.4})
        >>> pg.minimize(pg.Quadratic(np.eye(2)), None, pg.BoxSection(0, caps)).to_pandas()
        bonds     0.6
        stocks    0.4
        dtype: float64
        """
        return point_to_pandas(self.x, self._labels)

    def plot(self, ax: Any = None) -> Any:
        """Draw f − min f and the residual at each iteration, and return the Matplotlib axes.

        >>> objective = pg.Quadratic(np.diag([1.0, 30.0]), -1)
        >>> result = pg.minimize(objective, method=pg.FeasibleDirection(), history=True)
        >>> result.plot().get_xlabel()
        'iteration'
        """
        if self.history is None:
            raise ValueError("plot needs the history: solve with history=True")
        if ax is None:
            _, ax = require("matplotlib.pyplot", "Result.plot", "plot").subplots()
        iterations = np.arange(1, len(self.history.fun) + 1)
        excess = self.history.fun - self.history.fun.min(initial=self.fun)
        for label, values in (("f − min f", excess), ("residual", self.history.residual)):
            ax.plot(iterations, np.where(values > 0, values, np.nan), marker=".", label=label)
        ax.set(xlabel="iteration", yscale="log", title=f"{self.status.name} after {self.nit}")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        counts = f"nit={self.nit}, nfev={self.nfev}, njev={self.njev}, nproj={self.nproj}"
        rows = {
            "status": f"{self.status.name} ({self.message})",
            "fun": f"{self.fun:.10g}",
            "x": self.x,
            "residual": f"{self.residual:.3g}",
            "gap": f"{self.gap:.3g}",
            "counts": counts,
        }
        return _summary("Result", rows)


@dataclass(slots=True, eq=False)
class BatchResult(Labelled):
    """The numeric fields of `Result` as arrays, with the problems on the leading axes.

    `results[i]` is a `Result`, with its message; a slice or a mask gives a smaller `BatchResult`.
    With several leading axes, index them all, as in `results[row, column]`.

    >>> targets = [[0.2, 0.8], [np.nan, 0.0]]
    >>> results = pg.minimize_batch(pg.LeastSquares(np.eye(2), targets), None, pg.Simplex())
    >>> results.success
    array([ True, False])
    >>> results[1].message
    'b contains NaN or infinity'
    """

    x: Array
    fun: Array
    jac: Array
    status: Counts
    nit: Counts
    nfev: Counts
    njev: Counts
    nproj: Counts
    residual: Array
    gap: Array
    _reason: Counts = field(repr=False)

    @property
    def success(self) -> NDArray[np.bool_]:
        """Whether each status is `CONVERGED`."""
        return np.equal(self.status, Status.CONVERGED.value)

    def __len__(self) -> int:
        return len(self.fun)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: slice | list[int] | NDArray[Any]) -> "BatchResult": ...  # type: ignore[overload-overlap]
    @overload
    def __getitem__(self, index: SupportsIndex) -> Result: ...
    @overload
    def __getitem__(self, index: tuple[Any, ...]) -> Any: ...
    def __getitem__(self, index: Any) -> "Result | BatchResult":
        places = index if isinstance(index, tuple) else (index,)
        places = tuple(int(place) if isinstance(place, bool) else place for place in places)
        fun = self.fun[places]
        whole = places + (slice(None),) * (self.x.ndim - self.fun.ndim)
        chosen: Result | BatchResult
        if fun.ndim > 0:
            parts = {name: getattr(self, name)[places] for name in BATCH_FIELDS[3:]}
            chosen = BatchResult(self.x[whole], fun, self.jac[whole], **parts)
        else:
            chosen = Result(
                x=np.array(self.x[whole]),
                fun=float(fun),
                jac=np.array(self.jac[whole]),
                status=STATUSES[self.status[places]],
                message=MESSAGES[self._reason[places]],
                **{name: getattr(self, name)[places].item() for name in BATCH_FIELDS[4:-1]},
            )
        labelled = self._labels is not NO_LABELS
        return chosen._with(self._labels_at(places, fun.ndim)) if labelled else chosen

    def _labels_at(self, places: tuple[Any, ...], axes_left: int) -> Labels:
        """Those of the problems are lost where an index runs across several axes."""
        axes = problem_axes(self._labels, self.fun.shape) if axes_left else []
        pairs = zip(axes, chain(places, repeat(slice(None))), strict=False)
        apart = all(isinstance(place, (slice, int, np.integer)) for place in places)
        if not axes_left or not (apart or (len(axes) == len(places) == 1 == np.ndim(places[0]))):
            return Labels(self._labels.variables)
        kept = (axis.at(place) for axis, place in pairs if not isinstance(place, (int, np.integer)))
        return Labels(self._labels.variables, (tuple(kept),))

    def to_pandas(self) -> Any:
        """Return x as a DataFrame of problems × variables, with the labels of the inputs.

        >>> import pandas as pd
        >>> mean = pd.DataFrame({"a": [0.08, 0.04], "b": [0.09, 0.09]}, ["may", "june"])
        >>> objective = pg.Sharpe(mean, np.diag([0.04, 0.09]))
        >>> pg.minimize_batch(objective, None, pg.Simplex()).to_pandas().round(2)
                 a     b
        may   0.67  0.33
        june  0.50  0.50
        """
        return batch_to_pandas(self.x, self.fun.shape, self._labels)

    def to_xarray(self) -> Any:
        """Return the fields and `success` as a Dataset, with the inputs' coordinates.

        A field with the name of a coordinate, such as an image's `x`, gets a trailing underscore.

        >>> cube = np.ones((4, 5, 2), np.uint16)
        >>> dict(pg.minimize_batch(pg.LeastSquares(np.eye(2), cube)).to_xarray().x.sizes)
        {'problem_0': 4, 'problem_1': 5, 'variable': 2}
        """
        return as_dataset(self)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame: a row for each problem, with x in columns x0, x1, ...

        >>> objective = pg.LeastSquares(np.eye(2), [[0.2, 0.8], [2.0, 0.0]])
        >>> pg.minimize_batch(objective, None, pg.Simplex()).to_frame()[["status", "x0", "x1"]]
              status   x0   x1
        0  CONVERGED  0.2  0.8
        1  CONVERGED  1.0  0.0
        """
        pandas = require("pandas", "BatchResult.to_frame", "pandas")
        names = [status.name for status in Status]
        columns = {
            "success": self.success.reshape(-1),
            "status": pandas.Categorical.from_codes(self.status.reshape(-1), names),
        }
        for name in BATCH_FIELDS:
            if name not in ("x", "jac", "status", "_reason"):
                columns[name] = getattr(self, name).reshape(-1)
        flat = self.x.reshape(self.fun.size, int(np.prod(self.x.shape[self.fun.ndim :])))
        return pandas.DataFrame(columns | {f"x{j}": column for j, column in enumerate(flat.T)})

    def __repr__(self) -> str:
        counts = np.bincount(self.status.reshape(-1), minlength=len(Status))
        tally = ", ".join(f"{counts[status]} {status.name}" for status in Status if counts[status])
        rows = {"status": tally or "none", "fun": self.fun, "x": f"shape {self.x.shape}"}
        return _summary(f"BatchResult of {self.fun.size} problems", rows)


BATCH_FIELDS = tuple(item.name for item in fields(BatchResult))


def as_dataset(results: Any) -> Any:
    """For a BatchResult, or a lazy one."""
    names = [name for name in (*BATCH_FIELDS, "success") if name != "_reason"]
    return batch_to_xarray({name: getattr(results, name) for name in names}, results._labels)
