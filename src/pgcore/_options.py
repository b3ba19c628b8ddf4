"""The options that `minimize` and `minimize_batch` share."""

import math
from typing import NamedTuple

from ._backend import core
from ._methods import Rule, rule_of
from ._numbers import UNLIMITED, non_negative, positive, whole


class Settings(NamedTuple):
    rule: Rule
    tol: float
    gtol: float  # negative for the default test
    maxiter: int
    maxfev: int
    deadline: float


def settings(
    method: object, tol: object, gtol: object, maxiter: object, maxfev: object, maxtime: object
) -> Settings:
    return Settings(
        rule_of(method),
        accuracy if (accuracy := non_negative("tol", tol)) < math.inf else positive("tol", tol),
        -1.0 if gtol is None else non_negative("gtol", gtol),
        whole("maxiter", maxiter, 0),
        UNLIMITED if maxfev is None else whole("maxfev", maxfev, 1),
        math.inf if maxtime is None else core.now() + non_negative("maxtime", maxtime),
    )
