"""Other solvers, each set up to run as fast as it can at an accuracy of about 1e-6."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import daqp
import numpy as np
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
    problems = zip(hessians, linear, strict=False)
    return np.array([solve(H, f, rows, upper, lower, sense)[0] for H, f in problems])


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


def jaxopt_on_simplex(fun: Callable[..., Any], step: float = 0.0) -> Callable[..., Array]:
    """Accelerated projected gradient under jit and vmap: call it with the starts, then the data.

    A `step` of zero selects its line search.
    """
    import jax
    import jaxopt

    jax.config.update("jax_enable_x64", True)
    project = jaxopt.projection.projection_simplex
    options = {"stepsize": step, "maxiter": 5000, "tol": 1e-8, "implicit_diff": False}
    solver = jaxopt.ProjectedGradient(fun, project, **options)
    compiled = jax.jit(jax.vmap(lambda x0, *data: solver.run(x0, 1.0, *data).params))
    return lambda *arrays: np.asarray(compiled(*arrays))
