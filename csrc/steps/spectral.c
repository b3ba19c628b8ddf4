/* The adaptive Barzilai-Borwein step (ABBmin): the long step s.s / s.y when s is close to an
 * eigenvector, and otherwise the least of the recent short steps s.y / y.y. */
#include "sets/section.h"
#include "steps/rule.h"

/* y.y over the variables that moved, less the part of y normal to the set's row. */
static double free_gradient_change(const pg_solver *s) {
    const pg_section *section = s->set->section;
    const double *normal = section && section->equality ? section->normal : NULL;
    pg_vec squares = v_zero(), along = v_zero(), weight = v_zero();
    PG_EACH(s->n, {
        pg_vec moved = v_differ(V_GET(s->here.x), V_GET(s->trial.x));
        pg_vec y = v_keep(moved, v_sub(V_GET(s->here.g), V_GET(s->trial.g)));
        squares = v_fma(y, y, squares);
        if (normal) {
            pg_vec a = v_keep(moved, V_GET(normal));
            along = v_fma(a, y, along);
            weight = v_fma(a, a, weight);
        }
    });
    double total = v_sum(weight), shared = v_sum(along);
    return v_sum(squares) - (total > 0 ? shared * shared / total : 0);
}

void pg_spectral_update(pg_solver *s, bool along_gradient) {
    pg_spectral *spectral = &s->run.spectral;
    const pg_move *move = &s->run.last_move;
    double *recent = spectral->short_steps, scale = pg_max(s->here.x_norm, move->length);
    /* The beta of a gradient step like the last one, per unit of length. */
    double per_length =
        (along_gradient ? s->run.alpha * s->run.beta : move->squares / -move->slope) / move->length;
    if (!(move->bend > 0)) {
        per_length *= pg_min(s->trial.g_norm / s->here.g_norm, 1);
        double longer = per_length * pg_min(1e3 * move->length, 10 * scale);
        /* A face step may have been cut short by a constraint, which says nothing about beta. */
        spectral->next = along_gradient ? longer : pg_max(longer, spectral->next);
        /* Once the set is what limits the step, a larger beta only adds rounding. */
        if (along_gradient && !s->set->separable)
            spectral->next = pg_min(spectral->next, pg_max(4 * s->run.alpha * s->run.beta,
                                                           1e4 * scale / s->here.g_norm));
        recent[0] = recent[1] = recent[2] = INFINITY;
        return;
    }
    double long_step = move->squares / move->bend;
    spectral->next = pg_min(long_step, 1e3 * per_length * pg_max(scale, s->run.start_norm));
    if (!along_gradient)
        return;
    double short_step = move->bend / free_gradient_change(s);
    recent[2] = recent[1];
    recent[1] = recent[0];
    recent[0] = short_step > 0 ? pg_min(short_step, long_step) : long_step;
    /* A part of y normal to the set can make every short step look right, and far too short. */
    bool shorten = recent[0] < spectral->threshold * long_step && spectral->short_run < 10;
    spectral->short_run = shorten ? spectral->short_run + 1 : 0;
    if (shorten) {
        spectral->next = pg_min(spectral->next, pg_min(recent[0], pg_min(recent[1], recent[2])));
        spectral->threshold *= 0.9;
    } else {
        spectral->threshold = pg_min(1.1 * spectral->threshold, 0.9);
    }
}

double pg_spectral_beta(pg_solver *s) {
    double farthest =
        s->set->horizon * pg_max(s->run.reach, s->run.start_norm > 0 ? 0 : s->run.unit);
    double beta = s->run.spectral.next;
    if (s->run.nit == 0 && s->run.retries == 0 && pg_measure_face(s) && s->run.measure.gradient > 0)
        beta *= s->here.g_norm / s->run.measure.gradient; /* only this part of g can move x */
    if (!s->set->separable)
        beta = pg_min(farthest / s->here.g_norm, beta);
    return pg_clamp(beta, 1e-300, 1e300);
}

bool pg_spectral_recover(pg_solver *s, pg_reason stall) {
    pg_run *run = &s->run;
    if (!pg_uses_spectral(s))
        return false;
    if (stall == PG_INEXACT_PROJECTION) {
        run->spectral.next = 0.03 * run->beta;
        return true;
    }
    /* A beta suited to one stiff direction can be too small to move x in any other. */
    const pg_measure *measure = &run->measure;
    double scale = pg_length_scale(s);
    if (stall == PG_WRONG_GRADIENT || !(measure->step <= 1e-9 * scale))
        return false;
    double slope = pg_min(measure->gradient, (measure->step + measure->step_error) / run->beta);
    run->spectral.next = 0.1 * PG_LOCAL * scale / slope;
    double moderate = scale / s->here.g_norm; /* where an iterative projection is at its best */
    if (s->set->iterative && run->beta < 0.1 * moderate)
        run->spectral.next = pg_min(moderate, run->spectral.next);
    run->spectral.short_steps[0] = run->spectral.short_steps[1] = INFINITY;
    return true;
}
