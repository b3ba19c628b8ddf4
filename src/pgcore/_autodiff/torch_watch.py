"""Watches the operations of a PyTorch function for what autograd would get silently wrong."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

# These take only a shape or a type from their argument, so no gradient is lost in them.
_TEMPLATES = frozenset(
    [f"{fill}_like" for fill in ("zeros", "ones", "empty", "full", "rand", "randn")]
    + [f"new_{fill}" for fill in ("zeros", "ones", "empty", "full")]
    + ["type_as", "to", "expand_as", "view_as", "reshape_as"]
)
_READS = frozenset(["__bool__", "__int__", "__index__", "item", "__float__", "tolist", "numpy"])
_EXPORTS = frozenset(["item", "__float__", "__complex__", "tolist", "numpy", "__array__"])
_BUFFERS = frozenset(["zeros", "ones", "empty", "full", "eye"])
_CASTS = frozenset(["float", "half", "bfloat16"])
_WRITES = frozenset(
    ["__setitem__"] + [f"__i{op}__" for op in ("add", "sub", "mul", "truediv", "pow")]
)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, (tuple, list)):
        for item in value:
            yield from _leaves(item)
    else:
        yield value


@functools.cache
def watch_class(torch: Any) -> Any:
    """Made on demand, since torch is optional."""
    wider = dict.fromkeys([torch.float32, torch.float16, torch.bfloat16], torch.float64)
    wider[torch.complex64] = torch.complex128
    is_compiling = getattr(torch.compiler, "is_compiling", lambda: False)

    def tensors(value: Any) -> list[Any]:
        return [leaf for leaf in _leaves(value) if isinstance(leaf, torch.Tensor)]

    def widen(value: Any) -> Any:
        if type(value) in (tuple, list):
            return type(value)(map(widen, value))
        if isinstance(value, torch.Tensor) and value.dtype in wider:
            return value.to(wider[value.dtype])
        return wider.get(value, value) if isinstance(value, torch.dtype) else value

    def widened(func: Any, name: str, args: Any, kwargs: Any) -> Any:
        inputs = tensors([args, *kwargs.values()])
        if name.removeprefix("new_").removesuffix("_like") in _BUFFERS:
            return widen(func(*args, **kwargs))  # a buffer, into which x may be written
        is_wide = any(each.requires_grad or each.dtype in wider.values() for each in inputs)
        if not is_wide or name in ("__get__", "__set__"):
            return func(*args, **kwargs)
        if name in _CASTS and inputs[0].requires_grad:
            return inputs[0].double()
        if name in ("to", "type") and not inputs[0].requires_grad:
            return func(*args, **kwargs)  # a constant is rounded as it was written
        in_place = name in _WRITES or (name.endswith("_") and not name.endswith("__"))
        options = {key: each if key == "out" else widen(each) for key, each in kwargs.items()}
        return func(*args[:in_place], *widen(args[in_place:]), **options)

    class Watch(torch.overrides.TorchFunctionMode):  # type: ignore[misc]
        """With `widens`, it also keeps in float64 whatever has a gradient."""

        def __init__(self, widens: bool) -> None:
            super().__init__()
            self.widens = widens
            self.narrowed = False  # something with a gradient was held in less than float64
            self.branched = False  # so another x may take another path
            # Tensors whose numbers went on without their gradient, each with its count of writes.
            self.escaped: list[tuple[Any, int]] = []

        def __torch_function__(
            self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            kwargs = kwargs or {}
            if is_compiling():
                return func(*args, **kwargs)
            name = getattr(func, "__name__", "")
            result = widened(func, name, args, kwargs) if self.widens else func(*args, **kwargs)
            if type(result) is torch.Tensor and result.grad_fn is not None:  # most, so be quick
                self.narrowed |= result.dtype in wider
                return result
            self.branched |= name in _READS
            if tracked := [
                each for each in tensors([args, *kwargs.values()]) if each.requires_grad
            ]:
                outputs = tensors(args[0] if name == "__setitem__" else result)
                self.narrowed |= any(each.requires_grad and each.dtype in wider for each in outputs)
                is_cut = any(each.is_floating_point() and each.grad_fn is None for each in outputs)
                if name in _EXPORTS or (is_cut and name not in _TEMPLATES):
                    self.escaped += [(each, each._version) for each in tracked]
            return result

    return Watch
