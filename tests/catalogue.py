"""One instance of every set, objective and method, for tests that run over them all."""

import numpy as np
import scipy.sparse as sp

import pgcore as pg

N = 9
_rng = np.random.default_rng(7)
_a, _rows = _rng.normal(size=N), _rng.normal(size=(12, N))


def non_negative(x):
    return np.maximum(x, 0)


_cylinder = pg.Product([(pg.Ball(), N - 1), (pg.Box(), 1)])

# name: (set, the shape of its points)
SETS = {
    "box": (pg.Box(-0.1 * np.arange(N), [*np.linspace(0, 1, N - 1), np.inf]), (N,)),
    "ball": (pg.Ball(0.8, 0.1 * _a), (N,)),
    "ellipsoid": (pg.Ellipsoid(_rows.T @ _rows / 12, 0.8, 0.1 * _a), (N,)),
    "risk_limit": (
        pg.Intersection(pg.Simplex(), pg.Ellipsoid(pg.LowRank(_rows[:2].T, 1), 0.5)),
        (N,),
    ),
    "simplex": (pg.Simplex(2), (N,)),
    "halfspace": (pg.Halfspace(_a, -0.5), (N,)),
    "hyperplane": (pg.Hyperplane(_a, 0.5), (N,)),
    "l1_ball": (pg.L1Ball(1.5, 0.1 * _a), (N,)),
    "capped_simplex": (pg.BoxSection(0, 0.2), (N,)),
    "box_section": (pg.BoxSection(-1, [*np.ones(N - 1), np.inf], [0, *_a[1:]], 0.3), (N,)),
    "box_below": (pg.BoxSection(0, 1, np.abs(_a), 0.7, equality=False), (N,)),
    "affine": (pg.Affine(_rows[[0, 1, 2, 1]], [1, -1, 0.5, -1]), (N,)),
    "second_order_cone": (pg.SecondOrderCone(), (N,)),
    "product": (pg.Product([(pg.Simplex(), 3), (pg.Ball(), 4), (pg.Box(0, 1), 2)]), (N,)),
    "rows": (pg.Rows(pg.Simplex()), (3, 3)),
    "polyhedron": (pg.Polyhedron(_rows, np.ones(12), np.ones((1, N)), [1], lower=-0.5), (N,)),
    "psd_cone": (pg.PSDCone(), (3, 3)),
    "spectraplex": (pg.PSDCone(trace=2), (3, 3)),
    "nuclear_ball": (pg.NuclearBall(1.5), (3, 3)),
    "intersection": (pg.Intersection(pg.Ball(), pg.Box(lower=-0.1)), (N,)),
    "dykstra": (pg.Intersection(_cylinder, pg.Box(-0.1, 1)), (N,)),
    "projection": (pg.Projection(non_negative), (N,)),
}

_A, _b = _rng.normal(size=(30, N)), _rng.normal(size=30)
_Q, _y = _A.T @ _A / 30, np.sign(_b)
_mean = _rng.uniform(0.02, 0.1, N)


def _logistic(x):
    margins = _y * (_A @ x)
    gradient = -_A.T @ (_y / (1 + np.exp(margins))) / 30 + 0.1 * x
    return np.logaddexp(0, -margins).mean() + 0.05 * x @ x, gradient


def _least_squares(x):
    return 0.5 * np.sum((_A @ x - _b) ** 2), _A.T @ (_A @ x - _b)


def _quadratic(x):
    return 0.5 * x @ _Q @ x + _a @ x, _Q @ x + _a


def _sharpe(x):
    excess, risk = _mean @ x - 0.01, np.sqrt(x @ _Q @ x)
    return -excess / risk, -_mean / risk + excess * (_Q @ x) / risk**3


def _fractional(x):
    top, bottom = _a @ x + 1, _mean @ x + 2
    return top / bottom, _a / bottom - top * _mean / bottom**2


# name: (objective, the same in NumPy)
CONVEX = {
    "quadratic": (pg.Quadratic(_Q, _a), _quadratic),
    "sparse_quadratic": (pg.Quadratic(sp.coo_array(_Q), _a), _quadratic),
    "least_squares": (pg.LeastSquares(_A, _b), _least_squares),
    "sparse_least_squares": (pg.LeastSquares(sp.csc_matrix(_A), _b), _least_squares),
    "logistic": (pg.Logistic(_A, _y, 0.1), _logistic),
    "sparse_logistic": (pg.Logistic(sp.csr_array(_A), _y > 0, 0.1), _logistic),
}
RATIOS = {
    "sharpe": (pg.Sharpe(_mean, _Q, 0.01), _sharpe),
    "linear_fractional": (pg.LinearFractional(_a, 1, _mean, 2), _fractional),
}
OBJECTIVES = CONVEX | RATIOS

SEARCHES = {
    "default": None,
    "spectral": pg.FeasibleDirection(),
    "feasible_direction": pg.FeasibleDirection(beta=1.0),
    "projection_arc": pg.ProjectionArc(),
    "calamai_more": pg.CalamaiMore(),
}


def stationarity(fun, x, constraint):
    """The size of x - P(x - gradient), which is zero only at a stationary point."""
    gradient = fun(x.ravel())[1].reshape(x.shape)
    return np.abs(constraint.project(x - gradient) - x).max()


def recording(fun):
    """Return `fun` wrapped, and the list of the points at which it gets called."""
    points = []

    def wrapped(x):
        points.append(x.copy())
        return fun(x)

    return wrapped, points


def iterates(minimize, fun, x0, constraint, **options):
    """Return the result with its history, and every iterate from the start on."""
    points = [np.asarray(x0, dtype=float)]
    result = minimize(
        fun, x0, constraint, history=True, callback=lambda s: points.append(s.x), **options
    )
    return result, np.array(points)
