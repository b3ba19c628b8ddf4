"""Lists the public interface as text, and finds what a later list breaks in an earlier one.

`python -m tests.public_api` prints the list for the pgcore that is installed.
"""

import ast
import dataclasses
import enum
import inspect
import re
from collections import namedtuple
from pathlib import Path

import pgcore
import pgcore.dask

Parameter = namedtuple("Parameter", ["name", "kind", "default"])


def _returned_classes():
    """Programs use these through what public functions give them, without importing them."""
    return {
        "History": pgcore._result.History,
        "State": pgcore._result.State,
        "Jitted": pgcore._jit.Jitted,
        "LazyBatchResult": pgcore.dask.LazyBatchResult,
    }


def _signature(function):
    signature = inspect.signature(function)
    bare = [item.replace(annotation=item.empty) for item in signature.parameters.values()]
    text = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return text.replace("<factory>", "...")


def _members(cls):
    """Yield the public methods and properties that pgcore's own classes define."""
    protocols = {"__call__", "__getitem__", "__iter__", "__len__"}
    own = (base for base in cls.__mro__ if base.__module__.startswith("pgcore"))
    for name in sorted({name for base in own for name in vars(base)}):
        member = getattr(cls, name, None)
        if name.startswith("_") and name not in protocols:
            continue
        if isinstance(member, property):
            yield name, "property"
        elif inspect.isroutine(member):
            yield name, f"def {_signature(member)}"


def _entries(name, value):
    if isinstance(value, enum.EnumType):
        yield name, "IntEnum" if issubclass(value, enum.IntEnum) else "Enum"
        yield from ((f"{name}.{key}", str(item.value)) for key, item in value.__members__.items())
    elif inspect.isclass(value):
        yield name, f"class {_signature(value)}"
        if dataclasses.is_dataclass(value):
            names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
            yield f"{name} as a dataclass", "fields " + ", ".join(names)
        yield from ((f"{name}.{key}", text) for key, text in _members(value))
    elif callable(value):
        yield name, f"def {_signature(value)}"
    else:
        yield name, type(value).__name__


def _header_entries():
    header = (Path(pgcore.get_include()) / "pgcore.h").read_text(encoding="utf-8")
    header = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL)
    for match in re.finditer(r"typedef [^;(]*?(\w+)\s*(\([^;]*)?;", header):
        yield f"pgcore.h {match[1]}", " ".join(match[0].split())
    for name, value in re.findall(r"#define (\w+) +(\S.*)", header):
        yield f"pgcore.h {name}", value


def describe():
    """Return a line of description for each public name."""
    entries = {}
    for module in (pgcore, pgcore.reference, pgcore.dask):
        for name in module.__all__:
            entries.update(_entries(f"{module.__name__}.{name}", getattr(module, name)))
    for name, cls in _returned_classes().items():
        entries.update(_entries(name, cls))
    return entries | dict(_header_entries())


def read(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    return dict(line.split(": ", 1) for line in lines if line and not line.startswith("#"))


def _parameters(signature):
    """Return those that a position can reach, and those that only a keyword can."""
    found = ast.parse(f"def f{signature}: pass").body[0].args
    ordered = [(item, "positional only") for item in found.posonlyargs]
    ordered += [(item, "positional") for item in found.args]
    defaults = [None] * (len(ordered) - len(found.defaults)) + found.defaults
    by_position = [
        Parameter(item.arg, kind, default and ast.unparse(default))
        for (item, kind), default in zip(ordered, defaults, strict=True)
    ]
    by_keyword = [
        Parameter(item.arg, "keyword", default and ast.unparse(default))
        for item, default in zip(found.kwonlyargs, found.kw_defaults, strict=True)
    ]
    if found.vararg:
        by_position.append(Parameter(found.vararg.arg, "*", "()"))
    if found.kwarg:
        by_keyword.append(Parameter(found.kwarg.arg, "**", "{}"))
    return by_position, by_keyword


def _accepts_the_same_calls(released, current):
    (old_positions, old_keywords), (positions, keywords) = map(_parameters, (released, current))
    old = old_positions + old_keywords
    old_names = {item.name for item in old}
    kept = positions[: len(old_positions)] + [item for item in keywords if item.name in old_names]
    added = [item for item in positions + keywords if item.name not in old_names]
    return (
        [(item.name, item.kind) for item in kept] == [(item.name, item.kind) for item in old]
        and all(was.default in (None, now.default) for was, now in zip(old, kept, strict=True))
        and all(item.default is not None for item in added)
    )


def is_compatible(released, current):
    (form, _, old), (current_form, _, new) = released.partition(" "), current.partition(" ")
    if form == current_form and form in ("def", "class"):
        return _accepts_the_same_calls(old, new)
    if form == current_form == "fields":
        return f"{new}, ".startswith(f"{old}, ")
    return released == current


def breaks(released, current):
    """Return what has become of each released name that no longer serves as it did."""
    return {
        name: f"was {text}, but is {current.get(name, 'gone')}"
        for name, text in released.items()
        if name not in current or not is_compatible(text, current[name])
    }


if __name__ == "__main__":
    print(*(f"{name}: {text}" for name, text in describe().items()), sep="\n")
