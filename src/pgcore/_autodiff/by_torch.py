"""Gradients from PyTorch."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._extras import require
from .audit import Audit, cut_off
from .torch_watch import watch_class

_NARROWED = (
    'with jac="torch", fun stores x, or something computed from it, in a tensor of float32 or '
    "less, which is too coarse to confirm a minimum; make that tensor with dtype=torch.float64"
)


class ByTorch:
    """Watching is slow, so it ends once a call shows that fun has one path, and a sound one."""

    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self._torch = require("torch", 'jac="torch"', "torch")
        self._fun, self._args = fun, args
        self._watches, self._widens, self._overwrites = True, False, False
        self._audit = Audit("torch", self._value, lambda x: self._watched(x)[:2])

    def evaluate(self, x: Array) -> tuple[float, Array]:
        with self._torch.inference_mode(False), self._torch.enable_grad():
            if not self._watches:
                return self._differentiate(*self._call(x, contextlib.nullcontext()), False)
            value, gradient, is_suspect = self._watched(x)
            if is_suspect:
                self._audit.check(x, value, gradient)
            return value, gradient

    def _call(self, x: Array, watch: Any) -> tuple[Any, Any]:
        point = self._torch.from_numpy(x).requires_grad_()
        # Autograd forbids writing to the point itself.
        own = point.clone() if self._watches or self._overwrites else point
        with watch:
            value = self._fun(own, *self._args)
        self._overwrites |= own._version > 0
        return point, value

    def _value(self, x: Array) -> float:
        watch = watch_class(self._torch)(True) if self._widens else contextlib.nullcontext()
        value = self._call(x, watch)[1]
        return float(value.detach() if self._torch.is_tensor(value) else value)

    def _watched(self, x: Array) -> tuple[float, Array, bool]:
        watch = watch_class(self._torch)(self._widens)
        point, value = self._call(x, watch)
        if watch.narrowed:
            if self._widens:
                raise TypeError(_NARROWED)
            self._widens = True
            return self._watched(x)
        # The finished result may be logged, since nothing is computed from it.
        is_suspect = any(each is not value or at != value._version for each, at in watch.escaped)
        self._watches = self._widens or watch.branched or is_suspect
        return *self._differentiate(point, value, watch.branched), is_suspect

    def _differentiate(self, point: Any, value: Any, may_be_flat: bool) -> tuple[float, Array]:
        torch = self._torch
        if torch.is_tensor(value):
            if value.numel() != 1:
                raise cut_off("torch", f", not one of shape {tuple(value.shape)}")
            if value.requires_grad:
                (gradient,) = torch.autograd.grad(value, point, allow_unused=True)
                if gradient is not None:
                    return value.item(), gradient.numpy()
            value = value.item()
        if not isinstance(value, (int, float, np.number)):
            raise cut_off("torch", f", not {type(value).__name__}")
        if math.isfinite(value) and not may_be_flat:
            raise cut_off("torch")
        return float(value), np.zeros(point.shape)
