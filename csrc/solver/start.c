#include "face/faces.h"
#include "solver/state.h"

static bool in_domain(const pg_solver *s, const double *x) {
    const pg_domain *domain = &s->objective->domain;
    return pg_dot(s->n, domain->normal, x) + domain->offset > 0;
}

/* Moves x along the domain's normal, as far as the set allows, until it is inside. */
static pg_reason seek_domain(pg_solver *s) {
    const pg_domain *domain = &s->objective->domain;
    pg_set *set = s->set;
    int64_t n = s->n;
    double *x = s->here.x, steepness = pg_norm_max(n, domain->normal);
    if (!domain->seek || steepness == 0)
        return domain->refusal;

    pg_scale(n, -1, domain->normal, s->work);
    pg_reason reason =
        set->type->extreme ? set->type->extreme(set, s->work, s->target) : PG_DECLINED;
    if (reason == PG_RAISED)
        return reason;
    if (reason == PG_OK && pg_all_finite(n, s->target)) {
        pg_copy(n, s->target, x);
        return in_domain(s, x) ? PG_OK : domain->refusal;
    }

    double scale = pg_max(pg_max(pg_norm_max(n, x), set->size), fabs(domain->offset) / steepness);
    double distance = scale > 0 ? scale : 1, farthest = distance * pg_min(set->horizon, 1e9);
    for (int attempt = 0; attempt < 64; attempt++) {
        pg_add_scaled(n, x, distance / steepness, domain->normal, s->work);
        PG_TRY(pg_project(s, s->work, s->target));
        bool stuck = pg_distance_max(n, x, s->target) <= set->error;
        pg_copy(n, s->target, x);
        if (in_domain(s, x))
            return PG_OK;
        if (stuck)
            break;
        distance = pg_min(8 * distance, farthest);
    }
    return domain->refusal;
}

static pg_reason find_feasible_start(pg_solver *s, int64_t row) {
    const double *start = s->work;
    if (s->start->data)
        start = (const double *)s->start->data + row * s->start->stride;
    else
        pg_fill(s->n, 0, s->work);
    if (!pg_all_finite(s->n, start))
        return PG_BAD_START;

    s->run.nproj++;
    pg_reason reason = s->set->type->project(s->set, start, s->here.x);
    if (reason == PG_OK && s->objective->domain.normal && !in_domain(s, s->here.x))
        reason = seek_domain(s);
    if (reason != PG_OK)
        pg_fill(s->n, NAN, s->here.x);
    return reason == PG_INEXACT_PROJECTION ? PG_START_NOT_PROJECTED : reason;
}

pg_reason pg_start(pg_solver *s, int64_t row) {
    pg_run *run = &s->run;
    /* Once a batch is out of time, problems that cost little still get one evaluation. */
    bool costly_set = s->set->cost >= PG_WORK_PER_CHECK || s->set->iterative;
    bool expired = run->expired && (s->objective->foreign || costly_set);
    *run = (pg_run){.expired = expired,
                    .residual = NAN,
                    .probe_below = INFINITY,
                    .gtol_ratio = 1,
                    .record_residual = INFINITY};
    pg_forget_measure(s);
    s->here.f = NAN;
    s->best.f = INFINITY;
    if (expired && costly_set) {
        pg_fill(s->n, NAN, s->here.x);
        return PG_MAX_TIME;
    }
    PG_TRY(pg_objective_load(s->objective, row));
    PG_TRY(pg_set_load(s->set, row));
    PG_TRY(find_feasible_start(s, row));
    pg_copy(s->n, s->here.x, s->origin);

    run->reach = run->start_norm = s->here.x_norm = pg_norm_max(s->n, s->here.x);
    /* Bounds like 1e20 stand in for infinity, and say nothing about the size of x. */
    run->unit = s->set->size > 0 && s->set->size < 1e15 ? s->set->size : 1;
    if (s->faces)
        pg_faces_reset(s->faces);
    PG_TRY(pg_evaluate(s, &s->here, INFINITY));
    if (!isfinite(s->here.f))
        return s->objective->suspect_data ? PG_BAD_DATA : PG_START_NOT_FINITE;
    run->evaluated = true;
    run->lowest = run->record_value = run->start_value = s->here.f;

    /* A short first step measures the curvature in whatever units the problem has. A gtol needs no
     * curvature, and says that the units are sensible. */
    double first_step = s->options->gtol >= 0 ? pg_max(s->here.x_norm, pg_min(run->unit, 1))
                                              : 0.1 * PG_LOCAL * pg_length_scale(s);
    run->beta = pg_clamp(first_step / s->here.g_norm, 1e-300, 1e300);
    run->spectral = (pg_spectral){run->beta, {INFINITY, INFINITY, INFINITY}, 0.5, 0};
    return PG_OK;
}
