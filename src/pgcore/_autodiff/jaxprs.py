"""Reads a traced JAX program, and reruns in float64 what it computes from x in less."""

from collections.abc import Iterator
from typing import Any

import numpy as np

# Primitives that only call a program. Their rules of differentiation have been applied by now.
_CALLS = ("jit", "pjit", "closed_call", "checkpoint", "remat", "custom_jvp", "custom_vjp")
_WIDER = {"float32": "float64", "float16": "float64", "bfloat16": "float64"}
_WIDER["complex64"] = "complex128"
_RESULT_TYPES = ("new_dtype", "preferred_element_type", "dtype")


def _is_narrow(variable: Any) -> bool:
    return str(getattr(variable.aval, "dtype", None)) in _WIDER


def _opened(program: Any) -> Any:
    return getattr(program, "jaxpr", program)


def _programs(parameter: Any) -> Iterator[Any]:
    if isinstance(parameter, tuple):
        for item in parameter:
            yield from _programs(item)
    elif hasattr(parameter, "eqns"):
        yield parameter


def _inner(equation: Any) -> list[Any]:
    return list(_programs(tuple(equation.params.values())))


def _is_call(equation: Any) -> bool:
    return bool(equation.primitive.name.startswith(_CALLS) and _inner(equation))


def stops_gradient(program: Any) -> bool:
    return any(
        equation.primitive.name == "stop_gradient" or any(map(stops_gradient, _inner(equation)))
        for equation in program.eqns
    )


def narrows(program: Any, varying: list[bool] | None = None) -> bool:
    """Whether anything that varies with the inputs is held in less than float64."""
    jaxpr = _opened(program)
    live = {id(v) for i, v in enumerate(jaxpr.invars) if varying is None or varying[i]}
    for equation in jaxpr.eqns:
        varies = [id(v) in live for v in equation.invars]
        if not any(varies):
            continue
        live.update(map(id, equation.outvars))
        if inner := _inner(equation):
            if any(narrows(each, varies if _is_call(equation) else None) for each in inner):
                return True
        elif any(map(_is_narrow, equation.outvars)):
            return True
    return False


def _widen(jax: Any, value: Any) -> Any:
    wider = _WIDER.get(str(getattr(value, "dtype", None)))
    return value if wider is None else jax.lax.convert_element_type(value, wider)


def _widen_programs(jax: Any, parameter: Any) -> Any:
    if not any(True for _ in _programs(parameter)):
        return parameter
    if isinstance(parameter, tuple):
        rebuild = getattr(parameter, "_make", tuple)
        return rebuild(_widen_programs(jax, item) for item in parameter)
    inputs = [
        jax.ShapeDtypeStruct(v.aval.shape, _WIDER[str(v.aval.dtype)]) if _is_narrow(v) else v.aval
        for v in _opened(parameter).invars
    ]
    closed = jax.make_jaxpr(lambda *values: run_wide(jax, parameter, *values))(*inputs)
    return closed if hasattr(parameter, "consts") else closed.jaxpr


def _run(jax: Any, program: Any, inputs: list[tuple[Any, bool]]) -> list[tuple[Any, bool]]:
    """Each value goes with whether it varies. Constants are computed as they were written."""
    jaxpr = _opened(program)
    constants = [(value, False) for value in getattr(program, "consts", ())]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], constants + inputs, strict=True))

    def read(v: Any) -> tuple[Any, bool]:
        return (np.asarray(v.val, v.aval.dtype), False) if hasattr(v, "val") else known[v]

    for equation in jaxpr.eqns:
        operands = [read(v) for v in equation.invars]
        if _is_call(equation):
            results = _run(jax, _inner(equation)[0], operands)
        else:
            values, parameters = [value for value, _ in operands], dict(equation.params)
            varies = any(flag for _, flag in operands)
            if varies and equation.primitive.name != "bitcast_convert_type":
                values = [_widen(jax, value) for value in values]
                for name, parameter in equation.params.items():
                    if name in _RESULT_TYPES and str(parameter) in _WIDER:
                        parameters[name] = np.dtype(_WIDER[str(parameter)])
                    else:
                        parameters[name] = _widen_programs(jax, parameter)
            out = equation.primitive.bind(*values, **parameters)
            results = [(v, varies) for v in (out if equation.primitive.multiple_results else [out])]
        known.update(zip(equation.outvars, results, strict=True))
    return [read(v) for v in jaxpr.outvars]


def run_wide(jax: Any, program: Any, *inputs: Any) -> list[Any]:
    return [_widen(jax, value) for value, _ in _run(jax, program, [(v, True) for v in inputs])]
