/* Probes that confirm a solution, and the verdict when rounding has ended all progress. */
#include "solver/state.h"

/* With no more progress to be had, the test gives up its margin and allows this many tol. */
#define FLOOR_SLACK 30

static bool variables_are_independent(pg_solver *s) {
    return s->set->separable ||
           (pg_measure_face(s) && s->run.has_face && s->run.measure.face.dimension == s->n);
}

/* Where a variable lands when it moves `distance` downhill. */
static double downhill(const pg_solver *s, int64_t i, double distance) {
    double moved = s->here.x[i] - copysign(distance, s->here.g[i]);
    return s->set->lower ? pg_clamp(moved, s->set->lower[i], s->set->upper[i]) : moved;
}

/* A variable confined to a narrow range has a scale of its own. */
static double own_scale(const pg_solver *s, int64_t i, double scale) {
    return s->set->lower ? pg_min(s->set->upper[i] - s->set->lower[i], scale) : scale;
}

/* Marks in `open`, and counts, the variables with a slope and more room than this `fraction` of
 * their scale. */
static int64_t mark_open_variables(const pg_solver *s, double fraction, double scale,
                                   double *open) {
    int64_t count = 0;
    for (int64_t i = 0; i < s->n; i++) {
        bool has_room =
            fabs(downhill(s, i, INFINITY) - s->here.x[i]) > fraction * own_scale(s, i, scale);
        open[i] = has_room && s->here.g[i] != 0;
        count += open[i] != 0;
    }
    return count;
}

/* Variables in very different units hide from any test on norms. The first round moves each in
 * proportion to itself; the second, for those near zero, in proportion to the whole. Uneven moves
 * keep a structured Hessian from cancelling them. */
pg_reason pg_probe_variables(pg_solver *s, double scale, bool *explained) {
    *explained = true;
    if (!variables_are_independent(s))
        return PG_OK;
    double fraction = pg_clamp(100 * s->options->tol, 1e-9, 0.5 * PG_LOCAL);
    double *open = s->work;
    int64_t count = mark_open_variables(s, fraction, scale, open);
    for (int round = 0; round < 2 && count > 0; round++) {
        for (int64_t i = 0; i < s->n; i++) {
            double size = round == 0 ? fabs(s->here.x[i]) : own_scale(s, i, scale);
            double distance = open[i] * fraction * size * (0.5 + 0.5 * pg_scatter(i));
            s->probe.x[i] = downhill(s, i, distance);
        }
        if (!s->set->separable) {
            pg_subtract(s->n, s->probe.x, s->here.x, s->probe.g);
            if (pg_set_room(s->set, s->here.x, s->probe.g) < 1)
                return PG_OK; /* the set's boundary is as near as the tolerance */
        }
        pg_move move;
        PG_TRY(pg_visit(s, &s->probe, NAN, &move));
        if (!isfinite(move.change))
            continue;
        if (move.length > 0)
            pg_note_curvature(s, &move);
        for (int64_t i = 0; i < s->n; i++) {
            double g = s->here.g[i];
            if (open[i] != 0 && fabs(g) <= fabs(s->probe.g[i] - g) + s->here.noise) {
                open[i] = 0;
                count--;
            }
        }
    }
    *explained = count == 0;
    return PG_OK;
}

static double floor_scale(const pg_solver *s) {
    const pg_run *run = &s->run;
    double origin = run->start_norm > 0 ? run->start_norm : run->reach;
    double scale = pg_max(s->here.x_norm, 1e-2 * origin);
    return scale > 0 ? scale : run->unit;
}

static bool is_within_floor(const pg_solver *s) {
    const pg_run *run = &s->run;
    const pg_curvature *seen = &run->curvature;
    if (!seen->local)
        return false;
    double tol = s->options->tol, scale = floor_scale(s);
    double distance = pg_distance_bound(s, seen->least * (seen->samples < 3 ? 1e-2 : 1));
    if (distance <= FLOOR_SLACK * tol * scale)
        return true;
    /* A start that is zero but for rounding, and already optimal, has no scale of its own. */
    bool unimproved = run->start_value - s->here.f <= 64 * PG_EPSILON * fabs(run->start_value);
    if (unimproved && s->here.x_norm <= 10 * distance && distance <= tol * run->unit)
        return true;
    /* With a flat direction no distance can be bounded; a gradient at its own rounding must do. */
    return pg_distance_bound(s, seen->greatest) <= 4 * PG_EPSILON * scale * pg_min(1e8 * tol, 1);
}

/* Projects a long gradient step, pushed sideways by `nudge`, into probe.x. The push survives on a
 * flat face, but not at a corner or where the set is curved. */
static pg_reason project_long_step(pg_solver *s, double beta, double nudge) {
    for (int64_t i = 0; i < s->n; i++) {
        double push = nudge * (0.5 + pg_scatter(2 * i)) * (pg_scatter(2 * i + 1) < 0.5 ? -1 : 1);
        s->work[i] = s->here.x[i] + push - beta * s->here.g[i];
    }
    return pg_project(s, s->work, s->probe.x);
}

static pg_reason confirm_on_boundary(pg_solver *s, pg_reason stall) {
    const pg_measure *measure = &s->run.measure;
    double scale = floor_scale(s), allowed = 3 * pg_min(s->options->tol, 1e-6) * scale;
    double beta = pg_min(s->set->horizon, 1e7) * scale / pg_max(s->here.g_norm, 1e-290);
    double nudge = pg_max(pg_max(100 * allowed, 1e-9 * scale), beta * s->here.noise);
    PG_TRY(project_long_step(s, beta, nudge));
    double moved = pg_distance_max(s->n, s->probe.x, s->here.x);
    if (moved + s->set->error <= allowed)
        return PG_CONVERGED;

    if (moved > PG_LOCAL * scale) {
        pg_subtract(s->n, s->probe.x, s->here.x, s->work);
        pg_add_scaled(s->n, s->here.x, 0.5 * PG_LOCAL * scale / moved, s->work, s->probe.x);
    }
    pg_move move;
    PG_TRY(pg_visit(s, &s->probe, NAN, &move));
    if (!isfinite(move.change))
        return stall;
    pg_note_curvature(s, &move);
    if (is_within_floor(s))
        return PG_CONVERGED;

    /* What is left is a face along which f is level, as in a linear program with ties. */
    bool normal = measure->step <= 8 * measure->step_error && moved <= 4 * nudge;
    if (!normal || move.bend != 0 || s->run.uses_differences)
        return stall;
    PG_TRY(project_long_step(s, beta, 0.3 * scale));
    PG_TRY(pg_visit(s, &s->probe, NAN, &move));
    return move.bend == 0 ? PG_CONVERGED : stall;
}

static bool is_running_off(const pg_solver *s) {
    const pg_run *run = &s->run;
    double origin = pg_max(run->start_norm, s->set->size);
    if (!(s->here.x_norm > 2 * origin))
        return false;
    bool overflowing = s->here.f < -1e290 || (s->here.g_norm > 1e290 && s->here.f < 0);
    return overflowing || pg_gradient_has_faded(s) ||
           (pg_is_escaping(s) && s->here.x_norm > 1e8 * pg_max(origin, run->unit));
}

/* Near a pole, ever shorter steps keep making large gains. */
static bool is_falling_into_edge(const pg_solver *s) {
    const pg_run *run = &s->run;
    double large = 1e-6 * (run->start_value - s->here.f) + 64 * PG_EPSILON * fabs(s->here.f);
    return run->nit < run->edge_until && -run->last_move.change > large &&
           run->last_move.length <= 1e-5 * pg_length_scale(s);
}

/* One long step can land where a tail's gradient has rounded to zero. Bisecting back towards the
 * start finds the edge of the level ground, where only a tail has a slope that is all but zero. */
static pg_reason find_faded_slope(pg_solver *s, bool *faded) {
    pg_subtract(s->n, s->here.x, s->origin, s->direction);
    double threshold = PG_FADED * s->run.escape.peak_rate * pg_norm(s->n, s->direction);
    double sloped = 0, level = 1, fraction = 0.98;
    for (int step = 0; step < 40 && level - sloped > 0.025 * sloped && !*faded; step++) {
        pg_add_scaled(s->n, s->origin, fraction, s->direction, s->probe.x);
        PG_TRY(pg_evaluate(s, &s->probe, INFINITY));
        double slope = isfinite(s->probe.f) ? fabs(pg_dot(s->n, s->probe.g, s->direction)) : NAN;
        *(slope == 0 ? &level : &sloped) = fraction;
        *faded = slope > 0 && slope < threshold;
        fraction = 0.5 * (sloped + level);
    }
    return PG_OK;
}

pg_reason pg_judge_zero_gradient(pg_solver *s) {
    if (is_falling_into_edge(s))
        return PG_DOMAIN_EDGE;
    bool faded = pg_gradient_has_faded(s), beyond_bounds = s->here.x_norm > s->set->size;
    if (!faded && !(s->run.escape.last_step && !pg_is_quadratic(s)))
        return PG_CONVERGED;
    for (int64_t i = 0; i < s->n; i++)
        if (fabs(s->here.x[i]) == s->here.x_norm && s->here.g[i] != 0)
            return PG_CONVERGED; /* it was the set that ended the run */
    PG_TRY(find_faded_slope(s, &faded));
    return !faded ? PG_CONVERGED : beyond_bounds ? PG_DIVERGED : PG_NO_PROGRESS;
}

pg_reason pg_confirm(pg_solver *s, pg_reason stall) {
    pg_run *run = &s->run;
    if (stall == PG_NOT_A_PROJECTION || stall == PG_INEXACT_PROJECTION)
        return stall;
    if (run->uses_differences)
        PG_TRY(pg_check_differences(s));
    if (s->options->gtol >= 0)
        PG_TRY(pg_test_gtol(s));
    if (!pg_measure_face(s) && run->measure.step == INFINITY)
        PG_TRY(pg_project_gradient(s, run->beta));
    if (run->uses_differences &&
        (stall == PG_WRONG_GRADIENT || run->residual <= 10 * s->here.noise))
        stall = PG_NOISY_DIFFERENCES;

    bool exact = run->measure.gradient == 0 && run->measure.face.noise == 0 && s->here.noise == 0;
    if (exact && s->options->gtol < 0)
        return pg_judge_zero_gradient(s);
    if (is_running_off(s))
        return PG_DIVERGED;
    if (is_falling_into_edge(s))
        return PG_DOMAIN_EDGE;
    if (s->options->gtol >= 0 || stall == PG_WRONG_GRADIENT || pg_is_escaping(s) ||
        pg_gradient_has_faded(s))
        return stall;

    if (!variables_are_independent(s))
        return is_within_floor(s) ? PG_CONVERGED : confirm_on_boundary(s, stall);
    double scale = floor_scale(s);
    if (s->set->separable && s->here.noise == 0 &&
        mark_open_variables(s, s->options->tol, scale, s->work) == 0)
        return PG_CONVERGED;
    bool explained;
    PG_TRY(pg_probe_variables(s, scale, &explained));
    if (explained && is_within_floor(s))
        return PG_CONVERGED;
    /* The probe moves only variables with a slope, and so may have seen no curvature. */
    return explained && !run->curvature.local ? confirm_on_boundary(s, stall) : stall;
}
