/* The stopping test; docs/stopping.md explains it.
 *
 * The distance to the solution is at most the projected gradient over the least curvature. Both
 * scale alike with f and x, and neither sees a constant added to f. */
#include "solver/state.h"

/* Steps seldom show the flattest direction, so the least curvature is taken to be no more than this
 * fraction of the greatest. With the factor of 100 that the promise leaves, that covers condition
 * numbers up to 1e6 unseen. */
#define UNSEEN_FLATNESS 1e-4

/* A solution counts as zero at the tolerance times this fraction of the largest iterate. */
#define ZERO_SCALE 1e-4

static double test_scale(const pg_solver *s) {
    double floor = ZERO_SCALE * s->run.reach;
    return s->here.x_norm > pg_min(s->options->tol, 1e-8) * floor ? s->here.x_norm : floor;
}

double pg_allowed_distance(const pg_solver *s) {
    return s->options->tol * test_scale(s);
}

static double assumed_curvature(const pg_solver *s) {
    const pg_curvature *seen = &s->run.curvature;
    double assumed = pg_min(seen->least, UNSEEN_FLATNESS * seen->greatest);
    /* A restart sees one curvature, which may be any of those the first solve saw; without some
     * slack it would reject that solve's answer. */
    return s->run.travel > pg_allowed_distance(s) ? assumed : 1e3 * assumed;
}

double pg_gradient_goal(const pg_solver *s) {
    const pg_curvature *seen = &s->run.curvature;
    if (s->options->gtol >= 0)
        return 0.9 * s->options->gtol;
    return 0.5 * pg_allowed_distance(s) * pg_min(seen->least, UNSEEN_FLATNESS * seen->greatest);
}

/* |P(x - beta g) - x| grows with beta, but no faster than in proportion. */
double pg_distance_bound(const pg_solver *s, double curvature) {
    const pg_measure *measure = &s->run.measure;
    double by_step =
        (measure->step + measure->step_error) * pg_max(1 / (measure->beta * curvature), 1);
    double by_face = pg_min(measure->gradient + measure->face.noise, s->here.g_norm) / curvature;
    return pg_min(by_face, by_step) + s->here.noise / curvature;
}

/* A growing x loosens a relative test, so the slope that drew x outward must be gone too. */
static bool is_escaping(const pg_solver *s, double residual) {
    return s->run.escape.count > 0 && residual > 1e-2 * s->run.escape.rate;
}

static double least_residual(const pg_measure *measure) {
    return pg_min(measure->gradient, measure->step / measure->beta);
}

bool pg_is_escaping(const pg_solver *s) {
    return is_escaping(s, least_residual(&s->run.measure));
}

pg_reason pg_measure_unit_step(pg_solver *s) {
    pg_measure *measure = &s->run.measure;
    const double *x = s->here.x;
    if (measure->unit_step < INFINITY)
        return PG_OK;
    if (s->set->separable) {
        /* Clamping the step rather than the point keeps a large x from absorbing the gradient. */
        pg_vec length = v_zero();
        PG_EACH(s->n, {
            pg_vec step = v_clamp(V_GET(s->here.g), v_sub(V_GET(x), V_GET(s->set->upper)),
                                  v_sub(V_GET(x), V_GET(s->set->lower)));
            length = v_max(v_abs(step), length);
        });
        measure->unit_step = v_largest(length);
    } else if (measure->beta == 1 && measure->step < INFINITY) {
        measure->unit_step = measure->step;
    } else {
        pg_subtract(s->n, x, s->here.g, s->work);
        PG_TRY(pg_project(s, s->work, s->probe.x));
        measure->unit_step = pg_distance_max(s->n, x, s->probe.x);
    }
    s->run.residual = measure->unit_step;
    return PG_OK;
}

pg_reason pg_test_gtol(pg_solver *s) {
    PG_TRY(pg_measure_unit_step(s));
    const pg_measure *measure = &s->run.measure;
    double gtol = s->options->gtol - s->here.noise, hidden = 0;
    if (!s->set->separable) {
        hidden = 0.5 * PG_EPSILON * s->here.x_norm + s->set->error;
        if (measure->unit_step <= gtol && hidden > gtol && pg_measure_face(s))
            hidden = measure->gradient;
    }
    return measure->unit_step <= gtol && hidden <= gtol ? PG_CONVERGED_GTOL : PG_OK;
}

/* Where the exact measure costs a projection, it waits until the cheap one predicts success. */
static pg_reason test_gtol_when_near(pg_solver *s) {
    pg_run *run = &s->run;
    double estimate = least_residual(&run->measure);
    if (!s->set->separable && estimate * run->gtol_ratio > s->options->gtol)
        return PG_OK;
    pg_reason reason = pg_test_gtol(s);
    if (reason == PG_INEXACT_PROJECTION)
        reason = PG_OK; /* x - g is too far out for this set; later it may not be */
    else if (estimate > 0)
        run->gtol_ratio = run->measure.unit_step / estimate;
    return reason;
}

/* Without a face a probe would cost a projection, so the next steps stand in for it. A gradient
 * that will not shrink, or that collapses as a stiff direction is solved, may hide a flat one. */
static pg_reason pass_twice(pg_solver *s, double residual) {
    pg_run *run = &s->run;
    bool restarted = run->travel <= pg_allowed_distance(s);
    if (restarted || (residual <= 0.5 * run->first_pass && residual >= 1e-3 * run->first_pass))
        return PG_CONVERGED;
    if (run->first_pass == 0 || residual < run->first_pass * 1e-3)
        run->first_pass = residual;
    return PG_OK;
}

pg_reason pg_test(pg_solver *s) {
    pg_run *run = &s->run;
    const pg_measure *measure = &run->measure;
    if (s->options->gtol >= 0)
        return test_gtol_when_near(s);

    double allowed = pg_allowed_distance(s);
    if (measure->step <= allowed + measure->step_error)
        pg_measure_face(s);
    if (measure->gradient == 0 && measure->face.noise == 0 && !run->uses_differences)
        return PG_CONVERGED;
    double residual = least_residual(measure);
    bool close = run->curvature.local && pg_distance_bound(s, assumed_curvature(s)) <= allowed;
    if (run->uses_differences)
        close |= residual <= s->here.noise ||
                 (run->curvature.local && residual <= allowed * assumed_curvature(s));
    if (!close || !(residual < run->probe_below) || pg_is_escaping(s))
        return PG_OK;

    if (!run->uses_differences && !s->set->separable && !(pg_measure_face(s) && run->has_face))
        return pass_twice(s, residual);
    run->probe_below = 0.1 * residual; /* should the costlier check below fail */
    if (run->uses_differences) {
        pg_reason reason = pg_confirm(s, PG_NOISY_DIFFERENCES);
        return pg_is_stall(reason) && residual > s->here.noise ? PG_OK : reason;
    }
    bool explained;
    if (pg_variables_are_independent(s)) {
        PG_TRY(pg_probe_variables(s, test_scale(s), &explained));
    } else {
        PG_TRY(pg_probe_face(s, test_scale(s)));
        explained = pg_distance_bound(s, run->curvature.least) <= 100 * allowed;
    }
    return explained ? PG_CONVERGED : PG_OK;
}

pg_reason pg_test_newton(const pg_solver *s, double length, double residual) {
    bool close = s->options->gtol < 0 && length <= pg_allowed_distance(s);
    return close && !is_escaping(s, residual) ? PG_CONVERGED : PG_OK;
}

pg_reason pg_review_progress(pg_solver *s) {
    pg_run *run = &s->run;
    double origin = pg_max(pg_max(run->start_norm, run->unit), s->set->size);
    if (s->here.x_norm > pg_max(pg_min(1e75 * origin, 1e150), 1e3 * origin))
        return PG_DIVERGED;

    /* At the rounding floor steps go on being accepted, but set no record in f or the residual. */
    bool lower = run->last_move.resolved && s->here.f < run->record_value;
    if (run->residual < 1e-280 && pg_gradient_has_faded(s))
        return PG_NO_PROGRESS; /* underflow is next */
    bool outward = run->escape.last_step && s->here.f <= run->lowest;
    if (lower || outward || run->residual < 0.99 * run->record_residual) {
        run->record_nit = run->nit;
        run->record_njev = run->njev;
        run->record_residual = lower ? run->residual : pg_min(run->residual, run->record_residual);
        run->record_value = pg_min(s->here.f, run->record_value);
    }
    int64_t idle = run->nit - run->record_nit;
    bool costly = idle > 4 && run->njev - run->record_njev > 60 + run->record_njev / 2;
    /* Long solves set records seldom; but differences are noisy long before, and dear. */
    int64_t patience = 20 + (run->uses_differences ? 0 : run->record_nit / 2);
    if (!run->uses_differences && run->last_move.length > 1e-6 * pg_length_scale(s))
        return idle > 8 * patience ? PG_NO_PROGRESS : PG_OK; /* hardly steps made of rounding */
    return costly || idle > patience ? PG_NO_PROGRESS : PG_OK;
}
