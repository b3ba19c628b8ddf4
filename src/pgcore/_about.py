"""Facts about the installed package."""

from pathlib import Path

__version__ = "0.1.0"


def get_include() -> str:
    """Return the directory of pgcore.h, which declares the signatures of native functions.

    >>> import os
    >>> os.path.isfile(os.path.join(pg.get_include(), "pgcore.h"))
    True
    """
    return str(Path(__file__).parent / "include")
