"""Finds which axis of a labelled vector is its own. The roles are as in _alignment.py."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

from ._labels import Labels
from ._tables import Table


def role_of(letter: str) -> str:
    return "n" if letter == "X" else letter.lower()


def _oriented(
    table: Table, role: str, dims: Mapping[str, list[Hashable]], length: int, column: bool
) -> Table:
    """Find a vector's own axis, if it is a column, or if xarray names it."""
    if column and table.values.shape == (length, 1) and length > 1:
        return table.squeezed(1)
    own = [place for place, axis in enumerate(table.axes) if axis.dim in dims[role]]
    # A last axis that has another role's name shows that the names are only "row" and "column".
    if not own or any(table.axes[-1].dim in names for names in dims.values()):
        return table
    if table.values.shape[-1] == length != table.values.shape[own[-1]]:
        return table
    return table.transposed([*(k for k in range(len(table.axes)) if k != own[-1]), own[-1]])


def orient_vectors(
    tables: dict[str, Table], roles: Mapping[str, str], given: dict[str, Any], known: Labels
) -> None:
    """Matrices say what each role is called and how long it is, and failing those a lone vector."""
    dims: dict[str, list[Hashable]] = defaultdict(list)
    dims["n"] = [axis.dim for axis in known.variables if axis.dim is not None]
    lengths: dict[str, int] = {}
    shapes = {
        name: getattr(tables[name].values if name in tables else given[name], "shape", ())
        for name in given
        if name in roles
    }
    for name in sorted(shapes, key=lambda name: (-len(roles[name]), len(shapes[name]))):
        own = roles[name]
        if name in tables and len(own) == 1:
            role = role_of(own)
            tables[name] = _oriented(tables[name], role, dims, lengths.get(role, 0), own.islower())
            shapes[name] = tables[name].values.shape
        for back, role in enumerate(map(role_of, own[::-1][: len(shapes[name])]), 1):
            if shapes[name][-back] > 1:
                lengths.setdefault(role, shapes[name][-back])
            if name in tables and (dim := tables[name].axes[-back].dim) is not None:
                dims[role].append(dim)
