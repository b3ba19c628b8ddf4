"""Brings the arguments of one object into one order, by their labels.

Each argument has a string of roles, with a letter for each axis of a single problem's data: "n" for
the variables, and others for whatever else the arguments share. A capital marks data that may be
one number for the whole axis, and "X" a point. Any axes before those run over the problems.
"""

import copy
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arrays import MOST_CONVERTED
from ._backend import core
from ._labels import (
    NO_LABELS,
    Axis,
    Labels,
    Lead,
    Order,
    are_crossed,
    are_same,
    is_transposed,
    merged,
    reordering,
    strays,
)
from ._orientation import orient_vectors, role_of
from ._tables import Table, as_table, is_labelled, names_of_items

_PLAIN = frozenset({np.ndarray, float, int, bool, type(None)})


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
            elif (role == "n" or (axis.strict and other.strict)) and (lone := strays(axis, other)):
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
            if are_crossed(table.axes[:count], lead):
                raise ValueError(f"the labels of {name} show it to be {source} transposed")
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
                order = self.order(name, role_of(role), table.axes[-back])
                table = table if order is None else table.taken(order, -back)
        if roles in ("N", "X") and table.values.shape[1:] == (1,):
            table = table._replace(axes=(table.axes[0]._replace(of_column=True), table.axes[1]))
        if len(table.axes) > len(roles):
            table = self.align_problems(name, table, len(table.axes) - len(roles))
        self.coords += table.coords
        return table

    def branch(self) -> "_Aligner":
        """Return one for a single problem, which learns nothing from the others."""
        branch = copy.copy(self)
        branch.seen = defaultdict(list, {role: list(axes) for role, axes in self.seen.items()})
        branch.leads = []
        return branch

    def labels(self, names: str) -> Labels:
        leads = tuple(lead for _, lead in self.leads)
        if any(is_transposed((axis for _, axis in axes), leads) for axes in self.seen.values()):
            raise ValueError(
                f"the labels of {names} show one to be transposed; the problems come first"
            )
        variables = tuple(axis for _, axis in self.seen["n"])
        return Labels(variables, leads, self.coords)


def _with_both_axes_labelled(name: str, table: Table) -> Table:
    """Of a square matrix, an axis that is only numbered follows the other."""
    shape, last = table.values.shape[-2:], table.axes[-2:]
    named = [axis for axis in last if axis.is_named]
    if len(shape) < 2 or shape[0] != shape[1] or len(named) != 1:
        return table
    if reordering(last[0], last[1], name) is not None:
        return table
    return table._replace(axes=(*table.axes[:-2], named[0], named[0]))


def _is_plain(value: Any) -> bool:
    return type(value) in _PLAIN or (type(value) is list and not _lists_tables(value))


def _lists_tables(value: Any) -> bool:
    if not isinstance(value, (list, tuple)) or _PLAIN.issuperset(kinds := set(map(type, value))):
        return False
    return kinds != {list} and any(map(is_labelled, value))


def _spare_largest(aligner: _Aligner, tables: dict[str, Table], roles: Mapping[str, str]) -> None:
    """Rather than copy a cube to reorder its bands, reorder the matrix. Only x's order shows."""
    for name, table in tables.items():
        role = roles[name]
        everywhere = all(other in tables for other in roles if role in roles[other].lower())
        if role == "m" and table.values.size > MOST_CONVERTED and everywhere:
            aligner.seen[role].append((name, table.axes[-1]))
            return


def _align_lists(
    aligner: _Aligner, lists: dict[str, Any], roles: Mapping[str, str]
) -> dict[str, Any]:
    """Items are one matrix's rows, or each a problem's data, which may have its own labels."""
    bare: dict[str, list[Any]] = {name: [] for name in lists}
    found: list[Axis] = []
    for name, items in lists.items():
        names = names_of_items(items)
        if names.is_named and np.ndim(items[0]) == len(roles[name]):
            places = aligner.align_problems(name, Table(np.arange(len(items)), (names,)), 1).values
            if (np.diff(places) != 1).any():  # a list beside it may have no names to follow by
                raise ValueError(f"the items of {name} are the same problems in another order")
    for place in range(max(map(len, lists.values()))):
        branch, known = aligner.branch(), len(aligner.seen["n"])
        for name in (name for name in lists if place < len(lists[name])):
            item, own = lists[name][place], roles[name]
            if table := as_table(f"{name}[{place}]", item, own, lazy=False):
                chosen = aligner if len(table.axes) < len(own) else branch
                item = chosen.align(f"{name}[{place}]", table, own).values
            bare[name].append(item)
        found += [axis for _, axis in branch.seen["n"][known:] if axis.labels is not None]
    same = all(are_same(found[0].labels, axis.labels) for axis in found)
    aligner.seen["n"] += [
        ("", axis._replace(of_some=not same)) for axis in found[: 1 if same else None]
    ]
    return bare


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
    if core.are_bare(given) or all(map(_is_plain, given.values())):
        return given, known
    arrays = {name: value for name, value in given.items() if name in roles}
    found = {name: as_table(name, value, roles[name], lazy) for name, value in arrays.items()}
    tables = {name: table for name, table in found.items() if table is not None}
    lists = {name: value for name, value in arrays.items() if _lists_tables(value)}
    finished = [
        name
        for name in arrays
        if not found[name] and getattr(given[name], "_labels", NO_LABELS) is not NO_LABELS
    ]
    if not (tables or lists or finished):
        return given, known
    orient_vectors(tables, roles, given, known)
    aligner, bare, others = _Aligner(source, known), dict(given), NO_LABELS
    _spare_largest(
        aligner, tables, {name: roles[name] for name in arrays if given[name] is not None}
    )
    for name, value in given.items():
        if name in tables:
            bare[name] = aligner.align(name, tables[name], roles[name]).values
        elif name in finished:  # a LowRank
            orders = [aligner.order(name, "n", axis) for axis in value._labels.variables]
            order = next((order for order in orders if order is not None), None)
            bare[name] = value if order is None else value._reordered(order)
            others = value._labels._replace(variables=())
    if lists:
        bare |= _align_lists(aligner, lists, roles)
    names = " and ".join([*tables, *lists, *finished, source][: None if source else -1])
    return bare, merged(aligner.labels(names), others, names)
