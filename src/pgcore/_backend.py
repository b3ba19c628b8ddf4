"""Chooses the build of the core that suits the processor."""

import importlib
import os
from typing import TYPE_CHECKING

from . import _core as core

__all__ = ["KERNELS", "core"]


def _choose() -> str:
    best = "avx2" if core.cpu_has_avx2() else "baseline"
    wanted = os.environ.get("PGCORE_KERNELS") or best
    if wanted not in (best, "baseline"):
        choices = " or ".join(sorted({best, "baseline"}))
        raise ImportError(f"PGCORE_KERNELS must be {choices} on this processor, not {wanted!r}")
    return wanted


KERNELS = _choose()
if not TYPE_CHECKING and KERNELS == "avx2":
    core = importlib.import_module("._core_avx2", __package__)
