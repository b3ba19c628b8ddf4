"""Brings the arguments of one object into one order, by their labels.

Each argument has a string of roles, with a letter for each axis of a single problem's data: "n" for
the variables, and others for whatever else the arguments share. A capital marks data that may be
one number for the whole axis. Any axes before those run over the problems.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ._labels import NO_LABELS, Axis, Labels, Lead, Order, merged, reordering, strays
from ._tables import Table, as_table

_PLAIN = frozenset({np.ndarray, float, int, list, bool, type(None)})


class _Aligner:
    """Each axis takes the order of the first with the same labels, and is checked against all."""

    def __init__(self, source: str, known: Labels) -> None:
        self.seen: dict[str, list[tuple[str, Axis]]] = defaultdict(list)
        self.seen["n"] = [(source, axis) for axis in known.variables]
        self.leads: list[tuple[str, Lead]] = [(source, lead) for lead in known.problems]
        self.coords = known.coords

    def order(self, name: str, role: str, axis: Axis) -> Order | None:
        found = None
        for source, other in self.seen[role]:
            if (order := reordering(axis, other, f"{name} and {source}")) is not None:
                if found is not None:
                    raise ValueError(f"the labels of {name} and {source} are in different orders")
                found, axis = order, axis.at(order)
            elif lone := strays(axis, other):
                raise ValueError(
                    f"the labels of {name} differ from those of {source}: "
                    f"{lone} appear in only one, or are repeated"
                )
        self.seen[role].append((name, axis))
        return found

    def align_problems(self, name: str, table: Table, count: int) -> Table:
        for source, lead in self.leads:
            dims, wanted = ([axis.dim for axis in axes] for axes in (table.axes[:count], lead))
            if None not in dims and dims != wanted and set(dims) == set(wanted):
                table = table.transposed([*map(dims.index, wanted), *range(count, len(table.axes))])
            for place, other in enumerate(lead[:count]):
                order = reordering(table.axes[place], other, f"{name} and {source}")
                table = table if order is None else table.taken(order, place)
        self.leads.append((name, table.axes[:count]))
        return table

    def align(self, name: str, table: Table, roles: str) -> Table:
        if roles == "nn":
            table = _with_both_axes_labelled(name, table)
        for back, role in enumerate(roles[::-1][: len(table.axes)], 1):
            if role.islower() or table.values.shape[-back] != 1:
                order = self.order(name, role.lower(), table.axes[-back])
                table = table if order is None else table.taken(order, -back)
        if roles == "N" and table.values.shape[1:] == (1,):
            table = table._replace(axes=(table.axes[0]._replace(of_column=True), table.axes[1]))
        if len(table.axes) > len(roles):
            table = self.align_problems(name, table, len(table.axes) - len(roles))
        self.coords += table.coords
        return table

    def labels(self) -> Labels:
        variables = tuple(axis for _, axis in self.seen["n"])
        return Labels(variables, tuple(lead for _, lead in self.leads), self.coords)


def _with_both_axes_labelled(name: str, table: Table) -> Table:
    """Of a square matrix, an axis that is only numbered follows the other."""
    shape, last = table.values.shape[-2:], table.axes[-2:]
    named = [axis for axis in last if axis.is_named]
    if len(shape) < 2 or shape[0] != shape[1] or len(named) != 1:
        return table
    if reordering(last[0], last[1], name) is not None:
        return table
    return table._replace(axes=(*table.axes[:-2], named[0], named[0]))


def _oriented(table: Table, dims: list[Hashable], length: int) -> Table:
    """Find a vector's own axis, if it is a column, or if xarray names it."""
    if table.values.shape == (length, 1) and length > 1:
        return table.squeezed(1)
    own = [place for place, axis in enumerate(table.axes) if axis.dim in dims]
    if not own or own[-1] == len(table.axes) - 1:
        return table
    return table.transposed([*(k for k in range(len(table.axes)) if k != own[-1]), own[-1]])


def _orient_vectors(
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
            role = own.lower()
            tables[name] = _oriented(tables[name], dims[role], lengths.get(own, 0))
            shapes[name] = tables[name].values.shape
        for back, role in enumerate(own.lower()[::-1][: len(shapes[name])], 1):
            if shapes[name][-back] > 1:
                lengths.setdefault(role, shapes[name][-back])
            if name in tables and (dim := tables[name].axes[-back].dim) is not None:
                dims[role].append(dim)


def aligned(
    roles: Mapping[str, str],
    given: dict[str, Any],
    known: Labels = NO_LABELS,
    source: str = "",
    lazy: bool = False,
) -> tuple[dict[str, Any], Labels]:
    """Return the arguments bare and in the order of the first that is labelled, and the labels.

    Labels that are already `known`, from `source`, come first of all.
    """
    if _PLAIN.issuperset(map(type, given.values())):
        return given, known
    found = {
        name: as_table(name, given[name], roles[name], lazy) for name in given if name in roles
    }
    tables = {name: table for name, table in found.items() if table is not None}
    finished = {
        name for name in found if getattr(given[name], "_labels", NO_LABELS) is not NO_LABELS
    }
    if not tables and not finished:
        return given, known
    _orient_vectors(tables, roles, given, known)
    aligner, bare, others = _Aligner(source, known), dict(given), NO_LABELS
    for name, value in given.items():
        if name in tables:
            bare[name] = aligner.align(name, tables[name], roles[name]).values
        elif name in finished:  # a LowRank
            orders = [aligner.order(name, "n", axis) for axis in value._labels.variables]
            order = next((order for order in orders if order is not None), None)
            bare[name] = value if order is None else value._reordered(order)
            others = value._labels._replace(variables=())
    return bare, merged(aligner.labels(), others, " and ".join(tables.keys() | finished))
