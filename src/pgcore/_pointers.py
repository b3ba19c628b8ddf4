"""Native function pointers: recognising them, and checking their signatures."""

import ctypes
import re
import sys
from _ctypes import CFuncPtr
from types import BuiltinFunctionType, FunctionType
from typing import Any, NamedTuple

from ._arrays import Array, as_data, is_instance
from ._backend import core
from ._cfuncs import guarded_address
from ._jit import Jitted, jitted_from_njit
from ._spec import Field, Fields, Layout, Spec

OBJECTIVE = core.OBJECTIVE_SIGNATURE
PROJECTION = core.PROJECTION_SIGNATURE

_HOW_TO_COMPILE = (
    ". Write it as `@pg.jit def f(x, grad, data)`, which fills grad and returns the value, or pass "
    "it to minimize without Compiled"
)

_INTEGER_WIDTHS = {
    "int": ctypes.sizeof(ctypes.c_int),
    "long": ctypes.sizeof(ctypes.c_long),
    "longint": ctypes.sizeof(ctypes.c_long),
    **dict.fromkeys(["int32_t", "npy_int32"], 4),
    **dict.fromkeys(["int64_t", "npy_int64", "longlong", "PY_LONG_LONG"], 8),
    **dict.fromkeys(
        ["ssize_t", "Py_ssize_t", "intptr_t", "ptrdiff_t", "npy_intp"],
        ctypes.sizeof(ctypes.c_ssize_t),
    ),
}


class _Pointer(NamedTuple):
    address: int
    signature: str | None  # None when the source does not record it
    bound_data: int = 0


def _is_cffi_library_function(value: Any) -> bool:
    return type(value) is BuiltinFunctionType and is_instance(
        value.__self__, "_cffi_backend", "Lib"
    )


def is_native(value: object) -> bool:
    return type(value) is not FunctionType and (
        isinstance(value, (CFuncPtr, Jitted))
        or type(value).__name__ == "PyCapsule"
        or is_instance(value, "scipy", "LowLevelCallable")
        or is_instance(value, "numba.core.ccallback", "CFunc")
        or is_instance(value, "_cffi_backend", "_CDataBase")
        or _is_cffi_library_function(value)
    )


def _ctypes_name(kind: Any) -> str:
    if not isinstance(kind, type):
        return "void"
    if issubclass(kind, ctypes._Pointer):
        return _ctypes_name(kind._type_) + " *"
    if issubclass(kind, ctypes.c_void_p):
        return "void *"
    return kind.__name__.removeprefix("c_")


def _from_ctypes(function: Any) -> _Pointer:
    address = ctypes.cast(function, ctypes.c_void_p).value or 0
    if function.argtypes is None and function.restype is ctypes.c_int:
        return _Pointer(address, None)
    arguments = ", ".join(map(_ctypes_name, function.argtypes or ()))
    return _Pointer(address, f"{_ctypes_name(function.restype)} ({arguments})")


def _from_cffi(function: Any) -> _Pointer:
    ffi = sys.modules["_cffi_backend"].FFI()
    if _is_cffi_library_function(function):
        function = ffi.addressof(function.__self__, function.__name__)
    kind = ffi.typeof(function)
    address = int(ffi.cast("uintptr_t", function)) if kind.kind == "function" else 0
    return _Pointer(address, kind.cname.replace("(*)", " ", 1))


def _from_capsule(capsule: object) -> _Pointer:
    def call(name: str, returns: Any, *arguments: Any) -> Any:
        # A prototype of our own, since ctypes.pythonapi's are shared with every other library.
        prototype = ctypes.PYFUNCTYPE(
            returns, ctypes.py_object, *[ctypes.c_char_p] * len(arguments)
        )
        return prototype((f"PyCapsule_{name}", ctypes.pythonapi))(capsule, *arguments)

    name = call("GetName", ctypes.c_char_p)
    signature = name.decode(errors="replace") if name else "(a capsule with no name)"
    address = call("GetPointer", ctypes.c_void_p, name)
    return _Pointer(address, signature, call("GetContext", ctypes.c_void_p) or 0)


def _resolve(function: Any) -> _Pointer:
    if isinstance(function, CFuncPtr):
        return _from_ctypes(function)
    if is_instance(function, "numba.core.ccallback", "CFunc"):
        return _from_ctypes(function.ctypes)
    if is_instance(function, "scipy", "LowLevelCallable"):
        return _from_capsule(tuple.__getitem__(function, 0))
    if type(function).__name__ == "PyCapsule":
        return _from_capsule(function)
    return _from_cffi(function)


def _types(signature: str) -> list[object]:
    """Split a signature into its types, without `const` and with integers by their width."""
    bare = re.sub(r"\bconst\b|\s|__pyx_t_5numpy_", "", signature).removesuffix(")")
    return [_INTEGER_WIDTHS.get(name, name) for name in re.split(r"[(,]", bare)]


def _matches(signature: str, expected: str) -> bool:
    found, wanted = _types(signature), _types(expected)
    return len(found) == len(wanted) and all(
        own == other or {own, other} == {"void*", "double*"}
        for own, other in zip(found, wanted, strict=True)
    )


class NativeFunction:
    """A checked function pointer with its data. Holding this keeps both alive."""

    def __init__(self, name: str, function: Any, data: object, expected: str) -> None:
        if expected == OBJECTIVE:
            function = jitted_from_njit(function) or function
        self.function = function
        self.data: Array | None = None if data is None else as_data("data", data, 1)
        if isinstance(function, Jitted) and expected == OBJECTIVE:
            self.pointer = None
            return
        if not is_native(function) or isinstance(function, Jitted):
            raise TypeError(
                f"{name} must be a ctypes or cffi function pointer, a Numba cfunc, a capsule or a "
                f"LowLevelCallable with the signature {expected}; it is {function!r}"
                + (_HOW_TO_COMPILE if expected == OBJECTIVE and callable(function) else "")
            )
        self.pointer = pointer = _resolve(function)
        if pointer.signature is not None and not _matches(pointer.signature, expected):
            raise TypeError(f"{name} has the signature {pointer.signature}, but needs {expected}")
        if not pointer.address:
            raise ValueError(f"{name} is a null pointer")
        if pointer.bound_data and data is not None:
            raise ValueError(f"data must be left out, since {name} carries its own user data")
        if is_instance(function, "numba.core.ccallback", "CFunc"):
            self.pointer = pointer._replace(address=guarded_address(function))

    def spec(self, layout: Layout) -> Spec:
        data: Field | None = None
        if self.data is not None:
            axes = max(self.data.ndim - 1, 1) if layout.batched else self.data.ndim
            data = layout.data("data", self.data, "." * axes)
        pointer = self.pointer or _Pointer(self.function._address(), None)
        fields: Fields = {
            "data": data,
            "address": pointer.address,
            "bound_pointer": pointer.bound_data,
            "wants_length": self.pointer is None,
        }
        return Spec("compiled", layout.n, fields)

    def __getstate__(self) -> dict[str, Any]:
        if self.pointer is not None:
            raise TypeError(
                "cannot pickle a raw function pointer, whose address means nothing in another "
                "process; write the function with @pg.jit, or load it in each worker"
            )
        return self.__dict__
