/* Builds a solver, and turns each finished solve into a row of results. */
#include "solver/solver.h"

#include "sets/section.h"
#include "solver/loop.h"

struct pg_solver {
    const pg_problem *problem;
    pg_loop *loop;
    double *extreme;
};

pg_solver *pg_solver_create(const pg_spec *objective, const pg_spec *set, const pg_array *start,
                            const pg_options *options, pg_workspace *workspace) {
    pg_arena *arena = &workspace->arena;
    pg_solver *solver = pg_allocate_struct(arena, sizeof *solver);
    const pg_problem *problem =
        pg_problem_create(objective, set, start, options->maxfev, workspace);
    if (!problem)
        return NULL;
    *solver = (pg_solver){problem, pg_loop_create(problem, options, arena),
                          pg_doubles(arena, problem->n)};
    return arena->failed ? NULL : solver;
}

/* The weights times their slopes' excess over the least, which needs no vertex written out. */
static double gap_on_simplex(int64_t n, const pg_point *point) {
    pg_vec least = v_splat(INFINITY), sum = v_zero();
    PG_EACH(n, least = v_min(v_select(v_first(lanes), V_GET(point->g), least), least););
    least = v_splat(v_smallest(least));
    PG_EACH(n, sum = v_fma(V_GET(point->x), v_sub(V_GET(point->g), least), sum););
    return pg_max(0, v_sum(sum));
}

static pg_reason find_gap(pg_solver *solver, const pg_point *point, double *gap) {
    const pg_problem *problem = solver->problem;
    int64_t n = problem->n;
    const pg_section *section = problem->set->section;
    if (section && section->simplex && !problem->penalty) {
        *gap = gap_on_simplex(n, point);
        return PG_OK;
    }
    pg_reason reason =
        problem->penalty ? PG_DECLINED : pg_extreme(problem, point->g, solver->extreme);
    if (reason == PG_OK) {
        pg_subtract(n, point->x, solver->extreme, solver->extreme);
        *gap = pg_max(0, pg_dot(n, point->g, solver->extreme));
    }
    return reason == PG_RAISED ? PG_RAISED : PG_OK;
}

static pg_reason solve_row(pg_solver *solver, int64_t row, const pg_results *results) {
    const pg_problem *problem = solver->problem;
    int64_t n = problem->n;
    pg_outcome outcome = pg_loop_run(solver->loop, row);
    pg_reason reason = outcome.reason == PG_RAISED ? PG_RAISED : pg_finish(problem, outcome.reason);
    if (reason == PG_RAISED)
        return reason;

    const pg_point *point = outcome.point;
    pg_status status = pg_reason_status(reason);
    pg_copy(n, point->x, results->x + row * n);
    results->fun[row] = point->f;
    results->gap[row] = NAN;
    if (outcome.evaluated) {
        PG_TRY(find_gap(solver, point, &results->gap[row]));
        results->fun[row] = pg_reported_value(problem, point);
        pg_copy(n, point->g, results->jac + row * n);
    } else {
        pg_fill(n, NAN, results->jac + row * n);
    }
    if (status == PG_STATUS_INVALID_DATA) {
        pg_fill(n, NAN, results->x + row * n);
        results->fun[row] = NAN;
    }
    results->residual[row] = outcome.residual;
    results->reason[row] = reason;
    results->status[row] = status;
    results->nit[row] = outcome.nit;
    results->nfev[row] = problem->nfev;
    results->njev[row] = problem->njev;
    results->nproj[row] = problem->nproj;
    return PG_OK;
}

pg_reason pg_solve_rows(pg_solver *solver, int64_t first, int64_t end, const pg_results *results) {
    solver->problem->objective->workspace->readable_end = end;
    for (int64_t row = first; row < end; row++)
        PG_TRY(solve_row(solver, row, results));
    return PG_OK;
}
