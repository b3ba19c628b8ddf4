"""Build the C and Cython objectives in this folder, and solve a batch with each.

Needs a C compiler, Cython and setuptools.
"""

import ctypes
import importlib.util
import subprocess
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Distribution, Extension

import pgcore as pg

HERE = Path(__file__).parent


def build_c(folder: Path) -> object:
    """Return the C objective as a ctypes function."""
    library = folder / "rosenbrock.so"
    command = ["cc", "-O2", "-shared", "-fPIC", f"-I{pg.get_include()}"]
    subprocess.run([*command, HERE / "rosenbrock.c", "-o", library], check=True)
    function = ctypes.CDLL(str(library)).rosenbrock
    doubles = ctypes.POINTER(ctypes.c_double)
    function.argtypes = [ctypes.c_int64, doubles, doubles, doubles, ctypes.c_void_p]
    return function


def build_cython(folder: Path) -> object:
    """Return the Cython objective as a capsule."""
    extension = Extension("likelihood", [str(HERE / "likelihood.pyx")], [pg.get_include()])
    modules = cythonize(extension, build_dir=str(folder), quiet=True)
    command = Distribution({"ext_modules": modules}).get_command_obj("build_ext")
    command.build_lib = command.build_temp = str(folder)
    command.ensure_finalized()
    command.run()
    spec = importlib.util.spec_from_file_location("likelihood", command.get_outputs()[0])
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.capsule


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        valleys = pg.Compiled(build_c(Path(name)), [[1], [10], [100]], size=2)
        print(pg.minimize_batch(valleys, constraint=pg.Ball()).x)
        mixtures = pg.Compiled(build_cython(Path(name)), [[1, 1, 2], [5, 3, 2]], size=3)
        print(pg.minimize_batch(mixtures, constraint=pg.Simplex()).x)
