"""What a framework needs of a layer. It hands over NumPy arrays by name, and gets others back."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Protocol

from .._arrays import Array, Shape
from .backward import Solved

Arrays = Mapping[str, Any]

START = "x0"  # the one input on which a solution does not depend
REASONS = "reasons"  # an output that only the backward pass reads
DIFFERENTIABLE = ("x", "fun", "jac")


class Solutions(NamedTuple):
    """The fields of `BatchResult` as the framework's arrays."""

    x: Any
    fun: Any
    jac: Any
    status: Any
    nit: Any
    nfev: Any
    njev: Any
    nproj: Any
    residual: Any
    gap: Any
    success: Any


class Layer(Protocol):
    tensors: dict[str, Any]  # the inputs that belong to the framework
    fixed: dict[str, Any]  # those that went into the set or the penalty, and have no gradient

    def keep_constants(self) -> None:
        """Copy the other inputs, which the caller may refill before the backward pass."""

    def load(self, arrays: Arrays) -> Any:
        """Return what the passes need, given values for `tensors`."""

    def forward(self, loaded: Any) -> dict[str, Any]:
        """Return x, `REASONS` and any other outputs."""

    def outline(self, loaded: Any) -> dict[str, Any]:
        """Return arrays shaped as the outputs, at little cost."""

    def require_derivative(self, loaded: Any, wanted: Collection[str]) -> None: ...

    def backward(
        self, loaded: Any, solved: Solved, slopes: Arrays, wanted: Mapping[str, Shape], each: bool
    ) -> dict[str, Array]:
        """Return gradients of these shapes. With `each`, none is summed over the problems."""

    def single_shape(self, name: str, shape: Shape) -> Shape | None:
        """Return the shape in which this input would stack into a batch, if it is one problem's."""

    def is_single(self, loaded: Any) -> bool:
        """Return whether nothing has an axis of problems."""


def refuse_gradient(name: str) -> NotImplementedError:
    return NotImplementedError(
        f"there is no derivative with respect to {name}, only to the real-valued data of "
        "Quadratic, LeastSquares, Sharpe, Logistic and Mixture; detach it, or stop its gradient"
    )
