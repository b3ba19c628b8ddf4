"""Run all the Python examples of a page, in order and in one namespace.

If one needs a package that is not installed, write the package's name to the file named second.
"""

import re
import sys
from pathlib import Path


def run_examples(page: Path) -> None:
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "manual"}
    for block in re.finditer(r"```python\n(.*?)```", text, re.DOTALL):
        above = "\n" * text.count("\n", 0, block.start(1))  # so tracebacks show the page's lines
        exec(compile(above + block[1], str(page), "exec"), namespace)


def missing_package(error: BaseException | None) -> str:
    """pgcore raises its own ImportError from the one that names the package."""
    while error is not None and not (isinstance(error, ModuleNotFoundError) and error.name):
        error = error.__cause__
    return "" if error is None else error.name.partition(".")[0]


if __name__ == "__main__":
    try:
        run_examples(Path(sys.argv[1]))
    except ImportError as error:
        Path(sys.argv[2]).write_text(missing_package(error))
        raise
