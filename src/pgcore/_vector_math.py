"""Lets Numba compile a model's exp, log, sin and the like to take four points at a time.

Those calls are most of a model's time, and Numba makes them one by one unless Intel's SVML is
installed. The GNU C library has vector forms, and LLVM uses any that a call names. Where they, or
the hook into Numba, are missing, the model compiles as usual.
"""

import ctypes
import re
from contextlib import suppress
from functools import cache
from typing import Any

_UNARY = (
    "acos acosh asin asinh atan atanh cbrt cos cosh erf erfc exp exp2 expm1 "
    "log log10 log1p log2 sin sinh tan tanh"
)
# In the x86-64 vector ABI: AVX2, unmasked, four lanes, and a "v" for each argument.
_FORMS = {name: f"_ZGVdN4v_{name}" for name in _UNARY.split()} | {
    name: f"_ZGVdN4vv_{name}" for name in ("atan2", "hypot", "pow")
}
_SCALAR_CALL = re.compile(r"(call [^@\n]*double @((?:llvm\.)?(\w+)(?:\.f64)?)\(.*\))( #\d+)?")
_VECTOR_CALL = re.compile(r"(call [^@\n]*)@llvm\.(\w+)\.v4f64\(")


@cache
def _available_forms() -> dict[str, str]:
    from llvmlite import binding
    from numba.core.registry import cpu_target

    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    if not {"+avx", "+avx2", "+fma"} <= set(features):
        return {}
    try:
        library = ctypes.CDLL("libmvec.so.1")
    except OSError:
        return {}
    forms = {name: form for name, form in _FORMS.items() if hasattr(library, form)}
    for form in forms.values():
        binding.add_symbol(form, ctypes.cast(library[form], ctypes.c_void_p).value)
    return forms


def _with_vector_forms(code: str, forms: dict[str, str]) -> str:
    """LLVM assembly whose scalar calls name their vector forms, and whose vector calls use them."""
    used = set()

    def annotate(call: re.Match[str]) -> str:
        text, symbol, name, _ = call.groups()
        if name not in forms:
            return call[0]
        used.add(form := forms[name])
        variant = f"_ZGV_LLVM_N4{'v' * _arity(form)}_{symbol}({form})"
        return f'{text} nounwind readnone willreturn "vector-function-abi-variant"="{variant}"'

    def redirect(call: re.Match[str]) -> str:
        if call[2] not in forms:
            return call[0]
        used.add(forms[call[2]])
        return f"{call[1]}@{forms[call[2]]}("

    code = _VECTOR_CALL.sub(redirect, _SCALAR_CALL.sub(annotate, code))
    return code + _declarations(sorted(used)) if used else code


def _arity(form: str) -> int:
    return form.split("_")[1].count("v")


def _declarations(forms: list[str]) -> str:
    """With a table that keeps them until the vectoriser has run."""
    vector, lines, entries = "<4 x double>", [], []
    for form in forms:
        arguments = ", ".join([vector] * _arity(form))
        lines.append(f"declare {vector} @{form}({arguments}) nounwind readnone willreturn")
        entries.append(f"i8* bitcast ({vector} ({arguments})* @{form} to i8*)")
    table = f'[{len(forms)} x i8*] [{", ".join(entries)}], section "llvm.metadata"'
    return "\n".join(["", *lines, f"@llvm.compiler.used = appending global {table}"])


@cache
def vectorising_compiler() -> Any:
    """A `pipeline_class` for `numba.jit`."""
    from llvmlite import binding
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    forms = _available_forms()
    if not forms:
        return Compiler

    class Library(JITCodeLibrary):  # type: ignore[misc]
        _final_module: Any

        def _optimize_final_module(self) -> None:
            plain = self._final_module
            with suppress(RuntimeError):  # from an LLVM whose syntax has moved on
                self._final_module = binding.parse_assembly(_with_vector_forms(str(plain), forms))
                self._final_module.name = plain.name
            super()._optimize_final_module()

    class VectorisingCompiler(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = Library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return VectorisingCompiler
