"""JAX's 64-bit mode for one call, kept apart from the user's 32-bit work.

JAX may remember its converted copy of a NumPy array for as long as any trace holds it, whichever
mode made it. We would get the user's float32 copy, and leave them a float64 one that breaks their
functions. The only public remedy, clear_caches, recompiles everything they have, and misses what
they compiled ahead of time. So, while fun runs, JAX's conversion is given views that it has never
seen. That conversion is private, and `require_isolation` tests that the remedy holds.
"""

import contextlib
import functools
import importlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_CONVERSION = "canonicalize_value"
_lock = threading.Lock()
_views: dict[int, dict[int, tuple[Any, Any]]] = {}  # by thread, then by the array's id


def x64_switch(jax: Any) -> Any:
    home = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
    return home.enable_x64


def _through_views(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    @functools.wraps(convert)
    def convert_view(value: Any) -> Any:
        if isinstance(value, np.ndarray) and not type(value).__module__.startswith("jax."):
            views = _views.get(threading.get_ident())
            if views is not None:  # one view of each, so that a constant is compiled in once
                value = views.setdefault(id(value), (value, value.view()))[1]
        return convert(value)

    return convert_view


@contextlib.contextmanager
def _own_copies() -> Iterator[None]:
    home: Any = sys.modules.get("jax._src.dtypes")
    thread = threading.get_ident()
    if thread in _views or not hasattr(home, _CONVERSION):
        yield
        return
    with _lock:
        if not _views:
            setattr(home, _CONVERSION, _through_views(getattr(home, _CONVERSION)))
        _views[thread] = {}
    try:
        yield
    finally:
        with _lock:
            del _views[thread]
            if not _views:
                setattr(home, _CONVERSION, getattr(home, _CONVERSION).__wrapped__)


@contextlib.contextmanager
def in_float64(jax: Any) -> Iterator[None]:
    with x64_switch(jax)(True), _own_copies():
        yield


@functools.cache
def _is_isolated(jax: Any) -> bool:
    array = np.ones(2)

    def trace() -> Any:
        return jax.make_jaxpr(lambda: jax.lax.neg(array))()

    with x64_switch(jax)(False):
        traces = [trace()]  # held, as a jitted function holds its own
    with in_float64(jax):
        traces.append(trace())
    return bool(traces[-1].out_avals[0].dtype == np.float64)


def require_isolation(jax: Any) -> None:
    if not (jax.config.jax_enable_x64 or _is_isolated(jax)):
        raise RuntimeError(
            f'jac="jax" needs float64, but JAX {jax.__version__} may reuse float32 copies of NumPy '
            'arrays; call jax.config.update("jax_enable_x64", True) before any other use of JAX'
        )
