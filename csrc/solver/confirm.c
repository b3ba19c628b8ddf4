/* The verdict when rounding has ended all progress. */
#include "solver/state.h"

/* With no more progress to be had, the test gives up its margin and allows this many tol. */
#define FLOOR_SLACK 30

static double floor_scale(const pg_solver *s) {
    const pg_run *run = &s->run;
    double origin = run->start_norm > 0 ? run->start_norm : run->reach;
    double scale = pg_max(s->here.x_norm, 1e-2 * origin);
    return scale > 0 ? scale : run->unit;
}

/* `stiffness` is the greatest curvature that can be put down to the current face. */
static bool is_within_floor(const pg_solver *s, double stiffness) {
    const pg_run *run = &s->run;
    const pg_curvature *seen = &run->curvature;
    if (!seen->local)
        return false;
    double tol = s->options->tol, scale = floor_scale(s);
    /* Few samples can miss the flattest direction, which matters most when the gradient is noisy.
     */
    int64_t enough = run->uses_differences ? 3 + 2 * (s->n < 10 ? s->n : 10) : 3;
    double margin = seen->samples < enough ? 1e-2 : run->uses_differences ? 0.1 : 1;
    double distance = pg_distance_bound(s, margin * seen->least);
    if (distance <= FLOOR_SLACK * tol * scale)
        return true;
    /* A start that is zero but for rounding, and already optimal, has no scale of its own. */
    bool unimproved = run->start_value - s->here.f <= 64 * PG_EPSILON * fabs(run->start_value);
    if (unimproved && s->here.x_norm <= 10 * distance && distance <= tol * run->unit)
        return true;
    /* With a flat direction no distance can be bounded; a gradient at its own rounding must do. */
    return stiffness > 0 &&
           pg_distance_bound(s, stiffness) <= 4 * PG_EPSILON * scale * pg_min(1e8 * tol, 1);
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

/* Needs nothing from the set but its projection. */
static pg_reason confirm_by_projecting(pg_solver *s, pg_reason stall) {
    const pg_measure *measure = &s->run.measure;
    double scale = floor_scale(s), allowed = 3 * pg_min(s->options->tol, 1e-6) * scale;
    double steepness = s->here.g_norm > 0 ? s->here.g_norm : INFINITY;
    double beta = pg_min(pg_min(s->set->horizon, 1e7) * scale / steepness, 1e300);
    double nudge = pg_max(100 * pg_max(allowed, beta * s->here.noise), 1e-9 * scale);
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
    double stiffness = pg_min(100 * move.bend / move.squares, s->run.curvature.greatest);
    if (move.bend != 0 && is_within_floor(s, stiffness))
        return PG_CONVERGED;

    /* What is left is a face along which f is level, as in a linear program with ties. */
    bool normal = measure->step <= 8 * (measure->step_error + measure->beta * s->here.noise) ||
                  measure->gradient <= 8 * (measure->face.noise + s->here.noise);
    if (!normal || moved > 4 * nudge || move.bend != 0 || s->here.noise > 2e-9 * s->here.g_norm)
        return stall;
    PG_TRY(project_long_step(s, beta, 0.3 * scale));
    PG_TRY(pg_visit(s, &s->probe, NAN, &move));
    if (s->run.uses_differences && move.length < 1e-2 * scale)
        return stall; /* too short a move for inexact gradients to tell level from curved */
    if (move.bend == 0)
        return PG_CONVERGED;
    return move.bend > 0 && pg_distance_bound(s, move.bend / move.squares) <= 10 * allowed
               ? PG_CONVERGED
               : stall;
}

static pg_reason confirm_by_probing(pg_solver *s, pg_reason stall) {
    pg_run *run = &s->run;
    double scale = floor_scale(s);
    bool independent = pg_variables_are_independent(s), explained = true;
    if (s->here.noise == 0 && pg_all_variables_are_held(s, scale))
        return PG_CONVERGED;
    int64_t samples = run->curvature.samples;
    if (independent)
        PG_TRY(pg_probe_variables(s, scale, &explained));
    else if (run->has_face)
        PG_TRY(pg_probe_face(s, scale));
    if (!explained)
        return stall;

    /* Curvature from before a long step may belong to a face that x has left. */
    bool current = run->curvature.samples > samples ||
                   (samples >= 3 && run->last_move.length <= PG_LOCAL * scale);
    if (current && is_within_floor(s, run->curvature.greatest))
        return PG_CONVERGED;
    return independent && current ? stall : confirm_by_projecting(s, stall);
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
        return PG_CONVERGED;
    PG_TRY(pg_check_stall_for_runaway(s));
    if (s->options->gtol >= 0 || stall == PG_WRONG_GRADIENT || pg_is_escaping(s))
        return stall;
    return confirm_by_probing(s, stall);
}
