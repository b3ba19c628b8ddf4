/* Strategy (e): any beta that passes Armijo's test and is not too small, which means that it is at
 * least gamma1, or at least gamma2 times a beta that failed. Each search starts from the last
 * accepted beta, and lengthens it for as long as that helps. */
#include "steps/rule.h"

enum { MOST_OPTIONAL_GROWTH = 30, MOST_BISECTIONS = 12 };

static pg_reason choose_beta(pg_solver *s, double *beta) {
    if (s->run.nit == 0)
        *beta = s->options->beta;
    return PG_OK;
}

/* Keeps the accepted trial in place unless a longer one passes and is wanted. */
static pg_reason try_longer(pg_solver *s, double beta, bool required, bool *grown) {
    pg_run *run = &s->run;
    pg_move shorter = run->move;
    pg_swap_points(&s->trial, &s->spare);
    pg_keep_if_best(s, &s->spare);
    *grown = false;
    pg_reason reason = pg_project_gradient(s, beta);
    if (reason == PG_OK)
        reason = pg_try_target(s, grown);
    if (!pg_is_stall(reason) && reason != PG_DIVERGED)
        PG_TRY(reason);
    *grown &= required || pg_gain(&run->move) > pg_gain(&shorter);
    if (!*grown) {
        pg_swap_points(&s->trial, &s->spare);
        run->move = shorter;
    }
    return PG_OK;
}

/* With delta2 below delta1, a beta can fail Armijo's test and still not be the witness that (6)
 * asks for. Bisects towards the failed beta until beta / gamma2 is one. */
static pg_reason find_witness(pg_solver *s, double failed) {
    const pg_options *options = s->options;
    pg_run *run = &s->run;
    for (int round = 0; round < MOST_BISECTIONS && run->beta < options->gamma1; round++) {
        PG_TRY(pg_project_gradient(s, run->beta / options->gamma2));
        pg_copy(s->n, s->target, s->probe.x);
        pg_move move;
        PG_TRY(pg_visit(s, &s->probe, pg_model_slope(s), &move));
        if (!(pg_gain(&move) >= -options->delta2 * move.slope) || !move.resolved)
            break;
        double middle = 0.5 * (run->beta + failed);
        bool grown;
        PG_TRY(try_longer(s, middle, true, &grown));
        *(grown ? &run->beta : &failed) = middle;
    }
    return PG_OK;
}

static pg_reason step(pg_solver *s) {
    pg_run *run = &s->run;
    double first = run->beta, factor = pg_max(s->options->gamma2, 0.5);
    PG_TRY(pg_backtrack_on_arc(s, factor));
    bool grown = run->beta == first;
    for (int optional = 0; grown; optional += run->beta >= s->options->gamma1) {
        bool required = run->beta < s->options->gamma1;
        /* On the parabola through this trial, would the longer step end lower? */
        bool promising = run->move.bend * (1 + 1 / factor) < -2 * run->move.slope;
        if (!required && (!promising || optional >= MOST_OPTIONAL_GROWTH))
            break;
        PG_TRY(try_longer(s, run->beta / factor, required, &grown));
        if (grown)
            run->beta /= factor;
    }
    if (s->options->delta2 < s->options->delta)
        PG_TRY(find_witness(s, run->beta / factor));
    pg_accept(s, 1);
    return PG_OK;
}

const pg_rule pg_calamai_more = {choose_beta, step, true};
