import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def native_examples():
    return runpy.run_path(str(Path(__file__).parents[1] / "examples/native/build.py"))


@pytest.fixture(scope="session")
def c_rosenbrock(native_examples, tmp_path_factory):
    return native_examples["build_c"](tmp_path_factory.mktemp("c"))
