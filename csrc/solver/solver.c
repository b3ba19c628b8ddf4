/* Builds a solver, and turns each finished solve into a row of results. */
#include "face/faces.h"
#include "solver/state.h"
#include "steps/rule.h"

static void create_point(pg_point *point, int64_t n, pg_arena *arena) {
    point->x = pg_doubles(arena, n);
    point->g = pg_doubles(arena, n);
}

pg_solver *pg_solver_create(const pg_spec *objective, const pg_spec *set, const pg_array *start,
                            const pg_options *options, pg_workspace *workspace) {
    pg_arena *arena = &workspace->arena;
    workspace->solving = true;
    pg_solver *s = pg_allocate_struct(arena, sizeof *s);
    if (!s)
        return NULL;
    int64_t n = s->n = objective->n;
    s->start = start;
    s->options = options;
    s->watch = &workspace->watch;
    s->rule = pg_rule_for(options->method);
    pg_point *points[] = {&s->here, &s->trial, &s->spare, &s->probe, &s->best};
    for (size_t k = 0; k < sizeof points / sizeof *points; k++)
        create_point(points[k], n, arena);
    s->target = pg_doubles(arena, n);
    s->direction = pg_doubles(arena, n);
    s->reduced = pg_doubles(arena, n);
    s->work = pg_doubles(arena, n);
    s->origin = pg_doubles(arena, n);
    s->objective = pg_objective_create(objective, workspace);
    s->set = pg_set_create(set, workspace);
    if (!s->objective || !s->set)
        return NULL;
    if (s->objective->foreign)
        pg_differences_create(s, arena);
    if (options->method == PG_DEFAULT_METHOD)
        s->faces = pg_faces_create(s, arena);
    return arena->failed ? NULL : s;
}

/* Falls back on the best point seen, and measures it as far as that is cheap. */
static pg_reason settle_unconverged(pg_solver *s) {
    /* Within rounding, the current point is the better one: derivatives led there. */
    if (s->best.f < s->here.f - 4 * PG_EPSILON * fabs(s->here.f)) {
        pg_swap_points(&s->here, &s->best);
        pg_forget_measure(s);
    }
    if (s->options->gtol >= 0)
        return pg_measure_unit_step(s) == PG_RAISED ? PG_RAISED : PG_OK;
    if (pg_measure_face(s) || s->run.measure.step < INFINITY)
        return PG_OK;
    return pg_project_gradient(s, s->run.beta) == PG_RAISED ? PG_RAISED : PG_OK;
}

static pg_reason find_gap(pg_solver *s, double *gap) {
    pg_set *set = s->set;
    pg_reason reason =
        set->type->extreme ? set->type->extreme(set, s->here.g, s->work) : PG_DECLINED;
    if (reason == PG_OK) {
        pg_subtract(s->n, s->here.x, s->work, s->work);
        *gap = pg_max(0, pg_dot(s->n, s->here.g, s->work));
    }
    return reason == PG_RAISED ? PG_RAISED : PG_OK;
}

static pg_reason solve_row(pg_solver *s, int64_t row, const pg_results *results) {
    int64_t n = s->n;
    pg_run *run = &s->run;
    pg_reason reason = pg_start(s, row);
    if (reason == PG_OK)
        reason = pg_iterate(s);
    if (reason == PG_RAISED)
        return reason;

    pg_status status = pg_reason_status(reason);
    results->gap[row] = NAN;
    if (status == PG_STATUS_INVALID_DATA) {
        pg_fill(n, NAN, s->here.x);
        s->here.f = run->residual = NAN;
        run->evaluated = false;
    }
    if (run->evaluated) {
        if (status != PG_STATUS_CONVERGED)
            PG_TRY(settle_unconverged(s));
        PG_TRY(find_gap(s, &results->gap[row]));
        s->here.f = pg_exact_value(s->objective, s->here.x, s->here.f);
    } else {
        pg_fill(n, NAN, s->here.g);
    }
    pg_copy(n, s->here.x, results->x + row * n);
    pg_copy(n, s->here.g, results->jac + row * n);
    results->fun[row] = s->here.f;
    results->residual[row] = run->residual;
    results->reason[row] = reason;
    results->status[row] = status;
    results->nit[row] = run->nit;
    results->nfev[row] = run->nfev;
    results->njev[row] = run->njev;
    results->nproj[row] = run->nproj;
    return PG_OK;
}

pg_reason pg_solve_rows(pg_solver *s, int64_t first, int64_t end, const pg_results *results) {
    for (int64_t row = first; row < end; row++) {
        PG_TRY(solve_row(s, row, results));
        pg_reason reason = pg_spend(s->watch, s->objective->cost);
        if (reason == PG_RAISED)
            return reason;
        s->run.expired = reason == PG_MAX_TIME;
    }
    return PG_OK;
}
