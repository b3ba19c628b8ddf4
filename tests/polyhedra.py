"""Seeded polyhedra of awkward kinds, and the same problems on split variables for other solvers."""

from typing import NamedTuple

import daqp
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import pgcore as pg
from pgcore._backend import core
from pgcore._options import settings
from pgcore._problem import pose
from pgcore._spec import Layout


class Case(NamedTuple):
    A: np.ndarray
    b: np.ndarray
    A_eq: np.ndarray
    b_eq: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    inside: np.ndarray
    balls: tuple = ()  # of (radius, center)

    def region(self, sparse=False):
        convert = sp.csr_array if sparse else np.asarray
        rows = pg.Polyhedron(convert(self.A), self.b, convert(self.A_eq), *self[3:6])
        balls = [pg.L1Ball(*ball) for ball in self.balls]
        return pg.Intersection(rows, *balls) if balls else rows

    def violation(self, x):
        excesses = [self.A @ x - self.b, abs(self.A_eq @ x - self.b_eq)]
        excesses += [self.lower - x, x - self.upper]
        excesses += [[abs(x - center).sum() - radius] for radius, center in self.balls]
        return np.concatenate(excesses).max()


def general(rng, n):
    x = rng.normal(size=n)
    A, A_eq = rng.normal(size=(rng.integers(1, 3 * n), n)), rng.normal(size=(rng.integers(n), n))
    lower = np.where(rng.random(n) < 0.6, x - rng.random(n), -np.inf)
    upper = np.where(rng.random(n) < 0.6, x + rng.random(n), np.inf)
    return Case(A, A @ x + rng.random(len(A)), A_eq[:3], A_eq[:3] @ x, lower, upper, x)


def degenerate(rng, n):
    """Small integers, with far more constraints through one point than there are variables."""
    x = rng.integers(-2, 3, n).astype(float)
    A, A_eq = (rng.integers(-1, 2, (m, n)).astype(float) for m in (2 * n, rng.integers(3)))
    slack = rng.integers(0, 2, (3, 2 * n))
    upper = np.where(rng.random(n) < 0.5, x + slack[2, :n], np.inf)
    return Case(A, A @ x + slack[0], A_eq, A_eq @ x, x - slack[1, :n], upper, x)


def redundant(rng, n):
    case = general(rng, n)
    mix, mix_eq = rng.random((4, len(case.A))) ** 8, rng.normal(size=(2, len(case.A_eq)))
    A = np.vstack([case.A, mix @ case.A, 3 * case.A[:2], case.A_eq, np.zeros(n)])
    b = np.r_[case.b, mix @ case.b, 3 * case.b[:2], case.b_eq, 0]
    A_eq = np.vstack([case.A_eq, mix_eq @ case.A_eq])
    return case._replace(A=A, b=b, A_eq=A_eq, b_eq=A_eq @ case.inside)


def nearly_parallel(rng, n):
    case = general(rng, n)
    rows = np.vstack([case.A[:2], case.A_eq])
    tilted = rng.choice([-1, 1], (len(rows), 1)) * rows
    tilted += 10 ** rng.uniform(-7, -3) * rng.normal(size=rows.shape)
    A = np.vstack([case.A, tilted])
    return case._replace(A=A, b=np.r_[case.b, tilted @ case.inside])


def sectors(rng, n):
    """Round caps and limits, which meet in degenerate corners."""
    groups = rng.integers(1, min(n, 5) + 1)
    A = (np.arange(n) % groups == np.arange(groups)[:, None]).astype(float)
    cap = rng.choice([1, 2, 4]) / n
    b = cap * np.ceil(A.sum(axis=1) / n / cap + rng.integers(0, 2, groups))
    return Case(A, b, np.ones((1, n)), np.ones(1), np.zeros(n), np.full(n, cap), np.full(n, 1 / n))


KINDS = [general, degenerate, redundant, nearly_parallel, sectors]


def with_balls(rng, case):
    """A limit on turnover around a point of the set, and perhaps one on gross leverage."""
    size = abs(case.inside).sum() + 1
    balls = [(rng.uniform(0.02, 0.5) * size, case.inside), (rng.uniform(1, 1.3) * size, 0)]
    return case._replace(balls=tuple(balls[: rng.integers(1, 3)]))


def in_units(case, unit, row_unit=1):
    """The same set for the variables unit * x."""
    return Case(
        np.reshape(row_unit, (-1, 1)) * case.A / unit,
        row_unit * case.b,
        case.A_eq / unit,
        case.b_eq,
        *(unit * vector for vector in case[4:7]),
    )


def definite(rng, n):
    root = rng.normal(size=(n, n))
    return root @ root.T / n + 0.1 * np.eye(n)


def plus_quartic(quadratic):
    def fun(x):
        value, gradient = quadratic(x)
        return value + np.sum(x**4) / 4, gradient + x**3

    return fun


def work_of(region, points):
    """The multiply-adds that the core counts in projecting these."""
    projector = core.Projector(region._spec(Layout(points.shape[1:])), len(points))
    assert projector.project_rows(points, np.empty_like(points), 0, len(points))[0] == 0
    return projector.work()


def work_to_solve(fun, region):
    """The same for a solve, which must succeed."""
    problem = pose(fun, None, region, None, (), batched=False)
    options = settings(None, 1e-8, None, 1000, None, None)
    solver = core.Solver(problem.objective, problem.constraint, None, options)
    assert pg.Result._from_core(solver.solve_one(problem.layout.shape, None, False)).success
    return solver.work()


def split(case, weight, center):
    """Return the costs, rows and bounds on x followed by each l1 term's absolute values."""
    n = len(case.inside)
    centers = [center for _, center in case.balls] + [center] * bool(np.any(weight))
    width = n * (1 + len(centers))
    pick = np.eye(width).reshape(-1, n, width)
    rows, limits = [case.A @ pick[0]], [case.b]
    for own, middle in zip(pick[1:], centers, strict=True):
        rows += [pick[0] - own, -pick[0] - own]
        limits += [middle + np.zeros(n), -middle + np.zeros(n)]
    for own, (radius, _) in zip(pick[1:], case.balls, strict=False):
        rows.append(own.sum(axis=0, keepdims=True))
        limits.append([radius])
    free = np.full(width - n, np.inf)
    bounds = np.r_[case.lower, -free], np.r_[case.upper, free]
    costs = (weight + np.zeros(n)) @ pick[-1]
    return costs, np.vstack(rows), np.concatenate(limits), case.A_eq @ pick[0], bounds


def by_daqp(case, Q, c):
    """The minimiser of a definite quadratic on a case without balls, or None if DAQP gives up."""
    rows = np.vstack([case.A, case.A_eq])
    upper = np.r_[case.upper, case.b, case.b_eq].clip(max=1e30)
    lower = np.r_[case.lower, np.full(len(case.b), -np.inf), case.b_eq].clip(min=-1e30)
    sense = np.zeros(len(upper), np.intc)
    sense[len(upper) - len(case.b_eq) :] = 5
    x, _, flag, _ = daqp.solve(Q, c, rows, upper, lower, sense, primal_tol=1e-12)
    return x if flag == 1 else None


def by_highs(case, c, weight=0, center=0, near=None):
    """Minimise c.x plus the penalty; with `near`, within a distance of one from that point."""
    if near is not None:
        case = case._replace(
            lower=case.lower.clip(min=near - 1), upper=case.upper.clip(max=near + 1)
        )
    costs, rows, limits, A_eq, bounds = split(case, weight, center)
    costs[: len(c)] += c
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    return linprog(costs, rows, limits, A_eq, case.b_eq, np.transpose(bounds), options=options)


def gap(case, x, gradient, weight=0, center=0):
    """How much a linear model still falls near x, by HiGHS: zero only where x is stationary."""
    best = by_highs(case, gradient, weight, center, near=x)
    assert best.success
    return gradient @ x + np.sum(weight * abs(x - center)) - best.fun
