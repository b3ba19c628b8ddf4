"""The manual, the docstrings and the examples all run."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pgcore as pg
import pgcore.dask
import pgcore.jax
import pgcore.torch

pytestmark = pytest.mark.integration

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "examples/README.md"]
MODULES = ["pgcore", *(info.name for info in pkgutil.walk_packages(pg.__path__, "pgcore."))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@every_page
def test_the_code_on_a_page_runs_and_its_links_resolve(page):
    runpy.run_path(str(ROOT / "tools/run_page.py"))["run_examples"](page)
    text = page.read_text(encoding="utf-8")
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_example_prints_what_it_says(capsys):
    runpy.run_path(str(ROOT / "tools/run_readme.py"))["run_first_example"](ROOT / "README.md")
    assert "True" in capsys.readouterr().out


def test_the_examples_in_docstrings():
    modules = [importlib.import_module(name) for name in MODULES if "._core" not in name]
    outcomes = [doctest.testmod(module, extraglobs={"np": np, "pg": pg}) for module in modules]
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) > 50


@pytest.mark.parametrize("module", [pg, pg.reference, pgcore.dask, pgcore.jax, pgcore.torch])
def test_everything_public_has_an_example(module):
    names = [name for name in module.__all__ if name != "__version__"]
    assert [name for name in names if ">>>" not in inspect.getdoc(getattr(module, name))] == []


@pytest.mark.parametrize(
    "name", ["portfolios", "unmixing", "learning", "lifetimes", "fractional", "obstacle"]
)
def test_an_example_solves_its_problem_and_draws_it(name, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "examples")
    runpy.run_path(str(ROOT / f"examples/{name}.py"))["main"](tmp_path / "picture.png")
    assert "CONVERGED" in capsys.readouterr().out
    assert plt.imread(tmp_path / "picture.png").std() > 0.1
