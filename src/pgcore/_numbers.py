"""Checks on scalar arguments."""

import math
import numbers
from typing import Any

import numpy as np

UNLIMITED = 2**62  # a count that no solve reaches, with room to add to it in 64 bits


def real(name: str, value: Any) -> float:
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return float(value)


def positive(name: str, value: object) -> float:
    number = real(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value!r}")
    return number


def non_negative(name: str, value: object) -> float:
    number = real(name, value)
    if not number >= 0:
        raise ValueError(f"{name} must be zero or more, not {value!r}")
    return number


def fraction(name: str, value: object) -> float:
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}")
    return number


def whole(name: str, value: Any, least: int) -> int:
    """Return a count that fits the core's integers. Floats such as 1e6 are welcome."""
    if type(value) is not int and not real(name, value).is_integer() and value != math.inf:
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}")
    return int(value) if value < UNLIMITED else UNLIMITED
