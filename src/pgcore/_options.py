"""The options that `minimize` and `minimize_batch` share."""

from ._backend import core
from ._methods import rule_of


def settings(
    method: object, tol: object, gtol: object, maxiter: object, maxfev: object, maxtime: object
) -> core.Settings:
    return core.Settings(rule_of(method), tol, gtol, maxiter, maxfev, maxtime)
