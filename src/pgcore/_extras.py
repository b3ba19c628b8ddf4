"""Optional dependencies, imported when first needed."""

import importlib
from typing import Any


def require(module: str, feature: str, extra: str) -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {package}: pip install {package}, or install pgcore-opt[{extra}]"
        ) from error
