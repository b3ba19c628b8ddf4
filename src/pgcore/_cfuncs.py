"""Makes an exception in a Numba cfunc a failure.

Numba's C wrapper prints the exception and returns 0, which here means success. The function inside
that wrapper does report it, so it is called through a wrapper of our own.
"""

import sys
from typing import Any


def _compile_guard(cfunc: Any, inner_address: int) -> Any:
    numba, signature = sys.modules["numba"], cfunc._sig

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        convention, types = context.call_conv, (signature.return_type, signature.args)
        address = context.get_constant(numba.uintp, inner_address)
        inner = builder.inttoptr(address, convention.get_function_type(*types).as_pointer())
        values = [builder.extract_value(arguments[0], i) for i in range(len(signature.args))]
        status, code = convention.call_function(builder, inner, *types, values)
        return builder.select(status.is_error, code.type(1), code)

    call = numba.extending.intrinsic(lambda _, values: (signature.return_type(values), generate))

    def objective(n: Any, x: Any, value: Any, gradient: Any, data: Any) -> Any:
        return call((n, x, value, gradient, data))

    def projection(n: Any, x: Any, nearest: Any, data: Any) -> Any:
        return call((n, x, nearest, data))

    is_objective = len(signature.args) == objective.__code__.co_argcount
    return numba.cfunc(signature)(objective if is_objective else projection)


def guarded_address(cfunc: Any) -> int:
    """For a cfunc whose signature has been checked. The guard lives as long as it does."""
    kept = vars(cfunc)
    if "_pgcore_guard" not in kept:
        inner = cfunc._library.get_pointer_to_function(cfunc.native_name.removeprefix("cfunc."))
        if not inner:
            raise TypeError(
                f"cannot see the exceptions of {cfunc!r} in this version of Numba; "
                "if it raises none, pass its .ctypes"
            )
        kept.setdefault("_pgcore_guard", _compile_guard(cfunc, inner))
    return int(kept["_pgcore_guard"].address)
