"""Calls NumPy code from JAX, traced or not."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import is_traced


def to_words(array: Any) -> Any:
    """Split float64 along a new last axis, which JAX carries whole in any mode."""
    return np.ascontiguousarray(array, np.float64).reshape(*array.shape, 1).view(np.uint32)


def from_words(words: Any) -> Any:
    return np.ascontiguousarray(words).view(np.float64)[..., 0]


def _each_double(jax: Any, convert: Callable[[Any], Any], arrays: Any, like: Any) -> Any:
    return jax.tree.map(lambda a, b: convert(a) if b.dtype == np.float64 else a, arrays, like)


def on_host(
    jax: Any, function: Callable[[Any], Any], outline: Callable[[], Any], inputs: Any
) -> Any:
    """Apply a function to a tree of arrays. `outline` gives arrays like its results.

    Under `vmap`, every array that it receives has the mapped axes first.
    """
    tree, recast = jax.tree, jax.lax.bitcast_convert_type
    if not any(map(is_traced, tree.leaves(inputs))):  # no compilation, and errors keep their types
        return tree.map(jax.numpy.asarray, function(tree.map(np.asarray, inputs)))

    def described(arrays: Any) -> Any:
        return tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), arrays)

    def as_words(like: Any) -> Any:
        return jax.ShapeDtypeStruct((*like.shape, 2), np.uint32)

    given, results = described(inputs), described(outline())

    # A callback may run on a thread outside the 64-bit mode, where JAX would round float64.
    def callback(packed: Any) -> Any:
        arrays = _each_double(jax, from_words, tree.map(np.asarray, packed), given)
        return _each_double(jax, to_words, function(arrays), results)

    def call(arrays: Any) -> Any:
        packed = _each_double(jax, lambda array: recast(array, np.uint32), arrays, given)
        shapes = _each_double(jax, as_words, results, results)
        returned = jax.pure_callback(callback, shapes, packed, vmap_method="expand_dims")
        return _each_double(jax, lambda words: recast(words, np.float64), returned, results)

    def refuse(primals: Any, tangents: Any) -> None:
        raise NotImplementedError("pgcore.jax has no second derivatives, and no forward-mode ones")

    guarded = jax.custom_jvp(call)  # or the casts would give zero
    guarded.defjvp(refuse)
    return guarded(inputs)
