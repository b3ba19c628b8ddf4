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


if __name__ == "__main__":
    print(*sorted(requirements(sys.argv[1])), *PROJECT["dependencies"])
