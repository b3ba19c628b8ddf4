"""Run the first Python example of a page, and check that it prints its last comment."""

import contextlib
import io
import re
import sys
from pathlib import Path


def run_first_example(page: Path) -> None:
    code = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[0]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, {})
    expected = code.rpartition("# ")[2]
    if printed.getvalue().split() != expected.split():
        raise SystemExit(f"the example printed {printed.getvalue()!r}, not {expected!r}")
    print(f"Python {sys.version.split()[0]}: {expected.strip()}")


if __name__ == "__main__":
    run_first_example(Path(sys.argv[1]))
