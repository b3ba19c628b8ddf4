"""Solves and projections that PyTorch can differentiate."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import as_numbers
from ._extras import require
from ._layers.backward import Solved
from ._layers.layer import DIFFERENTIABLE, REASONS, START, Layer, Solutions, refuse_gradient
from ._layers.projecting import Projecting
from ._layers.solving import Solving
from ._objectives.base import Objective
from ._sets.base import ConvexSet

__all__ = ["minimize_batch", "project"]

_torch = require("torch", "pgcore.torch", "torch")


@dataclass
class _Tape:
    """What the forward pass leaves for the backward one."""

    layer: Layer
    wants_gradient: bool
    loaded: Any = None
    solved: Any = None
    outputs: tuple[str, ...] = ()


def _to_numpy(name: str, tensor: Any) -> Any:
    if tensor.layout is not _torch.strided:
        raise TypeError(f"{name} must be a dense tensor; constant data may be SciPy sparse")
    return as_numbers(name, tensor)


class _Forward(_torch.autograd.Function):  # type: ignore[name-defined,misc]
    """Takes the layer's tensors, and then its fixed ones."""

    @staticmethod
    def forward(tape: _Tape, *tensors: Any) -> tuple[Any, ...]:
        given = dict(zip(tape.layer.tensors, tensors, strict=False))
        tape.loaded = tape.layer.load({name: _to_numpy(name, given[name]) for name in given})
        outputs = tape.layer.forward(tape.loaded)
        # The caller gets x itself, and may change it before the backward pass.
        x = outputs["x"].copy() if tape.wants_gradient else outputs["x"]
        tape.solved, tape.outputs = Solved(x, outputs.pop(REASONS)), (*outputs,)
        data = [tensor for name, tensor in given.items() if name != START] or [*given.values()]
        dtypes = [tensor.dtype for tensor in data if tensor.is_floating_point()]
        real = functools.reduce(_torch.promote_types, dtypes or [_torch.float64])
        device = data[0].device if data else None
        return tuple(
            _torch.as_tensor(
                array, dtype=real if array.dtype == np.float64 else None, device=device
            )
            for array in outputs.values()
        )

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], outputs: tuple[Any, ...]) -> None:
        ctx.tape, *tensors = inputs
        named = zip(ctx.tape.outputs, outputs, strict=True)
        ctx.mark_non_differentiable(*(item for name, item in named if name not in DIFFERENTIABLE))
        ctx.set_materialize_grads(False)
        # The data may be read in place, so PyTorch must notice if it changes.
        names = ctx.tape.layer.tensors
        ctx.save_for_backward(
            *(t for name, t in zip(names, tensors, strict=False) if name != START)
        )

    @staticmethod
    def backward(ctx: Any, *slopes: Any) -> tuple[Any, ...]:
        layer = ctx.tape.layer
        needed = dict(zip([*layer.tensors, *layer.fixed], ctx.needs_input_grad[1:], strict=True))
        for name in layer.fixed:
            if needed[name]:
                raise refuse_gradient(name)
        wanted = tuple(name for name in layer.tensors if needed[name])
        used = map(dict(zip(ctx.tape.outputs, slopes, strict=True)).get, DIFFERENTIABLE)
        found = _Backward.apply(ctx.tape, wanted, *used, *ctx.saved_tensors) if wanted else ()
        return None, *map(dict(zip(wanted, found, strict=True)).get, needed)


class _Backward(_torch.autograd.Function):  # type: ignore[name-defined,misc]
    """Takes the slopes and then the data, so that a second derivative in either raises."""

    @staticmethod
    def forward(tape: _Tape, wanted: tuple[str, ...], *tensors: Any) -> tuple[Any, ...]:
        layer, named = tape.layer, zip(DIFFERENTIABLE, tensors, strict=False)
        slopes = {name: as_numbers(name, slope) for name, slope in named if slope is not None}
        inputs = {name: layer.tensors[name] for name in wanted}
        shapes = {name: tuple(tensor.shape) for name, tensor in inputs.items()}
        found = layer.backward(tape.loaded, tape.solved, slopes, shapes, each=False)
        return tuple(
            _torch.as_tensor(found[name], dtype=tensor.dtype, device=tensor.device)
            for name, tensor in inputs.items()
        )

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], outputs: tuple[Any, ...]) -> None:
        """Nothing is needed in order to refuse."""

    @staticmethod
    def backward(ctx: Any, *slopes: Any) -> None:
        raise NotImplementedError("pgcore.torch has no second derivatives")


def _as_tensor(x: Any) -> Any:
    return x if _torch.is_tensor(x) else _torch.tensor(as_numbers("x", x))


def _apply(layer: Layer) -> dict[str, Any]:
    if START in layer.tensors:  # it may be an earlier solution, whose graph is spent
        layer.tensors[START] = layer.tensors[START].detach()
    tensors = layer.tensors.values()
    tape = _Tape(layer, _torch.is_grad_enabled() and any(item.requires_grad for item in tensors))
    if tape.wants_gradient:
        layer.keep_constants()
    outputs = _Forward.apply(tape, *tensors, *layer.fixed.values())
    return dict(zip(tape.outputs, outputs, strict=True))


def minimize_batch(
    objective_type: Callable[..., Objective],
    data: Any,
    x0: Any = None,
    constraint: ConvexSet | None = None,
    **options: Any,
) -> Solutions:
    """Solve `objective_type(*data)`, and return `BatchResult`'s fields and `success` as tensors.

    `data` is a tuple of the objective's arguments, or a dict of them by name. `x`, `fun` and `jac`
    are differentiable in those that are tensors. `options` are those of `pgcore.minimize_batch`.

    >>> import torch, pgcore.torch
    >>> b = torch.tensor([[0.5, 1.0, -1.0]], requires_grad=True)
    >>> x = pgcore.torch.minimize_batch(pg.LeastSquares, (np.eye(3), b), None, pg.Simplex()).x
    >>> x[0, 0].backward()
    >>> b.grad
    tensor([[ 0.5000, -0.5000,  0.0000]])
    """
    layer = Solving(objective_type, data, x0, constraint, options, _torch.is_tensor)
    return Solutions(**_apply(layer))


def project(set: ConvexSet, x: Any) -> Any:
    """Project along the last axis of a tensor, differentiably. On a `Simplex` this is sparsemax.

    >>> import torch, pgcore.torch
    >>> pgcore.torch.project(pg.Simplex(), torch.tensor([0.5, 1.0, -1.0]))
    tensor([0.2500, 0.7500, 0.0000])
    """
    return _apply(Projecting(set, x, _as_tensor))["x"]
