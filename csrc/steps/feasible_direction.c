/* Strategy (c), Algorithm A: project once, then halve the step along the segment to that point. */
#include "steps/rule.h"

static pg_reason choose_beta(pg_solver *s, double *beta) {
    const pg_options *options = s->options;
    if (options->schedule)
        PG_TRY(options->schedule(options->context, s->run.nit, beta));
    else
        *beta = options->beta > 0 ? options->beta : pg_spectral_beta(s);
    *beta = pg_clamp(*beta, options->beta_min, options->beta_max);
    return PG_OK;
}

/* The next fraction to try. On a quadratic one trial tells which halvings must fail, so they are
 * skipped; the default method, which owes the paper no exact iterates, skips on any objective. */
static double next_alpha(const pg_solver *s, double alpha) {
    const pg_move *move = &s->run.move;
    double longest = 0.5;
    if (pg_is_quadratic(s) && move->bend > 0 && isfinite(move->change))
        longest = 2 * (1 - s->options->delta) * -move->slope / move->bend * (1 + 1e-9);
    else if (s->faces)
        longest = 1.4 * pg_interpolate(move);
    double fraction = 0.5;
    while (fraction > longest && fraction > 1e-30)
        fraction *= 0.5;
    return alpha * fraction;
}

static pg_reason step(pg_solver *s) {
    bool accepted;
    double alpha = 1, slope = pg_model_slope(s);
    /* The full step is the projection itself, since x + (p - x) can miss p by an ulp. */
    PG_TRY(pg_try_target(s, &accepted));
    while (!accepted) {
        if (!(s->run.move.slope < 0))
            return PG_NO_PROGRESS;
        alpha = next_alpha(s, alpha);
        pg_add_scaled(s->n, s->here.x, alpha, s->direction, s->trial.x);
        PG_TRY(pg_try(s, alpha * slope, &accepted));
    }
    pg_accept(s, alpha);
    return PG_OK;
}

const pg_rule pg_feasible_direction = {choose_beta, step, true};
