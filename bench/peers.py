"""Other solvers, each in its fastest form. The race chooses the tolerance, which comes last."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import daqp
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

from pgcore._arrays import Array

from . import cores
from .workloads import Constraints, Mandate

DAQP_TOLERANCES = (1e-6, 1e-8, 1e-10)  # the first is its default, which is quickest left unsaid


def daqp_loop(
    hessians: Iterable[Array], linear: Array, constraints: Constraints, tolerance: float
) -> Array:
    solve, (rows, upper, lower, sense) = daqp.solve, constraints
    options = {} if tolerance == DAQP_TOLERANCES[0] else {"primal_tol": tolerance}
    solutions = np.empty_like(linear)
    for i, (H, f) in enumerate(zip(hessians, linear, strict=False)):
        solutions[i] = solve(H, f, rows, upper, lower, sense, **options)[0]
    return solutions


def daqp_own_seconds(hessians: Iterable[Array], linear: Array, constraints: Constraints) -> float:
    """The set-up and solve time that DAQP reports, per problem."""
    infos = [daqp.solve(H, f, *constraints)[3] for H, f in zip(hessians, linear, strict=False)]
    return float(np.mean([info["setup_time"] + info["solve_time"] for info in infos]))


def daqp_model(hessian: Array, linear: Array, constraints: Constraints, tolerance: float) -> Array:
    """Factor once, and start each problem from the last one's active set."""
    model = daqp.Model()
    model.setup(hessian, linear[0], *constraints)
    model.settings = {"primal_tol": tolerance}
    solutions = np.empty_like(linear)
    for i, f in enumerate(linear):
        model.update(f=f)
        solutions[i] = model.solve()[0]
    return solutions


def lbfgsb(fun: Callable[..., Any], x0: Array, bounds: Bounds, gtol: float) -> Any:
    options = {"gtol": gtol, "ftol": 0, "maxiter": 10**6, "maxfun": 10**6}
    return minimize(fun, x0, jac=True, bounds=bounds, method="L-BFGS-B", options=options)


def slsqp_on_simplex(fun: Callable[..., Any], x0: Array, tolerance: float) -> Array:
    ones = np.ones(len(x0))
    total = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: ones}
    options = {"ftol": tolerance, "maxiter": 1000}
    arguments = {"bounds": Bounds(0, 1), "constraints": total, "options": options}
    return minimize(fun, x0, jac=True, method="SLSQP", **arguments).x


def proxqp_batch(
    hessians: Iterable[Array], linear: Array, on_simplex: bool, tolerance: float
) -> Array:
    """`BatchQP` has no box constraints. Without its preconditioner it is a fifth faster."""
    from proxsuite import proxqp

    n, dense = linear.shape[1], proxqp.dense
    equality = (np.ones((1, n)), np.ones(1)) if on_simplex else (None, None)
    limits = None, None, None, np.zeros(n), np.full(n, 1e20)
    batch = dense.VectorQP()
    blank = dense.QP(n, int(on_simplex), 0, True, dense_backend=dense.DenseBackend.PrimalDualLDLT)
    blank.settings.eps_abs = tolerance
    for H, f in zip(hessians, linear, strict=False):
        blank.init(H, f, *equality, *limits, False)
        batch.append(blank)  # a copy
    dense.solve_in_parallel(batch, cores.available())
    return np.array([problem.results.x for problem in batch])


def spams_on_simplex(A: Array, B: Array) -> Any:
    """With the Gram matrix, which is several times faster. The result is left sparse."""
    import spams

    return spams.decompSimplex(B.T, np.asfortranarray(A), True, cores.available()).T


@cache
def _jaxopt(tolerance: float) -> Any:
    import jax
    import jaxopt

    jax.config.update("jax_enable_x64", True)
    project = jaxopt.projection.projection_non_negative
    options = {"stepsize": 1.0, "maxiter": 20_000, "tol": tolerance, "implicit_diff": False}
    solver = jaxopt.ProjectedGradient(lambda x, H, f: x @ (0.5 * H @ x + f), project, **options)

    def solve(H: Any, f: Any) -> Any:
        return solver.run(jax.numpy.full(len(f), 1 / len(f)), 1.0, H, f).params

    return jax.jit(jax.vmap(solve))


def jaxopt_batch(hessians: Array, linear: Array, tolerance: float) -> Array:
    """Multiples of the minimisers with x ≥ 0, by accelerated steps that suit each problem."""
    curvatures = np.linalg.eigvalsh(hessians)[:, -1:, None]
    unit = linear / np.abs(linear).max(axis=1, keepdims=True)
    return np.asarray(_jaxopt(tolerance)(hessians / curvatures, unit))


def moreau_solver(count: int, mandate: Mandate, **options: Any) -> tuple[Any, Callable[..., Array]]:
    """A solver compiled for so many problems, and a function of Q and c that runs it.

    Its active-set method takes bounds only as rows, yet is far faster than its interior-point one.
    """
    import moreau

    members, limit, cap = mandate
    n = members.shape[1]
    A = sp.csr_array(np.vstack([np.ones(n), members, np.eye(n), -np.eye(n)]))
    b = np.r_[1, np.full(len(members), limit), np.full(n, cap), np.zeros(n)]
    cones = moreau.Cones(num_zero_cones=1, num_nonneg_cones=len(b) - 1)
    pattern = np.arange(n + 1) * n, np.tile(np.arange(n), n)
    settings = moreau.Settings(solver="active_set", batch_size=count, device="cpu", **options)
    solver = moreau.CompiledSolver(n, len(b), *pattern, A.indptr, A.indices, cones, settings)
    rows, offsets = np.tile(A.data, (count, 1)), np.tile(b, (count, 1))

    def solve(hessians: Array, linear: Array) -> Array:
        solver.setup(hessians.reshape(count, -1), rows)
        return np.asarray(solver.solve(linear, offsets).x)

    return solver, solve


def piqp_solver(sparse: bool, **problem: Any) -> Callable[[float], Array]:
    """The matrices are put in its format beforehand."""
    import piqp

    store = sp.csc_matrix if sparse else np.asfortranarray
    problem = {name: store(v) if v.ndim == 2 else v for name, v in problem.items()}

    def solve(tolerance: float) -> Array:
        solver = piqp.SparseSolver() if sparse else piqp.DenseSolver()
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tolerance)
        solver.setup(**problem)
        assert solver.solve() == piqp.PIQP_SOLVED
        return np.array(solver.result.x)

    return solve


def highs_solve(cost: Array, rows: Array, lower: Array, upper: Array) -> Array:
    """An LP in x ≥ 0, through HiGHS's own binding, which costs far less than `linprog`."""
    import highspy

    solver, (m, n) = highspy.Highs(), rows.shape
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.addCols(n, cost, np.zeros(n), np.full(n, np.inf), 0, [], [], [])
    held = np.nonzero(rows)
    starts = np.searchsorted(held[0], np.arange(m))
    solver.addRows(m, lower, upper, len(held[1]), starts, held[1], rows[held])
    solver.run()
    return np.array(solver.getSolution().col_value)


def clarabel_within_risk(
    means: Array, covariances: Array, limits: Array, cap: float, tolerance: float
) -> Array:
    """The capped weights of most return under each volatility limit, by its Cholesky factor."""
    import clarabel

    n = means.shape[1]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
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
