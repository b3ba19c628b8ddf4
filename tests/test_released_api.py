"""Programs written against the released interface keep working."""

from pathlib import Path

import pytest

import pgcore as pg

from .public_api import breaks, describe, is_compatible, read

RELEASED = read(Path(__file__).with_name("released_api.txt"))
FUNCTION = "def (a, b=1, *, c=2, d=None)"


def test_the_released_interface_still_stands():
    assert len(RELEASED) > 100
    assert breaks(RELEASED, describe()) == {}


def test_damage_to_the_package_is_noticed(monkeypatch, tmp_path):
    header = (Path(pg.get_include()) / "pgcore.h").read_text(encoding="utf-8")
    (tmp_path / "pgcore.h").write_text(header.replace("double *nearest", "float *nearest"))
    monkeypatch.setattr("pgcore.get_include", lambda: str(tmp_path))
    monkeypatch.setattr("pgcore.__all__", [name for name in pg.__all__ if name != "jit"])
    monkeypatch.setitem(pg.minimize.__kwdefaults__, "tol", 1e-6)
    monkeypatch.setattr(pg.Simplex.__init__, "__defaults__", (2.0,))
    monkeypatch.delattr(pg.Result, "success")
    assert set(breaks(RELEASED, describe())) == {
        "pgcore.h pgcore_projection",
        "pgcore.jit",
        "pgcore.minimize",
        "pgcore.Simplex",
        "pgcore.Result.success",
    }


@pytest.mark.parametrize(
    ("released", "current"),
    [
        (FUNCTION, "def (a, b=1, e=0, *, c=2, d=None)"),
        (FUNCTION, "def (a, b=1, *, c=2, e=0, d=None)"),
        (FUNCTION, "def (a, b=1, *, c=2, d=None, **options)"),
        (FUNCTION, "def (a=0, b=1, *, c=2, d=None)"),
        ("fields x, fun", "fields x, fun, kind"),
    ],
)
def test_additions_are_allowed(released, current):
    assert is_compatible(released, current)


@pytest.mark.parametrize(
    ("released", "current"),
    [
        (FUNCTION, "def (a, *, c=2, d=None)"),
        (FUNCTION, "def (a, b=1, *, c=2)"),
        (FUNCTION, "def (z, b=1, *, c=2, d=None)"),
        (FUNCTION, "def (a, e=0, b=1, *, c=2, d=None)"),
        (FUNCTION, "def (a, b=1, *, d=None, c=2)"),
        (FUNCTION, "def (a, b=2, *, c=2, d=None)"),
        (FUNCTION, "def (a, b=1, *, c=2, d)"),
        (FUNCTION, "def (a, b=1, *, c=2, d=None, e)"),
        (FUNCTION, "def (a, *, b=1, c=2, d=None)"),
        (FUNCTION, "def (a, /, b=1, *, c=2, d=None)"),
        ("class (a, b)", "class (b, a)"),
        ("class (*sets)", "class (first=None, *sets)"),
        ("def (a, **options)", "def (a)"),
        ("fields x, fun", "fields fun, x"),
        ("fields x, fun", "fields x, function"),
        ("property", "def (self)"),
        ("6", "7"),
    ],
)
def test_removals_renames_reorderings_and_new_defaults_are_not(released, current):
    assert not is_compatible(released, current)
