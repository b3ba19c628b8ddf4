"""A batch of solves as a layer."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Shape
from .._backend import core
from .._batch import minimize_batch
from .._labels import NO_LABELS
from .._low_rank import LowRank
from .._objectives.base import Objective, named_arguments
from .._penalty import L1
from .._problem import Problem, as_set, pose, specs_of
from .._spec import Layout, Spec
from .backward import Solved, field_gradients, require_covered
from .layer import REASONS, START, Arrays, Solutions, refuse_gradient

_LOW_RANK_FIELDS = {"factors": "values", "diagonal": "diagonal"}


class _Loaded(NamedTuple):
    objective: Objective
    start: Any


def _holds(value: Any, is_tensor: Callable[[Any], bool]) -> bool:
    if not isinstance(value, (list, tuple)):
        return is_tensor(value)
    plain = {float, int}.issuperset(map(type, value))
    return not plain and any(_holds(item, is_tensor) for item in value)


class Solving:
    """Its inputs are named as the objective's arguments, or as in "cov.factors" for a LowRank."""

    def __init__(
        self,
        objective_type: Any,
        data: Any,
        x0: Any,
        constraint: object,
        options: dict[str, Any],
        is_tensor: Callable[[Any], bool],
    ) -> None:
        self.arguments = named_arguments(objective_type, data) | {START: x0}
        self.kind: type[Objective] = objective_type
        self.region, self.options = as_set("constraint", constraint), options
        penalty = options.get("penalty")
        self.penalty = penalty if isinstance(penalty, L1) else None  # the solve refuses any other
        self.fixed = self.region._tensors() | (
            {} if self.penalty is None else self.penalty._tensors()
        )
        self.tensors: dict[str, Any] = {}
        for name, value in self.arguments.items():
            parts = value._given if isinstance(value, LowRank) else {}
            for key, item in (
                {f"{name}.{k}": v for k, v in parts.items()} or {name: value}
            ).items():
                if is_tensor(item):
                    self.tensors[key] = item
                elif _holds(item, is_tensor):
                    raise TypeError(f"{key} is a list of arrays; stack them into one")

    def keep_constants(self) -> None:
        self.arguments = {
            name: value.copy() if isinstance(value, np.ndarray) and value.flags.writeable else value
            for name, value in self.arguments.items()
        }

    def load(self, arrays: Arrays) -> _Loaded:
        arguments = {name: arrays.get(name, value) for name, value in self.arguments.items()}
        for name in {key.partition(".")[0] for key in arrays} - arrays.keys():
            given = arguments[name]._given
            arguments[name] = LowRank(**{k: arrays.get(f"{name}.{k}", given[k]) for k in given})
            if arguments[name]._labels is not NO_LABELS:  # they could reorder the tensor too
                raise TypeError(f"{name} mixes labelled data with a tensor; drop the labels")
        start = arguments.pop(START)
        return _Loaded(self.kind(**arguments), start)

    def forward(self, loaded: _Loaded) -> dict[str, Any]:
        results = minimize_batch(*loaded, self.region, **self.options)
        outputs = {name: getattr(results, name) for name in Solutions._fields}
        return outputs | {REASONS: np.where(outputs["success"], 0, results._reason)}

    def _posed(self, loaded: _Loaded) -> Problem:
        return pose(*loaded, self.region, None, (), batched=True, penalty=self.penalty)

    def outline(self, loaded: _Loaded) -> dict[str, Any]:
        layout = self._posed(loaded).layout
        samples = core.empty_results(0, 1) | {"success": np.empty(0, bool)}
        samples[REASONS] = samples.pop("reason")
        return {
            name: np.broadcast_to(
                sample.dtype.type(), (layout.lead or (1,)) + layout.shape * (sample.ndim - 1)
            )
            for name, sample in samples.items()
        }

    def _field(self, name: str) -> str:
        argument, _, part = name.partition(".")
        if argument not in self.kind._FIELDS:
            raise refuse_gradient(f"{self.kind.__name__}'s {argument}")
        return _LOW_RANK_FIELDS[part] if part else self.kind._FIELDS[argument]

    def _specs(self, objective: Objective, lead: Shape, shape: Shape) -> tuple[Spec, Spec]:
        layout = Layout(shape, batched=True)
        layout.count_problems("x", lead)
        layout.by_blocks = True  # each block's face is then factored alone
        return specs_of(objective, self.region, self.penalty, layout)[:2]

    def require_derivative(self, loaded: _Loaded, wanted: Collection[str]) -> None:
        for name in wanted:
            self._field(name)
        layout = self._posed(loaded).layout
        specs = self._specs(loaded.objective, layout.lead or (1,), layout.shape)
        require_covered(*specs, layout.problems, self.region)

    def backward(
        self,
        loaded: _Loaded,
        solved: Solved,
        slopes: Arrays,
        wanted: Mapping[str, Shape],
        each: bool,
    ) -> dict[str, Array]:
        objective, lead = loaded.objective, solved.reasons.shape
        fields = {name: self._field(name) for name in wanted}
        specs = self._specs(objective, lead, solved.x.shape[len(lead) :])
        is_summed = {fields[name]: not (each or _varies(objective, name)) for name in wanted}
        workers = self.options.get("workers")
        found = field_gradients(specs, self.region, solved, slopes, is_summed, workers)
        gradients = {}
        for name, shape in wanted.items():
            rows = found[fields[name]]
            if self.kind._AXES.get(name) == "mn" and specs[0].fields["layout"] == "by_columns":
                rows = rows.reshape(len(rows), specs[0].n, rows.shape[1] // specs[0].n).swapaxes(
                    1, 2
                )
            if rows.size != math.prod(shape):  # one number stood for all the variables
                rows = rows.sum(axis=1)
            gradients[name] = rows.reshape(shape)
        return gradients

    def single_shape(self, name: str, shape: Shape) -> Shape | None:
        argument, _, part = name.partition(".")
        if not self.kind._FIELDS:  # the others may read further axes as one problem's
            return None
        axes = len((LowRank._AXES | self.kind._AXES | {START: "n"})[part or argument])
        own = shape[max(len(shape) - axes, 0) :]
        return own if len(own) == axes and math.prod(own) == math.prod(shape) else None

    def is_single(self, loaded: _Loaded) -> bool:
        return self._posed(loaded).layout.lead is None


def _varies(objective: Objective, name: str) -> bool:
    argument, _, part = name.partition(".")
    owner = objective._arguments[argument] if part else objective
    return owner._is_per_problem(part or argument)
