"""Other solvers, each set up to run as fast as it can at an accuracy of about 1e-6."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import daqp
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

from pgcore._arrays import Array

HUGE = 1e30  # DAQP's infinity


class Constraints(NamedTuple):
    """In DAQP's form: limits on x first, then on each row."""

    rows: Array
    upper: Array
    lower: Array
    sense: Any


def orthant(n: int) -> Constraints:
    return Constraints(np.zeros((0, n)), np.full(n, HUGE), np.zeros(n), np.zeros(n, np.intc))


def simplex(n: int, total: float = 1.0) -> Constraints:
    limits = np.r_[np.full(n, HUGE), total], np.r_[np.zeros(n), total]
    return Constraints(np.ones((1, n)), *limits, np.r_[np.zeros(n), 5].astype(np.intc))


def daqp_loop(hessians: Iterable[Array], linear: Array, constraints: Constraints) -> Array:
    solve, (rows, upper, lower, sense) = daqp.solve, constraints
    solutions = np.empty_like(linear)
    for i, (H, f) in enumerate(zip(hessians, linear, strict=False)):
        solutions[i] = solve(H, f, rows, upper, lower, sense)[0]
    return solutions


def daqp_exact(hessians: Iterable[Array], linear: Array, constraints: Constraints) -> Array:
    """The solutions that errors are measured from."""
    problems = zip(hessians, linear, strict=False)
    return np.array([daqp.solve(H, f, *constraints, primal_tol=1e-11)[0] for H, f in problems])


def daqp_own_seconds(hessians: Iterable[Array], linear: Array, constraints: Constraints) -> float:
    """The set-up and solve time that DAQP reports, per problem."""
    infos = [daqp.solve(H, f, *constraints)[3] for H, f in zip(hessians, linear, strict=False)]
    return float(np.mean([info["setup_time"] + info["solve_time"] for info in infos]))


def daqp_model(hessian: Array, linear: Array, constraints: Constraints) -> Array:
    """Factor once, and start each problem from the last one's active set."""
    model = daqp.Model()
    model.setup(hessian, linear[0], *constraints)
    solutions = np.empty_like(linear)
    for i, f in enumerate(linear):
        model.update(f=f)
        solutions[i] = model.solve()[0]
    return solutions


def lbfgsb(fun: Callable[..., Any], x0: Array, bounds: Bounds, gtol: float) -> Any:
    options = {"gtol": gtol, "ftol": 0, "maxiter": 10**6, "maxfun": 10**6}
    return minimize(fun, x0, jac=True, bounds=bounds, method="L-BFGS-B", options=options)


def slsqp_on_simplex(fun: Callable[..., Any], x0: Array) -> Array:
    ones = np.ones(len(x0))
    total = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: ones}
    options = {"ftol": 1e-15, "maxiter": 1000}
    arguments = {"bounds": Bounds(0, 1), "constraints": total, "options": options}
    return minimize(fun, x0, jac=True, method="SLSQP", **arguments).x


def proxqp_batch(hessians: Iterable[Array], linear: Array, on_simplex: bool) -> Array:
    from proxsuite import proxqp

    n = linear.shape[1]
    equality = (np.ones((1, n)), np.ones(1)) if on_simplex else (None, None)
    limits = np.eye(n), np.zeros(n), np.full(n, 1e20)
    batch = proxqp.dense.BatchQP()
    for H, f in zip(hessians, linear, strict=False):
        problem = batch.init_qp_in_place(n, int(on_simplex), n)
        problem.settings.eps_abs = 1e-9
        problem.init(H, f, *equality, *limits)
    proxqp.dense.solve_in_parallel(qps=batch, num_threads=2)
    return np.array([batch.get(i).results.x for i in range(len(linear))])


@cache
def _jaxopt(on_simplex: bool) -> Any:
    import jax
    import jaxopt

    jax.config.update("jax_enable_x64", True)
    projections = jaxopt.projection
    project = projections.projection_simplex if on_simplex else projections.projection_non_negative
    options = {"stepsize": 1.0, "maxiter": 20_000, "tol": 1e-9, "implicit_diff": False}
    solver = jaxopt.ProjectedGradient(lambda x, H, f: x @ (0.5 * H @ x + f), project, **options)

    def solve(H: Any, f: Any) -> Any:
        return solver.run(jax.numpy.full(len(f), 1 / len(f)), 1.0, H, f).params

    return jax.jit(jax.vmap(solve, in_axes=(None if on_simplex else 0, 0)))


def jaxopt_batch(hessians: Array, linear: Array, on_simplex: bool) -> Array:
    """Accelerated projected gradient under jit and vmap, with the step that suits each problem.

    On the simplex there is one Hessian; otherwise one each, and solutions come up to a factor.
    """
    if on_simplex:
        centring = np.eye(len(hessians)) - 1 / len(hessians)
        curvature = np.linalg.norm(centring @ hessians @ centring, 2)
        return np.asarray(_jaxopt(True)(hessians / curvature, linear / curvature))
    curvatures = np.linalg.eigvalsh(hessians)[:, -1:, None]
    unit = linear / np.abs(linear).max(axis=1, keepdims=True)
    return np.asarray(_jaxopt(False)(hessians / curvatures, unit))


def limited(members: Array, limit: float, cap: float) -> Constraints:
    """Capped long-only weights with limits on the sectors, and a budget of one."""
    sectors, n = members.shape
    upper = np.r_[np.full(n, cap), np.full(sectors, limit), 1]
    lower = np.r_[np.zeros(n), np.full(sectors, -HUGE), 1]
    sense = np.r_[np.zeros(n + sectors), 5].astype(np.intc)
    return Constraints(np.vstack([members, np.ones(n)]), upper, lower, sense)


def cone_over(members: Array, limit: float, cap: float) -> Constraints:
    """The multiples of those weights, on which the best Sharpe ratio is a QP."""
    n = members.shape[1]
    rows = np.vstack([members - limit, np.eye(n) - cap])
    upper = np.r_[np.full(n, HUGE), np.zeros(len(rows))]
    lower = np.r_[np.zeros(n), np.full(len(rows), -HUGE)]
    return Constraints(rows, upper, lower, np.zeros(len(upper), np.intc))


def moreau_solver(
    count: int, members: Array, limit: float, cap: float, **options: Any
) -> tuple[Any, Array, Array]:
    """A solver for so many problems, with the values of their rows and their right-hand sides."""
    import moreau

    n = members.shape[1]
    A = sp.csr_array(np.vstack([np.ones(n), members, np.eye(n), -np.eye(n)]))
    b = np.r_[1, np.full(len(members), limit), np.full(n, cap), np.zeros(n)]
    cones = moreau.Cones(num_zero_cones=1, num_nonneg_cones=len(b) - 1)
    pattern = np.arange(n + 1) * n, np.tile(np.arange(n), n)
    settings = moreau.Settings(batch_size=count, device="cpu", **options)
    solver = moreau.CompiledSolver(n, len(b), *pattern, A.indptr, A.indices, cones, settings)
    return solver, np.tile(A.data, (count, 1)), np.tile(b, (count, 1))


def moreau_batch(hessians: Array, linear: Array, members: Array, limit: float, cap: float) -> Array:
    solver, rows, offsets = moreau_solver(len(linear), members, limit, cap)
    solver.setup(hessians.reshape(len(linear), -1), rows)
    return np.asarray(solver.solve(linear, offsets).x)


def piqp_solve(accuracy: float, sparse: bool, **problem: Any) -> Array:
    import piqp

    solver = piqp.SparseSolver() if sparse else piqp.DenseSolver()
    for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
        setattr(solver.settings, name, accuracy)
    store = sp.csc_matrix if sparse else np.asfortranarray
    solver.setup(**{name: store(v) if v.ndim == 2 else v for name, v in problem.items()})
    assert solver.solve() == piqp.PIQP_SOLVED
    return np.array(solver.result.x)


def clarabel_within_risk(
    means: Array, covariances: Array, limits: Array, cap: float, accuracy: float
) -> Array:
    """The capped weights of most return under each volatility limit, by its Cholesky factor."""
    import clarabel

    n = means.shape[1]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    flat, no_hessian = (
        np.vstack([np.ones(n), np.eye(n), -np.eye(n), np.zeros(n)]),
        sp.csc_matrix((n, n)),
    )
    cones = [
        clarabel.ZeroConeT(1),
        clarabel.NonnegativeConeT(2 * n),
        clarabel.SecondOrderConeT(n + 1),
    ]
    solutions = np.empty_like(means)
    for i, (mean, cov, limit) in enumerate(zip(means, covariances, limits, strict=True)):
        A = sp.csc_matrix(np.vstack([flat, -np.linalg.cholesky(cov).T]))
        b = np.r_[1, np.full(n, cap), np.zeros(n), limit, np.zeros(n)]
        solutions[i] = clarabel.DefaultSolver(no_hessian, -mean, A, b, cones, settings).solve().x
    return solutions
