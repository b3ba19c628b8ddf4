/* Problems without a minimiser. Far out along a tail or a falling valley, and close to a pole, a
 * point can pass every local test; the way it was reached gives it away. */
#include "solver/state.h"

/* A slope this far below the steepest on the way has faded into rounding. */
#define FADED 1e-13

void pg_note_escape(pg_solver *s, const pg_move *move) {
    pg_escape *escape = &s->run.escape;
    double norm = s->trial.x_norm;
    escape->last_step = norm > s->run.reach && move->length > 1e-4 * norm && move->slope < 0;
    s->run.reach = pg_max(s->run.reach, norm);
    if (!escape->last_step)
        return;
    escape->rate = -move->slope / sqrt(move->squares);
    escape->peak_rate = pg_max(escape->peak_rate, escape->rate);
    escape->count++;
}

static bool has_ever_faded(const pg_escape *escape) {
    return escape->count >= 10 && escape->rate <= FADED * escape->peak_rate;
}

bool pg_gradient_has_faded(const pg_solver *s) {
    const pg_escape *escape = &s->run.escape;
    return has_ever_faded(escape) && (escape->last_step || escape->rate < 1e-250);
}

static bool has_grown(const pg_solver *s, double factor) {
    double origin = s->run.start_norm > 0 ? s->run.start_norm : s->run.unit;
    return s->here.x_norm > factor * pg_max(origin, s->set->size);
}

/* Near a pole, ever shorter steps keep making large gains. */
static bool is_falling_into_edge(const pg_solver *s) {
    const pg_run *run = &s->run;
    double large = 1e-6 * (run->start_value - s->here.f) + 64 * PG_EPSILON * fabs(s->here.f);
    return run->nit < run->edge_until && -run->last_move.change > large &&
           run->last_move.length <= 1e-5 * pg_length_scale(s);
}

/* Puts in probe.x a point half as far again from the start, and finds whether the set allows it. */
static pg_reason push_outward(pg_solver *s, bool *open) {
    pg_subtract(s->n, s->here.x, s->origin, s->work);
    pg_add_scaled(s->n, s->here.x, 0.5, s->work, s->work);
    PG_TRY(pg_project(s, s->work, s->probe.x));
    double wanted = pg_norm_max(s->n, s->work) - s->here.x_norm;
    *open = pg_norm_max(s->n, s->probe.x) - s->here.x_norm > 0.1 * wanted;
    return PG_OK;
}

/* Sets `work` to the way back to the start of the variables that left it and have no slope at all,
 * and returns whether there are any. */
static bool find_level_direction(pg_solver *s) {
    bool any = false;
    for (int64_t i = 0; i < s->n; i++) {
        bool level = s->here.g[i] == 0 && fabs(s->here.x[i]) > fabs(s->origin[i]);
        s->work[i] = level || !s->set->separable ? s->here.x[i] - s->origin[i] : 0;
        any |= level;
    }
    return any;
}

/* One long step can land where a tail's gradient has rounded to zero. Bisecting back towards the
 * start finds the edge of the level ground, where only a tail has a slope that is all but zero. */
static pg_reason find_faded_slope(pg_solver *s, bool *faded) {
    const double *outward = s->work;
    double threshold = FADED * s->run.escape.peak_rate * pg_norm(s->n, outward);
    double sloped = 0, level = 1, fraction = 0.98;
    for (int step = 0; step < 16 && level - sloped > 0.025 * sloped && !*faded; step++) {
        pg_add_scaled(s->n, s->here.x, fraction - 1, outward, s->probe.x);
        PG_TRY(pg_evaluate(s, &s->probe, INFINITY));
        double slope = isfinite(s->probe.f) ? fabs(pg_dot(s->n, s->probe.g, outward)) : NAN;
        *(slope == 0 ? &level : &sloped) = fraction;
        *faded = slope > 0 && slope < threshold;
        fraction = 0.5 * (sloped + level);
    }
    return PG_OK;
}

/* The rounding in the slope along `outward`: how far it moves when x changes in its last digits. */
static pg_reason find_slope_noise(pg_solver *s, const double *outward, double *noise) {
    const double fraction = 1e-6;
    for (int64_t i = 0; i < s->n; i++)
        s->work[i] = s->here.x[i] * (1 + fraction * (2 * pg_scatter(i) - 1));
    PG_TRY(pg_project(s, s->work, s->probe.x));
    PG_TRY(pg_evaluate(s, &s->probe, INFINITY));
    pg_subtract(s->n, s->probe.g, s->here.g, s->work);
    *noise = 64 * PG_EPSILON / fraction * pg_dot_magnitude(s->n, s->work, outward);
    return PG_OK;
}

pg_reason pg_check_success_for_runaway(pg_solver *s) {
    if (is_falling_into_edge(s))
        return PG_DOMAIN_EDGE;
    if (s->run.escape.count == 0)
        return PG_CONVERGED;
    bool faded = has_ever_faded(&s->run.escape), open;
    if (!faded && !pg_is_quadratic(s) && find_level_direction(s))
        PG_TRY(find_faded_slope(s, &faded));
    if (!faded && !has_grown(s, 1e5))
        return PG_CONVERGED;

    /* Beyond a true solution, either the set ends or f clearly rises. */
    PG_TRY(push_outward(s, &open));
    if (!open)
        return PG_CONVERGED;
    PG_TRY(pg_evaluate(s, &s->probe, INFINITY));
    if (!isfinite(s->probe.f) || (s->probe.g_norm == 0 && !faded))
        return PG_CONVERGED;
    double *outward = s->direction, noise = 0;
    pg_subtract(s->n, s->probe.x, s->here.x, outward);
    /* Other variables may rise, but that does not hold back the one which ran away. */
    if (faded && s->set->separable)
        for (int64_t i = 0; i < s->n; i++)
            outward[i] *= fabs(s->here.x[i]) == s->here.x_norm || s->here.g[i] == 0;
    double slope = pg_dot(s->n, s->probe.g, outward);
    if (slope > 0)
        PG_TRY(find_slope_noise(s, outward, &noise));
    if (slope > 0 && !(slope <= noise))
        return PG_CONVERGED;
    return s->here.x_norm > s->set->size ? PG_DIVERGED : PG_NO_PROGRESS;
}

pg_reason pg_check_stall_for_runaway(pg_solver *s) {
    if (is_falling_into_edge(s))
        return PG_DOMAIN_EDGE;
    bool faded = pg_gradient_has_faded(s), open;
    bool overflowing = s->here.f < -1e290 || (s->here.g_norm > 1e290 && s->here.f < 0);
    bool swamped = pg_is_escaping(s) && has_grown(s, 1e8) && !s->run.uses_differences;
    if (!faded && !(overflowing && has_grown(s, 2)) && !swamped)
        return PG_OK;
    PG_TRY(push_outward(s, &open));
    if (open)
        return s->here.x_norm > s->set->size ? PG_DIVERGED : PG_NO_PROGRESS;
    s->run.escape = (pg_escape){0}; /* it was the set that ended the run */
    return PG_OK;
}
