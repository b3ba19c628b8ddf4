"""Puts an objective, a start and a set together for the core."""

from typing import Any, NamedTuple

from ._arrays import Array, as_data, require_finite
from ._callbacks import EITHER, Callback
from ._labels import aligned, labels_of
from ._objectives.base import Objective
from ._objectives.compiled import Compiled
from ._objectives.curve_fit import CurveFit
from ._penalty import L1
from ._pointers import is_native
from ._sets.base import ConvexSet
from ._sets.linear import joined
from ._sets.simple import Box
from ._spec import Layout, Spec

_EVERYWHERE = Box()


class Problem(NamedTuple):
    objective: Spec
    constraint: Spec
    start: Array | None
    layout: Layout
    shares_constraint: bool
    objective_source: Any  # also keeps alive any native code that the spec points to


def as_set(name: str, constraint: object) -> ConvexSet:
    if constraint is None:
        return _EVERYWHERE
    if not isinstance(constraint, ConvexSet):
        raise TypeError(
            f"{name} must be a pgcore set such as pg.Box(lower, upper) or pg.Simplex(), "
            f"not {constraint!r}"
        )
    return constraint


def _as_objective(fun: Any, jac: object, args: object, hess: object) -> Objective | None:
    """Return None for a Python callable."""
    if not isinstance(fun, Objective):
        if not is_native(fun):  # first, since some native pointers are callable
            if not callable(fun):
                raise TypeError(f"fun must be a callable or a pgcore objective, not {fun!r}")
            return None
        fun = Compiled(fun)
    if not (isinstance(args, tuple) and not args):
        raise ValueError("args is only for Python callables; give the objective its data instead")
    if not (jac is None or jac is EITHER or isinstance(jac, bool)):
        raise ValueError(f"jac must be left out, since {type(fun).__name__} has its own gradient")
    if hess is not None:
        raise ValueError(f"hess is only for Python callables, not for {type(fun).__name__}")
    assert isinstance(fun, Objective)
    return fun


def pose(
    fun: Any,
    x0: object,
    constraint: object,
    jac: object,
    args: object,
    batched: bool,
    penalty: L1 | None = None,
    hess: object = None,
) -> Problem:
    objective = _as_objective(fun, jac, args, hess)
    region = as_set("constraint", constraint)
    labels = None if objective is None else objective._labels
    x0 = aligned("x0", x0, labels, "the objective")
    labels = labels_of(x0) if labels is None else labels
    if labels is not None:
        region._require_labels(labels, "x")
    if penalty is not None:
        penalty._require_labels(labels, "x")
        if penalty._labels is not None:
            region._require_labels(penalty._labels, "the penalty")

    if x0 is None and isinstance(objective, CurveFit):
        raise ValueError("x0 is needed for a CurveFit: give a rough guess at each parameter")
    if x0 is None:
        size = (objective._size if objective is not None else None) or region._size
        size = size or (penalty._size if penalty is not None else None)
        if size is None:
            raise ValueError("x0 is needed, since neither fun nor constraint fixes the size of x")
        layout, start = Layout((size,), batched), None
    else:
        start = as_data("x0", x0, 1 if batched else 64)
        per_problem = batched and start.ndim > 1
        layout = Layout(start.shape[per_problem:], batched)
        if layout.n == 0:
            raise ValueError(f"x0 has shape {start.shape}, and so no variables")
        if batched and not per_problem:
            require_finite("x0", start)
        start = layout.data("x0", start, len(layout.shape))

    if objective is None:
        host = Callback(fun, jac, args, layout.shape, hess)
        spec = Spec("host", layout.n, {"has_hessian": hess is not None}, host=host)
    else:
        spec = objective._spec(layout)
    own = layout.part(layout.shape) if batched else layout
    region_spec = region._spec(own)
    if penalty is not None:
        region_spec = penalty._on(region, region_spec, own)
    elif spec.fields.get("layout") == "low_rank":  # only a polyhedron makes use of the factors
        region_spec = joined([region_spec], with_ball=False) or region_spec
    layout.join(own)
    return Problem(spec, region_spec, start, layout, own.count is None, objective or fun)
