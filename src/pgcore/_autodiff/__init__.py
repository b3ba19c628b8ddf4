"""Gradients by automatic differentiation, in float64."""

from collections.abc import Callable
from typing import Any

from .._arrays import Array
from .by_jax import ByJax
from .by_torch import ByTorch


def with_gradient(
    library: str, fun: Callable[..., Any], args: tuple[Any, ...]
) -> Callable[[Array], tuple[Any, Any]]:
    return (ByJax if library == "jax" else ByTorch)(fun, args).evaluate
