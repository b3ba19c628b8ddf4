#include "solver/state.h"

/* Time is checked after the work, so that no finished work is thrown away. */
static pg_reason spend(pg_solver *s, double work) {
    pg_reason reason = pg_spend(s->watch, work);
    s->run.expired |= reason == PG_MAX_TIME;
    return reason == PG_RAISED ? reason : PG_OK;
}

pg_reason pg_call_objective(pg_solver *s, const double *x, double *value, double *gradient) {
    if (s->run.expired)
        return PG_MAX_TIME;
    if (s->run.nfev >= s->options->maxfev)
        return PG_MAX_EVAL;
    s->run.nfev++;
    pg_reason reason = s->objective->type->evaluate(s->objective, x, value, gradient);
    if (reason == PG_OK || reason == PG_VALUE_ONLY)
        PG_TRY(spend(s, s->objective->cost));
    return reason;
}

pg_reason pg_evaluate(pg_solver *s, pg_point *point, double ceiling) {
    pg_reason reason = pg_call_objective(s, point->x, &point->f, point->g);
    point->noise = 0;
    point->g_norm = NAN;
    if (reason == PG_VALUE_ONLY) {
        if (!isfinite(point->f) || point->f > ceiling)
            return PG_OK;
        if (!s->run.uses_differences)
            pg_differences_reset(s);
        s->run.uses_differences = true;
        reason = pg_differentiate(s, point);
    }
    PG_TRY(reason);
    s->run.njev++;

    pg_vec x_norm = v_zero(), g_norm = v_zero(), bad = v_zero();
    PG_EACH(s->n, {
        pg_vec x = V_GET(point->x), g = V_GET(point->g);
        x_norm = v_max(v_abs(x), x_norm);
        g_norm = v_max(v_abs(g), g_norm);
        bad = v_either(bad, v_differ(v_sub(x, x), v_sub(g, g)));
    });
    point->x_norm = v_largest(x_norm);
    point->g_norm = v_largest(g_norm);
    if (v_bits(bad) && isfinite(point->f))
        point->f = NAN;
    return PG_OK;
}

pg_reason pg_project(pg_solver *s, const double *z, double *out) {
    if (s->run.expired && s->set->cost >= PG_WORK_PER_CHECK)
        return PG_MAX_TIME;
    s->run.nproj++;
    pg_reason reason = s->set->type->project(s->set, z, out);
    if (reason == PG_BAD_POINT)
        return PG_DIVERGED; /* z overflowed */
    /* The start was projected, so the set is not empty, whatever the projection now says. */
    if (reason != PG_OK && pg_reason_status(reason) == PG_STATUS_INVALID_DATA)
        return PG_INEXACT_PROJECTION;
    PG_TRY(reason);
    return spend(s, s->set->cost);
}

static void update_residual(pg_solver *s) {
    const pg_measure *measure = &s->run.measure;
    if (measure->unit_step == INFINITY)
        s->run.residual =
            measure->gradient < INFINITY ? measure->gradient : measure->step / measure->beta;
}

/* The nearest point p to z has (z - p).(x - p) <= 0 for every x in the set. */
static bool is_nearest(const pg_solver *s, const double *z, const double *x) {
    double angle = 0, rounding = 0;
    double tolerance = 1e-6 * pg_max(pg_norm_max(s->n, z), pg_norm_max(s->n, x));
    for (int64_t i = 0; i < s->n; i++) {
        double outward = z[i] - s->target[i], along = x[i] - s->target[i];
        angle += outward * along;
        rounding += tolerance * (fabs(outward) + fabs(along));
    }
    return !(angle > rounding);
}

pg_reason pg_project_gradient(pg_solver *s, double beta) {
    pg_measure *measure = &s->run.measure;
    const double *x = s->here.x;
    pg_add_scaled(s->n, x, -beta, s->here.g, s->work);
    PG_TRY(pg_project(s, s->work, s->target));
    if (s->set->unverified && !(is_nearest(s, s->work, x) && is_nearest(s, s->work, s->origin)))
        return PG_NOT_A_PROJECTION;

    pg_vec length = v_zero(), squares = v_zero(), moved = v_zero();
    PG_EACH(s->n, {
        pg_vec target = V_GET(s->target), step = v_sub(target, V_GET(x));
        V_PUT(s->direction, step);
        length = v_max(v_abs(step), length);
        squares = v_fma(step, step, squares);
        moved = v_either(moved, v_differ(target, V_GET(s->work)));
    });
    measure->beta = beta;
    measure->step = v_largest(length);
    measure->step_squares = v_sum(squares);
    /* Unless the variables are independent, the rounding of g's largest entry reaches them all. */
    double carried = s->set->separable ? 0 : 0.5 * beta * s->here.g_norm;
    measure->step_error = PG_EPSILON * (s->here.x_norm + carried) + s->set->error;
    s->run.interior = !v_bits(moved) && measure->step > measure->step_error;
    update_residual(s);
    return PG_OK;
}

bool pg_measure_face(pg_solver *s) {
    pg_measure *measure = &s->run.measure;
    pg_set *set = s->set;
    if (measure->gradient < INFINITY)
        return true;
    s->run.has_face = set->type->face &&
                      set->type->face(set, s->here.x, s->here.g, true, s->reduced, &measure->face);
    if (s->run.has_face) {
        measure->gradient = pg_norm_max(s->n, s->reduced);
    } else if (s->run.interior || s->here.g_norm == 0) {
        /* The whole gradient bounds the projected one on any set. */
        pg_copy(s->n, s->here.g, s->reduced);
        measure->gradient = s->here.g_norm;
        measure->face = (pg_face){.dimension = s->n};
    } else {
        return false;
    }
    update_residual(s);
    return true;
}
