"""Many seeded problems turn on their last digits, which AVX-512 kernels would round otherwise."""

import os
from pathlib import Path

_CPU = Path("/proc/cpuinfo")
if _CPU.exists() and "avx2" in _CPU.read_text().split():
    os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")
    os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")
