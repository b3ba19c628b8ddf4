"""Run the manual's code on the lowest versions that pyproject.toml allows.

An extra is installed when a page first fails for want of it, so one that no page needs costs
nothing. Each argument, such as torch==2.13.0, replaces the pin of its package.
"""

import subprocess
import sys
from pathlib import Path

from check_wheels import DIST, ROOT, run
from requirements import PROJECT, lowest_pins, package, smallest_extra_with

HOME = ROOT / "build" / "lowest"
PYTHON = HOME / "bin" / "python"
PINS = HOME / "pins.txt"
PIP = (PYTHON, "-m", "pip", "--disable-pip-version-check")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCES = ["pyproject.toml", "CMakeLists.txt", "csrc/**/*", "python/*", "src/**/*"]


def last_edit() -> float:
    files = (path for pattern in SOURCES for path in ROOT.glob(pattern) if path.is_file())
    return max(path.stat().st_mtime for path in files if path.suffix not in (".pyc", ".so"))


def current_wheel() -> Path:
    """Return the wheel from `make wheels`, or from the last run, unless a source is newer."""
    own, edited = ROOT / "build" / "lowest-wheel", last_edit()
    pattern = "*-cp{}{}-*.whl".format(*sys.version_info)
    for wheel in [*DIST.glob(pattern), *own.glob(pattern)]:
        if wheel.stat().st_mtime > edited:
            return wheel
    run(*PIP, "--quiet", "wheel", "--no-deps", "--wheel-dir", own, ROOT, cwd=ROOT)
    return max(own.glob(pattern), key=lambda path: path.stat().st_mtime)


def install(*wanted: object) -> None:
    # A floor with no wheel for this Python should fail at once, not after a long compilation.
    run(*PIP, "--quiet", "install", "--only-binary=:all:", "--constraint", PINS, *wanted, cwd=HOME)


def passes(page: Path, installed: set[str]) -> bool:
    missing = HOME / "missing.txt"
    while True:
        missing.write_text("")
        command = [PYTHON, "-I", ROOT / "tools" / "run_page.py", page, missing]
        outcome = subprocess.run(command, cwd=HOME, capture_output=True, text=True)
        if outcome.returncode == 0:
            return True
        wanted = smallest_extra_with(missing.read_text()) - installed
        if not wanted:
            print(outcome.stdout, outcome.stderr, sep="", flush=True)
            return False
        install(*wanted)
        installed |= wanted


def main(replacements: list[str]) -> None:
    pins = lowest_pins() | {package(pin): pin for pin in replacements}
    run(sys.executable, "-m", "venv", "--clear", HOME, cwd=ROOT)
    PINS.write_text("\n".join(pins.values()))
    install(current_wheel())
    installed = set(PROJECT["dependencies"])
    failed = [str(page.relative_to(ROOT)) for page in PAGES if not passes(page, installed)]
    frozen = subprocess.check_output([*PIP, "freeze"], text=True).splitlines()
    versions = " ".join(line for line in frozen if package(line) in pins)
    if failed:
        raise SystemExit(f"the code in {', '.join(failed)} fails on {versions}")
    print(f"The manual's code runs on {versions}")


if __name__ == "__main__":
    main(sys.argv[1:])
