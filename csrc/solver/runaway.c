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
static pg_reason push_outward(pg_solver *s, bool only_largest, bool *open) {
    pg_subtract(s->n, s->here.x, s->origin, s->work);
    for (int64_t i = 0; only_largest && i < s->n; i++)
        s->work[i] *= fabs(s->here.x[i]) == s->here.x_norm;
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

/* Beyond a true solution, either the set ends or f clearly rises: then PG_OK. */
static pg_reason look_along(pg_solver *s, bool faded, bool only_largest) {
    bool open;
    PG_TRY(push_outward(s, only_largest, &open));
    if (!open)
        return PG_OK;
    PG_TRY(pg_evaluate(s, &s->probe, INFINITY));
    bool overflows = !isfinite(s->probe.f) && s->here.f > -1e290 && s->here.g_norm < 1e290;
    if (overflows || (s->probe.g_norm == 0 && !faded))
        return PG_OK;
    double *outward = s->direction, noise = 0;
    pg_subtract(s->n, s->probe.x, s->here.x, outward);
    double slope = isfinite(s->probe.f) ? pg_dot(s->n, s->probe.g, outward) : 0;
    if (slope > 0)
        PG_TRY(find_slope_noise(s, outward, &noise));
    if (slope > 0 && !(slope <= noise))
        return PG_OK;
    return s->here.x_norm > s->set->size ? PG_DIVERGED : PG_NO_PROGRESS;
}

/* f may rise with the other variables, and that does not hold back one that is on a tail. */
static pg_reason look_beyond(pg_solver *s, bool faded) {
    PG_TRY(look_along(s, faded, false));
    return faded && s->n > 1 ? look_along(s, faded, true) : PG_OK;
}

pg_reason pg_check_success_for_runaway(pg_solver *s) {
    if (is_falling_into_edge(s))
        return PG_DOMAIN_EDGE;
    if (s->run.escape.count == 0)
        return PG_CONVERGED;
    bool faded = has_ever_faded(&s->run.escape);
    if (!faded && !pg_is_quadratic(s) && find_level_direction(s))
        PG_TRY(find_faded_slope(s, &faded));
    if (faded || has_grown(s, 1e5))
        PG_TRY(look_beyond(s, faded));
    return PG_CONVERGED;
}

pg_reason pg_check_stall_for_runaway(pg_solver *s) {
    if (is_falling_into_edge(s))
        return PG_DOMAIN_EDGE;
    bool faded = pg_gradient_has_faded(s);
    bool overflowing = s->here.f < -1e290 || (s->here.g_norm > 1e290 && s->here.f < 0);
    bool swamped = pg_is_escaping(s) && has_grown(s, 1e8) && !s->run.uses_differences;
    if (faded || swamped || (overflowing && has_grown(s, 2)))
        PG_TRY(look_beyond(s, faded));
    if (faded)
        s->run.escape = (pg_escape){0}; /* the run has a natural end after all */
    return PG_OK;
}
