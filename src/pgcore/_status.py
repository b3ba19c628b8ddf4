"""How a solve ended: the public statuses, and the core's finer reasons."""

from enum import IntEnum

from ._backend import core


class Status(IntEnum):
    """How a solve ended. Only `CONVERGED` is a success; `Result.message` says what to try.

    >>> pg.minimize(lambda x: (-x[0], [-1.0]), [0.0], jac=True).status
    <Status.DIVERGED: 6>
    """

    CONVERGED = 0
    MAX_ITER = 1
    MAX_EVAL = 2
    MAX_TIME = 3
    STOPPED = 4
    STALLED = 5
    DIVERGED = 6
    NOT_FINITE = 7
    OBJECTIVE_FAILED = 8
    INVALID_DATA = 9


STATUSES = tuple(Status)
CONVERGED, INVALID_DATA = Status.CONVERGED, Status.INVALID_DATA  # an enum is slow to look in
REASON = {name: code for code, (name, _, _) in enumerate(core.reasons())}
MESSAGES = tuple(message for _, _, message in core.reasons())
_RUNTIME_FAILURES = {
    code for code, (_, status, _) in enumerate(core.reasons()) if status == Status.OBJECTIVE_FAILED
}


def raise_for(reason: int, prefix: str = "") -> None:
    """Raise the error that a non-zero reason stands for."""
    if reason:
        kind = RuntimeError if reason in _RUNTIME_FAILURES else ValueError
        raise kind(prefix + MESSAGES[reason])
