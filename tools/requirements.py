"""Print what an extra needs, so that it can be installed without building the package."""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def requirements(extra: str) -> set[str]:
    found = set()
    for requirement in PROJECT["optional-dependencies"][extra]:
        if own := re.fullmatch(rf"{PROJECT['name']}\[(.*)\]", requirement):
            found.update(*map(requirements, own[1].split(",")))
        else:
            found.add(requirement)
    return found


def package(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")


def smallest_extra_with(name: str) -> set[str]:
    """Return what a user would install to get a package: nothing if no extra has it."""
    extras = map(requirements, PROJECT["optional-dependencies"])
    having = (extra for extra in extras if package(name) in map(package, extra))
    return min(having, key=len, default=set())


def lowest_pins() -> dict[str, str]:
    """Pin each package that has a `>=` floor to it, or to the lowest if it has several."""
    extras = map(requirements, PROJECT["optional-dependencies"])
    floors: dict[str, list[list[int]]] = {}
    for requirement in set(PROJECT["dependencies"]).union(*extras):
        if floor := re.search(r">=\s*(\d+(?:\.\d+)*)", requirement.partition(";")[0]):
            floors.setdefault(package(requirement), []).append([*map(int, floor[1].split("."))])
    return {name: f"{name}=={'.'.join(map(str, min(floors[name])))}" for name in sorted(floors)}


if __name__ == "__main__":
    print(*sorted(requirements(sys.argv[1])), *PROJECT["dependencies"])
