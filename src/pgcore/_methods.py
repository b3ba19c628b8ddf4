"""The paper's five strategies for the step sizes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ._backend import core

Schedule = Callable[[int], float]

_LEAST_BETA, _MOST_BETA = 1e-300, 1e300


class Rule(NamedTuple):
    """A method, as the core takes it. The binding reads the fields in this order."""

    kind: str  # a name from csrc/base/methods.def
    beta: float = 0.0
    beta_min: float = _LEAST_BETA
    beta_max: float = _MOST_BETA
    delta: float = 1e-4
    delta2: float = 1e-4
    gamma1: float = 1.0
    gamma2: float = 0.5
    schedule: Schedule | None = None


def _checked(name: str, schedule: Schedule) -> Schedule:
    return lambda k: core.positive(f"{name}({k})", schedule(k))


class Method:
    """A strategy checks its parameters by turning them into a rule."""

    def __post_init__(self) -> None:
        self._rule()

    def _rule(self) -> Rule:
        raise NotImplementedError


@dataclass(frozen=True)
class FeasibleDirection(Method):
    """Strategy (c), Algorithm A: project once, then halve the step along the feasible direction.

    `beta` is the gradient step before projecting: a number, a callable k → β for k = 0, 1, ...,
    or None for a safeguarded spectral step. The last two are clipped to [`beta_min`, `beta_max`].
    `delta` is the fraction of the predicted decrease that Armijo's test demands.

    >>> method = pg.FeasibleDirection(beta=0.5)
    >>> pg.minimize(pg.Quadratic(np.eye(2), [-1, -3]), None, pg.Box(0, 2), method=method).x.round(6)
    array([1., 2.])
    """

    beta: float | Schedule | None = None
    delta: float = 1e-4
    beta_min: float | None = None
    beta_max: float | None = None

    def _rule(self) -> Rule:
        least = _LEAST_BETA if self.beta_min is None else core.positive("beta_min", self.beta_min)
        most = _MOST_BETA if self.beta_max is None else core.positive("beta_max", self.beta_max)
        if least > most:
            raise ValueError(f"beta_min ({least}) exceeds beta_max ({most})")
        delta = core.fraction("delta", self.delta)
        rule = Rule("feasible_direction", beta_min=least, beta_max=most, delta=delta)
        if self.beta is None:
            return rule
        if callable(self.beta):
            return rule._replace(schedule=_checked("beta", self.beta))
        beta = core.positive("beta", self.beta)
        if not least <= beta <= most:
            raise ValueError(f"beta ({beta}) lies outside [beta_min, beta_max]")
        return rule._replace(beta=beta)


@dataclass(frozen=True)
class ConstantStep(Method):
    """Strategy (a): x ← P(x − β∇f). It converges for β < 2/L, where L bounds the curvature.

    >>> method = pg.ConstantStep(0.5)
    >>> pg.minimize(pg.Quadratic(np.eye(2), [-1, -3]), None, pg.Box(0, 2), method=method).x.round(6)
    array([1., 2.])
    """

    beta: float

    def _rule(self) -> Rule:
        return Rule("constant_step", core.positive("beta", self.beta))


@dataclass(frozen=True)
class ProjectionArc(Method):
    """Strategy (b): halve β from `beta`, projecting each time, until Armijo's test passes.

    >>> method = pg.ProjectionArc()
    >>> pg.minimize(pg.Quadratic(np.eye(2), [-1, -3]), None, pg.Box(0, 2), method=method).x.round(6)
    array([1., 2.])
    """

    beta: float = 1.0
    delta: float = 1e-4

    def _rule(self) -> Rule:
        delta = core.fraction("delta", self.delta)
        return Rule("projection_arc", core.positive("beta", self.beta), delta=delta)


@dataclass(frozen=True)
class Exogenous(Method):
    """Strategy (d): step a length `steps(k)` along the gradient, or along any subgradient.

    The lengths, 1/(k + 1) by default, should have an infinite sum and a finite sum of squares.
    f need not fall at every step, so the result is the best point seen. Expect `MAX_ITER`: a
    subgradient cannot show how near a kink is to optimal.

    >>> def distance(x):
    ...     return abs(x - 0.3).sum(), np.sign(x - 0.3)
    >>> pg.minimize(distance, [1.0, 0.0], pg.Box(0, 1), jac=True, method=pg.Exogenous()).x.round(3)
    array([0.3, 0.3])
    """

    steps: Schedule | None = None

    def _rule(self) -> Rule:
        if self.steps is None:
            return Rule("exogenous")
        if not callable(self.steps):
            raise TypeError(f"steps must be a callable k -> length, or None, not {self.steps!r}")
        return Rule("exogenous", schedule=_checked("steps", self.steps))


@dataclass(frozen=True)
class CalamaiMore(Method):
    """Strategy (e): a search on the projection arc that may also lengthen β.

    An accepted β passes Armijo's test with `delta1`. It is also at least `gamma1`, or at least
    `gamma2` times a β that fails the test with `delta2`. `beta` is the very first trial; each later
    search starts from the last accepted β.

    >>> method = pg.CalamaiMore(beta=0.01)
    >>> pg.minimize(pg.Quadratic(np.eye(2), [-1, -3]), None, pg.Box(0, 2), method=method).x.round(6)
    array([1., 2.])
    """

    beta: float = 1.0
    delta1: float = 1e-4
    delta2: float = 1e-4
    gamma1: float = 1.0
    gamma2: float = 0.5

    def _rule(self) -> Rule:
        delta1, delta2 = core.fraction("delta1", self.delta1), core.fraction("delta2", self.delta2)
        gamma1, gamma2 = core.positive("gamma1", self.gamma1), core.fraction("gamma2", self.gamma2)
        if gamma2 * (1 - delta2) >= 1 - delta1:
            raise ValueError(
                "gamma2 * (1 - delta2) must be below 1 - delta1, or even a quadratic has no step "
                "that meets both conditions"
            )
        rule = Rule("calamai_more", core.positive("beta", self.beta))
        return rule._replace(delta=delta1, delta2=delta2, gamma1=gamma1, gamma2=gamma2)
