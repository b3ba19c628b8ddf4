"""Check the ways users install, with each interpreter named on the command line. Linux only.

The sdist is built, a wheel from that, and the wheel repaired by auditwheel. That wheel, and the
committed source by a git URL, each go into a clean environment and run the README's example.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DIST = ROOT / "dist"


def run(*command: object, cwd: Path) -> None:
    subprocess.run([str(part) for part in command], cwd=cwd, check=True)


def clean_environment(interpreter: str, folder: Path) -> Path:
    run(interpreter, "-m", "venv", folder, cwd=ROOT)
    return folder / "bin" / "python"


def check(interpreter: str, sdist: Path, scratch: Path) -> None:
    pip = ("-m", "pip", "--disable-pip-version-check", "--quiet")
    from_wheel = clean_environment(interpreter, scratch / "from-wheel")
    run(from_wheel, *pip, "wheel", "--no-deps", "--no-cache-dir", "-w", "raw", sdist, cwd=scratch)
    (raw,) = (scratch / "raw").iterdir()
    run(sys.executable, "-m", "auditwheel", "repair", "-w", "repaired", raw, cwd=scratch)
    (wheel,) = (scratch / "repaired").iterdir()
    (DIST / wheel.name).write_bytes(wheel.read_bytes())

    from_git = clean_environment(interpreter, scratch / "from-git")
    for python, source in ((from_wheel, wheel), (from_git, f"git+{ROOT.as_uri()}")):
        run(python, *pip, "install", source, cwd=scratch)
        run(python, "-I", ROOT / "tools" / "run_readme.py", ROOT / "README.md", cwd=scratch)


def main(interpreters: list[str]) -> None:
    run(sys.executable, "-m", "build", "--sdist", "--outdir", DIST, cwd=ROOT)
    sdist = max(DIST.glob("*.tar.gz"), key=lambda path: path.stat().st_mtime)
    for interpreter in interpreters:
        with tempfile.TemporaryDirectory() as scratch:
            check(interpreter, sdist, Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1:])
