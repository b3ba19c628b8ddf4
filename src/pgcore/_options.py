"""The options that `minimize` and `minimize_batch` share."""

from ._backend import core
from ._methods import Method, Rule

_DEFAULT_RULE = Rule("default")


def settings(
    method: object, tol: object, gtol: object, maxiter: object, maxfev: object, maxtime: object
) -> core.Settings:
    if method is not None and not isinstance(method, Method):
        raise TypeError(
            f"method must be None or an instance such as pg.FeasibleDirection(), not {method!r}"
        )
    rule = _DEFAULT_RULE if method is None else method._rule()
    return core.Settings(rule, tol, gtol, maxiter, maxfev, maxtime)
