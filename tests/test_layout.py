"""The rules of docs/architecture.md that the C sources must keep."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

CSRC = Path(__file__).parents[1] / "csrc"
LAYERS = [
    *("derivative", "solver", "stopping", "directions", "searches", "model", "problem"),
    *("face", "objectives", "sets", "quadratic", "linear", "kernels", "base"),
]
pytestmark = pytest.mark.skipif(not CSRC.is_dir(), reason="needs the sources")


def sources(pattern):
    return {path.relative_to(CSRC).as_posix(): path.read_text() for path in CSRC.glob(pattern)}


def test_includes_only_go_down():
    for name, text in sources("*/*.[ch]").items():
        allowed = LAYERS[LAYERS.index(name.split("/")[0]) :]
        assert set(re.findall(r'#include "(\w+)/', text)) <= set(allowed), name


def test_no_files_call_each_other_in_a_circle():
    files = sources("*/*.c")
    public = re.compile(r"^(?!static)\w[\w *]*?\b(pg_\w+)\([^;{]*\{", re.MULTILINE)
    home = {function: name for name, text in files.items() for function in public.findall(text)}
    calls = {
        name: {home[called] for called in re.findall(r"(pg_\w+)\(", text) if called in home}
        - {name}
        for name, text in files.items()
    }
    order = list(TopologicalSorter(calls).static_order())
    assert order.index("stopping/certificate.c") < order.index("solver/loop.c")


def test_only_the_certificate_and_gtol_grant_success():
    grants = [
        name
        for name, text in sources("*/*.c").items()
        for _ in re.findall(r"(?<![=!]= )\bPG_CONVERGED", text)
    ]
    assert sorted(grants) == ["stopping/gtol.c", "stopping/stopping.c"]
